package tests

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/reconcile"
)

// prompt turns on the runner's stand-in for the table's stream, and no schedule to speak of.
func prompt(o *local.Options) { o.ReconcileEvery = time.Hour }

func TestADeliveryHasTheUsersStateAtTheTimeOfSending(t *testing.T) {
	r := newRig(t)
	all, refunds := r.Webhook(), r.Webhook("purchase.refund*")
	const second = "whsec_YW5vdGhlciB0aGF0IGlzIG5vIHNlY3JldA=="
	r.Edit(func(c *config.Config, _ *config.App) { c.Webhooks[0].Secrets = []string{second, rig.Secret} })
	_, id := r.Buy("u", "pro.monthly")
	rig.Must(0, r.AppStore.Refund(id))
	r.Advance(0)
	equal(t, "attempts before reconcile", all.Attempts(), 0)
	r.Pass()

	equal(t, "filtered", rig.Story(refunds.Events()), "refunded")
	equal(t, "all", rig.Story(all.Events()), "created refunded renewal_changed")
	created := all.Events()[0]
	equal(t, "created", []any{created.ID, created.Data.Purchase.Status, created.Data.Transaction.TransactionID, rig.Active(*created.Data.User)},
		[]any{r.Events("u")[0].ID, purchase.Active, id, ""})
	d := all.Deliveries()[0]
	if err := rig.Must(standardwebhooks.NewWebhook(second)).Verify(d.Body, d.Header); err != nil {
		t.Errorf("the second secret: %v", err)
	}
}

func TestARenewalLearntThreeWaysIsOneEvent(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"notify verify reconcile", "verify reconcile notify", "reconcile notify verify"} {
		r := rig.New(t)
		hook := r.Webhook()
		c, id := r.Buy("u", "pro.monthly")
		r.Time.Stop(c.Charges()[0].Expires.Add(-time.Minute))
		for way := range strings.FieldsSeq(order) {
			switch way {
			case "notify":
				r.Advance(0)
			case "verify":
				r.Verify(r.Proof("u", c.Charges()[1].ID))
			default:
				r.Pass()
			}
		}
		r.Do(http.MethodPost, rig.PurchasePath(id)+"/refresh", nil).OK()
		r.Pass()
		equal(t, order, rig.Story(hook.Events()), "created renewed")
	}
}

func TestAReceiverThatIsDownForTwoDaysGetsEveryEvent(t *testing.T) {
	r := newRig(t)
	hook := r.Webhook()
	hook.Refuse(rig.Unavailable)
	for hour := range 48 {
		if hour%8 == 0 {
			r.Buy("u", "coins.100")
		}
		r.Pass()
		r.Advance(time.Hour)
	}
	hook.Refuse(nil)
	r.Pass()
	equal(t, "events", len(hook.Events()), 6)
	r.Advance(day)
	equal(t, "afterwards", r.Pass().Delivered, 0)
}

func TestRetriesBackOffAndThenWaitForAReplay(t *testing.T) {
	r := newRig(t).Offline()
	hook, elsewhere := r.Webhook(), r.NewReceiver()
	hook.Refuse(func(w http.ResponseWriter, req *http.Request) {
		http.Redirect(w, req, elsewhere.URL, http.StatusTemporaryRedirect)
	})
	r.Do(http.MethodPut, "/v1/users/u/grants/pro", nil).OK()
	for range 60 {
		r.Pass()
		r.Advance(time.Minute)
	}
	if n := hook.Attempts(); n < 7 || n > 11 {
		t.Errorf("%d attempts in the first hour", n)
	}
	r.At(on(3).Add(-time.Second))
	equal(t, "within 3 days", r.Pass().Retrying, 1)
	r.Advance(time.Hour)
	equal(t, "after them", r.Pass().GivenUp, 1)
	equal(t, "counted", strings.Count(r.Log(), `"DeliveriesGivenUp":1`), 1)
	equal(t, "redirects followed", elsewhere.Attempts(), 0)

	hook.Refuse(nil)
	r.Advance(30 * day)
	equal(t, "left alone", r.Pass().Delivered, 0)
	equal(t, "replayed", r.Replay(), 1)
	r.Pass()
	equal(t, "events", rig.Story(hook.Events()), "granted")
}

func TestEventsForAMistypedURLCanBeReplayedToTheRightOne(t *testing.T) {
	r := newRig(t).Offline()
	r.Webhook().Refuse(rig.Unavailable)
	r.Do(http.MethodPut, "/v1/users/u/grants/pro", nil).OK()
	r.Pass()
	right := r.Edit(func(c *config.Config, _ *config.App) { c.Webhooks = nil }).Webhook()
	r.Advance(20 * time.Minute)
	equal(t, "given up", r.Pass().GivenUp, 1)
	r.Replay()
	r.Pass()
	equal(t, "events", rig.Story(right.Events()), "granted")
}

