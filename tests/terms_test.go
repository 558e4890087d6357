package tests

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"entitled/internal/local"
	"entitled/internal/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/view"
)

// Field case 43.
func TestAGenuineProofWorksInAnyField(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "pro.monthly")
	unity := string(rig.JSON(map[string]string{"Store": "AppleAppStore", "Payload": r.AppStore.SignedTransaction(id)}))
	for proof, transactions := range map[string]int{r.AppStore.SignedTransaction(id): 1, c.Receipt(): 1, unity: 1, c.SignedAppTransaction(): 0} {
		for _, field := range []string{"signedTransaction", "signedAppTransaction", "receipt", "receipt-data", "transactionId"} {
			v := rig.As[view.Verdict](r.Do(http.MethodPost, "/v1/verify", map[string]string{"userId": "u", field: proof}))
			equal(t, field, []any{rig.Active(v.User), len(v.Transactions)}, []any{pro, transactions})
		}
	}
}

// Field case 44.
func TestCancellingACommitmentIsNews(t *testing.T) {
	r := newRig(t).Offline()
	committed := func(n, renews int) (apple.Transaction, apple.Renewal) {
		sale := month(n)
		sale.CommitmentInfo = &apple.Commitment{Period: n + 1, Periods: 12, ExpiresDate: on(360).UnixMilli()}
		return sale, apple.Renewal{AutoRenewStatus: 1, CommitmentInfo: &apple.Commitment{AutoRenewStatus: &renews}}
	}
	r.Verify(signed(r, "u", month(0)))
	for _, step := range [][3]int{{0, 0, 1}, {5, 0, 0}, {30, 1, 0}} {
		sale, info := committed(step[1], step[2])
		tell(r, on(step[0]), "DID_CHANGE_RENEWAL_STATUS", sale, info)
	}
	p := r.Stored(original)
	equal(t, "the purchase", []any{*p.AutoRenew, *p.Commitment}, []any{true, view.Commitment{Period: 2, Periods: 12, ExpiresAt: on(360), AutoRenew: new(false)}})
	told(r, "created renewal_changed renewed")
}

// Field case 45.
func TestWhatTheNextRenewalWillHaveIsNews(t *testing.T) {
	r := newRig(t).Offline()
	team, next := month(0), month(1)
	team.Quantity, next.Quantity, next.OfferType, next.OfferIdentifier = 5, 3, 2, "half"
	r.Verify(signed(r, "u", team))
	tell(r, on(0), "SUBSCRIBED", team, apple.Renewal{AutoRenewStatus: 1, RenewalQuantity: 5})
	tell(r, on(1), "OFFER_REDEEMED", team, apple.Renewal{AutoRenewStatus: 1, RenewalQuantity: 5, OfferType: 2, OfferIdentifier: "half"})
	tell(r, on(2), "DID_CHANGE_RENEWAL_PREF", team, apple.Renewal{AutoRenewStatus: 1, RenewalQuantity: 3, OfferType: 2, OfferIdentifier: "half"})
	p := r.Stored(original)
	equal(t, "the purchase", []any{p.Seats, p.RenewalQuantity, *p.RenewalOffer}, []any{5, 3, view.RenewalOffer{Type: "promotional", Identifier: "half"}})
	tell(r, on(30), "DID_RENEW", next, apple.Renewal{AutoRenewStatus: 1, RenewalQuantity: 3})

	tell(r, on(31), "REFUND_DECLINED", team)
	failure := envelope(r, "RENEWAL_EXTENSION", next)
	failure.Subtype = "FAILURE"
	r.Notify(apple.Body(r.AppStore.Sign(failure))).OK()
	told(r, "created renewal_changed renewal_changed renewed refund_declined extension_failed")
}

func TestSeatsAreThoseOfThePeriodThatAreLeft(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "pro.monthly")
	seats := func() int { r.Advance(day); return r.Stored(first).Seats }
	equal(t, "one", seats(), 0)
	rig.Must(c.AddSeats(2))
	equal(t, "two more", seats(), 3)
	rig.Must(0, r.AppStore.Refund(first))
	equal(t, "less the first", seats(), 2)
}

