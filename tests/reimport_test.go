package tests

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"entitled/internal/testkit/rig"
)

// These tests import files that lag behind what has happened.

const anonymous = "$RCAnonymousID:0123456789abcdef"

func TestAnOldRowTakesNoResubscriptionFromTheGuestWhoProvedIt(t *testing.T) {
	for _, notified := range []bool{false, true} {
		t.Run(fmt.Sprint("notified=", notified), func(t *testing.T) {
			r := newRig(t).Guests()
			if !notified {
				r.Silence()
			}
			phone := newDevice(r)
			id := rig.Must(phone.Buy("pro.monthly"))
			file := revenueCat + saleRow("a", id, id, on(0))
			lapse(r, "c")
			r.Advance(300 * day)
			rig.Must(phone.Buy("pro.monthly"))
			equal(t, "the device, once it has paid", rig.Active(phone.prove(r.AppStore.Latest(id)).User), pro)

			r.Advance(day)
			importFile(r, file)
			equal(t, "the device, and last year's user", []string{phone.has(), rig.Active(r.View("a"))}, []string{pro, ""})
			equal(t, "Restore", phone.post(r.Proof("", r.AppStore.Latest(id))).Status, http.StatusOK)
		})
	}
}

func TestARowForAResubscriptionAfterADecisionWinsThoughAnotherHasFollowed(t *testing.T) {
	for _, decision := range []string{"a proof", "an erasure"} {
		t.Run(decision, func(t *testing.T) {
			r := newRig(t)
			c, id := r.Buy("a", "pro.monthly")
			if decision == "an erasure" {
				erase(r, "a")
			}
			lapse(r, "a")
			rig.Must(c.Buy("pro.monthly"))
			file := revenueCat + saleRow("a", id, id, on(0)) + saleRow("u", r.AppStore.Latest(id), id, r.Clock())
			lapse(r, "a")
			rig.Must(c.Buy("pro.monthly")) // in the App Store's settings, so RevenueCat's next file will have it
			r.Advance(day)
			report := importFile(r, file)
			equal(t, "imported, skipped and bad", []int{report.Imported, report.Skipped, report.Failed}, []int{1, 0, 0})
			equal(t, "the owner", r.Stored(id).UserID, "u")
		})
	}
}

func TestAnOldRowForThePresentOwnerLeavesAResubscriptionOpen(t *testing.T) {
	r := newRig(t).Edit(tokensAreUsers)
	first := month(0)
	first.AppAccountToken = uuidUser
	again := period(1, "pro.monthly", on(100), on(130))
	again.Reason = "PURCHASE" // with an offer code, so it has no token
	r.Offline()
	tell(r, on(0), "SUBSCRIBED", first)
	equal(t, "the first owner", r.Stored(original).UserID, uuidUser)
	tell(r, on(100), "SUBSCRIBED", again)

	equal(t, "imported", importFile(r, "userId,signedTransaction\n"+uuidUser+","+sign(r, first)).Imported, 1)
	equal(t, "the buyer's proof", r.Post(signed(r, "u", again)).Status, http.StatusOK)
	has(r, pro)
}

// Field case 74, for an import: what it settles must not depend on a fault that it waited out.
func TestAVerifyThatGivesAnImportedUserAccessIsTold(t *testing.T) {
	r := newRig(t).Offline()
	hook := r.Webhook()
	file := "userId,signedTransaction\nu," + sign(r, month(0))
	r.At(on(35))
	equal(t, "imported", importFile(r, file).Imported, 1)
	agrees(r, hook, "") // the backend reads its imported users now, as the manual says

	r.Advance(day)
	r.Verify(signed(r, "u", month(1)))
	agrees(r, hook, pro)
}

func TestAnImportTellsWhenItTakesWhatAnEarlierOneGaveToAGuestOrATokensUser(t *testing.T) {
	for _, owner := range []string{"a guest", "a token's user"} {
		t.Run(owner, func(t *testing.T) {
			r := newRig(t).Guests().Edit(tokensAreUsers).Silence()
			hook, phone := r.Webhook(), newDevice(r)
			first := phone.guest
			if owner != "a guest" {
				first = uuidUser
				phone.UseToken(first)
			}
			id := rig.Must(phone.Buy("lifetime"))
			importFile(r, revenueCat+saleRow(anonymous, id, id, on(0)))
			equal(t, "after the first import", r.Stored(id).UserID, first)
			r.Advance(day)
			rig.Must(phone.Buy("pro.monthly"))
			r.Notify(notice(r, "SUBSCRIBED", r.AppStore.Statement(phone.Charges()[1].ID).Transaction)).OK()
			r.Pass()
			equal(t, "the receiver's copy at first", hook.Copy(first, r.Clock()), pro+" themes")

			r.Advance(day) // the customer logs in to the old app
			importFile(r, revenueCat+saleRow(anonymous, id, id, on(0))+saleRow("u", id, id, on(2)))
			r.Pass()
			equal(t, "webhooks", rig.Story(hook.Events()), "created transferred transferred")
			equal(t, "the copy of the first owner, whom no file names", hook.Copy(first, r.Clock()), rig.Active(r.View(first)))
		})
	}
}