func TestAHangingReceiverDelaysNobodyElse(t *testing.T) {
	r := newRig(t).Silence()
	hanging, healthy := r.Webhook(), r.Webhook()
	var gaveUp atomic.Bool
	release := make(chan struct{})
	hanging.Refuse(func(_ http.ResponseWriter, req *http.Request) {
		select {
		case <-release:
		case <-req.Context().Done():
			gaveUp.Store(true)
		}
	})
	users := subscribe(r, 25)
	r.Advance(32 * day)
	done := make(chan struct{})
	go func() { defer close(done); _, _ = r.TryPass() }()
	eventually(t, func() bool { return len(healthy.Deliveries()) == 2*len(users) })
	equal(t, "the others waited for its time-out", gaveUp.Load(), false)
	close(release)
	<-done
	allActive(r, users)
}

func TestAfterATimeOutWakesLeaveThatReceiverToTheSchedule(t *testing.T) {
	r := newRig(t, prompt).Offline()
	hanging, healthy := r.Webhook(), r.Webhook()
	hanging.Refuse(func(_ http.ResponseWriter, req *http.Request) { <-req.Context().Done() })
	r.Do(http.MethodPut, "/v1/users/u/grants/first", nil).OK()
	eventually(t, func() bool { return strings.Contains(r.Log(), "deadline exceeded") })
	time.Sleep(100 * time.Millisecond) // the log line comes just before the result is noted
	hanging.Refuse(nil)
	r.Do(http.MethodPut, "/v1/users/u/grants/second", nil).OK()
	eventually(t, func() bool { return len(healthy.Deliveries()) == 2 })
	equal(t, "attempts", hanging.Attempts(), 1)
	r.Advance(time.Minute)
	r.Pass()
	equal(t, "by the schedule", len(hanging.Deliveries()), 2)
}

func TestACrashBetweenSendingAndRecordingRepeatsTheSameID(t *testing.T) {
	r := newRig(t).Offline()
	hook := r.Webhook()
	r.Do(http.MethodPut, "/v1/users/u/grants/pro", nil).OK()
	r.AWS.Inject(func(c rig.Call) rig.Fault { return map[string]rig.Fault{"DeleteItem": rig.Die}[c.Operation] })
	if _, err := r.TryPass(); err == nil {
		t.Fatal("the run did not die")
	}
	r.AWS.Inject(nil)
	equal(t, "while its lease lasts", r.Pass().Delivered, 0)
	r.Advance(2 * time.Minute)
	r.Pass()
	var ids []string
	for _, d := range hook.Deliveries() {
		ids = append(ids, d.Header.Get("webhook-id"))
	}
	id := r.Events("u")[0].ID
	equal(t, "ids", ids, []string{id, id})
}

func TestOverlappingRunsDeliverOnce(t *testing.T) {
	r := newRig(t)
	hook := r.Webhook()
	subscribe(r, 30)
	together(4, func(int) { r.Pass() })
	equal(t, "deliveries", len(hook.Deliveries()), 30)
}

func TestAStreamWakeSendsOnlyWhatItNames(t *testing.T) {
	r := newRig(t).Offline()
	hook := r.Webhook()
	r.Do(http.MethodPut, "/v1/users/a/grants/pro", nil).OK()
	r.Do(http.MethodPut, "/v1/users/b/grants/pro", nil).OK()
	var records []any
	for _, it := range r.Items() {
		if it.Text("pk") == "user/a" { // its grant and its event are no tasks
			records = append(records, map[string]any{"dynamodb": map[string]any{"Keys": rig.Item{"pk": it["pk"], "sk": it["sk"]}}})
		}
	}
	var batch reconcile.Invocation
	rig.Must(0, json.Unmarshal(rig.JSON(map[string]any{"Records": records}), &batch))
	for _, want := range []int{1, 0} {
		equal(t, "counts", rig.Must(r.Reconciler.Invoke(t.Context(), batch)), reconcile.Counts{Delivered: want})
	}
	equal(t, "user", hook.Events()[0].Data.UserID, "a")
}

func TestARetryDoesNotWakeReconcile(t *testing.T) {
	r := newRig(t, prompt).Offline()
	failing, healthy := r.Webhook(), r.Webhook()
	failing.Refuse(rig.Unavailable)
	for i, name := range []string{"a", "b", "c"} {
		r.Do(http.MethodPut, "/v1/users/u/grants/"+name, nil).OK()
		eventually(t, func() bool { return len(healthy.Deliveries()) == i+1 && strings.Count(r.Log(), "not sent") == i+1 })
		r.Advance(time.Hour)
	}
	equal(t, "attempts", failing.Attempts(), 3)
}

