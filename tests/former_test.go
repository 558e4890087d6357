package tests

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/view"
)

// table-format-1-gaps.json is a table that release 13a1720 left with gaps, in this
// story. Never edit it. The store's ids come out the same each time.
//
//   - "lapsed" subscribes, and Apple denies knowing the purchase until its checks are dropped.
//   - "refunded" proves a refunded lifetime purchase while the app has no key.
//   - "team" adds seats, and both statements of the first transaction are stored.
//   - "steady" is a lifetime purchase that Apple has reported on.
func tellGapsAtApple(r *rig.Rig) (ids map[string]string) {
	ids = map[string]string{}
	for _, sale := range [][2]string{{"lapsed", "pro.monthly"}, {"refunded", "lifetime"}, {"team", "pro.monthly"}, {"steady", "lifetime"}} {
		ids[sale[0]] = rig.Must(r.AppStore.Customer(sale[0]).Buy(sale[1]))
	}
	r.Advance(day)
	ids["seats"] = rig.Must(r.AppStore.Customer("team").AddSeats(2))
	rig.Must(0, r.AppStore.Refund(ids["refunded"]))
	return ids
}

func TestWhatFormat1LeftUndoneIsMadeGood(t *testing.T) {
	var sample tableSample
	rig.Must(0, json.Unmarshal(rig.Must(os.ReadFile("testdata/table-format-1-gaps.json")), &sample))
	r := newRig(t).Silence()
	ids := tellGapsAtApple(r)
	r.At(sample.At)
	r.Load(sample.Items)
	access := func() []string { return []string{rig.Active(r.View("lapsed")), rig.Active(r.View("refunded"))} }

	r.Pass()
	equal(t, "before reschedule", access(), []string{"", "themes"})
	reschedule(r)
	r.Advance(time.Second)
	equal(t, "checked", r.Pass().Checked, 2)
	equal(t, "after it", access(), []string{pro, ""})

	sales := len(r.AppStore.Customer("team").Charges())
	equal(t, "the team's sales", len(rig.All[view.Transaction](r, "/v1/users/team/transactions?")), sales)
	for _, name := range []string{"team", "seats"} {
		equal(t, name+" is new", r.Verify(r.Proof("team", ids[name])).Transactions[0].New, false)
	}
	steady := r.Proof("steady", ids["steady"])
	r.Advance(day)
	equal(t, "calls for what Apple had reported on", appleCalls(r, func() { equal(t, "confirmed", r.Verify(steady).Confirmed, true) }), 0)
}
