import assert from "node:assert/strict";
import { test } from "node:test";
import { Device, hasPro } from "./simulation/device";

/** A subscriber whose saved period has ended while the app was closed. */
async function pastTheEnd(options: { guests?: boolean }, action?: "cancel"): Promise<Device> {
  const phone = new Device();
  await (await phone.launch(options)).purchase("pro.monthly");
  if (action) await phone.apple.act(action);
  phone.kill();
  await phone.passTheEnd();
  return phone;
}

test("the empty list after a lapse does not use up the doubt of the next subscription", async () => {
  const phone = await pastTheEnd({}, "cancel");
  assert.equal(await (await phone.launch()).purchase("pro.monthly"), "purchased");
  phone.kill();
  await phone.pass(4);
  phone.fault = (step) => (step === "entitlements" ? "empty" : step === "appTransaction" ? "fail" : undefined);
  assert.ok(hasPro(await phone.launch()), "this is the first empty list since the purchase");
});

test("a lapsed subscriber's coins are sent again 2 seconds after a failure", async () => {
  const phone = await pastTheEnd({}, "cancel");
  const app = await phone.launch();
  await phone.wait(600_000);
  // If the client is still asking StoreKit, this stops just after it has.
  const looks = phone.count("entitlements");
  for (let n = 0; n < 300 && phone.count("entitlements") === looks; n++) await phone.wait(1000);
  phone.setOffline(true);
  assert.equal(await app.purchase("coins.100"), "delayed");
  phone.setOffline(false);
  await phone.wait(60_000);
  assert.equal(phone.credits.length, 1, "they are credited within a minute");
});

test("a subscriber whose first lists after a renewal are empty is unlocked once StoreKit recovers", async () => {
  const phone = await pastTheEnd({ guests: false });
  phone.fail(["entitlements", "unfinished"], "empty");
  const app = await phone.launch({ guests: false });
  phone.fail([]);
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the subscription has renewed, and StoreKit would say so");
});

test("two brief empty lists, days apart, do not end a grace period", async () => {
  const phone = new Device();
  await (await phone.launch({ guests: false })).purchase("pro.monthly");
  await phone.apple.act("break-card");
  await phone.passTheEnd();
  assert.ok(hasPro(await phone.launch({ guests: false })), "the server has reported the grace period");
  for (const days of [1, 4]) {
    phone.kill();
    await phone.pass(days);
    assert.ok(phone.apple.latest.current, "the grace period runs");
    phone.fail(["entitlements"], "empty");
    const app = await phone.launch({ guests: false });
    phone.fail([]);
    await phone.wait(600_000);
    assert.ok(hasPro(app), `after ${days} more days`);
  }
});

test("calls at launch do not use up the half minute in which an empty list is asked for again", async () => {
  const phone = await pastTheEnd({ guests: false });
  phone.fail(["entitlements", "unfinished"], "empty");
  const app = await phone.launch({ guests: false });
  await app.refresh();
  await phone.foreground();
  await phone.wait(10_000);
  phone.fail([]);
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the subscription has renewed, and StoreKit would say so after 10 seconds");
});

test("lists that fail for half a minute use up none of the retries of an empty list", async () => {
  const phone = await pastTheEnd({ guests: false });
  phone.fail(["entitlements", "unfinished"]);
  const app = await phone.launch({ guests: false });
  await phone.wait(31_000);
  phone.fail(["entitlements", "unfinished"], "empty");
  const lists = phone.count("entitlements");
  while (phone.count("entitlements") === lists) await phone.wait(1000);
  phone.fail([]);
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the subscription has renewed, and only one list was empty");
});

test("a slow list that comes back empty is asked for again", async () => {
  const phone = await pastTheEnd({ guests: false });
  phone.fail(["entitlements", "unfinished"], "hang");
  // StoreKit answers what it was asked during its first minute with nothing.
  const { charges } = phone.apple;
  phone.apple.charges = [];
  const app = phone.start({ guests: false });
  await phone.wait(60_000);
  phone.apple.charges = charges;
  phone.fail([]);
  await phone.release();
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the subscription has renewed, and the next list would say so");
});

test("a lapsed subscriber's half minute of lists does not start again at each return to the foreground", async () => {
  const phone = await pastTheEnd({ guests: false }, "cancel");
  await phone.launch({ guests: false });
  await phone.wait(600_000);
  const before = phone.count("entitlements");
  await phone.foreground();
  await phone.wait(600_000);
  assert.equal(phone.count("entitlements") - before, 1);
});

test("a lapsed subscriber's slow lists are not asked for without end", async () => {
  const phone = await pastTheEnd({ guests: false }, "cancel");
  phone.fail(["entitlements", "unfinished"], "hang");
  await phone.launch({ guests: false });
  const listsIn = async (seconds: number): Promise<number> => {
    const before = phone.count("entitlements");
    for (let n = 0; n < seconds; n++) {
      if (phone.run?.hangs) {
        await phone.wait(6000);
        await phone.release();
      }
      await phone.wait(1000);
    }
    return phone.count("entitlements") - before;
  };
  await listsIn(300);
  assert.equal(await listsIn(300), 0);
});

test("the retries after a lapse use up none of those of the next subscription's renewal", async () => {
  const phone = await pastTheEnd({ guests: false }, "cancel");
  const app = await phone.launch({ guests: false });
  await phone.wait(60_000);
  assert.equal(await app.purchase("pro.monthly"), "purchased");
  phone.fail(["entitlements", "unfinished"], "empty");
  await phone.passTheEnd();
  await phone.foreground();
  phone.fail([]);
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the subscription has renewed, and the next list would say so");
});
