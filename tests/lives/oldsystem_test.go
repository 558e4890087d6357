package lives

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// An oldSystem serves old versions of the app, before Entitled and beside it. A
// purchase goes to whoever sent it last. It hears of no erasure and no transfer.
type oldSystem struct {
	rows    map[string]row // by original id
	exports [][]row
	imports int
}

type row struct {
	userID             string // "" for an anonymous user
	originalID, saleID string
	updatedAt          Millis
	proof              proof // as the old app sent it
}

// tellOldSystem is the old app sending a sale.
func (l *life) tellOldSystem(userID, saleID string) {
	sale := l.transaction(saleID)
	r := row{userID: userID, originalID: sale.OriginalID, updatedAt: l.now(), proof: l.jws(sale)}
	if IsGuestID(userID) {
		r.userID = ""
	}
	if !l.SharedLine && l.dice.IntN(3) > 0 {
		r.proof = l.receipt(l.customerOf(r.originalID), l.dice.IntN(2) == 0)
	}
	l.note("the old app of", userID, "sends", saleID)
	l.old.rows[r.originalID] = r
}

// export has each purchase with its latest sale, of which the old system hears from Apple.
func (l *life) export() {
	var file []row
	for _, id := range slices.Sorted(maps.Keys(l.old.rows)) {
		r := l.old.rows[id]
		r.saleID = l.store.Latest(id)
		file = append(file, r)
	}
	l.dice.Shuffle(len(file), func(i, j int) { file[i], file[j] = file[j], file[i] })
	l.old.exports = append(l.old.exports, file)
}

// importFile imports an export, most often a new one. Doing so again must change nothing.
func (l *life) importFile(s step) {
	if l.export(); s.Pick >= 4 {
		l.old.exports = append(l.old.exports, l.old.exports[l.dice.IntN(len(l.old.exports))])
	}
	file, form := l.old.exports[len(l.old.exports)-1], l.dice.IntN(4)
	sales := l.salesKnown()
	for again := range 2 {
		l.old.imports++
		// A row can show a missed resubscription, or that what a receipt had as a renewal was one.
		learnt := l.Faulty && (l.salesKnown() > sales || l.policy.Source != Signed)
		for _, r := range file {
			before := l.record(r.originalID).Head
			if d := l.importRow(r, form); again == 1 && !learnt && (d.Head.Owner != before.Owner || len(d.Events) > 0) {
				l.fail("the same file again changes %s", r.originalID)
			}
		}
	}
}

func (l *life) salesKnown() (n int) {
	for _, r := range l.records {
		n += len(r.Sales)
	}
	return n
}

// importRow imports a row as RevenueCat has it, as a bare original id, or with its proof.
func (l *life) importRow(r row, form int) Decision {
	request := Input{Import: true, Row: Row{UpdatedAt: r.updatedAt, Run: strconv.Itoa(l.old.imports)}}
	if r.userID != "" {
		request.Claim = Claim{UserID: r.userID, Right: Proved}
	}
	p := r.proof
	if l.policy.Source == Signed && form < 3 {
		if form == 2 {
			r.saleID, request.Row.UpdatedAt = r.originalID, 0
		}
		p = l.jws(l.transaction(r.saleID))
	}
	if l.down && l.canConfirm(p) {
		return Decision{Head: l.record(r.originalID).Head} // the row waits for Apple
	}
	l.note("a row gives", r.userID, p.String())
	decisions := l.verify(p, request)
	return decisions[slices.IndexFunc(decisions, func(d Decision) bool { return d.Head.OriginalID == r.originalID })]
}

// noteServed is docs/import.md on which sales are never new.
func (l *life) noteServed(in Input, d Decision) {
	overruled := in.Claim.UserID != "" && in.Claim.UserID != d.Head.Owner && !strings.Contains(d.Skipped.Error(), "erased")
	if !in.Import || len(in.Proved) == 0 || overruled {
		return
	}
	o, rows := l.origin(in.OriginalID), provedSale(in)
	all := !o.imported
	if o.imported = true; all && in.Answer < AnsweredStatus {
		o.guessedThrough = l.now()
	}
	for _, c := range l.charges(in.OriginalID) {
		// Whether an early renewal, or seats that were added after one, came first is not in the dates.
		switch ahead := At(c.Start) > l.now(); {
		case l.Faulty && in.Answer < AnsweredStatus && !ahead && At(c.Start) >= d.Head.Newest().Expiry.Value:
			l.mayBeServed[c.ID] = true // unless Entitled took its payment to be failing still
		case !ahead && (all || c.ID == rows):
			l.credited[c.ID] = true
		case all, c.ID <= rows, !ahead && At(c.Start) <= slices.MaxFunc(in.Proved, byDate).PurchasedAt:
			if ahead || c.ID > rows || l.Faulty || At(c.Start) > l.startOf(rows) {
				l.mayBeServed[c.ID] = true
			} else {
				l.credited[c.ID] = true
			}
		}
	}
}

func byDate(a, b Transaction) int { return int(a.PurchasedAt - b.PurchasedAt) }

func (l *life) charges(originalID string) []apple.Charge {
	return slices.DeleteFunc(l.customerOf(originalID).Charges(), func(c apple.Charge) bool { return c.OriginalID != originalID })
}

func (l *life) startOf(saleID string) Millis {
	return Millis(l.store.Statement(saleID).Transaction.PurchaseDate)
}
