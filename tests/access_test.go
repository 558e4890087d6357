package tests

import (
	"net/http"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

// Field case 1.
func TestTheLaterStatementWinsWhateverArrivesLast(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	r.At(on(1))
	off := notice(r, "DID_CHANGE_RENEWAL_STATUS", month(0), apple.Renewal{AutoRenewStatus: 0})
	tell(r, on(2), "DID_CHANGE_RENEWAL_STATUS", month(0), apple.Renewal{AutoRenewStatus: 1})
	r.Notify(off).OK()
	equal(t, "autoRenew", *r.Stored(original).AutoRenew, true)
	told(r, "created")
}

// Field case 6.
func TestRefundOfAnOlderPeriodKeepsAccess(t *testing.T) {
	r := newRig(t).Offline()
	may, june := month(0), month(1)
	r.Verify(signed(r, "u", may))
	tell(r, on(30), "DID_RENEW", june)

	tell(r, on(31), "REFUND", refunded(may, on(31)))
	has(r, pro)
	refund := tell(r, on(32), "REFUND", refunded(june, on(32)))
	has(r, "")
	equal(t, "status", r.Stored(original).Status, purchase.Revoked)
	resent := notice(r, "REFUND", refunded(june, on(32))) // under another id
	tell(r, on(33), "REFUND_REVERSED", june)
	has(r, pro)
	r.Notify(refund).OK()
	r.Notify(resent).OK()
	has(r, pro)
	told(r, "created renewed refunded refunded refund_reversed")
}

func TestRefundOfAPeriodFromLongAgoIsAnnouncedOnce(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	for n := 1; n <= 4; n++ {
		tell(r, on(30*n), "DID_RENEW", month(n))
	}
	tell(r, on(121), "REFUND", refunded(month(0), on(121)))
	tell(r, on(122), "REFUND", refunded(month(0), on(121)))
	has(r, pro)
	told(r, "created renewed renewed renewed renewed refunded")
}

// Field case 7.
func TestAnUpgradedYearGivesNothing(t *testing.T) {
	year, monthly := period(0, "basic.monthly", on(0), on(365)), period(1, "pro.monthly", on(10), on(40))
	monthly.Reason = "PURCHASE"
	upgraded := year
	upgraded.IsUpgraded, upgraded.RevocationDate = true, monthly.PurchaseDate
	for name, learn := range map[string]func(*rig.Rig){
		"the new period alone": func(r *rig.Rig) { tell(r, on(10), "DID_CHANGE_RENEWAL_PREF", monthly) },
		"the flag first": func(r *rig.Rig) {
			tell(r, on(10), "DID_CHANGE_RENEWAL_PREF", upgraded)
			tell(r, on(10), "DID_CHANGE_RENEWAL_PREF", monthly)
		},
		"a receipt, where it looks like a refund": func(r *rig.Rig) {
			r.At(on(10))
			r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, upgraded, monthly)})
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).Offline()
			r.Verify(signed(r, "u", year))
			learn(r)
			has(r, pro)
			equal(t, "basic ends", r.View("u").Entitlements["basic"].ExpiresAt, on(40))
			r.At(on(41))
			has(r, "")
			r.Pass()
			told(r, "created "+map[string]string{"the flag first": "access_changed "}[name]+"plan_changed expired")
		})
	}
}

func TestAnUpgradeAfterAnEarlyRenewalIsNotDisplacedByIt(t *testing.T) {
	r := newRig(t)
	c, _ := r.Buy("u", "basic.monthly")
	r.At(on(7).Add(-time.Hour)) // the trial has renewed, dated ahead
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(0)
	equal(t, "pro ends", r.View("u").Entitlements["pro"].ExpiresAt, c.Charges()[2].Expires)
	r.At(on(9))
	has(r, pro)
	r.Do(http.MethodPost, rig.PurchasePath(c.Charges()[0].ID)+"/refresh", nil).OK() // now its flag is known
	has(r, pro)
}

// Field case 8.
func TestGraceEndsByTheClock(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(30), "DID_FAIL_TO_RENEW", month(0), apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true, GracePeriodExpiresDate: on(33).UnixMilli()})
	equal(t, "pro", r.View("u").Entitlements["pro"], view.Entitlement{Active: true, ExpiresAt: on(33), ProductID: "pro.monthly", Environment: "Production"})
	equal(t, "status", r.Stored(original).Status, purchase.GracePeriod)
	r.At(on(34))
	has(r, "")
	equal(t, "status", r.Stored(original).Status, purchase.BillingRetry)
	r.Pass()
	r.At(on(200))
	r.Pass()
	equal(t, "status", r.Stored(original).Status, purchase.Expired)
	told(r, "created billing_issue grace_ended expired")
}

