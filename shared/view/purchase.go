package view

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"entitled/shared/purchase"
)

// A Transaction is one sale.
type Transaction struct {
	BundleID              string               `json:"bundleId"`
	Environment           purchase.Environment `json:"environment"`
	OriginalTransactionID string               `json:"originalTransactionId"`
	TransactionID         string               `json:"transactionId"`
	ProductID             string               `json:"productId"`
	Type                  purchase.Type        `json:"type"`
	Quantity              int                  `json:"quantity"`
	PurchasedAt           time.Time            `json:"purchasedAt,omitzero"`
	ExpiresAt             time.Time            `json:"expiresAt,omitzero"`
	Group                 string               `json:"group,omitempty"`
	Ownership             string               `json:"ownership,omitempty"`
	Offer                 *Offer               `json:"offer,omitempty"`
	Trial                 bool                 `json:"trial,omitempty"`
	Upgraded              bool                 `json:"upgraded,omitempty"`
	AddsSeats             bool                 `json:"addsSeats,omitempty"`
	SeatsRevoked          int                  `json:"seatsRevoked,omitempty"`
	RevokedAt             time.Time            `json:"revokedAt,omitzero"`
	RevocationReason      string               `json:"revocationReason,omitempty"`
	RevocationType        string               `json:"revocationType,omitempty"`
	RevocationPercentage  int                  `json:"revocationPercentage,omitempty"`
	Price                 *int64               `json:"price,omitempty"`
	Currency              string               `json:"currency,omitempty"`
	Storefront            string               `json:"storefront,omitempty"`
}

// An Offer is the discount that a period was bought with.
type Offer struct {
	Type     string `json:"type"`
	ID       string `json:"id,omitempty"`
	Discount string `json:"discount,omitempty"`
	Period   string `json:"period,omitempty"`
}

// A Purchase is its current period, else its last, with the purchase's state.
type Purchase struct {
	Transaction
	Status             purchase.Status `json:"status"`
	Active             bool            `json:"active"`
	UserID             string          `json:"userId,omitempty"`
	OwnedByAnotherUser bool            `json:"ownedByAnotherUser,omitempty"`
	AutoRenew          *bool           `json:"autoRenew,omitempty"`
	AutoRenewProductID string          `json:"autoRenewProductId,omitempty"`
	RenewalPrice       *int64          `json:"renewalPrice,omitempty"`
	GraceEndsAt        time.Time       `json:"graceEndsAt,omitzero"`
	ExpirationReason   string          `json:"expirationReason,omitempty"`
	PriceIncrease      string          `json:"priceIncrease,omitempty"`
	WinBackOffers      []string        `json:"winBackOffers,omitempty"`
	Seats              int             `json:"seats,omitempty"`
	Commitment         *Commitment     `json:"commitment,omitempty"`
	RenewalOffer       *RenewalOffer   `json:"renewalOffer,omitempty"`
	RenewalQuantity    int             `json:"renewalQuantity,omitempty"`
	Version            int             `json:"version"`
}

// A Commitment places a monthly period within the 12 that the customer agreed to.
type Commitment struct {
	Period    int       `json:"period,omitempty"`
	Periods   int       `json:"periods,omitempty"`
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	AutoRenew *bool     `json:"autoRenew,omitempty"`
}

// A RenewalOffer is the discount that the next renewal will have.
type RenewalOffer struct {
	Type       string `json:"type"`
	Identifier string `json:"identifier,omitempty"`
}

// An Order is what lies behind a customer's invoice.
type Order struct {
	OrderID      string        `json:"orderId"`
	Purchases    []Purchase    `json:"purchases"`
	Transactions []Transaction `json:"transactions"`
}

// name returns the nth name, or the number itself for a value that Apple adds later.
func name(n int64, names ...string) string {
	if n >= 0 && n < int64(len(names)) {
		return names[n]
	}
	return strconv.FormatInt(n, 10)
}

