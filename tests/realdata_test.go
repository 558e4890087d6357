package tests

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/legacy"
	"entitled/shared/appstore/receipt"
	"entitled/shared/appstore/trust"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

// values are an entry's expect, or what we made of its file, by the manifest's names.
type values map[string]any

type sample struct {
	Path, Kind string
	Expect     values
	data       string
}

func (s sample) text(name string) string { text, _ := s.Expect[name].(string); return text }

func (s sample) valid() bool { return s.Expect["valid"] == true }

// samplePassword is the shared secret in every sample.
const samplePassword = "0123456789abcdef0123456789abcdef"

// TestRealData gives every signed file and every legacy body in the manifest to
// the code that reads it. What an app or Apple would post goes through HTTP and
// the store. Every expect value is compared, but for those in notOurs.
func TestRealData(t *testing.T) {
	t.Parallel()
	var manifest []sample
	rig.Must(0, json.Unmarshal(rig.AppleData(t, "manifest.json"), &manifest))
	// The time to verify at is an input, one is another library's verdict, and we
	// leave iOS 6 signatures to verifyReceipt.
	notOurs := []string{"verifyAt", "appleLibrary", "signatureVersion"}
	ran := 0
	for _, s := range manifest {
		if strings.HasSuffix(s.Kind, "-certificate") || strings.HasPrefix(s.Kind, "model-") {
			continue // the second kind is read in package serverapi
		}
		ran++
		t.Run(s.Path, func(t *testing.T) {
			t.Parallel()
			s.data = string(rig.AppleData(t, s.Path))
			var got values
			rig.Must(0, json.Unmarshal(rig.JSON(read(t, s)), &got))
			for _, name := range slices.Sorted(maps.Keys(s.Expect)) {
				want := s.Expect[name]
				if n, ok := want.(float64); ok {
					want = float64(int64(n)) // we drop Xcode's fractions of a millisecond
				}
				// Of a file that must be refused, nothing else is read.
				if refused := got["valid"] == false && len(got) == 1; !slices.Contains(notOurs, name) && (!refused || name == "valid") {
					equal(t, name, got[name], want)
				}
			}
		})
	}
	if ran < 60 {
		t.Errorf("only %d samples", ran)
	}
}

// deployment returns a rig for the sample's app, at the sample's time.
func (s sample) deployment(t *testing.T, options ...func(*local.Options)) *rig.Rig {
	t.Helper()
	r := rig.New(t, options...).Offline().Edit(func(_ *config.Config, a *config.App) {
		a.BundleID, a.AppAppleID = cmp.Or(s.text("bundleId"), "com.example"), ""
		a.Products = map[string]config.Product{cmp.Or(s.text("productId"), "none"): {Entitlements: []string{"it"}}}
	})
	if at, ok := s.Expect["verifyAt"].(float64); ok {
		r.Time.Stop(time.UnixMilli(int64(at)))
	}
	return r
}

func read(t *testing.T, s sample) values {
	t.Helper()
	var policy trust.Policy
	kind, mock := strings.CutPrefix(s.Kind, "mock-")
	if mock {
		policy.Roots = rig.Must(trust.ParseRoots(rig.AppleData(t, "apple-library/certs/testCA.der")))
	}
	kind, policy.Xcode = strings.CutPrefix(kind, "xcode-")
	r := s.deployment(t, func(o *local.Options) { o.Apple.Policy = policy })
	if s.Path == "apple-library/mock_signed_data/wrongBundleId" {
		r.Edit(func(_ *config.Config, a *config.App) { a.BundleID = "com.example" })
	}
	verifier := &jws.Verifier{Policy: policy}

	var got values
	proof := local.Proof{UserID: "u"}
	switch kind {
	case "transaction":
		proof.SignedTransaction = s.data
		got = readTransaction(r, verifier, proof, mock)
	case "app-transaction":
		proof.SignedAppTransaction = s.data
		app := r.Verify(proof).App
		got = values{"bundleId": app.BundleID, "environment": app.Environment}
	case "app-receipt":
		proof.Receipt = s.data
		got = readReceipt(r, policy, proof)
	case "renewal-info":
		got = readRenewal(r, verifier, s)
	case "notification-v2":
		got = readNotification(r, verifier, s)
	case "transaction-receipt":
		return readIOS6(t, s)
	case "verify-receipt":
		return readAnswer(t, s)
	case "notification-v1":
		return readV1(r, s)
	default:
		t.Fatalf("nothing reads the kind %s", s.Kind)
	}

	// Xcode's data was read with the flag. Without it, it is not valid.
	if got["valid"] = len(got) > 0; policy.Xcode {
		got["valid"] = false
		if kind == "renewal-info" {
			_, err := new(jws.Verifier).Renewal(s.data, r.Clock())
			equal(t, "refused", problem.Is(err, problem.XcodeNotAllowed), true)
		} else {
			s.deployment(t).Post(proof).Refused(problem.XcodeNotAllowed)
		}
	}
	return got
}

