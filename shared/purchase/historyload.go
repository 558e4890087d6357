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
