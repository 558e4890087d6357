import { Api, type Transport } from "./api";
import { authorizationOf, callerFor } from "./caller";
import { accept, prepare, type Checkout } from "./checkout";
import { deliver } from "./delivery";
import { asOurs, closed, EntitledError, noStore, oldTransaction, ours, unreadable, userChanged } from "./errors";
import { Lookout, readable, type StoreKit } from "./lookout";
import { baseUrl, checkOptions } from "./options";
import { nextChange, stateOf } from "./rules/access";
import { LAG } from "./rules/holdings";
import { eraseCaller, forgetUser } from "./rules/news";
import { forTheApp, NOTHING, type State, type UserState } from "./rules/state";
import { SavedItem } from "./saved-item";
import { Session } from "./session";
import { checkSpend, spend } from "./spends";
import { Occasion, sync } from "./sync";
import type {
  Account,
  ClientOptions,
  Item,
  Order,
  PurchaseOptions,
  PurchaseOutcome,
  Spend,
  SpendOptions,
  Storage,
  Store,
  StoreResult,
} from "./types";
import { awhile, type Timing } from "./waiting";

/** What the client needs of the platform. */
export interface Platform {
  /** It is undefined where the native module is missing. */
  appTransaction?: StoreKit["appTransaction"];
  storage: Storage;
  transport: Transport;
  timing: Timing;
  /** Calls `handle` at each return to the foreground, until the function that it returns is called. */
  onForeground: (handle: () => void) => () => void;
}

const FIRST_RETRY = 2000;
const LONGEST_RETRY = 300_000;
const LONGEST_TIMER = 86_400_000;

export class Client {
  private readonly session: Session;
  private readonly lookout: Lookout;
  private readonly timing: Timing;
  private readonly followers = new Set<() => void>();
  private readonly stopWatching: () => void;
  private stopListening?: () => void;
  private shown = { text: "", state: forTheApp(NOTHING) };
  private published: UserState;
  private error?: EntitledError;
  private heldAtLastOrder: string[] = [];
  private failures = 0;
  /** How many refreshes have yet to say whether a subscription has renewed. */
  private checks = 0;
  private hasNews = false;
  private isClosed = false;
  private cancelRetry?: () => void;
  private cancelExpiry?: () => void;

  constructor(options: ClientOptions, { appTransaction, storage, transport, timing, onForeground }: Platform) {
    checkOptions(options);
    const url = baseUrl(options.url);
    const item = new SavedItem(options.storage ?? storage, `entitled ${url}`);
    const storeKit = appTransaction && { store: options.store, appTransaction };
    const account = options.account ? callerFor(options.account, timing) : undefined;
    this.timing = timing;
    this.lookout = new Lookout(storeKit, item, storeKit !== undefined && options.guests !== false, timing);
    this.session = new Session(
      new Api(url, options.bundleId.trim(), transport),
      item,
      this.lookout,
      timing,
      account,
      options.credit,
    );
    this.published = this.state;
    item.onChange = () => this.publish();
    this.lookout.onLateNews = () => this.tellOfNews();

    this.stopWatching = onForeground(() => void this.check(Occasion.Foreground));
    this.listen();
    void Promise.resolve().then(() => this.check(Occasion.Foreground));
  }

  /** What the user may use now. It never waits: at launch it is the saved state. It is the same object until something changes. */
  get state(): UserState {
    const state = stateOf(this.session.saved, this.session.account?.key, this.timing.now());
    const text = JSON.stringify(state);
    if (text !== this.shown.text) this.shown = { text, state: forTheApp(JSON.parse(text) as State) }; // a copy, which the app cannot change for us
    return this.shown.state;
  }

  /** Why the last refresh or delivery failed, or undefined if it did not. */
  get lastError(): EntitledError | undefined {
    return this.error;
  }

  /** Whether the App Store is there. It is not in Expo Go, on Android or on the web. */
  get canPurchase(): boolean {
    return this.lookout.storeKit !== undefined;
  }

  /** Calls `listener` when `state` or `lastError` changes, until the function that it returns is called. */
  readonly subscribe = (listener: () => void): (() => void) => {
    this.followers.add(listener);
    return () => this.followers.delete(listener);
  };

