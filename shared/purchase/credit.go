package purchase

import (
	"cmp"
	"strconv"
)

// credited is the sales of one change.
type credited struct {
	toStore []*Sale // for each revision; nil where the stored sale will do
	// Both maps go by the name that a transaction arrived with, which is what the caller has.
	merged map[string]Transaction
	isNew  map[string]bool
}

// credit works out which of the proved sales are new, and marks them as such.
func (m merge) credit(h Head, stored map[string]Sale, in Input, c Catalog) credited {
	proved := make(map[string]bool, len(in.Proved))
	for _, t := range in.Proved {
		proved[m.seats.name(t)] = in.Credit != ""
	}
	mark := h.Tenure.creditMark(in.Credit)
	out := credited{make([]*Sale, len(m.revisions)), make(map[string]Transaction, len(m.revisions)), map[string]bool{}}
	isNew := map[string]bool{}
	for i, r := range m.revisions {
		name, was := r.After.Sale(), storedMark(r.After, stored)
		is := was
		if proved[name] && (was == "" || was == mark) && h.Creditable(r.After, in.Claim.UserID, c) {
			is, isNew[name] = mark, true
		}
		if is != was || h.Worth(r) || r.refundUntold != stored[name].RefundUntold {
			out.toStore[i] = &Sale{Transaction: r.After, Credit: is, RefundUntold: r.refundUntold}
		}
		out.merged[name] = r.After
	}
	for _, t := range in.Transactions {
		name := m.seats.name(t)
		out.merged[t.Sale()] = out.merged[name]
		if isNew[name] {
			out.isNew[t.Sale()] = true
		}
	}
	return out
}

// storedMark returns the mark on a sale, under either of its names.
func storedMark(t Transaction, stored map[string]Sale) string {
	mark := stored[t.Sale()].Credit
	t.AddsSeats = true
	return cmp.Or(mark, stored[t.Sale()].Credit)
}

// Creditable reports whether a sale may count as new for a user at all.
func (h Head) Creditable(t Transaction, userID string, c Catalog) bool {
	return userID != "" && userID == h.Owner && !t.Revoked() && !h.served(t) && c.Honours(h.BundleID, h.Environment)
}

// creditMark ties a call's mark to the present owner's time with the purchase.
// So a user who is erased and returns cannot repeat a call from before.
func (t Tenure) creditMark(call string) string {
	if t.Handovers == 0 {
		return call
	}
	return call + "/" + strconv.Itoa(t.Handovers)
}
