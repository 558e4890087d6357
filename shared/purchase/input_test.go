package purchase

import (
	"strings"
	"testing"
)

const upperUUID = "7E3FB20B-4CDB-47CC-936D-99D65F608138"

func TestUserIDsAndTokens(t *testing.T) {
	longest := strings.Repeat("é", 128)
	for id, want := range map[string]string{
		"Ann": "Ann", upperUUID: strings.ToLower(upperUUID), longest: longest,
		"": "", longest + "e": "", "a/b": "", "a\nb": "", "\xff": "", "me": "",
	} {
		got, err := UserID(id)
		equal(t, "the user id "+id, []any{got, err == nil}, []any{want, want != ""})
	}
	for text, want := range map[string]string{
		upperUUID: strings.ToLower(upperUUID), "00000000-0000-0000-0000-000000000000": "", upperUUID[1:]: "", "x" + upperUUID[1:]: "",
	} {
		equal(t, "the token "+text, AccountToken(text), want)
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string]bool{"pro": true, strings.Repeat("a", 128): true, strings.Repeat("a", 129): false, "": false, "a/b": false} {
		equal(t, "the entitlement "+name, CheckEntitlement(name) == nil, want)
	}
	for id, want := range map[string]bool{"2000000001": true, strings.Repeat("1", 100): true, strings.Repeat("1", 101): false, "": false, "1/2": false} {
		equal(t, "the id "+id, IsID(id), want)
	}
	for name, want := range map[string]Environment{"": "", "sandbox": Sandbox, "PRODUCTION": Production, "staging": ""} {
		got, err := ParseEnvironment(name)
		equal(t, "the environment "+name, []any{got, err != nil}, []any{want, name == "staging"})
	}
}

func TestAnAnswerToARefundRequest(t *testing.T) {
	answer := func(status, preference string, percentage *int) Consumption {
		return Consumption{CustomerConsented: true, DeliveryStatus: status, RefundPreference: preference, ConsumptionPercentage: percentage}
	}
	for name, c := range map[string]struct {
		answer Consumption
		names  string // the field at fault
	}{
		"the least":             {answer("DELIVERED", "", nil), ""},
		"all of it used":        {answer("DELIVERED", "DECLINE", new(100_000)), ""},
		"none of it delivered":  {answer("UNDELIVERED_OTHER", "GRANT_FULL", new(0)), ""},
		"no consent":            {Consumption{DeliveryStatus: "DELIVERED"}, "customerConsented"},
		"an unknown status":     {answer("LOST", "", nil), "deliveryStatus"},
		"an unknown preference": {answer("DELIVERED", "MAYBE", nil), "refundPreference"},
		"too much":              {answer("DELIVERED", "", new(100_001)), "consumptionPercentage"},
		"too little":            {answer("DELIVERED", "", new(-1)), "consumptionPercentage"},
		"used, and undelivered": {answer("UNDELIVERED_OTHER", "", new(1)), "consumptionPercentage"},
	} {
		field := ""
		if err := c.answer.Check(); err != nil {
			field, _, _ = strings.Cut(err.Error(), " ")
		}
		equal(t, name, field, c.names)
	}
	half := answer("DELIVERED", "", new(50_000))
	equal(t, "the percentage", []*int{half.For(AutoRenewable).ConsumptionPercentage, half.For(Consumable).ConsumptionPercentage}, []*int{nil, new(50_000)})
}
