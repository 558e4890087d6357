import assert from "node:assert/strict";
import { test } from "node:test";
import { DOUBT, hearing, LAG, meeting, seeing, type Held, type Holdings } from "../src/rules/holdings";
import { addDuration } from "../src/rules/products";
import { readSale, type Sale } from "../src/rules/sale";
import { jwsOf } from "./simulation/jws";

test("durations are the server's", () => {
  for (const [duration, end] of Object.entries({
    P30D: "2028-03-01",
    P1M: "2028-02-29",
    P1Y1M: "2029-02-28",
    P2W: "2028-02-14",
    P1MT23H59M60S: "2028-03-01",
  })) {
    assert.equal(addDuration(Date.parse("2028-01-31"), duration), Date.parse(end), duration);
  }
});

test("a sale is read whatever text it has", () => {
  for (const productId of ["é", "月額", "🪙", "100%", "%41", "???>>>~~~", "a", "ab"]) {
    assert.equal(readSale(jwsOf({ transactionId: "2", originalTransactionId: "1", productId }))?.productId, productId);
  }
});

test("what is no signed transaction is no sale", () => {
  for (const jws of ["", "2000000123", "a.!.c", "a.bnVsbA.c", "a._w.c", jwsOf({ transactionId: "1" })])
    assert.equal(readSale(jws), undefined, jws);
});

const held = (id: string, sale: Partial<Sale> = {}, heardAt?: number): Held => ({
  sale: { id, originalId: id, productId: "p", purchasedAt: 0, ...sale },
  verified: true,
  heardAt,
});
const ids = (holdings: Holdings): string => holdings.held.map(({ sale }) => sale.id).join("");

const lists: [rule: string, before: Holdings, list: Held[], at: number, after: string][] = [
  ["an empty list is doubted for three days", { held: [held("a")], emptySince: 0 }, [], DOUBT - 1, "a"],
  ["an empty list is believed after three days", { held: [held("a")], emptySince: 0 }, [], DOUBT, ""],
  [
    "an empty list leaves what has only expired, since the clock may be wrong",
    { held: [held("a", { expiresAt: 5 })] },
    [],
    5,
    "a",
  ],
  ["a list may lag behind a purchase", { held: [held("a", {}, 0)] }, [held("b")], LAG - 1, "ab"],
  ["a list may lag for ten minutes only", { held: [held("a", {}, 0)] }, [held("b")], LAG, "b"],
  [
    "a list that lacks the latest period does not take it away",
    { held: [held("b", { originalId: "a", purchasedAt: 9 })] },
    [held("a")],
    10,
    "ba",
  ],
];
const known = { isInGrace: false, continues: false };
for (const [rule, before, list, at, after] of lists) {
  test(rule, () => assert.equal(ids(seeing(before, { list, at, identity: "read earlier", heardSince: [] }, known)), after));
}

test("another Apple Account keeps only the sales that name it", () => {
  assert.equal(ids(meeting({ guest: "x", held: [held("a", { guest: "x" }), held("b", { guest: "y" }), held("c")] }, "y")), "b");
});

test("a sale is held once, and a consumable never", () => {
  const sales = [held("a"), held("a"), held("b", { type: "Consumable" })];
  assert.equal(ids(sales.reduce<Holdings>((all, sale) => hearing(all, { ...sale, heardAt: 0 }), { held: [] })), "a");
});
