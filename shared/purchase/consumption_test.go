package purchase

import "testing"

func TestAProratedRefundNeedsAPartThatWasUsed(t *testing.T) {
	for _, c := range []struct {
		kind       Type
		percentage *int
		refused    bool
	}{
		{Consumable, nil, true},
		{Consumable, new(0), true},
		{Consumable, new(1), false},
		{Consumable, new(99_999), false},
		{Consumable, new(100_000), true},
		{AutoRenewable, nil, false},
		{AutoRenewable, new(100_001), true},
	} {
		answer := Consumption{CustomerConsented: true, DeliveryStatus: "DELIVERED", RefundPreference: "GRANT_PRORATED", ConsumptionPercentage: c.percentage}
		if err := answer.CheckFor(c.kind); (err != nil) != c.refused {
			t.Errorf("%+v: got %v", c, err)
		}
		equal(t, "once it is fitted", answer.For(c.kind).CheckFor(c.kind), nil)
	}
}
