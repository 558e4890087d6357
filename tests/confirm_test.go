package tests

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

func appleCalls(r *rig.Rig, work func(), endpoints ...string) int {
	before := len(r.AppStore.Calls(endpoints...))
	work()
	return len(r.AppStore.Calls(endpoints...)) - before
}

// Field case 27.
func TestAProofFromBeforeARefundGivesNothing(t *testing.T) {
	t.Parallel()
	for _, product := range []string{"pro.monthly", "lifetime", "coins.100"} {
		for _, way := range []string{"heard", "asked", "asked about a receipt", "asked through verifyReceipt"} {
			t.Run(product+"/"+way, func(t *testing.T) {
				r := newRig(t)
				if way != "heard" {
					r.Silence()
				}
				c := r.AppStore.Customer("u")
				id := rig.Must(c.Buy(product))
				stale := r.Proof("u", id)
				if strings.Contains(strings.ToLower(way), "receipt") {
					stale = local.Proof{UserID: "u", Receipt: c.Receipt()}
				}
				if way == "asked through verifyReceipt" {
					r.Edit(secretOnly)
				}
				r.Advance(day)
				rig.Must(0, r.AppStore.Refund(id))
				r.Advance(time.Minute)
				var v view.Verdict
				equal(t, "Apple was asked", appleCalls(r, func() { v = r.Verify(stale) }) > 0, way != "heard")
				equal(t, "verdict", []any{v.Confirmed, rig.Active(v.User), v.Purchases[0].Status, v.Transactions[0].New}, []any{true, "", purchase.Revoked, false})
			})
		}
	}
}

func TestAStaleProofOfAnOlderRefundedPeriodIsNotNew(t *testing.T) {
	r := newRig(t).Silence()
	id := rig.Must(r.AppStore.Customer("u").Buy("pro.monthly"))
	stale := r.Proof("u", id)
	r.Advance(40 * day)
	rig.Must(0, r.AppStore.Refund(id))
	v := r.Verify(stale)
	equal(t, "verdict", []any{rig.Active(v.User), v.Transactions[0].New}, []any{pro, false})
}

func TestAppleIsAskedOnlyWhenNeitherTheProofNorTheStoreIsCurrent(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("u")
	proof := r.Proof("u", rig.Must(c.Buy("pro.monthly")))
	asks := func(when string, want bool) {
		t.Helper()
		equal(t, when, appleCalls(r, func() { equal(t, "confirmed", r.Verify(proof).Confirmed, true) }) > 0, want)
	}
	r.Advance(4 * time.Minute)
	asks("fresh", false)
	r.Advance(2 * time.Minute)
	asks("stale, but we heard of its first sale in time", false)
	r.Advance(20 * day)
	asks("current, and giving access", false)
	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(12 * day)
	asks("a check has come due", true)
	r.Advance(59 * time.Minute)
	asks("lapsed, and reported within the hour", false)
	r.Advance(2 * time.Minute)
	asks("lapsed, and reported longer ago", true)
}

// Field cases 17 and 26.
func TestAnErrorFromAppleNeverRemovesAccess(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]apple.Fault{
		"500": {Status: 500, Code: 5000000}, "401": {Status: 401}, "not found": {Status: 404, Code: 4040010},
		"no answer": {Drop: true}, "cut off": {CutOff: true}, "slow": {Delay: time.Minute},
	} {
		for _, api := range []string{"Server API", "verifyReceipt"} {
			t.Run(name+"/"+api, func(t *testing.T) {
				r := newRig(t).Silence()
				if api == "verifyReceipt" {
					r.Edit(secretOnly)
				}
				c := r.AppStore.Customer("u")
				id := rig.Must(c.Buy("pro.monthly"))
				proof := local.Proof{UserID: "u", Receipt: c.Receipt()}
				r.Advance(time.Hour)
				r.AppleFails(fault, "subscriptions", "verifyReceipt")
				v := r.Verify(proof)
				equal(t, "verdict", []any{v.Confirmed, rig.Active(v.User)}, []any{false, pro})
				if name != "slow" {
					equal(t, "failed checks", r.Pass().CheckFailures, 1)
					equal(t, "a pass right after", r.Pass().CheckFailures, 0)
					has(r, pro)
				}

				r.AppleFails(apple.Fault{})
				rig.Must(0, r.AppStore.Refund(id))
				r.Advance(2 * time.Minute)
				equal(t, "the scheduled check", r.Pass().Checked, 1)
				has(r, "")
			})
		}
	}
}

