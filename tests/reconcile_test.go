package tests

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/reconcile"
	"entitled/shared/view"
)

// subscribe makes n users subscribe.
func subscribe(r *rig.Rig, n int) (users []string) {
	for i := range n {
		users = append(users, fmt.Sprint("user-", i))
		r.Buy(users[i], "pro.monthly")
	}
	return users
}

func allActive(r *rig.Rig, users []string) {
	r.TB.Helper()
	for _, u := range users {
		equal(r.TB, u, rig.Active(r.View(u))+": "+rig.Story(r.Events(u)), pro+": created renewed")
	}
}

func TestExpiriesAreRecordedWithoutApple(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	r.At(on(30).Add(-time.Second))
	equal(t, "before", r.Pass(), reconcile.Counts{})
	r.At(on(30).Add(time.Minute))
	equal(t, "after", r.Pass(), reconcile.Counts{Settled: 1, Events: 1, LagSeconds: 60})
	equal(t, "again", r.Pass(), reconcile.Counts{})
	told(r, "created expired")
}

// Field case 3.
func TestTheSweepAppliesWhatStorageCouldNotTake(t *testing.T) {
	r := newRig(t)
	c := r.AppStore.Tester("u") // the sandbox never sends twice
	id := rig.Must(c.Buy("lifetime"))
	r.Verify(r.Proof("u", id))
	r.Advance(0)
	r.Pass()

	r.AWS.Inject(func(rig.Call) rig.Fault { return rig.Down })
	r.Notify(notice(r, "REFUND", month(0))).Refused(problem.StorageUnavailable)
	rig.Must(0, r.AppStore.Refund(id))
	r.Advance(6 * time.Minute)
	if _, err := r.TryPass(); !problem.Is(err, problem.StorageUnavailable) {
		t.Errorf("a pass without storage gave %v", err)
	}
	r.AWS.Inject(nil)
	has(r, "themes")

	equal(t, "recovered", r.Pass().Recovered, 1)
	equal(t, "sweeps within 5 minutes", appleCalls(r, func() { r.Pass() }), 0)
	r.Advance(5 * time.Minute)
	equal(t, "recovered from the overlap", r.Pass().Recovered, 0)
	has(r, "")
	told(r, "created refunded")
}

func TestASweepGoesOnWhereAFaultStoppedIt(t *testing.T) {
	r := newRig(t).Fate(apple.Fate{Lost: true})
	r.Pass()
	for range 50 {
		rig.Must(r.AppStore.Customer("u").Buy("coins.100"))
	}
	r.Advance(20 * day)
	pages := 0
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(string) apple.Fault { pages++; return apple.Fault{Drop: pages == 4} } // the sandbox's, then production's third
	})
	first := r.Pass()
	equal(t, "first pass", []int{first.Recovered, first.SweepFailures}, []int{40, 1})
	equal(t, "calls in the second", appleCalls(r, func() { equal(t, "recovered", r.Pass().Recovered, 10) }), 1)
}

func TestAMissedRenewalIsFoundBeforeAccessLapses(t *testing.T) {
	r := newRig(t).Silence()
	c, _ := r.Buy("u", "pro.monthly")
	expiry := c.Charges()[0].Expires
	r.At(expiry.Add(-2 * time.Hour))
	equal(t, "early", r.Pass().Checked, 0)
	r.At(expiry.Add(-30 * time.Minute))
	equal(t, "shortly before", r.Pass().Checked, 1)
	r.At(expiry.Add(time.Hour))
	equal(t, "after", r.Pass().Checked, 0)
	allActive(r, []string{"u"})
}

func TestAppleIsNotAskedWhileNotificationsFlow(t *testing.T) {
	r := newRig(t)
	r.Buy("u", "pro.monthly")
	for range 4 * 70 {
		r.Advance(6 * time.Hour)
		r.Pass()
	}
	equal(t, "calls besides the sweep", len(r.AppStore.Calls())-len(r.AppStore.Calls("notifications")), 0)
	told(r, "created renewed renewed")
}

