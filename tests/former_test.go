package tests

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/purchase"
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

// table-format-1-imports.json was written by release cea54b2, with guests and figures
// on. Never edit it. After this story at Apple:
//
//   - "imported", "erased" and "left" were imported, and "imported" got a promotion of themes.
//   - "erased" and "left" were erased, and the device of "left" claimed its subscription as a guest.
//   - The device of "guest" launched, and verified the coins "spent" and "spent too".
//   - "downgraded" verified its subscription, whose next plan had been charged early.
func tellImportsAtApple(r *rig.Rig) (ids map[string]string) {
	ids = map[string]string{}
	for _, name := range []string{"imported", "erased", "left", "guest", "downgraded"} {
		ids[name] = rig.Must(r.AppStore.Customer(name).Buy("pro.monthly"))
	}
	for _, name := range []string{"spent", "spent too", "unspent"} {
		ids[name] = rig.Must(r.AppStore.Customer("guest").Buy("coins.100"))
	}
	rig.Must(r.AppStore.Customer("downgraded").Buy("basic.monthly"))
	r.Advance(31*day - 4*time.Hour)
	return ids
}

func withImportsSample(t *testing.T) (*rig.Rig, tableSample, map[string]string) {
	t.Helper()
	var sample tableSample
	rig.Must(0, json.Unmarshal(rig.Must(os.ReadFile("testdata/table-format-1-imports.json")), &sample))
	r := newRig(t).Guests().Edit(reporting).Silence()
	ids := tellImportsAtApple(r)
	r.Load(sample.Items)
	return r, sample, ids
}

func TestGuestsImportsAndFiguresOfFormat1OpenWhole(t *testing.T) {
	r, sample, ids := withImportsSample(t)
	sample.answersAsBefore(r)
	equal(t, "the deployment's start", rig.Must(r.Store.DeployedAt(t.Context(), r.Now())), purchase.At(sample.At.Add(-180*day)))
	equal(t, "an imported sale is new", r.Verify(r.Proof("imported", ids["imported"])).Transactions[0].New, false)

	guest := deviceOf(r, r.AppStore.Customer("guest"))
	guest.signIn().OK()
	sales := func(userID string) int {
		return len(rig.All[view.Transaction](r, rig.UserPath(userID)+"/transactions?"))
	}
	equal(t, "sales of the guest, and of who signed in", []int{sales(guest.guest), sales("u")}, []int{2, 3})
	equal(t, "coins that a sign-in still reads", len(rig.Must(r.Store.Consumables(t.Context(), guest.guest))), 0)
	equal(t, "spent coins are new", guest.prove(ids["spent"]).Transactions[0].New, false)

	before := today(r)
	reschedule(r)
	equal(t, "figures", today(r), before)
	r.Advance(4 * time.Hour)
	r.Pass()
	equal(t, "the early downgrade", rig.Story(r.Events("downgraded")), "transferred plan_started")
}

func TestAnImportTakesFromFormat1OnlyWhatWasAGuess(t *testing.T) {
	r, _, ids := withImportsSample(t)
	left := deviceOf(r, r.AppStore.Customer("left"))
	file := "userId,transactionId\n"
	owners := map[string]string{"imported": "imported", "erased": "", "left": left.guest, "guest": "row", "downgraded": "downgraded"}
	for name := range owners {
		file += "row," + r.AppStore.Latest(ids[name]) + "\n"
	}
	report := importFile(r, file)
	equal(t, "imported, skipped and bad", []int{report.Imported, report.Skipped, report.Failed}, []int{1, 1, 3})
	for name, owner := range owners {
		equal(t, name, r.Stored(ids[name]).UserID, owner)
	}

	equal(t, "a promotion that is cut short", importFile(r, revenueCat+promotionRow("imported", "p1", on(0), on(1), on(2))).Skipped, 1)
	equal(t, "its user", rig.Active(r.View("imported")), pro)
}
