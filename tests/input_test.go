package tests

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/view"
)

func secretOnly(_ *config.Config, a *config.App) { a.IssuerID, a.KeyID, a.PrivateKey = "", "", "" }

func wrap(s, lineEnd string) string {
	return regexp.MustCompile(`.{1,64}`).ReplaceAllString(s, "$0"+lineEnd)
}

// Field cases 15 and 16. The simulated store knows a receipt by its exact text,
// so "confirmed" shows that Apple got the clean one.
func TestAReceiptIsTheSameHoweverItWasMangled(t *testing.T) {
	r := newRig(t).Edit(secretOnly)
	c := r.AppStore.Customer("u")
	id := rig.Must(c.Buy("coins.100"))
	clean := c.Receipt()
	unity := map[string]string{"Store": "AppleAppStore", "TransactionID": "999", "Payload": clean}
	for name, body := range map[string]map[string]any{
		"clean":                  {"receipt": clean},
		"CRLF":                   {"receipt": wrap(clean, "\r\n")},
		"indented":               {"receipt": wrap(clean, "\n    ")},
		"spaces around":          {"receipt": " \u00a0" + clean + " \n"},
		"spaces for plus":        {"receipt": strings.ReplaceAll(clean, "+", " ")},
		"wrapped, with spaces":   {"receipt": wrap(strings.ReplaceAll(clean, "+", " "), "\n")},
		"no padding":             {"receipt": strings.TrimRight(clean, "=")},
		"URL alphabet":           {"receipt": strings.NewReplacer("+", "-", "/", "_").Replace(clean)},
		"percent-escapes":        {"receipt": url.QueryEscape(wrap(clean, "\r\n"))},
		"Unity's object":         {"receipt": unity},
		"Unity's string":         {"receipt": string(rig.JSON(unity))},
		"verifyReceipt's fields": {"receipt-data": clean, "password": "x", "exclude-old-transactions": true},
	} {
		r.Time.Stop(r.Clock().Add(2 * time.Hour))
		calls := len(r.AppStore.Calls("verifyReceipt"))
		v := rig.As[view.Verdict](r.Send("", http.MethodPost, "/v1/verify", body))
		equal(t, name, []any{v.Confirmed, v.Transactions[0].TransactionID, len(r.AppStore.Calls("verifyReceipt")) - calls}, []any{true, id, 1})
	}
	unity["Store"] = "GooglePlay"
	r.Do(http.MethodPost, "/v1/verify", map[string]any{"receipt": unity}).Refused(problem.InvalidRequest, "GooglePlay")
}

// Field case 15.
func TestAJWSAndItsBodyAreTheSameHoweverTheyWerePasted(t *testing.T) {
	r := newRig(t).Offline()
	clean := sign(r, month(0))
	for _, token := range []string{" " + clean + "\n", "\r\n\t" + clean, wrap(clean, "\n"), "\ufeff" + clean} {
		equal(t, "active", rig.Active(r.Verify(local.Proof{SignedTransaction: token}).User), pro)
	}
	r.Notify(apple.Body(" " + wrap(r.AppStore.Sign(envelope(r, "SUBSCRIBED", month(0))), "\r\n"))).OK()
	body := string(rig.JSON(local.Proof{SignedTransaction: clean}))
	r.Do(http.MethodPost, "/v1/verify", "\ufeff"+body).OK()
	r.Do(http.MethodPost, "/v1/verify", rig.UTF16(body)).OK()
}