  /**
   * Shows the App Store's sheet, and delivers what was bought.
   *
   * @throws The plugin's error, or an `EntitledError`. If that `isOwnedByAnotherUser`, another account has the purchase.
   */
  async purchase(productId: string, { ...options }: PurchaseOptions = {}): Promise<PurchaseOutcome> {
    const item = await this.store.item(productId);
    const buy = async (): Promise<PurchaseOutcome> => {
      const [order, checkout] = await this.prepare(productId, item, options);
      return this.accept(await item.buy(order), checkout);
    };
    try {
      return await buy();
    } catch (error) {
      if (asOurs(error).code !== "old_transaction") throw error;
      return buy(); // that one is finished now, and was all that stood in the way
    }
  }

  /** The first half of a purchase that the app makes itself: the account token, and the offer's signature. If it throws, do not buy. */
  async purchaseOptions(productId: string, { ...options }: PurchaseOptions = {}): Promise<Order> {
    const [order, checkout] = await this.prepare(productId, await this.store.item(productId), options);
    this.heldAtLastOrder = checkout.held;
    return order;
  }

  /** Its second half. It also takes the transaction that an offer code's sheet returns. */
  deliver(result: StoreResult): Promise<PurchaseOutcome> {
    // No coins are called old, since the last order may be a second tap that came after them.
    return this.accept(result, { buyer: this.session.account?.key, held: this.heldAtLastOrder, credited: [] });
  }

  private async prepare(productId: string, item: Item, options: PurchaseOptions): Promise<[Order, Checkout]> {
    const prepared = await ours(prepare(this.session, productId, item, options));
    if (this.isClosed) throw closed();
    return prepared;
  }

  private async accept(result: StoreResult, checkout: Checkout): Promise<PurchaseOutcome> {
    if (result === "pending" || result === "cancelled") return result;
    const [transaction] = readable(result);
    if (!transaction) throw unreadable();
    const delivery = await accept(this.session, transaction, checkout).catch(asOurs);
    this.report(delivery instanceof EntitledError ? delivery : undefined);
    if (delivery === "over") throw oldTransaction();
    if (!(delivery instanceof EntitledError)) return delivery === "done" ? "purchased" : "delayed";
    if (!delivery.retryable) throw delivery;
    this.retryLater();
    return "delayed";
  }

  /**
   * Takes credits from a balance, once for each key. It needs the server, and is never queued.
   *
   * @throws An `EntitledError`. If that `isInsufficientBalance`, nothing was spent.
   */
  async spend(amount: number, { ...options }: SpendOptions): Promise<Spend> {
    const { account } = this.session;
    checkSpend(options);
    await this.lookout.identify();
    return ours(this.session.turns.run(() => spend(this.session, amount, options, account)));
  }

  /** Asks the server for the state, and sends it whatever StoreKit has that it lacks. */
  async refresh(): Promise<void> {
    const error = await this.check(Occasion.Demand);
    if (error) throw error;
  }

  /** For a "Restore purchases" button only: it asks for the Apple Account's password. */
  async restore(): Promise<void> {
    await this.store.sync();
    await this.lookout.look(); // it may show that the guest has changed
    await this.lookout.identifyOnTap(true);
    const error = await this.check(Occasion.Restore);
    if (error) throw error;
  }

  /**
   * Makes an account the user, and moves the guest's purchases to it. If this throws, the
   * account is the user all the same, and the client goes on trying.
   */
  async signIn(account: Account): Promise<void> {
    const caller = callerFor(account, this.timing);
    this.session.account = caller;
    this.session.item.update((saved) => {
      const user = saved.users[caller.key];
      if (user) user.sentGuest = user.sentDownload = undefined;
    });
    await this.refresh();
  }

  /** Goes back to the guest at once. What this device's Apple Account has paid for stays unlocked. */
  async signOut(): Promise<void> {
    const { session } = this;
    const key = session.account?.key;
    if (key === undefined) return;
    session.account = undefined;
    this.publish();
    await session.turns.run(() => {
      if (session.account?.key !== key) session.item.update((saved) => forgetUser(saved, key));
    });
    await this.check(Occasion.Expiry);
  }

  /** Erases the user's id from the server, and signs out. Call it while their token still works. It cancels no subscription. */
  async deleteAccount(): Promise<void> {
    const { session, lookout } = this;
    const { account } = session;
    await lookout.look();
    const erase = async (): Promise<void> => {
      const caller = account ?? lookout.guest ?? session.requireCaller();
      if (caller.accountId !== account?.accountId) throw userChanged();
      // Nothing that was new before an erasure is new after it.
      for (const transaction of lookout.open.filter(({ sale }) => session.saved.senders[sale.id] === caller.key)) {
        if ((await deliver(session, transaction)) === "waiting") throw userChanged();
      }
      await session.api.erase(caller);
      if (session.account?.key === caller.key) session.account = undefined;
      session.item.update((saved) => eraseCaller(saved, caller.key));
    };
    await ours(session.turns.run(erase));
    if (account) await this.check(Occasion.Expiry); // a guest who called now would be back on the server
  }

