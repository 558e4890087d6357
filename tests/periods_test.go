package tests

import (
	"net/http"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/view"
)

// renewing makes the store charge for each renewal that long before its start.
func renewing(r *rig.Rig, lead time.Duration) *rig.Rig {
	r.AppStore.Configure(func(s *apple.Settings) { s.RenewalLead = func() time.Duration { return lead } })
	return r
}

// Field case 28.
func TestARenewalThatWasReplacedNeverComesBack(t *testing.T) {
	r := newRig(t)
	c, _ := r.Buy("u", "basic.monthly")
	r.At(on(7).Add(-time.Hour)) // basic has renewed, dated ahead
	rig.Must(c.Buy("pro.monthly"))
	renewsAt := c.Charges()[2].Expires
	for _, at := range []time.Time{r.Clock(), on(7), renewsAt.Add(-9 * time.Hour), renewsAt.Add(-time.Hour), renewsAt} {
		r.At(at)
		has(r, pro)
	}
	told(r, "created renewed plan_changed renewed")
}

func TestWhatIsBoughtIsInEffectWhateverItsDate(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", period(0, "basic.monthly", on(0), on(30))))
	r.At(on(10))
	upgrade := period(1, "pro.monthly", on(10).Add(3*time.Minute), on(40))
	upgrade.Reason = "PURCHASE"
	equal(t, "active", rig.Active(r.Verify(signed(r, "u", upgrade)).User), pro)
}

// Field case 29.
func TestARenewalAMinuteLateIsNoExpiry(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"notified", "notified, with no key", "asked"} {
		t.Run(way, func(t *testing.T) {
			r := renewing(newRig(t), -time.Minute)
			if way == "notified, with no key" {
				r.Offline()
			}
			c, _ := r.Buy("u", "pro.monthly")
			if way == "asked" {
				r.Silence()
			}
			expiry := c.Charges()[0].Expires
			for _, after := range []time.Duration{-time.Hour, 0, 59 * time.Second, 119 * time.Second} {
				r.At(expiry.Add(after))
				if r.Pass(); after == 0 {
					has(r, "") // access is not padded
				}
			}
			has(r, pro)
			told(r, "created renewed")
		})
	}
}

func TestARenewalThatNeverComesIsAnExpiryAfterADay(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(0), "SUBSCRIBED", month(0), apple.Renewal{AutoRenewStatus: 1})
	for at, want := range []string{"created", "created expired"} {
		r.At(on(30 + at))
		r.Pass()
		told(r, want)
	}
}

// Field case 30.
func TestATesterKeepsAccessThroughLateFiveMinuteMonths(t *testing.T) {
	r := renewing(newRig(t).Silence(), -40*time.Second)
	r.AppStore.Configure(func(s *apple.Settings) { s.SandboxMonth = 5 * time.Minute })
	r.Verify(r.Proof("u", rig.Must(r.AppStore.Tester("u").Buy("pro.monthly"))))
	var active time.Duration
	for tick := 1; tick <= 180; tick++ {
		if r.Advance(10 * time.Second); tick%6 == 0 {
			r.Pass()
		}
		if rig.Active(r.View("u")) == pro {
			active += 10 * time.Second
		}
	}
	if active < 20*time.Minute {
		t.Errorf("access for %s of 30 minutes", active)
	}
	told(r, "created renewed renewed renewed renewed renewed")
}

// Field case 32.
func TestSigningASaleAgainWithSeatsMakesNoSecondSale(t *testing.T) {
	t.Parallel()
	for name, shared := range map[string]bool{"seats with a line item of their own": false, "with their period's": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.AppStore.Configure(func(s *apple.Settings) { s.SeatsShareLineItem = shared })
			c, first := r.Buy("u", "basic.monthly")
			unflagged := r.Proof("u", first)
			r.Advance(day)
			seats := rig.Must(c.AddSeats(2))
			isNew := func(p local.Proof) bool { return r.Verify(p).Transactions[0].New }
			equal(t, "new", []bool{isNew(r.Proof("u", first)), isNew(r.Proof("u", seats)), isNew(unflagged)}, []bool{false, true, false})

			rig.Must(0, r.AppStore.Refund(seats))
			r.Advance(day)
			has(r, "basic")
			rig.Must(c.Buy("pro.monthly"))
			r.Advance(time.Minute)
			r.Verify(r.Proof("u", first))
			r.Do(http.MethodPost, rig.PurchasePath(first)+"/refresh", nil).OK()
			has(r, pro)
			equal(t, "sales", len(rig.All[view.Transaction](r, "/v1/users/u/transactions?")), 3)
			told(r, "created plan_changed refunded plan_changed")
		})
	}
}

