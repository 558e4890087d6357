package purchase

import "testing"

func TestWhatAnImportedPromotionDoes(t *testing.T) {
	now := day(10)
	until := func(end float64) Promotion {
		return Promotion{ID: "p", Entitlement: "pro", StartedAt: day(2), Until: day(end), UpdatedAt: day(5), LatestEnd: day(end)}
	}
	of := func(end float64, parts grantParts) *Grant {
		return &Grant{Entitlement: "pro", GrantedAt: now, ExpiresAt: day(end), Promotions: &parts}
	}
	only := func(end float64) *Grant { return of(end, grantParts{"p": day(end)}) }
	beside := func(id string, other, end float64) *Grant {
		return of(max(other, end), grantParts{id: day(other), "p": day(end)})
	}
	gives := func(g *Grant) GrantChange { return GrantChange{Record: true, Give: g} }
	silently := func(g *Grant) GrantChange { return GrantChange{Record: true, Give: g, Silent: true} }
	byHand, former, another := &Grant{ExpiresAt: day(20), ByHand: true}, &Grant{ExpiresAt: day(20)}, of(20, grantParts{"q": day(20)})
	newer, cutBesideAnother, cutBesideARemovedOne := until(30), until(9), until(9)
	newer.UpdatedAt, cutBesideAnother.LatestEnd, cutBesideARemovedOne.LatestEnd = day(5)+1, day(15), day(999)
	noted := GrantChange{Record: true}
	for name, c := range map[string]struct {
		row      Promotion
		last     *Promotion
		held     *Grant
		erasedAt Millis
		want     GrantChange
	}{
		"a new one":                  {row: until(30), want: silently(only(30))},
		"that has ended":             {row: until(10), want: silently(nil)},
		"also for an erased user":    {row: until(10), erasedAt: day(3), want: silently(nil)},
		"longer than another":        {row: until(30), held: another, want: silently(beside("q", 20, 30))},
		"shorter":                    {row: until(15), held: another, want: silently(beside("q", 20, 15))},
		"after one that has ended":   {row: until(30), held: &Grant{ExpiresAt: now}, want: silently(only(30))},
		"longer than a person's":     {row: until(30), held: byHand, want: gives(beside(handPart, 20, 30))},
		"which returns":              {row: until(9), last: new(until(30)), held: beside(handPart, 20, 30), want: gives(of(20, grantParts{handPart: day(20)}))},
		"beside a grant with no end": {row: until(30), held: &Grant{}, want: silently(nil)},

		"a repeat":                  {row: until(30), last: new(until(30))},
		"an older file":             {row: until(40), last: &newer, held: only(30)},
		"extended":                  {row: until(40), last: new(until(30)), held: only(30), want: gives(only(40))},
		"after it was removed":      {row: until(40), last: new(until(30)), want: noted},
		"and another was given":     {row: until(40), last: new(until(15)), held: another, want: noted},
		"after it had ended":        {row: until(40), last: new(until(10)), want: gives(only(40))},
		"cut short":                 {row: until(20), last: new(until(30)), held: only(30), want: gives(only(20))},
		"ended":                     {row: cutBesideARemovedOne, last: new(until(30)), held: only(30), want: GrantChange{Record: true, Remove: only(30)}},
		"beside another":            {row: until(9), last: new(until(30)), held: beside("q", 20, 30), want: gives(another)},
		"after a person changed it": {row: until(9), last: new(until(30)), held: byHand, want: noted},
		"or shortened it":           {row: until(40), last: new(until(30)), held: byHand, want: noted},

		"or gave one with its end": {row: until(9), last: new(until(20)), held: byHand, want: noted},

		"longer than an earlier release's":      {row: until(30), held: former, want: gives(beside(formerPart, 20, 30))},
		"that release's own, ended":             {row: until(9), last: new(until(20)), held: former, want: GrantChange{Record: true, Remove: former}},
		"cut short too":                         {row: until(15), last: new(until(20)), held: former, want: gives(beside(restPart, 15, 15))},
		"extended too":                          {row: until(40), last: new(until(20)), held: former, want: gives(beside(restPart, 20, 40))},
		"ended beside its other one":            {row: cutBesideAnother, last: new(until(20)), held: former, want: gives(of(15, grantParts{restPart: day(15)}))},
		"which then ends":                       {row: until(9), last: new(until(15)), held: of(15, grantParts{restPart: day(15)}), want: GrantChange{Record: true, Remove: of(15, grantParts{restPart: day(15)})}},
		"beside a new one in a file of its own": {row: until(12), held: of(15, grantParts{restPart: day(15)}), want: silently(beside(restPart, 15, 12))},
		"extended past its longer one":          {row: until(40), last: new(until(15)), held: former, want: gives(beside(formerPart, 20, 40))},
		"but not if it was shortened":           {row: until(40), last: new(until(30)), held: former, want: noted},
		"nor if it had ended":                   {row: until(9), last: new(until(10)), held: former, want: noted},

		"of a user who was erased":    {row: until(30), erasedAt: day(2), want: GrantChange{Skipped: skipErasedUser}},
		"and extended since":          {row: until(40), last: new(until(10)), erasedAt: day(3), want: GrantChange{Skipped: skipErasedUser}},
		"but given after the erasure": {row: until(30), erasedAt: day(2) - 1, want: silently(only(30))},
	} {
		equal(t, name, c.row.Follow(c.last, c.held, c.erasedAt, now), c.want)
	}
}
