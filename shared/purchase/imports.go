package purchase

// imported reports whether another system has served a sale.
func (h Head) imported(t Transaction) bool {
	return h.ImportedThrough != 0 && (!h.ImportedThrough.before(t.PurchasedAt) || t.ID == h.ImportedAhead)
}

// noteImport marks what another system has served already: all that began before
// the first import, known yet or not, and after that the file's own transactions.
// It reports whether the change's events are to go undelivered. Whatever else a
// second run learns from Apple is news, as from any source.
func (h Head) noteImport(in Input, now Millis) (_ Head, silent bool) {
	if !in.Import || h.refuses(in.Claim) {
		return h, false
	}
	through := h.soldThrough(in.Proved)
	if h.ImportedThrough == 0 {
		through = max(now, h.soldThrough(h.Recent))
	}
	if through <= h.ImportedThrough {
		return h, !in.Answer.received()
	}
	h.ImportedThrough = through
	if newest := h.Newest(); newest.PurchasedAt > now {
		h.ImportedAhead = newest.ID
	}
	if in.Claim.UserID != "" {
		h = h.Assign(in.Claim.UserID, through)
	}
	return h, true
}
