package purchase

// Freshness says whether what is stored can speak for the present, and what to
// ask Apple next.
type Freshness struct {
	// Current is true if no change at Apple can have been missed. Old periods may still be missing: see History.
	Current bool
	// CheckAt is when reconcile is to ask. It is 0 for never, and while Apple
	// cannot be asked.
	CheckAt Millis
	// History and Refunds say what that check must list besides the present state.
	History, Refunds bool
}

// longestDelay is how long after a period's end its renewal may still be only late.
const longestDelay = Day

// Freshness judges a stored purchase at a time.
func (h Head) Freshness(p Policy, now Millis) Freshness {
	return h.freshnessUnder(p, h.timeline(), now)
}

func (h Head) freshnessUnder(p Policy, line timeline, now Millis) Freshness {
	watched := p.Watches(h.Purchase, now)
	f := h.freshness(line, p.Daily && watched, watched, now)
	f.Refunds = f.Refunds || p.Daily
	if !p.CanAsk(h) {
		f.CheckAt = 0
	}
	return f
}

func (h Head) freshness(line timeline, daily, watched bool, now Millis) Freshness {
	if !h.Exists() {
		return Freshness{}
	}
	w := h.Watch
	outdatedAt := h.outdatedAt(line, daily)
	checkAt := soonest(outdatedAt, w.DoubtAt)
	if w.NeedsHistory || w.ReportedAt == 0 && watched {
		checkAt = soonest(checkAt, w.AuditedAt)
	}
	if (daily || w.Daily) && line.standing(h.Renewal, w.AuditedAt).Status.GivesAccess() {
		checkAt = soonest(checkAt, w.AuditedAt+Day)
		outdatedAt = soonest(outdatedAt, max(w.AuditedAt, w.AskedAt)+Day)
	}
	if checkAt != 0 {
		checkAt = max(checkAt, w.RetryAt)
	}

	outdated := outdatedAt != 0 && outdatedAt <= now
	// Someone who proves a purchase that gives nothing may have just paid for it again.
	worthAsking := !h.unlocks(line.standing(h.Renewal, now)) && now-w.ReportedAt >= recentFor
	return Freshness{
		Current: !w.missing() && !outdated && !worthAsking,
		CheckAt: checkAt,
		History: w.NeedsHistory,
		Refunds: w.missing() || w.Daily,
	}
}

// unlocks is false for a non-renewing subscription, whose end it cannot know.
func (p Purchase) unlocks(s Standing) bool {
	return p.Type() != Consumable && p.Type() != NonRenewing && s.Status.GivesAccess()
}

// outdatedAt returns when a subscription will have changed at Apple, so that we
// must have heard by then. It is 0 if no change is to come.
func (h Head) outdatedAt(line timeline, daily bool) Millis {
	period, w := line.last(), h.Watch
	if period.Type != AutoRenewable {
		return 0
	}
	expiry := period.Expiry.Value
	heard := max(w.ReportedAt, expiry)
	switch status := line.standing(h.Renewal, heard).Status; {
	case status.paymentFailed():
		return h.nextLookAtRetry(period, status, daily)
	case h.Renewal.explains(period):
		return 0
	}

	state, known := h.Renewal.about(period)
	cancelled := known && !state.AutoRenew
	// Apple charges in the last day, so by now the renewal should be known.
	shortlyBefore := expiry - min(Hour, period.length()/10)
	switch {
	case w.AskedAt < shortlyBefore && (daily || !cancelled):
		return shortlyBefore
	case w.AskedAt < expiry:
		return expiry
	case cancelled || state.ExpirationIntent != 0:
		return 0
	case w.ReportedAt > w.AskedAt:
		return w.ReportedAt // a notification says that it goes on, so a later period runs
	}
	return nextLookForRenewal(period, w.AskedAt)
}

// nextLookForRenewal returns when to look again for a renewal that is late: 1, 2,
// 4, 8… minutes after the expiry, for 3 days. While the next period would be
// running, no gap is over a fifth of it.
func nextLookForRenewal(period *span, asked Millis) Millis {
	var late Millis
	for period.Expiry.Value+late <= asked {
		gap := late
		if late < period.length() {
			gap = min(gap, period.length()/5)
		}
		if late += max(gap, Minute); late > 3*Day {
			return 0
		}
	}
	return period.Expiry.Value + late
}

// nextLookAtRetry returns when to look again at a payment that Apple is retrying.
func (h Head) nextLookAtRetry(period *span, status Status, daily bool) Millis {
	heard := max(h.Watch.ReportedAt, period.Expiry.Value)
	shortest := max(min(15*Minute, period.length()/5), Minute)
	gap := min(max(3*(heard-period.Expiry.Value), shortest), 16*Day)
	switch {
	case daily:
		gap = min(gap, Day)
	case h.Watch.ReportedAt > h.Watch.AskedAt: // by a notification, so they are getting through
		gap = max(gap, 24*shortest)
	}
	if status != GracePeriod {
		return heard + gap
	}
	state, _ := h.Renewal.about(period)
	if beforeEnd := state.GraceEndsAt - Hour; state.GraceAssumed && heard < beforeEnd {
		return min(heard+gap, beforeEnd) // the real grace period may be longer
	}
	return min(heard+gap, state.GraceEndsAt)
}

// Unnotified reports whether a check has found a sale that a notification should
// have told of, and the earliest that Apple can have sent it.
func (h Head) Unnotified(checked Head, now Millis) (from Millis, missed bool) {
	soldAt := checked.Newest().PurchasedAt
	expected := h.Watch.ReportedAt != 0 && !h.Watch.Daily
	return min(soldAt, now) - chargedAhead, expected && soldAt > h.Newest().PurchasedAt
}

// A Question is what verify should ask Apple before it answers.
type Question uint8

// The questions.
const (
	NoQuestion Question = iota
	AskStatus           // neither the proof nor the store can speak for the present
	AskHistory          // a gap in the periods may change who the owner is
)

// confirm reports whether the answer to a proof speaks for the present, and what
// its caller may make us ask Apple first.
func (m merge) confirm(h Head, in Input, current, contested bool, now Millis) (confirmed bool, _ Question) {
	if in.Answer.received() {
		return true, NoQuestion
	}
	vouched := current || in.Fresh(now) && m.is.runsOn(in.Proved, now)
	confirmed = vouched && !in.Unchecked
	justAnswered := now < h.Watch.AskedAt+Minute && !m.hasUnseen()
	switch {
	case h.backingOff(now), justAnswered:
		return confirmed, NoQuestion
	case contested:
		return confirmed, AskHistory
	case !vouched:
		return confirmed, AskStatus
	}
	return confirmed, NoQuestion
}
