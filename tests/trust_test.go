package tests

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/base64"
	"io"
	"math/big"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/crypto/ocsp"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
)

func trusting(authorities ...*apple.Authority) func(*local.Options) {
	return func(o *local.Options) {
		for _, a := range authorities {
			o.Apple.Roots = append(o.Apple.Roots, a.Root)
		}
	}
}

func dated(t apple.Transaction, at time.Time) apple.Transaction {
	t.SignedDate = at.UnixMilli()
	return t
}

// Field case 21.
func TestOnlyAppleShapedChainsAreTrusted(t *testing.T) {
	noLeafMarker := apple.NewAuthority(func(_, leaf *x509.Certificate) { leaf.ExtraExtensions = nil })
	noIntermediateMarker := apple.NewAuthority(func(intermediate, _ *x509.Certificate) { intermediate.ExtraExtensions = nil })
	noCA := apple.NewAuthority(func(intermediate, _ *x509.Certificate) { intermediate.IsCA = false })
	good, stranger := apple.NewAuthority(), apple.NewAuthority()
	r := newRig(t, trusting(noLeafMarker, noIntermediateMarker, noCA, good)).Offline()

	payload := dated(month(0), on(0))
	parts := strings.Split(good.Sign(payload), ".")
	header := string(rig.Must(base64.RawURLEncoding.DecodeString(parts[0])))
	withAlg := func(alg string) string {
		return base64.RawURLEncoding.EncodeToString([]byte(strings.Replace(header, "ES256", alg, 1))) + "." + parts[1]
	}
	hmac := rig.Must(jwt.SigningMethodHS256.Sign(withAlg("HS256"), good.Leaf.RawSubjectPublicKeyInfo))
	for name, token := range map[string]string{
		"no leaf marker":            noLeafMarker.Sign(payload),
		"no intermediate marker":    noIntermediateMarker.Sign(payload),
		"no CA flag":                noCA.Sign(payload),
		"another root":              stranger.Sign(payload),
		"a trusted root tacked on":  stranger.SignWith(payload, stranger.Leaf, stranger.Intermediate, good.Root),
		"a trusted intermediate":    stranger.SignWith(payload, stranger.Leaf, good.Intermediate, good.Root),
		"another key":               stranger.SignWith(payload, good.Leaf, good.Intermediate, good.Root),
		"one certificate":           good.SignWith(payload, good.Leaf),
		"two certificates":          good.SignWith(payload, good.Leaf, good.Intermediate),
		"four certificates":         good.SignWith(payload, good.Leaf, good.Intermediate, good.Root, good.Root),
		"alg none":                  withAlg("none") + ".",
		"alg HS256":                 withAlg("HS256") + "." + base64.RawURLEncoding.EncodeToString(hmac),
		"another payload":           parts[0] + "." + strings.Split(good.Sign(dated(month(1), on(0))), ".")[1] + "." + parts[2],
		"dated over 5 minutes away": good.Sign(dated(month(0), on(0).Add(6*time.Minute))),
	} {
		t.Log(name)
		r.Post(local.Proof{UserID: "u", SignedTransaction: token}).Refused(problem.InvalidSignature)
		n := envelope(r, "SUBSCRIBED", month(0))
		n.Data.SignedTransactionInfo = token
		r.Notify(apple.Body(good.Sign(n))).Refused(problem.InvalidSignature, "signedTransactionInfo")
	}
	content := apple.Receipt{BundleID: bundle, Environment: "Production", Created: on(0), Rows: []apple.Transaction{payload}}.Content()
	for _, a := range []*apple.Authority{noLeafMarker, noIntermediateMarker, noCA, stranger} {
		r.Post(local.Proof{UserID: "u", Receipt: a.SignReceipt(content)}).Refused(problem.InvalidSignature)
	}
	edited := strings.Replace(string(rig.Must(base64.StdEncoding.DecodeString(good.SignReceipt(content)))), "pro.monthly", "pro.forever", 1)
	r.Post(local.Proof{UserID: "u", Receipt: base64.StdEncoding.EncodeToString([]byte(edited))}).Refused(problem.InvalidSignature, "does not match")
	nothingStored(r)

	// A root that is given is used as a certificate, whatever the chain ends in.
	r.Verify(local.Proof{UserID: "u", SignedTransaction: good.SignWith(payload, good.Leaf, good.Intermediate, stranger.Root)})
}

