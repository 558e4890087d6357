package tests

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/importer"
	"entitled/internal/tool/local"
	"entitled/shared/problem"
)

// These tests import whole files, beside an old system that goes on selling.

func importFile(r *rig.Rig, content string) importer.Report {
	r.TB.Helper()
	name := filepath.Join(r.TB.TempDir(), "export.csv")
	rig.Must(0, os.WriteFile(name, []byte(content), 0o600))
	im, quiet := importer.New(r.Service, rig.Must(r.Secret.Get(r.TB.Context())), ""), func(string, ...any) {}
	run := importer.Run{Files: []string{name}, Open: os.Open, Work: im.Row, Workers: 1, Now: r.Clock, Progress: quiet, Say: quiet}
	rig.Must(0, run.Do(r.TB.Context()))
	return run.Report
}

const (
	plain      = "userId,transactionId\n"
	revenueCat = "rc_original_app_user_id,rc_last_seen_app_user_id_alias,store,store_transaction_id,original_store_transaction_id," +
		"updated_at,entitlement_identifiers,start_time,effective_end_time\n"
)

func saleRow(userID, id, originalID string, updated time.Time) string {
	return fmt.Sprintf("%s,,app_store,%s,%s,%s,,,\n", userID, id, originalID, updated.Format(time.DateTime))
}

func promotionRow(userID, id string, start, end, updated time.Time) string {
	return fmt.Sprintf("%s,,promotional,%s,%[2]s,%s,{themes},%s,%s\n",
		userID, id, updated.Format(time.DateTime), start.Format(time.DateTime), end.Format(time.DateTime))
}

func erase(r *rig.Rig, userID string) { r.Do(http.MethodDelete, rig.UserPath(userID), nil).OK() }

func storesNothingOf(r *rig.Rig, userID string) {
	r.TB.Helper()
	for _, it := range r.Items() {
		if strings.Contains(it.Plain(), userID) {
			r.TB.Errorf("an item has the id: %s", it.Plain())
		}
	}
}

// lapse has a subscriber cancel, and lets the subscription end.
func lapse(r *rig.Rig, name string) {
	rig.Must(0, r.AppStore.Customer(name).SetAutoRenew(false))
	r.Advance(40 * day)
}

// Field case 68.
func TestAnImportBringsNoErasedUserBack(t *testing.T) {
	r := newRig(t).Guests()
	phone := newDevice(r)
	id := rig.Must(phone.Buy("pro.monthly"))
	importFile(r, plain+"alice,"+id)
	r.Advance(day)
	lifetime, empty := rig.Must(r.Silence().AppStore.Customer("other").Buy("lifetime")), r.AppStore.Customer("none").Receipt()
	r.Advance(day)
	erase(r, "alice")
	phone.prove(id)

	r.Advance(40 * day)
	renewal := r.AppStore.Latest(id)
	report := importFile(r, revenueCat+saleRow("alice", renewal, id, r.Clock())+saleRow("alice", lifetime, lifetime, r.Clock())+promotionRow("alice", "p", on(1), on(99), on(1)))
	equal(t, "skipped", report.Reasons, map[string]int{"the purchase's owner was erased": 2, "promotional access of a user who was erased": 1})
	equal(t, "the device", phone.has(), pro)
	importFile(r.Edit(secretOnly), "userId,receipt\nalice,"+empty+"\nalice,"+r.AppStore.Customer("other").Receipt())
	storesNothingOf(r, "alice")
}

func TestAnErasedUserIsImportedWithWhatTheyBuyAfterwards(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "basic.monthly")
	erase(r, "u")
	lapse(r, "u")
	rig.Must(c.Buy("basic.monthly"))
	r.Advance(40 * day)
	importFile(r, revenueCat+saleRow("u", r.AppStore.Latest(id), id, r.Clock())+promotionRow("u", "p", on(1), on(99), on(1)))
	has(r, "basic themes")
}

func TestAnErasureThatOvertakesAnImportStands(t *testing.T) {
	for _, kind := range []string{"purchase", "promotion"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t).Silence()
			id := rig.Must(r.AppStore.Customer("c").Buy("lifetime"))
			r.Advance(day)
			r.Pass()
			row := map[string]string{"purchase": saleRow("alice", id, id, on(0)), "promotion": promotionRow("alice", "p", on(0), on(99), on(0))}[kind]
			held := make(chan struct{})
			arrive := sync.OnceFunc(func() { close(held) })
			release := r.AWS.Hold(func(c rig.Call) bool {
				if c.Function == "" && c.Writes {
					arrive()
				}
				return c.Function == "" && c.Writes
			})
			var wg sync.WaitGroup
			wg.Go(func() { equal(t, "skipped", importFile(r, revenueCat+row).Skipped, 1) })
			<-held
			erase(r, "alice")
			release()
			wg.Wait()
			storesNothingOf(r, "alice")
		})
	}
}

// Field case 69.
func TestAFirstImportSendsNoWebhook(t *testing.T) {
	r := newRig(t).Guests().Silence()
	hook, file := r.Webhook(), plain
	for n := range 20 {
		c := r.AppStore.Customer(fmt.Sprint("user-", n))
		file += fmt.Sprintf("user-%d,%s\nuser-%[1]d,%[3]s\n", n, rig.Must(c.Buy("pro.monthly")), rig.Must(c.Buy("lifetime")))
	}
	r.Advance(40 * day)
	file += "u," + r.AppStore.Latest(r.AppStore.Customer("user-0").Charges()[0].ID) + "\n" // a later row of the same purchase
	equal(t, "imported", importFile(r, file).Imported, 41)
	r.Pass()
	equal(t, "webhooks", rig.Story(hook.Events()), "")
	equal(t, "access", []string{rig.Active(r.View("u")), rig.Active(r.View("user-0")), rig.Active(r.View("user-1"))}, []string{pro, "themes", pro + " themes"})
}

