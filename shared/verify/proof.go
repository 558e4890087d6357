// Package verify settles what is true now: it takes a verified proof, asks Apple
// if the proof is too old to speak for the present, and stores the result.
package verify

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"reflect"
	"slices"
	"time"

	"entitled/shared/appstore"
	"entitled/shared/config"
	"entitled/shared/ledger"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/service"
	"entitled/shared/telemetry"
	"entitled/shared/view"
)

const (
	freshFor = 5 * purchase.Minute
	// patience is how long a customer waits for Apple before getting the answer
	// that the signed data gives.
	patience = 3 * time.Second
)

// A Request is a proof, and who presents it.
type Request struct {
	appstore.Proof
	UserID         string // "" claims nothing
	IdempotencyKey string
	// Trusted callers hold an API key or a user token, and may see account tokens.
	Trusted bool
	// Import is for purchases that another system has served until now.
	Import bool
}

type settlement struct {
	*service.Service
	Request
	cfg *config.Config

	confirmed bool
	whole     bool             // the outcomes cover all of the customer's subscriptions
	outcomes  []ledger.Outcome // those of the proof's purchases come first
}

// Proof settles a proof, and answers with the user's whole state. With no user,
// it shows only the purchases in the proof.
func Proof(ctx context.Context, s *service.Service, cfg *config.Config, r Request) (view.Verdict, error) {
	v := &settlement{Service: s, Request: r, cfg: cfg}
	telemetry.Note(ctx, "bundleId", r.App.BundleID, "environment", r.Environment)
	if len(r.Facts) == 1 {
		telemetry.Note(ctx, "originalTransactionId", r.Facts[0].OriginalID, "transactionId", r.Facts[0].Transactions[0].ID)
	}
	if err := v.settle(ctx); err != nil {
		return view.Verdict{}, err
	}
	telemetry.Note(ctx, "confirmed", v.confirmed)
	if proved := v.outcomes[:len(r.Facts)]; len(proved) > 0 && !slices.ContainsFunc(proved, v.isOwn) {
		return view.Verdict{}, problem.New(problem.OwnedByAnotherUser,
			"this purchase belongs to another user; sign in as that user, or have support transfer it")
	}
	account, err := v.account(ctx)
	if err != nil {
		return view.Verdict{}, err
	}
	return v.verdict(account), nil
}

func (v *settlement) isOwn(o ledger.Outcome) bool { return v.UserID == "" || o.Owner == v.UserID }

func (v *settlement) settle(ctx context.Context) error {
	changes := v.changes()
	if v.Report != nil {
		v.confirmed = !v.Unchecked
		return v.apply(ctx, changes, *v.Report)
	}

	batch, err := v.Ledger.Open(ctx, changes...)
	if err != nil {
		return err
	}
	fresh := v.Now()-v.StatedAt < freshFor
	current, contested := v.judge(batch)
	v.confirmed, v.whole = (fresh || current) && !v.Unchecked, fresh && v.Whole
	if v.Confirmable() {
		ask := !fresh && !current || contested
		if !ask {
			if ask, err = v.lacksHistory(ctx); err != nil {
				return err
			}
		}
		if ask {
			return v.ask(ctx, changes)
		}
	}
	for i := range batch.Changes {
		batch.Changes[i].Contact.Doubt = !v.confirmed
	}
	v.outcomes, err = batch.Apply(ctx, v.cfg)
	return err
}

// judge reports whether the store is current on all of the proof's purchases,
// and whether the proof might wrongly take one from its owner: a receipt cannot
// tell a new sale from a payment that recovered after a gap.
func (v *settlement) judge(batch *ledger.Batch) (current, contested bool) {
	current = len(v.Facts) > 0
	for i, f := range v.Facts {
		head, _ := batch.Stored(i)
		current = current && head.Current(v.App.Audits(head.Purchase, v.Now()), v.Now())
		anothers := v.UserID != "" && head.Owner != "" && head.Owner != v.UserID
		contested = contested || anothers && head.Type() == purchase.AutoRenewable && head.Skips(f)
	}
	return current, contested && v.Receipt != nil && v.App.Key() != nil
}

// ask stores the changes with whatever Apple says in time.
func (v *settlement) ask(ctx context.Context, changes []ledger.Change) error {
	wait := patience
	if v.Import {
		wait = time.Minute // nobody is at the till, and bulk calls queue
	}
	askCtx, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	report, err := v.Apple.Confirm(askCtx, v.cfg, v.Proof, v.Import)
	if problem.Is(err, problem.UnknownApp) && v.Receipt != nil && report.Current == nil {
		return err // verifyReceipt says that it is another app's
	}
	if err != nil {
		telemetry.Log(ctx).Warn("answering without Apple", "cause", err.Error())
	}
	unreported := slices.ContainsFunc(v.Facts, func(f purchase.Facts) bool { return !report.Current[f.Key] })
	v.confirmed = v.confirmed || err == nil && (report.Whole || !unreported)
	return v.apply(ctx, changes, report)
}

