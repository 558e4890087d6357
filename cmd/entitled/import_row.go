package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"entitled/internal/tool/rows"
	"entitled/shared/appstore"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/store"
	"entitled/shared/verify"
)

// An importer stores rows in a deployment.
type importer struct {
	*deployment
	bundleID string
	seen     sync.Map // entitlements
}

// row imports one row, and waits out Apple's short faults and rate limit.
func (im *importer) row(ctx context.Context, r rows.Row) (err error) {
	if r.IsGrant() {
		return im.promotion(ctx, r)
	}
	for attempt := 1; ; attempt++ {
		if err = im.try(ctx, r); attempt == 4 || !problem.Is(err, problem.AppleUnavailable) {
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

func (im *importer) promotion(ctx context.Context, r rows.Row) (err error) {
	m := r.Mention
	news := store.ImportedGrant{Source: m.ID, Until: purchase.At(m.Until), StatedAt: purchase.At(m.UpdatedAt)}
	users := m.Users // an ended one ends under each name that it has had
	for _, name := range m.Entitlements {
		if m.Until.After(im.Clock()) {
			users = []string{r.UserID}
			if _, warned := im.seen.LoadOrStore(name, true); !warned {
				warnIfUnknown(im.cfg, name)
			}
		}
		for _, user := range users {
			latest := m.LatestEnds[rows.Access{UserID: user, Entitlement: name}]
			err = cmp.Or(err, im.Ledger.ImportGrant(ctx, im.cfg, user, name, news, purchase.At(latest)))
		}
	}
	return err
}

func (im *importer) try(ctx context.Context, r rows.Row) error {
	proof, err := im.proof(ctx, r)
	if err != nil {
		return err
	}
	if len(proof.Facts) == 0 && !proof.Confirmable() {
		return problem.New(problem.InvalidRequest, "the receipt holds no purchase")
	}
	var stored purchase.Head
	for i := 0; i < len(proof.Facts) && r.UserID != ""; i++ {
		if stored, err = im.Find(ctx, proof.Facts[i].Key); err != nil && !problem.Is(err, problem.NotFound) {
			return err
		}
		if stored.Tenure.Owned && stored.Owner == "" {
			return ownerErased
		}
	}
	verdict, err := verify.Proof(ctx, im.Service, im.cfg, verify.Request{Proof: proof, UserID: r.UserID, Import: true})
	if problem.Is(err, problem.OwnedByAnotherUser) {
		return problem.New(problem.OwnedByAnotherUser, "the file gives purchase %s to %q, but it belongs to another user%s; if the file is right, use: entitled transfer",
			stored.OriginalID, r.UserID, when(stored.Owner != "", fmt.Sprintf(", %q", stored.Owner)))
	}
	if err == nil && !verdict.Confirmed && proof.Confirmable() {
		err = problem.New(problem.AppleUnavailable, "the purchase was stored, but Apple did not confirm it; import this row again")
	}
	return err
}

func (im *importer) proof(ctx context.Context, r rows.Row) (appstore.Proof, error) {
	if r.SignedTransaction != "" || r.Receipt != "" {
		return signedProof(ctx, im.Apple, im.cfg, r)
	}
	app, err := im.app(r)
	if err != nil {
		return appstore.Proof{}, err
	}
	return im.Apple.Lookup(ctx, im.cfg, app, r.Environment, r.TransactionID, true)
}

func signedProof(ctx context.Context, apple *appstore.Client, cfg *config.Config, r rows.Row) (appstore.Proof, error) {
	if r.SignedTransaction != "" {
		return apple.Any(ctx, cfg, r.SignedTransaction, apple.Transaction)
	}
	return apple.Any(ctx, cfg, r.Receipt, apple.Receipt)
}

// app returns a row's app. RevenueCat's rows name none, but only one app may sell their product.
func (im *importer) app(r rows.Row) (*config.App, error) {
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

// preview shows how a row is read, and finds the faults that need no deployment to find.
func preview(ctx context.Context, out *output, offline *appstore.Client, place string, r rows.Row) error {
	if r.SignedTransaction != "" || r.Receipt != "" {
		// With no app configured, nothing gets as far as a call.
		_, err := signedProof(ctx, offline, &config.Config{}, r)
		if problem.Is(err, problem.MalformedProof) || problem.Is(err, problem.TooLarge) {
			return err
		}
	}
	what := r.Proof()
	if r.IsGrant() {
		what = join("a grant of "+strings.Join(r.Mention.Entitlements, " and "), dated("until", r.Mention.Until))
	}
	out.printf("%s: %s, %s\n", place, cmp.Or(when(r.UserID == "", "no owner"), fmt.Sprintf("user %q", r.UserID)), what)
	return nil
}
