package appstore

import (
	"context"
	"iter"
	"slices"

	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/legacy"
	"entitled/shared/appstore/receipt"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/appstore/trust"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
)

// A Report is what Apple's servers said when asked.
type Report struct {
	Facts []purchase.Facts
	// Current holds the purchases whose present state the report gives. Of
	// others it may have only an old transaction.
	Current map[purchase.Key]bool
	Whole   bool   // it has the whole history of the customer's subscriptions
	Receipt []byte // verifyReceipt's latest
}

// An inquiry gathers the answers to several calls into one report.
type inquiry struct {
	*Client
	cfg    *config.Config
	app    *config.App
	api    serverapi.API
	report Report
}

func (c *Client) inquire(cfg *config.Config, app *config.App, env purchase.Environment, bulk bool) (*inquiry, error) {
	api, err := c.API(app, env)
	api.Bulk = bulk
	return &inquiry{Client: c, cfg: cfg, app: app, api: api, report: Report{Current: map[purchase.Key]bool{}}}, err
}

// done returns what was learned, even if a later call failed.
func (q *inquiry) done(ctx context.Context, err error) (Report, error) {
	q.report.Facts = purchase.Collect(q.report.Facts...)
	return q.report, Explain(ctx, q.app, err)
}

// read verifies a transaction in an answer like any other.
func (q *inquiry) read(ctx context.Context, signed string) (jws.Transaction, error) {
	t, err := q.signatures.Transaction(signed, q.now())
	switch {
	case err != nil:
	case t.BundleID != q.app.BundleID:
		err = problem.New(problem.UnknownApp, "it is for the app %.155q", t.BundleID)
	case t.ID == "" || t.Environment != q.api.Environment:
		err = trust.Untrusted("it is not a transaction of the %s environment", q.api.Environment)
	default:
		_, err = q.unrevoked(ctx, q.cfg, t.Chain)
	}
	return t, unusable(err)
}

// unusable blames Apple, and not our caller, for an answer that does not verify.
func unusable(err error) error {
	if err == nil {
		return nil
	}
	if problem.Is(err, problem.UnknownApp) {
		return problem.In("Apple's answer", err)
	}
	return problem.New(problem.AppleUnavailable, "Apple's answer cannot be used: %s", problem.From(err).Detail)
}

func (q *inquiry) add(t jws.Transaction) {
	q.report.Facts = append(q.report.Facts, t.Facts())
	if t.Type != purchase.AutoRenewable {
		q.report.Current[t.Key] = true
	}
}

func (q *inquiry) transaction(ctx context.Context, id string) (jws.Transaction, error) {
	signed, err := q.api.TransactionInfo(ctx, id)
	if err != nil {
		return jws.Transaction{}, err
	}
	t, err := q.read(ctx, signed)
	if err == nil {
		q.add(t)
	}
	return t, err
}

func (q *inquiry) subscriptions(ctx context.Context, anyID string) error {
	all, err := q.api.Subscriptions(ctx, anyID)
	if err != nil {
		return err
	}
	for _, s := range all {
		t, err := q.read(ctx, s.SignedTransactionInfo)
		if err != nil {
			return err
		}
		facts := t.Facts()
		if s.SignedRenewalInfo != "" {
			r, err := q.signatures.Renewal(s.SignedRenewalInfo, q.now())
			if err == nil {
				err = r.Of(t.Key)
			}
			if err == nil {
				_, err = q.unrevoked(ctx, q.cfg, r.Chain)
			}
			if err != nil {
				return unusable(err)
			}
			facts.Renewal = r.Renewal
		}
		q.report.Facts, q.report.Current[t.Key] = append(q.report.Facts, facts.WithStatus(s.Status, t.SignedAt)), true
	}
	return nil
}

// list reads pages while more says so, and reports whether it read them all.
// It leaves out consumables that are neither refunded nor wanted: a customer
// may have thousands, and they decide nothing.
func (q *inquiry) list(ctx context.Context, pages iter.Seq2[serverapi.Page, error], wanted []purchase.Facts, more func() bool) (bool, error) {
	for page, err := range pages {
		if err != nil {
			return false, err
		}
		for _, signed := range page.SignedTransactions {
			t, err := q.read(ctx, signed)
			if err != nil {
				return false, err
			}
			if t.Type != purchase.Consumable || t.Revoked() || slices.ContainsFunc(wanted, func(f purchase.Facts) bool { return f.Key == t.Key }) {
				q.add(t)
			}
		}
		if page.HasMore && !more() {
			return false, nil
		}
	}
	return true, nil
}

var errNotInHistory = problem.New(problem.RejectedByApple, "Apple's history leaves out the subscription")

// history lists a customer's transactions. If it lacks a wanted subscription whose
// status Apple has just given, it would make an upgrade look like a resubscription.
func (q *inquiry) history(ctx context.Context, anyID string, wanted []purchase.Facts, more func() bool) (err error) {
	known := len(q.report.Facts)
	if q.report.Whole, err = q.list(ctx, q.api.History(ctx, anyID), wanted, more); !q.report.Whole {
		return err
	}
	listed := map[purchase.Key]bool{}
	for _, f := range q.report.Facts[known:] {
		listed[f.Key] = true
	}
	for _, f := range q.report.Facts[:known] {
		isWanted := func(w purchase.Facts) bool { return w.Key == f.Key }
		if f.Transactions[0].Type == purchase.AutoRenewable && q.report.Current[f.Key] && !listed[f.Key] && slices.ContainsFunc(wanted, isWanted) {
			q.report.Whole = false
			return errNotInHistory
		}
	}
	return nil
}

func always() bool { return true }

// about returns what has been learned of one purchase.
func (q *inquiry) about(key purchase.Key) purchase.Facts {
	all := []purchase.Facts{{Key: key}}
	for _, f := range q.report.Facts {
		if f.Key == key {
			all = append(all, f)
		}
	}
	return purchase.Collect(all...)[0]
}

// verifyReceipt asks the old endpoint, which answers for any app's receipt.
func (c *Client) verifyReceipt(ctx context.Context, cfg *config.Config, app *config.App, data []byte, latestOnly bool) (legacy.Answer, Report, error) {
	answer, err := c.legacy.Verify(ctx, legacy.Request{Receipt: data, Password: app.SharedSecret, ExcludeOld: latestOnly})
	if err != nil {
		return answer, Report{}, Explain(ctx, app, err)
	}
	if answer.BundleID != app.BundleID {
		return answer, Report{}, problem.New(problem.UnknownApp, "Apple says that the receipt is for the app %.155q", answer.BundleID)
	}
	if _, err := c.identify(cfg, answer.BundleID, answer.Environment, answer.AppAppleID); err != nil {
		return answer, Report{}, err
	}
	_, old := legacy.ParseIOS6(data)
	report := Report{Facts: answer.Facts, Current: map[purchase.Key]bool{}, Whole: !latestOnly && !old, Receipt: data}
	for _, f := range answer.Facts {
		report.Current[f.Key] = true
	}
	// An iOS 6 receipt is of one transaction, and Apple follows it from there.
	if latest, err := receipt.Bytes(answer.LatestReceipt); err == nil && !old {
		if r, err := receipt.Verify(latest, c.signatures.Policy, c.now()); err == nil && r.BundleID == app.BundleID && len(r.Facts) > 0 {
			report.Receipt = latest
		}
	}
	return answer, report, nil
}
