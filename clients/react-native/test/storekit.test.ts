import assert from "node:assert/strict";
import { test } from "node:test";
import { PATIENCE } from "../src/waiting";
import { codeOf, Device, hasPro } from "./simulation/device";
import { AppleAccount, DAY, newAccount, settle } from "./simulation/server";

async function subscriber(): Promise<Device> {
  const phone = new Device();
  await (await phone.launch()).purchase("pro.monthly");
  return phone;
}

// Field case 90.
test("saved access is there at once, and stays whatever StoreKit does", async () => {
  const phone = await subscriber();
  for (const fault of ["hang", "fail", "empty"] as const) {
    phone.fail(["appTransaction", "entitlements", "unfinished", "request"], fault);
    const app = phone.start();
    assert.ok(hasPro(app), fault);
    await phone.wait(180_000);
    assert.ok(hasPro(app), fault);
  }
});

test("an answer of StoreKit's that takes minutes still counts", async () => {
  const phone = new Device((await subscriber()).apple);
  phone.fail(["appTransaction", "entitlements", "unfinished"], "hang");
  const app = await phone.launch();
  await phone.wait(180_000);
  assert.ok(!hasPro(app));
  await phone.release();
  assert.ok(hasPro(app));
});

// Field case 91.
test("a renewal while the app was closed shows no paywall, even offline", async () => {
  const phone = await subscriber();
  phone.kill();
  await phone.passTheEnd();
  phone.setOffline(true);
  const app = phone.start();
  const seen = new Set([hasPro(app)]);
  app.subscribe(() => seen.add(hasPro(app)));
  await phone.wait(60_000);
  assert.deepEqual([...seen.add(hasPro(app))], [true]);
});

test("a subscription that did not renew ends within ten seconds", async () => {
  const phone = await subscriber();
  await phone.apple.act("cancel");
  phone.kill();
  await phone.passTheEnd();
  phone.fail(["entitlements", "request"], "hang");
  const app = await phone.launch();
  assert.ok(hasPro(app));
  await phone.wait(2 * PATIENCE + 1);
  assert.ok(!hasPro(app));
});

// Field case 92.
test("a cancelled sign-in dialog comes back only after a tap", async () => {
  const phone = new Device();
  phone.fail(["appTransaction"]);
  const app = await phone.launch();
  await phone.foreground();
  await app.refresh();
  await phone.wait(600_000);
  assert.deepEqual([phone.count("appTransaction"), phone.count("refreshAppTransaction")], [1, 0]);
  await app.restore();
  assert.deepEqual([phone.count("appTransaction"), phone.count("refreshAppTransaction")], [1, 1]);
  assert.match(app.state.userId ?? "", /^guest:/);
});

test("an app with no guests never reads the app transaction", async () => {
  const phone = new Device();
  const app = await phone.launch({ guests: false, account: newAccount() });
  await app.purchase("pro.monthly");
  await app.restore();
  assert.equal(phone.count("appTransaction") + phone.count("refreshAppTransaction"), 0);
});

// Field case 96.
test("a clock that is ahead of a period's end locks no buyer out", async () => {
  const phone = new Device(new AppleAccount(true));
  phone.skew = 40 * DAY;
  const app = await phone.launch();
  assert.equal(await app.purchase("pro.monthly"), "purchased");
  assert.ok(hasPro(app) && hasPro(phone.start()));
  await phone.apple.act("cancel");
});

// Field case 97.
test("coins that come as an update and as unfinished are credited once", async () => {
  const phone = new Device();
  await phone.apple.act("buy", { productId: "coins.100" });
  phone.unfinished.add(phone.apple.latest.sale.id);
  phone.start();
  await phone.announce();
  assert.deepEqual([phone.credits.length, phone.unfinished.size], [1, 0]);
});

// Field case 98.
test("a purchase that arrives as an update unlocks, and is finished", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await phone.apple.act("buy", { productId: "pro.monthly" });
  await phone.announce();
  assert.deepEqual([hasPro(app), phone.unfinished.size], [true, 0]);
});

// Field case 99.
test("two passes last sixty days after signing in and out", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await app.purchase("pass.30d");
  await app.purchase("pass.30d");
  await app.signIn(newAccount());
  await app.signOut();
  await phone.pass(59);
  assert.ok(hasPro(app));
  await phone.pass(2);
  assert.ok(!hasPro(app));
});

test("only a verified transaction unlocks without the server", async () => {
  for (const verifies of [true, false]) {
    const phone = new Device();
    const app = await phone.launch();
    phone.verifies = verifies;
    phone.setOffline(true);
    assert.equal(await app.purchase("pro.monthly"), "delayed");
    assert.equal(hasPro(app), verifies);
  }
});

test("an old copy does not undo a refund", async () => {
  const phone = await subscriber();
  const { jws } = phone.apple.latest;
  await phone.apple.act("refund");
  const app = await phone.launch();
  phone.setOffline(true);
  await phone.announce(jws);
  assert.ok(!hasPro(app));
});

test("the state follows another Apple Account", async () => {
  const phone = await subscriber();
  phone.apple = new AppleAccount();
  const app = phone.start();
  assert.ok(hasPro(app));
  await settle();
  assert.ok(!hasPro(app));
  assert.equal(await codeOf(app.refresh()), undefined);
});
