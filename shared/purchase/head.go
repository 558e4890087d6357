package purchase

import (
	"cmp"
	"slices"
)

// A Head is a purchase with Entitled's own memory of it.
type Head struct {
	Purchase
	Tenure Tenure `json:"tenure,omitzero"`
	Watch  Watch  `json:"watch,omitzero"`

	// Since is the time up to which periods are history, not news. It is no
	// later than when the purchase was first stored or imported.
	Since Millis `json:"since,omitempty"`
	// Announced is the status that events last reported.
	Announced Status `json:"announced,omitempty"`
	// ImportedThrough is the time up to which sales were imported.
	ImportedThrough Millis `json:"imported,omitempty"`
	// ReceiptParts counts the items of the receipt kept for verifyReceipt.
	ReceiptParts int `json:"receiptParts,omitempty"`
}

// A Revision is one sale before and after a merge.
type Revision struct {
	Before, After Transaction
	opening       EventType // how the sale came about, if it was not stored before
	end           Millis    // of its span
	knownExpiry   Millis    // of its period, which other sales may have told
}

// unseen reports whether the sale was not stored before.
func (r *Revision) unseen() bool { return r.Before.ID == "" }

// A merge is facts joined into what was stored.
type merge struct {
	head      Head       // with the purchase, the need for history and the tenure brought up to date
	was, is   timeline   // of the head, before and after
	revisions []Revision // one for each sale that the facts name, oldest first
	seats     seatFlags  // to name the sale of a statement
}

func (m merge) hasUnseen() bool {
	return slices.ContainsFunc(m.revisions, func(r Revision) bool { return r.unseen() })
}

// merge joins facts into the head, and into the stored sales that they name.
// Whole says that the facts are Apple's whole history.
func (h Head) merge(f Facts, stored map[string]Sale, whole bool) merge {
	var known []Transaction
	for _, name := range h.SaleNames(f) {
		if sale, ok := stored[name]; ok {
			known = append(known, sale.Transaction)
		}
	}
	m := merge{head: h, was: h.timeline(), seats: firstSeen(h.Recent, known, f.Transactions)}
	sales := join(h.Recent, known, f.Transactions)
	line := newTimeline(sales)
	m.head.Purchase = h.with(f, line)
	m.is = m.head.timeline()

	named := make(map[string]bool, len(f.Transactions))
	for _, t := range f.Transactions {
		named[m.seats.name(t)] = true
	}
	revise := func(t Transaction, r Revision) (unseen bool) {
		name := t.Sale()
		if !named[name] {
			return false
		}
		if r.Before, r.After = stored[name].Transaction, t; !r.unseen() {
			r.opening = ""
		}
		m.revisions = append(m.revisions, r)
		return r.unseen()
	}

	for _, t := range sales {
		if t.Type != line.last().Type { // it has no span
			revise(t, Revision{})
		}
	}
	links := h.links(m.was, line, whole)
	for i := range links {
		k := &links[i]
		knownExpiry := k.storedExpiry
		if knownExpiry == 0 && m.head.SeatsAdded {
			knownExpiry = k.Expiry.Value // an old period, whose extension another of its sales has told
		}
		k.unseen = revise(k.sales[0], Revision{opening: k.opening(), end: k.end, knownExpiry: knownExpiry})
		for j, seats := range k.sales[1:] {
			knownExpiry = max(knownExpiry, k.sales[j].Expiry.Value)
			revise(seats, Revision{opening: SubscriptionPlanChanged, end: k.end, knownExpiry: knownExpiry})
		}
	}
	m.head.Tenure = h.Tenure.review(links)

	// Seats that we have not heard of may be left in a period that looks revoked.
	seatsInDoubt := m.head.SeatsAdded && m.is.last().Revoked() && !m.was.last().Revoked()
	skips := slices.ContainsFunc(links, func(k link) bool { return k.unseen && k.skips() })
	if skips || seatsInDoubt || m.head.Tenure.Unsure && !h.Tenure.Unsure {
		m.head.Watch.NeedsHistory = true
	}
	return m
}

// credit returns the mark on a sale, under either of its names.
func credit(t Transaction, stored map[string]Sale) string {
	mark := stored[t.Sale()].Credit
	t.AddsSeats = true
	return cmp.Or(mark, stored[t.Sale()].Credit)
}

// Worth reports whether a revision needs to be stored. Each new receipt states
// every old period again, and rewriting them all for the sake of a newer stamp
// would make a receipt cost more with every year.
func (h Head) Worth(r Revision) bool {
	if r.Before.equal(r.After) {
		return false
	}
	if !r.Before.unstamped().equal(r.After.unstamped()) {
		return true
	}
	signedAgain := r.After.Revocation.By == Signed && r.After.Revocation.Stamp != r.Before.Revocation.Stamp
	return signedAgain || slices.ContainsFunc(h.Recent, r.After.sameSale)
}