func TestAnEntryThatEventBridgeFailsIsRetried(t *testing.T) {
	r := newRig(t).Edit(func(c *config.Config, _ *config.App) { c.EventBus = true })
	r.Buy("u", "pro.monthly")
	r.AWS.Inject(func(c rig.Call) rig.Fault { return map[string]rig.Fault{"PutEvents": rig.Unprocessed}[c.Operation] })
	equal(t, "retrying", r.Pass().Retrying, 1)
	r.AWS.Inject(nil)
	r.Advance(time.Minute)
	equal(t, "delivered", r.Pass().Delivered, 1)

	var put struct {
		Entries []struct{ Source, DetailType, Detail, EventBusName string }
	}
	rig.Must(0, json.Unmarshal(r.AWS.Published()[0], &put))
	e := put.Entries[0]
	equal(t, "entry", []any{e.Source, e.DetailType, e.EventBusName, rig.ConformsToEvent([]byte(e.Detail))}, []any{"entitled", "purchase.created", r.Stack().Name, nil})
}

const backendsAnswer = `{"customerConsented":true,"sampleContentProvided":true,"deliveryStatus":"DELIVERED","refundPreference":"DECLINE"}`

func answer(r *rig.Rig, id, body string) rig.Answer {
	return r.Do(http.MethodPost, "/v1/apps/"+bundle+"/transactions/"+id+"/consumption", body)
}

func askRefund(r *rig.Rig, product string) string {
	_, id := r.Buy("u", product)
	rig.Must(0, r.AppStore.AskRefund(id))
	r.Advance(0)
	return id
}

func standing(consented bool, waitMinutes int) func(*config.Config, *config.App) {
	return func(_ *config.Config, a *config.App) {
		reply := purchase.Consumption{CustomerConsented: consented, DeliveryStatus: "DELIVERED", ConsumptionPercentage: new(100_000)}
		a.Consumption = &config.Consumption{Consumption: reply, WaitMinutes: waitMinutes}
	}
}

func TestTheBackendAnswersAConsumptionRequest(t *testing.T) {
	r := newRig(t).Edit(standing(true, 60))
	answer(r, "1", backendsAnswer).Refused(problem.NotFound)
	id := askRefund(r, "coins.100")
	request := r.Events("u")[1].Data.Notification
	equal(t, "the event", []any{request.ConsumptionReason, request.RespondBy.Sub(request.SentAt)}, []any{"UNINTENDED_PURCHASE", 12 * time.Hour})
	answer(r, id, `{"deliveryStatus":"DELIVERED"}`).Refused(problem.InvalidRequest, "consent")
	answer(r, id, backendsAnswer).OK()
	r.Advance(2 * time.Hour)
	r.Pass()
	equal(t, "answers, without the standing one", r.AppStore.ConsumptionAnswers(id), []string{backendsAnswer})
	r.Advance(11 * time.Hour)
	answer(r, id, backendsAnswer).Refused(problem.InvalidRequest, "12 hours")

	id = askRefund(r, "coins.100")
	r.AppleFails(apple.Fault{Status: 500, Code: 5000001})
	equal(t, "sent while Apple is down", rig.As[struct{ Sent bool }](answer(r, id, backendsAnswer)).Sent, false)
	r.AppleFails(apple.Fault{})
	r.Advance(2 * time.Minute)
	r.Pass()
	equal(t, "answers", r.AppStore.ConsumptionAnswers(id), []string{backendsAnswer})
}

func TestAStandingAnswerNeedsConsentAndIsNeverLate(t *testing.T) {
	r := newRig(t).Edit(standing(false, 0))
	unconsented := askRefund(r, "coins.100")
	subscription := askRefund(r.Edit(standing(true, 0)), "pro.monthly")
	r.Pass()
	equal(t, "answers", r.AppStore.ConsumptionAnswers(subscription), []string{`{"customerConsented":true,"sampleContentProvided":false,"deliveryStatus":"DELIVERED"}`})

	late := askRefund(r, "coins.100")
	r.AppleFails(apple.Fault{Drop: true}, "consumption")
	equal(t, "retrying", r.Pass().Retrying, 1)
	r.AppleFails(apple.Fault{})
	r.Advance(12*time.Hour + time.Second)
	equal(t, "given up", r.Pass().GivenUp, 1)
	equal(t, "answers", len(r.AppStore.ConsumptionAnswers(unconsented))+len(r.AppStore.ConsumptionAnswers(late)), 0)
}
