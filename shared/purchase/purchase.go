package purchase

import (
	"maps"
	"slices"
)

// A Purchase is all that decides access for one original transaction. Its size
// is bounded: older sales are stored beside it, not in it.
type Purchase struct {
	Key
	Version int    `json:"version"`
	Owner   string `json:"owner,omitempty"`

	Recent    []Transaction     `json:"recent,omitempty"` // oldest first
	Renewal   Renewal           `json:"renewal,omitzero"`
	StatedAt  Millis            `json:"stated,omitempty"`   // the newest statement about any sale
	Products  map[string]Millis `json:"products,omitempty"` // each plan ever held, and its last expiry
	Group     string            `json:"group,omitempty"`
	IntroUsed bool              `json:"introUsed,omitempty"`
	Complete  bool              `json:"complete,omitempty"` // Apple's whole history has been loaded
}

// Bounds on Purchase.Recent.
const (
	maxPeriods = 8
	maxSeats   = 16
)

// Merge returns p with the facts joined in.
func (p Purchase) Merge(f Facts) Purchase {
	p.Key = f.Key
	p.Renewal = p.Renewal.merge(f.Renewal)
	p.Products = maps.Clone(p.Products)
	for _, t := range f.Transactions {
		p.StatedAt = max(p.StatedAt, t.statedAt())
		p.Group = max(p.Group, t.Group)
		p.IntroUsed = p.IntroUsed || t.OfferType == OfferIntroductory
		if t.Type == AutoRenewable {
			if p.Products == nil {
				p.Products = map[string]Millis{}
			}
			p.Products[t.ProductID] = max(p.Products[t.ProductID], t.Expiry.Value)
		}
	}
	p.Recent = recent(join(p.Recent, f.Transactions), p.StatedAt)
	return p
}

// join merges transactions into sales, oldest first.
func join(lists ...[]Transaction) []Transaction {
	sales := map[string]Transaction{}
	for _, list := range lists {
		for _, t := range list {
			sale := t.Sale()
			sales[sale] = sales[sale].merge(t)
		}
	}
	return slices.SortedFunc(maps.Values(sales), byStart)
}

// recent keeps the sales that can still decide access: every period dated
// ahead of asOf, one that has started, at least two in all, and their seats.
// More facts only ever move the cut forward, so a sale that was dropped is
// never missed later.
func recent(sales []Transaction, asOf Millis) []Transaction {
	if slices.ContainsFunc(sales, func(t Transaction) bool { return t.Type == AutoRenewable }) {
		sales = slices.DeleteFunc(sales, func(t Transaction) bool { return t.Type != AutoRenewable })
	}
	var kept []Transaction
	periods, seats := 0, 0
	for _, t := range slices.Backward(sales) {
		if t.AddsSeats {
			if seats++; seats <= maxSeats {
				kept = append(kept, t)
			}
			continue
		}
		kept = append(kept, t)
		if periods++; periods == maxPeriods || periods >= 2 && !asOf.before(t.PurchasedAt) {
			break
		}
	}
	slices.Reverse(kept)
	return kept
}

// Exists reports whether any transaction of p is known. Renewal info can
// arrive before the first one.
func (p Purchase) Exists() bool { return len(p.Recent) > 0 }

// Type returns the type of the product.
func (p Purchase) Type() Type { return p.Newest().Type }

// Newest returns the period that starts last, leaving out an upgraded one if
// its replacement is known.
func (p Purchase) Newest() Transaction {
	const endOfTime = 1<<63 - 1
	return current(p.periods(), endOfTime)
}

// periods folds added seats into their periods, oldest first. Seats whose
// period is unknown stand in for it.
func (p Purchase) periods() []Transaction {
	var out []Transaction
	for _, t := range p.Recent {
		if !t.AddsSeats && slices.ContainsFunc(p.Recent, func(o Transaction) bool { return o.AddsSeats && o.ID == t.ID }) {
			continue // a receipt's row for added seats, which looks like a period
		}
		t.Upgraded.Value = t.Upgraded.Value || slices.ContainsFunc(out, t.overtakenBy)
		last := len(out) - 1
		switch {
		case !t.AddsSeats || last < 0 || t.PurchasedAt >= out[last].Expiry.Value:
			out = append(out, t)
		case out[last].Revoked() && !t.Revoked():
			out[last].Revocation.Value = 0
		}
	}
	return out
}

// overtakenBy reports whether t is a renewal that was paid early, and replaced
// by another plan before it began. Apple flags it as upgraded, but sends only
// the new plan's transaction.
func (t Transaction) overtakenBy(o Transaction) bool {
	const chargedAhead = Day + Hour
	return t.Reason == reasonRenewal && o.Reason == reasonPurchase && o.ProductID != t.ProductID && compareIDs(o.ID, t.ID) > 0 &&
		t.PurchasedAt-o.PurchasedAt <= chargedAhead && o.Expiry.Value > t.PurchasedAt+contiguous
}

// current returns the period that started last at or before now. A period paid
// early can be upgraded or refunded before it starts, and so be dated after its
// replacement. It yields to an earlier one that runs past its start.
func current(periods []Transaction, now Millis) Transaction {
	var found Transaction
	for i, t := range periods {
		void := t.Upgraded.Value || t.Revoked() && t.Revocation.Value < t.PurchasedAt
		yields := void && !found.Upgraded.Value && found.Expiry.Value > t.PurchasedAt+contiguous
		if i == 0 || t.PurchasedAt <= now && !yields {
			found = t
		}
	}
	return found
}
