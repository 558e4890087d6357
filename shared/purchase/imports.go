package purchase

import (
	"cmp"
	"slices"
)

// An import follows three rules, one for each of its questions: who owns the
// purchase (hearRow), which sales are never new (noteServed), and whether its
// events are delivered (importsSilently).

// A Row is what an imported file says besides its user and its transactions.
type Row struct {
	UpdatedAt Millis
	// Run is the same for all rows of one import, and differs from the next import's.
	Run string
}

// A Skip is why an import leaves a row out. It is no fault in the file.
type Skip string

const (
	skipErased   Skip = "the purchase's owner was erased"
	skipOutdated Skip = "a later row or a later resubscription names another user"
)

func (s Skip) Error() string { return string(s) }

// hearRow is hear for the claim of an imported row.
func (s *settlement) hearRow(b bid, m merge, in Input) {
	if b.ground == 0 || b.ground == byHand {
		s.hear(b)
		return
	}
	h := s.head
	// What only Apple's answer lists has no date, so any row that names it wins.
	b.title = title{Rank: imported, Run: in.Row.Run}
	b.named = false // between two guests, the ranking decides
	if b.ground != byAnswer {
		b.ground, b.title.UpdatedAt = byRow, in.Row.UpdatedAt
		for _, t := range in.Proved {
			b.title.At = max(b.title.At, h.dated(t))
		}
	}

	held := h.title()
	if held.Rank == inferred && !h.Tenure.Guest && !in.rowHasTokenOf(h.Owner) {
		// Ann subscribed in 2025, and ben again in 2026, with his token. If Entitled
		// first heard of it from his renewal, he still has it by that resubscription.
		held.ResoldAt = max(held.ResoldAt, m.resoldAt(h, h.Tenure.SettledAt))
	}
	boughtAt := max(m.firstSoldAt, m.resoldAt(h, cmp.Or(b.through, b.covers)))
	switch {
	case b.userID == h.Owner:
		s.hear(b)
	case in.ErasedAt != 0 && boughtAt <= in.ErasedAt:
		s.skipped = skipErased
	case b.through.before(held.ResoldAt):
		s.skipped = skipOutdated
	case s.hear(b), s.waiting:
	case h.Tenure.Owned && h.Owner == "":
		s.skipped = skipErased
	case held.Rank == imported && held.outranks(b.title):
		s.skipped = skipOutdated
	}
}

// rowHasTokenOf reports whether the row's own transaction has a user's account token.
func (in Input) rowHasTokenOf(userID string) bool {
	token, _ := in.AccountToken()
	return in.TokenUser == userID && slices.ContainsFunc(in.Proved, func(t Transaction) bool { return t.AccountToken == token })
}

// resoldAt returns the start of the last resubscription up to a time, or 0.
func (m merge) resoldAt(h Head, through Millis) (at Millis) {
	for _, start := range append([]Millis{h.Tenure.OpenFrom, h.Tenure.Title.ResoldAt}, m.resales...) {
		if !through.before(start) {
			at = max(at, start)
		}
	}
	return at
}

// noteServed marks what the other system has served of a purchase that a row
// names. The first time, that is all so far, known yet or not: the row may have
// only the original id. After that it is all up to the row's own transaction.
func (s settlement) noteServed(in Input, now Millis) Head {
	h := s.head
	badRow := h.refuses(in.Claim) && s.skipped == ""
	if !in.Import || len(in.Proved) == 0 || badRow {
		return h
	}
	newest := slices.MaxFunc(in.Proved, byStart)
	through := min(h.dated(newest), now)
	if h.ImportedThrough == 0 && s.skipped == "" {
		// Apple's answer shows how far that is. A payment that has been failing since 1 May,
		// and goes through after an import on the 5th, is dated the 1st and is still new.
		if newest, through = h.Newest(), now; in.Answer.received() {
			through = min(slices.MaxFunc(h.Recent, byStart).PurchasedAt, now)
		}
	}
	if h.ImportedThrough = max(h.ImportedThrough, through); h.ImportedThrough.before(newest.PurchasedAt) {
		h.ImportedAhead = newest.ID
	}
	return h
}

// served reports whether another system has served a sale.
func (h Head) served(t Transaction) bool {
	return h.ImportedThrough != 0 && (!h.ImportedThrough.before(t.PurchasedAt) || t.ID == h.ImportedAhead)
}

// importsSilently reports whether a change's events go undelivered. No receiver
// has heard of the purchase, and it takes nothing from a user whom an earlier
// import, or a decision, made its owner.
func importsSilently(before, after Head, in Input) bool {
	held := before.title()
	sameRun := held.Run != "" && held.Run == in.Row.Run
	takes := before.Owner != "" && before.Owner != after.Owner && held.Rank > inferred && !sameRun
	return in.Import && (!before.Exists() || before.Untold) && !takes
}
