package verify

import (
	"cmp"
	"context"
	"slices"

	"entitled/shared/purchase"
	"entitled/shared/store"
)

// settleDownload stores what Apple says of a proof that names no purchase: an app
// transaction, or an empty receipt.
func (c call) settleDownload(ctx context.Context) (result, error) {
	if !c.Import {
		if err := c.Store.NoteCall(ctx, c.UserID); err != nil {
			return result{}, err
		}
	}
	if c.Report != nil {
		return c.storeReport(ctx, nil, *c.Report, nil, false)
	}
	res := c.result(nil, false)
	fresh := c.evidence().Fresh(c.Now())
	res.confirmed = fresh && !c.Unchecked
	if !c.Confirmable() {
		return res, nil
	}
	lacksHistory, err := c.lacksHistory(ctx)
	if err != nil || fresh && !lacksHistory {
		return res, err
	}

	subject := store.HistorySubject{BundleID: c.App.BundleID, Environment: c.Environment, UserID: c.UserID, Customer: cmp.Or(c.Download.AppTransactionID, string(c.Receipt))}
	load, err := c.Store.HistoryLoad(ctx, subject)
	if err != nil {
		return res, err
	}
	if !load.Due(c.Now()) {
		res.confirmed = res.confirmed || load.Current(c.Now())
		if c.UserID == "" || lacksHistory {
			res.history = load.History
		}
		return res, nil
	}
	report, failed, err := c.ask(ctx, purchase.AskStatus)
	if err != nil {
		return res, err
	}
	loaded, err := c.storeReport(ctx, nil, report, nil, failed)
	if err != nil {
		return res, err
	}
	loaded.confirmed = res.confirmed || !failed
	if !report.Whole {
		return loaded, c.Store.PutHistoryLoad(ctx, subject, load.After(nil, c.Now()))
	}
	return loaded, c.Store.PutHistoryLoad(ctx, subject, load.After(loaded.history, c.Now()))
}

// lacksHistory reports whether the proof is an app transaction of a user whose
// history has never been loaded. That is what makes a new customer eligible for
// introductory offers at first launch.
func (c call) lacksHistory(ctx context.Context) (bool, error) {
	if c.UserID == "" || c.Receipt != nil {
		return false, nil
	}
	account, err := c.Store.Account(ctx, c.UserID)
	return !slices.ContainsFunc(account.Histories, func(h purchase.History) bool {
		return h.BundleID == c.App.BundleID && h.Environment == c.Environment
	}), err
}
