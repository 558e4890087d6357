package lives

import (
	"cmp"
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
	named   map[string]bool

	why    reason
	resale string // by which it last changed hands
	proved string // the sale with the token, or the last that a guest has proved
	run    string // of the import that gave the owner
	// Of the row that gave the owner.
	rowSale    string
	rowUpdated Millis
}

type reason int

const (
	guess reason = iota
	file
	decision
)

// A hearing is one input before the judge.
type hearing struct {
	*deed
	Input
	story   *story.Story
	result  Head
	latest  string // the purchase's newest sale
	startOf func(saleID string) Millis
	byToken bool // the token is being heard
}

const anySale = "9"

// lastBought returns the newest resubscription up to a sale, or else the first sale.
func lastBought(s *story.Story, originalID, upTo string) string {
	for _, l := range slices.Backward(s.Lines) {
		if l.Type == SubscriptionResubscribed && l.TransactionID <= upTo {
			return l.TransactionID
		}
	}
	return originalID
}

// unclaimed returns the newest resubscription up to a sale, if nobody has claimed it.
func (h hearing) unclaimed(upTo string) string {
	if sale := lastBought(h.story, "", upTo); sale > h.settled {
		return sale
	}
	return ""
}

func (h hearing) opensWith(sale string) bool {
	open := h.unclaimed(anySale)
	return open != "" && sale >= open
}

func (d *deed) noteNames(in Input) {
	for _, t := range in.Transactions {
		if t.AppTransactionID != "" {
			d.named[GuestID(in.Environment, t.AppTransactionID)] = true
		}
	}
}

func (h hearing) give(userID, through string, why reason) {
	changes, proves := userID != h.owner, userID == h.Claim.UserID && len(h.Proved) > 0 && !h.byToken
	resold := h.owned && (h.opensWith(through) || why == file && h.unclaimed(through) != "")
	if resold && (changes || h.why != guess || !h.byToken) {
		h.resale = h.unclaimed(through)
	}
	better := why > h.why || why == h.why && map[reason]bool{file: h.outranksRow(), guess: proves && through > h.proved}[why]
	if resold || changes && h.why != decision || better && through >= h.resale {
		h.recordReason(why, through, proves || signedIn(userID))
	}
	if changes {
		h.run = h.Row.Run
	}
	h.moved = h.moved || h.owned && userID != "" && changes
	h.owner, h.owned, h.settled = userID, true, max(h.settled, through)
}

func (h hearing) recordReason(why reason, sale string, proved bool) {
	h.why, h.rowSale, h.rowUpdated, h.proved = why, provedSale(h.Input), 0, ""
	if why == file && h.rowSale != "" {
		h.rowUpdated = h.Row.UpdatedAt
	}
	if why == guess && proved {
		h.proved = sale
	}
}

