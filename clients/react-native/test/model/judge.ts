import type { Request, Verdict } from "../../src/api";
import { readSale, type Sale } from "../../src/rules/sale";
import type { UserState } from "../../src/rules/state";
import { lastPart, type Device, type Event } from "../simulation/device";
import type { Run } from "../simulation/run";
import { DAY, must, serverTime, type AppleAccount, type Charge } from "../simulation/server";

export const GIVES: Partial<Record<string, string[]>> = {
  "pro.monthly": ["basic", "pro"],
  "pro.yearly": ["basic", "pro"],
  "basic.monthly": ["basic"],
  "pass.30d": ["pro"],
  lifetime: ["themes"],
};

const gifts = (sales: Sale[]): string[] => [...new Set(sales.flatMap(({ productId }) => GIVES[productId] ?? []))].sort();

/** The entitlements that some of Apple's charges give now. */
export function accessFrom(charges: Charge[]): string[] {
  const current = charges.filter((charge) => charge.current).map(({ sale }) => sale);
  const passes = current.filter(({ productId }) => productId === "pass.30d");
  const passEnd = passes
    .map((pass) => pass.purchasedAt)
    .sort((a, b) => a - b)
    .reduce((end, at) => Math.max(end, at) + 30 * DAY, 0);
  const endOf = (sale: Sale): number => (passes.includes(sale) ? passEnd : (sale.expiresAt ?? Infinity));
  return gifts(current.filter((sale) => sale.revokedAt === undefined && !sale.isUpgraded && serverTime() < endOf(sale)));
}

export const activeIn = (state: { entitlements: UserState["entitlements"] }): string[] =>
  Object.keys(state.entitlements)
    .filter((name) => state.entitlements[name]?.active)
    .sort();

type ByUser = Map<string, Set<string>>;

function of(sets: ByUser, user: string): Set<string> {
  if (!sets.has(user)) sets.set(user, new Set());
  return must(sets.get(user));
}

/** What the app must have taken in. An event counts here once the app has lived to deal with it. */
interface Knowledge {
  products: boolean;
  time: boolean;
  /** The present Apple Account's transactions that StoreKit has shown. */
  shown: Set<string>;
  /** Each user's purchases, and the periods that the server showed with them. */
  theirs: ByUser;
  answered: ByUser;
  /** The transactions that the server refused. */
  refused: ByUser;
  refunded: Set<string>;
  /** Whether StoreKit has named the present Apple Account. */
  named: boolean;
}

type Answer = Partial<Verdict & { entry: { id: string }; balance: { amount: number } }>;

const answerIn = (body: string): Answer => JSON.parse(body || "{}") as Answer;

function userOf(request: Request): string | undefined {
  const claims = request.headers.Authorization?.split(".")[1];
  return claims && (JSON.parse(Buffer.from(claims, "base64url").toString()) as { sub?: string }).sub;
}

/** Judges what the app shows. It goes by Apple's books and by what has reached the app, and uses none of the client's rules. */
export class Judge {
  user?: string;

  private known: Knowledge = {
    products: false,
    time: false,
    shown: new Set(),
    theirs: new Map(),
    answered: new Map(),
    refused: new Map(),
    refunded: new Set(),
    named: true,
  };
  private coming = structuredClone(this.known);
  /** What each user may ever see, whether or not the app lived to hear of it. */
  private readonly mayHave: ByUser = new Map();
  private readonly delivered = new Set<string>();
  /** The requests that the server has answered since the clock last jumped. An earlier answer cannot show the jump. */
  private readonly timely = new Set<Request>();
  /** By consumable: the run that last credited it. */
  private readonly credits = new Map<string, Run | "finished" | undefined>();
  /** The sales that the server has called credited. */
  private readonly banked = new Set<string>();
  /** By a spend's key: the entry that the server made, even if its answer was lost. */
  private readonly entries = new Map<string, string>();
  /** By user, or undefined for any guest: the most credits that the server has shown them. */
  private readonly mostCredits = new Map<string | undefined, number>();

  constructor(
    private readonly device: Device,
    private readonly apples: AppleAccount[],
    private readonly users: string[],
    private readonly fail: (what: string) => void,
  ) {}

  private get charges(): Charge[] {
    return this.apples.flatMap((apple) => apple.charges);
  }

  private get sales(): Sale[] {
    return this.charges.map(({ sale }) => sale);
  }

  /** Call this when the app has nothing left to do. One that was killed may not have saved its last news. */
  catchUp(): void {
    if (this.device.run) this.known = structuredClone(this.coming);
    else this.coming = structuredClone(this.known);
  }

  switchedAppleAccount(): void {
    this.known = { ...this.known, shown: new Set(), named: false };
    this.coming = structuredClone(this.known);
  }

  clockJumped(): void {
    this.lose((k) => (k.time = false));
    this.timely.clear();
  }

  signedOut(user: string): void {
    this.lose((k) => [k.theirs.delete(user), k.answered.delete(user)]);
  }

  /** What the app no longer owes, it stops owing at once. */
  private lose(change: (knowledge: Knowledge) => unknown): void {
    [this.known, this.coming].forEach(change);
  }

