package receipt_test

import (
	"bytes"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"entitled/internal/testkit/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/receipt"
	"entitled/shared/appstore/trust"
)

func content(rows int) []byte {
	r := apple.Receipt{BundleID: apple.BundleID, Environment: "Production", Created: rig.Start}
	for n := range rows {
		at := rig.Start.AddDate(0, 0, -n).UnixMilli()
		r.Rows = append(r.Rows, apple.Transaction{
			TransactionID: strconv.Itoa(2e15 + n), OriginalTransactionID: "2000000000000000", WebOrderLineItemID: strconv.Itoa(3e15 + n),
			ProductID: "pro.monthly", Type: apple.AutoRenewable, Quantity: 1, PurchaseDate: at, OriginalPurchaseDate: at, ExpiresDate: at + 864e5,
		})
	}
	return r.Content()
}

func policy(a *apple.Authority) trust.Policy { return trust.Policy{Roots: []*x509.Certificate{a.Root}} }

func verify(encoded string, p trust.Policy) (receipt.Receipt, error) {
	data, err := receipt.Bytes(encoded)
	if err != nil {
		return receipt.Receipt{}, err
	}
	return receipt.Verify(data, p, rig.Start)
}

func TestHostileShapesAreRefusedBeforeTheyAreParsed(t *testing.T) {
	huge := apple.NewAuthority(func(_, leaf *x509.Certificate) { leaf.DNSNames = strings.Split(strings.Repeat("a,", 50_000)+"a", ",") })
	for says, data := range map[string][]byte{
		"more structure":   bytes.Repeat([]byte{0x30, 0x80}, 100),
		"than any receipt": append([]byte{0x30, 0x80}, bytes.Repeat([]byte{0x05, 0x00}, 10_000)...),
		"cut short":        {0x30, 0x04, 0x30, 0x04, 0x05, 0x00, 0x05, 0x00}, // a child that runs past its parent
		"certificates":     rig.Must(base64.StdEncoding.DecodeString(huge.SignReceipt(content(1)))),
	} {
		if _, err := receipt.Verify(data, policy(huge), rig.Start); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("want %q, got %v", says, err)
		}
	}
}

// FuzzEnvelope mutates whole receipts. None may pass a verifier that trusts Apple alone.
func FuzzEnvelope(f *testing.F) {
	f.Add(rig.Must(base64.StdEncoding.DecodeString(apple.NewAuthority().SignReceipt(content(1)))))
	f.Add([]byte("\x30\x80\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02\xa0\x80\x30\x80\x02\x01\x01\x00\x00\x00\x00\x00\x00"))
	f.Add([]byte(`{"Store":"AppleAppStore","Payload":"MIA%3D"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, asText := verify(string(data), trust.Policy{})
		if _, err := receipt.Verify(data, trust.Policy{}, rig.Start); err == nil || asText == nil {
			t.Error("it was accepted")
		}
	})
}

// FuzzFields reads mutated contents as if their signature had been good.
func FuzzFields(f *testing.F) {
	f.Add(content(2))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := receipt.Read(data, false); err == nil && (r.BundleID == "" || r.CreatedAt <= 0) {
			t.Errorf("got %+v", r)
		}
	})
}

func run(b *testing.B, encoded string, p trust.Policy, rows int) {
	b.Helper()
	b.ReportAllocs()
	for b.Loop() {
		r, err := verify(encoded, p)
		got := 0
		for _, f := range r.Facts {
			got += len(f.Transactions)
		}
		if err != nil || got != rows {
			b.Fatal(got, err)
		}
	}
}

func BenchmarkRealReceipt(b *testing.B) {
	run(b, string(rig.AppleData(b, "receipts/sandbox-2020-sha1-187-transactions.b64")), trust.Policy{}, 187)
}

// BenchmarkReceiptRows shows the growth with rows. The receipt with none shows
// what the simulated chain costs, which is more than a real one.
func BenchmarkReceiptRows(b *testing.B) {
	a := apple.NewAuthority()
	for _, rows := range []int{0, 187, 1870} {
		b.Run(fmt.Sprint(rows), func(b *testing.B) { run(b, a.SignReceipt(content(rows)), policy(a), rows) })
	}
}
