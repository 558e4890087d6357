package story

import (
	"errors"
	"fmt"
	"slices"

	"entitled/shared/purchase"
)

// Agrees requires what can hold of a purchase's events, oldest first, once lost
// and late notifications have been caught up with. What came and went in between
// may have no event, and a period that was heard of before its predecessor may
// have a neighbouring type. But every sale is told once, every refund that stands
// is told, and nothing is told that did not happen.
func (s *Story) Agrees(events []purchase.Event) error {
	events = notified(events)
	if len(events) == 0 || events[0].Type != purchase.PurchaseCreated {
		return errors.New("the events do not begin with purchase.created")
	}
	for i := 1; i < len(events); i++ {
		e, before := events[i], events[i-1]
		if err := s.happened(e); err != nil {
			return fmt.Errorf("%s of %s at %s: %w", e.Type, e.Transaction.ID, e.At.Time(), err)
		}
		if e.Purchase.Version < before.Purchase.Version || e.At > before.At && e.Purchase.Version == before.Purchase.Version {
			return fmt.Errorf("%s has version %d, after %s with %d", e.Type, e.Purchase.Version, before.Type, before.Purchase.Version)
		}
	}
	for i, l := range s.Lines {
		if err := s.told(i, events); err != nil {
			return fmt.Errorf("%s of %s at %s: %w", l.Type, l.TransactionID, l.At, err)
		}
	}
	return nil
}

func (s *Story) has(match func(Line) bool) bool { return slices.ContainsFunc(s.Lines, match) }

// happened checks one event against the story.
func (s *Story) happened(e purchase.Event) error {
	t := e.Transaction
	same := func(l Line) bool { return l.Type == e.Type && l.TransactionID == t.ID }
	switch e.Type {
	case purchase.PurchaseCreated:
		return errors.New("it is created twice")
	case purchase.SubscriptionResubscribed:
		if t.Reason == "RENEWAL" {
			return errors.New("it is a renewal")
		}
	case purchase.SubscriptionRenewed, purchase.SubscriptionRecovered:
		// A plan starts again when a downgrade is taken back. After a missed refund it looks the same.
		if t.Reason == "PURCHASE" && !s.downgraded && !s.has(same) {
			return errors.New("the customer bought it")
		}
	case purchase.SubscriptionGraceEnded, purchase.SubscriptionBillingIssue:
		if !s.has(func(l Line) bool {
			return l.Type == purchase.SubscriptionBillingIssue && purchase.At(l.At) <= e.At+purchase.Second
		}) {
			return errors.New("no payment had failed")
		}
	case purchase.SubscriptionExpired:
		renewal := e.Purchase.Renewal.State
		mayRenew := renewal.Value.AutoRenew && renewal.Value.ExpirationIntent == 0 && renewal.At >= t.PurchasedAt
		if e.At < t.Expiry.Value || mayRenew && e.At < t.Expiry.Value+purchase.Day {
			return errors.New("it is too early to say")
		}
	case purchase.PurchaseRefunded, purchase.PurchaseRevoked:
		// A receipt does not say that the sale was a family member's.
		if !s.has(func(l Line) bool { return revokes(l.Type) && l.TransactionID == t.ID }) {
			return errors.New("it did not happen")
		}
	case purchase.PurchaseRefundReversed:
		if !s.has(same) {
			return errors.New("it did not happen")
		}
	}
	return nil
}

// told checks the ith line against the events.
func (s *Story) told(i int, events []purchase.Event) error {
	l, created := s.Lines[i], events[0]
	news := purchase.At(l.At) > created.At+purchase.Second
	openings, refunded := 0, false
	for i, e := range events {
		switch {
		case e.Transaction.ID != l.TransactionID:
		case opens(e.Type):
			openings++
		case revokes(e.Type) && refunded:
			return fmt.Errorf("event %d tells of its refund again", i)
		case revokes(e.Type), e.Type == purchase.PurchaseRefundReversed:
			refunded = revokes(e.Type)
		}
	}
	refundOf := func(o Line) bool {
		return o.TransactionID == l.TransactionID && (revokes(o.Type) || o.Type == purchase.PurchaseRefundReversed)
	}
	stands := !slices.ContainsFunc(s.Lines[i+1:], refundOf)
	// A sale that had been refunded by then was history, and its reversal may have gone unseen.
	news = news && !s.has(func(o Line) bool {
		return refundOf(o) && revokes(l.Type) && purchase.At(o.At) <= created.At+purchase.Second
	})
	switch {
	case opens(l.Type) && (openings > 1 || news && openings == 0):
		return fmt.Errorf("it is told %d times", openings)
	case stands && revokes(l.Type) && news && !refunded, stands && l.Type == purchase.PurchaseRefundReversed && refunded:
		return errors.New("it is not told")
	}
	return nil
}
