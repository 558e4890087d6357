package config

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"regexp"

	"entitled/shared/text"
)

var armour = regexp.MustCompile(`-{5}(BEGIN|END)[A-Z ]*-{5}`)

// parseKey reads a .p8 key in the forms that it takes on its way into a JSON
// string: PEM with any line ends, the PEM's bare body, or base64 of the PEM.
func parseKey(value string) (*ecdsa.PrivateKey, error) {
	isPEM := func(data []byte) bool { return bytes.Contains(data, []byte("PRIVATE KEY")) }
	plausible := func(data []byte) bool {
		rest, err := asn1.Unmarshal(data, new(asn1.RawValue))
		return err == nil && len(rest) == 0 || isPEM(data)
	}
	der, err := text.Base64(armour.ReplaceAllString(value, ""), plausible)
	if err == nil && isPEM(der) {
		der, _ = text.Base64(armour.ReplaceAllString(string(der), ""), plausible) // junk fails just below
	}
	// The parser's own error could quote part of the key.
	parsed, err := x509.ParsePKCS8PrivateKey(der)
	if err != nil || !plausible(der) {
		return nil, errors.New("must be the text of the In-App Purchase key's .p8 file, from BEGIN PRIVATE KEY to END PRIVATE KEY")
	}
	key, ok := parsed.(*ecdsa.PrivateKey)
	if !ok || key.Curve != elliptic.P256() {
		return nil, errors.New("is not a P-256 key, as Apple's .p8 files are")
	}
	return key, nil
}
