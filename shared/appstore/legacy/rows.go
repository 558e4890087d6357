// Package legacy speaks the formats of the original StoreKit: verifyReceipt,
// V1 notifications and iOS 6 receipts. None of them can be verified offline;
// they are trusted because they come from Apple's host or carry the shared secret.
package legacy

import (
	"cmp"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"entitled/shared/purchase"
	"entitled/shared/text"
)

// Apple has sent nearly every field both quoted and bare, and unset ones both
// absent and empty, so all are read as text.
type field = text.Scalar

func flag(f field) bool { return f == "true" || f == "1" }

func number(f field) int64 {
	n, _ := strconv.ParseInt(string(f), 10, 64) // unset is zero
	return n
}

// date reads the first form of a date that is set: milliseconds, or text.
func date(forms ...field) purchase.Millis {
	for _, f := range forms {
		if n := number(f); n > 0 {
			return purchase.Millis(n)
		}
		// Etc/GMT is UTC. Parsing it in the local zone would shift the time.
		if t, err := time.Parse(time.DateTime, strings.TrimSuffix(string(f), " Etc/GMT")); err == nil {
			return max(purchase.At(t), 0)
		}
	}
	return 0
}

// A row is one transaction.
type row struct {
	BundleID       field `json:"bid"` // iOS 6 only
	AppItemID      field `json:"app_item_id"`
	TransactionID  field `json:"transaction_id"`
	OriginalID     field `json:"original_transaction_id"`
	LineItemID     field `json:"web_order_line_item_id"`
	ProductID      field `json:"product_id"`
	Quantity       field `json:"quantity"`
	Purchased      field `json:"purchase_date"`
	PurchasedMS    field `json:"purchase_date_ms"`
	Expires        field `json:"expires_date"` // milliseconds in iOS 6
	ExpiresMS      field `json:"expires_date_ms"`
	Cancelled      field `json:"cancellation_date"`
	CancelledMS    field `json:"cancellation_date_ms"`
	CancelReason   field `json:"cancellation_reason"`
	Trial          field `json:"is_trial_period"`
	Intro          field `json:"is_in_intro_offer_period"`
	PromotionalID  field `json:"promotional_offer_id"`
	OfferCode      field `json:"offer_code_ref_name"`
	Group          field `json:"subscription_group_identifier"`
	Upgraded       field `json:"is_upgraded"`
	Ownership      field `json:"in_app_ownership_type"`
	AppAccountUUID field `json:"app_account_token"`
}

// maxRows is about as many real rows as fit in the largest answer that is read.
const maxRows = 20_000

// list is a JSON array, or the single object that stands for one in iOS 6.
type list[T any] []T

func (l *list[T]) UnmarshalJSON(data []byte) error {
	switch data[0] {
	case '{':
		*l = make([]T, 1)
		return json.Unmarshal(data, &(*l)[0])
	case '[':
		// Counted first, since a million empty elements would each become a row.
		var elements []struct{}
		if err := json.Unmarshal(data, &elements); err != nil || len(elements) > maxRows {
			return cmp.Or(err, errors.New("too many rows"))
		}
		*l = make([]T, 0, len(elements))
		return json.Unmarshal(data, (*[]T)(l))
	}
	return nil // null or "": unset
}

func (r row) originalID() string { return string(cmp.Or(r.OriginalID, r.TransactionID)) }

