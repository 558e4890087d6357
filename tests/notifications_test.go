package tests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/notify"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

// Field case 2.
func TestANotificationIsAppliedOnceByItsID(t *testing.T) {
	r := newRig(t).Offline()
	coins := oneTime("1", "coins.100", apple.Consumable, on(0))
	r.Verify(signed(r, "u", coins))
	body := tell(r, on(1), "CONSUMPTION_REQUEST", coins)
	equal(t, "repeat", rig.As[notify.Receipt](r.Notify(body)).Repeat, true)
	told(r, "created consumption_requested")
	tell(r, on(1), "CONSUMPTION_REQUEST", coins)
	told(r, "created consumption_requested consumption_requested")
}

// Field case 4.
func TestEveryEnvelopeIsAcceptedAndRecorded(t *testing.T) {
	r := newRig(t)
	hook := r.Webhook("apple.notification")
	app := `"bundleId":"` + bundle + `"`
	download := r.AppStore.Customer("u").SignedAppTransaction()
	for id, contents := range map[string]string{
		"test":     `"data":{` + app + `,"environment":"Sandbox"}`,
		"summary":  `"summary":{` + app + `,"environment":"Production","succeededCount":5}`,
		"external": `"externalPurchaseToken":{` + app + `,"externalPurchaseId":"b215"}`,
		"consent":  `"appData":{` + app + `,"environment":"Production","signedAppTransactionInfo":"` + download + `"}`,
		"unclaim":  `"unclaimInfo":{` + app + `,"environment":"Production","originalTransactionId":"1","unclaimSeatIds":["a"]}`,
		"future":   `"somethingNew":{` + app + `,"environment":"Production"},"andMore":[1]`,
	} {
		payload := fmt.Sprintf(`{"notificationType":"UNHEARD_OF","notificationUUID":%q,"signedDate":%d,%s}`, id, r.Clock().UnixMilli(), contents)
		r.Notify(apple.Body(r.AppStore.Sign(json.RawMessage(payload)))).OK()
		record := rig.Must(r.Store.Notification(t.Context(), id))
		equal(t, id+" is production's", record.Environment == purchase.Production, id != "test")
	}
	r.Pass()
	equal(t, "events", len(hook.Events()), 6)
	for _, it := range r.Items() {
		if strings.Contains(it.Plain(), "eyJ") {
			t.Errorf("a JWS is kept in %.100s", it.Plain())
		}
	}
}

// Field case 4.
func TestContentsSetStateWhateverTheType(t *testing.T) {
	r := newRig(t).Offline()
	tell(r, on(0), "EXPIRED", month(0)) // with no renewal info, and no owner yet
	equal(t, "status", r.Stored(original).Status, purchase.Active)
	equal(t, "new for its first owner", r.Verify(signed(r, "u", month(0))).Transactions[0].New, true)
	tell(r, on(1), "NOBODY_KNOWS_YET", refunded(month(0), on(1)))
	has(r, "")
	told(r, "transferred refunded")
	if log := r.Log(); !strings.Contains(log, `"type":"NOBODY_KNOWS_YET"`) || !strings.Contains(log, `"transactionId":"1000"`) || !strings.Contains(log, `"requestId"`) {
		t.Errorf("the log lacks the type or the ids:\n%s", log)
	}
}

func TestRenewalInfoMayArriveBeforeAnyTransaction(t *testing.T) {
	r := newRig(t).Offline()
	n := envelope(r, "DID_CHANGE_RENEWAL_STATUS", month(0), apple.Renewal{AutoRenewStatus: 0})
	n.Data.SignedTransactionInfo = ""
	r.Notify(apple.Body(r.AppStore.Sign(n))).OK()
	r.Do("GET", rig.PurchasePath(original), nil).Refused(problem.NotFound)
	equal(t, "autoRenew", *r.Verify(signed(r, "u", month(0))).Purchases[0].AutoRenew, false)
	told(r, "created")
}

