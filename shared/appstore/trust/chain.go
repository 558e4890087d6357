// Package trust decides whether a certificate chain is Apple's, for both JWS
// and receipts: a pinned root, both marker extensions, validity at the time of
// signing, and OCSP.
package trust

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"slices"
	"time"

	"entitled/shared/problem"
	"entitled/shared/text"
)

// A Pin is the SHA-256 fingerprint of a root certificate.
type Pin string

// Apple's roots. Every JWS and receipt carries its root, so a pin is enough.
const (
	JWSRoot     Pin = "63343abfb89a6a03ebb57e9b3f5fa7be7c4f5c756f3017b3a8c488c3653e9179" // Apple Root CA - G3
	ReceiptRoot Pin = "b0b1730ecbc7ff4505142c49f1295e6eda6bcaed7e2c68c5be91b5a11001f024" // Apple Inc. Root
)

// Apple's roots also sign developers' certificates. These two extensions mark
// the ones that the App Store itself signs with.
var (
	leafMarker         = asn1.ObjectIdentifier{1, 2, 840, 113635, 100, 6, 11, 1}
	intermediateMarker = asn1.ObjectIdentifier{1, 2, 840, 113635, 100, 6, 2, 1}
)

// A Policy widens what is trusted, for local runs. The zero Policy trusts Apple alone.
type Policy struct {
	Roots []*x509.Certificate
	Xcode bool // accept the self-signed data of Xcode's StoreKit testing
}

// ParseRoots reads certificates in PEM or DER.
func ParseRoots(data []byte) ([]*x509.Certificate, error) {
	var der []byte
	for block, rest := pem.Decode(text.Decode(data)); block != nil; block, rest = pem.Decode(rest) {
		der = append(der, block.Bytes...)
	}
	if der == nil {
		der = data
	}
	roots, err := x509.ParseCertificates(der)
	if err != nil || len(roots) == 0 {
		return nil, errors.New("it holds no certificate in PEM or DER")
	}
	return roots, nil
}

// A Chain is a verified path to a trusted root. For Xcode's data it is the
// leaf alone.
type Chain struct {
	Leaf, Intermediate, Root *x509.Certificate
}

// Untrusted returns the error for data that Apple did not sign.
func Untrusted(format string, args ...any) error {
	return problem.New(problem.InvalidSignature, format, args...)
}

// Chain checks every link from leaf to a root: one of the policy's own, or the
// carried certificate that matches pin. It leaves time to [Chain.ValidAt].
//
// x509.Certificate.Verify cannot do this work, as it refuses SHA-1, and
// receipts from before August 2023 are SHA-1 throughout.
func (p Policy) Chain(pin Pin, leaf, intermediate *x509.Certificate, carried []*x509.Certificate) (*Chain, error) {
	if !hasExtension(leaf, leafMarker) {
		return nil, Untrusted("the signing certificate is not the App Store's: it lacks the extension %v", leafMarker)
	}
	if !hasExtension(intermediate, intermediateMarker) {
		return nil, Untrusted("the intermediate certificate is not Apple's: it lacks the extension %v", intermediateMarker)
	}
	pinned := func(c *x509.Certificate) bool {
		sum := sha256.Sum256(c.Raw)
		return hex.EncodeToString(sum[:]) == string(pin)
	}
	roots := slices.Clone(p.Roots)
	if i := slices.IndexFunc(carried, pinned); i >= 0 {
		roots = append(roots, carried[i])
	}
	for _, root := range roots {
		allowSHA1 := pin == ReceiptRoot && pinned(root)
		if issued(root, intermediate, allowSHA1) != nil {
			continue
		}
		if err := issued(intermediate, leaf, allowSHA1); err != nil {
			return nil, Untrusted("the signing certificate was not issued by the intermediate: %v", err)
		}
		return &Chain{leaf, intermediate, root}, nil
	}
	return nil, Untrusted("the certificate chain does not lead to Apple's root")
}

func issued(issuer, child *x509.Certificate, allowSHA1 bool) error {
	switch {
	case !bytes.Equal(child.RawIssuer, issuer.RawSubject):
		return errors.New("it names another issuer")
	case len(slices.DeleteFunc(slices.Clone(child.UnhandledCriticalExtensions), isMarker)) > 0:
		return errors.New("it has an unknown critical extension")
	case allowSHA1 && child.SignatureAlgorithm == x509.SHA1WithRSA:
		if !issuer.BasicConstraintsValid || !issuer.IsCA || issuer.KeyUsage&x509.KeyUsageCertSign == 0 {
			return errors.New("the issuer is no certificate authority")
		}
		return issuer.CheckSignature(child.SignatureAlgorithm, child.RawTBSCertificate, child.Signature)
	}
	return child.CheckSignatureFrom(issuer)
}

func isMarker(id asn1.ObjectIdentifier) bool {
	return id.Equal(leafMarker) || id.Equal(intermediateMarker)
}

func hasExtension(c *x509.Certificate, id asn1.ObjectIdentifier) bool {
	return slices.ContainsFunc(c.Extensions, func(e pkix.Extension) bool { return e.Id.Equal(id) })
}

// SelfSigned judges data with a single certificate, which only Xcode makes.
// The environment is the data's own word, so it opens nothing by itself.
func (p Policy) SelfSigned(leaf *x509.Certificate, environment string) (*Chain, error) {
	switch {
	case environment != "Xcode" && environment != "LocalTesting":
		return nil, Untrusted("it carries one certificate, where Apple's data carries three")
	case !p.Xcode:
		return nil, problem.New(problem.XcodeNotAllowed,
			"this is test data from Xcode, which Apple did not sign; buy in the sandbox, or use: entitled serve --allow-xcode")
	}
	return &Chain{Leaf: leaf}, nil
}

// Tolerances for clocks that differ.
const (
	validitySkew = time.Minute
	futureSkew   = 5 * time.Minute
)

// ValidAt checks the chain at the time of signing. Signing certificates last
// about two years, and what they signed stays genuine after that.
func (c *Chain) ValidAt(signed, now time.Time) error {
	if signed.After(now.Add(futureSkew)) {
		return Untrusted("it is dated %s, over 5 minutes ahead of this server's clock", signed.UTC().Format(time.RFC3339))
	}
	if c.Root == nil {
		return nil
	}
	for _, cert := range []*x509.Certificate{c.Leaf, c.Intermediate, c.Root} {
		if signed.Before(cert.NotBefore.Add(-validitySkew)) || signed.After(cert.NotAfter.Add(validitySkew)) {
			return Untrusted("it is dated %s, but the certificate %.80q was valid from %s to %s", signed.UTC().Format(time.RFC3339),
				cert.Subject.CommonName, cert.NotBefore.Format(time.DateOnly), cert.NotAfter.Format(time.DateOnly))
		}
	}
	return nil
}
