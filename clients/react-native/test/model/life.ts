import type { Request, View } from "../../src/api";
import type { Client } from "../../src/client";
import { isConsumable, versionOf } from "../../src/rules/sale";
import type { Account } from "../../src/types";
import { PATIENCE } from "../../src/waiting";
import { codeOf, Device, lastPart, problem, type Fault, type Step } from "../simulation/device";
import { advance, AppleAccount, call, must, newAccount, settle, type Charge } from "../simulation/server";
import { Dice } from "./dice";
import { accessFrom, activeIn, GIVES, Judge } from "./judge";

const CALM = { storeKit: 0, network: 0, kills: 0 };

/** The random life of one device, two Apple Accounts and two users. */
export class Life {
  failure?: string;

  private readonly story: string[] = [];
  private readonly dice: Dice;
  private readonly apples = [new AppleAccount(), new AppleAccount()];
  private readonly accounts = [newAccount(), newAccount()];
  private readonly device = new Device(this.apples[0]);
  private readonly judge = new Judge(
    this.device,
    this.apples,
    this.accounts.map(({ id }) => id),
    (what) => this.fail(what),
  );
  private readonly hasGuests: boolean;
  private account?: Account;
  /** The shares of StoreKit's calls and of requests that go wrong, and of steps at which the app is killed. */
  private weather = CALM;
  /** Every signed copy that StoreKit has had. It may return any of them again. */
  private readonly copies = new Map<AppleAccount, Charge[]>();
  private isTapping = false;
  private appTransactionReads = 0;

  constructor(seed: number) {
    this.dice = new Dice(seed);
    this.hasGuests = this.dice.chance(0.8);
    this.device.fault = (step, request) => this.fault(step, request);
    this.device.onEvent = (event) => this.judge.hear(event);
  }

  private app(): Client | undefined {
    return this.device.run?.client;
  }

  private fail(what: string): void {
    this.failure ??= [...this.story, what].join("\n");
  }

  private look(): void {
    const app = this.app();
    if (app) this.judge.check(app.state);
  }

  private become(account: Account | undefined): void {
    if (!account && this.account) this.judge.signedOut(this.account.id);
    this.account = account;
    this.judge.user = account?.id;
  }

  private anOldCopy(): Charge | undefined {
    const copies = this.copies.get(this.device.apple) ?? [];
    return copies.length > 0 ? this.dice.pick(copies) : undefined;
  }

  private fault(step: Step, request?: Request): Fault | undefined {
    this.look();
    if (step === "appTransaction" && ++this.appTransactionReads > Number(this.hasGuests))
      this.fail("the app transaction was read once too often");
    if (step === "refreshAppTransaction" && !this.isTapping) this.fail("a password was asked for with no tap");
    const fault = this.draw(step);
    if (fault) this.story.push(`    ${step} ${request ? lastPart(request) : ""}: ${JSON.stringify(fault).slice(0, 12)}`);
    return fault;
  }

  private draw(step: Step): Fault | undefined {
    const { dice } = this;
    const { storeKit, network, kills } = this.weather;
    if (dice.chance(kills)) return "kill";
    const copy = this.anOldCopy();
    const old: Fault = copy ? { old: copy.jws } : "fail";
    const faults: Record<Step, [share: number, ...Fault[]]> = {
      request: [network, "fail", "fail", problem(503, "internal", true)],
      answer: [network / 3, "fail", "fail", "hang"],
      appTransaction: [storeKit, "hang", "fail"],
      finish: [storeKit, "hang", "fail"],
      refreshAppTransaction: [storeKit, "fail"],
      credit: [storeKit, "fail"],
      entitlements: [storeKit, "hang", "fail", "empty", old],
      unfinished: [storeKit, "hang", "fail", "empty", old],
      sheet: [storeKit / 2, "fail", old],
      paid: [0.5, "echo"],
      credited: [0],
      finished: [0],
    };
    const [share, ...choices] = faults[step];
    return dice.chance(share) ? dice.pick(choices) : undefined;
  }

