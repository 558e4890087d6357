import type { Api, Verdict, View } from "./api";
import { rulesOut, type Caller } from "./caller";
import { asOurs, EntitledError, isOutage, isUnauthenticated, noAppTransaction, notSignedIn, voidsTheSale } from "./errors";
import type { Lookout, Transaction } from "./lookout";
import { hearAnswer, hearProducts, refuse, setClock, voidSale } from "./rules/news";
import { isConsumable, type Download } from "./rules/sale";
import { userOf, type Saved } from "./rules/saved";
import { NOTHING, own, stateIn } from "./rules/state";
import type { SavedItem } from "./saved-item";
import type { ClientOptions } from "./types";
import { Turns, type Timing } from "./waiting";

/** Changes when the server could answer otherwise about a download. */
export const stampOf = (download: Download, productsHash = ""): string =>
  `${download.key}/${download.isRefunded}/${productsHash}`;

/**
 * Makes one launch's requests, and saves their answers. Those that bring a state run in `turns`.
 *
 * Every answer is saved under the caller that got it, and the state goes by who is there now.
 * So a sign-out in the middle of a request shows nobody another user's state.
 */
export class Session {
  readonly turns = new Turns();
  /** Who the server last answered in this launch, and when by the device's clock. */
  lastAnswer?: { who: string; at: number };
  /** The versions of sales that have had a final answer since then, and whether it was yes. */
  readonly tried = new Map<string, boolean>();
  /** How many requests in a row have met an outage. */
  silences = 0;
  /** Whether the server has been heard on the products in this launch. */
  knowsProducts = false;
  /** The products' hash in the last answer, until they have been fetched. */
  private productsHash?: string;

  constructor(
    readonly api: Api,
    readonly item: SavedItem,
    readonly lookout: Lookout,
    readonly timing: Timing,
    public account: Caller | undefined,
    readonly credit: ClientOptions["credit"],
  ) {}

  get saved(): Saved {
    return this.item.saved;
  }

  get caller(): Caller | undefined {
    return this.account ?? this.lookout.guest;
  }

  /** Whom a request can be sent as. The guest is there behind a user too. */
  get present(): Caller[] {
    return [this.account, this.lookout.guest].filter((caller) => caller !== undefined);
  }

  get productsHaveChanged(): boolean {
    return this.productsHash !== undefined && this.productsHash !== this.saved.products?.hash;
  }

  /** Whether the device holds a product that the saved ones lack, and the server has yet to be heard on them. */
  get lacksAProduct(): boolean {
    const { holdings, products } = this.saved;
    return !this.knowsProducts && holdings.held.some(({ sale }) => !own(products?.products ?? {}, sale.productId));
  }

  /** Returns the caller, or throws why there is none. */
  requireCaller(): Caller {
    if (this.caller) return this.caller;
    throw this.lookout.hasGuests ? noAppTransaction() : notSignedIn();
  }

  /** Makes a request whose answer is a state, and saves that. */
  async ask<Answer extends View>(caller: Caller | undefined, request: () => Promise<Answer>): Promise<Answer> {
    const sent = this.timing.now();
    const answer = await request().catch((thrown: unknown) => {
      const error = asOurs(thrown);
      this.silences = isOutage(error) ? this.silences + 1 : 0;
      throw error;
    });
    const received = this.timing.now();
    this.silences = 0;
    this.productsHash = answer.productsHash;
    this.knowsProducts = true;
    if (this.lastAnswer && caller?.key === this.caller?.key) this.lastAnswer.at = sent;
    this.item.update((saved) => {
      if (answer.asOf) setClock(saved, Date.parse(answer.asOf), sent, received);
      hearAnswer(saved, stateIn(answer), caller?.key);
    });
    return answer;
  }

  /** The first call with the app transaction finds a guest's older purchases, or gives the guest's to the user. */
  async fetchState(restoring = false): Promise<void> {
    const { caller } = this;
    const { guest, download } = this.lookout;
    if (!caller) return;
    let refusal: EntitledError | undefined;
    if (guest && download && (restoring || this.saved.users[caller.key]?.sentGuest !== guest.key)) {
      try {
        await this.sendAppTransaction(download, caller);
        this.item.update((saved) => {
          userOf(saved, caller.key).sentGuest = guest.key;
          if (caller.key !== guest.key) saved.users[guest.key] = undefined;
        });
        return;
      } catch (error) {
        refusal = asOurs(error);
        if (refusal.retryable || isUnauthenticated(refusal)) throw refusal;
      }
    }
    await this.ask(caller, () => this.api.state(caller));
    if (refusal) throw refusal;
  }

  /** Sends it, and saves that it was sent. With no caller, the answer is about the download alone. */
  async sendAppTransaction({ jws, says }: { jws: string; says: Download }, caller: Caller | undefined): Promise<void> {
    const { entitlements, productsHash } = await this.ask(caller, () => this.api.verifyApp(jws, caller));
    const stamp = stampOf(says, productsHash);
    const isStillHere = this.lookout.download?.says.key === says.key;
    this.item.update((saved) => {
      if (caller) userOf(saved, caller.key).sentDownload = stamp;
      else if (isStillHere) saved.download = { key: says.key, stamp, state: { ...NOTHING, entitlements } };
    });
  }

  async fetchProducts(): Promise<void> {
    // No credential is tried first, since the account's token may be what is failing.
    const { caller } = this;
    let products = await this.api.products(undefined).catch(asOurs);
    if (caller && products instanceof EntitledError && isUnauthenticated(products)) {
      products = await this.api.products(caller).catch(asOurs);
    }
    if (products instanceof EntitledError && products.retryable) throw products;
    this.productsHash = undefined;
    this.knowsProducts = true;
    if (products instanceof EntitledError) throw products;
    this.item.update((saved) => hearProducts(saved, products));
  }

  async fetchToken(user: Caller): Promise<void> {
    const token = await this.api.accountToken(user);
    if (user.key === this.account?.key) this.item.update((saved) => (userOf(saved, user.key).accountToken = token));
  }

  /** If a guest is refused, the answer about the proof alone still says what the device has paid for. */
  async prove(transaction: Transaction, anonymously = false): Promise<Verdict> {
    const caller = anonymously ? undefined : this.caller;
    try {
      return await this.verify(transaction, caller);
    } catch (refusal) {
      if (!caller || caller.accountId !== undefined || !rulesOut(asOurs(refusal), caller)) throw refusal;
      return this.verify(transaction, undefined).catch((error: unknown) => {
        throw isUnauthenticated(asOurs(error)) ? refusal : error; // anonymousVerify is off
      });
    }
  }

  async verify({ sale, jws, verified }: Transaction, caller: Caller | undefined): Promise<Verdict> {
    try {
      const verdict = await this.ask(caller, () => this.api.verify(jws, sale.id, caller));
      if (verdict.transactions.some((t) => t.revokedAt)) this.item.update((saved) => voidSale(saved, sale));
      return verdict;
    } catch (thrown) {
      const error = asOurs(thrown);
      if (voidsTheSale(error) && verified) this.item.update((saved) => voidSale(saved, sale));
      if (error.isOwnedByAnotherUser && !isConsumable(sale) && caller)
        this.item.update((saved) => refuse(saved, sale, caller.key));
      throw error;
    }
  }
}
