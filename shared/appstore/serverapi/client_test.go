package serverapi_test

import (
	"context"
	"crypto/elliptic"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/purchase"
)

func apiOf(t *testing.T, h http.Handler) serverapi.API {
	t.Helper()
	server := httptest.NewServer(h)
	t.Cleanup(server.Close)
	return serverapi.API{
		Client:      &serverapi.Client{HTTP: server.Client(), BaseURL: server.URL, Now: time.Now},
		Credentials: serverapi.Credentials{BundleID: appstoretest.BundleID, IssuerID: appstoretest.IssuerID, KeyID: appstoretest.KeyID, Key: appstoretest.NewKey(elliptic.P256())},
		Environment: purchase.Production,
	}
}

func answering(t *testing.T, status int, body []byte) serverapi.API {
	t.Helper()
	return apiOf(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write(body)
	}))
}

func first[T any](pages iter.Seq2[T, error]) (page T, err error) {
	for page, err = range pages {
		break
	}
	return page, err
}

func show[T any](v T, err error) string {
	if err != nil {
		return "error"
	}
	return fmt.Sprint(v)
}

// TestApplesVectors reads every response and payload that Apple tests its own library with.
func TestApplesVectors(t *testing.T) {
	ctx := t.Context()
	type vector struct {
		call func(serverapi.API) string
		want string
	}
	history := func(a serverapi.API) string { return show(first(a.History(ctx, "1"))) }
	const page = "{[signed_transaction_value signed_transaction_value2] revision_output true 323232}"
	responses := map[string]vector{
		"transactionInfoResponse":                            {func(a serverapi.API) string { return show(a.TransactionInfo(ctx, "1")) }, "signed_transaction_info_value"},
		"appTransactionInfoResponse":                         {func(a serverapi.API) string { return show(a.AppTransactionInfo(ctx, "1")) }, "signed_app_transaction_info_value"},
		"transactionHistoryResponse":                         {history, page},
		"transactionHistoryResponseWithMalformedEnvironment": {history, page},
		"transactionHistoryResponseWithMalformedAppAppleId":  {history, "error"},
		"getRefundHistoryResponse": {
			func(a serverapi.API) string { return show(first(a.Refunds(ctx, "1"))) }, "{[signed_transaction_one signed_transaction_two] revision_output true 0}",
		},
		"getAllSubscriptionStatusesResponse": {
			func(a serverapi.API) string { return show(a.Subscriptions(ctx, "1")) },
			"[{3749183 1 signed_transaction_one signed_renewal_one} {5314314134 5 signed_transaction_two signed_renewal_two} {3413453 2 signed_transaction_three signed_renewal_three}]",
		},
		"getNotificationHistoryResponse": {
			func(a serverapi.API) string { return show(first(a.Notifications(ctx, serverapi.Window{}, ""))) },
			"{[{signed_payload_one [{1698148900000 NO_RESPONSE} {1698148950000 SUCCESS}]} {signed_payload_two [{1698148800000 CIRCULAR_REDIRECT}]}] 57715481-805a-4283-8499-1c19b5d6b20a true}",
		},
		"requestTestNotificationResponse": {func(a serverapi.API) string { return show(a.RequestTestNotification(ctx)) }, "ce3af791-365e-4c60-841b-1674b43c1609"},
		"getTestNotificationStatusResponse": {
			func(a serverapi.API) string { return show(a.TestNotification(ctx, "1")) }, "{signed_payload [{1698148900000 NO_RESPONSE} {1698148950000 SUCCESS}]}",
		},
		"lookupOrderIdResponse": {func(a serverapi.API) string { return fmt.Sprint(a.Order(ctx, "1")) }, "[signed_transaction_one signed_transaction_two] false <nil>"},
		"extendSubscriptionRenewalDateResponse": {
			func(a serverapi.API) string { return show(a.Extend(ctx, "1", serverapi.Extension{})) }, "{true 1698148900000}",
		},
		"extendRenewalDateForAllActiveSubscribersResponse": {
			func(a serverapi.API) string { return show("ok", a.ExtendAll(ctx, "p", nil, serverapi.Extension{})) }, "ok",
		},
		"getStatusOfSubscriptionRenewalDateExtensionsResponse": {
			func(a serverapi.API) string { return show(a.ExtensionProgress(ctx, "p", "1")) }, "{true 1698148900000 30 2}",
		},
	}

	var manifest []struct {
		Path, Kind string
		Expect     struct{ ErrorCode int }
	}
	rig.Must(0, json.Unmarshal(rig.AppleData(t, "manifest.json"), &manifest))
	for _, entry := range manifest {
		name, isModel := strings.CutPrefix(strings.TrimSuffix(entry.Path, ".json"), "apple-library/models/")
		if !isModel {
			continue
		}
		var got string
		want, body := responses[name].want, rig.AppleData(t, entry.Path)
		switch entry.Kind {
		case "model-api-response":
			got = responses[name].call(answering(t, http.StatusOK, body))
		case "model-api-error":
			code := entry.Expect.ErrorCode
			_, err := answering(t, min(code/10000, 500), body).TransactionInfo(ctx, "1")
			e, _ := errors.AsType[*serverapi.Error](err)
			got, want = fmt.Sprint(e.Code, e.Retryable()), fmt.Sprint(code, code >= 4290000)
		default:
			got, want = readPayload(name, body), payloads[name]
		}
		if got != want {
			t.Errorf("%s:\n got %s\nwant %s", name, got, want)
		}
	}
}

