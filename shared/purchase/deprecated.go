package purchase

import "slices"

// This file keeps released names working. No rule depends on them.

// A Manner says how facts were come by.
//
// Deprecated: it has no effect. What is news depends on the facts alone.
type Manner uint8

// The manners.
//
// Deprecated: see [Manner].
const (
	Single Manner = iota
	Listing
	Backfill
)

// A Contact is one dealing with Apple. The zero Contact changes nothing.
//
// Deprecated: use [Evidence].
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

// Evidence converts the contact.
//
// Deprecated: make an [Evidence] instead.
func (c Contact) Evidence() Evidence {
	e := Evidence{SignedAt: c.ReportedAt, Notified: c.ReportedAt != 0, Unchecked: c.Doubt, RetryAfter: c.NotBefore}
	switch {
	case c.Failed:
		e.Answer = CheckFailed
	case c.History:
		e.Answer = AnsweredHistory
	case c.NoHistory:
		e.Answer = AnsweredNoHistory
	case c.Audited:
		e.Answer = AnsweredCheck
	case c.Asked:
		e.Answer = AnsweredStatus
	}
	return e
}

// Note records a contact.
//
// Deprecated: use [Decide].
func (h Head) Note(c Contact, now Millis) Head {
	h = h.noteAnswer(c.Evidence(), now)
	h.Watch.ReportedAt = max(h.Watch.ReportedAt, c.ReportedAt)
	if c.Doubt {
		h.Watch.owe(now)
	}
	return h
}

// Revise merges facts into the head and into the stored sales that they name.
// It returns one revision for each of those sales, newest first.
//
// Deprecated: use [Decide].
func (h Head) Revise(f Facts, stored map[string]Transaction) (Head, []Revision) {
	sales := make(map[string]Sale, len(stored))
	for name, t := range stored {
		sales[name] = Sale{Transaction: t}
	}
	h.Key = f.Key
	m := h.merge(f, sales, false)
	if !h.Exists() {
		m.head.Since = m.head.Newest().PurchasedAt
	}
	slices.Reverse(m.revisions)
	return m.head, m.revisions
}

// Announce lists what happened between two heads, oldest first, and returns the
// second with that noted. The revisions are the ones being stored, newest first.
//
// Deprecated: use [Decide].
func Announce(before, after Head, revisions []Revision, _ Manner, checkComing bool, now Millis) (Head, []News) {
	if !after.Exists() {
		return after, nil
	}
	m := merge{was: before.timeline(), is: after.timeline(), revisions: slices.Clone(revisions)}
	slices.Reverse(m.revisions)
	m.holdOldRefunds(after, Notification{}, 0)
	a := m.announce(before, after, now < after.expiryHeldUntil(m.is, checkComing, now), now)
	after.Announced = a.status
	return after, slices.Concat(a.created, slices.Concat(a.sales...), a.state)
}

// Current reports whether the store can answer for a stale proof by itself.
//
// Deprecated: use [Head.Freshness].
func (h Head) Current(daily bool, now Millis) bool {
	return h.freshness(h.timeline(), daily, false, now).Current
}

// NextCheck returns when to ask Apple next, or 0 for never.
//
// Deprecated: use [Head.Freshness].
func (h Head) NextCheck(daily bool, now Millis) Millis {
	return h.freshness(h.timeline(), daily, true, now).CheckAt
}

// Due returns when reconcile next has work on the purchase, or 0 for never.
//
// Deprecated: use [Decide].
func (h Head) Due(canAsk, daily bool, now Millis) Millis {
	line := h.timeline()
	next := h.nextAnnouncement(line, h.expiryHeldUntil(line, canAsk, now), now)
	if !canAsk {
		return next
	}
	return soonest(next, h.NextCheck(daily, now))
}

// TokenDecides reports whether an account token, on a sale that was made at the
// given time, chooses the owner.
//
// Deprecated: use [Decide].
func (h Head) TokenDecides(at Millis) bool { return !h.Tenure.Owned || h.openTo(at) }

// Assign gives the purchase to a user for the sales up to a time.
//
// Deprecated: use [Decide].
func (h Head) Assign(userID string, through Millis) Head {
	h.Tenure.Title = title{}
	return h.assign(userID, through)
}

// Judge applies a claim. It is refused if the owner is then someone else.
//
// Deprecated: use [Decide].
func (h Head) Judge(c Claim, now Millis) Head {
	s := settlement{head: h}
	if h.Exists() {
		s.hear(h.bidFor(c, now))
	}
	return s.head
}
