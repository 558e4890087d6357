package lives

import (
	"net/url"
	"slices"
	"time"

	"entitled/internal/stats"
	"entitled/internal/testkit/story"
	"entitled/shared/config"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// recount stands in for reconcile: it tallies a purchase only when it is marked.
func (r *record) recount(now Millis) {
	if r.marked != 0 && r.marked <= now {
		r.counted, r.marked = r.Head.Tally(r.uncut().Recent, now)
	}
}

// checkFigures compares every day so far with the store's own books. It is called
// once Entitled has been told all.
func (l *life) checkFigures() {
	// Apple's history has no grace periods, and no coins that were kept. Receipts have no prices.
	if l.Migrating || l.Veteran && (l.Keyless || !l.record(l.customers[0].Charges()[0].ID).Head.Complete) {
		return
	}
	totals := Tally{}
	for _, r := range l.records {
		rebuilt, _ := r.Head.Tally(r.uncut().Recent, l.now())
		for cell, f := range r.counted {
			totals.Add(cell, f, 1)
			rebuilt.Add(cell, f, -1)
		}
		if len(rebuilt) > 0 {
			l.fail("a rebuild would change the figures of %s by %+v", r.Head.OriginalID, rebuilt)
		}
	}

	const day = 24 * time.Hour
	now, environment := l.store.Clock.Now(), l.customers[0].AppTransaction().ReceiptType
	from := now.Truncate(day)
	for _, r := range l.records {
		from = slices.MinFunc([]time.Time{from, l.startOf(r.Head.OriginalID).Time().Truncate(day)}, time.Time.Compare)
	}
	if earliest := now.AddDate(-9, 0, 0).Truncate(day); from.Before(earliest) {
		from = earliest
	}
	q, err := stats.ParseQuery(&config.Config{Reporting: &config.Reporting{}}, url.Values{"from": {from.Format(time.DateOnly)}}, now)
	if err == nil {
		points := q.Sum(totals, map[string]float64{"USD": 1}).Points
		err = story.SameTotals(points, l.store.Totals(environment, from, len(points)))
	}
	if err != nil {
		l.fail("%v", err)
	}
}
