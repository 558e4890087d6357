package lives

import (
	"strconv"

	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// This file has what the customer, the app and support do in a life.

func (l *life) prove(userID string, f Facts) {
	in := Input{Facts: f, Evidence: Evidence{SignedAt: l.now()}, Proved: f.Transactions}
	l.proofs = append(l.proofs, in)
	l.send(userID, in)
}

func (l *life) send(userID string, in Input) {
	in.Claim, in.Credit = Claim{UserID: userID, Right: Proved}, "call "+strconv.Itoa(len(l.diary))
	if l.Transfer {
		in.Claim.Right = TakesOver
	}
	l.note(userID, "proves", in.Proved[0].ID, "and", strconv.Itoa(len(in.Proved)-1), "more")
	delete(l.erased, userID)
	d := l.verify(in)
	for _, t := range in.Proved {
		isNew, owed := d.New[t.Sale()], d.Head.Owner == userID && !d.Sales[t.Sale()].Revoked() && !l.credited[t.ID]
		if isNew != owed {
			l.fail("new is %t for %s", isNew, t.ID)
		}
		l.credited[t.ID] = l.credited[t.ID] || isNew
	}
	if l.changes(in) {
		l.fail("the same request again would write, or ask Apple")
	}
}

// sold lets the app prove a sale, before or after its notification, or not at all.
func (l *life) sold(s step, id string, err error) {
	if err != nil || s.Pick == 5 {
		return
	}
	if l.dice.IntN(2) == 0 {
		l.catchUp()
	}
	l.prove(l.caller(s), l.transaction(id))
}

// actAtApple is what the customer does. Much of it Apple refuses, as in life.
func (l *life) actAtApple(s step, recent apple.Charge) {
	c := l.customer
	switch s.Act {
	case "subscribe", "subscribe with token":
		if s.Act == "subscribe with token" {
			c.UseToken([]string{l.caller(s), users[0], ""}[l.dice.IntN(3)])
		}
		sales := len(c.Charges())
		if id, err := c.Buy(plans[s.Pick%len(plans)]); len(c.Charges()) > sales && c.Charges()[sales].Start.Equal(l.store.Clock.Now()) {
			l.sold(s, id, err)
		}
	case "buy":
		id, err := c.Buy([]string{"lifetime", "coins.100"}[s.Pick%2])
		l.sold(s, id, err)
	case "add seats":
		id, err := c.AddSeats(2)
		l.sold(s, id, err)
	case "cancel", "resume":
		_ = c.SetAutoRenew(s.Act == "resume")
	case "break card", "fix card":
		c.SetCardFails(s.Act == "break card")
	case "refund":
		_ = l.store.Refund(recent.ID)
	case "reverse refund":
		_ = l.store.ReverseRefund(recent.ID)
	case "extend":
		if !l.Sandbox {
			_ = c.Extend(3)
		}
	}
}

func (l *life) actAsGuest(s step, recent apple.Charge) {
	switch s.Act {
	case "sign in":
		delete(l.erased, users[s.User])
		l.signIn(l.guest, users[s.User])
		l.signedOut = false
		for _, r := range l.records {
			if r.Head.Owner == l.guest && !l.deeds[r.Head.OriginalID].spent {
				l.fail("%s stayed with the guest", r.Head.OriginalID)
			}
		}
	case "sign out":
		l.signedOut = true
	case "second device":
		delete(l.erased, l.guest)
		if !l.loadHistory(l.guest) {
			return
		}
		l.checkAccess()
		for _, r := range l.records {
			if r.Head.Exists() && r.Head.Owner == "" && r.Head.Type() != Consumable {
				l.fail("%s has no owner, though its guest has called", r.Head.OriginalID)
			}
		}
	case "stranger": // another Apple Account, with a leaked proof
		l.prove("guest:0", l.transaction(recent.ID))
	}
}

func (l *life) act(s step) {
	l.note(s.Act)
	charges, user := l.customer.Charges(), l.caller(s)
	if len(charges) == 0 {
		s.Act, charges = "subscribe", []apple.Charge{{}}
	}
	recent := charges[max(len(charges)-1-s.Pick/2, 0)]
	switch s.Act {
	case "launch":
		l.prove(user, l.transaction(recent.ID))
	case "send receipt":
		if !l.SharedLine { // a receipt cannot tell such seats from a restore
			l.prove(user, asReceipt(Collect(l.history(recent.OriginalID)...)[0], s.Pick%2 == 0))
		}
	case "replay proof":
		if len(l.proofs) > 0 {
			l.send(user, l.proofs[l.dice.IntN(len(l.proofs))])
		}
	case "erase":
		l.erase(user)
		l.erased[user] = true
	case "transfer":
		if r := l.record(recent.OriginalID); r.Head.Exists() && !l.erased[user] {
			l.apply(Input{Facts: Facts{Key: r.Head.Key}, Claim: Claim{UserID: user, Right: ByHand}})
		}
	case "sign in", "sign out", "second device", "stranger":
		if l.Guests {
			l.actAsGuest(s, recent)
		}
	case "add key":
		l.policy.Source = Signed
		l.reschedule()
	case "change notifications":
		if l.Faulty {
			l.policy.Daily = !l.policy.Daily
			l.reschedule()
		}
	case "toggle outage":
		l.down = l.Faulty && !l.down
	default:
		l.actAtApple(s, recent)
	}
	l.catchUp()
}
