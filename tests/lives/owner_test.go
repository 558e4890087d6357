package lives

import (
	"fmt"
	"slices"

	"entitled/internal/testkit/story"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// A deed is the ownership rules of docs/ownership.md, written again by someone who
// knows which sales were resubscriptions. The store's ids grow with each sale,
// and have one length, so they order the sales.
type deed struct {
	owner   string
	owned   bool
	settled string // the last sale for which ownership is decided
	moved   bool   // it has had a second owner
	spent   bool   // a consumable that has been new
}

// boughtAgain returns the newest resubscription up to a sale that nobody has claimed.
func (d *deed) boughtAgain(s *story.Story, upTo string) string {
	for _, l := range slices.Backward(s.Lines) {
		if l.Type == SubscriptionResubscribed && l.TransactionID > d.settled && l.TransactionID <= upTo {
			return l.TransactionID
		}
	}
	return ""
}

const anySale = "9"

func (d *deed) opensWith(s *story.Story, sale string) bool {
	open := d.boughtAgain(s, anySale)
	return open != "" && sale >= open
}

func (d *deed) give(userID, through string) {
	d.moved = d.moved || d.owned && userID != "" && userID != d.owner
	d.owner, d.owned, d.settled = userID, true, max(d.settled, through)
}

func newestOf(sales []Transaction, keep func(Transaction) bool) (id string) {
	for _, t := range sales {
		if keep(t) {
			id = max(id, t.ID)
		}
	}
	return id
}

func tokenSale(in Input) string {
	return newestOf(in.Transactions, func(t Transaction) bool { return t.AccountToken != "" })
}

func provedSale(in Input) string { return newestOf(in.Proved, func(Transaction) bool { return true }) }

func signedIn(userID string) bool { return userID != "" && !IsGuestID(userID) }

func (d *deed) yieldsTo(userID string) bool {
	return IsGuestID(d.owner) && !d.spent && signedIn(userID)
}

// bars reports whether a guest may not even claim a resubscription.
func bars(in Input) bool {
	named, _ := in.Guest()
	return IsGuestID(in.Claim.UserID) && named != "" && named != in.Claim.UserID
}

// follow applies an input as one who has missed nothing would. Latest is the
// purchase's newest sale.
func (d *deed) follow(s *story.Story, in Input, result Head, latest string) {
	d.followToken(s, in, result, latest)
	switch c := in.Claim; {
	case in.Erasing != "" && in.Erasing == d.owner:
		d.give("", latest)
	case in.SigningIn != "" && in.SigningIn == d.owner && !d.spent:
		d.give(c.UserID, latest)
	case c.Right == 0, result.Type() == Consumable && d.owner != "" && d.owner != c.UserID && !d.yieldsTo(c.UserID):
	case c.Right == ByHand:
		d.give(c.UserID, latest)
	case bars(in):
	case d.owner == "", d.owner == c.UserID, d.yieldsTo(c.UserID), d.opensWith(s, provedSale(in)), c.Right == TakesOver && signedIn(c.UserID):
		d.give(c.UserID, provedSale(in))
	}
	if !d.owned && in.GuestUser != "" {
		d.give(in.GuestUser, newestOf(in.Transactions, func(Transaction) bool { return true }))
	}
}

func (d *deed) followToken(s *story.Story, in Input, result Head, latest string) {
	user, sale := in.TokenUser, tokenSale(in)
	afterHandover := sale > d.settled
	if newest := result.Newest(); (sale == latest || sale == newest.ID) && newest.Reason == "RENEWAL" {
		// Its date can be ahead of the charge, or after a grace period behind it.
		afterHandover = result.Owner == user
	}
	switch {
	case user == "", IsGuestID(user) && signedIn(d.owner):
	case !d.owned, d.opensWith(s, sale), d.yieldsTo(user) && (!d.moved || afterHandover):
		d.give(user, sale)
	}
}

// audit requires a cause in the rules for a change of owner, and then takes
// Entitled's word. Guessing says that Entitled may take a gap for a lapse.
func (d *deed) audit(s *story.Story, in Input, owner string, guessing bool, latest string) error {
	c, was := in.Claim, d.owner
	byToken, byClaim := d.causes(s, in, owner, guessing)
	switch {
	case in.Erasing != "" && in.Erasing == was && owner == "", c.Right == ByHand && owner == c.UserID, in.SigningIn != "" && in.SigningIn == was && d.yieldsTo(owner):
		d.give(owner, latest)
	case owner == was && (c.Right == 0 || owner != c.UserID):
	case owner == was && d.boughtAgain(s, provedSale(in)) != "": // it may have stayed open, for want of history
	case owner == was || byClaim:
		d.give(owner, provedSale(in))
	case byToken:
		d.give(owner, tokenSale(in))
	case !d.owned && owner == in.GuestUser:
		d.give(owner, "")
	default:
		return fmt.Errorf("it moved from %q to %q for no cause", was, owner)
	}
	return nil
}

// causes reports whether the token, and the claim, could have given the purchase to an owner.
func (d *deed) causes(s *story.Story, in Input, owner string, guessing bool) (byToken, byClaim bool) {
	c, was := in.Claim, d.owner
	guestFromUser := IsGuestID(owner) && signedIn(was)
	byToken = owner != "" && owner == in.TokenUser && !guestFromUser && (!d.owned || d.yieldsTo(owner) || guessing || d.boughtAgain(s, tokenSale(in)) != "")
	byClaim = owner == c.UserID && c.Right != 0 && !bars(in) &&
		(was == "" || d.yieldsTo(owner) || c.Right == TakesOver && !guestFromUser || guessing || d.boughtAgain(s, provedSale(in)) != "")
	return byToken, byClaim
}
