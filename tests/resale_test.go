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
)

// These tests are about subscriptions that are bought again, or seem to be.

// Field case 31.
func TestApplesReasonOutranksTheSizeOfTheGap(t *testing.T) {
	t.Parallel()
	for _, key := range []bool{false, true} {
		r := rig.New(t)
		if !key {
			r.Offline()
		}
		r.Verify(signed(r, "u", month(0)))
		at := on(30).Add(90 * time.Second)
		again := period(1, "pro.monthly", at, on(60))
		again.Reason, again.AppAccountToken = "PURCHASE", tokenOf(r, "b")
		tell(r, at, "SUBSCRIBED", again)
		equal(t, "the buyer", rig.Active(r.Verify(signed(r, "b", again)).User), pro)
		equal(t, "their events", rig.Story(r.Events("b")), "transferred resubscribed")
		has(r, "")
	}
}

func TestAReceiptOfASaleJustAfterExpiryIsExplainedByApple(t *testing.T) {
	r := newRig(t)
	c, _ := r.Buy("u", "pro.monthly")
	rig.Must(0, r.Silence().AppStore.Customer("u").SetAutoRenew(false))
	r.At(c.Charges()[0].Expires.Add(90 * time.Second))
	rig.Must(c.Buy("pro.monthly"))
	equal(t, "the buyer", rig.Active(r.Verify(local.Proof{UserID: "b", Receipt: c.Receipt()}).User), pro)
}

func TestAnUpgradeAfterAMissedRenewalMovesNothing(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "basic.monthly")
	r.Silence().Advance(20 * day)
	c.UseToken(tokenOf(r, "b"))
	r.AppleFails(apple.Fault{Drop: true})
	upgrade := rig.Must(r.Fate(apple.Fate{}).AppStore.Customer("u").Buy("pro.monthly"))
	r.Advance(0)
	r.Post(r.Proof("b", upgrade)).Refused(problem.AppleUnavailable, "bought again")
	r.AppleFails(apple.Fault{})
	r.Advance(time.Minute)
	r.Post(r.Proof("b", upgrade)).Refused(problem.OwnedByAnotherUser)
	equal(t, "the owner", r.Stored(id).UserID, "u")
	has(r, pro)
}

// Field case 40.
func TestTheSameProofGetsTheSameAnswerBeforeAndAfterItsNotification(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]int{"transfer": http.StatusOK, "keep": http.StatusConflict} {
		for _, notified := range []bool{false, true} {
			r := rig.New(t).Edit(func(c *config.Config, _ *config.App) { c.Ownership = setting })
			c := r.AppStore.Customer("u")
			c.UseToken(tokenOf(r, "u"))
			r.Buy("u", "pro.monthly")
			rig.Must(0, c.SetAutoRenew(false))
			r.Advance(60 * day)
			proof := r.Proof("b", rig.Must(c.Buy("pro.monthly")))
			if notified {
				r.Advance(0)
			}
			first := r.Post(proof).Status
			r.Advance(0)
			equal(t, setting, []int{first, r.Post(proof).Status}, []int{want, want})
		}
	}
}

const uuidUser = "7e3fb20b-4cdb-47cc-936d-99d65f608138"

func tokensAreUsers(c *config.Config, _ *config.App) { c.AccountTokenIsUserID = true }

// Field case 41.
func TestNoTokenBringsAnErasedUserBack(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"the id is the token", "the setting comes later", "a registered token"} {
		t.Run(way, func(t *testing.T) {
			r, token := newRig(t), uuidUser
			if way == "the id is the token" {
				r.Edit(tokensAreUsers)
			}
			if way == "a registered token" {
				token = tokenOf(r, uuidUser)
			}
			c := r.AppStore.Customer(uuidUser)
			c.UseToken(token)
			r.Buy(uuidUser, "pro.monthly")
			r.Do(http.MethodDelete, rig.UserPath(uuidUser), nil).OK()
			rig.Must(0, c.SetAutoRenew(false))
			r.Edit(tokensAreUsers).Advance(60 * day)
			again := rig.Must(c.Buy("pro.monthly"))
			r.Advance(0)
			equal(t, "the new account", rig.Active(r.Verify(r.Proof("u", again)).User), pro)
			for _, it := range r.Items() {
				if strings.Contains(it.Plain(), uuidUser) || strings.Contains(it.Plain(), token) {
					t.Errorf("the erased user is in %s", it.Plain())
				}
			}
		})
	}
}

func TestATokenNamesAnErasedUserAgainOnceTheyReturn(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"a transaction", "an app transaction"} {
		r := rig.New(t).Edit(tokensAreUsers)
		c := r.AppStore.Customer("c")
		c.UseToken(uuidUser)
		r.Do(http.MethodDelete, rig.UserPath(uuidUser), nil).OK()
		r.Advance(day)
		if way == "a transaction" {
			r.Verify(r.Proof(uuidUser, rig.Must(c.Buy("coins.100"))))
		} else {
			r.Verify(local.Proof{UserID: uuidUser, SignedAppTransaction: c.SignedAppTransaction()})
		}
		id := rig.Must(c.Buy("lifetime"))
		r.Advance(0)
		equal(t, "the owner after "+way, r.Stored(id).UserID, uuidUser)
	}
}

// Field case 42.
func TestNothingSpentIsNewAgainAfterAnErasure(t *testing.T) {
	r := newRig(t)
	proof := r.Proof("u", rig.Must(r.AppStore.Customer("u").Buy("coins.100")))
	equal(t, "new", r.Verify(proof, "Idempotency-Key", "K").Transactions[0].New, true)
	r.Do(http.MethodDelete, "/v1/users/u", nil).OK()
	for range 2 {
		equal(t, "new after the return", r.Verify(proof, "Idempotency-Key", "K").Transactions[0].New, false)
	}
}

// onV1 leaves the app with a shared secret and V1 notifications.
func onV1(r *rig.Rig) *rig.Rig {
	r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = "v1" })
	return r.Edit(func(c *config.Config, a *config.App) {
		secretOnly(c, a)
		a.Notifications = "v1"
	})
}

// Apple leaves the grace date in receipts after it has stopped trying.
func TestASaleAfterAppleGaveUpOnAPaymentIsNoRecovery(t *testing.T) {
	r := onV1(newRig(t))
	c := r.AppStore.Customer("u")
	rig.Must(c.Buy("pro.monthly"))
	r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})
	c.SetCardFails(true)
	for _, days := range []int{32, 50, 95, 200} {
		r.At(on(days))
		r.Pass()
	}
	equal(t, "status", r.View("u").Purchases[0].Status, "expired")

	c.SetCardFails(false)
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(time.Second)
	events := r.Events("u")
	equal(t, "the last event", rig.Story(events[len(events)-1:]), "resubscribed")
	equal(t, "the buyer's access", rig.Active(r.Verify(local.Proof{UserID: "b", Receipt: c.Receipt()}).User), pro)
}

func TestASecondUserGets503OnlyWhileAppleDoesNotAnswer(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"signed transaction", "bare id"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			c, _ := r.Buy("u", "pro.monthly")
			r.Silence()
			rig.Must(0, c.SetAutoRenew(false))
			r.Advance(60 * day)
			again := rig.Must(c.Buy("basic.monthly"))
			proof := map[string]local.Proof{"signed transaction": r.Proof("b", again), "bare id": {UserID: "b", TransactionID: again}}[kind]
			equal(t, "the buyer", rig.Active(r.Verify(proof).User), "basic")
		})
	}
}