func TestChecksThinOutThroughBillingRetryAndThenStop(t *testing.T) {
	r := newRig(t).Silence()
	c, _ := r.Buy("u", "pro.monthly")
	c.SetCardFails(true)
	var checks []time.Time
	for range 2 * 150 {
		if r.Advance(12 * time.Hour); r.Pass().Checked > 0 {
			checks = append(checks, r.Clock())
		}
	}
	if n := len(checks); n < 5 || n > 12 || checks[n-1].After(on(31+60+16)) || checks[n-1].Sub(checks[n-2]) <= checks[2].Sub(checks[1]) {
		t.Errorf("checked at %v", checks)
	}
	told(r, "created billing_issue grace_ended renewal_changed expired")
}

func TestAppsWithoutV2AreRecheckedDaily(t *testing.T) {
	t.Parallel()
	for _, credentials := range []string{"key", "shared secret"} {
		t.Run(credentials, func(t *testing.T) {
			r := newRig(t).Silence().Edit(func(c *config.Config, a *config.App) {
				if a.Notifications = "none"; credentials != "key" {
					secretOnly(c, a)
				}
			})
			c := r.AppStore.Customer("u")
			first, lifetime := rig.Must(c.Buy("pro.monthly")), rig.Must(c.Buy("lifetime"))
			rig.Must(c.Buy("coins.100"))
			r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})
			kept := 0
			for _, it := range r.Items() {
				kept += strings.Count(it.Text("sk"), "receipt/")
			}
			equal(t, "receipts kept", kept, map[string]int{"shared secret": 2}[credentials])

			r.Advance(40 * day)
			r.Pass()
			rig.Must(0, r.AppStore.Refund(first))
			rig.Must(0, r.AppStore.Refund(lifetime))
			r.Advance(23 * time.Hour)
			equal(t, "within the day", r.Pass().Checked, 0)
			r.Advance(time.Hour)
			r.Pass()
			has(r, pro)
			told(r, "created created created renewed refunded refunded")
			r.Advance(day)
			equal(t, "only what gives access", r.Pass().Checked, 1)
		})
	}
}

func TestAPurchaseFirstSeenInMidLifeHasItsHistoryLoadedOnce(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("u")
	first := rig.Must(c.Buy("basic.monthly"))
	r.Advance(3 * 365 * day)
	rig.Must(0, r.AppStore.Refund(first))
	charges := c.Charges()
	r.Verify(r.Proof("u", charges[len(charges)-1].ID))
	equal(t, "pages", appleCalls(r, func() { r.Pass(); r.Advance(time.Hour); r.Pass() }, "history"), 2)
	equal(t, "transactions", len(rig.All[view.Transaction](r, "/v1/users/u/transactions?")), len(charges))
	told(r, "created")
}

