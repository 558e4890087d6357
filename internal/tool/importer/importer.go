// Package importer stores the rows of import's files in a deployment. Package rows
// reads the files, and package purchase has the rules.
package importer

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"entitled/internal/tool/rows"
	"entitled/shared/appstore"
	"entitled/shared/config"
	"entitled/shared/ledger"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/service"
	"entitled/shared/store"
	"entitled/shared/verify"
)

// An Importer is one import. It is safe for concurrent use.
type Importer struct {
	*service.Service
	cfg      *config.Config
	bundleID string // of rows that name none
	run      string
}

// New starts an import. The bundle id may be empty.
func New(s *service.Service, cfg *config.Config, bundleID string) *Importer {
	return &Importer{Service: s, cfg: cfg, bundleID: bundleID, run: rand.Text()[:8]}
}

// attempts is how often a row is tried. One that Apple denies every time is stored on its own proof.
const attempts = 4

var errDenied = problem.New(problem.AppleUnavailable, "Apple did not confirm the purchase; import this row again")

// Row imports one row, and waits out Apple's short faults and rate limit. The
// error of a row that is rightly left out is a [purchase.Skip].
func (im *Importer) Row(ctx context.Context, r rows.Row) (err error) {
	if r.IsGrant() {
		return im.promotion(ctx, r)
	}
	denials := 0
	for attempt := 1; ; attempt++ {
		if err = im.purchase(ctx, r, denials == attempts-1); errors.Is(err, errDenied) {
			denials++
		}
		if attempt == attempts || !problem.Is(err, problem.AppleUnavailable) {
			return err
		}
		wait := max(time.Duration(attempt)*time.Second/2, appstore.RetryAt(err).Time().Sub(im.Clock()))
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (im *Importer) promotion(ctx context.Context, r rows.Row) (err error) {
	m := r.Mention
	news := store.ImportedGrant{Source: m.ID, StartedAt: purchase.At(m.StartedAt), Until: purchase.At(m.Until), StatedAt: purchase.At(m.UpdatedAt)}
	users := m.Users // an ended one ends under each name that it has had
	if m.Until.After(im.Clock()) {
		users = []string{r.UserID}
	}
	for _, name := range m.Entitlements {
		for _, user := range users {
			latest := m.LatestEnds[rows.Access{UserID: user, Entitlement: name}]
			err = cmp.Or(err, im.Ledger.ImportGrant(ctx, im.cfg, user, name, news, purchase.At(latest)))
		}
	}
	return err
}

func (im *Importer) purchase(ctx context.Context, r rows.Row, evenIfDenied bool) error {
	proof, err := im.proof(ctx, r)
	if err != nil {
		return err
	}
	if len(proof.Facts) == 0 && !proof.Confirmable() {
		return problem.New(problem.InvalidRequest, "the receipt holds no purchase")
	}
	row := purchase.Row{UpdatedAt: purchase.At(r.UpdatedAt), Run: im.run}
	outcomes, confirmed, err := verify.Import(ctx, im.Service, im.cfg, verify.Request{Proof: proof, UserID: r.UserID, Row: row}, evenIfDenied)
	switch {
	case problem.Is(err, problem.RejectedByApple):
		return errDenied
	case err != nil:
		return err
	case !confirmed && proof.Confirmable(), slices.ContainsFunc(outcomes, func(o ledger.Outcome) bool { return o.Undecided }):
		return problem.New(problem.AppleUnavailable, "what the row proves was stored, but Apple did not confirm it; import this row again")
	}
	return refusal(r.UserID, outcomes)
}

// refusal says why none of a row's purchases is its user's, or is nil.
func refusal(userID string, outcomes []ledger.Outcome) error {
	if userID == "" || len(outcomes) == 0 || slices.ContainsFunc(outcomes, func(o ledger.Outcome) bool { return o.Owner == userID }) {
		return nil
	}
	if i := slices.IndexFunc(outcomes, func(o ledger.Outcome) bool { return o.Skipped != "" }); i >= 0 {
		return outcomes[i].Skipped
	}
	o, owner := outcomes[len(outcomes)-1], ""
	if o.Owner != "" {
		owner = fmt.Sprintf(", %q", o.Owner)
	}
	return problem.New(problem.OwnedByAnotherUser,
		"the file gives purchase %s to %q, but it belongs to another user%s; if the file is right, use: entitled transfer", o.OriginalID, userID, owner)
}

func (im *Importer) proof(ctx context.Context, r rows.Row) (appstore.Proof, error) {
	if r.SignedTransaction != "" || r.Receipt != "" {
		return signedProof(ctx, im.Apple, im.cfg, r)
	}
	app, err := im.app(r)
	if err != nil {
		return appstore.Proof{}, err
	}
	proof, err := im.Apple.Lookup(ctx, im.cfg, app, r.Environment, r.TransactionID, true)
	if err != nil || r.Mention == nil || r.Mention.ID == r.TransactionID {
		return proof, err
	}
	// RevenueCat's row is looked up by its original id, and ranks by its own transaction.
	own := &proof.Facts[0]
	for _, f := range proof.Report.Facts {
		if i := slices.IndexFunc(f.Transactions, func(t purchase.Transaction) bool { return t.ID == r.Mention.ID }); i >= 0 && f.Key == own.Key {
			own.Transactions = []purchase.Transaction{f.Transactions[i]}
		}
	}
	return proof, nil
}

func signedProof(ctx context.Context, apple *appstore.Client, cfg *config.Config, r rows.Row) (appstore.Proof, error) {
	if r.SignedTransaction != "" {
		return apple.Any(ctx, cfg, r.SignedTransaction, apple.Transaction)
	}
	return apple.Any(ctx, cfg, r.Receipt, apple.Receipt)
}

// app returns a row's app. RevenueCat's rows name none, but only one app may sell their product.
func (im *Importer) app(r rows.Row) (*config.App, error) {
	var sellers []*config.App
	for i := 0; r.Mention != nil && i < len(im.cfg.Apps); i++ {
		if _, sells := im.cfg.Apps[i].Products[r.Mention.ProductID]; sells {
			sellers = append(sellers, &im.cfg.Apps[i])
		}
	}
	bundleID := cmp.Or(r.BundleID, im.bundleID)
	switch {
	case len(sellers) == 1:
		return sellers[0], nil
	case bundleID == "" && len(im.cfg.Apps) > 1:
		return nil, problem.New(problem.InvalidRequest, "several apps are configured, and the row names none of them; use --app")
	}
	return im.cfg.AppOrOnly(bundleID)
}

// Check finds the faults in a row's proof that need no deployment to find.
func Check(ctx context.Context, offline *appstore.Client, r rows.Row) error {
	if r.SignedTransaction == "" && r.Receipt == "" {
		return nil
	}
	// With no app configured, nothing gets as far as a call.
	_, err := signedProof(ctx, offline, &config.Config{}, r)
	if problem.Is(err, problem.MalformedProof) || problem.Is(err, problem.TooLarge) {
		return err
	}
	return nil
}
