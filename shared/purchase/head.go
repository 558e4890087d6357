package purchase

import (
	"reflect"
	"slices"
)

// A Head is a purchase with Entitled's own memory of it.
type Head struct {
	Purchase
	Tenure Tenure `json:"tenure,omitzero"`
	Watch  Watch  `json:"watch,omitzero"`

	// Since is the start of the newest period when the purchase was first
	// stored, or the time of its import. Earlier periods are history, not news.
	Since Millis `json:"since,omitempty"`
	// Announced is the status that events last reported.
	Announced Status `json:"announced,omitempty"`
	// ImportedThrough is the time up to which sales were imported.
	ImportedThrough Millis `json:"imported,omitempty"`
	// ReceiptParts counts the items of the receipt kept for verifyReceipt.
	ReceiptParts int `json:"receiptParts,omitempty"`
}

// A Revision is one sale before and after a merge.
type Revision struct {
	Before, After Transaction
	opening       EventType // how the period began, if Before is unknown
}

// unseen reports whether the sale was not stored before.
func (r Revision) unseen() bool { return r.Before.ID == "" }

// contiguous is the largest gap between two periods that is no lapse.
const contiguous = 2 * Minute

// Revise merges facts into the head and into the stored sales that they name.
// It returns one revision for each of those sales, newest first.
func (h Head) Revise(f Facts, stored map[string]Transaction) (Head, []Revision) {
	named := map[string]bool{}
	var known []Transaction
	for _, t := range f.Transactions {
		if sale := t.Sale(); !named[sale] {
			named[sale] = true
			if before, ok := stored[sale]; ok {
				known = append(known, before)
			}
		}
	}

	var revisions []Revision
	var previous Transaction
	after := h
	for _, t := range join(h.Recent, known, f.Transactions) {
		if sale := t.Sale(); named[sale] {
			r := Revision{Before: stored[sale], After: t}
			if r.unseen() && t.Type == AutoRenewable && !t.AddsSeats {
				var skips bool
				r.opening, skips = h.opening(previous, t)
				after.Watch.NeedsHistory = after.Watch.NeedsHistory || skips
				if r.opening == SubscriptionResubscribed {
					after.Tenure = after.Tenure.reopen(t)
				}
			}
			revisions = append(revisions, r)
		}
		if !t.AddsSeats {
			previous = t
		}
	}

	merged := f
	merged.Transactions = slices.Clone(f.Transactions)
	for _, r := range revisions {
		merged.Transactions = append(merged.Transactions, r.After)
	}
	after.Purchase = h.Merge(merged)
	if !h.Exists() {
		after.Since = after.Newest().PurchasedAt
	}
	after.Tenure = after.Tenure.review(after.periods())
	slices.Reverse(revisions)
	return after, revisions
}

// lapsedBefore reports whether access from t had ended when next began.
func (t Transaction) lapsedBefore(next Transaction) bool {
	refunded := t.Revoked() && t.Revocation.Value <= next.PurchasedAt && next.PurchasedAt < t.Expiry.Value-contiguous
	return refunded || next.PurchasedAt > t.Expiry.Value+contiguous
}

// opening says how period t began, given the last one known to start before it,
// and whether periods between the two may be missing.
func (h Head) opening(previous, t Transaction) (_ EventType, skips bool) {
	if previous.ID == "" {
		if t.Reason == reasonRenewal {
			return SubscriptionRenewed, !h.Exists()
		}
		return "", !h.Exists() && t.ID != h.OriginalID
	}
	lapsed := previous.lapsedBefore(t)
	recovering := h.Announced.inTrouble() && previous.Sale() == h.Newest().Sale()
	switch {
	case recovering && t.Reason != reasonPurchase:
		return SubscriptionRecovered, false
	case lapsed && t.Reason != reasonRenewal:
		return SubscriptionResubscribed, h.Announced == "" || h.Announced == Active // we never saw it end
	case t.ProductID != previous.ProductID:
		return SubscriptionPlanChanged, lapsed
	case recovering:
		return SubscriptionRecovered, false
	}
	return SubscriptionRenewed, lapsed
}

// Worth reports whether a revision needs to be stored. Each new receipt states
// every old period again, and rewriting them all for the sake of a newer stamp
// would make a receipt cost more with every year.
func (h Head) Worth(r Revision) bool {
	if reflect.DeepEqual(r.Before, r.After) {
		return false
	}
	if !reflect.DeepEqual(r.Before.unstamped(), r.After.unstamped()) {
		return true
	}
	signedAgain := r.After.Revocation.By == Signed && r.After.Revocation.Stamp != r.Before.Revocation.Stamp
	return signedAgain || slices.ContainsFunc(h.Recent, func(t Transaction) bool { return t.Sale() == r.After.Sale() })
}

// Skips reports whether facts start after a gap, so that periods may be missing.
func (p Purchase) Skips(f Facts) bool {
	return p.Merge(f).Newest().PurchasedAt > p.Newest().Expiry.Value+contiguous
}
