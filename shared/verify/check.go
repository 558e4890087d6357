package verify

import (
	"context"
	"errors"
	"time"

	"entitled/shared/appstore"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/config"
	"entitled/shared/ledger"
	"entitled/shared/purchase"
	"entitled/shared/service"
)

// withReport joins a report into changes, and adds one for each other purchase in it.
func withReport(changes []ledger.Change, report appstore.Report, now purchase.Millis) []ledger.Change {
	index := map[purchase.Key]int{}
	for i, c := range changes {
		index[c.Key] = i
	}
	for _, f := range report.Facts {
		i, ok := index[f.Key]
		if !ok {
			i, changes = len(changes), append(changes, ledger.Change{Facts: purchase.Facts{Key: f.Key}})
		}
		c := &changes[i]
		c.Facts = purchase.Collect(c.Facts, f)[0]
		if report.Receipt != nil {
			c.Receipt, c.Manner = report.Receipt, purchase.Listing
		}
		if report.Whole {
			c.Contact.History, c.Manner = f.Transactions[0].Type == purchase.AutoRenewable, purchase.Backfill
		}
		if report.Current[f.Key] {
			c.Contact.ReportedAt, c.Contact.Asked = now, true
		}
	}
	return changes
}

func history(bundleID string, env purchase.Environment, outcomes []ledger.Outcome, now purchase.Millis) purchase.History {
	purchases := make([]purchase.Purchase, len(outcomes))
	for i, o := range outcomes {
		purchases[i] = o.Purchase
	}
	return purchase.NewHistory(bundleID, env, purchases, now)
}

// A Checked is the result of a check that could be stored.
type Checked struct {
	purchase.Head
	Events int
	// Failure is why Apple's answer was missing or incomplete. The check is then
	// scheduled again, and no access has been removed on that account.
	Failure error
}

// Check asks Apple about a stored purchase and stores the answer. After an
// error, the purchase is as due as it was.
func Check(ctx context.Context, s *service.Service, cfg *config.Config, app *config.App, k appstore.Check) (_ Checked, err error) {
	if app.KeepsReceipts() && k.ReceiptParts > 0 {
		if k.Receipt, err = s.Store.Receipt(ctx, k.Head); err != nil {
			return Checked{}, err
		}
	}
	askCtx, cancel := leavingTimeToStore(ctx)
	defer cancel()
	report, failure := s.Apple.Check(askCtx, cfg, app, k)
	if errors.Is(failure, serverapi.ErrNoTime) && len(report.Facts) == 0 {
		return Checked{}, failure
	}

	changes := withReport([]ledger.Change{{Facts: purchase.Facts{Key: k.Key}}}, report, s.Now())
	own := changes[0]
	own.Contact.Audited, own.Contact.Failed, own.Contact.Doubt = failure == nil, failure != nil, failure != nil
	own.Contact.NoHistory = failure == nil && k.Watch.NeedsHistory && !report.Whole
	own.Contact.NotBefore = appstore.RetryAt(failure)
	// Its own change goes last: that is the one that makes it no longer due.
	outcomes, err := s.Ledger.Apply(ctx, cfg, append(changes[1:], own)...)
	if err != nil {
		return Checked{}, err
	}
	checked := Checked{Head: outcomes[len(outcomes)-1].Head, Failure: failure}
	for _, o := range outcomes {
		checked.Events += o.Events
	}
	if report.Whole && checked.Owner != "" && !k.Complete {
		err = s.Store.PutOwnersHistory(ctx, checked.Purchase, history(k.BundleID, k.Environment, outcomes, s.Now()))
	}
	return checked, err
}

// leavingTimeToStore ends the calls to Apple before ctx ends, so that even their
// failure can be recorded.
func leavingTimeToStore(ctx context.Context) (context.Context, context.CancelFunc) {
	if deadline, ok := ctx.Deadline(); ok {
		return context.WithDeadline(ctx, deadline.Add(-min(3*time.Second, time.Until(deadline)/4)))
	}
	return context.WithCancel(ctx)
}
