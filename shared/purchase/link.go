package purchase

import "slices"

// A link is a span, with what is known of how it follows the one before it.
type link struct {
	*span
	// previous is nil if there is none, or if stored periods that were not read
	// may lie between the two.
	previous *span
	place    place
	// wasTold is the renewal info that was stored, if previous was then the newest period.
	wasTold Renewal
	whole   bool // Apple's whole history is at hand
}

// A place is where a span stands among those that were stored before it.
type place uint8

const (
	firstSale    place = iota // the purchase began with it
	midLife                   // nothing was stored, and the purchase began earlier
	beforeStored              // it is older than all in the head
	afterAnother              // previous is set
)

// links pairs the spans of a timeline that was made from the head and more.
func (p Purchase) links(line timeline, whole bool) []link {
	// The head has every stored period from its oldest on.
	oldest, newest := 0, -1
	if stored := p.timeline(); len(stored) > 0 {
		oldest, newest = line.find(&stored[0].Transaction), line.find(&stored.last().Transaction)
	}
	links := make([]link, len(line))
	for i := range line {
		k := link{span: &line[i], whole: whole}
		switch {
		case i > 0 && (whole || i > oldest):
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
		links[i] = k
	}
	return links
}

// recovers reports whether the span can be the payment that Apple was retrying.
func (k link) recovers() bool {
	state, _ := k.wasTold.about(k.previous)
	return k.Reason != reasonPurchase && state.failedAfter(k.previous)
}

// opening returns the event by which the span began, or "" for a first sale.
func (k link) opening() EventType {
	switch {
	case k.place == firstSale:
		return ""
	case k.previous == nil && k.Reason == reasonPurchase:
		return SubscriptionResubscribed
	case k.previous == nil:
		return SubscriptionRenewed
	case k.recovers():
		return SubscriptionRecovered
	case k.previous.stopped():
		return SubscriptionResubscribed
	case k.whole && k.Reason == reasonRenewal && k.start > k.previous.Expiry.Value+longestDelay:
		return SubscriptionRecovered // we never heard of the failure, but no renewal is this late
	case k.boughtAgain():
		return SubscriptionResubscribed
	case k.ProductID != k.previous.ProductID || k.previous.ending == upgraded:
		return SubscriptionPlanChanged
	}
	return SubscriptionRenewed
}

// boughtAgain reports whether the plan that seemed to be running was bought
// again. Apple allows that only after a refund.
func (k link) boughtAgain() bool {
	return k.previous.ending == upgraded && k.ProductID == k.previous.ProductID && !k.previous.replaced && !k.AddsSeats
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
		return gap >= 0 || k.boughtAgain()
	}
	// Unless Apple said that it stopped, this may be an upgrade from a renewal that we missed.
	state, known := k.wasTold.about(k.previous)
	return !known || state.AutoRenew || state.ExpirationIntent == 0 && !k.previous.Revoked()
}

// Skips reports whether facts start after a gap, so that periods may be missing.
func (p Purchase) Skips(f Facts) bool {
	p.Key = f.Key
	stored := p.timeline()
	return slices.ContainsFunc(p.links(newTimeline(join(p.Recent, f.Transactions)), false), func(k link) bool {
		return k.skips() && stored.find(&k.Transaction) < 0
	})
}
