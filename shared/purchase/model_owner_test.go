package purchase_test

import (
	"fmt"
	"slices"

	"entitled/internal/story"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// A deed is the ownership rules of docs/rules.md, written again by someone who
// knows which sales were resubscriptions. The store's ids grow with each sale,
// and have one length, so they order the sales.
type deed struct {
	owner   string
	owned   bool
	settled string // the last sale for which ownership is decided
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

// follow applies an input as one who has missed nothing would. Latest is the
// purchase's newest sale.
func (d *deed) follow(s *story.Story, in Input, consumable bool, latest string) {
	if in.TokenUser != "" && (!d.owned || d.opensWith(s, tokenSale(in))) {
		d.give(in.TokenUser, tokenSale(in))
	}
	switch c := in.Claim; {
	case in.Erasing != "" && in.Erasing == d.owner:
		d.give("", latest)
	case c.Right == 0, consumable && d.owner != "" && d.owner != c.UserID:
	case c.Right == ByHand:
		d.give(c.UserID, latest)
	case d.owner == "", d.owner == c.UserID, c.Right == TakesOver, d.opensWith(s, provedSale(in)):
		d.give(c.UserID, provedSale(in))
	}
}

// audit requires a cause in the rules for a change of owner, and then takes
// Entitled's word. Guessing says that Entitled may take a gap for a lapse.
func (d *deed) audit(s *story.Story, in Input, owner string, guessing bool, latest string) error {
	c, was := in.Claim, d.owner
	byToken := owner != "" && owner == in.TokenUser && (!d.owned || guessing || d.boughtAgain(s, tokenSale(in)) != "")
	byClaim := owner == c.UserID && c.Right != 0 && (was == "" || c.Right >= TakesOver || guessing || d.boughtAgain(s, provedSale(in)) != "")
	switch {
	case in.Erasing != "" && in.Erasing == was && owner == "", c.Right == ByHand && owner == c.UserID:
		d.give(owner, latest)
	case owner == was && (c.Right == 0 || owner != c.UserID):
	case owner == was && d.boughtAgain(s, provedSale(in)) != "": // it may have stayed open, for want of history
	case owner == was || byClaim:
		d.give(owner, provedSale(in))
	case byToken:
		d.give(owner, tokenSale(in))
	default:
		return fmt.Errorf("it moved from %q to %q for no cause", was, owner)
	}
	return nil
}
