package tests

import (
	"testing"

	"entitled/internal/testkit/rig"
	apple "entitled/shared/appstore/appstoretest"
)

// tellStatus posts a notification with Apple's status on a day.
func tellStatus(r *rig.Rig, days int, kind string, status int, t apple.Transaction, renewal ...apple.Renewal) {
	r.TB.Helper()
	r.At(on(days))
	n := envelope(r, kind, t, renewal...)
	n.Data.Status = status
	r.Notify(apple.Body(r.AppStore.Sign(n))).OK()
}

// The app's copy of the renewal info has the same missing or left-over date, and no status.
func TestRenewalInfoFromTheAppDoesNotUndoApplesStatus(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		status int
		info   apple.Renewal
		want   string
	}{
		"grace with no date":            {4, apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true}, pro},
		"expired with a date left over": {2, apple.Renewal{GracePeriodExpiresDate: on(46).UnixMilli()}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).Offline()
			r.Verify(signed(r, "u", month(0)))
			tellStatus(r, 30, "DID_FAIL_TO_RENEW", c.status, month(0), c.info)
			r.At(on(31))
			equal(t, "before the app calls", rig.Active(r.View("u")), c.want)

			info, proof := c.info, signed(r, "u", month(0))
			info.OriginalTransactionID, info.Environment, info.SignedDate = original, "Production", r.Clock().UnixMilli()
			proof.SignedRenewalInfo = r.AppStore.Sign(info)
			equal(t, "after it", rig.Active(r.Verify(proof).User), c.want)
		})
	}
}

// A refund request names an old period, whose expiry says nothing about which grace date is left over.
func TestStatus4GivesAccessWhenTheGraceDateHasPassed(t *testing.T) {
	r := newRig(t).Offline()
	leftOver := apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true, GracePeriodExpiresDate: on(36).UnixMilli()}
	r.Verify(signed(r, "u", month(0)))
	tellStatus(r, 32, "DID_RENEW", 1, month(1), apple.Renewal{AutoRenewStatus: 1})
	tellStatus(r, 60, "DID_FAIL_TO_RENEW", 4, month(1), leftOver)
	has(r, pro)
	tellStatus(r, 61, "CONSUMPTION_REQUEST", 4, month(0), leftOver)
	has(r, pro)
}

func TestAnyOtherStatusEndsGraceWithoutRenewalInfoToo(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tellStatus(r, 30, "DID_FAIL_TO_RENEW", 4, month(0))
	has(r, pro)
	tellStatus(r, 31, "EXPIRED", 2, month(0))
	has(r, "")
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