  async live(steps: number): Promise<void> {
    await advance(1000);
    for (let n = 0; n < steps && !this.failure; n++) {
      if (this.app()) await this.step();
      else this.launch();
      await this.rest();
    }
    await this.recover();
    for (const apple of this.apples) await codeOf(apple.act("cancel")); // so that later lives do not wait for its renewals
    this.device.kill();
  }

  private async rest(): Promise<void> {
    await settle();
    this.judge.catchUp();
    this.look();
    for (const apple of this.apples) {
      const held = this.copies.get(apple) ?? [];
      const versions = held.map(({ sale }) => versionOf(sale));
      this.copies.set(apple, [...held, ...apple.charges.filter(({ sale }) => !versions.includes(versionOf(sale)))]);
    }
  }

  private launch(): void {
    const { device } = this;
    this.story.push("launch");
    device.kill();
    this.judge.catchUp();
    this.appTransactionReads = 0;
    this.judge.check(device.start({ account: this.account, guests: this.hasGuests }).state);
    for (const { sale, jws } of device.apple.charges)
      if (device.unfinished.has(sale.id) && this.dice.chance(0.7)) device.run?.update(jws);
  }

  /** A tap waits for the app, and for calls that hang, unless the app is killed first. */
  private async tap(what: string, work: (app: Client) => Promise<unknown>): Promise<void> {
    const app = must(this.app());
    const progress = { isOver: false };
    this.story.push(what);
    this.isTapping = true;
    void codeOf(work(app)).then((code) => {
      if (code) this.story.push(`    throws ${code}`);
      progress.isOver = true;
    });
    await settle();
    while (!progress.isOver && this.app() === app)
      await (this.dice.chance(0.7) ? this.device.wait(PATIENCE) : this.device.release());
    this.isTapping = false;
  }

  private async step(): Promise<void> {
    const { dice } = this;
    const buy = (productId: string): Promise<void> => this.tap(`buy ${productId}`, (app) => app.purchase(productId));
    const key = `key-${dice.pick([0, 1, 2, 3])}`;
    const weighted: [number, () => unknown][] = [
      [5, () => buy(dice.pick([...Object.keys(GIVES), "pro.monthly", "coins.100", "coins.100"]))],
      [2, () => buy("credits.500")],
      [3, () => this.tap(`spend with ${key}`, (app) => app.spend(30, { from: "credits", key }))],
      [2, () => this.pass(dice.pick([0.01, 1, 8, 20, 31]))],
      [1, () => this.askApple(dice.pick(["refund", "refund", "cancel"]))],
      [2, () => this.signIn(dice.pick(this.accounts))],
      [1, () => this.signIn(undefined)],
      [1, () => this.switchAppleAccount(dice.pick(this.apples))],
      [2, () => this.changeWeather()],
      [1, () => this.setClock(dice.pick([0, 0, 2, -2, 1000, -1000]))],
      [1, () => this.repeatAnUpdate()],
      [1, () => this.foreground()],
      [1, () => (dice.chance(0.5) ? this.tap("restore", (app) => app.restore()) : this.tap("refresh", (app) => app.refresh()))],
      [2, () => this.launch()],
    ];
    await dice.pick(weighted.flatMap(([weight, step]) => Array<() => unknown>(weight).fill(step)))();
  }

  private async signIn(account: Account | undefined): Promise<void> {
    const before = this.account;
    await this.tap(account ? `sign in as ${account.id.slice(0, 4)}` : "sign out", (app) => {
      this.become(account);
      return account ? app.signIn(account) : app.signOut();
    });
    if (!account && before) this.judge.signedOut(before.id); // an answer that was on its way is forgotten too
  }

  private async askApple(action: string): Promise<void> {
    const { apple } = this.device;
    if (apple.charges.length === 0) return;
    const { id, productId } = this.dice.pick(apple.charges).sale;
    this.story.push(`${action} ${id} ${productId}`);
    const changed = await apple.act(action, { transactionId: id }).catch(() => undefined);
    if (changed && action === "refund" && this.dice.chance(0.7)) await this.device.announce(changed.jws);
  }

  private changeWeather(): void {
    const { dice } = this;
    this.weather = { storeKit: dice.pick([0, 0, 0.3, 0.8]), network: dice.pick([0, 0.3, 1, 1]), kills: dice.pick([0, 0, 0.05]) };
    this.story.push(`weather ${JSON.stringify(this.weather)}`);
  }

