package purchase

import (
	"cmp"
	"slices"
)

// Grace is what Apple said about a period's grace. Renewal info is only ever about
// the newest period, so each sale keeps this for the figures. The earliest word counts.
type Grace struct {
	EndsAt   Millis `json:"ends,omitempty"`
	StatedAt Millis `json:"stated,omitempty"`  // of EndsAt
	Assumed  bool   `json:"assumed,omitempty"` // Apple gave no date, so each word of grace moves EndsAt later
	// StoppedAt is when Apple first gave a reason for no renewal, and no grace.
	StoppedAt Millis `json:"stopped,omitempty"`
}

func (g Grace) merge(o Grace) Grace {
	stoppedAt := soonest(g.StoppedAt, o.StoppedAt)
	switch {
	case o.EndsAt == 0:
	case g.Assumed && o.Assumed:
		g.EndsAt, g.StatedAt = max(g.EndsAt, o.EndsAt), min(g.StatedAt, o.StatedAt)
	case g.EndsAt == 0:
		g = o
	default:
		g = pick(g, o, cmp.Or(compareBool(o.Assumed, g.Assumed), cmp.Compare(o.StatedAt, g.StatedAt), cmp.Compare(g.EndsAt, o.EndsAt)))
	}
	g.StoppedAt = stoppedAt
	return g
}

// withGrace notes on the facts' newest sale what their renewal info says of its end.
func (f Facts) withGrace() Facts {
	if len(f.Transactions) == 0 {
		return f
	}
	newest := slices.MaxFunc(f.Transactions, byStart)
	expiry := newest.Expiry.Value
	state, at := f.Renewal.corrected(expiry)
	var g Grace
	if state.GraceEndsAt > expiry && (state.InBillingRetry || at >= expiry) {
		g.EndsAt, g.StatedAt, g.Assumed = state.GraceEndsAt, at, state.GraceAssumed
	}
	if at >= max(expiry, state.GraceEndsAt) && (state.ExpirationIntent != 0 || state.InBillingRetry) {
		g.StoppedAt = at
	}
	if g == (Grace{}) || newest.Type != AutoRenewable {
		return f
	}
	f.Transactions = slices.Clone(f.Transactions)
	f.Transactions[slices.Index(f.Transactions, newest)].Grace = g
	return f
}

// statusInGrace is Apple's status for a subscription in its grace period.
const statusInGrace = 4

// shortestGrace is the least that an app can choose.
const shortestGrace = 3 * Day

// WithStatus adds the status that Apple gave with the facts, if any.
func (f Facts) WithStatus(status int, at Millis) Facts {
	if status != 0 {
		f.Renewal.InGrace = State(status == statusInGrace, Stamp{At: max(at, f.Renewal.State.At), By: Signed})
	}
	return f
}

// corrected returns the renewal state and its time, for a period with an expiry.
// Apple's status outranks the grace date, which can be missing or left over. It
// is kept apart, since the app's copy of the renewal info comes without one.
func (r Renewal) corrected(expiry Millis) (RenewalState, Millis) {
	state, at, status := r.State.Value, r.State.At, r.InGrace
	retryEnded := at > status.At && !state.InBillingRetry
	switch {
	case status.At == 0:
	case status.Value && !retryEnded && state.GraceEndsAt <= max(expiry, status.At):
		state.AutoRenew = state.AutoRenew || at == 0
		state.InBillingRetry, state.GraceEndsAt, state.GraceAssumed = true, status.At+shortestGrace, true
		at = max(at, status.At)
	case !status.Value && status.At >= min(at, expiry) && state.GraceEndsAt > status.At:
		state.GraceEndsAt = min(status.At, expiry)
	}
	return state, at
}
