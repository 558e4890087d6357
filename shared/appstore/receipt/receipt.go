// Package receipt verifies and reads PKCS#7 app receipts, SHA-1 and SHA-256,
// DER and BER.
//
// It works offline, and proves only that Apple signed the receipt. Whose app it
// is for, and whether the chain has been revoked, are the caller's to check.
package receipt

import (
	"bytes"
	"crypto/x509"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/smallstep/pkcs7"

	"entitled/shared/appstore/trust"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/text"
)

// A Receipt is a verified app receipt.
type Receipt struct {
	purchase.Download
	BundleID    string
	Type        string // as Apple writes it: Production, ProductionSandbox, Xcode
	Environment purchase.Environment
	CreatedAt   purchase.Millis
	Facts       []purchase.Facts
	Chain       *trust.Chain
	SHA1        bool // signed with SHA-1

	// Only the device, which knows its own identifier, can check these two.
	Opaque, DeviceHash []byte
}

func malformed(format string, args ...any) error {
	return problem.New(problem.MalformedProof, format, args...)
}

// Bytes decodes a receipt's base64, however it was mangled on its way here.
// The result may also be an iOS 6 receipt, which is text.
func Bytes(encoded string) ([]byte, error) {
	if wrapped := text.Trim(encoded); strings.HasPrefix(wrapped, "{") {
		// Unity IAP's wrapper. Its own transaction id is unsigned, so it is ignored.
		var unity struct{ Store, Payload string }
		switch err := json.Unmarshal([]byte(wrapped), &unity); {
		case err == nil && unity.Store != "" && unity.Store != "AppleAppStore" && unity.Store != "MacAppStore":
			return nil, problem.New(problem.InvalidRequest, "it is from the store %.40q; Entitled takes only Apple's", unity.Store)
		case err != nil || unity.Payload == "":
			return nil, malformed("it is JSON, but not Unity's, with the receipt in Payload")
		}
		encoded = unity.Payload
	}
	data, err := text.Base64(encoded, func(data []byte) bool {
		rest, err := checkShape(data)
		return err == nil && len(rest) == 0 || bytes.HasPrefix(data, []byte("{")) && bytes.HasSuffix(bytes.TrimSpace(data), []byte("}"))
	})
	if err != nil || len(data) == 0 {
		return nil, malformed("it is not base64; send the base64 of the receipt file")
	}
	return data, nil
}

// maxCertificates leaves room above the three that Apple sends.
const maxCertificates = 6

// Verify checks a receipt's signature and chain, and reads it.
func Verify(data []byte, policy trust.Policy, now time.Time) (Receipt, error) {
	if _, err := checkShape(data); err != nil {
		return Receipt{}, malformed("it is not an app receipt: %v", err)
	}
	signed, err := pkcs7.Parse(data)
	if err != nil || len(signed.Content) == 0 {
		return Receipt{}, malformed("it is not an app receipt: it holds no PKCS#7 signed data")
	}
	leaf := signed.GetOnlySigner()
	if leaf == nil || len(signed.Certificates) > maxCertificates {
		return Receipt{}, trust.Untrusted("it does not have exactly one signer, with that signer's certificates")
	}

	var chain *trust.Chain
	if len(signed.Certificates) == 1 {
		chain, err = policy.SelfSigned(leaf, claimedType(signed.Content))
	} else {
		chain, err = chainOf(leaf, signed.Certificates, policy)
	}
	if err != nil {
		return Receipt{}, err
	}
	if signed.Verify() != nil {
		return Receipt{}, trust.Untrusted("the signature does not match the contents")
	}

	r, err := read(signed.Content, chain.Root == nil)
	if err != nil {
		return Receipt{}, err
	}
	r.Chain, r.SHA1 = chain, signed.Signers[0].DigestAlgorithm.Algorithm.Equal(pkcs7.OIDDigestAlgorithmSHA1)
	if err := chain.ValidAt(r.CreatedAt.Time(), now); err != nil {
		return Receipt{}, err
	}
	return r, nil
}

func chainOf(leaf *x509.Certificate, carried []*x509.Certificate, policy trust.Policy) (*trust.Chain, error) {
	i := slices.IndexFunc(carried, func(c *x509.Certificate) bool { return c != leaf && bytes.Equal(c.RawSubject, leaf.RawIssuer) })
	if i < 0 {
		return nil, trust.Untrusted("it does not carry the certificate that issued its signer's")
	}
	return policy.Chain(trust.ReceiptRoot, leaf, carried[i], carried)
}
