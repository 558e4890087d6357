package legacy_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"entitled/shared/appstore/legacy"
	"entitled/shared/purchase"
)

const now purchase.Millis = 1_800_000_000_000

func TestEveryStatusHasItsRetryAdvice(t *testing.T) {
	for fields, retryable := range map[string]bool{
		`21000`: false, `21002`: true, `21003`: false, `21004`: false, `21005`: true, `21007`: false, `21008`: false, `21009`: true, `21010`: false,
		`21100,"is_retryable":true`: true, `21199,"is-retryable":1`: true, `"21150","is_retryable":"1"`: true,
		`21100,"is_retryable":false`: false, `21100,"is-retryable":0`: false,
	} {
		_, err := legacy.ParseAnswer([]byte(`{"status":`+fields+`}`), purchase.Production, now)
		if e, ok := errors.AsType[*legacy.StatusError](err); !ok || e.Retryable != retryable {
			t.Errorf("status %s: got %+v", fields, e)
		}
	}
}

const row = `{"transaction_id":"1","web_order_line_item_id":"5","product_id":"p","purchase_date_ms":"100","expires_date_ms":"900"%s}`

func answer(inApp, latest string) string {
	return fmt.Sprintf(`{"status":0,"receipt":{"bundle_id":"b","receipt_creation_date_ms":"200","request_date_ms":"500","in_app":[%s]},"latest_receipt_info":[%s]}`, inApp, latest)
}

func TestInAppRowsAreAsOldAsTheirReceipt(t *testing.T) {
	cancelled, plain := fmt.Sprintf(row, `,"cancellation_date_ms":"150"`), fmt.Sprintf(row, "")
	for body, want := range map[string]purchase.Stated[purchase.Millis]{
		answer(plain, ""):        {},
		answer(cancelled, ""):    purchase.State[purchase.Millis](150, purchase.Stamp{At: 200, By: purchase.DeviceReceipt}),
		answer(cancelled, plain): purchase.State[purchase.Millis](0, purchase.Stamp{At: 500, By: purchase.ServerReceipt}),
	} {
		a, err := legacy.ParseAnswer([]byte(body), purchase.Production, now)
		if err != nil || a.Facts[0].Sales()[0].Revocation != want {
			t.Errorf("%s\ngot %+v, %v", body, a.Facts, err)
		}
	}
}

func TestIDsKeepEveryDigit(t *testing.T) {
	a, err := legacy.ParseAnswer([]byte(answer(strings.Replace(fmt.Sprintf(row, ""), `"1"`, "9007199254740993", 1), "")), purchase.Production, now)
	if err != nil || a.Facts[0].OriginalID != "9007199254740993" {
		t.Errorf("got %+v, %v", a.Facts, err)
	}
}

// judge runs facts through the rules, which must take whatever a parser gives.
func judge(t *testing.T, facts []purchase.Facts) {
	t.Helper()
	for _, f := range facts {
		after := purchase.Decide(purchase.Stored{}, purchase.Input{Facts: f}, purchase.Policy{Source: purchase.Signed, Daily: true}, now).Head
		if after.Exists() != (len(f.Transactions) > 0) {
			t.Errorf("%+v gives %+v", f, after)
		}
	}
}

func FuzzAnswer(f *testing.F) {
	f.Add([]byte(answer(fmt.Sprintf(row, ""), fmt.Sprintf(row, `,"cancellation_date":"2020-01-01 00:00:00 Etc/GMT","is_upgraded":"true"`))))
	f.Add([]byte(`{"status":21006,"auto_renew_status":0,"receipt":{"bid":"b","transaction_id":1,"expires_date":"9"},"latest_expired_receipt_info":{"transaction_id":2}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if a, err := legacy.ParseAnswer(data, purchase.Production, now); err == nil {
			judge(t, a.Facts)
		}
	})
}

func FuzzNotification(f *testing.F) {
	f.Add([]byte(`{"notification_type":"CANCEL","password":"x","bid":"b","original_transaction_id":1,"unified_receipt":{"latest_receipt_info":[` +
		fmt.Sprintf(row, "") + `],"pending_renewal_info":[{"original_transaction_id":"1","auto_renew_status":"1","is_in_billing_retry_period":"1"}]}}`))
	f.Add([]byte(`{"notification_type":"CANCEL","web_order_line_item_id":"5","cancellation_date_ms":"7","latest_expired_receipt_info":` + fmt.Sprintf(row, "") + `}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if n, err := legacy.ParseNotification(data); err == nil {
			if n.HasPassword("") {
				t.Error("an empty secret matches")
			}
			_, facts := n.Read(0, now)
			judge(t, facts)
		}
	})
}

func FuzzIOS6(f *testing.F) {
	f.Add([]byte(`{"purchase-info" = "eyJiaWQiID0gImIiOyAidHJhbnNhY3Rpb24taWQiID0gIjEiO30=";}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, ok := legacy.ParseIOS6(data); ok && r.OriginalID == "" {
			t.Errorf("got %+v", r)
		}
	})
}
