package tests

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

func reschedule(r *rig.Rig) int {
	return rig.Must(r.Ledger.Reschedule(r.TB.Context(), rig.Must(r.Secret.Get(r.TB.Context()))))
}

// keyless takes the app's credentials away until addKey is called.
func keyless(r *rig.Rig) (addKey func()) {
	var with config.App
	r.Edit(func(_ *config.Config, a *config.App) { with = *a }).Offline()
	return func() { r.Edit(func(_ *config.Config, a *config.App) { *a = with }) }
}

// Field case 33.
func TestAFreshSignatureOnAnEndedPeriodSaysNothingOfLaterOnes(t *testing.T) {
	r := newRig(t)
	first := rig.Must(r.AppStore.Customer("u").SubscribedSince("pro.monthly", on(-430)))
	v := r.Verify(r.Proof("u", first))
	equal(t, "verdict", []any{v.Confirmed, rig.Active(v.User)}, []any{true, pro})

	other := rig.Must(r.AppStore.Customer("b").SubscribedSince("pro.monthly", on(-430)))
	v = r.Offline().Verify(r.Proof("b", other))
	equal(t, "with no key", []any{v.Confirmed, rig.Active(v.User)}, []any{false, ""})
}

func TestAFreshReceiptDoesNotShowAGracePeriod(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("u")
	rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(35 * day)
	equal(t, "active", rig.Active(r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()}).User), pro)
}

// Field case 34.
func TestAnOldNotificationMakesNothingCurrent(t *testing.T) {
	t.Parallel()
	for _, product := range []string{"lifetime", "coins.100", "pro.yearly"} {
		t.Run(product, func(t *testing.T) {
			r := newRig(t)
			c := r.AppStore.Customer("u")
			if product == "pro.yearly" { // past its trial
				r.Silence()
				rig.Must(c.Buy(product))
				r.Advance(6 * day)
			}
			r.Fate(apple.Fate{Lost: true}).Advance(day)
			if product != "pro.yearly" {
				rig.Must(c.Buy(product))
			}
			id := c.Charges()[len(c.Charges())-1].ID
			old := r.Proof("u", id)
			r.Silence().Advance(50 * day)
			rig.Must(0, r.AppStore.Refund(id))
			r.Advance(50 * day)
			r.AppleFails(apple.Fault{Drop: true}, "subscriptions", "transaction")
			equal(t, "recovered", r.Pass().Recovered, 1)
			r.AppleFails(apple.Fault{})
			r.Advance(time.Minute)
			v := r.Verify(old)
			equal(t, "verdict", []any{v.Confirmed, v.Purchases[0].Status, v.Transactions[0].New}, []any{true, purchase.Revoked, false})
		})
	}
}

func TestALateNotificationClearsNoDoubt(t *testing.T) {
	r := newRig(t).Fate(apple.Fate{Delay: 3 * day})
	id := rig.Must(r.AppStore.Customer("u").Buy("lifetime"))
	old := r.Proof("u", id)
	r.Silence().Advance(day)
	rig.Must(0, r.AppStore.Refund(id))
	r.AppleFails(apple.Fault{Drop: true})
	equal(t, "confirmed", r.Verify(old).Confirmed, false)
	r.AppleFails(apple.Fault{})
	r.Advance(2 * day)
	r.Pass()
	has(r, "")
}

// Field case 35.
func TestACheckOutlastsAnyNumberOfFailures(t *testing.T) {
	r := newRig(t).Silence()
	r.Buy("u", "pro.monthly")
	r.AppleFails(apple.Fault{Status: 404, Code: 4040010}, "subscriptions")
	r.At(on(31))
	failures := 0
	for range 4 * 34 {
		failures += r.Pass().CheckFailures
		r.Advance(6 * time.Hour)
	}
	if failures < 34 || failures > 45 {
		t.Errorf("%d checks in 34 days", failures)
	}
	r.AppleFails(apple.Fault{})
	r.Advance(day - 6*time.Hour)
	r.Pass()
	has(r, pro)
}

// Field case 36.
func TestACheckThatIsOwedWaitsForAKey(t *testing.T) {
	r := newRig(t).Silence()
	addKey := keyless(r)
	id := rig.Must(r.AppStore.Customer("u").Buy("lifetime"))
	old := r.Proof("u", id)
	r.Advance(day)
	rig.Must(0, r.AppStore.Refund(id))
	equal(t, "confirmed", r.Verify(old).Confirmed, false)
	has(r, "themes")
	addKey()
	reschedule(r)
	r.Pass()
	has(r, "")
}

func TestADailyCheckOutlastsAChangeToV2(t *testing.T) {
	r := newRig(t).Silence().Edit(func(_ *config.Config, a *config.App) { a.Notifications = "none" })
	_, id := r.Buy("u", "lifetime")
	r.Buy("b", "lifetime")
	rig.Must(0, r.AppStore.Refund(id))
	reschedule(r.Edit(func(_ *config.Config, a *config.App) { a.Notifications = "v2" }))
	for _, want := range []int{2, 0} {
		r.Advance(day)
		equal(t, "checked", r.Pass().Checked, want)
	}
	has(r, "")
}