func TestARefundedDownloadIsShown(t *testing.T) {
	r := newRig(t).Offline()
	payload := json.RawMessage(rig.JSON(values{"receiptType": "Production", "bundleId": bundle, "receiptCreationDate": on(0).UnixMilli(), "revocationDate": on(-1).UnixMilli()}))
	equal(t, "revokedAt", r.Verify(local.Proof{SignedAppTransaction: r.AppStore.Sign(payload)}).App.RevokedAt, on(-1))
}

// Field case 46.
func TestApplesStatusOutranksTheGraceDate(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		status    int
		graceEnds int64
		days      int // of access
	}{
		"grace with no date": {4, 0, 3}, "with an earlier period's": {4, on(10).UnixMilli(), 3}, "with its own": {4, on(36).UnixMilli(), 6},
		"expired, with a date left over": {2, on(36).UnixMilli(), 0}, "no status": {0, on(36).UnixMilli(), 6},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).Offline()
			r.Verify(signed(r, "u", month(0)))
			r.At(on(30))
			n := envelope(r, "DID_FAIL_TO_RENEW", month(0), apple.Renewal{AutoRenewStatus: 1, GracePeriodExpiresDate: c.graceEnds})
			n.Data.Status = c.status
			r.Notify(apple.Body(r.AppStore.Sign(n))).OK()
			e := r.View("u").Entitlements["pro"]
			equal(t, "access", []any{e.Active, e.ExpiresAt}, []any{c.days > 0, on(30 + c.days)})
		})
	}
}

// Field case 47.
func TestATransferReplacesTheAccountTokenAtApple(t *testing.T) {
	t.Parallel()
	for sync, owner := range map[bool]string{true: "b", false: "u"} {
		r := rig.New(t).Edit(func(_ *config.Config, a *config.App) { a.SyncAccountTokens = sync })
		c, member := r.AppStore.Customer("u"), r.AppStore.Customer("member")
		c.UseToken(tokenOf(r, "u"))
		_, id := r.Buy("u", "pro.monthly")
		rig.Must(0, c.Share(member))
		r.Verify(r.Proof("member", member.Charges()[0].ID))
		transfer(r, member.Charges()[0].ID, "c").OK()
		equal(t, "calls for a first owner and a family member", appleCalls(r, func() { r.Pass() }, "accountToken"), 0)

		transfer(r, id, "b").OK()
		r.AppleFails(apple.Fault{Drop: true}, "accountToken")
		r.Pass()
		r.AppleFails(apple.Fault{})
		r.Advance(time.Minute)
		r.Pass()
		rig.Must(0, c.SetAutoRenew(false))
		r.Advance(60 * day)
		c.UseToken("")
		rig.Must(c.Buy("pro.monthly"))
		r.Advance(0)
		equal(t, "the owner", r.Stored(id).UserID, owner)
	}
}

// Field case 48.
func TestNotificationsThatAreNotComingRaiseAnAlarm(t *testing.T) {
	t.Parallel()
	for sends, want := range map[string]bool{"v1": true, "none": true, "v2": false} {
		r := rig.New(t).Fate(apple.Fate{Lost: true})
		r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = sends })
		c, _ := r.Buy("u", "pro.monthly")
		alarms := func() int {
			before := strings.Count(r.Log(), `"NotificationsMissing":1`)
			r.Advance(20 * time.Minute)
			r.Pass()
			return strings.Count(r.Log(), `"NotificationsMissing":1`) - before
		}
		r.At(c.Charges()[0].Expires.Add(-time.Hour))
		r.AppleFails(apple.Fault{Drop: true}, "notifications") // so that a check finds the renewal first
		equal(t, "at once", alarms(), 0)
		r.AppleFails(apple.Fault{})
		equal(t, sends, alarms() > 0, want)

		r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = "v2" })
		rig.Must(c.Buy("coins.100"))
		equal(t, "once it is fixed", alarms(), 0)
	}
}

func TestAFailedWarmUpStopsNothing(t *testing.T) {
	r := newRig(t)
	document := rig.Must(r.Secret.Read(t.Context()))
	rig.Must(0, r.Secret.Write(t.Context(), "{"))
	cold := coldService(r, http.DefaultClient)
	cold.Warm(t.Context())
	rig.Must(0, r.Secret.Write(t.Context(), document))
	equal(t, "the first request, at the same instant", viewThrough(r, cold)(), http.StatusOK)
}
