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
	Complete  bool              `json:"complete,omitempty"` // all of its past periods have been loaded from Apple once
	// SeatsAdded is set once any sale has had AddsSeats.
	SeatsAdded bool `json:"seatsAdded,omitempty"`
	// StaysWithGuest marks a consumable that was new for its guest. Its copy is
	// stored apart, so that a sign-in need not read it.
	StaysWithGuest bool `json:"stays,omitempty"`
}

// Merge returns p with the facts joined in.
func (p Purchase) Merge(f Facts) Purchase {
	return p.with(f, newTimeline(join(p.Recent, f.Transactions)))
}

// with is Merge for a caller that has the joined timeline already.
func (p Purchase) with(f Facts, line timeline) Purchase {
	p.Key = f.Key
	p.Renewal = p.Renewal.merge(f.Renewal)
	p.Products = maps.Clone(p.Products)
	p.SeatsAdded = p.hasSeats() || slices.ContainsFunc(f.Transactions, addsSeats)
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
	p.Recent = line.recent(p.StatedAt)
	return p
}

func (p Purchase) timeline() timeline {
	if slices.ContainsFunc(p.Recent, addsSeats) {
		return newTimeline(join(p.Recent)) // a stored head may have one sale under both of its names
	}
	return newTimeline(p.Recent)
}

// Exists reports whether any transaction of p is known. Renewal info can
// arrive before the first one.
func (p Purchase) Exists() bool { return len(p.Recent) > 0 }

// Type returns the type of the product.
func (p Purchase) Type() Type {
	if !p.Exists() {
		return ""
	}
	return p.Recent[0].Type
}

// Newest returns the period that was sold last.
func (p Purchase) Newest() Transaction { return p.timeline().last().Transaction }

// Renewed reports whether that period is a renewal, which the customer did not buy by hand.
func (p Purchase) Renewed() bool {
	line := p.timeline()
	return len(line) > 0 && !line.bought(len(line)-1)
}

// IDReusedBy reports whether facts are of a later purchase with p's id. Xcode counts
// from 0 again once its test transactions are deleted. Apple's servers never do.
func (p Purchase) IDReusedBy(f Facts) bool {
	return p.Environment == Xcode && p.Exists() && slices.ContainsFunc(f.Transactions, func(t Transaction) bool {
		differs := func(o Transaction) bool {
			return o.ID == t.ID && (o.PurchasedAt.before(t.PurchasedAt) || o.ProductID != t.ProductID && o.PurchasedAt <= t.PurchasedAt)
		}
		return slices.ContainsFunc(p.Recent, differs) || t.ID == p.OriginalID && p.Recent[0].PurchasedAt.before(t.PurchasedAt)
	})
}
