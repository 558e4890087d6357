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

func TestAnEmptyHistoryInACheckMakesNoUpgradeAResubscription(t *testing.T) {
	for _, history := range []string{"whole", "empty"} {
		t.Run(history, func(t *testing.T) {
			var blank atomic.Bool
			r := newRig(t, answeringForApple(func(path string) any {
				if strings.Contains(path, "/history/") && blank.Load() {
					return map[string]any{"signedTransactions": []string{}, "hasMore": false}
				}
				return nil
			})).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("basic.monthly"))
			r.Verify(r.Proof("u", id))
			r.Advance(100 * day)
			upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
			blank.Store(true)
			equal(t, "a second user's proof, with no history", r.Post(r.Proof("b", upgrade)).Status, http.StatusServiceUnavailable)
			blank.Store(history == "empty")
			r.Advance(10 * time.Minute)
			r.Pass()
			blank.Store(false)
			r.Advance(10 * time.Minute)
			equal(t, "their retry, under keep", r.Post(r.Proof("b", upgrade)).Status, http.StatusConflict)
			has(r, pro)
		})
	}
}

func TestAHistoryThatLacksTheRowsSubscriptionOnceBringsNoErasedUserBack(t *testing.T) {
	var gaps atomic.Int32
	var other string
	r := newRig(t, answeringForApple(func(path string) any {
		if strings.Contains(path, "/history/") && gaps.Add(-1) >= 0 {
			return map[string]any{"signedTransactions": []string{other}, "hasMore": false}
		}
		return nil
	})).Silence()
	c := r.AppStore.Customer("c")
	lifetime := rig.Must(c.Buy("lifetime"))
	id := rig.Must(c.Buy("basic.monthly"))
	r.Advance(80 * day)
	erase(r, "alice")
	r.Advance(20 * day)
	upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
	r.Advance(day)
	other = r.AppStore.SignedTransaction(lifetime)
	gaps.Store(1)
	importFile(r, revenueCat+saleRow("alice", upgrade, id, r.Clock()))
	equal(t, "the owner", r.Stored(id).UserID, "")
}

func TestARowThatApplesStatusesAlwaysLeaveOutIsReported(t *testing.T) {
	r := newRig(t, answeringForApple(func(path string) any {
		if strings.Contains(path, "/subscriptions/") {
			return map[string]any{"data": []string{}}
		}
		return nil
	})).Silence()
	id := rig.Must(r.AppStore.Customer("c").Buy("pro.monthly"))
	r.Advance(10 * day)
	equal(t, "bad rows", importFile(r, plain+"u,"+id).Failed, 1)
	has(r, pro)
}

func TestAHistoryThatStaysEmptyLocksNoPayerOutAtARenewal(t *testing.T) {
	r := newRig(t, answeringForApple(func(path string) any {
		if strings.Contains(path, "/history/") {
			return map[string]any{"signedTransactions": []string{}, "hasMore": false}
		}
		return nil
	})).Silence()
	id := rig.Must(r.AppStore.Customer("c").Buy("pro.monthly"))
	r.Advance(56*day + 12*time.Hour) // the second period ends on day 59
	r.Verify(r.Proof("u", r.AppStore.Latest(id)))
	lockedOut := 0
	for range 4 * 24 {
		r.Advance(time.Hour)
		r.Pass()
		if rig.Active(r.View("u")) != pro {
			lockedOut++
		}
	}
	equal(t, "hours without access, while Apple's status says active", lockedOut, 0)
}

func TestAnEmptyHistoryBringsNoErasedUserBackThoughTheStatusHasNoRenewalInfo(t *testing.T) {
	var blanks atomic.Int32
	var id, latest string
	r := newRig(t, answeringForApple(func(path string) any {
		type object = map[string]any
		switch {
		case strings.Contains(path, "/subscriptions/"):
			return object{"data": []object{{"lastTransactions": []object{{"originalTransactionId": id, "status": 1, "signedTransactionInfo": latest}}}}}
		case strings.Contains(path, "/history/") && blanks.Add(-1) >= 0:
			return object{"signedTransactions": []string{}, "hasMore": false}
		}
		return nil
	})).Silence()
	c := r.AppStore.Customer("c")
	id = rig.Must(c.Buy("basic.monthly"))
	r.Advance(80 * day)
	erase(r, "alice")
	r.Advance(20 * day)
	upgrade := rig.Must(c.Buy("pro.monthly")) // it has never lapsed
	r.Advance(day)
	latest = r.AppStore.SignedTransaction(upgrade)
	blanks.Store(1)
	importFile(r, revenueCat+saleRow("alice", upgrade, id, r.Clock()))
	equal(t, "the owner", r.Stored(id).UserID, "")
}
