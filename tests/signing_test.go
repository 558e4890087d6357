package tests

import (
	"strconv"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
)

// These helpers sign what the simulated store's own model does not sell.

const (
	day      = rig.Day
	original = "1000"
	bundle   = apple.BundleID
)

func on(days int) time.Time { return rig.Start.Add(time.Duration(days) * day) }

// period returns the nth transaction of the subscription with the id original.
func period(n int, productID string, start, end time.Time) apple.Transaction {
	t := apple.Transaction{
		TransactionID: strconv.Itoa(1000 + n), OriginalTransactionID: original, WebOrderLineItemID: strconv.Itoa(5000 + n),
		BundleID: bundle, Environment: "Production", ProductID: productID, Group: apple.Group, Type: apple.AutoRenewable,
		Quantity: 1, PurchaseDate: start.UnixMilli(), ExpiresDate: end.UnixMilli(), Reason: "RENEWAL", Ownership: "PURCHASED",
	}
	if n == 0 {
		t.Reason = "PURCHASE"
	}
	return t
}

func month(n int) apple.Transaction { return period(n, "pro.monthly", on(30*n), on(30*n+30)) }

func oneTime(id, productID string, kind apple.Kind, at time.Time) apple.Transaction {
	return apple.Transaction{
		TransactionID: id, OriginalTransactionID: id, BundleID: bundle, Environment: "Production",
		ProductID: productID, Type: kind, Quantity: 1, PurchaseDate: at.UnixMilli(),
	}
}

func refunded(t apple.Transaction, at time.Time) apple.Transaction {
	t.RevocationDate, t.RevocationReason = at.UnixMilli(), new(0)
	return t
}

func sign(r *rig.Rig, t apple.Transaction) string {
	t.SignedDate = r.Clock().UnixMilli()
	return r.AppStore.Sign(t)
}

func signed(r *rig.Rig, userID string, t apple.Transaction) local.Proof {
	return local.Proof{UserID: userID, SignedTransaction: sign(r, t)}
}

func receiptOf(r *rig.Rig, rows ...apple.Transaction) string {
	return r.AppStore.SignReceipt(apple.Receipt{BundleID: bundle, Environment: "Production", Created: r.Clock(), Rows: rows}.Content())
}

// envelope returns a notification, dated now, about a transaction.
func envelope(r *rig.Rig, kind string, t apple.Transaction, renewal ...apple.Renewal) apple.Notification {
	n := apple.Notification{
		Type: kind, UUID: uuid.NewString(), Version: "2.0", SignedDate: r.Clock().UnixMilli(),
		Data: &apple.Data{BundleID: t.BundleID, Environment: t.Environment, SignedTransactionInfo: sign(r, t)},
	}
	for _, info := range renewal {
		info.OriginalTransactionID, info.Environment, info.SignedDate = t.OriginalTransactionID, t.Environment, n.SignedDate
		n.Data.SignedRenewalInfo = r.AppStore.Sign(info)
	}
	return n
}

func notice(r *rig.Rig, kind string, t apple.Transaction, renewal ...apple.Renewal) []byte {
	return apple.Body(r.AppStore.Sign(envelope(r, kind, t, renewal...)))
}

// tell moves the clock, and posts a notification that must be accepted.
func tell(r *rig.Rig, at time.Time, kind string, t apple.Transaction, renewal ...apple.Renewal) []byte {
	r.TB.Helper()
	r.At(at)
	body := notice(r, kind, t, renewal...)
	r.Notify(body).OK()
	return body
}

func equal[T any](tb testing.TB, what string, got, want T) {
	tb.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		tb.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// has checks the entitlements that the user "u" has now.
func has(r *rig.Rig, want string) {
	r.TB.Helper()
	equal(r.TB, "active entitlements at "+r.Clock().Format(time.DateTime), rig.Active(r.View("u")), want)
}

// told checks the events of the user "u".
func told(r *rig.Rig, want string) {
	r.TB.Helper()
	equal(r.TB, "events", rig.Story(r.Events("u")), want)
}

func nothingStored(r *rig.Rig) {
	r.TB.Helper()
	if items := r.Items(); len(items) > 0 {
		r.TB.Errorf("%d items were stored, the first being %s", len(items), items[0].Plain())
	}
}

func newRig(t *testing.T, options ...func(*local.Options)) *rig.Rig {
	t.Helper()
	t.Parallel()
	return rig.New(t, options...)
}

const pro = "basic pro" // what the pro products unlock