func TestOverlappingRunsCheckNoPurchaseTwice(t *testing.T) {
	r := newRig(t).Silence()
	users := subscribe(r, 60)
	r.AWS.SmallPages(7)
	r.AppleFails(apple.Fault{Delay: 20 * time.Millisecond})
	r.Advance(32 * day)
	var wg sync.WaitGroup
	for i := range 4 {
		wg.Go(func() {
			time.Sleep(time.Duration(i) * 30 * time.Millisecond)
			if _, err := r.TryPass(); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	equal(t, "calls", len(r.AppStore.Calls("subscriptions")), len(users))
	allActive(r, users)
}

func TestARunThatIsKilledHalfWayLosesNothing(t *testing.T) {
	r := newRig(t).Silence()
	users := subscribe(r, 40)
	r.Advance(32 * day)
	writes := 0
	r.AWS.Inject(func(c rig.Call) rig.Fault {
		if writes += map[bool]int{true: 1}[c.Writes]; writes == 15 {
			return rig.DieAfter
		}
		return rig.NoFault
	})
	if _, err := r.TryPass(); err == nil {
		t.Fatal("the run did not die")
	}
	r.AWS.Inject(nil)
	equal(t, "while its lease lasts", r.Pass().Checked, 0)
	r.Advance(6 * time.Minute)
	if checked := r.Pass().Checked; checked == 0 || checked == len(users) {
		t.Errorf("the next run checked %d of %d", checked, len(users))
	}
	allActive(r, users)
}

func TestAnAppWithABadKeyDoesNotDelayTheOthers(t *testing.T) {
	r := newRig(t).Silence().Edit(func(c *config.Config, a *config.App) {
		bad := *a
		bad.BundleID = "com.example.bad"
		c.Apps = []config.App{bad, *a}
	})
	for i := range 30 {
		overdue := period(0, "pro.monthly", on(-30), on(1))
		overdue.BundleID, overdue.OriginalTransactionID = "com.example.bad", fmt.Sprint(i)
		r.Verify(signed(r, "victim", overdue))
	}
	users := subscribe(r, 10)
	r.Advance(32 * day)

	// Every write for the bad app waits until the good app's work is done.
	done := make(chan reconcile.Counts)
	release := r.AWS.Hold(func(c rig.Call) bool { return c.Writes && strings.Contains(string(c.Body), "purchase/com.example.bad") })
	go func() { counts, _ := r.TryPass(); done <- counts }()
	eventually(t, func() bool {
		return len(r.Events(users[0]))+len(r.Events(users[9])) == 4 && len(r.AppStore.Calls("subscriptions")) >= 30
	})
	release()
	counts := <-done
	equal(t, "counts", []int{counts.Checked, counts.CheckFailures, counts.Errors}, []int{10, 30, 0})
	allActive(r, users)
}

// eventually waits for a condition. The limit only keeps a failure from hanging.
func eventually(tb testing.TB, condition func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(time.Minute); !condition(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatal("it never happened")
		}
	}
}

func TestReconcileReadsOnlyWhatIsDue(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", period(0, "pro.monthly", on(-29), on(1))))
	r.Pass()
	idle := r.AWS.Measure(func() { r.Pass() })
	for i := range 50 {
		later := month(0)
		later.OriginalTransactionID = fmt.Sprint(i)
		r.Verify(signed(r, "other", later))
	}
	equal(t, "an idle pass", r.AWS.Measure(func() { r.Pass() }), idle)
	r.At(on(2))
	equal(t, "settled", r.Pass().Settled, 1)
}

func TestRecoveringOldRenewalsAnnouncesNoExpiry(t *testing.T) {
	r := newRig(t).Fate(apple.Fate{Lost: true})
	r.Buy("u", "pro.monthly")
	r.Advance(125 * day)
	equal(t, "recovered", r.Pass().Recovered, 5)
	told(r, "created renewed renewed renewed renewed")
}

func TestTheSweepKeepsWhatAWrongAppleIDRefuses(t *testing.T) {
	r := newRig(t)
	_, id := r.Buy("u", "lifetime")
	r.Fate(apple.Fate{Lost: true}).Edit(func(_ *config.Config, a *config.App) { a.AppAppleID = "123456789" })
	rig.Must(0, r.AppStore.Refund(id))
	r.Advance(day)
	equal(t, "refused", r.Pass().Refused, 1)
	equal(t, "an alarm", strings.Contains(r.Log(), `"NotificationsRefused":1`), true)
	r.Edit(func(_ *config.Config, a *config.App) { a.AppAppleID = "1234567890" }).Advance(day)
	equal(t, "recovered", r.Pass().Recovered, 1)
	has(r, "")
}

func TestAPurchaseThatLapsedLongAgoIsNoLag(t *testing.T) {
	r := newRig(t)
	r.Verify(signed(r, "u", month(-6)))
	equal(t, "lag", r.Pass().LagSeconds, 0)
}

func TestASandboxFaultRaisesNoAlarmForAnUnreleasedApp(t *testing.T) {
	r := newRig(t)
	r.AppStore.Configure(func(s *apple.Settings) { s.Unreleased = true })
	calls := 0
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(string) apple.Fault { calls++; return apple.Fault{Status: map[int]int{3: 500}[calls]} }
	})
	for range 20 {
		r.Pass()
		r.Advance(time.Minute)
	}
	equal(t, "an alarm", strings.Contains(r.Log(), "AppleCredentialsRefused"), false)
}

