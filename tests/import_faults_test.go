package tests

import (
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/importer"
	apple "entitled/shared/appstore/appstoretest"
)

// importWithOneFault imports one row while an endpoint of Apple's fails for the first
// attempt alone. Import tries again by itself. With no endpoint, nothing fails.
func importWithOneFault(r *rig.Rig, failing, file string) importer.Report {
	r.TB.Helper()
	var attempts atomic.Int32
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(endpoint string) apple.Fault {
			if endpoint == "transaction" {
				attempts.Add(1)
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
	for _, failing := range []string{"", "subscriptions"} {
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
	for _, failing := range []string{"", "subscriptions"} {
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
	for _, failing := range []string{"", "history"} {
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
	r := newRig(t).Silence()
	c := r.AppStore.Customer("c")
	id := rig.Must(c.Buy("pro.monthly"))
	lapse(r, "c")
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(200 * day)
	importWithOneFault(r, "subscriptions", plain+"u,"+id)
	has(r, pro)
	equal(t, "a second user's proof, under keep", r.Post(r.Proof("b", r.AppStore.Latest(id))).Status, http.StatusConflict)
	has(r, pro)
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