func TestRescheduleSpreadsRevivedChecksBehindThoseAroundExpiry(t *testing.T) {
	r := newRig(t).Silence()
	addKey := keyless(r)
	var proofs []local.Proof
	for i := range 130 {
		proofs = append(proofs, r.Proof("u", rig.Must(r.AppStore.Customer(fmt.Sprint(i)).Buy("lifetime"))))
	}
	c, id := r.Buy("payer", "pro.monthly")
	r.At(c.Charges()[0].Expires.Add(-time.Minute))
	for _, p := range proofs {
		r.Verify(p)
	}
	addKey()
	equal(t, "purchases", reschedule(r), 131)
	var due []purchase.Millis
	for e, err := range r.Store.Due(t.Context(), store.Checks(bundle, purchase.Production), r.Now()+purchase.Hour) {
		if rig.Must(e, err).Purchase().OriginalID == id {
			equal(t, "the payer's check", e.At, r.Now())
		} else {
			due = append(due, e.At-r.Now())
		}
	}
	if len(slices.Compact(due)) != 130 || due[129] > 14*purchase.Second {
		t.Errorf("the others are due after %v", due)
	}
}

// Field case 37.
func TestARepeatedProofAsksAppleOnceAndWritesOnce(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"app transaction", "transaction", "receipt", "empty receipt"} {
		for _, state := range []string{"up", "down", "daily"} {
			t.Run(kind+"/"+state, func(t *testing.T) {
				r := newRig(t).Silence().Edit(func(c *config.Config, a *config.App) {
					if state == "daily" {
						a.Notifications = "none"
					}
					if kind == "empty receipt" {
						secretOnly(c, a)
					}
				})
				c := r.AppStore.Customer("u")
				empty := c.Receipt()
				id := rig.Must(c.Buy("pro.monthly"))
				proof := map[string]local.Proof{
					"app transaction": {SignedAppTransaction: c.SignedAppTransaction()}, "transaction": r.Proof("", id),
					"receipt": {Receipt: c.Receipt()}, "empty receipt": {Receipt: empty},
				}[kind]
				if state == "daily" {
					r.Verify(proof)
				}
				if r.Advance(2 * day); state == "down" {
					r.AppleFails(apple.Fault{Drop: true})
				}
				var first []byte
				equal(t, "the first asks", appleCalls(r, func() { first = r.Send("", "POST", "/v1/verify", proof).OK().Body }) > 0, true)
				calls := 0
				usage := r.AWS.Measure(func() {
					for range 19 {
						r.Advance(time.Second)
						calls += appleCalls(r, func() { equal(t, "answer", timeless(r.Send("", "POST", "/v1/verify", proof).Body), timeless(first)) })
					}
				})
				equal(t, "later calls and writes", []int{calls, usage.Writes}, []int{0, 0})
				equal(t, "confirmed", strings.Contains(string(first), `"confirmed":true`), state != "down")
			})
		}
	}
}

func timeless(answer []byte) string {
	return regexp.MustCompile(`"asOf":"[^"]+"`).ReplaceAllString(string(answer), "")
}

func TestAnUpgradeWhoseReplacementIsUnknownIsChecked(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "basic.monthly")
	r.Silence().Advance(day)
	rig.Must(c.Buy("pro.monthly"))
	flagged := r.AppStore.Statement(first).Transaction
	r.Notify(notice(r, "CONSUMPTION_REQUEST", flagged)).OK()
	has(r, "")
	r.Pass()
	has(r, pro)
	told(r, "created access_changed consumption_requested plan_changed")
}

func TestAnUnknownReplacementIsCheckedAlsoBehindAnEarlyRenewal(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "basic.monthly")
	r.At(on(7).Add(-4 * time.Hour)) // basic has renewed, dated ahead
	r.Silence()
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(time.Minute)
	r.Verify(r.Proof("u", first)) // flagged as upgraded
	r.Pass()
	has(r, pro)
	r.At(on(20))
	r.Pass()
	has(r, pro)
}

func TestARepeatedProofOfAnEarlyRenewalWritesNothing(t *testing.T) {
	r := newRig(t)
	c, _ := r.Buy("u", "pro.monthly")
	r.At(c.Charges()[0].Expires.Add(-4 * time.Hour))
	proof := r.Proof("u", c.Charges()[1].ID)
	r.Verify(proof)
	usage := r.AWS.Measure(func() {
		for range 5 {
			r.Advance(time.Second)
			r.Verify(proof)
		}
	})
	equal(t, "writes", usage.Writes, 0)
}

func TestAWeeklyBackOffEndsWhenThePurchaseGivesAccessAgain(t *testing.T) {
	r := newRig(t).Silence()
	c, _ := r.Buy("u", "pro.monthly")
	rig.Must(0, c.SetAutoRenew(false))
	r.AppleFails(apple.Fault{Status: 404, Code: 4040010}, "subscriptions")
	for week := range 16 {
		r.At(on(40 + 7*week))
		r.Pass()
	}
	r.AppleFails(apple.Fault{})
	r.Advance(time.Hour)
	again := rig.Must(c.Buy("basic.monthly"))
	r.Post(r.Proof("b", again))
	r.Advance(day)
	r.Pass()
	equal(t, "the buyer's access a day later", rig.Active(r.Verify(r.Proof("b", again)).User), "basic")
}
