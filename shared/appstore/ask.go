package appstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"entitled/shared/appstore/serverapi"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/text"
)

// customerID returns an id by which Apple knows the proof's customer, or "".
func (p Proof) customerID() string {
	if len(p.Facts) > 0 {
		return p.Facts[0].OriginalID
	}
	if p.Download != nil {
		return p.Download.AppTransactionID
	}
	return ""
}

// Confirmable reports whether the app has the credentials to ask about the proof.
func (p Proof) Confirmable() bool {
	return p.Environment != purchase.Xcode && (p.byServerAPI() || p.Receipt != nil && p.App.SharedSecret != "")
}

func (p Proof) byServerAPI() bool { return p.App.Key() != nil && p.customerID() != "" }

// Confirm asks Apple what has become of a confirmable proof. A report can hold
// facts even if there is an error. An import goes at the bulk rate, and takes
// a subscriber's whole history, so that none of it is news later.
func (c *Client) Confirm(ctx context.Context, cfg *config.Config, p Proof, importing bool) (Report, error) {
	if !p.byServerAPI() {
		_, report, err := c.verifyReceipt(ctx, cfg, p.App, p.Receipt, false)
		return report, err
	}
	if p.Download != nil || importing && p.Facts[0].Transactions[0].Type == purchase.AutoRenewable {
		return c.History(ctx, cfg, p, importing)
	}
	q, err := c.inquire(cfg, p.App, p.Environment, importing)
	if err != nil {
		return Report{}, err
	}

	// Statuses give the latest transaction only, and this one may be an older
	// one that has been refunded since.
	key, t := p.Facts[0].Key, p.Facts[0].Transactions[0]
	if t.Type == purchase.AutoRenewable {
		err = q.subscriptions(ctx, key.OriginalID)
	}
	if err == nil && !slices.ContainsFunc(q.about(key).Transactions, func(o purchase.Transaction) bool { return o.ID == t.ID || o.Sale() == t.Sale() }) {
		_, err = q.transaction(ctx, t.ID)
	}
	return q.done(ctx, err)
}

// History is Confirm with all of the customer's history, from the Server API.
func (c *Client) History(ctx context.Context, cfg *config.Config, p Proof, importing bool) (Report, error) {
	q, err := c.inquire(cfg, p.App, p.Environment, importing)
	if err != nil {
		return Report{}, err
	}
	return q.done(ctx, q.customer(ctx, p))
}

// customer asks about all of a customer's purchases. If time runs short it
// settles for the most recently changed, which is where refunds are.
func (q *inquiry) customer(ctx context.Context, p Proof) (err error) {
	timeLeft := func() bool {
		deadline, ok := ctx.Deadline()
		return !ok || time.Until(deadline) > 1500*time.Millisecond
	}
	subscribes := func(f purchase.Facts) bool { return f.Transactions[0].Type == purchase.AutoRenewable }
	asked := slices.ContainsFunc(p.Facts, subscribes)
	if asked {
		err = q.subscriptions(ctx, p.customerID())
	}
	if err == nil {
		err = q.history(ctx, p.customerID(), p.Facts, timeLeft)
	}
	if err == nil && !asked && slices.ContainsFunc(q.report.Facts, subscribes) {
		err = q.subscriptions(ctx, p.customerID())
	}
	return err
}

// Lookup makes a proof of a bare transaction id. If the environment is not
// given, it asks production and then the sandbox.
func (c *Client) Lookup(ctx context.Context, cfg *config.Config, app *config.App, env purchase.Environment, id string, importing bool) (Proof, error) {
	if id = text.Trim(id); id == "" || len(id) > 32 || strings.Trim(id, "0123456789") != "" {
		return Proof{}, problem.New(problem.InvalidRequest, "a transaction id must be all digits; store it as text, because a number can lose digits")
	}
	environments := []purchase.Environment{env}
	if env == "" {
		environments = []purchase.Environment{purchase.Production, purchase.Sandbox}
	}
	var failure error
	for _, env := range environments {
		q, err := c.inquire(cfg, app, env, importing)
		if err != nil {
			return Proof{}, err
		}
		t, err := q.transaction(ctx, id)
		// Production answers 401 to a good key until the app's first release,
		// and App Review buys in the sandbox.
		if e, ok := errors.AsType[*serverapi.Error](err); ok && (e.Code == serverapi.CodeNoTransaction || e.Unauthorised()) {
			failure = err
			continue
		}
		if err != nil {
			return Proof{}, Explain(ctx, app, err)
		}
		p := Proof{App: app, Environment: env, StatedAt: t.SignedAt, Facts: []purchase.Facts{t.Facts()}}
		switch {
		case t.Type != purchase.AutoRenewable:
		case importing:
			err = q.customer(ctx, p)
		default:
			err = q.subscriptions(ctx, t.OriginalID)
		}
		// Without the statuses it is still a proof, to be confirmed later.
		report, err := q.done(ctx, err)
		p.Unchecked, p.Report, p.Shortfall = err != nil, &report, err
		return p, nil
	}
	return Proof{}, problem.In(fmt.Sprintf("looking in %v", environments), Explain(ctx, app, failure))
}

