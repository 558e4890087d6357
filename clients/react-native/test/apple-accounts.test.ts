import assert from "node:assert/strict";
import { test } from "node:test";
import type { Client } from "../src/client";
import { codeOf, Device, hasPro, shown } from "./simulation/device";
import { jwsOf } from "./simulation/jws";
import { AppleAccount, newAccount } from "./simulation/server";

/** Makes the latest transaction name a new guest. Its signature is then not real, so the server is away. */
function nameANewGuest(phone: Device): void {
  const charge = phone.apple.latest;
  const says = JSON.parse(Buffer.from(charge.jws.split(".")[1] ?? "", "base64url").toString()) as object;
  charge.jws = jwsOf({ ...says, appTransactionId: "704000000000000001" });
  phone.apple.reload = () => Promise.resolve();
  phone.setOffline(true);
}

/** A subscriber whose unfinished renewal names a new guest. */
async function renewedUnderANewGuest(): Promise<Device> {
  const phone = new Device();
  await (await phone.launch()).purchase("pro.monthly");
  phone.kill();
  await phone.passTheEnd();
  nameANewGuest(phone);
  return phone;
}

test("a listed renewal that names a new guest stays when the app transaction comes after the lists", async () => {
  const phone = await renewedUnderANewGuest();
  phone.fault = (step) => (step === "request" ? "fail" : step === "appTransaction" ? "hang" : undefined);
  const app = await phone.launch();
  assert.ok(hasPro(app), "the renewal unlocks");
  await phone.release();
  assert.ok(hasPro(app), "it still does after the app transaction");
});

test("a renewal that names a new guest stays through a launch with empty lists", async () => {
  const phone = await renewedUnderANewGuest();
  const app = await phone.launch();
  await phone.foreground();
  assert.ok(hasPro(app), "the renewal unlocks");
  phone.fault = (step) => (step === "request" ? "fail" : step === "entitlements" || step === "unfinished" ? "empty" : undefined);
  const next = await phone.launch();
  await phone.wait(60_000);
  assert.ok(hasPro(next), "an empty list is doubted");
});

test("an account's subscription that names another guest stays unlocked for the signed-out device", async () => {
  const [phone, account] = [new Device(), newAccount()];
  // The app transaction names another guest than the subscription does.
  const signed = await new AppleAccount().appTransaction();
  phone.apple.appTransaction = () => Promise.resolve(signed);
  const app = await phone.launch({ account });
  await phone.apple.act("buy", { productId: "pro.monthly" });
  await phone.announce();
  await app.signOut();
  phone.kill();
  await phone.passTheEnd();
  phone.fail(["appTransaction"], "hang");
  const next = await phone.launch();
  assert.ok(hasPro(next), "the renewal unlocks");
  await phone.release();
  await phone.wait(600_000);
  assert.ok(hasPro(next), "it still does after the app transaction, with the server up");
});

test("two updates of one subscription leave with an Apple Account that StoreKit never named", async () => {
  const [phone, other] = [new Device(), new AppleAccount()];
  const first = phone.apple;
  await phone.launch();
  phone.kill();
  phone.apple = other;
  await other.act("buy", { productId: "pro.monthly" });
  phone.unfinished.add(other.latest.sale.id);
  await phone.passTheEnd();
  phone.fail(["appTransaction", "entitlements"]);
  await phone.launch();
  phone.apple = first;
  phone.fail([]);
  assert.equal(hasPro(await phone.launch()), false, "this Apple Account has paid for nothing");
});

test("delivering another Apple Account's offer code ends the last one's access, also if the update came first", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await app.purchase("lifetime");
  phone.apple = new AppleAccount();
  await phone.apple.act("buy", { productId: "pro.monthly" });
  await phone.announce();
  await app.deliver(phone.latestResult);
  await phone.foreground();
  assert.deepEqual({ pro: hasPro(app), themes: app.state.isActive("themes") }, { pro: true, themes: false });
});

test("an expired period that stays gives nobody the renewals of an Apple Account that has left", async () => {
  const [phone, account] = [new Device(), newAccount()];
  await (await phone.launch({ guests: false, account })).purchase("pro.monthly");
  const payer = phone.apple;
  phone.kill();
  phone.apple = new AppleAccount();
  await phone.pass(33, [payer]);
  await phone.launch({ guests: false, account });
  await phone.pass(4, [payer]);
  const app = await phone.launch({ guests: false, account });
  assert.ok(hasPro(app), "the account has its renewal");
  await app.signOut();
  assert.equal(hasPro(app), false, "this Apple Account has paid for nothing");
});

