package tests

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/purchase"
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
	r := newRig(t)
	c, start := r.AppStore.Customer("u"), r.Clock()
	id := rig.Must(c.Commit("pro.monthly"))
	r.Verify(r.Proof("u", id))
	r.Advance(5 * day)
	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(30 * day)
	p := r.Stored(id)
	equal(t, "the purchase", []any{*p.AutoRenew, *p.Commitment}, []any{true, view.Commitment{Period: 2, Periods: 12, ExpiresAt: start.AddDate(1, 0, 0), AutoRenew: new(false)}})
	told(r, "created renewal_changed renewed")

	r.At(start.AddDate(1, 0, -1))
	equal(t, "on the year's last day", rig.Active(r.View("u")), pro)
	r.Advance(2 * day)
	equal(t, "after the year", r.Stored(id).Status, "expired")
}

func TestACommitmentIsRetriedFor90Days(t *testing.T) {
	r := newRig(t)
	c := r.AppStore.Customer("u")
	id := rig.Must(c.Commit("pro.monthly"))
	r.Verify(r.Proof("u", id))
	c.SetCardFails(true)
	r.At(c.Charges()[0].Expires.Add(time.Hour))
	r.Advance(80 * day)
	r.Pass()
	equal(t, "on day 80", r.Stored(id).Status, "billing_retry")
	c.SetCardFails(false)
	r.Advance(0)
	told(r, "created billing_issue recovered")
}

// Field case 45.
func TestWhatTheNextRenewalWillHaveIsNews(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "pro.monthly")
	r.Advance(day)
	rig.Must(c.AddSeats(4))
	r.Advance(day)
	before := rig.Story(r.Events("u"))
	rig.Must(0, c.RedeemOffer("half"))
	r.Advance(day)
	rig.Must(0, c.RemoveSeats(2))
	r.Advance(day)
	p := r.Stored(id)
	equal(t, "the purchase", []any{p.Seats, p.RenewalQuantity, *p.RenewalOffer}, []any{5, 3, view.RenewalOffer{Type: "promotional", Identifier: "half"}})
	r.Advance(30 * day)
	p = r.Stored(id)
	equal(t, "after the renewal", []any{p.Seats, p.RenewalOffer == nil}, []any{3, true})
	told(r, before+" renewal_changed renewal_changed renewed")
}

// Field case 45.
func TestApplesRefusalsReachTheUser(t *testing.T) {
	r := newRig(t)
	_, id := r.Buy("u", "basic.monthly") // a trial, which Apple does not extend
	rig.Must(0, r.AppStore.DeclineRefund(id))
	r.Advance(day)
	api := rig.Must(r.Apple.API(&rig.Must(r.Secret.Get(t.Context())).Apps[0], purchase.Production))
	rig.Must(0, api.ExtendAll(t.Context(), "basic.monthly", nil, serverapi.Extension{Days: 3, RequestIdentifier: uuid.NewString()}))
	r.Advance(day)
	told(r, "created refund_declined extension_failed")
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

func TestRedeemingThePresentPeriodsOfferAgainIsNews(t *testing.T) {
	r := newRig(t).Offline()
	sale := month(0)
	sale.OfferType, sale.OfferIdentifier = 2, "half"
	r.Verify(signed(r, "u", sale))
	tell(r, on(0), "SUBSCRIBED", sale, apple.Renewal{AutoRenewStatus: 1})
	equal(t, "the offer before", r.Stored(original).RenewalOffer, nil)
	tell(r, on(10), "OFFER_REDEEMED", sale, apple.Renewal{AutoRenewStatus: 1, OfferType: 2, OfferIdentifier: "half"})
	equal(t, "and after", r.Stored(original).RenewalOffer, &view.RenewalOffer{Type: "promotional", Identifier: "half"})
	told(r, "created renewal_changed")
}

// Apple charges up to a day before a period starts.
func TestUndoingFewerSeatsIsNewsBeforeAPaidPeriodStarts(t *testing.T) {
	r := newRig(t).Offline()
	first, next := month(0), month(1)
	first.Quantity, next.Quantity = 5, 5
	seats := func(n int) apple.Renewal { return apple.Renewal{AutoRenewStatus: 1, RenewalQuantity: n} }
	r.Verify(signed(r, "u", first))
	tell(r, on(0), "SUBSCRIBED", first, seats(5))
	tell(r, on(30).Add(-8*time.Hour), "DID_RENEW", next, seats(5))
	tell(r, on(30).Add(-6*time.Hour), "DID_CHANGE_RENEWAL_PREF", next, seats(3))
	tell(r, on(30).Add(-5*time.Hour), "DID_CHANGE_RENEWAL_PREF", next, seats(5))
	equal(t, "renewalQuantity", r.Stored(original).RenewalQuantity, 5)
	told(r, "created renewed renewal_changed renewal_changed")
}

// The same holds for auto-renew, which a new sale turns on with no event of its own.
func TestResubscribingAfterACancelledCommitmentIsNoRenewalChange(t *testing.T) {
	r := newRig(t).Offline()
	commitment := func(renews int) *apple.Commitment { return &apple.Commitment{AutoRenewStatus: &renews} }
	last, again := month(0), period(1, "pro.monthly", on(50), on(80))
	last.CommitmentInfo = &apple.Commitment{Period: 12, Periods: 12, ExpiresDate: on(30).UnixMilli()}
	again.Reason, again.CommitmentInfo = "PURCHASE", &apple.Commitment{Period: 1, Periods: 12, ExpiresDate: on(410).UnixMilli()}
	r.Verify(signed(r, "u", last))
	tell(r, on(1), "DID_CHANGE_RENEWAL_STATUS", last, apple.Renewal{CommitmentInfo: commitment(0)})
	tell(r, on(30), "EXPIRED", last, apple.Renewal{ExpirationIntent: 1, CommitmentInfo: commitment(0)})
	tell(r, on(50), "SUBSCRIBED", again, apple.Renewal{AutoRenewStatus: 1, CommitmentInfo: commitment(1)})
	told(r, "created renewal_changed expired resubscribed")
}

func TestAnOfferThatASaleHasUsedIsNotTheNextRenewals(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(1), "OFFER_REDEEMED", month(0), apple.Renewal{AutoRenewStatus: 1, OfferType: 2, OfferIdentifier: "half"})
	discounted := month(1)
	discounted.OfferType, discounted.OfferIdentifier = 2, "half"
	r.At(on(31))
	r.Verify(signed(r, "u", discounted))
	r.At(on(61))
	r.Verify(signed(r, "u", month(2))) // at the full price
	equal(t, "renewalOffer", r.Stored(original).RenewalOffer, nil)
}

func TestSeatsCountEveryAddition(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "pro.monthly")
	for range 20 {
		r.Advance(time.Hour)
		rig.Must(c.AddSeats(1))
	}
	r.Advance(time.Hour)
	equal(t, "additions that were told", strings.Count(rig.Story(r.Events("u")), "plan_changed"), 20)
	equal(t, "seats", r.Stored(first).Seats, 21)
}
