// Calls every endpoint of the simulated App Store with Apple's own client, and
// verifies all that it signs with Apple's own verifier.
const assert = require("node:assert/strict");
const crypto = require("node:crypto");
const apple = require("@apple/app-store-server-library");
const { input, verifier } = require("./input");

assert.equal(new URL(input.url).hostname, "127.0.0.1");

function client(key) {
  const c = new apple.AppStoreServerAPIClient(key, input.keyId, input.issuerId, input.bundleId, apple.Environment.PRODUCTION);
  assert.ok(c.urlBase, "the library no longer keeps its host in urlBase");
  c.urlBase = input.url;
  return c;
}

async function main() {
  const api = client(input.key);
  const v = verifier();
  const { id } = input;
  const transaction = (signed) => v.verifyAndDecodeTransaction(signed);

  const first = await transaction((await api.getTransactionInfo(id)).signedTransactionInfo);
  assert.equal(first.transactionId, id);
  assert.equal(first.type, apple.Type.AUTO_RENEWABLE_SUBSCRIPTION);
  assert.equal(first.revocationType, apple.RevocationType.REFUND_FULL);

  const ids = new Set();
  let pages = 0;
  for (let page = { hasMore: true, revision: null }; page.hasMore; pages++) {
    page = await api.getTransactionHistory(id, page.revision, { sort: apple.Order.ASCENDING }, apple.GetTransactionHistoryVersion.V2);
    for (const signed of page.signedTransactions) ids.add((await transaction(signed)).transactionId);
  }
  assert.deepEqual([ids.size, pages], [input.transactions, 2]);
  assert.ok(ids.has(new apple.ReceiptUtility().extractTransactionIdFromAppReceipt(input.receipt)));

  const latest = async () => (await api.getAllSubscriptionStatuses(id)).data[0].lastTransactions[0];
  const before = await latest();
  assert.equal(before.status, apple.Status.ACTIVE);
  assert.equal((await v.verifyAndDecodeRenewalInfo(before.signedRenewalInfo)).autoRenewStatus, apple.AutoRenewStatus.ON);
  assert.equal((await transaction((await api.getRefundHistory(id, null)).signedTransactions[0])).transactionId, id);
  assert.equal((await transaction((await api.lookUpOrderId(input.orderId)).signedTransactions[0])).transactionId, id);
  const download = await v.verifyAndDecodeAppTransaction((await api.getAppTransactionInfo(id)).signedAppTransactionInfo);
  assert.equal(download.appTransactionId, first.appTransactionId);

  const token = crypto.randomUUID();
  await api.setAppAccountToken(id, { appAccountToken: token });
  await api.sendConsumptionInformation(id, { customerConsented: true, sampleContentProvided: false, deliveryStatus: apple.DeliveryStatus.DELIVERED });
  const extension = () => ({ extendByDays: 1, extendReasonCode: apple.ExtendReasonCode.OTHER, requestIdentifier: crypto.randomUUID() });
  assert.ok((await api.extendSubscriptionRenewalDate(id, extension())).success);
  const { requestIdentifier } = await api.extendRenewalDateForAllActiveSubscribers({ ...extension(), productId: first.productId });
  assert.equal((await api.getStatusOfSubscriptionRenewalDateExtensions(requestIdentifier, first.productId)).succeededCount, 1);
  const after = await transaction((await latest()).signedTransactionInfo);
  assert.equal(after.appAccountToken, token);
  assert.equal(after.expiresDate, (await transaction(before.signedTransactionInfo)).expiresDate + 2 * 86400000);

  const test = await api.getTestNotificationStatus((await api.requestTestNotification()).testNotificationToken);
  assert.equal(test.sendAttempts[0].sendAttemptResult, apple.SendAttemptResult.SUCCESS);
  const types = new Set();
  const history = await api.getNotificationHistory(null, { startDate: input.now - 100 * 86400000, endDate: input.now + 1000 });
  for (const { signedPayload } of history.notificationHistory) {
    const n = await v.verifyAndDecodeNotification(signedPayload);
    types.add(n.notificationType);
    if (n.data?.signedTransactionInfo) {
      await transaction(n.data.signedTransactionInfo);
      await v.verifyAndDecodeRenewalInfo(n.data.signedRenewalInfo);
    }
  }
  assert.deepEqual([...types].sort(), ["DID_RENEW", "REFUND", "RENEWAL_EXTENDED", "RENEWAL_EXTENSION", "TEST"]);

  await assert.rejects(api.getTransactionInfo("404"), { httpStatusCode: 404, apiError: apple.APIError.TRANSACTION_ID_NOT_FOUND });
  await assert.rejects(api.extendSubscriptionRenewalDate(id, extension()), { apiError: apple.APIError.SUBSCRIPTION_MAX_EXTENSION });
  const stranger = crypto.generateKeyPairSync("ec", { namedCurve: "P-256" }).privateKey.export({ type: "pkcs8", format: "pem" });
  await assert.rejects(client(stranger).getTransactionInfo(id), { httpStatusCode: 401 });
  console.log("ok");
}

main().catch((error) => {
  console.error(error);
  process.exit(1);
});