  hear(event: Event): void {
    const { user, users, device } = this;
    switch (event.kind) {
      case "told":
        for (const { id } of event.sales) if (device.apple.charges.some(({ sale }) => sale.id === id)) this.coming.shown.add(id);
        return;
      case "named":
        this.coming.named = true;
        return;
      case "charged":
        // With no token, a purchase goes to whoever proves it first.
        for (const u of event.token === undefined ? users : [must(user)]) of(this.mayHave, u).add(event.sale.originalId);
        // It may be a resubscription, which is no longer the earlier owner's.
        for (const other of users.filter((u) => u !== user)) this.lose((k) => of(k.theirs, other).delete(event.sale.originalId));
        return;
      case "bought":
        if (!event.isNew && [...this.known.answered.values()].some((periods) => periods.has(event.sale.id))) return;
        for (const u of user === undefined ? users : [user]) of(this.mayHave, u).add(event.sale.originalId);
        if (user !== undefined && event.isNew) of(this.coming.theirs, user).add(event.sale.originalId);
        return;
      case "answered":
        this.hearAnswer(event.request, event.status, answerIn(event.body));
        return;
      case "served":
        this.timely.add(event.request);
        this.hearSpend(event.request.headers["Idempotency-Key"], answerIn(event.body).entry?.id);
        return;
      case "credited": {
        const { transactionId: id, productId } = event.credit;
        if (productId === "credits.500") this.fail(`the callback got ${id}, which the server credits`);
        const earlier = this.credits.get(id);
        if (earlier === "finished" || (earlier && earlier === device.run))
          this.fail(`${id} was credited twice, with no crash before its finish`);
        this.credits.set(id, device.run);
        return;
      }
      case "finished": {
        const { id, type } = event.sale;
        const isRefunded = this.sales.some((sale) => sale.id === id && sale.revokedAt !== undefined);
        const isDone = type === "Consumable" ? this.credits.has(id) || this.banked.has(id) || isRefunded : this.delivered.has(id);
        if (!isDone) this.fail(`${id} was finished before it was delivered`);
        this.credits.set(id, "finished");
      }
    }
  }

  private hearSpend(key: string | undefined, entry: string | undefined): void {
    if (key === undefined || entry === undefined) return;
    if ((this.entries.get(key) ?? entry) !== entry) this.fail(`${key} has spent twice`);
    this.entries.set(key, entry);
  }

  private hearAnswer(request: Request, status: number, answer: Answer): void {
    const caller = userOf(request);
    const proof = readSale((JSON.parse(request.body ?? "{}") as { signedTransaction?: string }).signedTransaction ?? "");
    if (proof && (status === 200 || status === 409)) this.delivered.add(proof.id);
    if (proof && status === 409 && caller !== undefined) {
      this.lose((k) => of(k.theirs, caller).delete(proof.originalId));
      of(this.coming.refused, caller).add(proof.id);
    }
    if (status === 200 && lastPart(request) === "products") this.coming.products = true;
    this.mostCredits.set(
      caller,
      Math.max(this.mostCredits.get(caller) ?? 0, (answer.balance ?? answer.balances?.credits)?.amount ?? 0),
    );
    const { purchases, transactions = [] } = answer;
    if (!purchases) return;

    if (this.timely.has(request)) this.coming.time = true;
    for (const t of transactions) if (t.credited) this.banked.add(t.transactionId);
    for (const t of [...purchases, ...transactions]) if (t.revokedAt) this.coming.refunded.add(t.transactionId);
    if (caller === undefined) return;
    const owned = purchases.map((p) => p.originalTransactionId);
    this.lose((k) => {
      for (const [other, theirs] of k.theirs) for (const id of other === caller ? [] : owned) theirs.delete(id);
      for (const { id, originalId } of this.sales) {
        if (owned.includes(originalId)) of(k.refused, caller).delete(id);
        else if (of(k.answered, caller).has(id)) of(k.theirs, caller).delete(originalId);
      }
    });
    for (const id of owned) for (const sets of [this.coming.theirs, this.mayHave]) of(sets, caller).add(id);
    this.coming.answered.set(caller, new Set(purchases.map((p) => p.transactionId)));
  }

  private isOwed({ id, originalId }: Sale): boolean {
    const { known, user } = this;
    if (user === undefined) return known.shown.has(id);
    const isKnown = known.shown.has(id) || of(known.answered, user).has(id);
    return isKnown && of(known.theirs, user).has(originalId) && !of(this.coming.refused, user).has(id);
  }

  /** Holds at every moment. */
  check(state: UserState): void {
    const { known, user, device } = this;
    if (device.apple.isActing) return;
    const lacking = accessFrom(this.charges.filter(({ sale }) => this.isOwed(sale))).filter((name) => !state.isActive(name));
    if (known.products && known.time && lacking.length > 0) this.fail(`a payer is locked out of ${lacking.join()}`);

    const here = known.named ? device.apple.charges.map(({ sale }) => sale) : this.sales;
    const visible = user === undefined ? here : this.sales.filter(({ originalId }) => of(this.mayHave, user).has(originalId));
    const justified = gifts(visible.filter(({ id }) => !known.refunded.has(id) && !of(known.refused, user ?? "").has(id)));
    const extra = activeIn(state).filter((name) => !justified.includes(name));
    if (extra.length > 0) this.fail(`${extra.join()} is shown, but is refunded, refused or another user's`);
    if (state.purchases.some((shown) => !visible.some(({ originalId }) => originalId === shown.originalTransactionId))) {
      this.fail("another user's purchase is shown");
    }
    if (state.balance("credits") > (this.mostCredits.get(user) ?? 0)) this.fail("another user's credits are shown");
    const { userId } = state;
    if (userId !== undefined && (user === undefined ? !userId.startsWith("guest:") : user !== userId))
      this.fail(`the state is that of ${userId}`);
  }

  /** Holds once every Apple Account and user has had a launch in which nothing failed. */
  checkAllIsDelivered(): void {
    if (this.device.unfinished.size > 0) this.fail(`${[...this.device.unfinished].join()} are not finished`);
    for (const { id, type, revokedAt } of this.sales) {
      if (type === "Consumable" && revokedAt === undefined && !this.credits.has(id)) this.fail(`${id} was never credited`);
    }
  }
}
