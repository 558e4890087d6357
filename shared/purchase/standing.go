package purchase

import "slices"

// Standing is a purchase at one moment.
type Standing struct {
	Period  Transaction // the current period, else the last
	Status  Status
	Until   Millis        // when Period's access ends or ended; 0 for never
	Renewal RenewalState  // what Apple has said about the end of Period
	Terms   RenewalTerms  // of the next renewal that is not paid yet
	Seats   int           // of a subscription's Period that are not revoked, added ones included
	ahead   []Transaction // paid periods that follow it
}

// Standing judges p at a time. A non-renewing subscription's end depends on the
// catalog and on the user's other purchases: see [Account.Standings].
func (p Purchase) Standing(now Millis) Standing { return p.timeline().standing(p.Renewal, now) }

func (l timeline) standing(r Renewal, now Millis) Standing {
	if last := l.last(); last.Type != AutoRenewable {
		if last.Revoked() {
			return Standing{Period: last.Transaction, Status: Revoked, Until: last.Revocation.Value}
		}
		return Standing{Period: last.Transaction, Status: Active}
	}

	var s Standing
	i := l.at(now)
	period := &l[i]
	for j := i + 1; j < len(l); j++ {
		switch next := &l[j]; {
		case !next.runsAt(now):
		case period.runsAt(now):
			s.ahead = append(s.ahead, next.Transaction)
		default:
			period = next // it has been paid for, so it serves until its date too
		}
	}
	s.Period, s.Seats = period.Transaction, period.seats()
	s.Renewal, _ = r.about(period)
	s.Terms = r.termsAfter(l)
	expiry := period.Expiry.Value
	s.Until = max(expiry, s.Renewal.GraceEndsAt)
	switch {
	case period.Revoked():
		s.Status, s.Until = Revoked, min(period.Revocation.Value, expiry)
	case period.Upgraded.Value:
		s.Status, s.Until = Expired, min(period.Upgraded.At, expiry)
	case now < expiry:
		if s.Status = Active; period == &l[i] && i+1 < len(l) && len(s.ahead) == 0 {
			// A refunded period that is dated ahead still takes over, even from a longer one.
			s.Until = min(s.Until, l[i+1].start)
		}
	case now < s.Renewal.GraceEndsAt:
		s.Status = GracePeriod
	case s.Renewal.InBillingRetry && now < expiry+longestRetry:
		s.Status = BillingRetry
	default:
		s.Status = Expired
	}
	return s
}

// runsAt reports whether the span gives access at a time, or is yet to.
func (s *span) runsAt(now Millis) bool {
	return !s.replaced && !s.Revoked() && !s.Upgraded.Value && now < s.Expiry.Value
}

// runsOn reports whether access now rests on one of the proved sales. A fresh
// signature on a period that has ended says nothing about later ones.
func (l timeline) runsOn(proved []Transaction, now Millis) bool {
	return l.last().Type != AutoRenewable || slices.ContainsFunc(proved, func(t Transaction) bool {
		i := l.find(&t)
		return i >= l.at(now) && l[i].runsAt(now)
	})
}
