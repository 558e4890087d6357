package jws

import (
	"time"

	"entitled/shared/appstore/trust"
	"entitled/shared/purchase"
)

// A Renewal is a verified JWSRenewalInfo. It names no app, so it means something
// only beside a transaction or an envelope that does.
type Renewal struct {
	Seal
	purchase.Renewal
	Environment purchase.Environment
	OriginalID  string
	ProductID   string

	namesEnvironment bool
}

type renewalPayload struct {
	TransactionID           string   `json:"transactionId"`
	OriginalTransactionID   string   `json:"originalTransactionId"`
	Environment             string   `json:"environment"`
	ProductID               string   `json:"productId"`
	AutoRenewProductID      string   `json:"autoRenewProductId"`
	AutoRenewStatus         int      `json:"autoRenewStatus"`
	ExpirationIntent        int      `json:"expirationIntent"`
	IsInBillingRetryPeriod  bool     `json:"isInBillingRetryPeriod"`
	GracePeriodExpiresDate  millis   `json:"gracePeriodExpiresDate"`
	PriceIncreaseStatus     *int     `json:"priceIncreaseStatus"`
	RenewalPrice            *int64   `json:"renewalPrice"`
	EligibleWinBackOfferIDs []string `json:"eligibleWinBackOfferIds"`
	OfferType               int      `json:"offerType"`
	OfferIdentifier         string   `json:"offerIdentifier"`
	RenewalQuantity         int      `json:"renewalQuantity"`
	CommitmentInfo          struct {
		AutoRenewStatus *int `json:"commitmentAutoRenewStatus"`
	} `json:"commitmentInfo"`
	SignedDate millis `json:"signedDate"`
}

// Renewal verifies signed renewal info.
func (v *Verifier) Renewal(token string, now time.Time) (Renewal, error) {
	payload, chain, err := v.open(token)
	if err != nil {
		return Renewal{}, err
	}
	p, err := decode[renewalPayload](payload, "renewal info")
	if err != nil {
		return Renewal{}, err
	}
	if p.TransactionID != "" {
		return Renewal{}, malformed("it is a transaction, not renewal info")
	}
	s, err := seal(chain, p.SignedDate, now)
	if err != nil {
		return Renewal{}, err
	}
	state := purchase.RenewalState{
		AutoRenew:        p.AutoRenewStatus == 1,
		ProductID:        p.AutoRenewProductID,
		ExpirationIntent: p.ExpirationIntent,
		InBillingRetry:   p.IsInBillingRetryPeriod,
		GraceEndsAt:      purchase.Millis(p.GracePeriodExpiresDate),
	}
	if p.PriceIncreaseStatus != nil {
		state.PriceIncrease = purchase.PricePending
		if *p.PriceIncreaseStatus == 1 {
			state.PriceIncrease = purchase.PriceAccepted
		}
	}
	terms := purchase.RenewalTerms{Price: p.RenewalPrice, OfferType: p.OfferType, OfferID: p.OfferIdentifier, Quantity: p.RenewalQuantity}
	if status := p.CommitmentInfo.AutoRenewStatus; status != nil {
		terms.CommitmentRenews = new(*status == 1)
	}
	if len(p.EligibleWinBackOfferIDs) > 0 {
		terms.WinBackOffers = p.EligibleWinBackOfferIDs
	}
	stamp := purchase.Stamp{At: max(purchase.Millis(p.SignedDate), 1), By: purchase.Signed}
	return Renewal{
		Seal:             s,
		Renewal:          purchase.Renewal{State: purchase.State(state, stamp), Terms: purchase.State(terms, stamp)},
		Environment:      environment(p.Environment, chain),
		OriginalID:       p.OriginalTransactionID,
		ProductID:        p.ProductID,
		namesEnvironment: p.Environment != "" || chain.Root == nil,
	}, nil
}

// Of checks that the renewal info is about the purchase with a key.
func (r Renewal) Of(key purchase.Key) error {
	if r.OriginalID != key.OriginalID || r.namesEnvironment && r.Environment != key.Environment {
		return trust.Untrusted("the renewal info is of another purchase than the transaction")
	}
	return nil
}
