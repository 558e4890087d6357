import type { Request } from "../../src/api";
import { Client } from "../../src/client";
import { EntitledError } from "../../src/errors";
import { readSale, type Sale } from "../../src/rules/sale";
import type { Account, Credit, Order, StoreTransaction } from "../../src/types";
import { PATIENCE } from "../../src/waiting";
import { Run } from "./run";
import { advance, AppleAccount, DAY, must, serverTime, settle, url } from "./server";

/** Where the app meets the world. */
export type Step =
  | ("appTransaction" | "refreshAppTransaction" | "entitlements" | "unfinished" | "sheet" | "paid")
  | ("request" | "answer" | "credit" | "credited" | "finish" | "finished");

/**
 * - `hang` waits for `release()`, and `fail` throws. `empty` is for a list.
 * - `echo` sends a purchase as an update, before it returns it.
 * - `old` is a transaction that StoreKit adds to a list, or returns in place of showing the sheet.
 * - A status and a body answer a request.
 */
export type Fault =
  ("hang" | "fail" | "empty" | "kill" | "echo" | "pending" | "cancelled") | { old: string } | { status: number; body: string };

/** What has reached the app, or has come from it. */
export type Event =
  | { kind: "named" }
  | { kind: "told"; sales: Sale[] }
  | { kind: "charged"; sale: Sale; token?: string }
  // It is new if this order made it, and no earlier token is on it.
  | { kind: "bought"; sale: Sale; isNew: boolean }
  // The app may never hear what was only served.
  | { kind: "served" | "answered"; request: Request; status: number; body: string }
  | { kind: "credited"; credit: Credit }
  | { kind: "finished"; sale: Sale };

export interface Launch {
  account?: Account;
  guests?: boolean;
  /** Whether the app has a `credit` callback. */
  sellsCoins?: boolean;
  /** It is false in Expo Go, on Android and on the web. */
  native?: boolean;
}

export const problem = (status: number, code: string, retryable = false): Fault => ({
  status,
  body: JSON.stringify({ code, detail: "", retryable }),
});

export const lastPart = (request: Request): string => must(request.url.split("/").at(-1));

/** Returns the code of what some work throws. */
export const codeOf = (work: Promise<unknown>): Promise<string | undefined> =>
  work.then(
    () => undefined,
    (error: unknown) => (error instanceof EntitledError ? error.code : String(error)),
  );

export const hasPro = (app: Client): boolean => app.state.isActive("pro");

/** A device with the app on it. What it holds outlasts a crash of the app. */
export class Device {
  fault: (step: Step, request?: Request) => Fault | undefined = () => undefined;
  onEvent: (event: Event) => void = () => undefined;
  url = url;
  /** How far the clock is ahead. */
  skew = 0;
  /** StoreKit's verdict. */
  verifies = true;
  /** Whether the storage refuses every call. */
  isLocked = false;
  readonly disk = new Map<string, string>();
  /** By transaction id. */
  readonly unfinished = new Set<string>();
  readonly steps: { step: Step; request?: Request }[] = [];
  readonly orders: Order[] = [];
  readonly credits: Credit[] = [];
  run?: Run;

  constructor(public apple = new AppleAccount()) {}

  /** The customer's latest transaction, as a sheet that the app has shown itself returns it. */
  get latestResult(): StoreTransaction {
    return { jws: this.apple.latest.jws, verified: true, finish: () => Promise.resolve() };
  }

  count(step: Step): number {
    return this.steps.filter((other) => other.step === step).length;
  }

  /** The requests that some work makes, as the last parts of their paths. */
  async requestsIn(work: () => Promise<unknown>): Promise<string[]> {
    const before = this.steps.length;
    await work();
    await settle();
    return this.steps.slice(before).flatMap(({ step, request }) => (step === "request" ? lastPart(must(request)) : []));
  }

  /** Replaces the faults: these steps get this one. */
  fail(steps: Step[], fault: Fault = "fail"): void {
    this.fault = (step) => (steps.includes(step) ? fault : undefined);
  }

  setOffline(offline: boolean): void {
    this.fail(offline ? ["request"] : []);
  }

  /** Starts the app, and waits for what it can do at once. */
  async launch(launch: Launch = {}): Promise<Client> {
    if (serverTime() === 0) await advance(1000);
    await this.apple.reload();
    const client = this.start(launch);
    await settle();
    return client;
  }

  /** Starts the app, which has done nothing yet when this returns. */
  start({ account, guests, sellsCoins = true, native = true }: Launch = {}): Client {
    this.kill();
    const run = (this.run = new Run(this));
    run.client = new Client(
      { url: this.url, bundleId: "com.example.app", store: run, account, guests, credit: sellsCoins ? run.credit : undefined },
      {
        appTransaction: native ? run.appTransaction : undefined,
        storage: run.storage,
        transport: run.transport,
        timing: { now: () => serverTime() + this.skew, after: run.timers.after },
        onForeground(handle) {
          run.toForeground = handle;
          return () => (run.toForeground = undefined);
        },
      },
    );
    return run.client;
  }

  kill(): void {
    if (this.run) this.run.isOver = true;
    this.run = undefined;
  }

  async foreground(): Promise<void> {
    this.run?.toForeground?.();
    await settle();
  }

  /** Lets the app's timers run, with the clocks standing still. */
  async wait(duration: number): Promise<void> {
    await this.run?.timers.run(duration);
  }

  /** Lets the calls that hang answer. */
  async release(): Promise<void> {
    this.run?.release();
    await settle();
  }

  /** Moves the clocks. A running app sleeps through it. */
  async pass(days: number, others: AppleAccount[] = []): Promise<void> {
    const known = new Set(this.apple.charges.map(({ sale }) => sale.id));
    await advance(days * DAY);
    for (const apple of [this.apple, ...others]) await apple.reload();
    for (const { sale } of this.apple.charges) if (!known.has(sale.id)) this.unfinished.add(sale.id);
    await this.run?.timers.jump(days * DAY);
  }

  /** Moves the clocks to one day after the end of the customer's latest period. */
  passTheEnd(): Promise<void> {
    return this.pass((must(this.apple.latest.sale.expiresAt) - serverTime()) / DAY + 1);
  }

  /** Sends a transaction as an update; by default the customer's latest. */
  async announce(jws = this.apple.latest.jws): Promise<void> {
    this.unfinished.add(must(readSale(jws)).id);
    this.run?.update(jws);
    await settle();
  }

  /** Waits for work that may have to outwait StoreKit or the server. */
  async patiently<T>(work: Promise<T>): Promise<T> {
    const progress = { isOver: false };
    void codeOf(work).then(() => (progress.isOver = true));
    await settle();
    for (let n = 0; n < 8 && !progress.isOver; n++) await this.wait(PATIENCE);
    if (!progress.isOver) throw new Error("the work does not end");
    return work;
  }
}

export const shown = (app: Client): object => ({ pro: hasPro(app), credits: app.state.balance("credits") });