  private setClock(hoursAhead: number): void {
    this.device.skew = hoursAhead * 3_600_000;
    this.judge.clockJumped();
    this.story.push(`the clock is ${hoursAhead} hours ahead`);
  }

  private repeatAnUpdate(): void {
    const old = this.anOldCopy();
    if (!old) return;
    this.story.push(`StoreKit repeats ${old.sale.id}`);
    this.device.run?.update(old.jws);
  }

  private async foreground(): Promise<void> {
    this.story.push("foreground");
    await this.device.foreground();
    await this.device.wait(this.dice.pick([0, 6000, 60_000]));
    if (this.dice.chance(0.5)) await this.device.release();
  }

  private async releaseAll(): Promise<void> {
    do await this.device.release();
    while (this.device.run?.hangs);
    await this.rest();
  }

  /** Does some work while StoreKit is well, and no call hangs. */
  private async calmly(work: () => unknown): Promise<void> {
    const before = this.weather;
    this.weather = { ...before, storeKit: 0 };
    await this.releaseAll();
    await work();
    this.weather = before;
  }

  /** StoreKit is not empty for days on end: before they pass, it gives one good list. */
  private async pass(days: number): Promise<void> {
    this.story.push(`${days} days pass`);
    await this.calmly(async () => {
      this.weather = { ...this.weather, kills: 0 };
      if (!this.app()) this.launch();
      await this.device.foreground();
      await this.releaseAll();
    });
    if (this.dice.chance(0.5)) {
      this.device.kill();
      this.story.push("    with the app closed");
    }
    await this.device.pass(days, this.apples);
  }

  private async switchAppleAccount(apple: AppleAccount): Promise<void> {
    if (apple === this.device.apple) return;
    this.story.push("switch Apple Accounts");
    await this.calmly(() => {
      this.device.apple = apple;
      this.judge.switchedAppleAccount();
    });
  }

  /** Nothing fails any more. Each user comes back on each Apple Account, and must see what Apple and the server say. */
  private async recover(): Promise<void> {
    this.weather = CALM;
    this.story.push("all is well");
    // The server asks Apple about a purchase once a minute at most. With no guest to tell, only
    // StoreKit's list shows the refund of what nobody owns, and that may lag for ten minutes.
    const mayLag = !this.hasGuests && this.apples.some(({ charges }) => charges.some(({ sale }) => sale.revokedAt !== undefined));
    await this.device.pass(mayLag ? 0.01 : 0.001, this.apples);
    // Coins that were bought with no token may have gone to the user who came first. They then need a second visit.
    for (const [round, apple] of [...this.apples, ...this.apples].entries()) {
      if (round >= this.apples.length && this.device.unfinished.size === 0) break;
      await this.switchAppleAccount(apple);
      for (const visitor of [...this.accounts, undefined]) if (!this.failure) await this.visit(visitor);
    }
    this.judge.checkAllIsDelivered();
  }

  private async visit(visitor: Account | undefined): Promise<void> {
    const { charges } = this.device.apple;
    this.become(visitor);
    this.story.push(`${visitor?.id.slice(0, 4) ?? "nobody"} is signed in`);
    this.launch();
    await this.rest();
    // With no guests, only time tells an Apple Account that has nothing from a StoreKit that fails.
    if (!this.hasGuests && !charges.some(({ current, sale }) => current && !isConsumable(sale))) return;
    const app = must(this.app());
    const Authorization = await app.authorization().catch(() => undefined);
    const view = Authorization === undefined ? undefined : await call<View>("/v1/users/me", undefined, { Authorization });
    const right = visitor ? activeIn(must(view)) : accessFrom(charges);
    if (activeIn(app.state).join() !== right.join())
      this.fail(`in the end it shows [${activeIn(app.state).join()}], not [${right.join()}]`);
    const [shown, held] = [app.state.balance("credits"), view?.balances?.credits?.amount];
    if (view && shown !== held) this.fail(`in the end it shows ${shown} credits, not ${held ?? 0}`);
  }
}