  /**
   * The `Authorization` header that the client calls with. Send it to your own backend, which
   * can pass it on to Entitled to learn who is calling. It is a credential: do not log it.
   *
   * @param forceRefresh Asks the account for a new token, as after a 401.
   */
  async authorization(forceRefresh = false): Promise<string> {
    if (!this.session.account) await this.lookout.identify();
    return authorizationOf(this.session.requireCaller(), forceRefresh);
  }

  /** Stops its listeners and timers, and its writes to the storage. */
  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.session.item.seal();
    for (const stop of [this.stopWatching, this.stopListening, this.cancelRetry, this.cancelExpiry]) stop?.();
  }

  private get store(): Store {
    if (!this.lookout.storeKit) throw noStore();
    return this.lookout.storeKit.store;
  }

  private listen(): void {
    try {
      this.stopListening ??= this.lookout.storeKit?.store.listen((update) => {
        for (const transaction of readable(update)) this.lookout.hear(transaction);
        this.tellOfNews();
      });
    } catch {
      // Each check tries again, and finds what is unfinished.
    }
  }

  /** Looks at StoreKit, and then goes to the server. */
  private async check(occasion: Occasion): Promise<EntitledError | undefined> {
    if (this.isClosed) return closed();
    this.listen();
    const began = this.timing.now();
    this.checks++;
    await this.lookout.look();
    const work = this.sync(occasion);
    await awhile(this.timing, work);
    this.checks--;
    this.session.item.update((saved) => (saved.checkedAt = began + saved.clockOffset));
    return work;
  }

  /** However much news comes during a pass, one more pass sends it. */
  private tellOfNews(): void {
    if (!this.hasNews) void this.sync(Occasion.News);
    this.hasNews = true;
  }

  private async sync(occasion: Occasion): Promise<EntitledError | undefined> {
    await this.lookout.identify();
    const { clockOffset } = this.session.saved;
    const errors = await this.session.turns.run(() => {
      this.hasNews = false;
      return this.isClosed ? [] : sync(this.session, occasion);
    });
    this.report(errors[0]);
    // The store has chosen its list by a time that was wrong.
    if (Math.abs(this.session.saved.clockOffset - clockOffset) > LAG) void this.check(Occasion.News);
    if (errors.some((error) => error.retryable) || this.lookout.isUnsure) {
      this.retryLater();
    } else {
      this.cancelRetry?.();
      this.cancelRetry = undefined;
      this.failures = 0;
    }
    return errors[0];
  }

  private retryLater(): void {
    if (this.cancelRetry) return;
    const wait = Math.min(FIRST_RETRY * 2 ** this.failures++, LONGEST_RETRY) * (1 - Math.random() / 4);
    this.cancelRetry = this.after(wait, () => {
      this.cancelRetry = undefined;
      this.lookout.countRetry();
      void this.check(Occasion.News);
    });
  }

  private report(error: EntitledError | undefined): void {
    if (error?.code === this.error?.code && error?.detail === this.error?.detail) return;
    this.error = error;
    this.tellFollowers();
  }

  private publish(): void {
    const { state } = this;
    const { now } = this.lookout;
    const wait = nextChange(this.session.saved, this.session.account?.key, state, now) - now;
    this.cancelExpiry?.();
    // An entitlement that is active past its end waits for a check, and each check ends here.
    if (wait < Infinity && (wait > 0 || this.checks === 0))
      this.cancelExpiry = this.after(wait, () => void this.check(Occasion.Expiry));
    if (state !== this.published) this.tellFollowers();
    this.published = state;
  }

  /** Each runs by itself, so that one which throws or calls the client disturbs no delivery. */
  private tellFollowers(): void {
    for (const follower of this.followers) {
      void Promise.resolve().then(() => {
        if (this.followers.has(follower)) follower();
      });
    }
  }

  private after(wait: number, fire: () => void): (() => void) | undefined {
    return this.isClosed ? undefined : this.timing.after(Math.min(Math.max(wait, 0), LONGEST_TIMER), fire);
  }
}