test("delivering a purchase that the device holds keeps the guest, also without purchaseOptions", async () => {
  const [phone, account] = [new Device(), newAccount()];
  // The app transaction names another guest than the subscription does.
  const signed = await new AppleAccount().appTransaction();
  phone.apple.appTransaction = () => Promise.resolve(signed);
  await phone.apple.act("buy", { productId: "pro.monthly" });
  const app = await phone.launch({ account });
  await app.signOut();
  assert.equal(await codeOf(app.authorization()), undefined, "there is a guest before");
  await app.signIn(account);
  await app.deliver(phone.latestResult);
  await app.signOut();
  assert.equal(await codeOf(app.authorization()), undefined, "there is a guest after");
});

test("an update from an Apple Account that StoreKit never named leaves with it", async () => {
  const [phone, other] = [new Device(), new AppleAccount()];
  const first = phone.apple;
  await phone.launch();
  phone.apple = other;
  phone.fail(["appTransaction", "entitlements"]);
  await phone.launch();
  await other.act("buy", { productId: "pro.monthly" });
  await phone.announce();
  phone.apple = first;
  phone.fail([]);
  assert.equal(hasPro(await phone.launch()), false);
});

test("another Apple Account's purchase ends the last one's access, also if its update and a list came first", async () => {
  const phone = new Device();
  const app = await phone.launch();
  await app.purchase("lifetime");
  phone.apple = new AppleAccount();
  phone.fail(["paid"], "hang");
  const buying = app.purchase("pro.monthly");
  await phone.wait(1000);
  await phone.announce();
  await phone.foreground(); // the payment sheet has closed
  await phone.release();
  assert.equal(await buying, "purchased");
  await phone.foreground();
  assert.deepEqual({ pro: hasPro(app), themes: app.state.isActive("themes") }, { pro: true, themes: false });
});

test("an update leaves with its Apple Account, also if that account's list has shown it", async () => {
  const phone = new Device();
  const first = phone.apple;
  await phone.launch();
  phone.apple = new AppleAccount();
  await phone.apple.act("buy", { productId: "pro.monthly" });
  await phone.announce();
  await phone.foreground();
  phone.apple = first;
  assert.equal(hasPro(await phone.launch()), false, "this Apple Account has paid for nothing");
});

/** A guest with 500 credits, whose subscription lapsed 5 days ago, has subscribed again. The app has not heard of it. */
async function backAfterALapse(): Promise<[Device, Client]> {
  const phone = new Device();
  const first = await phone.launch();
  await first.purchase("credits.500");
  await first.purchase("pro.monthly");
  const { originalId } = phone.apple.latest.sale;
  await phone.apple.act("cancel");
  phone.kill();
  await phone.passTheEnd();
  await phone.launch();
  phone.kill();
  await phone.pass(4);
  const app = await phone.launch();
  assert.deepEqual(shown(app), { pro: false, credits: 500 });
  await phone.apple.act("buy", { productId: "pro.monthly" });
  assert.equal(phone.apple.latest.sale.originalId, originalId);
  nameANewGuest(phone);
  return [phone, app];
}

test("a guest who subscribes again under a new guest's name keeps their credits", async () => {
  const [phone, app] = await backAfterALapse();
  await app.deliver(phone.latestResult);
  assert.deepEqual(shown(app), { pro: true, credits: 500 }, "the purchase continues the guest's");
  await phone.foreground(); // the payment sheet has closed
  assert.deepEqual(shown(app), { pro: true, credits: 500 });
});

test("a subscription bought again under a new guest's name stays through a launch with slow lists", async () => {
  const [phone, app] = await backAfterALapse();
  await app.deliver(phone.latestResult);
  assert.ok(hasPro(app), "the purchase unlocks");
  phone.fault = (step) => (step === "request" ? "fail" : step === "entitlements" || step === "unfinished" ? "hang" : undefined);
  assert.ok(hasPro(await phone.launch()), "it still does after the app transaction");
});

test("a list that names a new guest before the update does leaves the guest their credits", async () => {
  const [phone, app] = await backAfterALapse();
  await phone.foreground();
  assert.deepEqual(shown(app), { pro: true, credits: 500 });
});
