package story

import (
	"fmt"

	"entitled/internal/stats"
	"entitled/shared/appstore/appstoretest"
)

// SameTotals requires a report by day to agree with the store's own books.
func SameTotals(points []stats.Point, books []appstoretest.Totals) error {
	if len(points) != len(books) {
		return fmt.Errorf("%d points for %d days", len(points), len(books))
	}
	for i, p := range points {
		got := appstoretest.Totals{
			Active: p.ActiveSubscriptions, Trials: p.ActiveTrials, MRR: p.MRR, New: p.NewSubscriptions, Churned: p.ChurnedSubscriptions,
			TrialsStarted: p.TrialsStarted, TrialsConverted: p.TrialsConverted, Revenue: p.Revenue, Refunds: p.Refunds,
		}
		if got != books[i] {
			return fmt.Errorf("on %s the figures are %+v, and the store's books say %+v", p.Date, got, books[i])
		}
	}
	return nil
}
