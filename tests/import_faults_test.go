package tests

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/importer"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/config"
)

// importWithOneFault imports one row while an endpoint of Apple's fails for the first
// attempt alone. Import tries again by itself. With no endpoint, nothing fails.
// With "no such" before it, Apple denies knowing the purchase.
func importWithOneFault(r *rig.Rig, failing, file string) importer.Report {
	r.TB.Helper()
	var attempts atomic.Int32
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(endpoint string) apple.Fault {
			if endpoint == "transaction" {
				attempts.Add(1)
			}
			if "no such "+endpoint == failing && attempts.Load() == 1 {
				return apple.Fault{Status: http.StatusNotFound, Code: serverapi.CodeNoTransaction}
			}
			return apple.Fault{Drop: endpoint == failing && attempts.Load() == 1}
		}
	})
	report := importFile(r, file)
	if report.Failed != 0 || failing != "" && attempts.Load() != 2 {
		r.TB.Fatalf("the story needs a second attempt that succeeds: %d attempts, %+v", attempts.Load(), report)
	}
	r.AppleFails(apple.Fault{})
	return report
}

func TestAFaultAtAppleGivesAnOldRowNoResubscriptionThatHasAnothersToken(t *testing.T) {
	for _, failing := range []string{"", "subscriptions", "no such subscriptions"} {
		t.Run("failing="+failing, func(t *testing.T) {
			r := newRig(t).Edit(tokensAreUsers).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			lapse(r, "c")
			c.UseToken(uuidUser)
			rig.Must(c.Buy("pro.monthly"))
			r.Advance(day)
			importWithOneFault(r, failing, revenueCat+saleRow("a", id, id, on(0)))
			r.Fate(apple.Fate{}).Advance(40 * day)
			r.Pass()
			equal(t, "the payer, and the old row's user", []string{rig.Active(r.View(uuidUser)), rig.Active(r.View("a"))}, []string{pro, ""})
			equal(t, "the payer's Restore", r.Post(r.Proof(uuidUser, r.AppStore.Latest(id))).Status, http.StatusOK)
		})
	}
}

func TestARenewalChargedBeforeAnImportIsServedThoughAppleFailedOnce(t *testing.T) {
	for _, failing := range []string{"", "subscriptions", "no such subscriptions"} {
		t.Run("failing="+failing, func(t *testing.T) {
			r := newRig(t).Silence()
			id := rig.Must(r.AppStore.Customer("c").Buy("pro.monthly"))
			r.Advance(31*day - 4*time.Hour)
			renewal := r.AppStore.Latest(id)
			if renewal == id {
				t.Fatal("the story needs a renewal that Apple has charged ahead of its date")
			}
			importWithOneFault(r, failing, plain+"u,"+id)
			r.Advance(day)
			equal(t, "the renewal is new", r.Verify(r.Proof("u", renewal)).Transactions[0].New, false)
		})
	}
}

func TestAFaultAtAppleMakesNoUpgradeAResubscriptionForAnErasedUser(t *testing.T) {
	for _, failing := range []string{"", "history", "no such history"} {
		t.Run("failing="+failing, func(t *testing.T) {
			r := newRig(t).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("basic.monthly"))
			r.Advance(80 * day)
			erase(r, "alice")
			r.Advance(20 * day)
			upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
			r.Advance(day)
			report := importWithOneFault(r, failing, revenueCat+saleRow("alice", upgrade, id, r.Clock()))
			equal(t, "skipped", report.Skipped, 1)
			equal(t, "the owner", r.Stored(id).UserID, "")
		})
	}
}

func TestAFirstImportSettlesResubscriptionsThoughAppleFailsOnce(t *testing.T) {
	for _, failing := range []string{"subscriptions", "no such subscriptions"} {
		t.Run(failing, func(t *testing.T) {
			r := newRig(t).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			lapse(r, "c")
			rig.Must(c.Buy("pro.monthly"))
			r.Advance(200 * day)
			importWithOneFault(r, failing, plain+"u,"+id)
			has(r, pro)
			equal(t, "a second user's proof, under keep", r.Post(r.Proof("b", r.AppStore.Latest(id))).Status, http.StatusConflict)
			has(r, pro)
		})
	}
}

