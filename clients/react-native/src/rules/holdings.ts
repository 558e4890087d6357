import { isAfter, isConsumable, runs, stands, type Sale } from "./sale";

export interface Held {
  sale: Sale;
  verified: boolean;
  /** When it came by itself, and not in a list. */
  heardAt?: number;
  /**
   * Set if it came by itself, names another guest, and continues nothing of the known one's. It may be from an
   * Apple Account that was here while StoreKit named none. A list that shows its purchase clears this.
   */
  isStray?: true;
}

/**
 * Who StoreKit has said is at the device, and what they have. It is saved, because StoreKit can
 * take minutes to say it again, or come back empty.
 */
export interface Holdings {
  /** The key of the Apple Account's guest. */
  readonly guest?: string;
  /** It has no consumables. */
  readonly held: readonly Held[];
  /** Since when StoreKit has listed nothing, although something is held. */
  readonly emptySince?: number;
}

/** StoreKit's list of current entitlements. */
export interface Sighting {
  list: Held[];
  /** When it was asked for. */
  at: number;
  /** When the app transaction was read, if it was. */
  identity: "just read" | "read earlier" | "unread";
  /** The ids of the transactions that came while the list was on its way. */
  heardSince: string[];
}

/** How long an empty list is taken for StoreKit's fault. */
export const DOUBT = 3 * 86_400_000;
/** How long the list may lag behind a purchase. */
export const LAG = 600_000;

const owned = (held: Held): Held => ({ ...held, isStray: undefined });

export const holds = (h: Holdings, originalId: string): boolean =>
  h.held.some(({ sale }) => sale.originalId === originalId && sale.revokedAt === undefined);

/** Takes the guest of an app transaction. */
export function meeting(h: Holdings, guest: string): Holdings {
  if (guest === h.guest) return { ...h, held: h.held.filter((held) => !held.isStray) };
  const theirs = h.held.filter(({ sale }) => (sale.guest === undefined ? h.guest === undefined : sale.guest === guest));
  return { guest, held: theirs.map(owned) };
}

/** Takes one transaction: an update, an unfinished one, or a purchase's result. */
export function hearing(h: Holdings, news: Held & { heardAt: number }): Holdings {
  if (isConsumable(news.sale)) return h;
  const others = h.held.filter(({ sale }) => sale.id !== news.sale.id);
  // The list is empty after a lapse on 1 May. That uses up none of the doubt of a subscription from the 2nd.
  const isNewAccess = others.length === h.held.length && runs(news.sale, news.heardAt);
  return { ...h, held: [...others, news], emptySince: isNewAccess ? undefined : h.emptySince };
}

/** `continues` says whether the list has a purchase that is known to be of the guest's Apple Account. */
export function seeing(
  h: Holdings,
  { list, at: now, identity, heardSince }: Sighting,
  { isInGrace, continues }: { isInGrace: boolean; continues: boolean },
): Holdings {
  const hadAccess = isInGrace || h.held.some(({ sale }) => runs(sale, now));
  // An empty list is doubted also if all has expired, since the clock may be what is wrong.
  if (list.length === 0 && (hadAccess || h.held.some(({ sale }) => stands(sale)))) {
    const emptySince = Math.min(h.emptySince ?? now, now);
    if (now < emptySince + DOUBT) return { ...h, emptySince };
  }
  // The app transaction is read once a launch at most, and can fail, so the list too must show
  // a change of Apple Account. A renewal can name a new guest, but continues a purchase.
  const listedWith = (old: Held): Held[] => list.filter(({ sale }) => sale.originalId === old.sale.originalId);
  const named = list.flatMap(({ sale }) => sale.guest ?? []);
  const leavesOut = (guest: string | undefined): boolean => guest !== undefined && named.length > 0 && !named.includes(guest);
  const isAnother =
    !continues &&
    ((leavesOut(h.guest) && identity !== "just read") || (named.length === 0 && hadAccess && identity === "unread"));

  // A list can lag behind what came by itself, or still show the period before it.
  const newer = h.held.filter((old) => {
    const listed = listedWith(old);
    const follows = listed.length > 0 && listed.every(({ sale }) => isAfter(old.sale.purchasedAt, sale.purchasedAt));
    const isRecent = old.heardAt !== undefined && Math.abs(now - old.heardAt) < LAG;
    const isAnothers = listed.length === 0 && leavesOut(old.sale.guest);
    return (follows && runs(old.sale, now)) || heardSince.includes(old.sale.id) || (isRecent && !isAnothers);
  });
  const rest = list.filter((listed) => !newer.some(({ sale }) => sale.id === listed.sale.id));
  return {
    guest: isAnother ? undefined : h.guest,
    held: [...newer.map((old) => (listedWith(old).length > 0 ? owned(old) : old)), ...rest],
  };
}
