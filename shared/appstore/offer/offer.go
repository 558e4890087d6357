// Package offer makes the signatures by which a developer lets a customer have
// a subscription offer.
package offer

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"entitled/shared/appstore/serverapi"
)

// Separator joins the fields of a legacy signature, so no field may hold it.
const Separator = "\u2063"

// A Request is what all three signatures are made from.
type Request struct {
	serverapi.Credentials
	ProductID string
	Nonce     string // a fresh UUID
	Now       time.Time
}

// Legacy returns the original promotional-offer signature: base64 of DER ECDSA.
// The account token is the app's appAccountToken or applicationUsername, or "".
func (r Request) Legacy(offerID, accountToken string) (string, error) {
	fields := []string{
		r.BundleID, r.KeyID, r.ProductID, offerID,
		strings.ToLower(accountToken), strings.ToLower(r.Nonce), strconv.FormatInt(r.Now.UnixMilli(), 10),
	}
	digest := sha256.Sum256([]byte(strings.Join(fields, Separator)))
	signature, err := ecdsa.SignASN1(rand.Reader, r.Key, digest[:])
	return base64.StdEncoding.EncodeToString(signature), err
}

// claims has no exp: Apple refuses a request that carries one.
type claims struct {
	serverapi.Claims
	Nonce         string `json:"nonce"`
	ProductID     string `json:"productId"`
	OfferID       string `json:"offerIdentifier,omitempty"`
	AllowIntro    *bool  `json:"allowIntroductoryOffer,omitempty"`
	TransactionID string `json:"transactionId,omitempty"`
}

// Promotional returns the JWS form of a promotional-offer signature. The
// transaction id, which ties it to one customer, may be "".
func (r Request) Promotional(offerID, transactionID string) (string, error) {
	return r.Sign(claims{r.Claims("promotional-offer", r.Now), r.Nonce, r.ProductID, offerID, nil, transactionID})
}

// Introductory returns the JWS that overrules Apple on whether the customer
// behind a transaction id may have the product's introductory offer.
func (r Request) Introductory(allow bool, transactionID string) (string, error) {
	return r.Sign(claims{r.Claims("introductory-offer-eligibility", r.Now), r.Nonce, r.ProductID, "", &allow, transactionID})
}
