package legacy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"entitled/shared/purchase"
)

// An Answer is what verifyReceipt said of a genuine receipt. The request names
// no app, so the caller must check BundleID.
type Answer struct {
	purchase.Download
	BundleID      string
	Environment   purchase.Environment
	RequestedAt   purchase.Millis
	Echo          []purchase.Facts // the submitted receipt's own rows
	Facts         []purchase.Facts // those, and what Apple knows now
	LatestReceipt string
}

// A StatusError is a verifyReceipt status other than 0 and 21006.
type StatusError struct {
	Status    int
	Retryable bool
}

// Statuses that callers tell apart.
const (
	statusExpired     = 21006 // genuine, with data
	statusSandbox     = 21007
	statusProduction  = 21008
	statusMalformed   = 21002
	StatusWrongSecret = 21004
)

func (e *StatusError) Error() string {
	meaning := cmp.Or(map[int]string{
		21000: "the request was not a POST", statusMalformed: "the receipt is malformed, or Apple had a passing fault",
		21003: "the receipt is not authentic", StatusWrongSecret: "the shared secret is wrong", 21005: "the service is unavailable",
		statusSandbox: "the receipt is from the sandbox", statusProduction: "the receipt is from production",
		21010: "the customer's account is gone",
	}[e.Status], "an internal error at Apple")
	return fmt.Sprintf("verifyReceipt status %d: %s", e.Status, meaning)
}

// Refused reports whether Apple judged the receipt itself, and found it bad.
func (e *StatusError) Refused() bool {
	return e.Status == statusMalformed || !e.Retryable && e.Status != StatusWrongSecret
}

type answerBody struct {
	listing
	renewalRow
	Status       field `json:"status"`
	Retryable    field `json:"is_retryable"`
	RetryableOld field `json:"is-retryable"`
	Receipt      struct {
		row                       // the iOS 6 shape
		AppBundleID     field     `json:"bundle_id"`
		InApp           list[row] `json:"in_app"`
		CreatedMS       field     `json:"receipt_creation_date_ms"`
		RequestedMS     field     `json:"request_date_ms"`
		Version         field     `json:"application_version"`
		OldVersion      field     `json:"bvrs"`
		ExternalVersion field     `json:"version_external_identifier"`
		OriginalVersion field     `json:"original_application_version"`
		OriginalMS      field     `json:"original_purchase_date_ms"`
	} `json:"receipt"`
}

// ParseAnswer reads the body that the host of an environment sent at a time.
func ParseAnswer(data []byte, env purchase.Environment, now purchase.Millis) (Answer, error) {
	var b answerBody
	if err := json.Unmarshal(data, &b); err != nil || b.Status == "" {
		return Answer{}, errors.New("verifyReceipt's answer is cut short or is not its JSON")
	}
	if status := int(number(b.Status)); b.Status != "0" && status != statusExpired {
		advice := cmp.Or(b.Retryable, b.RetryableOld)
		internal := status >= 21100 && status <= 21199 && (advice == "" || flag(advice))
		return Answer{}, &StatusError{status, internal || slices.Contains([]int{statusMalformed, 21005, 21009}, status)}
	}

	r := b.Receipt
	a := Answer{
		BundleID:      string(cmp.Or(r.AppBundleID, r.BundleID)),
		Environment:   cmp.Or(environment(b.Environment), env),
		RequestedAt:   cmp.Or(date(r.RequestedMS), now),
		LatestReceipt: string(b.LatestReceipt),
		Download: purchase.Download{
			AppAppleID:        number(r.AppItemID),
			Version:           string(cmp.Or(r.Version, r.OldVersion)),
			ExternalVersionID: number(r.ExternalVersion),
			OriginalVersion:   string(r.OriginalVersion),
		},
	}
	if a.BundleID == "" {
		return Answer{}, errors.New("verifyReceipt's answer names no app")
	}
	if a.RequestedAt > now+5*purchase.Minute {
		return Answer{}, errors.New("verifyReceipt's answer is dated over 5 minutes ahead of this server's clock")
	}
	echoed := []row{r.row}
	if r.AppBundleID != "" {
		echoed, a.OriginalPurchasedAt = r.InApp, date(r.OriginalMS)
	}
	key := purchase.Key{BundleID: a.BundleID, Environment: a.Environment}
	latest := slices.Concat(b.Latest, b.LatestExpired)
	echo := facts(key, echoed, nil, purchase.Stamp{At: date(r.CreatedMS), By: purchase.DeviceReceipt})
	renewals := topLevel(b.PendingRenewal, b.renewalRow, slices.Concat(latest, echoed))
	a.Echo = collect(echo)
	a.Facts = collect(append(echo, facts(key, latest, renewals, purchase.Stamp{At: a.RequestedAt, By: purchase.ServerReceipt})...))
	return a, nil
}

func environment(f field) purchase.Environment {
	switch f {
	case "PROD", "Production":
		return purchase.Production
	case "":
		return ""
	}
	return purchase.Sandbox
}