var payloads = map[string]string{
	"signedTransaction":                              "23456 12345 auto_renewable 1698149000000 revoked=true upgraded=true  0 10990",
	"signedTransactionWithRevocation":                "23456 12345 auto_renewable 1698149000000 revoked=true upgraded=true REFUND_PRORATED 50000 10990",
	"signedRenewalInfo":                              "12345 {true com.example.product.2 1 true 1698148900000 false pending} [eligible1 eligible2]",
	"appTransaction":                                 "com.example {531412 71134 1.2.3 512 1.1.2 iOS 1698148800000 1698148700000 0 0 true}",
	"signedSummaryNotification":                      "RENEWAL_EXTENSION SUMMARY com.example LocalTesting 41234",
	"signedExternalPurchaseTokenNotification":        "EXTERNAL_PURCHASE_TOKEN UNREPORTED com.example Production 55555",
	"signedExternalPurchaseTokenSandboxNotification": "EXTERNAL_PURCHASE_TOKEN UNREPORTED com.example Sandbox 55555",
	// These hold placeholders where inner JWS belong, and inner JWS are verified.
	"signedNotification": "error", "signedConsumptionRequestNotification": "error", "signedRescindConsentNotification": "error",
	"appData": "error", // only part of a notification
}

// readPayload signs one of Apple's decoded payloads, and reads it.
func readPayload(name string, payload []byte) string {
	authority := appstoretest.NewAuthority()
	v, token := &jws.Verifier{}, authority.Sign(json.RawMessage(payload))
	v.Policy.Roots = append(v.Policy.Roots, authority.Root)
	switch {
	case strings.HasPrefix(name, "signedTransaction"):
		t := rig.Must(v.Transaction(token, time.Now()))
		return fmt.Sprintf("%s %s %s %d revoked=%t upgraded=%t %s %d %d",
			t.ID, t.OriginalID, t.Type, t.Expiry.Value, t.Revoked(), t.Upgraded.Value, t.Cause.Value.Type, t.Cause.Value.Percentage, *t.Price)
	case name == "signedRenewalInfo":
		r := rig.Must(v.Renewal(token, time.Now()))
		return fmt.Sprint(r.OriginalID, " ", r.State.Value, " ", r.Terms.Value.WinBackOffers)
	case name == "appTransaction":
		a := rig.Must(v.AppTransaction(token, time.Now()))
		return fmt.Sprint(a.BundleID, " ", a.Download)
	}
	n, err := v.Notification(token, time.Now())
	return show(fmt.Sprintf("%s %s %s %s %d", n.Type, n.Subtype, n.BundleID, n.Environment, n.AppAppleID), err)
}

