import assert from "node:assert/strict";
import { test } from "node:test";
import type { Client } from "../src/client";
import type { Saved } from "../src/rules/saved";
import { codeOf, Device, hasPro, problem } from "./simulation/device";
import { call, must, newAccount, settle } from "./simulation/server";

test("purchases follow a sign-in, and stay on the device after a sign-out, also offline", async () => {
  const [phone, account] = [new Device(), newAccount()];
  const app = await phone.launch();
  await app.purchase("pro.monthly");
  await app.signIn(account);
  assert.deepEqual([app.state.userId, hasPro(app)], [account.id, true]);
  assert.ok(hasPro(await new Device().launch({ account })));
  phone.setOffline(true);
  await app.signOut();
  assert.deepEqual([app.state.userId, hasPro(app), hasPro(phone.start())], [undefined, true, true]);
});

test("a second user gets neither the first one's saved state nor their purchase", async () => {
  const phone = new Device();
  await (await phone.launch({ account: newAccount() })).purchase("pro.monthly");
  const app = phone.start({ account: newAccount() });
  assert.deepEqual([app.state.userId, hasPro(app)], [undefined, false]);
  await settle();
  await phone.announce();
  assert.deepEqual([hasPro(app), phone.unfinished.size, app.lastError?.isOwnedByAnotherUser], [false, 0, true]);
});

test("an answer that comes after a sign-out is not shown", async () => {
  const [phone, account] = [new Device(), newAccount()];
  await (await new Device().launch({ account })).purchase("pro.monthly");
  phone.fail(["answer"], "hang");
  const app = await phone.launch({ account });
  const seen = new Set<boolean>();
  app.subscribe(() => seen.add(hasPro(app)));
  const leaving = app.signOut();
  phone.fail([]);
  await phone.release();
  await leaving;
  assert.deepEqual([...seen], [false]);
});

test("a sign-in that fails makes the user all the same, and is tried again", async () => {
  const [phone, account] = [new Device(), newAccount()];
  const app = await phone.launch();
  phone.setOffline(true);
  assert.equal(await codeOf(app.signIn(account)), "unavailable");
  phone.setOffline(false);
  await phone.wait(2000);
  assert.deepEqual([app.state.userId, app.lastError], [account.id, undefined]);
});

test("a refused token is refreshed once", async () => {
  for (const helps of [true, false]) {
    const { id, token } = newAccount();
    const asked: boolean[] = [];
    let isStale = false;
    const app = await new Device().launch({
      account: {
        id,
        token(force) {
          asked.push(force);
          return isStale && !(force && helps) ? Promise.resolve("stale") : token(force);
        },
      },
    });
    isStale = true;
    asked.length = 0;
    assert.deepEqual([await codeOf(app.refresh()), asked], [helps ? undefined : "unauthenticated", [false, true]]);
  }
});

test("deleting the account erases it, and leaves the payer a guest with access", async () => {
  const [phone, account] = [new Device(), newAccount()];
  const app = await phone.launch({ account });
  await app.purchase("pro.monthly");
  await app.deleteAccount();
  assert.match(app.state.userId ?? "", /^guest:/);
  assert.ok(hasPro(app));
  assert.ok(![...phone.disk.values()].join().includes(account.id));
  assert.ok(!hasPro(await new Device().launch({ account })));
});

test("a deletion that the server has not confirmed throws, and signs nobody out", async () => {
  const [phone, account] = [new Device(), newAccount()];
  const app = await phone.launch({ account });
  for (const fault of ["fail", problem(503, "unavailable", true), { status: 200, body: "<html>" }] as const) {
    phone.fail(["request"], fault);
    assert.deepEqual([await codeOf(app.deleteAccount()), app.state.userId], ["unavailable", account.id]);
  }
});

test("a backend learns who calls from the header", async () => {
  for (const account of [undefined, newAccount()]) {
    const app = await new Device().launch({ account });
    const seen = await call<{ userId: string }>("/v1/users/me", undefined, { Authorization: await app.authorization() });
    assert.equal(seen.userId, app.state.userId);
  }
  assert.equal(await codeOf((await new Device().launch({ guests: false })).authorization()), "unauthenticated");
});

test("an app may sign out from its token function, when it finds that the session is over", async () => {
  const [phone, { id, token }] = [new Device(), newAccount()];
  let isOver = false;
  const app: Client = await phone.launch({
    account: {
      id,
      token: (force) => (isOver ? app.signOut().then(() => Promise.reject(new Error("no session"))) : token(force)),
    },
  });
  isOver = true;
  await phone.patiently(codeOf(app.refresh()));
  assert.equal(await phone.patiently(app.purchase("lifetime")), "purchased");
});

test("a token function that gives no token does not keep the products from a payer", async () => {
  const phone = new Device();
  const app = await phone.launch({ account: { id: newAccount().id, token: () => Promise.resolve("") } });
  await phone.patiently(app.purchase("pro.monthly"));
  assert.ok(hasPro(app));
});

test("a payer whose token function gives no token gets the products once the server is back", async () => {
  const phone = new Device();
  phone.setOffline(true);
  const app = await phone.launch({ account: { id: newAccount().id, token: () => Promise.resolve("") } });
  assert.equal(await phone.patiently(app.purchase("pro.monthly")), "delayed");
  phone.setOffline(false);
  const requests = await phone.requestsIn(() => phone.wait(600_000));
  assert.deepEqual({ asked: requests.includes("products"), pro: hasPro(app) }, { asked: true, pro: true });
});

test("a token function that gives no token does not keep a newer product from its payer", async () => {
  const [phone, account] = [new Device(), newAccount()];
  await phone.launch({ account });
  phone.kill();
  // The products were saved before the configuration had this one.
  const [key, text] = must([...phone.disk][0]);
  const saved = JSON.parse(text) as Saved;
  const products = Object.entries(must(saved.products).products).filter(([id]) => id !== "pro.monthly");
  phone.disk.set(key, JSON.stringify({ ...saved, products: { products: Object.fromEntries(products), hash: "older" } }));
  const app = await phone.launch({ account: { id: account.id, token: () => Promise.resolve("") } });
  assert.equal(await phone.patiently(app.purchase("pro.monthly")), "delayed");
  await phone.wait(600_000);
  assert.ok(hasPro(app), "the server is up, and lists the product to anyone");
});
