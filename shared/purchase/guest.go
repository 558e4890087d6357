package purchase

import (
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strings"
)

// A guest is an Apple Account as one app sees it. Guests own what nobody else
// claims, and give way to signed-in users.

const guestPrefix = "guest:"

// GuestID returns the user id of the guest with an app transaction id, or "" if
// there is no such id.
func GuestID(env Environment, appTransactionID string) string {
	switch {
	case !IsID(appTransactionID):
		return ""
	case env == Production:
		return guestPrefix + appTransactionID
	case env == Sandbox:
		return guestPrefix + "sandbox:" + appTransactionID
	}
	return guestPrefix + "xcode:" + appTransactionID
}

// IsGuestID reports whether a user id is a guest's, provided that guests are on.
func IsGuestID(userID string) bool { return strings.HasPrefix(userID, guestPrefix) }

func (p Policy) isGuest(userID string) bool { return p.Guests && IsGuestID(userID) }

// Guest returns the guest that the newest transaction names, and that
// transaction's start. Receipts name none.
func (f Facts) Guest() (userID string, at Millis) {
	var id string
	for i := range f.Transactions {
		if t := &f.Transactions[i]; t.AppTransactionID != "" && t.PurchasedAt >= at {
			id, at = t.AppTransactionID, t.PurchasedAt
		}
	}
	return GuestID(f.Environment, id), at
}

// maxGuests bounds [Head.Guests]. Two is the most that has been reported.
const maxGuests = 16

// noteGuests remembers whom the transactions name. Apple says that an Apple Account
// keeps its app transaction id, but renewals have been seen to get another, and
// the device may then have either.
func (h Head) noteGuests(f Facts, p Policy) Head {
	last := ""
	for _, t := range f.Transactions {
		if !p.Guests || t.AppTransactionID == last {
			continue
		}
		last = t.AppTransactionID
		if guest := GuestID(f.Environment, last); guest != "" && !h.names(guest) && len(h.Guests) < maxGuests {
			h.Guests = append(slices.Clip(h.Guests), guestDigest(guest))
		}
	}
	return h
}

// names reports whether any transaction that has been seen names a guest.
func (h Head) names(guest string) bool { return slices.Contains(h.Guests, guestDigest(guest)) }

// guestDigest can be short, since nobody chooses their app transaction id.
func guestDigest(guest string) string {
	sum := sha256.Sum256([]byte(guest))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// mayName reports whether a guest who is refused may be named by an older transaction.
func (h Head) mayName(c Claim, p Policy) bool {
	return p.isGuest(c.UserID) && !h.names(c.UserID) && h.Type() == AutoRenewable && (h.Owner == "" || h.Tenure.Guest)
}

// noteSpent keeps a consumable with its guest once it has been new. The guest's
// retry then gets the same answer, whoever has signed in since.
func (h Head) noteSpent(stored map[string]Sale, isNew map[string]bool) Head {
	if h.Type() == Consumable && (len(isNew) > 0 || h.Tenure.Guest && storedMark(h.Newest(), stored) != "") {
		h.Tenure.Spent = true
	}
	h.StaysWithGuest = h.Tenure.Spent && h.Tenure.Guest
	return h
}
