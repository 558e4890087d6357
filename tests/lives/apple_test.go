package lives

import (
	"slices"

	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// This file stands in for package appstore: it asks the simulated store.

// A report is an answer from Apple.
type report struct {
	facts   []Facts
	current bool // it has the present state of the subscriptions
	whole   bool
	receipt bool // it came with one
}

// customerOf returns the Apple Account that has a purchase.
func (b *backend) customerOf(originalID string) *apple.Customer {
	if b.buyers[originalID] == nil {
		for _, c := range b.customers {
			for _, charge := range c.Charges() {
				b.buyers[charge.OriginalID] = c
			}
		}
	}
	return b.buyers[originalID]
}

func (b *backend) transaction(id string) Facts {
	return b.signed(apple.Statement{Transaction: b.store.Statement(id).Transaction})
}

// list returns those of a customer's transactions that pass a test.
func (b *backend) list(c *apple.Customer, keep func(apple.Charge) bool) (all []Facts) {
	for _, charge := range c.Charges() {
		if keep(charge) {
			all = append(all, b.transaction(charge.ID))
		}
	}
	return all
}

func always(apple.Charge) bool { return true }

func (b *backend) statuses(c *apple.Customer) (all []Facts) {
	for _, charge := range c.Charges() {
		if charge.ID == charge.OriginalID && !charge.Expires.IsZero() {
			all = append(all, b.signed(b.store.Statement(b.store.Latest(charge.ID))))
		}
	}
	return all
}

// history leaves out the consumables that are neither refunded nor wanted.
func (b *backend) history(c *apple.Customer, wanted []Facts) report {
	listed := b.list(c, func(charge apple.Charge) bool {
		return charge.ProductID != coins || charge.Revoked || slices.ContainsFunc(wanted, func(f Facts) bool { return f.OriginalID == charge.ID })
	})
	return report{facts: Collect(append(listed, b.statuses(c)...)...), current: true, whole: true}
}

// unified is what verifyReceipt and a V1 notification say.
func (b *backend) unified(c *apple.Customer, latestOnly bool, unit Millis) report {
	rows := b.list(c, func(charge apple.Charge) bool { return !latestOnly || charge.Expires.IsZero() })
	return report{facts: asServerRows(Collect(append(rows, b.statuses(c)...)...), unit), current: true, whole: !latestOnly, receipt: true}
}

// confirm asks about a proof.
func (b *backend) confirm(p proof, question Question, importing bool) report {
	c, first := b.customerOf(p.facts[0].OriginalID), p.facts[0].Transactions[0]
	switch {
	case b.policy.Source == ServerReceipt:
		return b.unified(c, false, 1)
	case question == AskHistory || p.receipt || importing && first.Type == AutoRenewable:
		return b.history(c, p.facts)
	case first.Type == AutoRenewable:
		return report{facts: Collect(append(b.statuses(c), b.transaction(first.ID))...), current: true}
	}
	return report{facts: []Facts{b.transaction(first.ID)}}
}

// check asks about a stored purchase.
func (b *backend) check(h Head, needs Freshness) report {
	c := b.customerOf(h.OriginalID)
	if b.policy.Source == ServerReceipt {
		return b.unified(c, !needs.History && !needs.Refunds, 1)
	}
	subscription := h.Type() == AutoRenewable
	r := report{facts: []Facts{b.transaction(h.OriginalID)}, current: subscription}
	if subscription {
		r.facts = b.statuses(c)
	}
	own := r.facts[slices.IndexFunc(r.facts, func(f Facts) bool { return f.Key == h.Key })]
	switch {
	case subscription && (needs.History || h.Skips(own)):
		return b.history(c, nil)
	case needs.Refunds && (subscription || b.policy.Daily):
		r.facts = Collect(append(r.facts, b.list(c, func(charge apple.Charge) bool { return charge.Revoked })...)...)
	}
	return r
}

// joinTo joins the report into inputs, and adds one for each other purchase in it.
func (r report) joinTo(inputs []Input, now Millis) []Input {
	inputs = slices.Clone(inputs)
	for _, f := range r.facts {
		i := slices.IndexFunc(inputs, func(in Input) bool { return in.Key == f.Key })
		if i < 0 {
			i, inputs = len(inputs), append(inputs, Input{Facts: Facts{Key: f.Key}, Evidence: Evidence{SignedAt: now}})
		}
		in := &inputs[i]
		in.Facts, in.HasReceipt = Collect(in.Facts, f)[0], in.HasReceipt || r.receipt
		switch {
		case r.whole:
			in.Answer = AnsweredHistory
		case r.current || f.Transactions[0].Type != AutoRenewable:
			in.Answer = AnsweredStatus
		}
	}
	return inputs
}