func TestASaleFirstSeenWithSeatsIsTheSameSaleWithout(t *testing.T) {
	r := newRig(t)
	c := r.AppStore.Customer("u")
	r.Silence()
	first := rig.Must(c.Buy("pro.monthly"))
	unflagged := r.Proof("u", first)
	r.Advance(time.Minute)
	rig.Must(c.AddSeats(2))
	equal(t, "new", r.Verify(r.Proof("u", first)).Transactions[0].New, true)
	r.Fate(apple.Fate{}).Advance(100 * day) // the period leaves the head
	equal(t, "new without the flag", r.Verify(unflagged).Transactions[0].New, false)
	r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})
	equal(t, "sales", len(rig.All[view.Transaction](r, "/v1/users/u/transactions?")), len(c.Charges()))
}

func TestSeatsThatWereNeverHeardOfOutlastARefund(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "pro.monthly")
	r.Silence().Advance(day)
	rig.Must(c.AddSeats(2))
	r.Fate(apple.Fate{}).Advance(day)
	rig.Must(0, r.AppStore.Refund(first))
	r.Advance(0)
	r.Pass()
	has(r, pro)
}

// Field case 38.
func TestPeriodsFromBeforeAPurchaseWasStoredAreHistory(t *testing.T) {
	r := newRig(t).Silence()
	first := rig.Must(r.AppStore.Customer("u").SubscribedSince("pro.monthly", on(-735)))
	r.AppleFails(apple.Fault{Drop: true})
	r.Verify(r.Proof("u", first))
	r.AppleFails(apple.Fault{})
	r.Pass()
	has(r, pro)
	equal(t, "sales", len(rig.All[view.Transaction](r, "/v1/users/u/transactions?")), 25)
	told(r, "created renewed")
}

// Field case 39.
func TestTheVersionGrowsWhenOnlyTheClockMoves(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(30), "DID_FAIL_TO_RENEW", month(0), apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true, GracePeriodExpiresDate: on(33).UnixMilli()})
	for _, days := range []int{34, 200} {
		r.At(on(days))
		r.Pass()
	}
	told(r, "created billing_issue grace_ended expired")
	var versions []int
	for _, e := range r.Events("u") {
		versions = append(versions, e.Data.Purchase.Version)
	}
	equal(t, "versions, and the owner's copy", append(versions, r.View("u").Purchases[0].Version), []int{1, 2, 3, 4, 4})
}

func TestAnUpgradeAfterAnImportIsNewEvenBeforeAnEarlyRenewalStarts(t *testing.T) {
	r := newRig(t)
	c := r.AppStore.Customer("u")
	first := rig.Must(c.SubscribedSince("basic.monthly", on(-7).Add(2*time.Hour)))
	rig.Must(0, importID(r, "u", first))
	equal(t, "the imported renewal", r.Verify(r.Proof("u", c.Charges()[1].ID)).Transactions[0].New, false)
	r.Advance(time.Hour)
	equal(t, "the upgrade", r.Verify(r.Proof("u", rig.Must(c.Buy("pro.monthly")))).Transactions[0].New, true)
	told(r, "created plan_changed")
}

// Field case 28, told by receipts that mark an upgrade with no cancellation date.
func TestARenewalThatWasReplacedNeverComesBackInAReceipt(t *testing.T) {
	r := newRig(t).Offline()
	first, early := period(0, "basic.monthly", on(0), on(30)), period(1, "basic.monthly", on(30), on(60))
	r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, first)})
	r.At(on(30).Add(-4 * time.Hour))
	upgrade := period(2, "pro.monthly", r.Clock(), r.Clock().Add(30*day))
	r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, first, early, upgrade)})
	has(r, pro)
	r.At(on(31))
	equal(t, "once the replaced renewal would have begun", rig.Active(r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, first, early, upgrade)}).User), pro)
}

func TestASaleIsNoRenewalChangeWhetherItsReceiptOrItsNotificationComesFirst(t *testing.T) {
	t.Parallel()
	for _, first := range []string{"notification", "receipt"} {
		t.Run(first, func(t *testing.T) {
			r := onV1(newRig(t))
			c := r.AppStore.Customer("u")
			rig.Must(c.Buy("basic.monthly"))
			r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})
			r.Advance(day)
			rig.Must(c.Buy("pro.monthly"))
			if first == "notification" {
				r.Advance(0)
			}
			r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})
			r.Advance(time.Second)
			told(r, "created plan_changed")
		})
	}
}

func TestRenewalInfoThatComesWithAPurchaseCountsWhateverItsDate(t *testing.T) {
	r := newRig(t).Offline()
	first := period(0, "pro.monthly", on(0).Add(2*time.Second), on(30))
	r.Verify(signed(r, "u", first))
	tell(r, on(0), "SUBSCRIBED", first, apple.Renewal{AutoRenewStatus: 1})
	r.At(on(30))
	r.Pass()
	tell(r, on(30).Add(time.Minute), "DID_RENEW", period(1, "pro.monthly", on(30).Add(time.Minute), on(60)), apple.Renewal{AutoRenewStatus: 1})
	told(r, "created renewed")
}