func ms(t time.Time) int64 { return int64(purchase.At(t)) }

func (v values) transaction(t view.Transaction) values {
	kinds := map[purchase.Type]apple.Kind{purchase.AutoRenewable: apple.AutoRenewable, purchase.Consumable: apple.Consumable}
	maps.Copy(v, values{
		"bundleId": t.BundleID, "environment": t.Environment, "transactionId": t.TransactionID, "originalTransactionId": t.OriginalTransactionID,
		"productId": t.ProductID, "type": kinds[t.Type], "purchaseDate": ms(t.PurchasedAt), "expiresDate": ms(t.ExpiresAt),
		"latestExpiry": ms(t.ExpiresAt), "price": t.Price, "currency": t.Currency,
	})
	if t.Offer != nil && t.Offer.Type == "introductory" {
		v["offerType"] = 1
	}
	return v
}

// latest adds the transaction that expires last, else the one bought last.
func (v values) latest(all []view.Transaction) values {
	v["cancelledCount"] = len(slices.DeleteFunc(slices.Clone(all), func(t view.Transaction) bool { return t.RevokedAt.IsZero() }))
	v["upgradedCount"] = len(slices.DeleteFunc(slices.Clone(all), func(t view.Transaction) bool { return !t.Upgraded }))
	if len(all) == 0 {
		return v
	}
	return v.transaction(slices.MaxFunc(all, func(a, b view.Transaction) int {
		return cmp.Or(a.ExpiresAt.Compare(b.ExpiresAt), a.PurchasedAt.Compare(b.PurchasedAt), strings.Compare(a.TransactionID, b.TransactionID))
	}))
}

// checkAccess compares the entitlement with what the sample's own dates say.
func checkAccess(r *rig.Rig, v view.Verdict, got values) {
	expiry, _ := got["latestExpiry"].(int64)
	want := got["type"] != apple.Consumable && got["cancelledCount"] != 1 && len(v.Transactions) > 0 && (expiry == 0 || expiry > r.Clock().UnixMilli())
	equal(r.TB, "access", r.View("u").Entitlements["it"].Active, want)
}

func readTransaction(r *rig.Rig, verifier *jws.Verifier, proof local.Proof, mock bool) values {
	t := rig.Must(verifier.Transaction(proof.SignedTransaction, r.Clock()))
	got := values{"signedDate": t.SignedAt, "bundleId": t.BundleID, "environment": t.Environment}
	if mock { // it is signed, and has no ids
		r.Post(proof).Refused(problem.MalformedProof)
		return got
	}
	v := r.Verify(proof)
	got["appAccountToken"] = v.Transactions[0].AppAccountToken
	checkAccess(r, v, got.transaction(v.Transactions[0].Transaction))
	return got
}

func readRenewal(r *rig.Rig, verifier *jws.Verifier, s sample) values {
	info := rig.Must(verifier.Renewal(s.data, r.Clock()))
	state := info.State.Value
	got := values{
		"environment": info.Environment, "originalTransactionId": info.OriginalID, "productId": info.ProductID, "signedDate": info.SignedAt,
		"autoRenewProductId": state.ProductID, "autoRenewStatus": map[bool]int{true: 1}[state.AutoRenew],
		"expirationIntent": state.ExpirationIntent, "isInBillingRetryPeriod": state.InBillingRetry,
	}
	// An app posts it beside its transaction, where the data has that too.
	for id, name := range map[string]string{
		"1000000906235058": "2021-no-environment", "2000000000842607": "2022-subscription", "2000000184445477": "2022-intro-offer-account-token",
	} {
		if id == info.OriginalID {
			token := string(rig.AppleData(r.TB, "jws/transaction-"+name+".jws"))
			r.Edit(func(_ *config.Config, a *config.App) {
				a.BundleID = rig.Must(verifier.Transaction(token, r.Clock())).BundleID
			})
			p := r.Verify(local.Proof{UserID: "u", SignedTransaction: token, SignedRenewalInfo: s.data}).Purchases[0]
			equal(r.TB, "as stored", []any{*p.AutoRenew, p.AutoRenewProductID}, []any{state.AutoRenew, state.ProductID})
		}
	}
	return got
}

