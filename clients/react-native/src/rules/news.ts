// How each piece of news changes what is saved.
import { hasTokenOf, isRefused } from "./access";
import { hearing, holds, seeing, type Sighting } from "./holdings";
import { without, type Products } from "./products";
import { isConsumable, runs, type Sale } from "./sale";
import { savedFor, SIGNED_OUT, userOf, type Saved } from "./saved";
import { accessEnd, accountsFor, endOf, hasDownload, isRunning, keeping, partOf, purchaseIn, saleOf, type State } from "./state";

/** Takes the server's answer to a caller, or with undefined, about one proof. */
export function hearAnswer(saved: Saved, answer: State, caller: string | undefined): void {
  for (const purchase of answer.purchases) {
    const id = purchase.originalTransactionId;
    if (purchase.status === "revoked") voidSale(saved, saleOf(purchase));
    // No older answer may show it with another owner, or bring it back from a refund.
    if (caller !== undefined || !isRunning(purchase)) remove(saved, id, Object.keys(saved.users));
    if (holds(saved.holdings, id) || id in saved.deviceAnswers) saved.deviceAnswers[id] = partOf(answer, purchase);
    if (caller === undefined) continue;
    saved.refusals = saved.refusals.filter((r) => r.caller !== caller || r.sale.originalId !== id);
    if (saved.holdings.held.every(({ sale }) => sale.originalId !== id || accountsFor(purchase, sale)))
      saved.buyers[id] = undefined;
  }
  if (caller === undefined) return;
  const user = userOf(saved, caller);
  // It may have been erased on the server, and is then theirs again for the asking.
  if (hasDownload(user.state) && !hasDownload(answer)) user.sentDownload = undefined;
  user.state = answer;
}

/** Takes the server's word that a sale gives nothing. Only the server's own answers unlock it after that. */
export function voidSale(saved: Saved, sale: Sale): void {
  if (!isConsumable(sale)) saved.voided[sale.originalId] = Math.max(sale.purchasedAt, saved.voided[sale.originalId] ?? 0);
}

/** Takes the server's word that another user owns a sale. */
export function refuse(saved: Saved, sale: Sale, caller: string): void {
  const id = sale.originalId;
  remove(saved, id, [caller, saved.holdings.guest]); // a guest's purchase would have gone to the caller
  if (saved.buyers[id] === caller || saved.buyers[id] === SIGNED_OUT) saved.buyers[id] = undefined;
  saved.refusals = [...saved.refusals.filter((r) => r.caller !== caller || r.sale.id !== sale.id), { caller, sale }];
}

function remove(saved: Saved, originalId: string, callers: (string | undefined)[]): void {
  for (const caller of callers) {
    const user = savedFor(saved, caller);
    if (user) user.state = without(user.state, originalId, saved.products);
  }
}

/** Whether the device or the server has a purchase as the known guest's, whichever guest its sales name. */
const isOwn = (saved: Saved, originalId: string): boolean =>
  saved.holdings.held.some(({ sale, isStray }) => sale.originalId === originalId && !isStray) ||
  purchaseIn(savedFor(saved, saved.holdings.guest)?.state, originalId) !== undefined;

/** Whether a sale names another guest, and continues nothing of the known one's. */
function isStray(saved: Saved, sale: Sale): boolean {
  const { guest } = saved.holdings;
  return guest !== undefined && sale.guest !== undefined && sale.guest !== guest && !isOwn(saved, sale.originalId);
}

/** Takes a transaction that came by itself, and not in a list. */
export function hearSale(saved: Saved, sale: Sale, verified: boolean, heardAt: number): void {
  saved.holdings = hearing(saved.holdings, { sale, verified, heardAt, isStray: isStray(saved, sale) || undefined });
}

/** Takes the result of a purchase in this app. It shows which Apple Account is there now. */
export function hearBought(saved: Saved, sale: Sale, account: string | undefined, isOld: boolean): void {
  if (isStray(saved, sale)) {
    saved.holdings = { held: saved.holdings.held.filter((held) => held.sale.guest === sale.guest) };
    saved.download = undefined;
  }
  // StoreKit also returns a running subscription, which may be someone else's.
  if (isOld || Object.values(saved.users).some((user) => accountsFor(purchaseIn(user?.state, sale.originalId), sale))) return;
  if (isConsumable(sale)) saved.senders[sale.id] ??= account;
  else saved.buyers[sale.originalId] = account ?? SIGNED_OUT;
}

/** Takes the products. Without the setting that gave it, a download gives nothing. */
export function hearProducts(saved: Saved, products: Products): void {
  saved.products = products;
  if (!products.paidDownloads) saved.download = undefined;
}

/** Takes StoreKit's list, and forgets what no longer matters. */
export function see(saved: Saved, sighting: Sighting): void {
  const before = saved.holdings;
  const isInGrace = Object.values(saved.deviceAnswers)
    .flatMap((answer) => answer.purchases)
    .some((p) => p.status === "grace_period" && sighting.at < endOf(accessEnd(p)) && holds(before, p.originalTransactionId));
  const continues = sighting.list.some(({ sale }) => isOwn(saved, sale.originalId));
  const after = seeing(before, sighting, { isInGrace, continues });
  saved.holdings = after;
  if (after.guest !== before.guest) saved.download = undefined;
  saved.deviceAnswers = keeping(saved.deviceAnswers, (id) => holds(after, id));
  saved.refusals = saved.refusals.filter(({ sale }) => runs(sale, sighting.at) || holds(after, sale.originalId));
}

/** The server read its clock between `sent` and `received`, so a device's clock that agrees with that is right. */
export function setClock(saved: Saved, asOf: number, sent: number, received: number): void {
  saved.clockOffset = asOf - Math.max(sent, Math.min(asOf, received));
}

/** Forgets a user who has signed out, but not which of the device's purchases are theirs. */
export function forgetUser(saved: Saved, account: string): void {
  for (const { sale } of saved.holdings.held) {
    const hasTheirToken = hasTokenOf(saved, sale, account) && !isRefused(saved, sale, account);
    if (hasTheirToken || purchaseIn(saved.users[account]?.state, sale.originalId)) saved.buyers[sale.originalId] ??= account;
  }
  saved.users[account] = undefined;
}

export function eraseCaller(saved: Saved, caller: string): void {
  saved.users[caller] = undefined;
  saved.senders = keeping(saved.senders, (_, sender) => sender !== caller);
  saved.buyers = keeping(saved.buyers, (_, buyer) => buyer !== caller);
  saved.refusals = saved.refusals.filter((r) => r.caller !== caller);
  saved.spenders = saved.spenders.map((s) => (s.caller === caller ? { ...s, caller: undefined } : s));
}
