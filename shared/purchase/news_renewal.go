package purchase

import "cmp"

// This file says when subscription.renewal_changed is sent.

// renewalChanged reports a change in what will happen at the next renewal. A
// new sale implies "renew as the same product", so that alone is none.
func (m merge) renewalChanged(before, after Renewal) bool {
	type choice struct {
		on             bool
		product, price string
	}
	newest := m.is.last()
	implied := choice{on: true, product: newest.ProductID}
	of := func(r Renewal) choice {
		if r.State.At == 0 {
			return implied
		}
		s := r.State.Value
		return choice{s.AutoRenew, cmp.Or(s.ProductID, newest.ProductID), s.PriceIncrease}
	}
	soldSince := m.advanced() || m.is.bought(len(m.is)-1) && before.State.At < newest.PurchasedAt
	return of(after) != of(before) && (of(after) != implied || !soldSince)
}

// termsChanged is renewalChanged for the next renewal's offer and seats, and for
// the end of a commitment. A new sale implies "go on as now", so that alone is none.
func (m merge) termsChanged(before, after Renewal) bool {
	type choice struct {
		offerType, seats int
		offerID          string
		commitmentEnds   bool
	}
	newest := m.is.last()
	// A renewal is charged early, so its offer may have been used up, or may go on.
	maybeSoldSince := m.advanced() || before.Terms.At < newest.PurchasedAt
	of := func(r Renewal) choice {
		t := r.termsAfter(m.is)
		c := choice{offerType: t.OfferType, seats: t.Quantity, offerID: t.OfferID, commitmentEnds: t.commitmentEnds()}
		if maybeSoldSince && c.offerType == newest.OfferType && c.offerID == newest.OfferID {
			c.offerType, c.offerID = 0, ""
		}
		if c.seats == newest.seats() {
			c.seats = 0
		}
		return c
	}
	return of(before) != of(after)
}