func TestWithNoCredentialsAStaleProofIsUnconfirmed(t *testing.T) {
	r := newRig(t).Offline()
	proof := signed(r, "u", month(0))
	r.Advance(time.Hour)
	v := r.Verify(proof)
	equal(t, "verdict", []any{v.Confirmed, rig.Active(v.User)}, []any{false, pro})
	r.Do(http.MethodPost, rig.PurchasePath(original)+"/refresh", nil).Refused(problem.NotConfigured, "privateKey")
	r.Post(local.Proof{TransactionID: original}).Refused(problem.NotConfigured, "privateKey")
}

// Field case 23.
func TestABareIDIsLookedForInProductionAndThenInTheSandbox(t *testing.T) {
	r := newRig(t)
	live, test := rig.Must(r.AppStore.Customer("a").Buy("pro.monthly")), rig.Must(r.AppStore.Tester("b").Buy("pro.monthly"))
	equal(t, "production", r.Verify(local.Proof{UserID: "u", TransactionID: live}).Purchases[0].Environment, purchase.Production)
	r.Post(local.Proof{TransactionID: "404"}).Refused(problem.RejectedByApple, "4040010")
	for _, unreleased := range []bool{false, true} {
		r.AppStore.Configure(func(s *apple.Settings) { s.Unreleased = unreleased })
		v := rig.As[view.Verdict](r.Do(http.MethodPost, "/v1/verify", `{"userId":"b","transactionId":`+test+`}`))
		equal(t, "sandbox", []any{v.Confirmed, v.Purchases[0].Environment, *v.Purchases[0].AutoRenew}, []any{true, purchase.Sandbox, true})
	}
	equal(t, "an unreleased app's sweep", r.Pass().SweepFailures, 0)
	equal(t, "an alarm", strings.Contains(r.Log(), "AppleCredentialsRefused"), false)

	r.Edit(func(_ *config.Config, a *config.App) { a.KeyID = "WRONGKEYID" })
	r.Post(local.Proof{UserID: "u", TransactionID: live}).Refused(problem.AppleCredentials, "keyId")
	equal(t, "an alarm", strings.Contains(r.Log(), `"AppleCredentialsRefused":1`), true)
	has(r, pro)
}

// Field case 24.
func TestRetryAfterIsAnAbsoluteTimeInMilliseconds(t *testing.T) {
	t.Parallel()
	for name, wait := range map[string]time.Duration{"ahead": 30 * time.Second, "past": -time.Second, "absent": 0} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).Silence()
			_, id := r.Buy("u", "pro.monthly")
			fault := apple.Fault{Status: 429, Code: 4290000}
			if wait != 0 {
				fault.RetryAfter = r.Clock().Add(wait)
			}
			r.AppleFails(fault, "subscriptions")
			refresh := func() rig.Answer { return r.Do(http.MethodPost, rig.PurchasePath(id)+"/refresh", nil) }
			refresh().Refused(problem.AppleUnavailable)
			r.AppleFails(apple.Fault{})

			r.Advance(29 * time.Second)
			equal(t, "reconcile's calls", appleCalls(r, func() { r.Pass() }, "subscriptions"), 0)
			if name == "ahead" {
				equal(t, "verify's calls", appleCalls(r, func() { refresh().Refused(problem.AppleUnavailable) }), 0)
				r.Advance(time.Second)
			} else {
				r.Advance(31 * time.Second) // the first back-off is a minute
			}
			equal(t, "checked", r.Pass().Checked, 1)
		})
	}
}

