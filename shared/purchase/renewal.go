package purchase

import (
	"cmp"
	"slices"
)

// Renewal is what Apple said about a subscription's next period.
type Renewal struct {
	State Stated[RenewalState] `json:"state,omitzero"`
	Terms Stated[RenewalTerms] `json:"terms,omitzero"`
}

// RenewalState is the part that every server-side source carries.
type RenewalState struct {
	AutoRenew        bool   `json:"autoRenew,omitempty"`
	ProductID        string `json:"product,omitempty"`
	ExpirationIntent int    `json:"intent,omitempty"`
	InBillingRetry   bool   `json:"retry,omitempty"`
	GraceEndsAt      Millis `json:"graceEnds,omitempty"`
	PriceIncrease    string `json:"priceIncrease,omitempty"`
}

// The states of a price increase.
const (
	PricePending  = "pending"
	PriceAccepted = "accepted"
)

// RenewalTerms is the part that only signed renewal info carries.
type RenewalTerms struct {
	Price         *int64   `json:"price,omitempty"`
	WinBackOffers []string `json:"winBack,omitempty"`
}

func (r Renewal) merge(o Renewal) Renewal {
	return Renewal{
		State: newest(r.State, o.State, func(a, b RenewalState) int {
			return cmp.Or(
				cmp.Compare(a.GraceEndsAt, b.GraceEndsAt),
				compareBool(a.InBillingRetry, b.InBillingRetry),
				compareBool(a.AutoRenew, b.AutoRenew),
				cmp.Compare(a.ProductID, b.ProductID),
				cmp.Compare(a.ExpirationIntent, b.ExpirationIntent),
				cmp.Compare(a.PriceIncrease, b.PriceIncrease),
			)
		}),
		Terms: newest(r.Terms, o.Terms, func(a, b RenewalTerms) int {
			return cmp.Or(compareOptional(a.Price, b.Price), slices.Compare(a.WinBackOffers, b.WinBackOffers))
		}),
	}
}
