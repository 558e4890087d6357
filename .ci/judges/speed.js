// Prints the nanoseconds that Apple's library takes for a notification and both inner JWS.
const { input, verifier } = require("./input");

async function main() {
  const v = verifier();
  const all = async () => {
    for (const token of input.tokens) {
      const { data } = await v.verifyAndDecodeNotification(token);
      await v.verifyAndDecodeTransaction(data.signedTransactionInfo);
      await v.verifyAndDecodeRenewalInfo(data.signedRenewalInfo);
    }
  };
  await all(); // to warm up
  const start = process.hrtime.bigint();
  await all();
  console.log(String(Number(process.hrtime.bigint() - start) / input.tokens.length));
}

main();