// Field case 70.
func TestAnImportTellsOfWhatAReceiverKnows(t *testing.T) {
	r := newRig(t).Guests()
	hook, phone := r.Webhook(), newDevice(r)
	id := rig.Must(phone.Buy("lifetime"))
	r.Advance(0)
	r.Pass()
	equal(t, "the guest's copy", hook.Copy(phone.guest, r.Clock()), "themes")
	r.Advance(day)
	importFile(r, plain+"u,"+id)
	r.Pass()
	equal(t, "webhooks", rig.Story(hook.Events()), "created transferred transferred")
	equal(t, "copies", []string{hook.Copy(phone.guest, r.Clock()), hook.Copy("u", r.Clock())}, []string{"", "themes"})

	r.Silence().Advance(day)
	rig.Must(0, r.AppStore.Refund(id))
	importFile(r, plain+"u,"+id)
	r.Pass()
	equal(t, "after a refund that the import found", hook.Copy("u", r.Clock()), "")
}

func TestAnImportTellsWhenItChangesWhatAnEarlierOneGave(t *testing.T) {
	r := newRig(t).Silence()
	hook := r.Webhook()
	id := rig.Must(r.AppStore.Customer("c").Buy("pro.monthly"))
	importFile(r, revenueCat+saleRow("a", id, id, on(0))+promotionRow("a", "p", on(0), on(99), on(0)))
	r.Advance(2 * day)
	newer := revenueCat + saleRow("u", id, id, on(1)) + promotionRow("a", "p", on(0), on(1), on(1))
	importFile(r, newer)
	older := importFile(r, revenueCat+saleRow("a", id, id, on(0)))
	r.Pass()
	equal(t, "webhooks", rig.Story(hook.Events()), "transferred transferred grant_removed")
	equal(t, "the older file", older.Reasons, map[string]int{"a later row or a later resubscription names another user": 1})
	has(r, pro)
}

// Field case 71.
func TestARowOutranksAnAccountToken(t *testing.T) {
	for _, notified := range []bool{false, true} {
		t.Run(fmt.Sprint("notified=", notified), func(t *testing.T) {
			r := newRig(t).Edit(tokensAreUsers)
			c := r.AppStore.Customer("c")
			c.UseToken(uuidUser)
			file := plain + "u," + rig.Must(c.Buy("pro.monthly")) + "\nu," + rig.Must(c.Buy("lifetime")) + "\n" + uuidUser + "," + rig.Must(c.Buy("pass.30d"))
			if notified {
				r.Advance(0)
			}
			equal(t, "imported", importFile(r, file).Imported, 3)
			r.Advance(40 * day)
			has(r, pro+" themes")
			equal(t, "the token's user", rig.Active(r.View(uuidUser)), "")
		})
	}
}

// Field case 72.
func TestALaterRowTakesAResubscriptionFromTheOldApp(t *testing.T) {
	for _, since := range []string{"nothing", "a proof", "an erasure"} {
		t.Run(since, func(t *testing.T) {
			r := newRig(t)
			c := r.AppStore.Customer("c")
			id := rig.Must(c.Buy("pro.monthly"))
			old := saleRow("a", id, id, on(0))
			importFile(r, revenueCat+old)
			switch since {
			case "a proof":
				r.Verify(r.Proof("a", id))
			case "an erasure":
				erase(r, "a")
			}
			lapse(r, "c")
			rig.Must(c.Buy("pro.monthly"))
			r.Advance(40 * day)
			report := importFile(r, revenueCat+old+saleRow("u", r.AppStore.Latest(id), id, r.Clock()))
			equal(t, "bad rows", report.Failures, []importer.BadRow{})
			importFile(r, revenueCat+old)
			has(r, pro)
			equal(t, "the old owner", rig.Active(r.View("a")), "")
		})
	}
}

// Field case 73.
func TestAnImportMarksOnlyWhatItsRowsName(t *testing.T) {
	r := newRig(t).Edit(secretOnly).Silence()
	c := r.AppStore.Customer("u")
	rig.Must(c.Buy("pro.monthly"))
	file := "userId,receipt\nu," + c.Receipt()
	importFile(r, file)
	r.Advance(40 * day)
	coins, lifetime := rig.Must(c.Buy("coins.100")), rig.Must(c.Buy("lifetime"))
	importFile(r, file)
	has(r, pro+" themes")
	isNew := func(id string) bool { return r.Verify(r.Proof("u", id)).Transactions[0].New }
	equal(t, "new", []bool{isNew(coins), isNew(coins), isNew(lifetime)}, []bool{true, false, true})
}

// Field case 74.
func TestAReceiptClaimsTheResubscriptionThatApplesAnswerGivesIt(t *testing.T) {
	for _, has := range []string{"another purchase", "the first period"} {
		t.Run(has, func(t *testing.T) {
			r := newRig(t).Silence()
			c := r.AppStore.Customer("c")
			rig.Must(c.Buy("lifetime"))
			receipts := map[string]string{"another purchase": c.Receipt()}
			id := rig.Must(c.Buy("pro.monthly"))
			receipts["the first period"] = c.Receipt()
			lapse(r, "c")
			rig.Must(c.Buy("pro.monthly"))
			r.Advance(200 * day)
			equal(t, "access", rig.Active(r.Verify(local.Proof{UserID: "u", Receipt: receipts[has]}).User), pro+" themes")
			r.Post(r.Proof("b", r.AppStore.Latest(id))).Refused(problem.OwnedByAnotherUser)
		})
	}
}