func TestAGuestWhoLaunchedBeforeProvingAResubscriptionKeepsItAgainstAnOldRow(t *testing.T) {
	for _, row := range []string{"an id", "an id, and Apple fails once", "a signed transaction", "a receipt"} {
		t.Run(row, func(t *testing.T) {
			r := newRig(t).Guests().Silence()
			phone := newDevice(r)
			id := rig.Must(phone.Buy("pro.monthly"))
			failing, file := "", revenueCat+saleRow("a", id, id, on(0))
			switch row {
			case "an id, and Apple fails once":
				failing = "history"
			case "a signed transaction":
				file = "userId,signedTransaction\na," + r.AppStore.SignedTransaction(id)
			case "a receipt":
				file = "userId,receipt\na," + phone.Receipt()
			}
			lapse(r, "c")
			rig.Must(phone.Buy("pro.monthly"))
			r.Advance(200 * day)
			phone.launch()
			equal(t, "the device, after its proof", rig.Active(phone.prove(r.AppStore.Latest(id)).User), pro)

			r.Advance(day)
			r.Pass()
			importWithOneFault(r, failing, file)
			equal(t, "the device, and last year's user", []string{phone.has(), rig.Active(r.View("a"))}, []string{pro, ""})
			equal(t, "Restore", phone.post(r.Proof("", r.AppStore.Latest(id))).Status, http.StatusOK)
		})
	}
}

func TestAGuestsProofOfAResubscriptionCountsThoughItProvedAnOldPeriodFirst(t *testing.T) {
	r := newRig(t).Guests().Silence()
	phone := newDevice(r)
	id := rig.Must(phone.Buy("pro.monthly"))
	lapse(r, "c")
	again := rig.Must(phone.Buy("pro.monthly"))
	phone.launch()
	phone.prove(id) // StoreKit had it as unfinished
	phone.prove(again)
	r.Advance(day)
	importFile(r, revenueCat+saleRow("a", id, id, on(0)))
	equal(t, "the device, and the old row's user", []string{phone.has(), rig.Active(r.View("a"))}, []string{pro, ""})
}

func TestAnOldRowWithItsUsersTokenTakesNoResubscriptionFromTheGuestWhoProvedIt(t *testing.T) {
	for _, token := range []string{"", uuidUser} {
		t.Run("token="+token, func(t *testing.T) {
			r := newRig(t).Guests().Edit(tokensAreUsers).Offline()
			phone := newDevice(r)
			first, again := month(0), period(1, "pro.monthly", on(300), on(330))
			first.AppAccountToken, again.Reason = token, "PURCHASE" // with an offer code, so it has no token
			file := "userId,signedTransaction\n" + uuidUser + "," + sign(r, first)
			r.At(on(300))
			phone.post(signed(r, "", again)).OK()
			equal(t, "the device, once it has paid", phone.has(), pro)

			r.Advance(day)
			importFile(r, file)
			equal(t, "the device, and last year's user", []string{phone.has(), rig.Active(r.View(uuidUser))}, []string{pro, ""})
		})
	}
}

func TestAFirstImportSettlesResubscriptionsThoughItsUsersTokenIsOnALaterSale(t *testing.T) {
	for _, token := range []string{"", uuidUser} {
		t.Run("token="+token, func(t *testing.T) {
			first, again, third := month(0), period(1, "pro.monthly", on(100), on(130)), period(2, "pro.monthly", on(200), on(230))
			again.Reason, again.AppAccountToken = "PURCHASE", token
			third.Reason = "PURCHASE" // with an offer code, so it has no token
			var r *rig.Rig
			r = newRig(t, answeringForApple(func(path string) any {
				type object = map[string]any
				switch {
				case strings.Contains(path, "/history/"):
					return object{"signedTransactions": []string{sign(r, third), sign(r, again), sign(r, first)}}
				case strings.Contains(path, "/subscriptions/"):
					return object{"data": []object{{"lastTransactions": []object{{"originalTransactionId": original, "status": 1, "signedTransactionInfo": sign(r, third)}}}}}
				}
				return nil
			})).Edit(tokensAreUsers).Silence()
			file := "userId,signedTransaction\n" + uuidUser + "," + sign(r, first)
			r.At(on(210))
			equal(t, "imported", importFile(r, file).Imported, 1)
			equal(t, "the imported user, at first", rig.Active(r.View(uuidUser)), pro)
			equal(t, "a second user's proof, under keep", r.Post(signed(r, "b", third)).Status, http.StatusConflict)
			equal(t, "the imported user", rig.Active(r.View(uuidUser)), pro)
		})
	}
}

func TestAFirstImportSettlesResubscriptionsInAnyOrderOfRows(t *testing.T) {
	for _, order := range []string{"old row last", "old row first"} {
		t.Run(order, func(t *testing.T) {
			first, again, third := month(0), period(1, "pro.monthly", on(100), on(130)), period(2, "pro.monthly", on(200), on(230))
			again.Reason, again.AppAccountToken = "PURCHASE", uuidUser
			third.Reason = "PURCHASE" // with an offer code, so it has no token
			var r *rig.Rig
			r = newRig(t, answeringForApple(func(path string) any {
				type object = map[string]any
				switch {
				case strings.Contains(path, "/history/"):
					return object{"signedTransactions": []string{sign(r, third), sign(r, again), sign(r, first)}}
				case strings.Contains(path, "/subscriptions/"):
					return object{"data": []object{{"lastTransactions": []object{{"originalTransactionId": original, "status": 1, "signedTransactionInfo": sign(r, third)}}}}}
				}
				return nil
			})).Edit(tokensAreUsers).Silence()
			r.At(on(210))
			old, current := "a,"+sign(r, first)+"\n", uuidUser+","+sign(r, again)+"\n"
			lines := current + old
			if order == "old row first" {
				lines = old + current
			}
			report := importFile(r, "userId,signedTransaction\n"+lines)
			equal(t, "imported and skipped", []int{report.Imported, report.Skipped}, []int{1, 1})
			equal(t, "a second user's proof, under keep", r.Post(signed(r, "b", third)).Status, http.StatusConflict)
			equal(t, "the imported user", rig.Active(r.View(uuidUser)), pro)
		})
	}
}
