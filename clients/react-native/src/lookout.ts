import type { Caller } from "./caller";
import { meeting, type Sighting } from "./rules/holdings";
import { hearSale, see } from "./rules/news";
import { isConsumable, readDownload, readSale, runs, versionOf, type Download, type Sale } from "./rules/sale";
import type { SavedItem } from "./saved-item";
import type { Store, StoreTransaction } from "./types";
import { awhile, type Timing } from "./waiting";

/** With the client's back-off, these take half a minute. */
const RETRIES = 4;
/** How long after an app transaction a list can settle a dispute. It covers the retries, and not a visit to Settings. */
const SAME_ACCOUNT = 40_000;

/** The app's purchase plugin, with what only the native module gives. */
export interface StoreKit {
  store: Store;
  /** The signed app transaction. Refreshing it asks for the Apple Account's password. */
  appTransaction: (refresh: boolean) => Promise<string>;
}

export interface Transaction extends StoreTransaction {
  sale: Sale;
}

/** Returns the transaction with what it says, or nothing if that cannot be read. */
export function readable(transaction: StoreTransaction): Transaction[] {
  const sale = readSale(transaction.jws);
  return sale ? [{ jws: transaction.jws, verified: transaction.verified, finish: () => transaction.finish(), sale }] : [];
}

const ignore = (): undefined => undefined;

/** Reads StoreKit, and saves what it says. Nothing waits long for it: an answer that is late still counts when it comes. */
export class Lookout {
  /** StoreKit's last list of current entitlements. */
  listed: Transaction[] = [];
  /** What is not finished yet, oldest first. StoreKit may not offer it again. */
  open: Transaction[] = [];
  onLateNews: () => void = ignore;

  private appTransaction?: { jws: string; says: Download; look: number };
  private firstRead?: Promise<void>;
  /** Looks are numbered, since their answers can come in any order. */
  private looks = 0;
  private lastListed = 0;
  private lastUnfinished = 0;
  /** How many retries have followed an empty list, since StoreKit last had something. */
  private emptyRetries = 0;
  /** When an app transaction disowned what was listed, until a later list tells whose that is. */
  private disputedAt?: number;
  /** By transaction id, the last look that had begun when it came. */
  private readonly heardDuring = new Map<string, number>();

  /** There is no StoreKit in Expo Go, on Android or on the web. */
  constructor(
    readonly storeKit: StoreKit | undefined,
    private readonly item: SavedItem,
    readonly hasGuests: boolean,
    private readonly timing: Timing,
  ) {
    if (!hasGuests) item.update((saved) => (saved.holdings = { ...saved.holdings, guest: undefined }));
  }

  /** The server's time. */
  get now(): number {
    return this.timing.now() + this.item.saved.clockOffset;
  }

  /** It is undefined until StoreKit has given an app transaction, and after it has shown another Apple Account. */
  get guest(): Caller | undefined {
    const read = this.appTransaction;
    if (!read || read.says.key !== this.item.saved.holdings.guest) return undefined;
    return { key: read.says.key, token: () => Promise.resolve(read.jws) };
  }

  /** The app transaction, as long as it is known to be of the Apple Account at the device. */
  get download(): { jws: string; says: Download } | undefined {
    return this.guest || !this.hasGuests || !this.appTransaction?.says.hasId ? this.appTransaction : undefined;
  }

  /**
   * Whether StoreKit owes an answer, or gave one that is not believed yet. What has expired may have renewed
   * or be in a grace period, but has most likely lapsed, so it is worth only a few retries.
   */
  get isUnsure(): boolean {
    const { emptySince, held } = this.item.saved.holdings;
    const isDoubted = emptySince !== undefined && (this.emptyRetries < RETRIES || held.some(({ sale }) => runs(sale, this.now)));
    return Math.min(this.lastListed, this.lastUnfinished) < this.looks || isDoubted || this.disputedAt !== undefined;
  }

  /** Call it before a retry. Neither the app's own refreshes count, nor retries while StoreKit owes a list. */
  countRetry(): void {
    if (this.lastListed === this.looks && this.listed.length === 0) this.emptyRetries++;
  }

  private get needsAppTransaction(): boolean {
    return this.hasGuests || this.item.saved.products?.paidDownloads !== undefined;
  }