func TestTestersDoNotHoldUpCustomers(t *testing.T) {
	r := newRig(t).Silence()
	for i := range 30 {
		r.Verify(r.Proof("tester", rig.Must(r.AppStore.Tester(fmt.Sprint(i)).Buy("basic.monthly"))))
	}
	r.Buy("u", "pro.monthly")
	r.Advance(32 * day)
	release := r.AWS.Hold(func(c rig.Call) bool { return c.Writes && strings.Contains(string(c.Body), "/Sandbox/") })
	together(2, func(i int) {
		if i == 0 {
			r.Pass()
			return
		}
		defer release()
		eventually(t, func() bool { return rig.Active(r.View("u")) == pro })
	})
}

func TestRescheduleAppliesANewSettingToStoredPurchases(t *testing.T) {
	r := newRig(t)
	_, id := r.Buy("u", "lifetime")
	r.Silence().Edit(func(_ *config.Config, a *config.App) { a.Notifications = "none" })
	rig.Must(0, r.AppStore.Refund(id))
	r.Advance(2 * day)
	equal(t, "purchases", reschedule(r), 1)
	r.Pass()
	has(r, "")
}

func TestNewsOfAnOldPeriodIsNoReportOnThePresent(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"verify", "reconcile"} {
		r := rig.New(t).Silence()
		c := r.AppStore.Customer("u")
		c.UseToken(tokenOf(r, "u"))
		first := rig.Must(c.Buy("pro.monthly"))
		stale := r.Proof("u", first)
		r.Advance(45 * day)
		rig.Must(0, r.Fate(apple.Fate{}).AppStore.Refund(first))
		r.Advance(time.Second)
		if way == "verify" {
			r.Verify(stale)
		} else {
			r.Pass()
		}
		has(r, pro)
	}
}

func TestARefundThatAHistoryLoadSeesFirstIsStillAnnounced(t *testing.T) {
	r := newRig(t)
	c, _ := r.Buy("u", "pro.monthly")
	r.Silence().Advance(40 * day)
	r.Fate(apple.Fate{}).Advance(25 * day)
	rig.Must(0, r.Silence().AppStore.Refund(c.Charges()[1].ID))
	r.Pass()
	told(r, "created renewed renewed refunded")
}

func TestChecksEndForASourceWithNoHistory(t *testing.T) {
	t.Parallel()
	row := values{
		"bid": bundle, "transaction_id": "2", "original_transaction_id": "1", "product_id": "pro.monthly",
		"purchase_date_ms": on(-1).UnixMilli(), "expires_date": on(29).UnixMilli(),
	}
	r, _ := sample{Expect: values{"bundleId": bundle}}.answering(t, string(rig.JSON(values{"status": 0, "receipt": row, "latest_receipt_info": row})))
	r.Verify(local.Proof{UserID: "u", Receipt: ios6Receipt(bundle)})
	for _, want := range []int{1, 0, 0} {
		r.Advance(time.Minute)
		equal(t, "checked", r.Pass().Checked, want)
	}
}

func TestSweepsThatKeepDyingStillGetThroughABacklog(t *testing.T) {
	r := newRig(t).Fate(apple.Fate{Lost: true})
	var last string
	for range 100 {
		last = rig.Must(r.AppStore.Customer("u").Buy("coins.100"))
	}
	for range 6 {
		reads := 0
		r.AWS.Inject(func(c rig.Call) rig.Fault {
			reads += map[string]int{"BatchGetItem": 1}[c.Operation]
			return map[bool]rig.Fault{true: rig.Die}[reads == 30]
		})
		r.Advance(day) // long enough for a window that starts 180 days back to be refused
		_, _ = r.TryPass()
	}
	r.AWS.Inject(nil)
	r.Stored(last)
}

func TestASweepThatKeepsFailingIsLag(t *testing.T) {
	r := newRig(t)
	r.Pass()
	r.AppleFails(apple.Fault{Status: 500, Code: 5000001})
	r.Advance(time.Hour)
	r.Pass()
	equal(t, "minutes", r.Pass().LagSeconds/60, 55)
}
