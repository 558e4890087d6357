// What the Go test passes in, on standard input.
const { Environment, SignedDataVerifier } = require("@apple/app-store-server-library");

const input = JSON.parse(require("node:fs").readFileSync(0, "utf8"));

// Online checks are off, so that it calls no OCSP responder.
const verifier = () =>
  new SignedDataVerifier([Buffer.from(input.root, "base64")], false, Environment.PRODUCTION, input.bundleId, input.appAppleId);

module.exports = { input, verifier };
