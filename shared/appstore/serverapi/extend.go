package serverapi

import (
	"context"
	"errors"
	"net/http"

	"entitled/shared/purchase"
)

// An Extension moves a renewal date later. It cannot be undone, so a retry must
// use the same RequestIdentifier.
type Extension struct {
	Days              int    `json:"extendByDays"`
	ReasonCode        int    `json:"extendReasonCode"`
	RequestIdentifier string `json:"requestIdentifier"`
}

// Check reports why Apple would refuse the extension.
func (e Extension) Check() error {
	switch {
	case e.Days < 1 || e.Days > 90:
		return errors.New("extendByDays must be from 1 to 90")
	case e.ReasonCode < 0 || e.ReasonCode > 3:
		return errors.New("extendReasonCode must be 0 (undeclared), 1 (satisfaction), 2 (other) or 3 (outage)")
	case len(e.RequestIdentifier) > 128:
		return errors.New("requestIdentifier must have at most 128 characters")
	}
	return nil
}

// Extended is the outcome of one extension.
type Extended struct {
	Success       bool
	EffectiveDate purchase.Millis
}

// Extend extends one subscription.
func (a API) Extend(ctx context.Context, originalID string, e Extension) (Extended, error) {
	return call[Extended](ctx, a, endpoint{http.MethodPut, "/v1/subscriptions/extend/%s", 20}, request{ids: []string{originalID}, body: e})
}

// ExtendAll starts to extend every active subscription to a product, in the
// given storefronts or in all. The RequestIdentifier must be a UUID.
func (a API) ExtendAll(ctx context.Context, productID string, storefronts []string, e Extension) error {
	body := struct {
		Extension
		ProductID   string   `json:"productId"`
		Storefronts []string `json:"storefrontCountryCodes,omitempty"`
	}{e, productID, storefronts}
	_, err := call[struct{ RequestIdentifier string }](ctx, a, endpoint{http.MethodPost, "/v1/subscriptions/extend/mass", 1}, request{body: body})
	return err
}

// Progress is the state of an ExtendAll.
type Progress struct {
	Complete       bool
	CompleteDate   purchase.Millis
	SucceededCount int
	FailedCount    int
}

// ExtensionProgress returns the state of an ExtendAll.
func (a API) ExtensionProgress(ctx context.Context, productID, requestIdentifier string) (Progress, error) {
	// Apple lists no limit for this call, so it gets the lowest.
	return call[Progress](ctx, a, endpoint{http.MethodGet, "/v1/subscriptions/extend/mass/%s/%s", 1}, ids(productID, requestIdentifier))
}
