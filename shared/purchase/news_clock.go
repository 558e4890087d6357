package purchase

import "cmp"

// This file has the events that time alone can bring.

func statusNews(was, is Status) EventType {
	switch {
	case is.paymentFailed() && !was.paymentFailed():
		return SubscriptionBillingIssue
	case was == GracePeriod && is == BillingRetry:
		return SubscriptionGraceEnded
	case is == Expired && (was == Active || was.paymentFailed()):
		return SubscriptionExpired
	}
	return ""
}

// expiryHeldUntil returns the time before which the end of the last period is
// not announced as an expiry. Without it, a late renewal or old news would make
// a steady subscriber seem to lapse.
func (h Head) expiryHeldUntil(line timeline, canAsk bool, now Millis) Millis {
	period := line.last()
	expiry := period.Expiry.Value
	state, _ := h.Renewal.about(period)
	switch {
	case h.Renewal.explains(period):
		return 0
	case canAsk && h.Watch.AskedAt < expiry:
		return max(expiry, cmp.Or(h.Watch.DoubtAt, now)) + longestDelay // a check is coming
	case state.AutoRenew && state.ExpirationIntent == 0:
		return expiry + longestDelay
	}
	return 0
}

// nextAnnouncement returns when the clock alone will change the announced
// status, or 0 if it never will.
func (h Head) nextAnnouncement(line timeline, heldUntil, now Millis) Millis {
	s := line.standing(h.Renewal, now)
	expiry := s.Period.Expiry.Value
	switch {
	case s.Period.Type != AutoRenewable:
		return 0
	case s.Status == Active && len(s.ahead) > 0:
		return s.ahead[len(s.ahead)-1].Expiry.Value
	case s.Status == Active, s.Period.Upgraded.Value && now < expiry:
		return expiry
	case s.Status == GracePeriod:
		return s.Until
	case s.Status == BillingRetry:
		return expiry + longestRetry
	case statusNews(h.Announced, s.Status) != "":
		return heldUntil
	}
	return 0
}

// nextPlanStart returns when a period of another product will begin, or 0. Gold
// runs until 1 April at noon, and Apple charges for silver at 4:00. The event of
// that sale still shows gold, so a receiver needs another at noon.
func (l timeline) nextPlanStart(now Millis) Millis {
	for i := l.at(now) + 1; i < len(l); i++ {
		// If the period before it ends sooner, it serves from then.
		at := min(l[i].start, l[i-1].Expiry.Value)
		if l[i].runsAt(now) && l[i].ProductID != l[i-1].ProductID && now < at {
			return at
		}
	}
	return 0
}

// startsPlan reports whether the period that the head was waiting for is now in effect.
func (h Head) startsPlan(s Standing, now Millis) bool {
	awaited := h.PlanStartsAt != 0 && !s.Period.PurchasedAt.before(h.PlanStartsAt) && s.Period.Reason != reasonPurchase
	return awaited && h.PlanStartsAt <= now && s.Status == Active
}
