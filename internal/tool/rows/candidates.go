package rows

import (
	"cmp"
	"fmt"
	"slices"
)

// candidates are the rows that may speak for one purchase or promotion: its latest, the
// latest that is not anonymous, and the latest that lists entitlements.
type candidates struct {
	latest, named, listed *Row
	users                 []string // all that its rows name
	unordered             error    // why some row that names a user has no place among the transactions
}

// A dispute is what the rows of one transaction disagree on.
type dispute struct {
	user, end, entitlements bool
	rival                   string // another user, whose row is as new as the winner's
}

func candidatesOf(r Row) candidates {
	c := candidates{latest: &r}
	if r.UserID != "" || r.Fault != nil {
		c.named = &r
	}
	if len(r.Mention.Entitlements) > 0 {
		c.listed = &r
	}
	if r.UserID != "" {
		c.users, c.unordered = []string{r.UserID}, r.Mention.gaps.transaction
	}
	return c
}

func (c candidates) with(more candidates) candidates {
	c.latest, c.named, c.listed = later(c.latest, more.latest), later(c.named, more.named), later(c.listed, more.listed)
	c.unordered = cmp.Or(c.unordered, more.unordered)
	for _, user := range more.users {
		if !slices.Contains(c.users, user) {
			c.users = append(c.users, user)
		}
	}
	return c
}

// later prefers the later transaction, then the later update of it, and then the row with both user columns.
func later(a, b *Row) *Row {
	if a == nil || b == nil {
		return cmp.Or(a, b)
	}
	x, y := a.Mention, b.Mention
	switch order := cmp.Or(cmp.Compare(len(x.ID), len(y.ID)), cmp.Compare(x.ID, y.ID)); {
	case order < 0:
		return b
	case order > 0:
		return a
	}
	order := cmp.Or(x.UpdatedAt.Compare(y.UpdatedAt), cmp.Compare(x.userColumns(), y.userColumns()))
	winner, loser := *a, *b
	// The order of user ids only keeps the order of the files from mattering. The dispute is reported.
	if cmp.Or(order, cmp.Compare(a.UserID, b.UserID), x.Until.Compare(y.Until)) < 0 {
		winner, loser = loser, winner
	}
	m := *winner.Mention
	m.gaps.updatedAt = cmp.Or(x.gaps.updatedAt, y.gaps.updatedAt)
	m.dispute.user = x.dispute.user || y.dispute.user || a.UserID != b.UserID
	m.dispute.end = x.dispute.end || y.dispute.end || !x.Until.Equal(y.Until)
	m.dispute.entitlements = x.dispute.entitlements || y.dispute.entitlements || !sameNames(x.Entitlements, y.Entitlements)
	if order == 0 {
		m.dispute.rival = max(x.dispute.rival, y.dispute.rival)
		if loser.UserID != winner.UserID {
			m.dispute.rival = max(m.dispute.rival, loser.UserID)
		}
	}
	winner.Mention = &m
	return &winner
}

func (m *Mention) userColumns() int {
	if m.gaps.user != nil {
		return 1
	}
	return 2
}

func sameNames(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// row is the one row that stands for all. It is bad if they leave open what import needs.
func (c candidates) row() Row {
	named := cmp.Or(c.named, c.latest)
	if !named.IsGrant() {
		r := *named
		r.Fault = cmp.Or(r.Fault, c.orderFault(), ownerFault(named))
		return r
	}
	r := *c.latest
	r.UserID, r.Fault = named.UserID, cmp.Or(r.Fault, named.Fault, ownerFault(named), c.promotionFault())
	r.Mention.Entitlements, r.Mention.Users = cmp.Or(c.listed, c.latest).Mention.Entitlements, c.users
	return r
}

// orderFault does not fall back on updated_at, since the refund of an old period updates its row last.
func (c candidates) orderFault() error {
	if len(c.users) < 2 || c.unordered == nil {
		return nil
	}
	users := slices.Sorted(slices.Values(c.users))
	return fmt.Errorf("rows of this purchase name both %q and %q, and %w", users[0], users[1], c.unordered)
}

// ownerFault takes the winning row, which is anonymous only if all are.
func ownerFault(r *Row) error {
	switch m := r.Mention; {
	case r.UserID == "" && m.gaps.user != nil:
		return fmt.Errorf("the row's user id is anonymous, and your own may be missing, as %w", m.gaps.user)
	case m.dispute.user && m.gaps.updatedAt != nil:
		return fmt.Errorf("rows of this transaction name different users, and %w", m.gaps.updatedAt)
	case m.dispute.rival != "":
		return fmt.Errorf("rows of this transaction name both %q and %q, with the same updated_at; import a new export of all transactions instead, or remove the wrong row",
			m.dispute.rival, r.UserID)
	}
	return nil
}

func (c candidates) promotionFault() error {
	m := c.latest.Mention
	switch {
	case m.gaps.updatedAt != nil && (m.dispute.end || c.listed != nil && c.listed.Mention.dispute.entitlements):
		return fmt.Errorf("rows of this promotion disagree, and %w", m.gaps.updatedAt)
	case m.gaps.entitlements != nil && c.listed == nil && c.named != nil && m.Until.After(m.UpdatedAt): // one that has ended needs none
		return fmt.Errorf("what the promotion gives is unknown, as %w", m.gaps.entitlements)
	}
	return nil
}
