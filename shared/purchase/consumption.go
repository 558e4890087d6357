package purchase

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Consumption is a developer's answer when a customer asks Apple for a refund.
// The field names and values are Apple's.
type Consumption struct {
	CustomerConsented     bool   `json:"customerConsented"`
	SampleContentProvided bool   `json:"sampleContentProvided"`
	DeliveryStatus        string `json:"deliveryStatus"`
	RefundPreference      string `json:"refundPreference,omitempty"`
	ConsumptionPercentage *int   `json:"consumptionPercentage,omitempty"`
}

// Check reports why Apple would refuse the answer.
func (c Consumption) Check() error {
	statuses := []string{"DELIVERED", "UNDELIVERED_QUALITY_ISSUE", "UNDELIVERED_WRONG_ITEM", "UNDELIVERED_SERVER_OUTAGE", "UNDELIVERED_OTHER"}
	preferences := []string{"DECLINE", "GRANT_FULL", "GRANT_PRORATED"}
	switch percentage := c.ConsumptionPercentage; {
	case !c.CustomerConsented:
		return errors.New("customerConsented must be true: without the customer's consent, send Apple nothing")
	case !slices.Contains(statuses, c.DeliveryStatus):
		return fmt.Errorf("deliveryStatus must be one of %s", strings.Join(statuses, ", "))
	case c.RefundPreference != "" && !slices.Contains(preferences, c.RefundPreference):
		return fmt.Errorf("refundPreference must be one of %s", strings.Join(preferences, ", "))
	case percentage != nil && (*percentage < 0 || *percentage > 100_000):
		return errors.New("consumptionPercentage must be from 0 to 100000 (40% is 40000)")
	case percentage != nil && *percentage != 0 && c.DeliveryStatus != "DELIVERED":
		return errors.New("consumptionPercentage must be 0 for what was not delivered")
	}
	return nil
}

// CheckFor reports why Apple would refuse the answer for a type of product.
func (c Consumption) CheckFor(t Type) error {
	if t != AutoRenewable && c.proratesNothing() {
		return errors.New("consumptionPercentage must be from 1 to 99999 with GRANT_PRORATED, for any product but an auto-renewable subscription")
	}
	return c.Check()
}

func (c Consumption) proratesNothing() bool {
	p := c.ConsumptionPercentage
	return c.RefundPreference == "GRANT_PRORATED" && (p == nil || *p == 0 || *p == 100_000)
}

// For fits the answer to a product type, by leaving out what Apple would refuse.
// Apple works out for itself how much of an auto-renewable subscription was used.
func (c Consumption) For(t Type) Consumption {
	switch {
	case t == AutoRenewable:
		c.ConsumptionPercentage = nil
	case c.proratesNothing():
		c.RefundPreference = ""
	}
	return c
}
