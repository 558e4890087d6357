package legacy

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/hex"
	"encoding/json"
	"slices"

	"entitled/shared/problem"
	"entitled/shared/purchase"
)

// A Notification is a V1 notification, not yet authenticated.
type Notification struct {
	body notificationBody
	rows []row
	id   string
}

type notificationBody struct {
	listing
	renewalRow
	Type           field   `json:"notification_type"`
	Password       field   `json:"password"`
	BundleID       field   `json:"bid"`
	Unified        listing `json:"unified_receipt"`
	ExpiredReceipt field   `json:"latest_expired_receipt"`
	ChangedMS      field   `json:"auto_renew_status_change_date_ms"`
	Changed        field   `json:"auto_renew_status_change_date"`
	CancelledMS    field   `json:"cancellation_date_ms"`
	Cancelled      field   `json:"cancellation_date"`
	LineItemID     field   `json:"web_order_line_item_id"`
}

// ParseNotification reads a V1 notification, in its old shape or its new one.
func ParseNotification(data []byte) (*Notification, error) {
	n := &Notification{}
	if err := json.Unmarshal(data, &n.body); err != nil || n.body.Type == "" {
		return nil, problem.New(problem.InvalidRequest, "the body is not a V1 notification: a field has the wrong shape, or notification_type is missing")
	}
	b := &n.body
	n.rows = slices.Concat(b.Unified.Latest, b.Latest, b.LatestExpired)
	for i, r := range n.rows {
		// The old CANCEL has its date at the top level only.
		if r.LineItemID != "" && r.LineItemID == b.LineItemID && date(r.CancelledMS, r.Cancelled) == 0 {
			n.rows[i].CancelledMS, n.rows[i].Cancelled = b.CancelledMS, b.Cancelled
		}
	}
	// V1 has no id, but a retry is the same bytes.
	sum := sha256.Sum256(data)
	n.id = "v1-" + hex.EncodeToString(sum[:16])
	return n, nil
}

// BundleID returns the app that the notification claims to be for.
func (n *Notification) BundleID() string {
	if n.body.BundleID == "" && len(n.rows) > 0 {
		return string(n.rows[0].BundleID)
	}
	return string(n.body.BundleID)
}

// HasPassword compares the password in constant time. No password matches an
// empty secret.
func (n *Notification) HasPassword(secret string) bool {
	got, want := sha256.Sum256([]byte(n.body.Password)), sha256.Sum256([]byte(secret))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && secret != ""
}

// LatestReceipt returns the base64 receipt that came with the notification.
func (n *Notification) LatestReceipt() string {
	return string(cmp.Or(n.body.Unified.LatestReceipt, n.body.LatestReceipt, n.body.ExpiredReceipt))
}

// Read returns the envelope and the facts. V1 has no time of its own: it is that
// of the latest receipt, if the caller could verify one, else that of the latest
// past event inside.
func (n *Notification) Read(receiptCreated, now purchase.Millis) (purchase.Notification, []purchase.Facts) {
	b := &n.body
	renewals := topLevel(slices.Concat(b.Unified.PendingRenewal, b.PendingRenewal), b.renewalRow, n.rows)
	envelope := purchase.Notification{
		ID:          n.id,
		Type:        string(b.Type),
		BundleID:    n.BundleID(),
		Environment: cmp.Or(environment(b.Environment), environment(b.Unified.Environment), purchase.Sandbox),
		SentAt:      cmp.Or(receiptCreated, n.latestEvent(renewals, now)),
	}
	key := purchase.Key{BundleID: envelope.BundleID, Environment: envelope.Environment}
	all := collect(facts(key, n.rows, renewals, purchase.Stamp{At: envelope.SentAt, By: purchase.ServerReceipt}))
	// The purchase that the notification is about goes last.
	if i := slices.IndexFunc(all, func(f purchase.Facts) bool { return f.OriginalID == string(b.OriginalID) }); i >= 0 {
		all[i], all[len(all)-1] = all[len(all)-1], all[i]
	} else if b.OriginalID != "" {
		key.OriginalID = string(b.OriginalID) // a finished consumable has no row
		all = append(all, purchase.Facts{Key: key})
	}
	return envelope, all
}

func (n *Notification) latestEvent(renewals []renewalRow, now purchase.Millis) purchase.Millis {
	latest := purchase.Millis(1)
	see := func(at purchase.Millis) {
		if at <= now {
			latest = max(latest, at)
		}
	}
	see(date(n.body.ChangedMS, n.body.Changed))
	see(date(n.body.CancelledMS, n.body.Cancelled))
	// An expiry is an event only if the notification knows of it. Otherwise a
	// late one would look newer than a refund that came after it.
	lapsed := map[string]bool{}
	for _, r := range renewals {
		lapsed[string(r.OriginalID)] = flag(r.Retrying) || number(r.Intent) != 0
	}
	for _, r := range n.rows {
		see(date(r.PurchasedMS, r.Purchased))
		see(date(r.CancelledMS, r.Cancelled))
		if lapsed[r.originalID()] {
			see(date(r.ExpiresMS, r.Expires))
		}
	}
	return latest
}