func TestAStaleReceiptClaimsWhatWasBoughtSinceButAJWSDoesNot(t *testing.T) {
	t.Parallel()
	for name, want := range map[string]string{"JWS": "themes", "receipt": pro + " themes", "verifyReceipt": pro + " themes"} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).Silence()
			c := r.AppStore.Customer("u")
			proof := r.Proof("u", rig.Must(c.Buy("lifetime")))
			if name != "JWS" {
				proof = local.Proof{UserID: "u", Receipt: c.Receipt()}
			}
			if name == "verifyReceipt" {
				r.Edit(secretOnly)
			}
			r.Advance(day)
			rig.Must(c.Buy("pro.monthly"))
			coins := rig.Must(c.Buy("coins.100"))
			v := r.Verify(proof)
			equal(t, "verdict", []any{rig.Active(v.User), len(v.Transactions)}, []any{want, 1})
			equal(t, "the coins are still to be had", r.Verify(r.Proof("other", coins)).Transactions[0].New, true)
		})
	}
}

func TestAppleAnswersAreVerifiedLikeAnyOther(t *testing.T) {
	r := newRig(t).Silence()
	_, id := r.Buy("u", "pro.monthly")
	r.AppStore.Configure(func(*apple.Settings) { r.AppStore.Authority = apple.NewAuthority() })
	rig.Must(0, r.AppStore.Refund(id))
	r.Do(http.MethodPost, rig.PurchasePath(id)+"/refresh", nil).Refused(problem.AppleUnavailable)
	r.Post(local.Proof{TransactionID: id}).Refused(problem.AppleUnavailable, "does not lead to Apple's root")
	has(r, pro)
}

// Field case 22.
func TestASandboxReceiptTakesOneCallToEachHost(t *testing.T) {
	r := newRig(t).Edit(secretOnly)
	c := r.AppStore.Tester("u")
	rig.Must(c.Buy("pro.monthly"))
	proof := local.Proof{UserID: "u", Receipt: c.Receipt()}
	r.Silence().Advance(40 * day)
	equal(t, "calls", appleCalls(r, func() { equal(t, "active", rig.Active(r.Verify(proof).User), pro) }), 2)
}

func TestAHistoryLoadThatHalfFailedConfirmsNothing(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("u")
	c.UseToken(tokenOf(r, "u"))
	proof := local.Proof{UserID: "u", SignedAppTransaction: c.SignedAppTransaction()}
	rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(35 * day) // in grace, which only the status shows
	r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
	for _, when := range []string{"at first", "a second later"} {
		v := r.Verify(proof)
		equal(t, when+": confirmed, and active", []any{v.Confirmed, rig.Active(v.User)}, []any{false, ""})
		r.Advance(time.Second)
	}
}

func TestABurstOfRequestsInAShortOutageCostsNoDayOfAccess(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"bare ids in a row", "signed transactions at once"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t).Silence()
			_, id := r.Buy("u", "pro.monthly")
			stale := r.Proof("u", id)
			r.Advance(32 * day) // it has renewed
			if kind == "bare ids in a row" {
				r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
				for range 12 {
					r.Verify(local.Proof{UserID: "u", TransactionID: id})
				}
			} else {
				r.AppleFails(apple.Fault{Delay: time.Minute}, "subscriptions")
				together(12, func(int) { r.Post(stale) })
				r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
			}
			equal(t, "failed checks", r.Pass().CheckFailures, 1)
			r.AppleFails(apple.Fault{})
			r.Advance(time.Hour)
			r.Pass()
			equal(t, "an hour after the outage", rig.Active(r.Verify(stale).User), pro)
		})
	}
}

func TestAReceiptIsUnconfirmedIfTheSubscriptionThatItClaimsHasNoStatus(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("u")
	rig.Must(c.Buy("lifetime"))
	proof := local.Proof{UserID: "u", Receipt: c.Receipt()}
	rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(35 * day) // in grace, which only the status shows
	r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
	v := r.Verify(proof)
	equal(t, "confirmed, and active", []any{v.Confirmed, rig.Active(v.User)}, []any{false, "themes"})
}