func TestAPaymentThatRecoversAfterAnImportIsToldThoughAppleFailedOnce(t *testing.T) {
	r := newRig(t).Silence()
	hook, c := r.Webhook(), r.AppStore.Customer("c")
	id := rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(34 * day)
	importWithOneFault(r, "subscriptions", plain+"u,"+id)
	equal(t, "at the import", string(r.Stored(id).Status), "grace_period")

	r.Fate(apple.Fate{}).Advance(day)
	c.SetCardFails(false)
	r.Advance(0)
	r.Pass()
	equal(t, "webhooks", rig.Story(hook.Events()), "recovered")
	equal(t, "the payment is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, true)
	r.Advance(20 * day)
	agrees(r, hook, pro)
}

func TestARowWaitsForAppleUnlessAppleDeniesItsPurchase(t *testing.T) {
	r := newRig(t).Silence()
	file := "userId,signedTransaction\nu," + r.AppStore.SignedTransaction(rig.Must(r.AppStore.Customer("c").Buy("pro.monthly")))
	r.AppleFails(apple.Fault{Drop: true}, "history")
	equal(t, "bad rows", importFile(r, file).Failed, 1)
	nothingStored(r)

	r.AppleFails(apple.Fault{})
	importFile(r, "userId,signedTransaction\nu,"+sign(r, month(0))) // which the store never sold
	has(r, pro)
}

func TestAnEmptyReceiptThatAppleRefusesOnceIsTriedAgain(t *testing.T) {
	var refusals atomic.Int32
	r := newRig(t, answeringForApple(func(path string) any {
		if strings.HasSuffix(path, "/verifyReceipt") && refusals.Add(-1) >= 0 {
			return map[string]int{"status": 21002}
		}
		return nil
	})).Edit(secretOnly).Silence()
	c := r.AppStore.Customer("c")
	file := "userId,receipt\nu," + c.Receipt() // from before the purchase
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(day)
	refusals.Store(2) // the client itself repeats a 21002 once
	equal(t, "imported", importFile(r, file).Imported, 1)
	has(r, pro)
}

// answeringForApple answers in the simulated store's place, where it has an answer for the path.
func answeringForApple(answer func(path string) any) func(*local.Options) {
	return func(o *local.Options) {
		inner := o.Transport
		o.Transport = roundTripper(func(req *http.Request) (*http.Response, error) {
			if body := answer(req.URL.Path); body != nil {
				return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(bytes.NewReader(rig.JSON(body)))}, nil
			}
			return inner.RoundTrip(req)
		})
	}
}

func TestOneDenialAfterThreeFaultsStoresNothingOfARow(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("c")
	id := rig.Must(c.Buy("basic.monthly"))
	r.Advance(80 * day)
	erase(r, "alice")
	r.Advance(20 * day)
	upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
	r.Advance(day)

	var attempts atomic.Int32
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(endpoint string) apple.Fault {
			if endpoint == "transaction" {
				attempts.Add(1)
			}
			if endpoint == "history" && attempts.Load() == 4 {
				return apple.Fault{Status: http.StatusNotFound, Code: serverapi.CodeNoTransaction}
			}
			return apple.Fault{Drop: endpoint == "history" && attempts.Load() < 4}
		}
	})
	file := revenueCat + saleRow("alice", upgrade, id, r.Clock())
	importFile(r, file)
	r.AppleFails(apple.Fault{})
	importFile(r, file) // as the report asks
	equal(t, "the owner", r.Stored(id).UserID, "")
}

func TestAnAnswerThatLeavesThePurchaseOutOnceBringsNoErasedUserBack(t *testing.T) {
	for _, empty := range []string{"/subscriptions/", "/history/"} {
		t.Run(strings.Trim(empty, "/"), func(t *testing.T) {
			var blanks atomic.Int32
			r := newRig(t, answeringForApple(func(path string) any {
				if strings.Contains(path, empty) && blanks.Add(-1) >= 0 {
					return map[string]any{"data": []string{}, "signedTransactions": []string{}, "hasMore": false}
				}
				return nil
			})).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("basic.monthly"))
			r.Advance(80 * day)
			erase(r, "alice")
			r.Advance(20 * day)
			upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
			r.Advance(day)
			blanks.Store(1)
			report := importFile(r, revenueCat+saleRow("alice", upgrade, id, r.Clock()))
			equal(t, "imported, skipped and bad", []int{report.Imported, report.Skipped, report.Failed}, []int{0, 1, 0})
			equal(t, "the owner", r.Stored(id).UserID, "")
		})
	}
}

func TestAPaymentThatIsKnownToFailOnlyAfterAnImportIsNewWhenItRecovers(t *testing.T) {
	for _, heard := range []string{"before", "after"} {
		t.Run(heard, func(t *testing.T) {
			r := newRig(t).Edit(secretOnly).Edit(func(_ *config.Config, a *config.App) { a.SharedSecret = "" }).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			c.SetCardFails(true)
			r.Advance(31*day + time.Hour)
			hear := func() {
				s := r.AppStore.Statement(id)
				r.Notify(notice(r, "DID_FAIL_TO_RENEW", s.Transaction, *s.Renewal)).OK()
			}
			if heard == "before" {
				hear()
			}
			equal(t, "imported", importFile(r, "userId,signedTransaction\nu,"+r.AppStore.SignedTransaction(id)).Imported, 1)
			r.Advance(time.Hour)
			if heard == "after" {
				hear()
			}
			equal(t, "an hour after the import", string(r.Stored(id).Status), "grace_period")

			r.Fate(apple.Fate{}).Advance(3 * day)
			c.SetCardFails(false)
			r.Advance(0)
			equal(t, "the payment is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, true)
		})
	}
}
