package purchase

// Tenure is what ownership needs to remember besides the owner.
type Tenure struct {
	// Owned is true once the purchase has had an owner, also after an erasure.
	Owned bool `json:"owned,omitempty"`
	// SettledAt is the time up to which ownership is decided. A resubscription
	// from before it, heard of late, reopens nothing.
	SettledAt Millis `json:"settled,omitempty"`
	// OpenFrom is the start of a resubscription that nobody has claimed yet.
	OpenFrom Millis `json:"open,omitempty"`
}

// reopen notes that a period is a new sale.
func (t Tenure) reopen(period Transaction) Tenure {
	if t.SettledAt.before(period.PurchasedAt) {
		t.OpenFrom = max(t.OpenFrom, period.PurchasedAt)
	}
	return t
}

// review judges known periods again. A late refund can show one to be a new
// sale, and a late renewal can close the gap that made one look so.
func (t Tenure) review(periods []Transaction) Tenure {
	for i := 1; i < len(periods); i++ {
		period := periods[i]
		switch lapsed := periods[i-1].lapsedBefore(period); {
		case lapsed && period.Reason == reasonPurchase:
			t = t.reopen(period)
		case (!lapsed || period.Reason == reasonRenewal) && period.PurchasedAt/Second == t.OpenFrom/Second:
			t.OpenFrom = 0
		}
	}
	return t
}

// A Right is the ground on which a user asks for a purchase.
type Right uint8

// The rights, weakest first. The zero Right asks for nothing.
const (
	IfUnowned Right = iota + 1 // Apple named it in an answer about the user's receipt
	Proved                     // the user proved it, under "ownership: keep"
	TakesOver                  // the user proved it, under "ownership: transfer"
	ByHand                     // the developer says so; with no user, this disowns it
)

// A Claim is a user's request for a purchase.
type Claim struct {
	UserID  string
	Right   Right
	Through Millis // the start of the newest sale in the user's own proof
}

// TokenDecides reports whether an account token, on a sale that started at the
// given time, chooses the owner.
func (h Head) TokenDecides(at Millis) bool {
	return !h.Tenure.Owned || h.openTo(at)
}

func (h Head) openTo(at Millis) bool { return h.Tenure.OpenFrom != 0 && !at.before(h.Tenure.OpenFrom) }

// Assign gives the purchase to a user for the sales up to a time.
func (h Head) Assign(userID string, through Millis) Head {
	if h.openTo(through) {
		h.Tenure.OpenFrom = 0
	}
	h.Owner, h.Tenure.Owned, h.Tenure.SettledAt = userID, true, max(h.Tenure.SettledAt, through)
	return h
}

// Judge applies a claim. It is refused if the owner is then someone else.
func (h Head) Judge(c Claim, now Millis) Head {
	switch {
	case c.Right == 0 || !h.Exists():
		return h
	case c.UserID != "" && h.Owner != "" && h.Owner != c.UserID && h.Type() == Consumable:
		return h
	case c.Right == ByHand:
		return h.Assign(c.UserID, max(now, h.Newest().PurchasedAt))
	case h.Owner == "", h.Owner == c.UserID, h.openTo(c.Through), c.Right == TakesOver:
		return h.Assign(c.UserID, c.Through)
	}
	return h
}

// Creditable reports whether a sale may count as new for a user at all.
func (h Head) Creditable(t Transaction, userID string, c Catalog) bool {
	return userID != "" && userID == h.Owner && !t.Revoked() &&
		(h.ImportedThrough == 0 || h.ImportedThrough.before(t.PurchasedAt)) && c.Honours(h.BundleID, h.Environment)
}
