package purchase

import "slices"

// A Revision is one sale before and after a merge.
type Revision struct {
	Before, After Transaction
	origin        origin
	end           Millis // of its span
	knownExpiry   Millis // of its period, which other sales may have told
	refundUntold  bool   // as in [Sale]
}

// unseen reports whether the sale was not stored before.
func (r *Revision) unseen() bool { return r.Before.ID == "" }

// A merge is facts joined into what was stored.
type merge struct {
	head      Head       // with the purchase, the need for history and the tenure brought up to date
	was, is   timeline   // of the head, before and after
	revisions []Revision // one for each sale that the facts name, oldest first
	seats     seatFlags  // to name the sale of a statement
	importing bool       // the sales that another system has served are no news
	// The starts of the first sale and of the resubscriptions, as far as they are at hand.
	firstSoldAt Millis
	resales     []Millis
}

func (m merge) hasUnseen() bool {
	return slices.ContainsFunc(m.revisions, func(r Revision) bool { return r.unseen() })
}

// advanced reports whether the purchase has a new latest period.
func (m merge) advanced() bool {
	return len(m.was) == 0 || !m.is.last().sameSale(m.was.last().Transaction)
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
	links := h.links(m.was, line, f, whole)
	revisions := make([]Revision, 0, len(sales))
	for _, t := range sales {
		if t.Type != line.last().Type { // it has no span
			revisions = append(revisions, Revision{After: t})
		}
	}
	for i := range links {
		name := links[i].sales[0].Sale()
		links[i].unseen = named[name] && stored[name].ID == ""
		revisions = links[i].appendRevisions(revisions, m.head.SeatsAdded)
		if links[i].origin == asFirstSale {
			m.firstSoldAt = links[i].start
		} else if links[i].resold() {
			m.resales = append(m.resales, links[i].start)
		}
	}
	m.revisions = revisions[:0]
	for _, r := range revisions {
		if name := r.After.Sale(); named[name] {
			r.Before, r.refundUntold = stored[name].Transaction, stored[name].RefundUntold
			m.revisions = append(m.revisions, r)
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

// appendRevisions adds one for each sale of the span, as yet with no Before.
func (k link) appendRevisions(to []Revision, seatsAdded bool) []Revision {
	origin, knownExpiry := k.origin, k.storedExpiry
	if knownExpiry == 0 && seatsAdded {
		knownExpiry = k.Expiry.Value // an old period, whose extension another of its sales has told
	}
	for _, t := range k.sales {
		to = append(to, Revision{After: t, origin: origin, end: k.end, knownExpiry: knownExpiry})
		origin, knownExpiry = asPlanChange, max(knownExpiry, t.Expiry.Value)
	}
	return to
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