func TestBadInputNamesItsCauseAndStoresNothing(t *testing.T) {
	r := newRig(t)
	token := sign(r, month(0))
	receipt := receiptOf(r, month(0))
	nested := base64.StdEncoding.EncodeToString([]byte(strings.Repeat("\x30\x80", 1<<20)))
	field := func(name, value string) string { return fmt.Sprintf(`{%q:%q}`, name, value) }
	withUser := func(id string) string { return fmt.Sprintf(`{"signedTransaction":%q,"userId":%s}`, token, id) }
	for _, c := range []struct {
		body string
		code problem.Code
		says string
	}{
		{``, problem.InvalidRequest, "exactly one"},
		{`{"signedTransaction":"a","receipt":"b"}`, problem.InvalidRequest, "has 2"},
		{`[]`, problem.InvalidRequest, "must be an object"},
		{"{\n  \"receipt\": 'x'}", problem.InvalidRequest, "line 2, column 14"},
		{`{"signedTransaction":5}`, problem.InvalidRequest, "signedTransaction must be a string"},
		{`{"user_id":"u"}`, problem.InvalidRequest, `"userId"`},
		{`{"receipt":"a","receipt":"b"}`, problem.InvalidRequest, "twice"},
		{strings.Repeat("[", 1<<20), problem.InvalidRequest, "nested too deeply"},
		{field("receipt", strings.Repeat("A", 4<<20)), problem.TooLarge, "4 MiB"},
		{field("signedTransaction", "junk"), problem.MalformedProof, "three parts"},
		{field("signedTransaction", strings.Repeat("A.", 1<<20)), problem.MalformedProof, "KiB"},
		{field("receipt", "!!!"), problem.MalformedProof, "base64"},
		{field("receipt", receipt[:len(receipt)/8*4]), problem.MalformedProof, "cut short"},
		{field("receipt", nested), problem.MalformedProof, "more structure"},
		{`{"transactionId":2E+15}`, problem.InvalidRequest, "digits"},
		{field("transactionId", "../history/1"), problem.InvalidRequest, "digits"},
		{withUser(`""`), problem.InvalidRequest, "1 to 256"},
		{withUser(`"` + strings.Repeat("x", 257) + `"`), problem.InvalidRequest, "1 to 256"},
		{withUser(`"a/b"`), problem.InvalidRequest, `no "/"`},
		{withUser(`"a\u0000"`), problem.InvalidRequest, "control"},
		{withUser(`"me"`), problem.InvalidRequest, "reserved"},
	} {
		r.Do(http.MethodPost, "/v1/verify", c.body).Refused(c.code, c.says)
	}
	for _, body := range []string{``, `{}`, `null`, `{"signedPayload":5}`, strings.Repeat("[", 1<<20)} {
		r.Notify(body).Refused(problem.InvalidRequest, "signedPayload")
	}
	r.Notify(apple.Body(token)).Refused(problem.MalformedProof, "not a notification")
	r.Do(http.MethodGet, "/v1/nothing", nil).Refused(problem.NotFound)
	r.Do(http.MethodGet, "/v1/users/u/events?cursor=junk", nil).Refused(problem.InvalidRequest, "nextCursor")
	r.Do(http.MethodGet, rig.PurchasePath(strings.Repeat("9", 3000)), nil).Refused(problem.NotFound)
	equal(t, "an unknown user", r.View("nobody").Purchases, []view.Purchase{})
	nothingStored(r)
}

func TestUserIDsStayText(t *testing.T) {
	r := newRig(t).Offline()
	ids := []string{"u", "U", "u#view", "u ", "auth0|5f7c", "a+b@example.com", "50%", "%75", "a?b=c", "日本語", `"quoted"`, "=1+1", strings.Repeat("é", 128)}
	for i, id := range ids {
		r.Verify(signed(r, id, oneTime(strconv.Itoa(i), "lifetime", apple.NonConsumable, on(0))))
	}
	for i, id := range ids {
		for _, u := range []view.User{r.View(id), rig.As[view.User](r.Do(http.MethodGet, "/v1/users/me?userId="+url.QueryEscape(id), nil))} {
			equal(t, "user "+id, []any{u.UserID, len(u.Purchases), u.Purchases[0].TransactionID}, []any{id, 1, strconv.Itoa(i)})
		}
	}
	const upper = "7E3FB20B-4CDB-47CC-936D-99D65F608138"
	equal(t, "a UUID", r.Verify(signed(r, upper, month(0))).UserID, strings.ToLower(upper))
	equal(t, "its view", rig.Active(r.View(strings.ToLower(upper))), pro)
}

// Field case 17.
func TestAReceiptOfAMegabyteWorks(t *testing.T) {
	r := newRig(t).Offline()
	r.AWS.SmallPages(700)
	r.Webhook()
	var rows []apple.Transaction
	for n := range 3300 {
		rows = append(rows, period(n, "pro.monthly", on(n-3299), on(n-3298)))
	}
	for n := range 150 {
		rows = append(rows, oneTime(strconv.Itoa(n), "coins.100", apple.Consumable, on(-n)))
	}
	proof := local.Proof{UserID: "u", Receipt: receiptOf(r, rows...)}
	if len(proof.Receipt) < 1e6 {
		t.Fatalf("the receipt has only %d bytes", len(proof.Receipt))
	}
	countNew := func(v view.Verdict) (n int) {
		for _, proved := range v.Transactions {
			if proved.New {
				n++
			}
		}
		return n
	}
	v := r.Verify(proof)
	equal(t, "first time", []any{rig.Active(v.User), len(v.Transactions), countNew(v)}, []any{pro, 3450, 3450})
	equal(t, "writes the second time", r.AWS.Measure(func() { equal(t, "new", countNew(r.Verify(proof)), 0) }).Writes, 0)
	r.Advance(time.Minute)
	coins := rows[3300:]
	if writes := r.AWS.Measure(func() { r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, rows...)}) }).Writes; writes > 5 {
		t.Errorf("a refreshed receipt with nothing new took %d writes", writes)
	}
	equal(t, "events", len(r.Events("u")), 1+len(coins))
}
