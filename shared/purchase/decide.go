package purchase

import (
	"reflect"
	"slices"
)

// Stored is what the table holds of one purchase.
type Stored struct {
	Head  Head
	Due   Millis          // when reconcile is to look at it; 0 for never
	Sales map[string]Sale // those among [Purchase.SaleNames], by name
}

// An Input is all that one request has to say about one purchase. With only a
// key, it brings the purchase up to date with the clock.
type Input struct {
	Facts
	Evidence
	HasReceipt bool   // a receipt came with the facts, and can be kept
	TokenUser  string // whom [Facts.AccountToken] names

	Claim Claim
	// Proved are the transactions in the caller's own proof.
	Proved []Transaction
	// Credit marks the call that asks which of Proved are new. Empty asks nothing.
	Credit string
	// Import makes the sales so far count as not new, and their events go undelivered.
	Import bool
	// Erasing is a user who is being erased. The purchase is disowned if it is theirs.
	Erasing string
	// NotBefore delays a check that is overdue and not urgent, so that many can be spread out.
	NotBefore Millis
}

// A Question is what verify should ask Apple before it answers.
type Question uint8

// The questions.
const (
	NoQuestion Question = iota
	AskStatus           // neither the proof nor the store can speak for the present
	AskHistory          // a gap in the periods may change who the owner is
)

// A Decision is all that follows from an input.
type Decision struct {
	Head Head
	Due  Millis
	// Writes are the sales to store, newest first. The head has all that access
	// needs, so they can be stored after it in slices.
	Writes []Write
	// Events are oldest first, and have no ids yet.
	Events []Event
	// Silent events are stored, and not delivered.
	Silent      bool
	KeepReceipt bool
	ByToken     bool // the owner rests on Input.TokenUser

	// Sales has the merged sale for each transaction in the facts, by
	// [Transaction.Sale]. New has those that are new for this call.
	Sales map[string]Transaction
	New   map[string]bool

	// Confirmed is true if the result speaks for the present. Ask says how to do
	// better, where the back-off allows it.
	Confirmed bool
	Ask       Question
	// Undecided is set if the owner may change once Apple's history is loaded.
	Undecided bool
}

// A Write is one sale to store.
type Write struct {
	Sale
	// Events are the indexes of the events that must be stored with the sale. All
	// other events must be stored with the head.
	Events []int
}

// Decide is the one decision behind every change to a purchase.
func Decide(stored Stored, in Input, p Policy, now Millis) Decision {
	before := stored.Head
	before.Key = in.Key
	if in.Erasing != "" {
		if in.Erasing != before.Owner {
			return Decision{Head: before, Due: stored.Due}
		}
		in.Claim = Claim{Right: ByHand}
	}
	m := before.merge(in.Facts, stored.Sales, in.Answer == AnsweredHistory)
	if !m.head.Exists() {
		return Decision{Head: m.head, Due: stored.Due}
	}

	var d Decision
	h := m.head
	if m.hasUnseen() {
		h.Since = before.firstStoredAt(now)
	}
	if len(in.Transactions) > 0 || in.Notified {
		h.Watch = m.weigh(in.Evidence, now)
	}
	h = h.noteAnswer(in.Evidence, now)
	watched := p.Watches(h.Purchase, now)
	h.Watch.Daily = h.Watch.Daily || p.Daily && watched
	if d.KeepReceipt = in.HasReceipt && watched && p.wantsReceipt(m); d.KeepReceipt {
		h.ReceiptParts = max(h.ReceiptParts, 1)
	}

	owner := h.settle(in, p, now)
	h, d.ByToken, d.Undecided = owner.head, owner.byToken, owner.waiting
	refused := in.Claim.UserID != "" && in.Claim.UserID != h.Owner
	if in.Import && !refused {
		h, d.Silent = h.noteImport(in, now)
	}

	heldUntil := h.expiryHeldUntil(m.is, p.CanAsk(h), now)
	news := m.announce(before, h, now < heldUntil, now)
	h.Announced = news.status
	sales := d.credit(h, m, stored.Sales, in, p.Catalog, now)
	if h.Announced != before.Announced || slices.ContainsFunc(m.revisions, h.Worth) || !reflect.DeepEqual(h.Purchase, before.Purchase) {
		h.Version++
	}
	d.Head = h
	d.write(before, sales, news, now)

	fresh := h.freshnessUnder(p, m.is, now)
	d.Due = h.due(stored.Due, fresh.CheckAt, h.nextAnnouncement(m.is, heldUntil, now), in.NotBefore, now)
	vouched := in.Answer.received() || fresh.Current || in.Fresh(now) && m.is.runsOn(in.Proved, now)
	d.Confirmed = vouched && (!in.Unchecked || in.Answer.received())
	switch contested := (refused || d.Undecided) && fresh.History && p.canLoadHistory(h); {
	case in.Answer != NotAsked || !h.mayAsk(m.hasUnseen(), now):
	case contested:
		d.Ask = AskHistory
	case !vouched:
		d.Ask = AskStatus
	}
	return d
}