func readNotification(r *rig.Rig, verifier *jws.Verifier, s sample) values {
	if r.Notify(apple.Body(s.data)).Status == http.StatusUnprocessableEntity {
		nothingStored(r)
		return values{}
	}
	record := rig.Must(r.Store.Notification(r.TB.Context(), s.text("notificationUUID")))
	n := rig.Must(verifier.Notification(s.data, r.Clock()))
	got := values{
		"notificationUUID": record.ID, "notificationType": record.Type, "bundleId": record.BundleID, "environment": record.Environment,
		"signedDate": record.SentAt, "appAppleId": n.AppAppleID,
	}
	if id := s.text("originalTransactionId"); id != "" {
		p := rig.As[view.Purchase](r.Do(http.MethodGet, "/v1/apps/"+record.BundleID+"/purchases/"+id, nil))
		got.transaction(p.Transaction)["autoRenewStatus"] = map[bool]int{true: 1}[p.AutoRenew != nil && *p.AutoRenew]
	}
	return got
}

func readReceipt(r *rig.Rig, policy trust.Policy, proof local.Proof) values {
	answer := r.Post(proof)
	if answer.Status != http.StatusOK {
		answer.Refused(problem.InvalidSignature)
		nothingStored(r)
		return values{}
	}
	v, parsed := rig.As[view.Verdict](answer), rig.Must(receipt.Verify(rig.Must(receipt.Bytes(proof.Receipt)), policy, r.Clock()))
	equal(r.TB, "the device's fields", len(parsed.DeviceHash) == 20 && len(parsed.Opaque) > 0, true)
	var all []view.Transaction
	for _, t := range v.Transactions {
		all = append(all, t.Transaction)
	}
	got := values{
		"bundleId": v.App.BundleID, "environment": v.App.Environment, "appAppleId": v.App.AppItemID, "applicationVersion": v.App.Version,
		"receiptType": parsed.Type, "creationDate": parsed.CreatedAt, "digest": map[bool]string{true: "sha1", false: "sha256"}[parsed.SHA1],
		"inAppCount": len(all),
	}.latest(all)
	if !policy.Xcode {
		checkAccess(r, v, got)
	}
	return got
}

func shown(facts []purchase.Facts) (all []view.Transaction) {
	for _, f := range facts {
		for _, t := range f.Transactions {
			all = append(all, view.NewTransaction(f.Key, t))
		}
	}
	return all
}

func (v values) latestReceipt(encoded string) {
	data, _ := receipt.Bytes(encoded) // junk does not verify
	parsed, err := receipt.Verify(data, trust.Policy{}, time.Now())
	maps.Copy(v, values{"latestReceiptValid": err == nil, "latestReceiptBundleId": parsed.BundleID, "latestReceiptInAppCount": len(shown(parsed.Facts))})
}

func (v values) renewals(facts []purchase.Facts, body string) {
	v["pendingRenewalCount"] = len(slices.DeleteFunc(slices.Clone(facts), func(f purchase.Facts) bool { return f.Renewal.State.At == 0 }))
	if strings.Contains(body, `"original_transaction_id_value"`) {
		// This sample's one row names no real purchase, and such a row is dropped.
		v["pendingRenewalCount"] = map[any]int{0: 1}[v["pendingRenewalCount"]]
	}
	v["inBillingRetry"] = slices.ContainsFunc(facts, func(f purchase.Facts) bool { return f.Renewal.State.Value.InBillingRetry })
}

// answering returns a deployment whose verifyReceipt gives a body for an
// environment's receipts. It also returns what was last sent to it.
func (s sample) answering(t *testing.T, body string) (*rig.Rig, *legacy.Request) {
	t.Helper()
	sent := &legacy.Request{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		rig.Must(0, json.NewDecoder(req.Body).Decode(sent))
		if s.text("environment") == "Sandbox" && req.URL.Path != "/sandbox/verifyReceipt" {
			_, _ = w.Write([]byte(`{"status":21007}`))
			return
		}
		_, _ = w.Write([]byte(body))
	}))
	t.Cleanup(server.Close)
	r := s.deployment(t, func(o *local.Options) { o.Apple.BaseURL = server.URL })
	return r.Edit(func(_ *config.Config, a *config.App) { a.SharedSecret = samplePassword }), sent
}

// ios6Receipt is a receipt that claims an app, and so is sent to verifyReceipt.
func ios6Receipt(bundleID string) string {
	encode := func(s string) string { return base64.StdEncoding.EncodeToString([]byte(s)) }
	return encode(`{"purchase-info" = "` + encode(`{"bid" = "`+bundleID+`"; "transaction-id" = "1";}`) + `";}`)
}

