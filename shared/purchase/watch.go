package purchase

// Watch is what Entitled remembers of its dealings with Apple about a purchase.
type Watch struct {
	ReportedAt   Millis `json:"reported,omitempty"` // Apple's servers last spoke of it
	AskedAt      Millis `json:"asked,omitempty"`    // they last did so in answer to us
	AuditedAt    Millis `json:"audited,omitempty"`  // a full check, refunds included, last succeeded
	DoubtAt      Millis `json:"doubt,omitempty"`    // something was accepted without confirmation
	NeedsHistory bool   `json:"needsHistory,omitempty"`
	Failures     int    `json:"failures,omitempty"`
	RetryAt      Millis `json:"retry,omitempty"`
}

// A Contact is one dealing with Apple. The zero Contact changes nothing.
type Contact struct {
	ReportedAt Millis // Apple's servers reported on the purchase as of this time
	Asked      bool   // the report is an answer, so it has the latest period
	Audited    bool   // it came from a full check
	History    bool   // it held the purchase's whole history
	NoHistory  bool   // the history was asked for, and this source has none
	Doubt      bool   // the facts need confirming
	Failed     bool   // a check got no usable answer
	NotBefore  Millis // Apple's Retry-After, if it failed
}

// Note records a contact.
func (h Head) Note(c Contact, now Millis) Head {
	w := &h.Watch
	if c.ReportedAt != 0 {
		w.ReportedAt = max(w.ReportedAt, c.ReportedAt)
		if c.ReportedAt >= w.DoubtAt {
			w.DoubtAt = 0
		}
	}
	if c.Asked {
		w.AskedAt = now
	}
	if c.Audited || w.AuditedAt == 0 {
		w.AuditedAt, w.Failures, w.RetryAt = now, 0, 0
	}
	if c.History || c.NoHistory {
		w.NeedsHistory, h.Complete = false, h.Complete || c.History
	}
	if c.Doubt && w.DoubtAt == 0 {
		w.DoubtAt = now
	}
	if c.Failed {
		w.RetryAt = now + min(Minute<<min(w.Failures, 10), 6*Hour)
		if c.NotBefore > now {
			w.RetryAt = c.NotBefore
		}
		w.Failures++
	}
	return h
}

// Current reports whether the store can answer for a stale proof by itself.
func (h Head) Current(daily bool, now Millis) bool {
	if h.Watch.ReportedAt == 0 || !h.Exists() {
		return false
	}
	if next := h.nextReport(daily); next != 0 && next <= now {
		return false
	}
	return h.unlocksAt(now) || now-h.Watch.ReportedAt < Hour
}

// unlocksAt is false for a non-renewing subscription, whose end it cannot know.
func (h Head) unlocksAt(at Millis) bool {
	return h.Type() != Consumable && h.Type() != NonRenewing && h.Standing(at).Status.GivesAccess()
}

// maxFailures ends the checks of a purchase that gives no access and that Apple
// has not answered for in about a month.
const maxFailures = 130

// NextCheck returns when to ask Apple next, or 0 for never. Daily is for apps
// without V2 notifications, which hear of a refund in no other way.
func (h Head) NextCheck(daily bool, now Millis) Millis {
	if !h.Exists() || h.Watch.Failures >= maxFailures && !h.unlocksAt(now) {
		return 0
	}
	next := h.nextReport(daily)
	if h.Watch.NeedsHistory {
		next = soonest(next, h.Watch.AuditedAt)
	}
	if next == 0 {
		return 0
	}
	return max(next, h.Watch.RetryAt)
}

// nextReport returns when Apple's last report stops being good enough.
func (h Head) nextReport(daily bool) Millis {
	next, heard := h.Watch.DoubtAt, h.Watch.ReportedAt
	if daily && h.Standing(h.Watch.AuditedAt).Status.GivesAccess() {
		next = soonest(next, h.Watch.AuditedAt+Day)
	}
	period := h.Newest()
	if period.Type != AutoRenewable {
		return next
	}

	expiry, renewal := period.Expiry.Value, h.Renewal.State
	cancelled := renewal.At != 0 && !renewal.Value.AutoRenew
	// Apple charges in the last day, so by now the renewal should be known.
	shortlyBefore := expiry - min(Hour, (expiry-period.PurchasedAt)/10)
	switch {
	case heard < shortlyBefore && (daily || !cancelled):
		return soonest(next, shortlyBefore)
	case heard < expiry:
		return soonest(next, expiry)
	}

	status := h.Standing(heard).Status
	if !status.inTrouble() && renewal.Value.ExpirationIntent == 0 && h.Watch.AskedAt < expiry {
		// Nothing says that it ended. The report may have been about an old
		// period, such as its refund, while a later one runs.
		return soonest(next, heard)
	}
	unexplained := !cancelled && renewal.Value.ExpirationIntent == 0 && heard < expiry+3*Day
	if !status.inTrouble() && !unexplained {
		return next
	}
	gap := max(3*(heard-expiry), 15*Minute)
	switch {
	case daily:
		gap = min(gap, Day)
	case heard > h.Watch.AskedAt: // by a notification, so they are getting through
		gap = max(gap, 6*Hour)
	}
	next = soonest(next, heard+min(gap, 16*Day))
	if status == GracePeriod {
		next = soonest(next, renewal.Value.GraceEndsAt)
	}
	return next
}

// nextTransition returns when the clock alone will change the announced status,
// or 0 if it never will.
func (h Head) nextTransition(now Millis) Millis {
	s := h.Standing(now)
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
	}
	return 0
}

// Due returns when reconcile next has work on the purchase, or 0 for never.
func (h Head) Due(canAsk, daily bool, now Millis) Millis {
	if !canAsk {
		return h.nextTransition(now)
	}
	return soonest(h.nextTransition(now), h.NextCheck(daily, now))
}
