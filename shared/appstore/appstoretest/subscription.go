package appstoretest

import (
	"strings"
	"time"
)

// A subscription is one purchaser's standing in a group.
type subscription struct {
	lines     []*line // the purchaser's first
	next      *Product
	autoRenew bool
	retrying  bool
	graceEnds time.Time
	inGrace   bool
	intent    int
	ended     bool
	token     string
	extended  []time.Time
}

const (
	chargeAhead = 8 * time.Hour
	retryFor    = 60 * day
)

func (sub *subscription) purchaser() *line { return sub.lines[0] }

// live does all that falls due up to now.
func (s *Store) live(sub *subscription, now time.Time) {
	for !sub.ended {
		last := sub.purchaser().latest()
		pays := sub.autoRenew && !sub.purchaser().customer.cardFails
		switch {
		case sub.inGrace && !sub.graceEnds.After(now):
			sub.inGrace = false
			s.tell(sub, last.sale, sub.graceEnds, "GRACE_PERIOD_EXPIRED", "")
		case sub.retrying && !last.expires.Add(retryFor).After(now):
			s.end(sub, last.expires.Add(retryFor), 2, "BILLING_RETRY")
		case sub.retrying:
			return
		case pays && !last.expires.Add(-chargeAhead).After(now):
			s.tell(sub, s.renew(sub, last.expires, true), last.expires.Add(-chargeAhead), "DID_RENEW", "")
		case last.expires.After(now):
			return
		case !sub.autoRenew:
			s.end(sub, last.expires, 1, "VOLUNTARY")
		case s.settings.Grace > 0:
			sub.retrying, sub.intent, sub.inGrace, sub.graceEnds = true, 2, true, last.expires.Add(s.settings.Grace)
			last.graced = true
			s.tell(sub, last.sale, last.expires, "DID_FAIL_TO_RENEW", "GRACE_PERIOD")
		default:
			sub.retrying, sub.intent = true, 2
			s.tell(sub, last.sale, last.expires, "DID_FAIL_TO_RENEW", "")
		}
	}
}

func (s *Store) end(sub *subscription, at time.Time, intent int, subtype string) {
	if sub.inGrace {
		sub.graceEnds = time.Time{}
	}
	sub.ended, sub.autoRenew, sub.retrying, sub.inGrace, sub.intent = true, false, false, false, intent
	s.tell(sub, sub.purchaser().latest().sale, at, "EXPIRED", subtype)
}

// renew starts a period of the next product, for everyone on the subscription.
func (s *Store) renew(sub *subscription, start time.Time, automatic bool) *sale {
	start = start.Truncate(time.Second)
	paid := &sale{product: sub.next, start: start, expires: start.AddDate(0, sub.next.Months, 0), renewal: automatic, token: sub.token}
	if len(sub.purchaser().transactions) == 0 && sub.next.Trial > 0 {
		paid.trial, paid.expires = true, start.Add(sub.next.Trial)
	}
	sub.autoRenew, sub.ended, sub.retrying, sub.inGrace, sub.graceEnds, sub.intent = true, false, false, false, time.Time{}, 0
	for _, l := range sub.lines {
		if !l.withdrawn {
			s.charge(l, paid)
		}
	}
	return paid
}

// tell notifies about a sale, once for everyone who has it.
func (s *Store) tell(sub *subscription, about *sale, at time.Time, kind, subtype string) {
	for _, l := range sub.lines {
		for _, t := range l.transactions {
			// A former family member still hears of refunds of the periods that they had.
			if t.sale != about || !t.withdrawn.IsZero() || l.withdrawn && !strings.HasPrefix(kind, "REFUND") {
				continue
			}
			if kind == "REFUND" && l.shared {
				s.notify(t, at, "REVOKE", "")
			} else {
				s.notify(t, at, kind, subtype)
			}
		}
	}
}

// serving returns the transaction that gives a line access, or nil. This is the
// simulator's own truth.
func (l *line) serving(now time.Time) *transaction {
	good := func(t *transaction) bool { return t.revoked().IsZero() && t.upgraded.IsZero() }
	last := l.latest()
	if l.subscription == nil {
		if good(last) {
			return last
		}
		return nil
	}
	// The latest charge counts. If it is a renewal that has not begun, so does
	// the period that it follows, which comes first.
	if n := len(l.transactions); n > 1 && last.start.After(now) {
		if before := l.transactions[n-2]; good(before) && before.expires.After(now) {
			return before
		}
	}
	if good(last) && (last.expires.After(now) || l.subscription.inGrace && !l.withdrawn) {
		return last
	}
	return nil
}

// status is the number that Apple gives a subscription.
func (l *line) status(now time.Time) int {
	switch last := l.latest(); {
	case !last.revoked().IsZero():
		return 5
	case last.expires.After(now):
		return 1
	case l.withdrawn || !l.subscription.retrying:
		return 2
	case l.subscription.inGrace:
		return 4
	}
	return 3
}
