package purchase

import (
	"cmp"
	"slices"
)

// A link is a span, with what is known of how it follows the one before it.
type link struct {
	*span
	// previous is nil if there is none, or if stored periods that were not read
	// may lie between the two.
	previous *span
	place    place
	origin   origin
	// wasTold is the renewal info that was stored, if previous was then the newest period.
	wasTold Renewal
	// storedExpiry is the period's expiry in the head, if it is there.
	storedExpiry Millis
	unseen       bool // its first sale was not stored
	whole        bool // the facts are all of the purchase's sales
}

// A place is where a span stands among those that were stored before it.
type place uint8

const (
	firstSale    place = iota // the purchase began with it
	midLife                   // nothing was stored, and the purchase began earlier
	beforeStored              // it is older than all in the head
	afterAnother              // previous is set
)

// links pairs the spans of a timeline that was made from the stored one and the facts.
func (p Purchase) links(stored, line timeline, f Facts, whole bool) []link {
	listed := map[string]bool{} // by a receipt, which leaves out no period between two of its rows
	for _, t := range f.Transactions {
		if t.Expiry.By != Signed {
			listed[t.ID] = true
		}
	}

	links := make([]link, len(line))
	// The head has every stored period from its oldest on, and one that has not
	// been cut has them all.
	oldest, newest := 0, -1
	for n, s := range stored {
		if newest = line.find(&s.Transaction); newest >= 0 {
			links[newest].storedExpiry = s.Expiry.Value
		}
		if n == 0 && stored.periods() >= minPeriods {
			oldest = newest
		}
	}
	for i := range line {
		k := &links[i]
		k.span, k.whole = &line[i], whole
		switch {
		case i > 0 && (whole || i > oldest || listed[k.ID] && listed[line[i-1].ID]):
			k.place, k.previous = afterAnother, &line[i-1]
			if i-1 == newest {
				k.wasTold = p.Renewal
			}
		case k.Type != AutoRenewable || k.ID == p.OriginalID:
			k.place = firstSale
		case p.Exists():
			k.place = beforeStored
		default:
			k.place = midLife
		}
		k.origin = k.judgeOrigin()
	}
	return links
}

// recovers reports whether the span can be the payment that Apple was retrying.
func (k link) recovers() bool {
	state, _ := k.wasTold.about(k.previous)
	failed := state.InBillingRetry || state.GraceEndsAt > k.previous.Expiry.Value
	// The grace date stays after Apple has given up.
	givenUp := k.wasTold.explains(k.previous) || k.start > k.previous.Expiry.Value+longestRetry
	return k.Reason != reasonPurchase && failed && !givenUp
}

// An origin is how a span came about.
type origin uint8

const (
	asFirstSale origin = iota
	asRenewal
	asRecovery
	asPlanChange
	asResubscription // the span before it had stopped
	// asLikelyResubscription is a sale that the customer made, after a span that is
	// not known, or not known to have stopped. It is told as one, and moves no owner.
	asLikelyResubscription
)

// judgeOrigin is the one answer to "is this a resubscription?". Events and
// ownership both read it.
func (k link) judgeOrigin() origin {
	switch {
	case k.place == firstSale:
		return asFirstSale
	case k.previous == nil && k.Reason == reasonPurchase:
		return asLikelyResubscription
	case k.previous == nil:
		return asRenewal
	case k.recovers():
		return asRecovery
	case k.previous.stopped():
		return asResubscription
	case k.whole && k.Reason == reasonRenewal && k.start > k.previous.Expiry.Value+longestDelay:
		return asRecovery // we never heard of the failure, but no renewal is this late
	case k.repeatsRunningPlan() && k.restarts():
		return asRenewal
	case k.repeatsRunningPlan():
		return asLikelyResubscription
	case k.ProductID != k.previous.ProductID || k.previous.ending == upgraded:
		return asPlanChange
	}
	return asRenewal
}

// repeatsRunningPlan reports whether the plan that seemed to be running was bought
// again. That follows a refund, which we may have missed, or else it restarts.
func (k link) repeatsRunningPlan() bool {
	return k.previous.ending == upgraded && k.ProductID == k.previous.ProductID && !k.previous.replaced && !k.AddsSeats
}

// restarts reports whether no refund came between. A customer with gold picks
// silver on 5 March, and gold again on the 9th: Apple may start a new period of
// gold at once, with the reason PURCHASE.
func (k link) restarts() bool {
	state, _ := k.wasTold.about(k.previous)
	return k.whole || k.previous.Upgraded.Value || cmp.Or(state.ProductID, k.ProductID) != k.ProductID
}

// resold reports whether the span opens the purchase to a new owner. A receipt
// gives no reason, so its gaps are judged once, when the period is first seen.
func (k link) resold() bool {
	return k.origin == asResubscription && (k.Reason == reasonPurchase || k.unseen)
}

// samePlan reports whether the customer bought the plan that they had, and were
// to go on having. That is no upgrade, whatever periods we have missed.
func (k link) samePlan() bool {
	state, _ := k.wasTold.about(k.previous)
	return k.Reason == reasonPurchase && !k.sales[0].AddsSeats &&
		k.ProductID == k.previous.ProductID && cmp.Or(state.ProductID, k.ProductID) == k.ProductID
}

// skips reports whether only Apple's history can say what led to the span.
func (k link) skips() bool {
	if k.previous == nil {
		return k.place == midLife
	}
	gap := k.PurchasedAt - k.previous.Expiry.Value
	switch {
	case k.Reason == "": // a late renewal, a recovered payment and a new sale look alike
		return gap >= Second || k.previous.stopped()
	case k.Reason == reasonRenewal:
		return !k.adjoins(k.previous) && (!k.recovers() || gap >= k.length())
	case k.previous.ending == upgraded:
		return gap >= 0 || k.repeatsRunningPlan()
	}
	// Unless Apple said that it stopped, this may be an upgrade from a renewal that we missed.
	return !k.wasTold.explains(k.previous)
}

// Skips reports whether facts start after a gap, so that periods may be missing.
func (p Purchase) Skips(f Facts) bool {
	p.Key = f.Key
	stored := p.timeline()
	return slices.ContainsFunc(p.links(stored, newTimeline(join(p.Recent, f.Transactions)), f, false), func(k link) bool {
		return k.skips() && stored.find(&k.Transaction) < 0
	})
}