func (h hearing) outranksRow() bool {
	return cmp.Or(cmp.Compare(provedSale(h.Input), h.rowSale), cmp.Compare(h.Row.UpdatedAt, h.rowUpdated)) > 0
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

// yieldsTo reports whether a guest owns it, who gives way to a user.
func (d *deed) yieldsTo(userID string) bool {
	return IsGuestID(d.owner) && !d.spent && (signedIn(userID) || d.named[userID])
}

// barred reports whether a guest may not even claim a resubscription.
func (h hearing) barred() bool {
	named, _ := Facts{Transactions: h.Proved}.Guest()
	return IsGuestID(h.Claim.UserID) && named != "" && !h.named[h.Claim.UserID] && h.Claim.UserID != h.owner
}

func (h hearing) signsIn() bool {
	return h.SigningIn != "" && (h.SigningIn == h.owner || h.named[h.SigningIn]) && h.yieldsTo(h.Claim.UserID)
}

// known returns the newest sale of which Entitled has heard.
func (h hearing) known() string {
	return newestOf(h.result.Recent, func(Transaction) bool { return true })
}

// follow applies an input as one who has missed nothing would.
func (h hearing) follow() {
	before := *h.deed
	h.followToken()
	switch c := h.Claim; {
	case h.Erasing != "" && h.Erasing == h.owner:
		h.give("", h.latest, decision)
	case h.signsIn():
		h.give(c.UserID, h.latest, decision)
	case c.Right == 0:
	case h.Import:
		h.followRow(before)
	case h.result.Type() == Consumable && h.owner != "" && h.owner != c.UserID && !h.yieldsTo(c.UserID):
	case c.Right == ByHand:
		h.give(c.UserID, h.latest, decision)
	case !h.barred():
		h.followClaim()
	}
	if !h.owned && h.GuestUser != "" {
		h.give(h.GuestUser, newestOf(h.Transactions, func(Transaction) bool { return true }), guess)
	}
}

func (h hearing) followToken() {
	user, sale := h.TokenUser, tokenSale(h.Input)
	h.byToken = true
	afterHandover := sale > h.settled
	if newest := h.result.Newest(); (sale == h.latest || sale == newest.ID) && newest.Reason == "RENEWAL" {
		// Its date can be ahead of the charge, or after a grace period behind it.
		afterHandover = h.result.Owner == user
	}
	switch {
	case user == "", IsGuestID(user) && signedIn(h.owner):
	case !h.owned, h.opensWith(sale), signedIn(user) && h.yieldsTo(user) && (!h.moved || afterHandover) && sale >= h.guestsResale():
		h.give(user, sale, guess)
	}
}

// guestsResale returns the resubscription by which a guest has the purchase, if any.
func (h hearing) guestsResale() string { return max(h.resale, lastBought(h.story, "", h.proved)) }

func (h hearing) followClaim() {
	c, sale, why := h.Claim, provedSale(h.Input), decision
	if IsGuestID(c.UserID) {
		why = guess
	}
	takesOver := c.Right == TakesOver && (signedIn(c.UserID) || !signedIn(h.owner))
	own := h.owner == c.UserID && c.Right != IfUnowned
	if h.owner != "" && !own && !h.yieldsTo(c.UserID) && !h.opensWith(sale) && !takesOver {
		return
	}
	asItStands := c.Right == IfUnowned || h.HasReceipt && h.Proved[0].Expiry.By != Signed
	if asItStands && h.owner == "" {
		sale = h.known()
	}
	guessed := signedIn(c.UserID) && IsGuestID(h.owner) && h.why == guess && h.resale == ""
	if h.give(c.UserID, sale, why); asItStands && guessed {
		h.settled = max(h.settled, h.known())
	}
}

func (h hearing) followRow(before deed) {
	user, sale := h.Claim.UserID, provedSale(h.Input)
	resale := h.resale
	token, _ := h.AccountToken()
	ownToken := h.TokenUser == h.owner && slices.ContainsFunc(h.Proved, func(t Transaction) bool { return t.AccountToken == token })
	if h.why == guess && (IsGuestID(h.owner) || !ownToken) {
		resale = max(resale, lastBought(h.story, "", h.proved))
	}
	switch {
	case sale < resale:
		if !before.owned {
			h.settled = h.known()
		}
		return
	case user == h.owner && sale != "":
	case h.ErasedAt != 0 && h.startOf(lastBought(h.story, h.OriginalID, cmp.Or(sale, anySale))) <= h.ErasedAt:
		return
	case !h.owned, h.unclaimed(sale) != "":
	case h.why == decision, h.spent:
		return
	case !IsGuestID(h.owner) && (sale == "" || h.why == file && !h.outranksRow()):
		return
	}
	first := !h.owned || h.why == guess && h.resale == "" && before.owner != user
	if h.give(user, sale, file); first {
		h.settled = max(h.settled, h.known())
	}
}

// audit requires a cause in the rules for a change of owner, and then takes
// Entitled's word. Guessing says that Entitled may take a gap for a lapse.
func (h hearing) audit(guessing bool) error {
	c, was, owner, sale := h.Claim, h.owner, h.result.Owner, provedSale(h.Input)
	byToken, byClaim := h.causes(guessing)
	why := map[bool]reason{true: decision}[signedIn(owner)]
	if h.Import {
		why = file
	}
	switch {
	case h.Erasing != "" && h.Erasing == was && owner == "", c.Right == ByHand && owner == c.UserID, h.signsIn() && owner == c.UserID:
		h.give(owner, h.latest, decision)
	case owner == was && (c.Right <= IfUnowned || owner != c.UserID || h.unclaimed(sale) != ""):
		// A resubscription may have stayed open, for want of history. Or a token has lowered the rank.
		if owner != "" && (byToken || byClaim) && (guessing || h.unclaimed(anySale) != "") {
			h.why = guess
		}
	case owner == was || byClaim:
		// What has no owner does not wait for Apple's history, so any gap may have lowered the rank.
		if h.give(owner, sale, why); (guessing || was == "") && (byToken || why != decision) {
			h.why = guess
		}
	case byToken:
		h.give(owner, tokenSale(h.Input), guess)
		h.why = guess
	case !h.owned && owner == h.GuestUser:
		h.give(owner, "", guess)
	default:
		return fmt.Errorf("it moved from %q to %q for no cause", was, owner)
	}
	return nil
}

// causes reports whether the token, and the claim, could have given the purchase to its new owner.
func (h hearing) causes(guessing bool) (byToken, byClaim bool) {
	c, was, owner := h.Claim, h.owner, h.result.Owner
	guestFromUser := IsGuestID(owner) && signedIn(was)
	resold := func(sale string) bool { return sale != "" && (guessing || h.unclaimed(sale) != "") }
	byToken = owner != "" && owner == h.TokenUser && !guestFromUser && (!h.owned || h.yieldsTo(owner) || resold(tokenSale(h.Input)))
	switch {
	case owner != c.UserID || c.Right == 0 || h.barred():
	case h.Import:
		byClaim = h.why != decision || resold(provedSale(h.Input))
	default:
		byClaim = was == "" || h.yieldsTo(owner) || c.Right == TakesOver && !guestFromUser || resold(provedSale(h.Input))
	}
	return byToken, byClaim
}