func TestPagingAlwaysEnds(t *testing.T) {
	for name, c := range map[string]struct {
		revision func(n int) string
		pages    int
	}{
		"no cursor":        {func(int) string { return "" }, 1},
		"a cycle":          {func(n int) string { return fmt.Sprint(n % 3) }, 4},
		"always a new one": {func(n int) string { return fmt.Sprint(n) }, 1001},
	} {
		calls := 0
		api := apiOf(t, http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			calls++
			fmt.Fprintf(w, `{"hasMore":true,"revision":%q}`, c.revision(calls))
		}))
		api.Client.Unpaced = true
		var last error
		for _, err := range api.History(t.Context(), "1") {
			last = err
		}
		if calls != c.pages || !errors.Is(last, serverapi.ErrEndlessPaging) {
			t.Errorf("%s: %d calls, and then %v", name, calls, last)
		}
	}
}

func TestOneTokenServesManyCallsAndIDsStayOneSegment(t *testing.T) {
	tokens, paths := map[string]bool{}, []string{}
	api := apiOf(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tokens[r.Header.Get("Authorization")], paths = true, append(paths, r.URL.RequestURI())
		fmt.Fprint(w, "{}")
	}))
	for _, id := range []string{"1", "../a?b", ".."} {
		_, _, _ = api.Order(t.Context(), id)
	}
	if got := strings.Join(paths, " "); len(tokens) != 1 || got != "/production/inApps/v1/lookup/1 /production/inApps/v1/lookup/..%2Fa%3Fb" {
		t.Errorf("%d tokens for %s", len(tokens), got)
	}
	api.Key = appstoretest.NewKey(elliptic.P256())
	if _, _, _ = api.Order(t.Context(), "1"); len(tokens) != 2 {
		t.Error("a new key got the old key's token")
	}
}

func TestAnAnswerIsCapped(t *testing.T) {
	_, err := answering(t, http.StatusOK, []byte(`{"signedTransactionInfo":"`+strings.Repeat("x", 5<<20)+`"}`)).TransactionInfo(t.Context(), "1")
	if e, ok := errors.AsType[*serverapi.Error](err); !ok || !e.Retryable() {
		t.Errorf("got %v", err)
	}
}

func TestBulkCallsLeaveRoomForOthers(t *testing.T) {
	api := answering(t, http.StatusOK, []byte("{}"))
	api.Environment = purchase.Sandbox // one order look-up a second
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	defer cancel()
	bulk := api
	bulk.Bulk = true
	var errs []error
	for _, a := range []serverapi.API{bulk, bulk, api} {
		_, _, err := a.Order(ctx, "1")
		errs = append(errs, err)
	}
	if errs[0] != nil || !errors.Is(errs[1], serverapi.ErrNoTime) || errs[2] != nil {
		t.Errorf("got %v", errs)
	}
}

func TestSetAccountToken(t *testing.T) {
	const token = "7e3fb20b-4cdb-47cc-936d-99d65f608138"
	store := appstoretest.New(&appstoretest.Clock{})
	id := rig.Must(store.Customer("c").Buy("pro.monthly"))
	api := apiOf(t, store)
	api.Key = store.Key
	rig.Must(0, api.SetAccountToken(t.Context(), id, token))
	v := &jws.Verifier{}
	v.Policy.Roots = append(v.Policy.Roots, store.Root)
	if got := rig.Must(v.Transaction(rig.Must(api.TransactionInfo(t.Context(), id)), time.Now())).AccountToken; got != token {
		t.Errorf("the transaction has the token %q", got)
	}
}