// Field case 8.
func TestBillingRetryWithNoGraceGivesNoAccess(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(30), "DID_FAIL_TO_RENEW", month(0), apple.Renewal{AutoRenewStatus: 1, IsInBillingRetryPeriod: true})
	has(r, "")
	equal(t, "status", r.Stored(original).Status, purchase.BillingRetry)
	tell(r, on(35), "DID_RENEW", period(1, "pro.monthly", on(35), on(65)))
	has(r, pro)
	r.At(on(66)) // the old retry flag is about the period before
	equal(t, "status", r.Stored(original).Status, purchase.Expired)
	told(r, "created billing_issue recovered")
}

func TestARenewalPaidEarlyLeavesNoGap(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	tell(r, on(29), "DID_RENEW", period(1, "basic.monthly", on(30), on(60)))
	u := r.View("u")
	equal(t, "pro, which the downgrade ends", u.Entitlements["pro"].ExpiresAt, on(30))
	equal(t, "basic, which goes on", u.Entitlements["basic"].ExpiresAt, on(60))
	equal(t, "the current product", u.Purchases[0].ProductID, "pro.monthly")
	r.At(on(30))
	has(r, "basic")
	equal(t, "pro stays listed", r.View("u").Entitlements["pro"], view.Entitlement{ExpiresAt: on(30), ProductID: "pro.monthly", Environment: "Production"})
	told(r, "created plan_changed")
}

func TestARenewalDatedAheadGivesAccessIfNothingElseDoes(t *testing.T) {
	r := newRig(t).Offline()
	r.At(on(29))
	equal(t, "active", rig.Active(r.Verify(signed(r, "u", month(1))).User), pro)
}

func TestTurningRenewalOffChangesNoAccess(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "pro.monthly")
	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(30 * day)
	has(r, pro)
	r.Advance(2 * day)
	has(r, "")
	p := r.Stored(id)
	equal(t, "reason", p.ExpirationReason, "cancelled")
	equal(t, "win-back offers", p.WinBackOffers, []string{"winback"})
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(0)
	has(r, pro)
	told(r, "created renewal_changed expired resubscribed")
}

// Field case 10.
func TestARestoreIsNotANewSale(t *testing.T) {
	r := newRig(t).Offline()
	lifetime := oneTime("7", "lifetime", apple.NonConsumable, on(0))
	for _, first := range []apple.Transaction{month(0), lifetime} {
		equal(t, "new", r.Verify(signed(r, "u", first)).Transactions[0].New, true)
		restore := first
		restore.TransactionID = "9" + first.TransactionID
		proved := r.Verify(signed(r, "u", restore)).Transactions[0]
		equal(t, "the restore is new", proved.New, false)
		equal(t, "its id", proved.TransactionID, restore.TransactionID)
		tell(r, r.Clock().Add(time.Hour), "REFUND", refunded(restore, r.Clock()))
	}
	has(r, "")
	told(r, "created refunded created refunded")
	equal(t, "sales", len(rig.All[view.Transaction](r, "/v1/users/u/transactions?")), 2)
}

func TestAReceiptNeverUndoesARefundOrErasesWhatAJWSGave(t *testing.T) {
	r := newRig(t).Offline()
	rich := month(0)
	rich.Price, rich.Currency = new(int64(9990)), "USD"
	r.Verify(signed(r, "u", rich))
	tell(r, on(1), "REFUND", refunded(rich, on(1)))
	r.At(on(2))
	p := r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, month(0))}).Purchases[0]
	equal(t, "status", p.Status, purchase.Revoked)
	equal(t, "details", []any{*p.Price, p.Group, p.RevocationReason}, []any{int64(9990), apple.Group, "other"})
}

func TestAnExtensionMovesTheExpiry(t *testing.T) {
	r := newRig(t).Offline()
	stale := signed(r, "u", month(0))
	r.Verify(stale)
	tell(r, on(5), "RENEWAL_EXTENDED", period(0, "pro.monthly", on(0), on(37)))
	equal(t, "expiry", r.Verify(stale).Entitlements["pro"].ExpiresAt, on(37))
	told(r, "created extended")
}

func TestAPeriodIsRevokedOnlyWhenNoSeatIsLeft(t *testing.T) {
	r := newRig(t).Offline()
	first := month(0)
	first.Quantity = 5
	seats := period(7, "pro.monthly", on(3), on(30))
	seats.AdditionalReason, seats.Reason = "SEAT_ADDITION", "PURCHASE"
	r.Verify(signed(r, "u", first))
	tell(r, on(3), "DID_CHANGE_RENEWAL_PREF", seats)
	equal(t, "the period", r.Stored(original).TransactionID, first.TransactionID)

	fewer := refunded(first, on(4))
	fewer.MultiSeatInfo = &apple.MultiSeat{RevokedSeatQuantity: 2}
	tell(r, on(4), "REFUND", fewer)
	has(r, pro)
	tell(r, on(5), "REFUND", refunded(first, on(5)))
	has(r, pro)
	tell(r, on(6), "REFUND", refunded(seats, on(6)))
	has(r, "")
	told(r, "created plan_changed refunded refunded refunded")
}

