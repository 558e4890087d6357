package purchase

// A HistoryLoad is what Entitled remembers of asking Apple for all of an Apple
// Account's purchases, for a proof that names none of them.
type HistoryLoad struct {
	AskedAt  Millis   `json:"asked"`
	Failures int      `json:"failures,omitempty"`
	History  *History `json:"history,omitempty"`
}

// Current reports whether the load succeeded, and can speak for the present.
func (l HistoryLoad) Current(now Millis) bool { return l.History != nil && now-l.AskedAt < recentFor }

// BackingOff reports whether it is too soon after a failure to load it again.
func (l HistoryLoad) BackingOff(now Millis) bool {
	return l.Failures > 0 && now < l.AskedAt+min(doubled(l.Failures), Day)
}

// After returns the record of one more load, which failed if it gave no history.
func (l HistoryLoad) After(h *History, now Millis) HistoryLoad {
	if h == nil {
		return HistoryLoad{AskedAt: now, Failures: l.Failures + 1}
	}
	return HistoryLoad{AskedAt: now, History: h}
}

// A Launch is a verify whose proof names no purchase: an app transaction, or an
// empty receipt.
type Launch struct {
	Evidence
	LacksHistory bool // the user has none yet, or has been erased since
	OwnGuest     bool // the caller is the guest whose app transaction it is
	SigningIn    bool // a signed-in user sends a guest's
}

// Confirm is [Head.Freshness] for a launch. It reports whether the answer speaks
// for the present, and whether to load the Apple Account's history first.
func (l HistoryLoad) Confirm(launch Launch, now Millis) (confirmed bool, _ Question) {
	fresh := launch.Fresh(now)
	confirmed = fresh && !launch.Unchecked
	switch {
	case launch.LacksHistory: // it is what makes a new customer eligible for introductory offers
	case launch.OwnGuest: // all that is sold later names the guest
		return !launch.Unchecked, NoQuestion
	case fresh && !launch.SigningIn: // at a sign-in, the user's history may be of another Apple Account
		return confirmed, NoQuestion
	case l.Current(now):
		return true, NoQuestion
	}
	if l.BackingOff(now) {
		return confirmed, NoQuestion
	}
	return confirmed, AskHistory
}
