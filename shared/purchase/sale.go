package purchase

import "slices"

// A Sale is one stored period, set of added seats, or one-time sale.
type Sale struct {
	Transaction
	// Credit marks the verify call for which the sale was new. It is a digest,
	// so it outlives the user's erasure and names nobody.
	Credit string `json:"credit,omitempty"`
	// RefundUntold marks a refund that was history when it was first seen, and has had no event.
	RefundUntold bool `json:"refundUntold,omitempty"`
}

// Sale names the sale within its purchase. A restore has a new transaction id
// and the same Sale.
//
// Added seats may share their period's line item, so they go by their own id.
// But Apple flags the period's first transaction too, once seats are added. So
// a sale keeps the AddsSeats, and the name, with which it was first seen.
func (t Transaction) Sale() string {
	switch {
	case t.Type != AutoRenewable:
		return "once"
	case t.AddsSeats:
		return "seats/" + t.ID
	case t.LineItemID == "" || t.LineItemID == "0":
		return "id/" + t.ID
	}
	return "line/" + t.LineItemID + "/" + t.ProductID
}

// sameSale reports whether two statements are about one sale.
func (t *Transaction) sameSale(o Transaction) bool {
	return t.ID == o.ID || t.LineItemID == o.LineItemID && t.Sale() == o.Sale()
}

func addsSeats(t Transaction) bool { return t.AddsSeats }

func (p Purchase) hasSeats() bool { return p.SeatsAdded || slices.ContainsFunc(p.Recent, addsSeats) }

// SaleNames returns every name under which the sales in f may be stored with p.
func (p Purchase) SaleNames(f Facts) []string {
	var names []string
	for _, t := range f.Transactions {
		if t.AddsSeats || t.Type == AutoRenewable && p.mayHaveFlagged(t) {
			t.AddsSeats = false
			names = append(names, t.Sale())
			t.AddsSeats = true
		}
		names = append(names, t.Sale())
	}
	return names
}

// mayHaveFlagged reports whether a sale may have been first seen with AddsSeats.
// The head can answer for all but older ones.
func (p Purchase) mayHaveFlagged(t Transaction) bool {
	if !p.Exists() || !p.hasSeats() {
		return false
	}
	return t.PurchasedAt < p.Recent[0].PurchasedAt || slices.ContainsFunc(p.Recent, func(o Transaction) bool { return o.AddsSeats && o.ID == t.ID })
}

// seatFlags holds the AddsSeats with which each transaction id was first seen.
// It is nil if no transaction has the flag.
type seatFlags map[string]bool

func firstSeen(lists ...[]Transaction) seatFlags {
	if !slices.ContainsFunc(lists, func(list []Transaction) bool { return slices.ContainsFunc(list, addsSeats) }) {
		return nil
	}
	flags := seatFlags{}
	for _, list := range lists {
		for _, t := range list {
			if _, seen := flags[t.ID]; !seen {
				flags[t.ID] = t.AddsSeats
			}
		}
	}
	return flags
}

// name returns the name of the sale that a statement is about.
func (f seatFlags) name(t Transaction) string {
	t.AddsSeats = f[t.ID]
	return t.Sale()
}

// join merges statements into sales, oldest first. The lists are in the order
// in which they were seen.
func join(lists ...[]Transaction) []Transaction {
	flags, index := firstSeen(lists...), map[string]int{}
	sales := make([]Transaction, 0, len(lists[0])+len(lists[len(lists)-1]))
	for _, list := range lists {
		for _, t := range list {
			t.AddsSeats = flags[t.ID]
			name := t.Sale()
			if i, ok := index[name]; ok {
				sales[i] = sales[i].merge(t)
				continue
			}
			t.AccountToken, t.AppTransactionID = "", ""
			index[name], sales = len(sales), append(sales, t)
		}
	}
	slices.SortFunc(sales, byStart)
	return sales
}