  /** Reads the app transaction, once in a launch, since that can show a sign-in dialog. */
  async identify(): Promise<void> {
    if (this.needsAppTransaction) await (this.firstRead ??= this.patiently(() => this.readAppTransaction(false)));
  }

  /** Tries again if that failed. It asks for a password, so only a tap may lead here. */
  async identifyOnTap(restoring = false): Promise<void> {
    await this.identify();
    if (this.hasGuests ? !this.guest : restoring && this.needsAppTransaction && !this.download) {
      await this.readAppTransaction(true).catch(ignore);
    }
  }

  private async readAppTransaction(refresh: boolean): Promise<void> {
    const jws = (await this.storeKit?.appTransaction(refresh)) ?? "";
    const says = readDownload(jws);
    if (!says || (!refresh && this.appTransaction)) return; // a tap may have overtaken this read
    this.appTransaction = { jws, says, look: Math.max(this.looks, 1) };
    this.item.update((saved) => {
      if (saved.download?.key !== says.key) saved.download = undefined;
      if (this.hasGuests && says.hasId) saved.holdings = meeting(saved.holdings, says.key);
    });
    // What was listed under another guest's name is the last Apple Account's, if another has signed in at the
    // dialog. Or it is this one's, and has renewed under a new name. Only a list from after the dialog tells.
    const held = this.item.saved.holdings.held.map(({ sale }) => sale.originalId);
    if (this.listed.every(({ sale }) => held.includes(sale.originalId))) return;
    this.disputedAt = this.timing.now();
    await this.readLists();
  }

  /** Asks who is at the device, what they have, and what is unfinished. */
  async look(): Promise<void> {
    await Promise.all([this.identify(), this.readLists()]);
  }

  private async readLists(): Promise<void> {
    const store = this.storeKit?.store;
    if (!store) return;
    const number = ++this.looks;
    const began = this.timing.now();
    await Promise.all([
      this.patiently(async () => this.see((await store.entitlements(new Date(this.now))).flatMap(readable), number, began)),
      this.patiently(async () => {
        for (const transaction of (await store.unfinished()).flatMap(readable)) this.hear(transaction);
        this.lastUnfinished = Math.max(this.lastUnfinished, number);
      }),
    ]);
  }

  /** A read that throws has not answered. */
  private patiently(read: () => Promise<void>): Promise<void> {
    return awhile(this.timing, read().catch(ignore), this.onLateNews);
  }

  private see(list: Transaction[], number: number, began: number): void {
    if (number <= this.lastListed && (this.listed.length > 0 || list.length === 0)) return;
    this.listed = list.filter(({ sale }) => !isConsumable(sale));
    this.lastListed = Math.max(number, this.lastListed);
    const read = this.hasGuests ? this.appTransaction : undefined;
    const settles = this.disputedAt !== undefined && Math.abs(began - this.disputedAt) < SAME_ACCOUNT;
    if (this.listed.length > 0 || this.emptyRetries >= RETRIES) this.disputedAt = undefined;
    if (this.listed.length > 0) this.emptyRetries = 0;
    const sighting: Sighting = {
      list: this.listed.map(({ sale, verified }) => ({ sale, verified })),
      at: began + this.item.saved.clockOffset,
      identity: !read ? "unread" : number <= read.look || settles ? "just read" : "read earlier",
      heardSince: [...this.heardDuring].flatMap(([id, look]) => (look >= number ? id : [])),
    };
    this.item.update((saved) => see(saved, sighting));
  }

  /** Takes a transaction that has to be delivered and finished. */
  hear(transaction: Transaction): void {
    const { sale, verified } = transaction;
    const heardAt = this.now;
    this.open = [...this.open.filter((other) => other.sale.id !== sale.id), transaction];
    this.heardDuring.set(sale.id, this.looks);
    const { emptySince } = this.item.saved.holdings;
    this.item.update((saved) => hearSale(saved, sale, verified, heardAt));
    if (this.item.saved.holdings.emptySince !== emptySince) this.emptyRetries = 0; // new access is doubted anew
  }

  /** If it fails, StoreKit lists the transaction as unfinished again. */
  async finish(transaction: Transaction): Promise<void> {
    this.open = this.open.filter(({ sale }) => versionOf(sale) !== versionOf(transaction.sale));
    await awhile(this.timing, (async () => transaction.finish())().catch(ignore));
  }
}