func offerName(offerType int) string {
	return name(int64(offerType), "", "introductory", "promotional", "offer_code", "win_back", "retention")
}

// NewTransaction shows a sale of a purchase.
func NewTransaction(k purchase.Key, t purchase.Transaction) Transaction {
	v := Transaction{
		BundleID: k.BundleID, Environment: k.Environment, OriginalTransactionID: k.OriginalID,
		TransactionID: t.ID, ProductID: t.ProductID, Type: cmp.Or(t.Type, "unknown"), Quantity: max(t.Quantity, 1),
		PurchasedAt: t.PurchasedAt.Time(), ExpiresAt: t.Expiry.Value.Time(), Group: t.Group,
		Ownership: strings.ToLower(t.Ownership), Trial: t.Discount == purchase.FreeTrial, Upgraded: t.Upgraded.Value,
		AddsSeats: t.AddsSeats, SeatsRevoked: t.SeatsRevoked.Value, Price: t.Price, Currency: t.Currency, Storefront: t.Storefront,
	}
	if t.OfferType != 0 {
		v.Offer = &Offer{Type: offerName(t.OfferType), ID: t.OfferID, Discount: strings.ToLower(t.Discount), Period: t.OfferPeriod}
	}
	if cause := t.Cause.Value; t.Revoked() {
		v.RevokedAt, v.RevocationType, v.RevocationPercentage = t.Revocation.Value.Time(), strings.ToLower(cause.Type), cause.Percentage
		if cause.Reason != nil {
			v.RevocationReason = name(*cause.Reason, "other", "app_issue")
		}
	}
	return v
}

// NewPurchase shows a purchase by itself. A non-renewing subscription can end
// later in its owner's view, where it waits for the ones before it.
func NewPurchase(p purchase.Purchase, c purchase.Catalog, now purchase.Millis) Purchase {
	return newPurchase(p, purchase.Account{Purchases: []purchase.Purchase{p}}.Standings(c, now)[0], c)
}

func newPurchase(p purchase.Purchase, s purchase.Standing, c purchase.Catalog) Purchase {
	v := Purchase{
		Transaction: NewTransaction(p.Key, s.Period),
		Status:      s.Status,
		Active:      s.Status.GivesAccess() && c.Honours(p.BundleID, p.Environment),
		Version:     p.Version,
	}
	v.Group = cmp.Or(v.Group, p.Group, c[p.BundleID].Products[v.ProductID].Group)
	if s.Period.Type != purchase.AutoRenewable {
		if s.Status != purchase.Revoked {
			v.ExpiresAt = s.Until.Time()
		}
		return v
	}
	terms := s.Terms
	v.RenewalPrice, v.WinBackOffers, v.RenewalQuantity = terms.Price, terms.WinBackOffers, terms.Quantity
	if terms.OfferType != 0 {
		v.RenewalOffer = &RenewalOffer{offerName(terms.OfferType), terms.OfferID}
	}
	if c := s.Period.Commitment; c != (purchase.Commitment{}) {
		v.Commitment = &Commitment{Period: c.Period, Periods: c.Periods, ExpiresAt: c.ExpiresAt.Time(), AutoRenew: terms.CommitmentRenews}
	}
	if s.Seats > 1 {
		v.Seats = s.Seats
	}
	if r := p.Renewal.State; r.At != 0 {
		v.AutoRenew, v.AutoRenewProductID, v.PriceIncrease = &r.Value.AutoRenew, r.Value.ProductID, r.Value.PriceIncrease
		v.ExpirationReason = name(int64(s.Renewal.ExpirationIntent), "", "cancelled", "billing_error", "price_increase", "product_unavailable", "other")
	}
	if s.Renewal.GraceEndsAt > s.Period.Expiry.Value {
		v.GraceEndsAt = s.Renewal.GraceEndsAt.Time()
	}
	return v
}

// Foreign marks the purchase as another user's, so that it unlocks nothing.
func (p Purchase) Foreign() Purchase {
	p.OwnedByAnotherUser, p.Active = true, false
	return p
}
