package tests

import (
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
)

// These tests say which sales are new after an import.

func withNoCredentials(t *testing.T) *rig.Rig {
	return newRig(t).Edit(secretOnly).Edit(func(_ *config.Config, a *config.App) { a.SharedSecret = "" })
}

func TestAPaymentWhoseRecoveryIsNotifiedAfterAnImportIsNew(t *testing.T) {
	r := withNoCredentials(t).Silence() // notifications still go to the old system
	c := r.AppStore.Customer("c")
	id := rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(34 * day)
	equal(t, "imported", importFile(r, "userId,signedTransaction\nu,"+r.AppStore.SignedTransaction(id)).Imported, 1)

	r.Fate(apple.Fate{}).Advance(2 * day)
	c.SetCardFails(false)
	r.Advance(0)
	has(r, pro) // by the notification of the recovery
	equal(t, "the payment is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, true)
}

func TestALateNotificationOfAFailureMakesNoServedPaymentNew(t *testing.T) {
	r := withNoCredentials(t).Fate(apple.Fate{Delay: 3 * day})
	c := r.AppStore.Customer("c")
	id := rig.Must(c.Buy("pro.monthly"))
	c.SetCardFails(true)
	r.Advance(32 * day)
	c.SetCardFails(false) // the old system serves this payment
	r.Advance(day)
	equal(t, "imported", importFile(r, "userId,signedTransaction\nu,"+r.AppStore.SignedTransaction(id)).Imported, 1)

	r.Advance(36 * time.Hour)
	r.Advance(2 * day)
	has(r, pro) // both notifications have come
	equal(t, "the payment from before the import is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, false)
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

func TestASkippedRowDoesNotLeaveServedSalesNew(t *testing.T) {
	t.Parallel()
	isNew := func(users ...string) bool {
		r := rig.New(t).Silence()
		id := rig.Must(r.AppStore.Customer("c").Buy("pro.monthly"))
		r.Advance(100 * day)
		erase(r, "gone")
		file := plain
		for _, user := range users {
			file += user + "," + id + "\n"
		}
		equal(t, "imported", importFile(r, file).Imported, 1)
		return r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New
	}
	equal(t, "a renewal from before the import is new, in each order", []bool{isNew("u", "gone"), isNew("gone", "u")}, []bool{false, false})
}

func TestAnOutdatedRowDoesNotLeaveServedSalesNew(t *testing.T) {
	t.Parallel()
	isNew := func(oldFirst bool) bool {
		r := rig.New(t).Edit(tokensAreUsers).Silence()
		c := r.AppStore.Customer("c")
		id := rig.Must(c.Buy("pro.monthly"))
		lapse(r, "c")
		c.UseToken(uuidUser)
		old, current := "a,"+id+"\n", uuidUser+","+rig.Must(c.Buy("pro.monthly"))+"\n"
		r.Advance(100 * day)
		file := plain + current + old
		if oldFirst {
			file = plain + old + current
		}
		report := importFile(r, file)
		equal(t, "imported and skipped", []int{report.Imported, report.Skipped}, []int{1, 1})
		return r.Verify(r.Proof(uuidUser, r.AppStore.Latest(id))).Transactions[0].New
	}
	equal(t, "a renewal from before the import is new, in each order", []bool{isNew(false), isNew(true)}, []bool{false, false})
}

func TestAPaymentThatRecoversAfterAnImportIsNewThoughAppleCannotBeAsked(t *testing.T) {
	for _, credentials := range []string{"a key", "a shared secret", "none"} {
		t.Run(credentials, func(t *testing.T) {
			r := newRig(t)
			if credentials != "a key" {
				r.Edit(secretOnly)
			}
			if credentials == "none" {
				r.Edit(func(_ *config.Config, a *config.App) { a.SharedSecret = "" })
			}
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			c.SetCardFails(true)
			r.Advance(34 * day)
			equal(t, "imported", importFile(r, "userId,signedTransaction\nu,"+r.AppStore.SignedTransaction(id)).Imported, 1)
			equal(t, "at the import, by Apple's notification", string(r.Stored(id).Status), "grace_period")

			r.Advance(day)
			c.SetCardFails(false)
			r.Advance(0)
			equal(t, "the payment is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, true)
		})
	}
}

func TestAPaymentThatRecoversAfterAnImportIsNewInAnyOrderOfNotifications(t *testing.T) {
	for name, delay := range map[string]time.Duration{"in order": 0, "the charge is told an hour late": time.Hour} {
		t.Run(name, func(t *testing.T) {
			r := withNoCredentials(t).Silence()
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			c.SetCardFails(true)
			r.Advance(31*day + time.Hour)
			equal(t, "imported", importFile(r, "userId,signedTransaction\nu,"+r.AppStore.SignedTransaction(id)).Imported, 1)
			r.Advance(time.Hour)
			s := r.AppStore.Statement(id)
			r.Notify(notice(r, "DID_FAIL_TO_RENEW", s.Transaction, *s.Renewal)).OK()

			r.Advance(3 * day)
			r.Fate(apple.Fate{Delay: delay})
			c.SetCardFails(false)
			r.Advance(10 * time.Minute)
			r.Fate(apple.Fate{})
			rig.Must(0, c.SetAutoRenew(false)) // the customer has seen the charge
			r.Advance(0)
			r.Advance(day) // both notifications have come
			equal(t, "the payment is new", r.Verify(r.Proof("u", r.AppStore.Latest(id))).Transactions[0].New, true)
		})
	}
}
