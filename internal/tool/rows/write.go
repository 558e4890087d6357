package rows

import (
	"bufio"
	"encoding/json"
	"io"
	"strconv"
	"strings"
	"time"

	"entitled/shared/view"
)

// A Writer writes purchases in a form that Read takes.
type Writer struct {
	w     *bufio.Writer // it keeps its first error for Write and Close
	jsonl bool
}

// NewWriter returns a writer of CSV or of JSON Lines.
func NewWriter(w io.Writer, jsonl bool) *Writer {
	out := &Writer{bufio.NewWriter(w), jsonl}
	if !jsonl {
		_ = out.record("userId", "owned", "bundleId", "environment", "originalTransactionId", "transactionId",
			"productId", "type", "status", "active", "purchasedAt", "expiresAt", "autoRenew")
	}
	return out
}

// Write writes one purchase.
func (w *Writer) Write(p view.Purchase) error {
	if w.jsonl {
		return json.NewEncoder(w.w).Encode(struct {
			view.Purchase
			Owned bool `json:"owned"`
		}{p, p.UserID != ""})
	}
	var expires, autoRenew string
	if !p.ExpiresAt.IsZero() {
		expires = p.ExpiresAt.Format(time.RFC3339)
	}
	if p.AutoRenew != nil {
		autoRenew = strconv.FormatBool(*p.AutoRenew)
	}
	return w.record(p.UserID, strconv.FormatBool(p.UserID != ""), p.BundleID, string(p.Environment), p.OriginalTransactionID, p.TransactionID,
		p.ProductID, string(p.Type), string(p.Status), strconv.FormatBool(p.Active), p.PurchasedAt.Format(time.RFC3339), expires, autoRenew)
}

// record quotes more than encoding/csv does. In many countries a spreadsheet
// splits at semicolons, which would start a new cell, and so a formula, in the
// middle of a user id.
func (w *Writer) record(cells ...string) error {
	for i, cell := range cells {
		if cells[i] = escape(cell); strings.ContainsAny(cell, "\",;|\t\r\n ") {
			cells[i] = `"` + strings.ReplaceAll(cells[i], `"`, `""`) + `"`
		}
	}
	_, err := w.w.WriteString(strings.Join(cells, ",") + "\n")
	return err
}

// Close flushes the writer.
func (w *Writer) Close() error { return w.w.Flush() }
