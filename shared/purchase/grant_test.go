package purchase

import "testing"

func TestWhatAnImportedPromotionDoes(t *testing.T) {
	now := day(10)
	until := func(end float64) Promotion {
		return Promotion{Entitlement: "pro", StartedAt: day(2), Until: day(end), UpdatedAt: day(5), LatestEnd: day(end)}
	}
	given := func(end float64) *Grant {
		return &Grant{Entitlement: "pro", GrantedAt: now, ExpiresAt: day(end), Imported: true}
	}
	byHand, newer, beside := &Grant{ExpiresAt: day(20)}, until(30), until(9)
	newer.UpdatedAt, beside.LatestEnd = day(5)+1, day(25)
	noted := GrantChange{Record: true}
	for name, c := range map[string]struct {
		row      Promotion
		last     *Promotion
		held     *Grant
		erasedAt Millis
		want     GrantChange
	}{
		"a new one":                   {row: until(30), want: GrantChange{Record: true, Give: given(30), Silent: true}},
		"that has ended":              {row: until(10), want: GrantChange{Record: true, Silent: true}},
		"longer than another":         {row: until(30), held: given(20), want: GrantChange{Record: true, Give: given(30), Silent: true}},
		"longer than a person's":      {row: until(30), held: byHand, want: GrantChange{Record: true, Give: given(30)}},
		"as long as that":             {row: until(20), held: byHand, want: noted},
		"beside a grant with no end":  {row: until(30), held: &Grant{}, want: noted},
		"a repeat":                    {row: until(30), last: new(until(30))},
		"an older file":               {row: until(40), last: &newer, held: given(30)},
		"extended":                    {row: until(40), last: new(until(30)), held: given(30), want: GrantChange{Record: true, Give: given(40)}},
		"after it was removed":        {row: until(40), last: new(until(30)), want: noted},
		"after it had ended":          {row: until(40), last: new(until(10)), want: GrantChange{Record: true, Give: given(40)}},
		"cut short":                   {row: until(20), last: new(until(30)), held: given(30), want: GrantChange{Record: true, Give: given(20)}},
		"ended":                       {row: until(10), last: new(until(30)), held: given(30), want: GrantChange{Record: true, Remove: given(30)}},
		"beside another":              {row: beside, last: new(until(30)), held: given(30), want: GrantChange{Record: true, Give: given(25)}},
		"that lasts as long":          {row: beside, last: new(until(25)), held: given(25), want: noted},
		"after a person changed it":   {row: until(9), last: new(until(30)), held: byHand, want: noted},
		"of a user who was erased":    {row: until(30), erasedAt: day(2), want: GrantChange{Skipped: skipErasedUser}},
		"and extended since":          {row: until(40), last: new(until(10)), erasedAt: day(3), want: GrantChange{Skipped: skipErasedUser}},
		"but given after the erasure": {row: until(30), erasedAt: day(2) - 1, want: GrantChange{Record: true, Give: given(30), Silent: true}},
	} {
		equal(t, name, c.row.Follow(c.last, c.held, c.erasedAt, now), c.want)
	}
}
