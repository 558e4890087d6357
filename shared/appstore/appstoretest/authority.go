package appstoretest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/smallstep/pkcs7"
)

// must is for operations that fail only if the simulator itself is wrong.
func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// An Authority is a certificate chain shaped like Apple's, with its keys.
type Authority struct {
	Root, Intermediate, Leaf          *x509.Certificate
	RootKey, IntermediateKey, LeafKey *ecdsa.PrivateKey
}

// NewAuthority makes a chain. The edits change the templates before signing.
func NewAuthority(edits ...func(intermediate, leaf *x509.Certificate)) *Authority {
	// The padding brings each certificate to the size of Apple's.
	template := func(name string, padding int, marker ...int) *x509.Certificate {
		c := &x509.Certificate{
			SerialNumber: must(rand.Int(rand.Reader, big.NewInt(1<<62))),
			Subject:      pkix.Name{CommonName: name, Organization: []string{"Entitled, simulated"}},
			NotBefore:    time.Date(2015, 1, 1, 0, 0, 0, 0, time.UTC),
			NotAfter:     time.Date(2049, 1, 1, 0, 0, 0, 0, time.UTC),
			KeyUsage:     x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature,
			IsCA:         true, BasicConstraintsValid: true,
			ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{2, 999, 1}, Value: must(asn1.Marshal(make([]byte, padding)))}},
		}
		if marker != nil {
			id := append(asn1.ObjectIdentifier{1, 2, 840, 113635, 100, 6}, marker...)
			c.ExtraExtensions = append(c.ExtraExtensions, pkix.Extension{Id: id, Value: asn1.NullBytes})
		}
		return c
	}
	root := template("Simulated Root CA", 50)
	intermediate := template("Simulated Developer Relations", 200, 2, 1)
	leaf := template("Simulated Receipt Signing", 640, 11, 1)
	leaf.IsCA, leaf.KeyUsage = false, x509.KeyUsageDigitalSignature
	for _, edit := range edits {
		edit(intermediate, leaf)
	}

	a := &Authority{RootKey: NewKey(elliptic.P384()), IntermediateKey: NewKey(elliptic.P384()), LeafKey: NewKey(elliptic.P256())}
	a.Root = Issue(root, root, a.RootKey, a.RootKey)
	a.Intermediate = Issue(intermediate, a.Root, a.IntermediateKey, a.RootKey)
	a.Leaf = Issue(leaf, a.Intermediate, a.LeafKey, a.IntermediateKey)
	return a
}

// NewKey makes a key.
func NewKey(curve elliptic.Curve) *ecdsa.PrivateKey {
	return must(ecdsa.GenerateKey(curve, rand.Reader))
}

// P8 returns a key as the text of a .p8 file.
func P8(key *ecdsa.PrivateKey) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}))
}

// Issue signs a certificate for key.
func Issue(template, issuer *x509.Certificate, key, issuerKey *ecdsa.PrivateKey) *x509.Certificate {
	return must(x509.ParseCertificate(must(x509.CreateCertificate(rand.Reader, template, issuer, key.Public(), issuerKey))))
}

// Sign returns a JWS of a payload, which is encoded as JSON.
func (a *Authority) Sign(payload any) string {
	return a.SignWith(payload, a.Leaf, a.Intermediate, a.Root)
}

// SignBytes is Sign for a payload that is used as it is.
func (a *Authority) SignBytes(payload []byte) string {
	return a.sign(payload, a.Leaf, a.Intermediate, a.Root)
}

// SignWith is Sign with other certificates in the header.
func (a *Authority) SignWith(payload any, chain ...*x509.Certificate) string {
	return a.sign(must(json.Marshal(payload)), chain...)
}

func (a *Authority) sign(payload []byte, chain ...*x509.Certificate) string {
	header := struct {
		Alg string   `json:"alg"`
		X5C [][]byte `json:"x5c"`
	}{Alg: "ES256"}
	for _, c := range chain {
		header.X5C = append(header.X5C, c.Raw)
	}
	encode := base64.RawURLEncoding.EncodeToString
	signed := encode(must(json.Marshal(header))) + "." + encode(payload)
	return signed + "." + encode(must(jwt.SigningMethodES256.Sign(signed, a.LeafKey)))
}

// SignReceipt returns a receipt's content in PKCS#7, as base64.
func (a *Authority) SignReceipt(content []byte) string {
	signed := must(pkcs7.NewSignedData(content))
	signed.SetDigestAlgorithm(pkcs7.OIDDigestAlgorithmSHA256)
	must(0, signed.SignWithoutAttr(a.Leaf, a.LeafKey, pkcs7.SignerInfoConfig{}))
	signed.AddCertificate(a.Intermediate)
	signed.AddCertificate(a.Root)
	return base64.StdEncoding.EncodeToString(must(signed.Finish()))
}