// A Check is a question about a stored purchase.
type Check struct {
	purchase.Head
	Receipt []byte // the kept one, for an app with no key
	Full    bool   // load the whole history, needed or not
	Bulk    bool
}

// Check asks Apple about a stored purchase. A report can hold facts even if
// there is an error.
func (c *Client) Check(ctx context.Context, cfg *config.Config, app *config.App, k Check) (report Report, err error) {
	needs := k.Freshness(app.Policy(""), purchase.At(c.now()))
	whole, refunds := k.Full || needs.History, needs.Refunds
	if app.Key() == nil && k.Receipt != nil {
		_, report, err = c.verifyReceipt(ctx, cfg, app, k.Receipt, !whole && !refunds)
	} else {
		var q *inquiry
		if q, err = c.inquire(cfg, app, k.Environment, k.Bulk); err != nil {
			return Report{}, err
		}
		// The status stands without the history, unless the owner depends on that. A
		// failure would hold back the checks around the next renewal.
		if err = q.check(ctx, k.Purchase, whole, refunds); errors.Is(err, errNotInHistory) && !k.Tenure.Unsure {
			err = nil
		}
		report, err = q.done(ctx, err)
	}
	// Apple sometimes denies knowing a purchase that it has signed.
	switch {
	case err == nil && !report.Current[k.Key]:
		err = problem.New(problem.AppleUnavailable, "Apple's answer does not include this purchase, so its access is unchanged; try again later")
	case err != nil && problem.From(err).Code.Status() < 500:
		err = problem.Wrap(err, problem.AppleUnavailable, "Apple gave no usable answer about this purchase, so its access is unchanged; try again later")
	}
	return report, err
}

func (q *inquiry) check(ctx context.Context, p purchase.Purchase, whole, refunds bool) (err error) {
	subscription := p.Type() == purchase.AutoRenewable
	if subscription {
		err = q.subscriptions(ctx, p.OriginalID)
	} else {
		_, err = q.transaction(ctx, p.Newest().ID)
	}
	switch {
	case err != nil:
	case subscription && (whole || p.Skips(q.about(p.Key))):
		err = q.history(ctx, p.OriginalID, []purchase.Facts{{Key: p.Key}}, always)
	case refunds && (subscription || q.app.Daily()):
		_, err = q.list(ctx, q.api.Refunds(ctx, p.OriginalID), nil, always)
	}
	return err
}

// Order returns the transactions on a customer's invoice. An old invoice says nothing
// of a subscription today: see [Client.Confirm].
func (c *Client) Order(ctx context.Context, cfg *config.Config, app *config.App, orderID string) (Report, error) {
	q, err := c.inquire(cfg, app, purchase.Production, false) // the sandbox has no invoices
	if err != nil {
		return Report{}, err
	}
	all, found, err := q.api.Order(ctx, orderID)
	if err == nil && !found {
		err = problem.New(problem.NotFound, "Apple knows no such order for %s; the Order ID is on the customer's receipt e-mail", app.BundleID)
	}
	for i := 0; err == nil && i < len(all); i++ {
		t, readErr := q.read(ctx, all[i])
		if err = readErr; err == nil {
			q.add(t)
		}
	}
	return q.done(ctx, err)
}

// Download asks Apple for the app transaction of a transaction's customer.
func (c *Client) Download(ctx context.Context, cfg *config.Config, app *config.App, env purchase.Environment, anyID string) (purchase.Download, error) {
	api, err := c.API(app, env)
	if err != nil {
		return purchase.Download{}, err
	}
	signed, err := api.AppTransactionInfo(ctx, anyID)
	if err != nil {
		return purchase.Download{}, Explain(ctx, app, err)
	}
	p, err := c.AppTransaction(ctx, cfg, signed)
	if err != nil {
		return purchase.Download{}, err
	}
	if p.App != app {
		return purchase.Download{}, problem.New(problem.UnknownApp, "Apple's answer is for the app %s", p.App.BundleID)
	}
	return *p.Download, nil
}
