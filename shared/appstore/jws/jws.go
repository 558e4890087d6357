// Package jws verifies and reads the JSON Web Signatures of the App Store:
// transactions, renewal info, app transactions and V2 notifications.
//
// It works offline, and proves only that Apple signed the data. Whose app the
// data is for, and whether the chain has been revoked, are the caller's to check.
package jws

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"entitled/shared/appstore/trust"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/text"
)

// maxToken is over ten times the size of a notification with both inner JWS.
const maxToken = 256 << 10

// A Verifier checks signatures and remembers the chains that it has verified.
// It is safe for concurrent use.
type Verifier struct {
	Policy trust.Policy

	chains trust.Cache[*trust.Chain] // by encoded header
}

// A Seal says who signed something, and when.
type Seal struct {
	Chain    *trust.Chain
	SignedAt purchase.Millis
}

func malformed(format string, args ...any) error {
	return problem.New(problem.MalformedProof, format, args...)
}

var encoding = base64.RawURLEncoding

// open checks a token's chain and signature, and returns its payload. The
// chain's validity depends on a date in that payload: see seal.
func (v *Verifier) open(token string) ([]byte, *trust.Chain, error) {
	if len(token) > maxToken {
		return nil, nil, malformed("it is over %d KiB, far more than any JWS of Apple's", maxToken>>10)
	}
	// Whatever pasting added makes the token longer than Apple's, and fail;
	// so only a token that fails is searched for it.
	payload, chain, err := v.openExact(token)
	if err != nil {
		if clean := text.Squeeze(token); clean != token {
			return v.openExact(clean)
		}
	}
	return payload, chain, err
}

func (v *Verifier) openExact(token string) ([]byte, *trust.Chain, error) {
	header, rest, _ := strings.Cut(token, ".")
	body, tail, ok := strings.Cut(rest, ".")
	if !ok || strings.Contains(tail, ".") {
		return nil, nil, malformed("it is not a JWS, which has three parts joined by dots; was it cut short?")
	}
	payload, err := encoding.DecodeString(body)
	if err != nil {
		return nil, nil, malformed("it is not a JWS: its payload is not base64url")
	}
	signature, err := encoding.DecodeString(tail)
	if err != nil {
		return nil, nil, malformed("its signature is not base64url; was it cut short?")
	}
	chain, cached := v.chains.Get(header)
	if !cached {
		if chain, err = v.chain(header, payload); err != nil {
			return nil, nil, err
		}
	}
	if jwt.SigningMethodES256.Verify(token[:len(header)+1+len(body)], signature, chain.Leaf.PublicKey) != nil {
		return nil, nil, trust.Untrusted("the signature does not match the contents")
	}
	if !cached && chain.Root != nil {
		v.chains.Add(strings.Clone(header), chain)
	}
	return payload, chain, nil
}

func (v *Verifier) chain(encoded string, payload []byte) (*trust.Chain, error) {
	var header struct {
		Alg string   `json:"alg"`
		X5C []string `json:"x5c"`
	}
	data, err := encoding.DecodeString(encoded)
	if err != nil || json.Unmarshal(data, &header) != nil {
		return nil, malformed("it is not a JWS: its header is not base64url of a JSON object")
	}
	if header.Alg != jwt.SigningMethodES256.Alg() {
		return nil, trust.Untrusted("its algorithm is %.20q, where Apple signs with ES256", header.Alg)
	}
	if n := len(header.X5C); n != 3 && n != 1 {
		return nil, trust.Untrusted("it carries %d certificates, where Apple's data carries three", n)
	}
	var certs []*x509.Certificate
	for i, entry := range header.X5C {
		der, _ := base64.StdEncoding.DecodeString(entry) // junk fails to parse
		cert, err := x509.ParseCertificate(der)
		switch {
		case err == nil:
			certs = append(certs, cert)
		case i < 2: // the last entry matters only if it is the pinned root
			return nil, trust.Untrusted("certificate %d of its chain cannot be read", i+1)
		}
	}
	if len(certs) == 1 {
		var claimed struct{ Environment, ReceiptType string }
		_ = json.Unmarshal(payload, &claimed) // junk claims no environment, and is refused
		return v.Policy.SelfSigned(certs[0], cmp.Or(claimed.Environment, claimed.ReceiptType))
	}
	return v.Policy.Chain(trust.JWSRoot, certs[0], certs[1], certs[2:])
}

// seal judges a chain at the time of signing, or now if the data names none.
func seal(chain *trust.Chain, signed millis, now time.Time) (Seal, error) {
	at := cmp.Or(purchase.Millis(signed), purchase.At(now))
	return Seal{chain, at}, chain.ValidAt(time.UnixMilli(int64(at)), now)
}

// environment applies the rule that genuine data which names none is Sandbox.
// Self-signed data is Xcode's, whatever it says.
func environment(named string, chain *trust.Chain) purchase.Environment {
	if chain.Root == nil {
		return purchase.Xcode
	}
	return cmp.Or(purchase.Environment(named), purchase.Sandbox)
}

func decode[T any](payload []byte, what string) (*T, error) {
	var v T
	if err := json.Unmarshal(payload, &v); err != nil {
		return nil, problem.Wrap(err, problem.MalformedProof, "it is signed, but its payload is not %s", what)
	}
	return &v, nil
}

// millis is a time in a payload. Xcode writes fractions of a millisecond.
type millis purchase.Millis

func (m *millis) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	f, err := strconv.ParseFloat(string(bytes.Trim(data, `"`)), 64)
	const year9999 = 253402300799000
	if f > 0 {
		*m = millis(min(f, year9999))
	}
	return err
}

// Kind says which of Apple's payloads a token holds, without verifying it:
// "transaction", "renewal info", "app transaction", "notification", or "".
func Kind(token string) string {
	parts := strings.SplitN(text.Squeeze(token), ".", 4)
	if len(parts) != 3 {
		return ""
	}
	var p struct{ NotificationType, ReceiptType, BundleID string }
	payload, err := encoding.DecodeString(parts[1])
	switch {
	case err != nil || json.Unmarshal(payload, &p) != nil:
		return ""
	case p.NotificationType != "":
		return KindNotification
	case p.ReceiptType != "":
		return KindAppTransaction
	case p.BundleID != "":
		return KindTransaction
	}
	return KindRenewal
}

// The kinds of payload.
const (
	KindTransaction    = "transaction"
	KindRenewal        = "renewal info"
	KindAppTransaction = "app transaction"
	KindNotification   = "notification"
)
