package purchase

import "slices"

// An ending says why a span ended, or why it will if nothing more is heard.
type ending uint8

const (
	lapsed   ending = iota // it ran out, and no renewal followed
	renewed                // a renewal followed, perhaps late or after a failed payment
	upgraded               // another plan was bought while it ran
	refunded               // it was revoked, and no renewal followed
)

// A span is one period of a subscription, or a one-time sale.
type span struct {
	// Transaction is the period's first sale, with the expiry and the revocation
	// of the whole period.
	Transaction
	sales      []Transaction // that sale as it is stored, then the added seats
	start, end Millis        // when it gave access; an end of 0 is never
	ending     ending
	// replaced marks a renewal that was paid early and replaced before it began.
	// It gave no access: it starts and ends where its replacement starts.
	replaced bool
}

// A timeline is a purchase's spans in the order in which Apple sold them.
type timeline []span

const (
	// chargedAhead is how long before its start Apple may charge for a renewal.
	chargedAhead = Day + Hour

	// Bounds on Purchase.Recent.
	minPeriods = 2
	maxPeriods = 8
	maxSeats   = 100
)

// newTimeline arranges sales, which are joined and oldest first.
func newTimeline(sales []Transaction) timeline {
	subscription := slices.ContainsFunc(sales, func(t Transaction) bool { return t.Type == AutoRenewable })
	line := make(timeline, 0, len(sales))
	for i, t := range sales {
		if subscription && t.Type != AutoRenewable {
			continue // a row that lacks its expiry
		}
		if last := len(line) - 1; last >= 0 && line[last].takesSeats(t) {
			line[last].addSeats(t)
			continue
		}
		s := span{Transaction: t, sales: sales[i : i+1 : i+1], start: t.PurchasedAt}
		at := line.replacementOf(t)
		if at < len(line) {
			s.replaced, s.start = true, line[at].start
		}
		line = slices.Insert(line, at, s)
	}
	for i := range line {
		line[i].end, line[i].ending = line.endOf(i), line.endingOf(i)
	}
	return line
}

// takesSeats reports whether t adds seats to the period. A receipt has no flag
// for that, and a JWS has it on the period's first sale too, so the dates decide.
func (s *span) takesSeats(t Transaction) bool {
	switch {
	case t.ProductID != s.ProductID:
		return false
	case t.Expiry.Value.sameSecond(s.Expiry.Value), t.soldUntil().sameSecond(s.sales[0].soldUntil()): // before any extension
		return t.AddsSeats || !s.revokedBy(t.PurchasedAt)
	}
	// We may have heard of an extension for only one of the two, or have had t from a
	// receipt between two extensions. But if this period has been replaced and t has
	// not, then t is of the plan that started again.
	betweenExtensions := s.soldUntil() < t.Expiry.Value && t.Expiry.Value < s.Expiry.Value
	return (t.AddsSeats || betweenExtensions) && t.Reason != reasonRenewal && s.paidAt(t.PurchasedAt) && (!s.Upgraded.Value || t.Upgraded.Value)
}

func (s *span) addSeats(t Transaction) {
	s.sales, s.AddsSeats = append(s.sales, t), false
	s.Expiry.Value = max(s.Expiry.Value, t.Expiry.Value)
	if t.Upgraded.Value {
		s.Upgraded = t.Upgraded
	}
	if s.Revoked() && t.Revoked() {
		s.Revocation.Value = max(s.Revocation.Value, t.Revocation.Value)
	} else {
		s.Revocation.Value = 0 // a seat is left
	}
}

// seats counts those that are not revoked.
func (s *span) seats() (n int) {
	for _, t := range s.sales {
		if !t.Revoked() {
			n += max(t.Quantity, 1) - t.SeatsRevoked.Value
		}
	}
	return n
}

// replacementOf returns the index of the first span that replaced the renewal t
// before it began, or the timeline's length if none did.
func (l timeline) replacementOf(t Transaction) int {
	for i := max(len(l)-maxPeriods, 0); i < len(l); i++ {
		if !l[i].replaced && l[i].replaces(&t) {
			return i
		}
	}
	return len(l)
}

// replaces reports whether t was bought between the charge for a renewal and
// that renewal's start. Apple flags the renewal as upgraded, but notifies only
// of t, so the order of the ids may be all that shows it.
func (t *Transaction) replaces(renewal *Transaction) bool {
	lead := renewal.PurchasedAt - t.PurchasedAt
	if lead < 0 || lead > chargedAhead || !renewal.PurchasedAt.before(t.Expiry.Value) ||
		t.Reason == reasonRenewal || renewal.Reason == reasonPurchase {
		return false
	}
	soldLater := compareIDs(t.ID, renewal.ID) > 0
	if renewal.Upgraded.Value || renewal.revokedBy(t.PurchasedAt) {
		return soldLater || !t.Upgraded.Value && !t.revokedBy(renewal.PurchasedAt)
	}
	return soldLater && (t.Reason == reasonPurchase || t.ProductID != renewal.ProductID)
}

