package tests

import (
	"net/http"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/view"
)

// These tests keep a copy of a user from webhooks, as the manual's receiver does.

func agrees(r *rig.Rig, hook *rig.Receiver, want string) {
	r.TB.Helper()
	r.Pass()
	equal(r.TB, "the API and the receiver at "+r.Clock().Format(time.DateTime), []string{rig.Active(r.View("u")), hook.Copy("u", r.Clock())}, []string{want, want})
}

// Field case 77.
func TestAReceiverHasTheNewPlanWhenAnEarlyDowngradeStarts(t *testing.T) {
	for _, credentials := range []string{"a key", "none"} {
		t.Run(credentials, func(t *testing.T) {
			r := newRig(t).Edit(func(_ *config.Config, a *config.App) {
				a.Products = map[string]config.Product{"pro.monthly": {Entitlements: []string{"gold"}}, "basic.monthly": {Entitlements: []string{"silver"}}}
			})
			if credentials == "none" {
				r.Offline()
			}
			hook := r.Webhook()
			c, _ := r.Buy("u", "pro.monthly")
			rig.Must(c.Buy("basic.monthly"))
			end := c.Charges()[0].Expires
			r.At(end.Add(-8 * time.Hour))
			agrees(r, hook, "gold")
			r.At(end.Add(-time.Millisecond))
			agrees(r, hook, "gold")
			r.At(end)
			agrees(r, hook, "silver")
			r.Advance(20 * day)
			agrees(r, hook, "silver")
			told(r, "created renewal_changed plan_changed plan_started")
		})
	}
}

func TestAReceiverFollowsAGracePeriodThatHasNoDate(t *testing.T) {
	r := newRig(t).Offline()
	hook := r.Webhook()
	r.Verify(signed(r, "u", month(0)))
	failing := apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true, ExpirationIntent: 2}
	for _, days := range []int{30, 32} {
		tellStatus(r, days, "DID_FAIL_TO_RENEW", 4, month(0), failing)
		agrees(r, hook, pro)
	}
	r.At(on(34))
	agrees(r, hook, pro)
	r.At(on(35))
	agrees(r, hook, "")
	told(r, "created billing_issue access_changed grace_ended")
}

func TestEveryViewSaysWhenItWasRead(t *testing.T) {
	r := newRig(t)
	hook := r.Webhook()
	c, id := r.Buy("u", "lifetime")
	r.Pass()
	r.Advance(1500 * time.Millisecond)
	equal(t, "asOf", []string{
		hook.Events()[0].Data.User.AsOf, r.View("u").AsOf, r.Verify(r.Proof("", id)).AsOf,
		r.Verify(local.Proof{UserID: "u", SignedAppTransaction: c.SignedAppTransaction()}).AsOf,
		r.Verify(local.Proof{UserID: "u", SignedAppTransaction: c.SignedAppTransaction()}).AsOf,
	}, []string{"2027-01-10T12:00:00.000Z", "2027-01-10T12:00:01.500Z", "2027-01-10T12:00:01.500Z", "2027-01-10T12:00:01.500Z", "2027-01-10T12:00:01.500Z"})

	r.AWS.Inject(func(rig.Call) (none rig.Fault) {
		r.Time.Stop(on(1)) // the read is slow
		return none
	})
	equal(t, "of a slow read", rig.As[view.User](r.Do(http.MethodGet, "/v1/users/u", nil)).AsOf, "2027-01-10T12:00:01.500Z")
}

// Field case 78.
func TestARefundFromBeforeTheDeploymentHasNoEvent(t *testing.T) {
	r := newRig(t).Guests().Silence()
	hook, phone := r.Webhook("purchase.refunded"), newDevice(r)
	refund := func() string {
		id := rig.Must(phone.Buy("coins.100"))
		rig.Must(0, r.AppStore.Refund(id))
		return id
	}
	refunds := func() (ids []string) {
		r.Pass()
		for _, e := range hook.Events() {
			ids = append(ids, e.Data.Transaction.TransactionID)
		}
		return ids
	}
	refund()
	missed := refund()
	r.Advance(730 * day)
	r.Pass() // the deployment starts
	r.Advance(day)
	recent := refund()
	r.Advance(day)
	phone.launch()
	equal(t, "refunds", refunds(), []string{recent})

	for range 2 {
		r.Notify(notice(r, "REFUND", r.AppStore.Statement(missed).Transaction)).OK()
	}
	equal(t, "once Apple's notification has come", refunds(), []string{recent, missed})
	equal(t, "the start, for another process", rig.Must(coldService(r, http.DefaultClient).Store.DeployedAt(t.Context(), r.Now())).Time(), on(730))
}

// Field case 79.
func TestADowngradeThatIsTakenBackIsNoResubscription(t *testing.T) {
	r := newRig(t)
	r.AppStore.Configure(func(s *apple.Settings) { s.RestartsPlan = true })
	c, id := r.Buy("u", "pro.monthly")
	for _, plan := range []string{"basic.monthly", "pro.monthly"} {
		r.Advance(day)
		rig.Must(c.Buy(plan))
	}
	r.Advance(0)
	r.Pass()
	told(r, "created renewal_changed renewed")
	equal(t, "a second user's proof", r.Post(r.Proof("b", r.AppStore.Latest(id))).Status, http.StatusConflict)
	has(r, pro)
}