// Field cases 13 and 21.
func TestGenuineDataOfAnotherAppIsRefused(t *testing.T) {
	r := newRig(t)
	foreign := month(0)
	foreign.BundleID = "com.other.app"
	r.Post(signed(r, "u", foreign)).Refused(problem.UnknownApp, "com.other.app")
	r.Notify(notice(r, "SUBSCRIBED", foreign)).Refused(problem.UnknownApp)
	receipt := apple.Receipt{BundleID: foreign.BundleID, Environment: "Production", Created: on(0), Rows: []apple.Transaction{foreign}}
	r.Post(local.Proof{UserID: "u", Receipt: r.AppStore.SignReceipt(receipt.Content())}).Refused(problem.UnknownApp)

	sandbox, other := month(0), month(0)
	sandbox.Environment, other.OriginalTransactionID = "Sandbox", "2000"
	for code, edits := range map[problem.Code][]func(*apple.Data){
		problem.UnknownApp: {func(d *apple.Data) { d.AppAppleID = 42 }},
		problem.InvalidSignature: {
			func(d *apple.Data) { d.SignedTransactionInfo = sign(r, foreign) },
			func(d *apple.Data) { d.SignedTransactionInfo = sign(r, sandbox) },
			func(d *apple.Data) {
				d.SignedRenewalInfo = envelope(r, "", other, apple.Renewal{}).Data.SignedRenewalInfo
			},
		},
	} {
		for _, edit := range edits {
			n := envelope(r, "SUBSCRIBED", month(0))
			edit(n.Data)
			r.Notify(apple.Body(r.AppStore.Sign(n))).Refused(code)
		}
	}
	proof := signed(r, "u", month(0))
	proof.SignedRenewalInfo = envelope(r, "", other, apple.Renewal{}).Data.SignedRenewalInfo
	r.Post(proof).Refused(problem.InvalidRequest, "another purchase")
	nothingStored(r)
}

// Field case 19.
func TestChainsAreJudgedAtSigningTime(t *testing.T) {
	a := apple.NewAuthority(func(_, leaf *x509.Certificate) { leaf.NotBefore, leaf.NotAfter = on(-20), on(-10) })
	r := newRig(t, trusting(a)).Offline()
	for days, accepted := range map[int]bool{-15: true, -5: false, -25: false} {
		receipt := apple.Receipt{BundleID: bundle, Environment: "Production", Created: on(days)}
		for _, proof := range []local.Proof{{SignedTransaction: a.Sign(dated(month(-1), on(days)))}, {Receipt: a.SignReceipt(receipt.Content())}} {
			if answer := r.Post(proof); accepted {
				answer.OK()
			} else {
				answer.Refused(problem.InvalidSignature, "was valid from")
			}
		}
	}
}

// A responder is an OCSP responder for one chain.
type responder struct {
	*apple.Authority
	mode  atomic.Value
	calls atomic.Int64
}

func newResponder(t *testing.T, mode string) *responder {
	t.Helper()
	o := &responder{}
	o.mode.Store(mode)
	server := httptest.NewServer(o)
	t.Cleanup(server.Close)
	o.Authority = apple.NewAuthority(func(intermediate, leaf *x509.Certificate) {
		intermediate.OCSPServer, leaf.OCSPServer = []string{server.URL}, []string{server.URL}
	})
	return o
}

func (o *responder) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.calls.Add(1)
	serial := rig.Must(ocsp.ParseRequest(rig.Must(io.ReadAll(r.Body)))).SerialNumber
	issuer, key, isLeaf := o.Root, o.RootKey, serial.Cmp(o.Leaf.SerialNumber) == 0
	if isLeaf {
		issuer, key = o.Intermediate, o.IntermediateKey
	}
	answer, signer := ocsp.Response{SerialNumber: serial, ThisUpdate: time.Now(), NextUpdate: time.Now().Add(time.Hour)}, issuer
	delegate := func(usage ...x509.ExtKeyUsage) (*x509.Certificate, *ecdsa.PrivateKey) {
		own := apple.NewKey(elliptic.P256())
		template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().Add(time.Hour), ExtKeyUsage: usage}
		answer.Certificate = apple.Issue(template, issuer, own, key)
		return answer.Certificate, own
	}
	switch mode := o.mode.Load(); {
	case mode == "hangs":
		<-r.Context().Done()
		return
	case mode == "junk":
		_, _ = w.Write([]byte("<html>"))
		return
	case mode == "outdated":
		answer.NextUpdate = time.Now().Add(-time.Hour)
	case mode == "forged":
		answer.Status, key = ocsp.Revoked, apple.NewKey(elliptic.P256())
	case mode == "delegated":
		signer, key = delegate(x509.ExtKeyUsageOCSPSigning)
	case mode == "no delegate":
		signer, key = delegate(x509.ExtKeyUsageCodeSigning)
	case mode == "leaf revoked" && isLeaf, mode == "intermediate revoked" && !isLeaf:
		answer.Status, answer.RevokedAt = ocsp.Revoked, time.Now()
	}
	_, _ = w.Write(rig.Must(ocsp.CreateResponse(issuer, signer, answer, key)))
}

