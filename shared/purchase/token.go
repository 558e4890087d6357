package purchase

// A TokenHolder is what is stored about an account token, or about an erased user's id.
type TokenHolder struct {
	UserID string `json:"user,omitempty"` // who registered it
	// ErasedAt is when the user who had the token, or had it as their id, was erased.
	ErasedAt Millis `json:"erased,omitempty"`
	// Returned is set once a user whose id is the token has called since then.
	Returned bool `json:"returned,omitempty"`
}

// MayBeToken reports whether Apple's data can name a user id by itself.
func MayBeToken(userID string) bool { return AccountToken(userID) != "" || IsGuestID(userID) }

// Names returns the user that the token on a sale names, or "". If tokens are
// user ids, one names its own user. But Apple carries a token forward to later
// sales, so after an erasure it names nobody until that user returns, and then
// only on sales made after the erasure.
func (h TokenHolder) Names(token string, soldAt Millis, isUserID bool) string {
	switch {
	case h.UserID != "":
		return h.UserID
	case isUserID && (h.ErasedAt == 0 || h.Returned && soldAt > h.ErasedAt):
		return token
	}
	return ""
}
