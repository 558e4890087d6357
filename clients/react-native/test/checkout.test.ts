import assert from "node:assert/strict";
import { test } from "node:test";
import { codeOf, Device, hasPro, problem } from "./simulation/device";
import { must, newAccount } from "./simulation/server";

test("a purchase that is pending or cancelled unlocks nothing", async () => {
  const phone = new Device();
  const app = await phone.launch();
  for (const outcome of ["pending", "cancelled"] as const) {
    phone.fail(["sheet"], outcome);
    assert.deepEqual([await app.purchase("pro.monthly"), hasPro(app), app.lastError], [outcome, false, undefined]);
  }
});

// Field case 93.
test("coins are sold to a guest only if a tap brings the app transaction", async () => {
  const phone = new Device();
  phone.fail(["appTransaction", "refreshAppTransaction"]);
  const app = await phone.launch();
  assert.deepEqual([await codeOf(app.purchase("coins.100")), phone.count("sheet")], ["no_app_transaction", 0]);
  phone.fail(["appTransaction"]);
  assert.deepEqual([await app.purchase("coins.100"), phone.credits.length], ["purchased", 1]);
});

test("what could not be delivered is refused before the sheet", async () => {
  for (const [launch, isTurnedAway, productId, code] of [
    [{ guests: false }, false, "coins.100", "unauthenticated"],
    [{ sellsCoins: false }, false, "coins.100", "no_credit_callback"],
    [{}, true, "coins.100", "unauthenticated"],
    [{ account: newAccount() }, true, "coins.100", "unauthenticated"],
    [{}, true, "pro.monthly", "unauthenticated"],
  ] as const) {
    const phone = new Device();
    if (isTurnedAway) phone.fail(["request"], problem(401, "unauthenticated"));
    const app = await phone.launch(launch);
    assert.deepEqual([await codeOf(app.purchase(productId)), phone.count("sheet")], [code, 0], JSON.stringify(launch));
  }
});

test("a server that never answers stops no sale", async () => {
  const phone = new Device();
  phone.fail(["request"], "hang");
  const app = await phone.launch({ account: newAccount() });
  void codeOf(app.purchase("pro.monthly"));
  await phone.wait(20_000);
  assert.equal(phone.apple.charges.length, 1);
});

// Field case 94.
test("an upgrade of another user's subscription is refused before payment", async () => {
  const phone = new Device();
  await (await phone.launch({ account: newAccount() })).purchase("basic.monthly");
  const app = await phone.launch({ account: newAccount() });
  assert.deepEqual([await codeOf(app.purchase("pro.monthly")), phone.count("sheet")], ["owned_by_another_user", 1]);
  await app.signOut();
  assert.equal(await app.purchase("pro.monthly"), "purchased");
});

// Field case 95.
test("an old transaction in place of the sheet is finished, and the purchase is tried once more", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await app.purchase("pro.monthly");
  await phone.apple.act("cancel");
  await phone.passTheEnd();
  const { jws: old, sale } = phone.apple.latest;
  phone.unfinished.add(sale.id);
  phone.fail(["sheet"], { old });
  assert.deepEqual(
    [await codeOf(app.purchase("pro.monthly")), phone.count("sheet"), phone.unfinished.size],
    ["old_transaction", 3, 0],
  );
  phone.fault = (step) => (step === "sheet" && phone.count("sheet") === 4 ? { old } : undefined);
  assert.deepEqual([await app.purchase("pro.monthly"), hasPro(app)], ["purchased", true]);
});

test("a purchase that also comes as an update shows one sheet", async () => {
  const phone = new Device();
  const app = await phone.launch();
  phone.fail(["paid"], "echo");
  for (const productId of ["coins.100", "pro.monthly", "basic.monthly"]) assert.equal(await app.purchase(productId), "purchased");
  assert.deepEqual([phone.count("sheet"), phone.credits.length], [3, 1]);
});

// Field case 98, as are the next two.
test("a promotional offer is signed for a subscriber only, and needs the server", async () => {
  const phone = new Device();
  const app = await phone.launch();
  const buy = (): Promise<string | undefined> => codeOf(app.purchase("pro.monthly", { offer: "comeback50" }));
  assert.equal(await buy(), "forbidden");
  await app.purchase("basic.monthly");
  phone.setOffline(true);
  assert.equal(await buy(), "unavailable");
  phone.setOffline(false);
  assert.equal(await buy(), undefined);
  assert.deepEqual(
    phone.orders.map(({ offer }) => offer && [offer.id, offer.jws.split(".").length]),
    [undefined, ["comeback50", 3]],
  );
});

test("a win-back offer, a billing plan and a quantity reach the store", async () => {
  const phone = new Device();
  const app = await phone.launch();
  phone.fail(["sheet"], "cancelled");
  for (const options of [{ winBackOffer: "back" }, { billingPlan: "monthly" }, { quantity: 3 }] as const) {
    await app.purchase("pro.yearly", options);
    assert.deepEqual(phone.orders.at(-1), { ...options, appAccountToken: undefined });
  }
});

test("an app may buy in its own way", async () => {
  const phone = new Device();
  const app = await phone.launch({ account: newAccount() });
  const order = await app.purchaseOptions("pro.monthly");
  assert.match(order.appAccountToken ?? "", /^[\da-f-]{36}$/);
  const result = await (await must(phone.run).item("pro.monthly")).buy(order);
  assert.deepEqual([await app.deliver(result), hasPro(app), phone.unfinished.size], ["purchased", true, 0]);
});

test("paid coins are not called old because of a later order", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await app.purchaseOptions("coins.100");
  await phone.apple.act("buy", { productId: "coins.100" });
  await phone.announce();
  await app.purchaseOptions("coins.100"); // a second tap, before the first result is delivered
  assert.equal(await app.deliver(phone.latestResult), "purchased");
  assert.equal(phone.credits.length, 1);
});

test("a result with no signed transaction is an error, and is not finished", async (t) => {
  const app = await new Device().launch();
  const finish = t.mock.fn(() => Promise.resolve());
  assert.equal(await codeOf(app.deliver({ jws: "2000000123", verified: true, finish })), "malformed_proof");
  assert.equal(finish.mock.callCount(), 0);
});

test("a closed client shows no payment sheet", async () => {
  const phone = new Device();
  const app = await phone.launch();
  app.close();
  await codeOf(app.purchase("coins.100"));
  assert.deepEqual({ paid: phone.count("paid"), credited: phone.credits.length }, { paid: 0, credited: 0 });
});