func TestAnAssignedSeatGivesAccessUntilItIsTakenBack(t *testing.T) {
	r := newRig(t).Offline()
	seat := month(0)
	seat.Ownership = "ASSIGNED"
	equal(t, "ownership", r.Verify(signed(r, "u", seat)).Purchases[0].Ownership, "assigned")
	has(r, pro)
	seat.RevocationDate, seat.RevocationType = on(1).UnixMilli(), "ASSIGNMENT_REVOKE"
	tell(r, on(1), "REVOKE", seat)
	has(r, "")
	told(r, "created revoked")
}

func TestAFamilyMemberFollowsThePurchaser(t *testing.T) {
	r := newRig(t)
	purchaser, _ := r.Buy("purchaser", "pro.monthly")
	member := r.AppStore.Customer("u")
	rig.Must(0, purchaser.Share(member))
	equal(t, "ownership", r.Verify(r.Proof("u", member.Charges()[0].ID)).Purchases[0].Ownership, "family_shared")
	r.Advance(40 * day)
	has(r, pro)
	rig.Must(0, purchaser.StopSharing())
	r.Advance(0)
	has(r, "")
	equal(t, "the purchaser", rig.Active(r.View("purchaser")), pro)
}

func TestNonRenewingSubscriptionsStack(t *testing.T) {
	r := newRig(t).Offline()
	first := oneTime("1", "pass.30d", apple.NonRenewing, on(0))
	r.Verify(signed(r, "u", first))
	r.At(on(10))
	equal(t, "stacked", r.Verify(signed(r, "u", oneTime("2", "pass.30d", apple.NonRenewing, on(10)))).Entitlements["pro"].ExpiresAt, on(60))
	equal(t, "the second, by itself", r.Stored("2").ExpiresAt, on(60))
	tell(r, on(11), "REFUND", refunded(first, on(11)))
	equal(t, "after a refund of the first", r.View("u").Entitlements["pro"].ExpiresAt, on(40))
	r.At(on(40))
	has(r, "")
	equal(t, "after a lapse", r.Verify(signed(r, "u", oneTime("3", "pass.30d", apple.NonRenewing, on(40)))).Entitlements["pro"].ExpiresAt, on(70))
}

func TestTheProductMapAppliesAtReadTime(t *testing.T) {
	r := newRig(t)
	r.Buy("u", "lifetime")
	r.Buy("u", "coins.100")
	equal(t, "lifetime", r.View("u").Entitlements["themes"], view.Entitlement{Active: true, ProductID: "lifetime", Environment: "Production"})
	r.Edit(func(_ *config.Config, a *config.App) {
		a.Products["lifetime"] = config.Product{Entitlements: []string{"everything"}}
		a.Products["coins.100"] = config.Product{Entitlements: []string{"never"}}
	})
	has(r, "everything")
	equal(t, "purchases, without the consumable", len(r.View("u").Purchases), 1)
}

func TestATrialIsShownAsAnIntroductoryOffer(t *testing.T) {
	r := newRig(t)
	_, id := r.Buy("u", "pro.yearly")
	p := r.Stored(id)
	equal(t, "offer", []any{p.Trial, *p.Offer, *p.Price}, []any{true, view.Offer{Type: "introductory", Discount: "free_trial"}, int64(0)})
}

func TestSandboxPurchasesCountOnlyAsTheAppAllows(t *testing.T) {
	r := newRig(t).Offline().Edit(func(_ *config.Config, a *config.App) { a.Sandbox, a.SandboxUsers = "deny", []string{"reviewer"} })
	test := month(0)
	test.Environment = "Sandbox"
	v := r.Verify(signed(r, "u", test))
	equal(t, "denied", []any{rig.Active(v.User), v.Purchases[0].Active, v.Transactions[0].New}, []any{"", false, false})

	// The same ids in production are another purchase.
	equal(t, "production", rig.Active(r.Verify(signed(r, "other", month(0))).User), pro)
	equal(t, "production comes first", r.Stored(original).UserID, "other")
	equal(t, "by environment", r.Stored(original+"?environment=sandbox").UserID, "u")

	test.OriginalTransactionID = "2000"
	v = r.Verify(signed(r, "reviewer", test))
	equal(t, "spared", []any{v.Entitlements["pro"].Environment, v.Entitlements["pro"].Active, v.Transactions[0].New}, []any{purchase.Sandbox, true, true})
}

// Field case 14.
func TestAnEmptyReceiptTakesNothingAway(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	v := r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r)})
	equal(t, "verdict", []any{len(v.Transactions), rig.Active(v.User), v.App.OriginalVersion}, []any{0, pro, "1"})
}
