package tests

import (
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/problem"
	"entitled/shared/verify"
)

// importID does what entitled import does with a row. Its files and messages are
// tested by the scripts in cmd/entitled.
func importID(r *rig.Rig, userID, id string) error {
	ctx := r.TB.Context()
	cfg := rig.Must(r.Secret.Get(ctx))
	_, err := verify.Proof(ctx, r.Service, cfg, verify.Request{Proof: rig.Must(r.Apple.Lookup(ctx, cfg, &cfg.Apps[0], "", id, true)), UserID: userID, Import: true})
	return err
}

func TestAnImportIsSilentSettlesOwnershipAndCanRunAgain(t *testing.T) {
	r := newRig(t).Silence()
	hook := r.Webhook()
	c := r.AppStore.Customer("u")
	first := rig.Must(c.Buy("pro.monthly"))
	rig.Must(c.Buy("lifetime"))
	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(60 * day)
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(70 * day)
	latest := func() string { return c.Charges()[len(c.Charges())-1].ID }

	rig.Must(0, importID(r, "u", first))
	r.Post(r.Proof("b", latest())).Refused(problem.OwnedByAnotherUser)
	equal(t, "a row for another user", problem.Is(importID(r, "b", first), problem.OwnedByAnotherUser), true)
	equal(t, "new", r.Verify(r.Proof("u", latest())).Transactions[0].New, false)
	r.Pass()
	has(r, pro)
	equal(t, "webhooks", hook.Attempts(), 0)

	r.Advance(30 * day)
	rig.Must(0, importID(r, "u", first))
	equal(t, "a renewal since is new", r.Verify(r.Proof("u", latest())).Transactions[0].New, true)
	r.Pass()
	equal(t, "webhooks, while no other source has had an event", hook.Attempts(), 0)
}

func TestCoinsImportedFromAReceiptAreNotNewAsAJWS(t *testing.T) {
	r := newRig(t).Offline()
	coins := oneTime("1", "coins.100", apple.Consumable, on(-1).Add(417*time.Millisecond))
	cfg := rig.Must(r.Secret.Get(t.Context()))
	proof := rig.Must(r.Apple.Receipt(t.Context(), cfg, receiptOf(r, coins)))
	rig.Must(verify.Proof(t.Context(), r.Service, cfg, verify.Request{Proof: proof, UserID: "u", Import: true}))
	equal(t, "new", r.Verify(local.Proof{UserID: "u", SignedTransaction: sign(r, coins)}).Transactions[0].New, false)
}

func TestAnImportThatAppleConfirmsOnlyLaterIsStillSilent(t *testing.T) {
	r := newRig(t).Silence()
	hook := r.Webhook()
	c := r.AppStore.Customer("u")
	first := rig.Must(c.Buy("pro.monthly"))
	r.Advance(40 * day)
	r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
	rig.Must(0, importID(r, "u", first))
	r.AppleFails(apple.Fault{})
	r.Pass()
	has(r, pro)
	equal(t, "new", r.Verify(r.Proof("u", c.Charges()[1].ID)).Transactions[0].New, false)
	equal(t, "webhooks", hook.Attempts(), 0)
}

func importReceipt(r *rig.Rig, userID, receipt string) {
	ctx := r.TB.Context()
	cfg := rig.Must(r.Secret.Get(ctx))
	rig.Must(verify.Proof(ctx, r.Service, cfg, verify.Request{Proof: rig.Must(r.Apple.Receipt(ctx, cfg, receipt)), UserID: userID, Import: true}))
}

func TestAnUpgradeAfterAReceiptsImportIsNewEvenBeforeAnEarlyRenewalStarts(t *testing.T) {
	r := onV1(newRig(t))
	c := r.AppStore.Customer("u")
	rig.Must(c.SubscribedSince("basic.monthly", on(-7).Add(2*time.Hour)))
	importReceipt(r, "u", c.Receipt())
	r.Advance(time.Hour)
	upgrade := rig.Must(c.Buy("pro.monthly"))
	r.Advance(time.Second)
	var isNew []string
	for _, sale := range r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()}).Transactions {
		if sale.New {
			isNew = append(isNew, sale.TransactionID)
		}
	}
	equal(t, "new", isNew, []string{upgrade})
	told(r, "created plan_changed")
}

// Notifications flow before the import, so the old system has served the renewal.
func TestAnEarlyRenewalThatWasStoredBeforeTheImportIsNotNew(t *testing.T) {
	r := newRig(t)
	c := r.AppStore.Customer("u")
	rig.Must(c.Buy("pro.monthly"))
	receipt := c.Receipt()
	r.Advance(0)
	r.At(c.Charges()[0].Expires.Add(-4 * time.Hour))
	importReceipt(r, "u", receipt)
	equal(t, "new", r.Verify(r.Proof("u", c.Charges()[1].ID)).Transactions[0].New, false)
}
