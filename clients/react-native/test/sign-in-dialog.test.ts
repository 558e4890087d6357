// StoreKit's list can come before the app transaction, whose dialog may sign in another Apple Account.
import assert from "node:assert/strict";
import { test } from "node:test";
import type { Client } from "../src/client";
import { codeOf, Device, hasPro, shown } from "./simulation/device";
import { AppleAccount, DAY, newAccount } from "./simulation/server";

/** An Apple Account whose guest has 500 credits. */
async function withCredits(): Promise<AppleAccount> {
  const phone = new Device();
  await (await phone.launch()).purchase("credits.500");
  phone.kill();
  return phone.apple;
}

/** The same, with a subscription that names another guest than its app transaction does. */
async function underANewName(): Promise<AppleAccount> {
  const [guest, subscriber] = [await withCredits(), new AppleAccount()];
  await subscriber.act("buy", { productId: "pro.monthly" });
  subscriber.appTransaction = () => guest.appTransaction();
  return subscriber;
}

/** StoreKit lists a subscriber's purchase, and then another Apple Account signs in at the app transaction's dialog. */
async function anotherAtTheDialog(other: AppleAccount): Promise<[Device, Client, AppleAccount]> {
  const phone = new Device();
  const payer = phone.apple;
  await (await phone.launch()).purchase("pro.monthly");
  const own = await payer.appTransaction();
  payer.appTransaction = () => other.appTransaction();
  phone.fail(["appTransaction"], "hang");
  const app = await phone.launch();
  await phone.wait(20_000);
  payer.appTransaction = () => Promise.resolve(own);
  phone.apple = other;
  phone.fail([]);
  await phone.release();
  return [phone, app, payer];
}

/** The subscriber sees that Pro has gone, leaves for Settings, and is back 3 minutes later with their own Apple Account. */
async function backFromSettings(other: AppleAccount): Promise<[Device, Client]> {
  const [phone, app, payer] = await anotherAtTheDialog(other);
  await phone.wait(5000);
  assert.deepEqual(shown(app), { pro: false, credits: 500 }, "the other Apple Account is there");
  phone.apple = payer;
  await phone.pass(180_000 / DAY);
  await phone.foreground();
  await phone.wait(600_000);
  return [phone, app];
}

test("a subscriber who goes back to their own Apple Account does not get the other one's credits", async () => {
  const [, app] = await backFromSettings(await withCredits());
  const before = shown(app);
  await app.restore();
  const restored = shown(app);
  const isSpent = (await codeOf(app.spend(100, { from: "credits", key: "first" }))) === undefined;
  const own = { pro: true, credits: 0 };
  assert.deepEqual({ before, restored, isSpent }, { before: own, restored: own, isSpent: false });
});

test("a subscriber who goes back to their own Apple Account and signs in leaves the other one its credits", async () => {
  const other = await withCredits();
  const [phone, app] = await backFromSettings(other);
  await app.signIn(newAccount());
  phone.kill();
  assert.deepEqual(shown(await new Device(other).launch()), { pro: false, credits: 500 });
});

test("a list from before the dialog gives the next Apple Account nothing, and is not asked for without end", async () => {
  const [phone, app] = await anotherAtTheDialog(new AppleAccount());
  assert.equal(hasPro(app), false, "this Apple Account has paid for nothing");
  await phone.wait(60_000);
  const lists = phone.count("entitlements");
  await phone.wait(600_000);
  assert.equal(phone.count("entitlements"), lists);
});

test("an Apple Account that signs in at the dialog keeps its credits if its renewal names a new guest", async () => {
  const [phone, app] = await anotherAtTheDialog(await underANewName());
  await phone.wait(600_000);
  assert.deepEqual(shown(app), { pro: true, credits: 500 });
});

test("a restore finds the guest of a subscriber whose renewal names a new guest", async () => {
  const phone = new Device(await underANewName());
  phone.fail(["appTransaction"]);
  const app = await phone.launch();
  assert.deepEqual(shown(app), { pro: true, credits: 0 }, "there is no guest yet");
  await app.restore();
  await app.restore();
  const restored = shown(app);
  phone.fail([]);
  assert.deepEqual(shown(await phone.launch()), { pro: true, credits: 500 }, "a launch finds the guest");
  assert.deepEqual(restored, { pro: true, credits: 500 });
});

for (const fault of ["empty", "fail"] as const) {
  test(`a renewal that names a new guest is confirmed 10 seconds after a bad list: ${fault}`, async () => {
    const phone = new Device(await underANewName());
    phone.fail(["appTransaction"], "hang");
    const app = await phone.launch();
    await phone.wait(6000);
    phone.fail(["entitlements"], fault);
    await phone.release();
    phone.fail([]);
    await phone.pass(10_000 / DAY);
    await phone.wait(600_000);
    assert.deepEqual(shown(app), { pro: true, credits: 500 });
  });
}