func v1(r *rig.Rig, kind, top string, rows ...string) string {
	return fmt.Sprintf(`{"notification_type":%q,"password":%q,"bid":%q,"environment":"PROD",%s"unified_receipt":{"latest_receipt_info":[%s],`+
		`"pending_renewal_info":[{"original_transaction_id":"1000","auto_renew_status":"0","expiration_intent":"1"}]}}`,
		kind, r.AppStore.SharedSecret, bundle, top, strings.Join(rows, ","))
}

func v1Row(n int, extra string) string {
	return fmt.Sprintf(`{"transaction_id":"%d","original_transaction_id":"1000","web_order_line_item_id":"%d","product_id":"pro.monthly",%s"purchase_date_ms":"%d","expires_date_ms":"%d"}`,
		1000+n, 5000+n, extra, on(30*n).UnixMilli(), on(30*n+30).UnixMilli())
}

// Field cases 5 and 9.
func TestV1MeansTheSameHoweverItIsSpelt(t *testing.T) {
	t.Parallel()
	const noExpiry = `{"transaction_id":"7","original_transaction_id":"7","product_id":"lifetime","purchase_date":"2027-01-10 12:00:00 Etc/GMT"}`
	const unset = `"cancellation_date":"","cancellation_date_ms":"","cancellation_reason":"","is_upgraded":"","promotional_offer_id":"",`
	results := [][]view.Purchase{}
	for _, body := range []func(*rig.Rig) string{
		func(r *rig.Rig) string {
			return v1(r, "DID_RENEW", `"original_transaction_id":"1000","expiration_intent":"1",`, v1Row(0, ""), v1Row(1, ""), noExpiry)
		},
		func(r *rig.Rig) string {
			bare := strings.NewReplacer(`"1000"`, "1000", `"expiration_intent":"1"`, `"expiration_intent":1`)
			return bare.Replace(v1(r, "DID_RENEW", `"original_transaction_id":"1000","latest_receipt_info":"",`, v1Row(1, unset), noExpiry, v1Row(0, unset)))
		},
	} {
		r := rig.New(t)
		r.At(on(31))
		r.Notify(body(r)).OK()
		equal(t, "repeat", rig.As[notify.Receipt](r.Notify(body(r))).Repeat, true)
		results = append(results, []view.Purchase{r.Stored(original), r.Stored("7")})
	}
	equal(t, "purchases", results[1], results[0])
	first := results[0]
	equal(t, "values", []any{first[0].TransactionID, first[0].Active, first[0].ExpirationReason, first[1].PurchasedAt}, []any{"1001", true, "cancelled", on(0)})
}

func TestV1NeedsTheSharedSecret(t *testing.T) {
	r := newRig(t)
	body := v1(r, "INITIAL_BUY", "", v1Row(0, ""))
	r.Notify(strings.Replace(body, r.AppStore.SharedSecret, "wrong", 1)).Refused(problem.Unauthenticated, "sharedSecret")
	r.Notify(strings.Replace(body, bundle, "com.other.app", 1)).Refused(problem.UnknownApp)
	r.Offline()
	r.Notify(body).Refused(problem.Unauthenticated)
	r.Notify(strings.Replace(body, r.AppStore.SharedSecret, "", 1)).Refused(problem.Unauthenticated)
	nothingStored(r)
}

func TestALateV1NotificationDoesNotUndoARefund(t *testing.T) {
	r := newRig(t)
	bought := strings.Replace(v1(r, "INITIAL_BUY", "", v1Row(0, "")), `,"expiration_intent":"1"`, "", 1)
	r.At(on(2))
	r.Notify(v1(r, "CANCEL", "", v1Row(0, fmt.Sprintf(`"cancellation_date_ms":"%d",`, on(1).UnixMilli())))).OK()
	r.At(on(31))
	r.Notify(bought).OK()
	equal(t, "status", r.Stored(original).Status, purchase.Revoked)
}

