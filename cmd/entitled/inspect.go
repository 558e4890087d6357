package main

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/legacy"
	"entitled/shared/appstore/receipt"
	"entitled/shared/appstore/trust"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/text"
	"entitled/shared/view"
	"entitled/shared/web"
)

// An inspection is what a file turned out to be.
type inspection struct {
	Kind     string       `json:"kind"`
	Verified bool         `json:"verified"`
	Code     problem.Code `json:"code,omitempty"`
	Reason   string       `json:"reason,omitempty"` // why it is not verified

	SignedBy     []string             `json:"signedBy,omitempty"` // leaf first
	SignedAt     time.Time            `json:"signedAt,omitzero"`
	BundleID     string               `json:"bundleId,omitempty"`
	Environment  purchase.Environment `json:"environment,omitempty"`
	App          *view.App            `json:"app,omitempty"`
	Notification string               `json:"notification,omitempty"`
	Transactions []view.Transaction   `json:"transactions"`
	Renewals     []renewal            `json:"renewals,omitempty"`
}

type renewal struct {
	OriginalID     string    `json:"originalTransactionId"`
	AutoRenew      bool      `json:"autoRenew"`
	ProductID      string    `json:"autoRenewProductId,omitempty"`
	InBillingRetry bool      `json:"inBillingRetry,omitempty"`
	GraceEndsAt    time.Time `json:"graceEndsAt,omitzero"`
}

func inspectCommand(out *output) *cobra.Command {
	var trusted trustFlags
	cmd := &cobra.Command{
		Use:   "inspect FILE|-",
		Short: "Verify a JWS, a notification or a receipt offline, and show what it says",
		Long: "Verify a JWS, a notification or a receipt offline, and show what it says.\n" +
			"It needs no configuration, and does not ask whether a certificate has been revoked.",
		Example: "  entitled inspect receipt.b64\n  pbpaste | entitled inspect -",
		Args:    cobra.ExactArgs(1),
		RunE: func(_ *cobra.Command, args []string) error {
			policy, err := trusted.policy()
			if err != nil {
				return err
			}
			data, err := readFile(args[0], 2*web.MaxBody) // a body, saved as UTF-16
			if err != nil {
				return err
			}
			i := &inspection{Kind: "unknown", Transactions: []view.Transaction{}}
			code := 0
			switch err := i.read(data, policy, time.Now()); {
			case err != nil:
				i.Code, i.Reason, code = problem.From(err).Code, problem.From(err).Detail, exitFailed
			case !i.Verified:
				code = exitUnverifiable
			}
			i.print(out)
			if err := result(out, i); err != nil || code == 0 {
				return err
			}
			return exit{code: code}
		},
	}
	trusted.add(cmd)
	return cmd
}

func (i *inspection) read(data []byte, policy trust.Policy, now time.Time) error {
	if len(data) > 1 && data[0] == 0x30 && data[1] >= 0x80 { // the receipt file itself
		return i.receipt(data, policy, now)
	}
	content := text.Trim(string(text.Decode(data)))
	var body struct {
		SignedPayload, SignedTransaction, SignedTransactionInfo, SignedAppTransaction, SignedRenewalInfo string

		V1          text.Scalar     `json:"notification_type"`
		Status      text.Scalar     `json:"status"`
		Receipt     json.RawMessage `json:"receipt"`
		ReceiptData json.RawMessage `json:"receipt-data"`
	}
	if strings.HasPrefix(content, "{") {
		if _, old := legacy.ParseIOS6([]byte(content)); old {
			return i.receipt([]byte(content), policy, now)
		}
		if err := text.Valid([]byte(content)); err != nil {
			return problem.New(problem.MalformedProof, "%v", err)
		}
		_ = json.Unmarshal([]byte(content), &body) // a field of another shape counts as absent
		if body.V1 != "" || body.Status != "" {
			return i.unsigned([]byte(content), body.V1 != "", purchase.At(now))
		}
		wrapped := string(bytes.Join([][]byte{body.Receipt, body.ReceiptData}, nil))
		content = cmp.Or(body.SignedPayload, body.SignedTransaction, body.SignedTransactionInfo, body.SignedAppTransaction, body.SignedRenewalInfo, wrapped, content)
	}
	_ = json.Unmarshal([]byte(content), &content) // unquotes what was copied with its quotes
	switch {
	case content == "":
		return problem.New(problem.MalformedProof, "it is empty")
	case strings.HasPrefix(text.Trim(content), "eyJ"):
		return i.jws(content, policy, now)
	}
	decoded, err := receipt.Bytes(content)
	if problem.Is(err, problem.MalformedProof) {
		return problem.New(problem.MalformedProof, "it is not a JWS, a notification's JSON, or a receipt in base64")
	}
	if err != nil {
		return err
	}
	return i.receipt(decoded, policy, now)
}

func (i *inspection) seal(chain *trust.Chain, at purchase.Millis, bundleID string, env purchase.Environment, facts ...purchase.Facts) {
	i.Verified, i.SignedAt, i.SignedBy = true, at.Time(), []string{chain.Leaf.Subject.CommonName}
	if chain.Root != nil {
		i.SignedBy = append(i.SignedBy, chain.Intermediate.Subject.CommonName, chain.Root.Subject.CommonName)
	}
	i.list(bundleID, env, facts...)
}