// Field case 20.
func TestOCSP(t *testing.T) {
	t.Parallel()
	const good, silent, revoked = "good", "silent", "revoked"
	for mode, verdict := range map[string]string{
		"good": good, "delegated": good, "hangs": silent, "junk": silent, "outdated": silent, "forged": silent, "no delegate": silent,
		"leaf revoked": revoked, "intermediate revoked": revoked,
	} {
		t.Run(mode, func(t *testing.T) {
			o := newResponder(t, mode)
			r := newRig(t, trusting(o.Authority))
			proof := local.Proof{UserID: "u", SignedTransaction: o.Sign(dated(month(0), on(0)))}
			for _, setting := range []string{"strict", "soft"} {
				r.Edit(func(c *config.Config, _ *config.App) { c.RevocationChecks = setting })
				switch answer := r.Post(proof); {
				case verdict == revoked:
					answer.Refused(problem.InvalidSignature, "revoked")
					r.Post(local.Proof{Receipt: o.SignReceipt(apple.Receipt{BundleID: bundle, Created: on(0)}.Content())}).Refused(problem.InvalidSignature, "revoked")
				case verdict == silent && setting == "strict":
					answer.Refused(problem.AppleUnavailable)
				default:
					equal(t, "confirmed", rig.As[struct{ Confirmed bool }](answer).Confirmed, verdict == good)
				}
			}
			equal(t, "calls, with the cache", o.calls.Load(), 2)
			equal(t, "counted", strings.Contains(r.Log(), `"RevocationUnanswered":1`), verdict == silent)
			r.Pass()
			equal(t, "confirmed with Apple later", len(r.AppStore.Calls("subscriptions")) == 1, verdict == silent)
		})
	}
}

func TestOCSPIsAskedAgainLaterAndNeverAboutAnUnverifiedChain(t *testing.T) {
	o, stranger := newResponder(t, "good"), newResponder(t, "good")
	r := newRig(t, trusting(o.Authority)).Offline()
	proof := local.Proof{SignedTransaction: o.Sign(dated(month(0), on(0)))}
	r.Post(local.Proof{SignedTransaction: stranger.Sign(dated(month(0), on(0)))}).Refused(problem.InvalidSignature)
	equal(t, "calls about the stranger", stranger.calls.Load(), 0)

	r.Verify(proof)
	o.mode.Store("leaf revoked")
	r.Advance(16 * time.Minute)
	r.Edit(func(c *config.Config, _ *config.App) { c.RevocationChecks = "off" }).Verify(proof)
	r.Edit(func(c *config.Config, _ *config.App) { c.RevocationChecks = "soft" }).Post(proof).Refused(problem.InvalidSignature)
}

// Field case 18.
func TestXcodeDataNeedsItsFlag(t *testing.T) {
	t.Parallel()
	self := apple.NewAuthority()
	token := func(environment string) string {
		return self.SignWith(map[string]any{
			"transactionId": "0", "originalTransactionId": "0", "webOrderLineItemId": "0", "bundleId": bundle, "productId": "pro.monthly",
			"type": apple.AutoRenewable, "environment": environment, "signedDate": 1697679936056.485, "purchaseDate": 1697679936049.7297, "expiresDate": 1900358336049.7297,
		}, self.Leaf)
	}
	rig.New(t).Post(local.Proof{SignedTransaction: token("Xcode")}).Refused(problem.XcodeNotAllowed, "--allow-xcode")

	r := rig.New(t, func(o *local.Options) { o.Apple.Xcode = true })
	r.Post(local.Proof{SignedTransaction: token("Production")}).Refused(problem.InvalidSignature)
	p := r.Verify(local.Proof{UserID: "u", SignedTransaction: token("Xcode")}).Purchases[0]
	equal(t, "purchase", []any{string(p.Environment), p.TransactionID, p.PurchasedAt.UnixMilli(), p.Active}, []any{"Xcode", "0", int64(1697679936049), true})
	equal(t, "calls to Apple", len(r.AppStore.Calls()), 0)

	genuine := signed(r, "u", month(0))
	genuine.SignedRenewalInfo = self.SignWith(map[string]string{"receiptType": "Xcode", "originalTransactionId": original}, self.Leaf)
	r.Post(genuine).Refused(problem.InvalidRequest, "another purchase")
}
