// What comes before and after the payment sheet.
import type { Caller } from "./caller";
import { deliver, type Delivery } from "./delivery";
import { asOurs, failureOf, groupIsTaken, noCreditCallback, unavailable, userChanged, type EntitledError } from "./errors";
import type { Transaction } from "./lookout";
import { hasTokenOf, isSettled, isTaken } from "./rules/access";
import { LAG } from "./rules/holdings";
import { hearBought } from "./rules/news";
import { isCredited } from "./rules/products";
import { isConsumable, keyOf, runs } from "./rules/sale";
import { savedFor } from "./rules/saved";
import type { Session } from "./session";
import type { Item, Order, PurchaseOptions } from "./types";
import { awhile } from "./waiting";

/** Who was buying when a payment sheet was shown, and what the device had by then. */
export interface Checkout {
  buyer?: string;
  /** These are by `keyOf`. */
  held: string[];
  credited: string[];
}

/** Refuses a sale that could not be delivered. A server that is down stops none, unless it must sign an offer. */
export async function prepare(
  session: Session,
  productId: string,
  item: Item,
  options: PurchaseOptions,
): Promise<[Order, Checkout]> {
  const buyer = session.account;
  if (!buyer) await session.lookout.identifyOnTap();
  if (buyer && item.group !== undefined) await checkOwner(session, item.group, buyer);
  await checkCaller(session, item);
  if (item.isConsumable && !session.credit) await checkCredits(session, productId);

  const { offer, ...rest } = options;
  const order: Order = { ...rest, appAccountToken: savedFor(session.saved, buyer?.key)?.accountToken };
  if (offer !== undefined)
    order.offer = { id: offer, jws: await session.api.signOffer(offer, productId, session.requireCaller()) };
  if (session.account?.key !== buyer?.key) throw userChanged();
  const { holdings, credited } = session.saved;
  return [order, { buyer: buyer?.key, held: holdings.held.map(({ sale }) => keyOf(sale)), credited }];
}

/** Coins need a caller whom the server accepts. All else needs at least the products. */
async function checkCaller(session: Session, item: Item): Promise<void> {
  const refusalOf = async (request: Promise<unknown>): Promise<EntitledError | undefined> => {
    const error = await awhile(session.timing, failureOf(request));
    return error?.retryable ? undefined : error;
  };
  if (item.isConsumable) session.requireCaller();
  let error = session.saved.products ? undefined : await refusalOf(session.fetchProducts());
  if (error) throw error; // as for a wrong url or bundleId
  const { caller } = session;
  if (!caller) return;
  if (caller.accountId !== undefined) {
    // The saved token is for when the server is down. It may be of an account that was erased elsewhere.
    error = await refusalOf(session.fetchToken(caller));
  } else if (item.isConsumable) {
    error = await refusalOf(session.turns.run(() => session.ask(caller, () => session.api.state(caller))));
  }
  if (item.isConsumable && error) throw error;
}

/** With no callback, only the server can credit a consumable. The saved products are for when it is down. */
async function checkCredits(session: Session, productId: string): Promise<void> {
  const error = await awhile(session.timing, failureOf(session.fetchProducts()));
  const { products } = session.saved;
  if (!products) throw error ?? unavailable("the server has not said what this product gives");
  if (!isCredited(products, productId, session.lookout.now)) throw noCreditCallback();
}

/** The Apple Account has one subscription in a group, and another plan would go to its owner. */
async function checkOwner(session: Session, group: string, buyer: Caller): Promise<void> {
  const { lookout } = session;
  await lookout.look();
  const proving = session.turns.run(async () => {
    for (const transaction of lookout.listed.filter(({ sale }) => sale.group === group)) {
      if (session.account?.key !== buyer.key || isSettled(session.saved, transaction.sale, buyer.key)) continue;
      await failureOf(session.prove(transaction)); // a refusal is saved
    }
  });
  await awhile(session.timing, proving);
  if (isTaken(session.saved, group, buyer.key, lookout.now)) throw groupIsTaken();
}

/** Delivers the transaction that a purchase gave. */
export async function accept(session: Session, transaction: Transaction, checkout: Checkout): Promise<Delivery> {
  const { sale } = transaction;
  const { lookout } = session;
  const hadGuest = lookout.guest !== undefined;
  // Apple may copy an earlier token to a new sale, so another token counts only with an earlier date.
  const isAnothers =
    sale.accountToken !== undefined && !hasTokenOf(session.saved, sale, checkout.buyer) && sale.purchasedAt + LAG < lookout.now;
  const isOld = isConsumable(sale) ? checkout.credited.includes(keyOf(sale)) : isAnothers || checkout.held.includes(keyOf(sale));
  session.item.update((saved) => hearBought(saved, sale, checkout.buyer, isOld));
  lookout.hear(transaction);
  if (isConsumable(sale) && hadGuest && !session.caller) await lookout.identifyOnTap(); // another Apple Account paid
  await lookout.identify();

  const isOldCoins = isConsumable(sale) && isOld;
  try {
    const delivery = await session.turns.run(() => deliver(session, transaction));
    return isOldCoins ? "over" : delivery;
  } catch (error) {
    // A 409 does not say whether the sale is over, so there the clock does.
    if (isOldCoins || (!isConsumable(sale) && asOurs(error).isOwnedByAnotherUser && !runs(sale, lookout.now))) return "over";
    throw error;
  }
}