// Field cases 13 and 22.
func readAnswer(t *testing.T, s sample) values {
	t.Helper()
	var status struct{ Status int }
	rig.Must(0, json.Unmarshal([]byte(s.data), &status))
	r, _ := s.answering(t, s.data)
	proof := local.Proof{UserID: "u", Receipt: ios6Receipt(cmp.Or(s.text("bundleId"), "com.example"))}
	a, err := legacy.ParseAnswer([]byte(s.data), "", r.Now())
	if err != nil {
		r.Post(proof).Refused(problem.RejectedByApple, err.Error())
		return values{"valid": false, "status": status.Status}
	}

	other := sample{Expect: values{"bundleId": "com.other", "environment": s.Expect["environment"]}}
	foreign, _ := other.answering(t, s.data)
	foreign.Post(local.Proof{UserID: "u", Receipt: ios6Receipt("com.other")}).Refused(problem.UnknownApp)
	nothingStored(foreign)

	v := r.Verify(proof)
	all := shown(a.Facts)
	got := values{
		"valid": v.Confirmed, "status": status.Status, "requestDate": a.RequestedAt, "appAppleId": v.App.AppItemID,
		"inAppCount": len(v.Transactions), "latestReceiptInfoCount": len(all) - len(v.Transactions),
	}.latest(all)
	got["bundleId"], got["environment"] = v.App.BundleID, v.App.Environment
	got.latestReceipt(a.LatestReceipt)
	got.renewals(a.Facts, s.data)
	r.Do(http.MethodGet, "/v1/apps/"+a.BundleID+"/purchases/"+s.text("originalTransactionId"), nil).OK()
	return got
}

func readV1(r *rig.Rig, s sample) values {
	r.Notify(s.data).Refused(problem.Unauthenticated)
	r.Edit(func(_ *config.Config, a *config.App) { a.SharedSecret = samplePassword }).Notify(s.data).OK()
	n := rig.Must(legacy.ParseNotification([]byte(s.data)))
	envelope, facts := n.Read(0, r.Now())
	var body struct {
		Unified struct{ Status int } `json:"unified_receipt"`
	}
	rig.Must(0, json.Unmarshal([]byte(s.data), &body))
	got := values{"valid": true, "status": body.Unified.Status, "notificationType": envelope.Type, "latestReceiptInfoCount": len(shown(facts))}.latest(shown(facts))
	got.latestReceipt(n.LatestReceipt())
	got.renewals(facts, s.data)
	stored := rig.As[view.Purchase](r.Do(http.MethodGet, "/v1/apps/"+envelope.BundleID+"/purchases/"+s.text("originalTransactionId"), nil))
	equal(r.TB, "revoked as stored", stored.Status == purchase.Revoked, got["cancelledCount"] == 1)
	return got.transaction(stored.Transaction)
}

// The data has no answer of Apple's to these receipts. The test's verifyReceipt
// gives each its own fields back, in the shape of the real iOS 6 answers.
func readIOS6(t *testing.T, s sample) values {
	t.Helper()
	data := rig.Must(receipt.Bytes(s.data))
	claimed, ok := legacy.ParseIOS6(data)
	if !ok || !s.valid() {
		r, _ := s.answering(t, `{"status":21003}`)
		equal(t, "accepted", r.Post(local.Proof{Receipt: s.data}).Status == http.StatusOK, false)
		return values{"valid": false, "transactionId": claimed.Transaction.ID}
	}
	_, info, _ := strings.Cut(string(data), `"purchase-info" = "`)
	info, _, _ = strings.Cut(info, `"`)
	fields := map[string]string{}
	for line := range strings.Lines(string(rig.Must(base64.StdEncoding.DecodeString(info)))) {
		if parts := strings.Split(line, `"`); len(parts) == 5 {
			fields[strings.ReplaceAll(parts[1], "-", "_")] = parts[3]
		}
	}
	r, sent := s.answering(t, string(rig.JSON(values{"status": 0, "receipt": fields})))
	v := r.Verify(local.Proof{UserID: "u", Receipt: s.data})
	equal(t, "the request", *sent, legacy.Request{Receipt: data, Password: samplePassword})
	equal(t, "its own word", claimed.Transaction.ID, v.Transactions[0].TransactionID)
	got := values{"valid": v.Confirmed, "inAppCount": len(v.Transactions), "appAppleId": v.App.AppItemID}.transaction(v.Transactions[0].Transaction)
	checkAccess(r, v, got)
	return got
}