func (i *inspection) list(bundleID string, env purchase.Environment, facts ...purchase.Facts) {
	i.BundleID, i.Environment = bundleID, env
	for _, f := range facts {
		for _, t := range f.Transactions {
			i.Transactions = append(i.Transactions, view.NewTransaction(f.Key, t))
		}
		if r := f.Renewal.State; r.At != 0 {
			i.Renewals = append(i.Renewals, renewal{f.OriginalID, r.Value.AutoRenew, r.Value.ProductID, r.Value.InBillingRetry, r.Value.GraceEndsAt.Time()})
		}
	}
	slices.SortStableFunc(i.Transactions, func(a, b view.Transaction) int { return a.PurchasedAt.Compare(b.PurchasedAt) })
}

func (i *inspection) jws(token string, policy trust.Policy, now time.Time) error {
	v := &jws.Verifier{Policy: policy}
	switch i.Kind = cmp.Or(jws.Kind(token), "JWS"); i.Kind {
	case jws.KindNotification:
		n, err := v.Notification(token, now)
		if err != nil {
			return err
		}
		i.seal(n.Chains[0], n.SentAt, n.BundleID, n.Environment, n.Facts...)
		i.Notification = strings.Join(strings.Fields(n.Type+" "+n.Subtype+" "+n.ID), " ")
	case jws.KindRenewal:
		r, err := v.Renewal(token, now)
		if err != nil {
			return err
		}
		i.seal(r.Chain, r.SignedAt, "", r.Environment, purchase.Facts{Key: purchase.Key{OriginalID: r.OriginalID}, Renewal: r.Renewal})
	case jws.KindAppTransaction:
		a, err := v.AppTransaction(token, now)
		if err != nil {
			return err
		}
		i.seal(a.Chain, a.SignedAt, a.BundleID, a.Environment)
		i.App = view.NewApp(a.BundleID, a.Environment, a.Download)
	default:
		t, err := v.Transaction(token, now)
		if err != nil {
			return err
		}
		i.seal(t.Chain, t.SignedAt, t.BundleID, t.Environment, t.Facts())
	}
	return nil
}

func (i *inspection) receipt(data []byte, policy trust.Policy, now time.Time) error {
	if old, ok := legacy.ParseIOS6(data); ok {
		i.Kind, i.Reason = "iOS 6 receipt", "only Apple's verifyReceipt can verify this format; what follows is its own word"
		key := purchase.Key{BundleID: old.BundleID, OriginalID: old.OriginalID}
		i.list(old.BundleID, "", purchase.Facts{Key: key, Transactions: []purchase.Transaction{old.Transaction}})
		return nil
	}
	i.Kind = "app receipt"
	r, err := receipt.Verify(data, policy, now)
	if err != nil {
		return err
	}
	i.seal(r.Chain, r.CreatedAt, r.BundleID, r.Environment, r.Facts...)
	i.App = view.NewApp(r.BundleID, r.Environment, r.Download)
	return nil
}

func (i *inspection) unsigned(data []byte, v1 bool, now purchase.Millis) error {
	if v1 {
		i.Kind, i.Reason = "V1 notification", "it is not signed; its only proof is the shared secret in it"
		n, err := legacy.ParseNotification(data)
		if err != nil {
			return err
		}
		envelope, facts := n.Read(0, now)
		i.Notification = envelope.Type
		i.list(envelope.BundleID, envelope.Environment, facts...)
		return nil
	}
	i.Kind, i.Reason = "verifyReceipt answer", "it is not signed; inspect its latest_receipt instead"
	answer, err := legacy.ParseAnswer(data, "", now)
	if status, ok := errors.AsType[*legacy.StatusError](err); ok {
		return problem.New(problem.RejectedByApple, "%v", status)
	} else if err != nil {
		return problem.New(problem.MalformedProof, "%v", err)
	}
	for n, f := range answer.Facts { // it lists most rows twice
		answer.Facts[n].Transactions = f.Sales()
	}
	i.list(answer.BundleID, answer.Environment, answer.Facts...)
	return nil
}

func (i *inspection) print(out *output) {
	t := newTable(out)
	t.field("Kind", i.Kind)
	if i.Verified {
		t.field("Verified", "yes")
	} else {
		t.field("Verified", "NO: "+i.Reason)
	}
	t.field("Signed by", strings.Join(i.SignedBy, ", under "))
	if !i.SignedAt.IsZero() {
		t.field("Signed at", date(i.SignedAt))
	}
	t.field("App", i.BundleID)
	t.field("Environment", string(i.Environment))
	if i.App != nil {
		t.field("Version", fmt.Sprintf("%s, first downloaded as %s", cmp.Or(i.App.Version, "?"), cmp.Or(i.App.OriginalVersion, "?")))
	}
	t.field("Notification", i.Notification)
	for _, r := range i.Renewals {
		t.field("Renewal", r.OriginalID+": "+join(renews(&r.AutoRenew, r.ProductID), when(r.InBillingRetry, "in billing retry"), dated("grace until", r.GraceEndsAt)))
	}
	t.flush()
	printTransactions(out, i.Transactions)
}
