package jws_test

import (
	"crypto/ecdsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"time"

	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/trust"
)

var now = time.Date(2027, time.January, 10, 0, 0, 0, 0, time.UTC)

func verifier(a *apple.Authority) *jws.Verifier {
	return &jws.Verifier{Policy: trust.Policy{Roots: []*x509.Certificate{a.Root}}}
}

// renewal returns the three tokens of a DID_RENEW, the envelope first.
func renewal(a *apple.Authority, n int) [3]string {
	id, at := strconv.Itoa(2000000000000000+n), now.UnixMilli()
	transaction := a.Sign(apple.Transaction{
		TransactionID: id, OriginalTransactionID: "2000000000000000", WebOrderLineItemID: id, BundleID: apple.BundleID, ProductID: "com.example.app.pro.monthly",
		Group: apple.Group, PurchaseDate: at, OriginalPurchaseDate: at, ExpiresDate: at + 2592e6, Quantity: 1, Type: apple.AutoRenewable,
		AppAccountToken: "7e3fb20b-4cdb-47cc-936d-99d65f608138", Ownership: "PURCHASED", SignedDate: at, Environment: "Production", Reason: "RENEWAL",
		Storefront: "USA", StorefrontID: "143441", Price: new(int64(9990)), Currency: "USD", AppTransactionID: "704000000000000001",
	})
	info := a.Sign(apple.Renewal{
		OriginalTransactionID: "2000000000000000", ProductID: "com.example.app.pro.monthly", AutoRenewProductID: "com.example.app.pro.monthly",
		AutoRenewStatus: 1, RenewalDate: at + 2592e6, RenewalPrice: 9990, Currency: "USD", SignedDate: at + int64(n), Environment: "Production",
	})
	return [3]string{a.Sign(apple.Notification{
		Type: "DID_RENEW", UUID: "002e14d5-51f5-4503-b5a8-" + id[4:], Version: "2.0", SignedDate: at,
		Data: &apple.Data{AppAppleID: apple.AppAppleID, BundleID: apple.BundleID, Environment: "Production", SignedTransactionInfo: transaction, SignedRenewalInfo: info, Status: 1},
	}), transaction, info}
}

func TestTheSimulatedChainIsAsLargeAsApples(t *testing.T) {
	const apples = 4411 // the header of every real sample
	if header, _, _ := strings.Cut(apple.NewAuthority().Sign(0), "."); len(header) < apples || len(header) > apples+200 {
		t.Errorf("the header has %d bytes", len(header))
	}
}

func TestInnerTokensAreFoundHoweverTheEnvelopeIsWritten(t *testing.T) {
	a := apple.NewAuthority()
	inner := renewal(a, 1)[1]
	for _, field := range []string{`:"` + inner, ` : "` + inner, `:"` + strings.Replace(inner, ".", `\u002e`, 1)} {
		payload := `{"notificationUUID":"1","otherInfo":"eyJx","data":{"bundleId":"com.example.app","signedTransactionInfo"` + field + `"}}`
		n, err := verifier(a).Notification(a.SignBytes([]byte(payload)), now)
		if err != nil || len(n.Facts) != 1 || n.Environment != "Production" {
			t.Errorf("%.8s: got %+v, %v", field, n.Facts, err)
		}
	}
}

func TestACachedChainIsStillJudgedEachTime(t *testing.T) {
	a := apple.NewAuthority()
	v, tokens := verifier(a), renewal(a, 1)
	if _, err := v.Transaction(tokens[1], now); err != nil {
		t.Fatal(err)
	}
	forged := tokens[1][:strings.LastIndex(tokens[1], ".")] + tokens[2][strings.LastIndex(tokens[2], "."):]
	for _, token := range []string{forged, a.Sign(apple.Transaction{SignedDate: a.Leaf.NotBefore.Add(-time.Hour).UnixMilli()})} {
		if _, err := v.Transaction(token, now); err == nil {
			t.Error("it was accepted")
		}
	}
}

func readAll(v *jws.Verifier, token string) (accepted bool) {
	jws.Kind(token)
	_, a := v.Transaction(token, now)
	_, b := v.Renewal(token, now)
	_, c := v.AppTransaction(token, now)
	_, d := v.Notification(token, now)
	return a == nil || b == nil || c == nil || d == nil
}

// FuzzToken mutates whole tokens. None may pass a verifier that trusts Apple alone.
func FuzzToken(f *testing.F) {
	a := apple.NewAuthority()
	f.Add(renewal(a, 1)[2])
	f.Add(a.SignWith(apple.Transaction{Environment: "Xcode"}, a.Leaf))
	f.Add("eyJhbGciOiJFUzI1NiIsIng1YyI6WyIiLCIiLCIiXX0.e30.")
	v := &jws.Verifier{}
	f.Fuzz(func(t *testing.T, token string) {
		if readAll(v, token) {
			t.Error("it was accepted")
		}
	})
}

// FuzzPayload signs what it mutates, to reach the code behind the signature.
func FuzzPayload(f *testing.F) {
	a := apple.NewAuthority()
	payload, _ := json.Marshal(apple.Transaction{TransactionID: "1", Type: apple.AutoRenewable, ExpiresDate: 5, Quantity: 2, RevocationDate: 3})
	f.Add(payload)
	f.Add([]byte(`{"notificationUUID":"1","signedDate":1.7e12,"data":{"bundleId":"b","signedTransactionInfo":"eyJ.e30.","signedRenewalInfo":"#0"}}`))
	f.Add([]byte(`{"notificationUUID":"1","externalPurchaseToken":{"bundleId":"b","externalPurchaseId":"SANDBOX"},"receiptType":"x"}`))
	v := verifier(a)
	f.Fuzz(func(t *testing.T, payload []byte) {
		if readAll(v, a.SignBytes(payload)) && !json.Valid(payload) {
			t.Error("what is not JSON was accepted")
		}
	})
}

const distinct = 512

func renewals(a *apple.Authority) (all [][3]string) {
	for n := range distinct {
		all = append(all, renewal(a, n))
	}
	return all
}

func BenchmarkVerifyNotification(b *testing.B) {
	a := apple.NewAuthority()
	v, all := verifier(a), renewals(a)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		if n, err := v.Notification(all[i%distinct][0], now); err != nil || len(n.Chains) != 3 {
			b.Fatal(err)
		}
	}
}

// BenchmarkSignatureFloor is the cryptography of the same three tokens, and nothing else.
func BenchmarkSignatureFloor(b *testing.B) {
	type signed struct {
		text []byte
		r, s *big.Int
	}
	a := apple.NewAuthority()
	var all [distinct][3]signed
	for n, tokens := range renewals(a) {
		for i, token := range tokens {
			dot := strings.LastIndex(token, ".")
			signature, _ := base64.RawURLEncoding.DecodeString(token[dot+1:])
			all[n][i] = signed{[]byte(token[:dot]), new(big.Int).SetBytes(signature[:32]), new(big.Int).SetBytes(signature[32:])}
		}
	}
	for i := 0; b.Loop(); i++ {
		for _, token := range all[i%distinct] {
			if digest := sha256.Sum256(token.text); !ecdsa.Verify(&a.LeafKey.PublicKey, digest[:], token.r, token.s) {
				b.Fatal("bad signature")
			}
		}
	}
}