// firstStoredAt returns when the purchase was first stored. Until Apple has been
// asked, AuditedAt has that time also for a head whose Since is earlier.
func (h Head) firstStoredAt(now Millis) Millis {
	switch {
	case !h.Exists():
		return now
	case h.Watch.AskedAt == 0:
		return max(h.Since, h.Watch.AuditedAt)
	}
	return h.Since
}

// wantsReceipt reports whether a receipt is worth storing. Any of a customer's
// receipts fetches the latest state, so a second one must have a newer period.
func (p Policy) wantsReceipt(m merge) bool {
	return p.Source == ServerReceipt && (m.head.ReceiptParts == 0 || !m.is.last().sameSale(m.was.last().Transaction))
}

// credit works out which of the proved sales are new. It returns the sale to
// store for each revision, or nil where the stored one will do.
func (d *Decision) credit(h Head, m merge, stored map[string]Sale, in Input, c Catalog, now Millis) []*Sale {
	proved := make(map[string]bool, len(in.Proved))
	for _, t := range in.Proved {
		proved[m.seats.name(t)] = true
	}
	mark := h.Tenure.creditMark(in.Credit)
	sales, isNew := make([]*Sale, len(m.revisions)), map[string]bool{}
	d.Sales = make(map[string]Transaction, len(in.Transactions))
	for i, r := range m.revisions {
		name, was := r.After.Sale(), credit(r.After, stored)
		is := was
		switch {
		case was == "" && d.Silent && r.After.PurchasedAt > now:
			is = importedMark
		case (was == "" || was == mark) && in.Credit != "" && proved[name] && h.Creditable(r.After, in.Claim.UserID, c):
			is, isNew[name] = mark, true
		}
		if d.Sales[name] = r.After; is != was || h.Worth(r) {
			sales[i] = &Sale{r.After, is}
		}
	}
	d.New = map[string]bool{}
	for _, t := range in.Transactions {
		name := m.seats.name(t)
		if d.Sales[t.Sale()] = d.Sales[name]; isNew[name] {
			d.New[t.Sale()] = true
		}
	}
	return sales
}

// write lists the events and the sales to store.
func (d *Decision) write(before Head, sales []*Sale, news announcement, now Millis) {
	emit := func(news ...News) (indexes []int) {
		for _, n := range news {
			e := d.Head.event(n)
			e.At = now
			indexes, d.Events = append(indexes, len(d.Events)), append(d.Events, e)
		}
		return indexes
	}

	if from, to := before.Owner, d.Head.Owner; before.Exists() && to != "" && to != from {
		for _, userID := range []string{from, to} {
			if userID != "" {
				emit(News{PurchaseTransferred, d.Head.Newest()})
				e := &d.Events[len(d.Events)-1]
				e.UserID, e.Transfer = userID, &Transfer{From: from, To: to}
			}
		}
	}
	emit(news.created...)
	for i, sale := range sales {
		if sale != nil {
			d.Writes = append(d.Writes, Write{*sale, emit(news.sales[i]...)})
		}
	}
	slices.Reverse(d.Writes)
	emit(news.state...)
}

// due returns when reconcile next has work on the purchase, or 0 for never. Work
// that is overdue when it is first known joins the queue now, so that lag
// measures reconcile alone.
func (h Head) due(stored, checkAt, announceAt, notBefore, now Millis) Millis {
	if checkAt == 0 || checkAt > now {
		return soonest(checkAt, announceAt)
	}
	if stored != 0 && stored <= now {
		return stored
	}
	if expiry := h.Newest().Expiry.Value; max(expiry-now, now-expiry) <= longestDelay {
		return now // a payer's access hangs on it
	}
	return soonest(max(now, notBefore), announceAt)
}

// Unfinished returns the head to store while some of the writes are still to
// come. If they never do, a check loads the history again.
func (d Decision) Unfinished(before Head, now Millis) Head {
	h := d.Head
	h.Watch.NeedsHistory, h.ReceiptParts = true, before.ReceiptParts
	h.Watch.owe(now)
	return h
}