func (r row) fact(stamp purchase.Stamp) purchase.Transaction {
	t := purchase.Transaction{
		ID:           string(r.TransactionID),
		ProductID:    string(r.ProductID),
		PurchasedAt:  date(r.PurchasedMS, r.Purchased),
		Quantity:     int(number(r.Quantity)),
		Group:        string(r.Group),
		Ownership:    string(r.Ownership),
		OfferID:      string(cmp.Or(r.PromotionalID, r.OfferCode)),
		AccountToken: purchase.AccountToken(string(r.AppAccountUUID)),
	}
	cancelled := date(r.CancelledMS, r.Cancelled)
	if stamp.At == 0 { // an echo of a receipt with no date is as old as its own contents
		stamp.At = max(t.PurchasedAt, cancelled, 1)
	}
	if expiry := date(r.ExpiresMS, r.Expires); expiry != 0 {
		t.Type, t.LineItemID, t.Expiry = purchase.AutoRenewable, string(r.LineItemID), purchase.State(expiry, stamp)
	}
	if cancelled != 0 || stamp.By != purchase.DeviceReceipt {
		t.Revocation = purchase.State(cancelled, stamp)
	}
	if cancelled != 0 && r.CancelReason != "" {
		t.Cause = purchase.State(purchase.Cause{Reason: new(number(r.CancelReason))}, stamp)
	}
	if flag(r.Upgraded) {
		t.Upgraded = purchase.State(true, stamp)
	}
	switch {
	case r.PromotionalID != "":
		t.OfferType = purchase.OfferPromotional
	case r.OfferCode != "":
		t.OfferType = purchase.OfferCode
	case flag(r.Trial) || flag(r.Intro):
		t.OfferType = purchase.OfferIntroductory
	}
	if flag(r.Trial) {
		t.Discount = purchase.FreeTrial
	}
	return t
}

// A renewalRow is one entry of pending_renewal_info. In iOS 6 answers and old
// V1 notifications, the same fields are at the top level.
type renewalRow struct {
	OriginalID    field `json:"original_transaction_id"`
	AutoRenew     field `json:"auto_renew_status"`
	NextProductID field `json:"auto_renew_product_id"`
	Intent        field `json:"expiration_intent"`
	Retrying      field `json:"is_in_billing_retry_period"`
	GraceEnds     field `json:"grace_period_expires_date"`
	GraceEndsMS   field `json:"grace_period_expires_date_ms"`
	PriceConsent  field `json:"price_consent_status"`
	PriceIncrease field `json:"price_increase_status"`
}

func (r renewalRow) state() purchase.RenewalState {
	s := purchase.RenewalState{
		AutoRenew:        flag(r.AutoRenew),
		ProductID:        string(r.NextProductID),
		ExpirationIntent: int(number(r.Intent)),
		InBillingRetry:   flag(r.Retrying),
		GraceEndsAt:      date(r.GraceEndsMS, r.GraceEnds),
	}
	switch consent := cmp.Or(r.PriceIncrease, r.PriceConsent); {
	case flag(consent):
		s.PriceIncrease = purchase.PriceAccepted
	case consent != "":
		s.PriceIncrease = purchase.PricePending
	}
	return s
}

// A listing is the part that verifyReceipt's answers and V1 notifications share.
type listing struct {
	Environment    field            `json:"environment"`
	LatestReceipt  field            `json:"latest_receipt"`
	Latest         list[row]        `json:"latest_receipt_info"`
	LatestExpired  list[row]        `json:"latest_expired_receipt_info"`
	PendingRenewal list[renewalRow] `json:"pending_renewal_info"`
}

// facts turns rows into facts about one app and environment, which key names.
// Renewal rows are of use only beside a transaction of the same purchase.
func facts(key purchase.Key, rows []row, renewals []renewalRow, stamp purchase.Stamp) []purchase.Facts {
	var all []purchase.Facts
	for _, r := range rows {
		if r.TransactionID != "" {
			key.OriginalID = r.originalID()
			all = append(all, purchase.Facts{Key: key, Transactions: []purchase.Transaction{r.fact(stamp)}})
		}
	}
	for _, r := range renewals {
		if r.AutoRenew != "" {
			key.OriginalID = string(r.OriginalID)
			all = append(all, purchase.Facts{Key: key, Renewal: purchase.Renewal{State: purchase.State(r.state(), stamp)}})
		}
	}
	return all
}

// collect joins facts by purchase, and drops those with no transaction.
func collect(all []purchase.Facts) []purchase.Facts {
	var out []purchase.Facts
	for _, f := range purchase.Collect(all...) {
		if len(f.Transactions) > 0 {
			f.MarkUpgrades()
			out = append(out, f)
		}
	}
	return out
}

// topLevel returns the renewal rows, falling back on the top-level fields of
// the old shapes, which speak of the first row's purchase.
func topLevel(pending []renewalRow, top renewalRow, rows []row) []renewalRow {
	if len(pending) > 0 || len(rows) == 0 {
		return pending
	}
	top.OriginalID = cmp.Or(top.OriginalID, field(rows[0].originalID()))
	return []renewalRow{top}
}