// The story ends with a refund, an upgrade and a lapse behind it, and the checks
// at each stop are against the simulated store's own truth.
func TestOneLifeToldFourWaysGivesTheSameAccess(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"v2", "v1", "receipts", "reconcile"} {
		t.Run(way, func(t *testing.T) {
			r := newRig(t)
			sends := map[string]string{"v2": "v2", "v1": "v1"}[way]
			if sends == "" {
				sends = "none"
			}
			r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = sends })
			r.Edit(func(_ *config.Config, a *config.App) {
				if a.Notifications = sends; way != "reconcile" {
					a.IssuerID, a.KeyID, a.PrivateKey = "", "", ""
				}
			})
			c := r.AppStore.Customer("u")
			rig.Must(c.Buy("basic.monthly"))
			r.Verify(local.Proof{UserID: "u", Receipt: c.Receipt()})

			var story []string
			live := func(days int) {
				t.Helper()
				for range days {
					r.Advance(day)
					if way == "reconcile" {
						r.Pass()
					}
				}
				if way == "receipts" {
					receipt := c.Receipt()
					r.Advance(10 * time.Minute) // old enough to be confirmed through verifyReceipt
					r.Verify(local.Proof{UserID: "u", Receipt: receipt})
					r.Time.Stop(r.Clock().Add(time.Second))
				}
				story = append(story, rig.Active(r.View("u")))
				equal(t, fmt.Sprint("access at stop ", len(story)), story[len(story)-1], entitlementsOf(c.Products()))
			}
			live(45) // the trial converts, and renews
			rig.Must(c.Buy("pro.monthly"))
			live(2)
			c.SetCardFails(true)
			live(33) // in grace
			live(20) // in billing retry
			c.SetCardFails(false)
			live(3)
			rig.Must(0, r.AppStore.Refund(c.Charges()[1].ID))
			live(2)
			rig.Must(0, r.AppStore.Refund(c.Charges()[len(c.Charges())-1].ID))
			live(2)
			equal(t, "the story", story, []string{"basic", pro, pro, "", pro, pro, ""})
		})
	}
}

// entitlementsOf is the sample app's product map, written out again.
func entitlementsOf(products []string) string {
	var names []string
	for _, id := range products {
		names = append(names, map[string][]string{
			"pro.monthly": {"basic", "pro"}, "pro.yearly": {"basic", "pro"}, "basic.monthly": {"basic"}, "lifetime": {"themes"},
		}[id]...)
	}
	slices.Sort(names)
	return strings.Join(slices.Compact(names), " ")
}

func TestNotificationsAreForwardedByteForByte(t *testing.T) {
	r := newRig(t)
	other := r.NewReceiver()
	r.Edit(func(_ *config.Config, a *config.App) { a.ForwardTo = other.URL })
	var padding bytes.Buffer
	for padding.Len() < 1<<20 { // it does not compress into one item
		padding.WriteString(local.NewAPIKey())
	}
	bodies := []string{" \r\n" + string(notice(r, "SUBSCRIBED", month(0))) + "\n", v1(r, "INITIAL_BUY", `"x":"`+padding.String()+`",`, v1Row(0, ""))}
	other.Refuse(rig.Unavailable)
	for _, body := range slices.Concat(bodies, bodies) {
		r.Notify(body).OK()
	}
	r.Notify(strings.Replace(bodies[1], r.AppStore.SharedSecret, "wrong", 1)).Refused(problem.Unauthenticated)
	equal(t, "retrying", r.Pass().Retrying, 2)
	other.Refuse(nil)
	r.Advance(time.Minute)
	r.Pass()

	var got []string
	for _, d := range other.Deliveries() {
		got = append(got, string(d.Body))
	}
	if slices.Sort(got); !slices.Equal(got, bodies) {
		t.Errorf("%d bodies were forwarded, and they are not the 2 that came", len(got))
	}
	for _, it := range r.Items() {
		if strings.HasPrefix(it.Text("sk"), "body/") {
			t.Errorf("%s is kept after it was forwarded", it.Text("sk"))
		}
	}
}

func TestAV1ConsumptionRequestIsAboutThePurchaseThatItNames(t *testing.T) {
	r := newRig(t)
	r.Verify(signed(r, "u", oneTime("77", "coins.100", apple.Consumable, on(0))))
	r.Notify(v1(r, "CONSUMPTION_REQUEST", `"original_transaction_id":77,`, v1Row(0, ""))).OK()
	told(r, "created consumption_requested")
	equal(t, "transaction", r.Events("u")[1].Data.Transaction.TransactionID, "77")
}