func (l timeline) endOf(i int) Millis {
	s := &l[i]
	end := s.Expiry.Value
	if s.Revoked() {
		end = soonest(end, max(s.Revocation.Value, s.start))
	}
	if i+1 < len(l) {
		end = soonest(end, l[i+1].start)
	}
	return end
}

func (l timeline) endingOf(i int) ending {
	s := &l[i]
	if i+1 < len(l) {
		next := &l[i+1]
		// A replaced renewal may have been refunded while the period before it ran on.
		running := s.paidAt(next.start) || s.replaced && i > 0 && l[i-1].paidAt(next.start)
		switch {
		case next.replaced, next.renews(s):
			return renewed
		case running, next.AddsSeats: // seats are added to a period that runs, known or not
			return upgraded
		}
	}
	switch {
	case s.Upgraded.Value:
		return upgraded
	case s.Revoked():
		return refunded
	}
	return lapsed
}

// renews reports whether s is a renewal. Only a receipt, which gives no reason,
// leaves that to a guess from the dates.
func (s *span) renews(previous *span) bool {
	if s.Reason != "" {
		return s.Reason == reasonRenewal
	}
	datedEarly := s.ProductID == previous.ProductID && previous.paidAt(s.start)
	return !previous.Upgraded.Value && (datedEarly || s.adjoins(previous))
}

// adjoins reports whether s starts so near the expiry of the previous span that
// no period fits between them. A sandbox month is 5 minutes.
func (s *span) adjoins(previous *span) bool {
	gap := s.PurchasedAt - previous.Expiry.Value
	return max(gap, -gap) <= min(Hour, previous.length()/2)
}

// stopped reports whether the subscription ended with this span, so that the
// next one is a new sale.
func (s *span) stopped() bool { return s.ending == lapsed || s.ending == refunded }

// at returns the index of the span in effect at a time, else of the first. Only
// a renewal can wait for its date: what a customer buys is in effect at once.
func (l timeline) at(now Millis) int {
	for i := len(l) - 1; i > 0; i-- {
		if l[i].start <= now || l[i].Reason == reasonPurchase {
			return i
		}
	}
	return 0
}

// lastSale returns the seats that were added last, or else the period's own sale.
func (s *span) lastSale() *Transaction { return &s.sales[len(s.sales)-1] }

// last returns the newest span, or an empty one if there is none.
func (l timeline) last() *span {
	if len(l) == 0 {
		return &span{}
	}
	return &l[len(l)-1]
}

// bought reports whether the customer bought the ith span, so that it is no renewal.
func (l timeline) bought(i int) bool {
	return l[i].Reason != reasonRenewal && (i == 0 || l[i-1].ending != renewed)
}

// lacksReplacement reports whether a span is flagged as upgraded, and no sale
// that could have replaced it is known.
func (l timeline) lacksReplacement() bool {
	for i := len(l) - 1; i >= 0; i-- {
		if l[i].Upgraded.Value || l.bought(i) {
			return l[i].Upgraded.Value
		}
	}
	return false
}

// periods counts the spans that will stay periods of their own. One that begins
// with added seats may yet turn out to be part of the one before.
func (l timeline) periods() (n int) {
	for i := range l {
		if !l[i].replaced && (!l[i].sales[0].AddsSeats || l[i].Reason == reasonRenewal) {
			n++
		}
	}
	return n
}

// find returns the index of the span that holds a sale, or -1.
func (l timeline) find(t *Transaction) int {
	for i := len(l) - 1; i >= 0; i-- {
		if slices.ContainsFunc(l[i].sales, t.sameSale) {
			return i
		}
	}
	return -1
}

// recent returns the sales that can decide the present and the future, oldest
// first: those of the span in effect and of all later ones, and of two periods
// at least, so that the newest can be told from a new sale.
func (l timeline) recent(asOf Millis) []Transaction {
	kept := slices.Grow([]Transaction(nil), min(len(l), 2))
	current := l.at(asOf/Second*Second + Second - 1) // a receipt has no milliseconds
	seats := 0
	for i := len(l) - 1; i >= max(len(l)-maxPeriods, 0) && (i >= current || l[i+1:].periods() < minPeriods); i-- {
		added := l[i].sales[1:]
		added = added[max(len(added)+seats-maxSeats, 0):]
		kept, seats = append(append(kept, l[i].sales[0]), added...), seats+len(added)
	}
	slices.SortFunc(kept, byStart)
	return kept
}
