package purchase

// statusInGrace is Apple's status for a subscription in its grace period.
const statusInGrace = 4

// shortestGrace is the least that an app can choose.
const shortestGrace = 3 * Day

// WithStatus corrects facts by the status that Apple gave with them, if any. It
// outranks the grace date, which can be missing or left over.
func (f Facts) WithStatus(status int, at Millis) Facts {
	var expiry Millis
	for _, t := range f.Transactions {
		expiry = max(expiry, t.Expiry.Value)
	}
	state := &f.Renewal.State
	switch {
	case status == statusInGrace && state.Value.GraceEndsAt <= expiry:
		if state.At == 0 {
			*state = State(RenewalState{AutoRenew: true}, Stamp{At: at, By: Signed})
		}
		state.Value.InBillingRetry, state.Value.GraceEndsAt, state.Value.GraceAssumed = true, at+shortestGrace, true
	case status != statusInGrace && status != 0 && state.Value.GraceEndsAt > at:
		state.Value.GraceEndsAt = min(at, expiry)
	}
	return f
}