// lacksHistory reports whether the proof is an app transaction of a user whose
// history has never been loaded. That is what makes a new customer eligible for
// introductory offers at first launch.
func (v *settlement) lacksHistory(ctx context.Context) (bool, error) {
	if v.UserID == "" || v.Download == nil || v.Receipt != nil {
		return false, nil
	}
	account, err := v.Store.Account(ctx, v.UserID)
	return !slices.ContainsFunc(account.Histories, func(h purchase.History) bool {
		return h.BundleID == v.App.BundleID && h.Environment == v.Environment
	}), err
}

// changes returns what the proof itself has to say.
func (v *settlement) changes() []ledger.Change {
	var claim purchase.Claim
	var credit string
	switch {
	case v.UserID == "":
	case v.Import:
		claim = purchase.Claim{UserID: v.UserID, Right: purchase.Proved}
	default:
		claim, credit = purchase.Claim{UserID: v.UserID, Right: v.cfg.Right()}, creditMark(v.UserID, v.IdempotencyKey)
	}
	changes := make([]ledger.Change, len(v.Facts))
	for i, f := range v.Facts {
		changes[i] = ledger.Change{Facts: f, Claim: claim, Proved: f.Transactions, Credit: credit, Import: v.Import, Receipt: v.Receipt}
		if v.Receipt != nil {
			changes[i].Manner = purchase.Listing
		}
	}
	return changes
}

// creditMark names one verify call. Without a key it is random, which still
// lets this call recognise a write of its own whose answer was lost.
func creditMark(userID, idempotencyKey string) string {
	if idempotencyKey == "" {
		idempotencyKey = rand.Text()
	}
	sum := sha256.Sum256([]byte(userID + "/" + idempotencyKey))
	return base64.RawURLEncoding.EncodeToString(sum[:15])
}

// apply stores the proof's changes together with Apple's report.
func (v *settlement) apply(ctx context.Context, changes []ledger.Change, report appstore.Report) (err error) {
	changes = withReport(changes, report, v.Now())
	for i := range changes {
		c := &changes[i]
		c.Import = v.Import
		switch {
		case i < len(v.Facts):
			c.Contact.Doubt = !v.confirmed && (v.Unchecked || !report.Current[c.Key] || len(v.Facts) == 1)
		case v.Receipt != nil && v.UserID != "" && v.lasts(c.Facts):
			c.Claim = purchase.Claim{UserID: v.UserID, Right: purchase.IfUnowned}
		}
	}
	v.whole = v.whole || report.Whole
	v.outcomes, err = v.Ledger.Apply(ctx, v.cfg, changes...)
	return err
}

// lasts reports whether facts are of a subscription or a non-consumable.
// verifyReceipt names no type, so there the product map has to say.
func (v *settlement) lasts(f purchase.Facts) bool {
	t := f.Transactions[0]
	return t.Type != purchase.Consumable && (t.Type != "" || len(v.App.Products[t.ProductID].Entitlements) > 0)
}

// account returns the user's account, or with no user, one of the proof alone.
func (v *settlement) account(ctx context.Context) (a purchase.Account, err error) {
	if v.UserID != "" {
		if a, err = v.Store.Account(ctx, v.UserID); err != nil {
			return a, err
		}
	} else {
		for _, o := range v.outcomes[:len(v.Facts)] {
			a.Purchases = append(a.Purchases, o.Purchase)
		}
	}
	if !v.whole {
		return a, nil
	}
	h := history(v.App.BundleID, v.Environment, v.outcomes, v.Now())
	if slices.ContainsFunc(a.Histories, func(held purchase.History) bool { return reflect.DeepEqual(held, h) }) {
		return a, nil
	}
	if a.Histories = append(a.Histories, h); v.UserID != "" {
		err = v.Store.PutHistory(ctx, v.UserID, h)
	}
	return a, err
}

func (v *settlement) verdict(account purchase.Account) view.Verdict {
	now, catalog := v.Now(), v.cfg.Catalog(v.UserID)
	out := view.Verdict{User: view.NewUser(v.UserID, account, catalog, now), Confirmed: v.confirmed, Transactions: []view.Proved{}}
	if v.Download != nil {
		out.App = view.NewApp(v.App.BundleID, v.Environment, *v.Download)
	}
	for i, f := range v.Facts {
		o := v.outcomes[i]
		switch {
		case v.UserID == "" && v.Trusted:
			out.Purchases[i].UserID = o.Owner
		case !v.isOwn(o):
			out.Purchases = append(out.Purchases, view.NewPurchase(o.Purchase, catalog, now).Foreign())
		case v.UserID != "" && o.Type() == purchase.Consumable:
			out.Purchases = append(out.Purchases, view.NewPurchase(o.Purchase, catalog, now))
		}
		for _, t := range f.Transactions {
			proved := view.Proved{Transaction: view.NewTransaction(f.Key, o.Sales[t.Sale()]), New: o.New[t.Sale()]}
			proved.TransactionID = t.ID // a restore's own
			if v.Trusted && v.isOwn(o) {
				proved.AppAccountToken = t.AccountToken
			}
			delete(o.New, t.Sale()) // a sale and its restore are new once
			out.Transactions = append(out.Transactions, proved)
		}
	}
	return out
}
