// Signs the same offers with Apple's library, and verifies its signatures and ours alike.
const assert = require("node:assert/strict");
const crypto = require("node:crypto");
const apple = require("@apple/app-store-server-library");
const { input } = require("./input");

const { key, keyId, issuerId, bundleId } = input;
const publicKey = crypto.createPublicKey(key);
const [product, offer] = ["pro.monthly", "comeback50"];

// The library does not show what it signs, so listen in.
function signedByApple(token, { nonce, timestamp }) {
  const { update } = crypto.Sign.prototype;
  let bytes;
  crypto.Sign.prototype.update = function (data) {
    bytes = Buffer.from(data);
    return update.call(this, data);
  };
  const signature = new apple.PromotionalOfferSignatureCreator(key, keyId, bundleId).createSignature(product, offer, token, nonce, timestamp);
  crypto.Sign.prototype.update = update;
  return { bytes, signature };
}

for (const [ours, token] of [[input.promotional, input.token], [input.bare, ""]]) {
  const theirs = signedByApple(token, ours);
  assert.equal(ours.keyIdentifier, keyId);
  for (const signature of [theirs.signature, ours.signature]) {
    assert.ok(crypto.verify("sha256", theirs.bytes, publicKey, Buffer.from(signature, "base64")));
  }
}

function open(jws) {
  const [header, claims, signature] = jws.split(".");
  assert.ok(crypto.verify("sha256", Buffer.from(`${header}.${claims}`), { key: publicKey, dsaEncoding: "ieee-p1363" }, Buffer.from(signature, "base64url")));
  const decode = (part) => JSON.parse(Buffer.from(part, "base64url"));
  const { nonce, iat, ...rest } = decode(claims);
  assert.match(nonce, /^[0-9a-f-]{36}$/);
  assert.ok(Math.abs(iat - Date.now() / 1000) < 300);
  return [decode(header), rest];
}

const promotional = new apple.PromotionalOfferV2SignatureCreator(key, keyId, issuerId, bundleId);
const introductory = new apple.IntroductoryOfferEligibilitySignatureCreator(key, keyId, issuerId, bundleId);
assert.deepEqual(open(input.promotional.jws), open(promotional.createSignature(product, offer, "7")));
assert.deepEqual(open(input.bare.jws), open(promotional.createSignature(product, offer)));
assert.deepEqual(open(input.introductory.jws), open(introductory.createSignature(product, false, "7")));
console.log("ok");
