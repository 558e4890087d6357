package appstore

import (
	"context"
	"encoding/json"
	"strings"

	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/legacy"
	"entitled/shared/appstore/receipt"
	"entitled/shared/appstore/trust"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/text"
)

// A Proof is what an app presented, verified. It proves the past only.
type Proof struct {
	App         *config.App
	Environment purchase.Environment
	StatedAt    purchase.Millis
	Facts       []purchase.Facts
	Download    *purchase.Download // of a receipt or an app transaction
	Receipt     []byte
	Whole       bool // it lists all of the customer's subscriptions, as of StatedAt
	Unchecked   bool // OCSP or Apple left a question about it unanswered

	// Report is set if the proof could be verified only by asking Apple.
	Report *Report
	// Shortfall is why that report lacks the present state, if it does.
	Shortfall error
}

// Guest returns the guest whose device the proof came from, or "" if it is not a
// device's app transaction. Apple's servers send copies to backends too.
func (p Proof) Guest() string {
	if p.Download == nil || !p.Download.OnDevice {
		return ""
	}
	return purchase.GuestID(p.Environment, p.Download.AppTransactionID)
}

// Any verifies a signed transaction, a signed app transaction or a receipt, by what
// it is. Some plugins use one field for them all. Text that is none of them goes
// to the verifier of the field that it came in, whose error names that field.
func (c *Client) Any(ctx context.Context, cfg *config.Config, proof string, field func(context.Context, *config.Config, string) (Proof, error)) (Proof, error) {
	switch start := text.Trim(proof); {
	case strings.HasPrefix(start, "{"):
		var unity struct{ Payload string }
		if json.Unmarshal([]byte(start), &unity) == nil && strings.HasPrefix(unity.Payload, jwsStart) {
			return c.Any(ctx, cfg, unity.Payload, field)
		}
		return c.Receipt(ctx, cfg, proof)
	case strings.HasPrefix(start, "MI"), strings.HasPrefix(start, "ewo"): // the base64 of PKCS#7, and of an iOS 6 receipt
		return c.Receipt(ctx, cfg, proof)
	case !strings.HasPrefix(start, jwsStart) || strings.Count(start, ".") != 2:
		return field(ctx, cfg, proof)
	case jws.Kind(proof) == jws.KindAppTransaction:
		return c.AppTransaction(ctx, cfg, proof)
	}
	return c.Transaction(ctx, cfg, proof)
}

// jwsStart is the base64 of `{"`.
const jwsStart = "eyJ"

// Transaction verifies a signed transaction.
func (c *Client) Transaction(ctx context.Context, cfg *config.Config, signed string) (Proof, error) {
	t, err := c.signatures.Transaction(signed, c.now())
	if err != nil {
		return Proof{}, problem.In("signedTransaction", err)
	}
	if t.ID == "" {
		return Proof{}, problem.New(problem.MalformedProof, "signedTransaction: it is signed, but it is %s, not a transaction", describe(signed))
	}
	p := Proof{Environment: t.Environment, StatedAt: t.SignedAt, Facts: []purchase.Facts{t.Facts()}}
	return c.admit(ctx, cfg, p, t.BundleID, 0, t.Chain)
}

func describe(token string) string {
	switch jws.Kind(token) {
	case jws.KindAppTransaction:
		return "an app transaction"
	case jws.KindNotification:
		return "a notification"
	case jws.KindRenewal:
		return "renewal info"
	}
	return "something else"
}

// WithRenewal adds signed renewal info, if any, to the proof's purchase.
func (c *Client) WithRenewal(ctx context.Context, cfg *config.Config, p Proof, signed string) (Proof, error) {
	if signed == "" {
		return p, nil
	}
	r, err := c.signatures.Renewal(signed, c.now())
	if err != nil {
		return Proof{}, problem.In("signedRenewalInfo", err)
	}
	for _, f := range p.Facts {
		if r.Of(f.Key) == nil {
			unanswered, err := c.unrevoked(ctx, cfg, r.Chain)
			p.Unchecked = p.Unchecked || unanswered
			p.Facts = purchase.Collect(append(p.Facts, purchase.Facts{Key: f.Key, Renewal: r.Renewal})...)
			return p, err
		}
	}
	return Proof{}, problem.New(problem.InvalidRequest, "signedRenewalInfo is for another purchase; take it and the transaction from the same subscription status")
}

// AppTransaction verifies a signed app transaction. It proves no purchase.
func (c *Client) AppTransaction(ctx context.Context, cfg *config.Config, signed string) (Proof, error) {
	a, err := c.signatures.AppTransaction(signed, c.now())
	if err != nil {
		return Proof{}, problem.In("signedAppTransaction", err)
	}
	return c.admit(ctx, cfg, Proof{Environment: a.Environment, StatedAt: a.SignedAt, Download: &a.Download}, a.BundleID, a.AppAppleID, a.Chain)
}

// Receipt verifies an app receipt locally, or an iOS 6 receipt with Apple.
func (c *Client) Receipt(ctx context.Context, cfg *config.Config, encoded string) (Proof, error) {
	data, err := receipt.Bytes(encoded)
	if err != nil {
		return Proof{}, problem.In("receipt", err)
	}
	if claimed, ok := legacy.ParseIOS6(data); ok {
		return c.ios6(ctx, cfg, claimed, data)
	}
	r, err := receipt.Verify(data, c.signatures.Policy, c.now())
	if err != nil {
		return Proof{}, problem.In("receipt", err)
	}
	p := Proof{Environment: r.Environment, StatedAt: r.CreatedAt, Facts: r.Facts, Download: &r.Download, Receipt: data, Whole: true}
	return c.admit(ctx, cfg, p, r.BundleID, r.AppAppleID, r.Chain)
}

// admit checks that signed data is of a configured app, and that its chain stands.
func (c *Client) admit(ctx context.Context, cfg *config.Config, p Proof, bundleID string, appAppleID int64, chain *trust.Chain) (_ Proof, err error) {
	if p.App, err = c.identify(cfg, bundleID, p.Environment, appAppleID); err != nil {
		return Proof{}, err
	}
	p.Unchecked, err = c.unrevoked(ctx, cfg, chain)
	return p, err
}

// ios6 uses the receipt's own word only to choose a shared secret. Everything
// in the proof comes from Apple's answer.
func (c *Client) ios6(ctx context.Context, cfg *config.Config, claimed legacy.IOS6Receipt, data []byte) (Proof, error) {
	app, err := cfg.App(claimed.BundleID)
	if err != nil {
		return Proof{}, err
	}
	answer, report, err := c.verifyReceipt(ctx, cfg, app, data, false)
	if err != nil {
		return Proof{}, err
	}
	return Proof{
		App: app, Environment: answer.Environment, StatedAt: answer.RequestedAt,
		Facts: answer.Echo, Download: &answer.Download, Receipt: data, Report: &report,
	}, nil
}
