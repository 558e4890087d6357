package lives

import (
	"slices"

	"entitled/internal/testkit/story"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// This file says what must hold in a life.

func (l *life) checkAccess() {
	l.t.Helper()
	want := l.customer.Products()
	slices.Sort(want)
	if got := l.active(); !slices.Equal(got, slices.Compact(want)) {
		l.fail("Entitled gives %q, and the store %q", got, want)
	}
}

// judge sees each decision before it is stored.
func (l *life) judge(before Stored, in Input, d Decision) {
	if !d.Head.Exists() {
		return
	}
	l.lastChange = l.store.Clock.Now()
	for _, e := range d.Events {
		l.note("    event", string(e.Type), e.Transaction.ID, e.UserID)
	}
	if len(d.Events) > 0 && d.Head.Version <= before.Head.Version {
		l.fail("there are events, and the version stays")
	}
	if l.erased[d.Head.Owner] {
		l.fail("%s was erased, and owns %s", d.Head.Owner, in.OriginalID)
	}
	if l.deeds[in.OriginalID] == nil {
		l.deeds[in.OriginalID] = &deed{}
	}
	deed, s, latest := l.deeds[in.OriginalID], l.book[in.OriginalID], ""
	for _, c := range l.customer.Charges() {
		if c.OriginalID == in.OriginalID {
			latest = max(latest, c.ID) // seats may be added after the next period was paid
		}
	}
	defer func() { deed.spent = deed.spent || len(d.New) > 0 && d.Head.Type() == Consumable }()
	if !l.Faulty {
		deed.follow(s, in, d.Head, latest)
		return
	}
	// Without the Server API a gap counts as a lapse, and so it does before the same plan.
	guessing := d.Head.Watch.NeedsHistory && (l.policy.Source == 0 || boughtSamePlan(before.Head.Purchase, in.Facts))
	if err := deed.audit(s, in, d.Head.Owner, guessing, latest); err != nil {
		l.fail("%s: %v", in.OriginalID, err)
	}
}

// boughtSamePlan reports whether a plan that was held has been bought again.
func boughtSamePlan(p Purchase, f Facts) bool {
	sales := Facts{Transactions: slices.Concat(p.Recent, f.Transactions)}.Sales()
	for i := 1; i < len(sales); i++ {
		if sales[i].Reason == "PURCHASE" && sales[i].ProductID == sales[i-1].ProductID {
			return true
		}
	}
	return false
}

// checkExactly is what must hold at every moment when every notification arrives.
func (l *life) checkExactly() {
	l.checkAccess()
	for i, r := range l.records {
		events := r.events
		if i == 0 {
			events = events[l.untold:]
		}
		if err := story.Exactly(l.book[r.Head.OriginalID].Lines, events); err != nil {
			l.fail("%v", err)
		}
		if want := l.deeds[r.Head.OriginalID].owner; r.Head.Owner != want {
			l.fail("%s belongs to %q, and should to %q", r.Head.OriginalID, r.Head.Owner, want)
		}
	}
}

// checkCut requires the head to give the same present and future as all the sales.
func (l *life) checkCut() {
	for _, r := range l.records {
		all := r.uncut()
		for _, at := range []Millis{l.now(), r.Head.Newest().PurchasedAt, r.Head.Newest().Expiry.Value} {
			got, want := r.Head.Standing(max(at, l.now())), all.Standing(max(at, l.now()))
			if got.Status != want.Status || got.Until != want.Until || got.Period.ID != want.Period.ID {
				l.fail("the head gives %+v, and all the sales %+v", got, want)
			}
		}
	}
}
