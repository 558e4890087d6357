package purchase

// A Grant is access given by hand.
type Grant struct {
	Entitlement string `json:"entitlement"`
	GrantedAt   Millis `json:"granted"`
	ExpiresAt   Millis `json:"expires,omitempty"`
	Imported    bool   `json:"imported,omitempty"` // it follows a promotion
}

// Outlasts reports whether the grant gives access at a time.
func (g Grant) Outlasts(at Millis) bool { return g.ExpiresAt == 0 || at < g.ExpiresAt }

// Improves reports whether g lasts longer than a held grant, which may be nil.
func (g Grant) Improves(held *Grant) bool {
	return held == nil || held.ExpiresAt != 0 && g.Outlasts(held.ExpiresAt)
}

// A Promotion is access that another system gave, as one import has it.
type Promotion struct {
	Entitlement                 string
	StartedAt, Until, UpdatedAt Millis
	// LatestEnd is the last end of all that the system gave the user for the entitlement.
	LatestEnd Millis
}

// A GrantChange is what importing a promotion does.
type GrantChange struct {
	// Record is set if the promotion is to be remembered as it is now.
	Record bool
	// Give or Remove is the user's grant, if it changes.
	Give, Remove *Grant
	Silent       bool
	Skipped      Skip
}

const skipErasedUser Skip = "promotional access of a user who was erased"

// Follow works out what becomes of the user's grant, which is nil if there is none.
// Last is the promotion as it was last imported, or nil. A repeat changes nothing,
// so it undoes no removal.
func (p Promotion) Follow(last *Promotion, held *Grant, erasedAt, now Millis) GrantChange {
	change := GrantChange{Record: true}
	g := Grant{Entitlement: p.Entitlement, GrantedAt: now, ExpiresAt: p.Until, Imported: true}
	switch {
	case last != nil && (last.Until == p.Until || last.UpdatedAt > p.UpdatedAt):
		return GrantChange{}
	case last == nil, last.Until < p.Until && (held != nil || last.Until <= now):
		if g.Outlasts(now) && g.Improves(held) {
			change.Give = &g
		}
	case held == nil || held.ExpiresAt != last.Until:
		// Someone has removed or changed the grant since.
	case p.LatestEnd <= now:
		change.Remove = held
	case p.LatestEnd != held.ExpiresAt:
		g.ExpiresAt, change.Give = p.LatestEnd, &g
	}
	if change.Give != nil && erasedAt != 0 && p.StartedAt <= erasedAt {
		return GrantChange{Skipped: skipErasedUser}
	}
	// As with purchases, it tells when it changes what an earlier import or a person gave.
	change.Silent = last == nil && (held == nil || held.Imported)
	return change
}
