// Brings the server and what is saved into step with StoreKit.
import { deliver, noting } from "./delivery";
import { failureOf, isUnauthenticated, unlessFinal, type EntitledError } from "./errors";
import { answeredTo, isRefused, isSettled } from "./rules/access";
import { wasPaid } from "./rules/products";
import { versionOf } from "./rules/sale";
import { balanceChanges, NOTHING } from "./rules/state";
import { stampOf, type Session } from "./session";

/** Why the server may be asked, from the weakest reason. */
export enum Occasion {
  /** It is sent only what it has not heard, or not answered. */
  News,
  /** It is asked for the state too, if its last answer is old. */
  Foreground,
  /** It is asked for the state. */
  Expiry,
  /** It is also asked about what it has refused. */
  Demand,
  /** It is sent everything. */
  Restore,
}

/** How long an answer saves a return to the foreground from asking. */
const FRESHNESS = 300_000;

/** One go at all that is open. No failure holds up the rest, unless the server seems to be away. */
class Pass {
  readonly errors: EntitledError[] = [];

  constructor(
    private readonly session: Session,
    private readonly occasion: Occasion,
  ) {}

  async step(work: () => Promise<unknown>, { always = false } = {}): Promise<void> {
    const error = always || this.session.silences < 2 ? await failureOf(work()) : undefined;
    if (error) this.errors.push(error);
  }

  /** Returns whether there was reason to. */
  async askForState(): Promise<boolean> {
    const { session, occasion } = this;
    const { caller, lookout } = session;
    const who = JSON.stringify([session.account?.key, lookout.guest?.key]);
    const at = session.timing.now();
    if (session.lastAnswer?.who === who) {
      const isDue = balanceChanges(answeredTo(session.saved, session.account?.key)).some((change) => change <= lookout.now);
      const isOld = occasion === Occasion.Foreground && Math.abs(at - session.lastAnswer.at) > FRESHNESS;
      if (!isDue && !isOld && occasion <= Occasion.Foreground) return false;
    } else {
      session.tried.clear();
    }
    await this.step(() => session.fetchState(occasion === Occasion.Restore));
    // Guests have been turned off, so only the device's own purchases count.
    if (caller && caller.accountId === undefined && this.errors.some(isUnauthenticated)) {
      session.item.update((saved) => (saved.users[caller.key] = undefined));
    }
    session.lastAnswer = this.errors.some((error) => error.retryable) ? undefined : { who, at };
    return true;
  }

  async sendTransactions(asked: boolean): Promise<void> {
    const { session, occasion } = this;
    const { account, tried } = session;
    // If the server turns the caller away, what is saved for them only gets older.
    const provesAll = occasion === Occasion.Restore || this.errors.some((error) => !error.retryable);

    // With a saved token, a sale during an outage still names its buyer.
    const user = account && session.saved.users[account.key];
    if (user && user.accountToken === undefined && session.lastAnswer && !provesAll)
      await this.step(() => session.fetchToken(account));

    const { open } = session.lookout;
    for (const transaction of open) {
      const { sale } = transaction;
      if (asked || tried.get(versionOf(sale)) !== false || isRefused(session.saved, sale, session.caller?.key)) {
        await this.step(() => deliver(session, transaction));
      }
    }
    for (const transaction of session.lookout.listed) {
      const { sale } = transaction;
      const version = versionOf(sale);
      if (open.some((other) => versionOf(other.sale) === version) || (!asked && tried.has(version))) continue;
      if (!provesAll && isSettled(session.saved, sale, session.caller?.key)) continue;
      const staysRefused = occasion < Occasion.Demand && isRefused(session.saved, sale, session.caller?.key);
      if (staysRefused && session.account) continue;
      const prove = (): Promise<unknown> => noting(session, sale, session.prove(transaction, staysRefused));
      // Whose a refunded sale was is no failure of this caller's.
      await this.step(sale.revokedAt === undefined ? prove : () => unlessFinal(prove()));
    }
  }
}

/** Does all that is open, and returns what failed. */
export async function sync(session: Session, occasion: Occasion): Promise<EntitledError[]> {
  const pass = new Pass(session, occasion);
  session.silences = 0;
  const asked = await pass.askForState();
  if (!session.lookout.storeKit) return pass.errors;
  await pass.sendTransactions(asked);
  const needsProducts = (asked && !session.saved.products) || session.lacksAProduct;
  // With no caller, no answer tells of a change.
  if (needsProducts || session.productsHaveChanged || (asked && !session.caller && !session.knowsProducts)) {
    const fetchProducts = async (): Promise<void> => {
      const error = await failureOf(session.fetchProducts());
      if (error && !isUnauthenticated(error)) throw error; // which only says that nobody is signed in
    };
    // Nothing unlocks without them, and what looks like an outage may be the account's token.
    await pass.step(fetchProducts, { always: needsProducts });
  }
  await pass.step(() => proveDownload(session, occasion === Occasion.Restore));
  return pass.errors;
}

/**
 * The download of an app that was paid for goes once with no credential, for whoever is signed out, and once as the
 * caller. It goes again when the setting changes, so those who launched the app before the setting existed get it too.
 */
async function proveDownload(session: Session, again: boolean): Promise<void> {
  const { lookout, item } = session;
  const { products } = session.saved;
  if (!products?.paidDownloads) return;
  await lookout.identify();
  const { download } = lookout;
  if (!download) return;
  if (!wasPaid(products, download.says)) {
    item.update((saved) => (saved.download = undefined));
    return;
  }
  const stamp = stampOf(download.says, products.hash);
  if (again || session.saved.download?.stamp !== stamp) {
    const error = await failureOf(session.sendAppTransaction(download, undefined));
    if (error && !isUnauthenticated(error)) throw error;
    if (error) item.update((saved) => (saved.download = { key: download.says.key, stamp, state: NOTHING })); // anonymousVerify is off
  }
  const { caller } = session;
  // In an app that has guests, a restore has sent it already.
  if (caller && (session.saved.users[caller.key]?.sentDownload !== stamp || (again && !lookout.guest))) {
    await session.sendAppTransaction(download, caller);
  }
}
