package receipt

import (
	"cmp"
	"iter"
	"strconv"
	"strings"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"entitled/shared/purchase"
)

// Attribute types. Apple documents most, and the rest have been stable for years.
const (
	fieldType             = 0
	fieldAppID            = 1
	fieldBundleID         = 2
	fieldVersion          = 3
	fieldOpaque           = 4
	fieldDeviceHash       = 5
	fieldCreated          = 12
	fieldExternalVersion  = 16
	fieldInApp            = 17
	fieldOriginalPurchase = 18
	fieldOriginalVersion  = 19
	fieldExpires          = 21

	rowQuantity         = 1701
	rowProductID        = 1702
	rowTransactionID    = 1703
	rowPurchased        = 1704
	rowOriginalID       = 1705
	rowOriginalPurchase = 1706
	rowProductType      = 1707
	rowExpires          = 1708
	rowLineItemID       = 1711
	rowCancelled        = 1712
	rowTrial            = 1713
	rowIntro            = 1719
	rowOfferID          = 1721
)

var productTypes = map[int64]purchase.Type{
	0: purchase.NonConsumable, 1: purchase.Consumable, 2: purchase.NonRenewing, 3: purchase.AutoRenewable,
}

// A reader decodes attributes and remembers the first that it could not.
type reader struct{ err error }

func (d *reader) fail(what string) {
	d.err = cmp.Or(d.err, malformed("it is signed, but it holds %s", what))
}

// attributes yields the type and value of each member of a SET.
func (d *reader) attributes(data cryptobyte.String) iter.Seq2[int64, cryptobyte.String] {
	return func(yield func(int64, cryptobyte.String) bool) {
		var set cryptobyte.String
		if !data.ReadASN1(&set, asn1.SET) {
			d.fail("no set of receipt attributes")
		}
		for !set.Empty() {
			var attribute, value cryptobyte.String
			var field int64
			if !set.ReadASN1(&attribute, asn1.SEQUENCE) || !attribute.ReadASN1Int64WithTag(&field, asn1.INTEGER) ||
				!attribute.SkipASN1(asn1.INTEGER) || !attribute.ReadASN1(&value, asn1.OCTET_STRING) {
				d.fail("an attribute that cannot be read")
				return
			}
			if !yield(field, value) {
				return
			}
		}
	}
}

// content unwraps the one ASN.1 item inside a value.
func (d *reader) content(value cryptobyte.String) []byte {
	var inner cryptobyte.String
	var tag asn1.Tag
	if !value.Empty() && !value.ReadAnyASN1(&inner, &tag) {
		d.fail("a value that cannot be read")
	}
	return inner
}

func (d *reader) text(value cryptobyte.String) string { return string(d.content(value)) }

// number is lenient about leading zeros, which DER forbids and Xcode writes.
func (d *reader) number(value cryptobyte.String) (n uint64) {
	for _, b := range d.content(value) {
		if n>>56 != 0 {
			d.fail("a number of over 64 bits")
		}
		n = n<<8 | uint64(b)
	}
	return n
}

func (d *reader) small(value cryptobyte.String) int64 { return int64(d.number(value) & (1<<63 - 1)) }

// date reads RFC 3339, or the empty string by which a receipt says "unset".
func (d *reader) date(value cryptobyte.String) purchase.Millis {
	s := d.text(value)
	if s == "" {
		return 0
	}
	t, err := time.Parse(time.RFC3339, s)
	if err != nil {
		if t, err = time.Parse("2006-01-02T15:04:05Z0700", s); err != nil { // Xcode's form
			d.fail("a date that cannot be read")
		}
	}
	return max(purchase.At(t), 0)
}

// claimedType returns the receipt type that unverified content names.
func claimedType(content []byte) string {
	var d reader
	for field, value := range d.attributes(content) {
		if field == fieldType {
			return d.text(value)
		}
	}
	return ""
}

func read(content []byte, selfSigned bool) (Receipt, error) {
	var d reader
	var r Receipt
	var rows []cryptobyte.String
	for field, value := range d.attributes(content) {
		switch field {
		case fieldType:
			r.Type = d.text(value)
		case fieldAppID:
			r.AppAppleID = d.small(value)
		case fieldBundleID:
			r.BundleID = d.text(value)
		case fieldVersion:
			r.Version = d.text(value)
		case fieldOpaque:
			r.Opaque = value
		case fieldDeviceHash:
			r.DeviceHash = value
		case fieldCreated:
			r.CreatedAt = d.date(value)
		case fieldExternalVersion:
			r.ExternalVersionID = d.small(value)
		case fieldInApp:
			rows = append(rows, value)
		case fieldOriginalPurchase:
			r.OriginalPurchasedAt = d.date(value)
		case fieldOriginalVersion:
			r.OriginalVersion = d.text(value)
		case fieldExpires:
			r.ExpiresAt = d.date(value)
		}
	}
	if r.BundleID == "" || r.CreatedAt == 0 {
		d.fail("no bundle id or no creation date")
	}
	switch {
	case selfSigned:
		r.Environment = purchase.Xcode
	case strings.HasPrefix(r.Type, "Production") && !strings.HasSuffix(r.Type, "Sandbox"): // ProductionVPP too
		r.Environment = purchase.Production
	default:
		r.Environment = purchase.Sandbox
	}

	facts := make([]purchase.Facts, len(rows))
	transactions := make([]purchase.Transaction, len(rows))
	for i, row := range rows {
		key := purchase.Key{BundleID: r.BundleID, Environment: r.Environment}
		key.OriginalID, transactions[i] = d.row(row, purchase.Stamp{At: r.CreatedAt, By: purchase.DeviceReceipt})
		facts[i] = purchase.Facts{Key: key, Transactions: transactions[i : i+1]}
	}
	r.Facts = purchase.Collect(facts...)
	for _, f := range r.Facts {
		f.MarkUpgrades()
	}
	return r, d.err
}

func (d *reader) row(data cryptobyte.String, stamp purchase.Stamp) (originalID string, t purchase.Transaction) {
	var lineItem uint64
	var originallyPurchased purchase.Millis
	for field, value := range d.attributes(data) {
		switch field {
		case rowQuantity:
			t.Quantity = int(d.small(value))
		case rowProductID:
			t.ProductID = d.text(value)
		case rowTransactionID:
			t.ID = d.text(value)
		case rowPurchased:
			t.PurchasedAt = d.date(value)
		case rowOriginalID:
			originalID = d.text(value)
		case rowOriginalPurchase:
			originallyPurchased = d.date(value)
		case rowProductType:
			t.Type = productTypes[d.small(value)]
		case rowExpires:
			if at := d.date(value); at != 0 {
				t.Expiry = purchase.State(at, stamp)
			}
		case rowLineItemID:
			lineItem = d.number(value)
		case rowCancelled:
			// A device may not have heard of a refund, so no date says nothing.
			if at := d.date(value); at != 0 {
				t.Revocation = purchase.State(at, stamp)
			}
		case rowTrial:
			if d.number(value) != 0 {
				t.OfferType, t.Discount = cmp.Or(t.OfferType, purchase.OfferIntroductory), purchase.FreeTrial
			}
		case rowIntro:
			if d.number(value) != 0 {
				t.OfferType = cmp.Or(t.OfferType, purchase.OfferIntroductory)
			}
		case rowOfferID:
			if t.OfferID = d.text(value); t.OfferID != "" {
				t.OfferType = purchase.OfferPromotional
			}
		}
	}
	if t.ID == "" {
		d.fail("a purchase with no transaction id")
	}
	t.PurchasedAt = cmp.Or(t.PurchasedAt, originallyPurchased)
	if t.Expiry.Value != 0 {
		t.Type = purchase.AutoRenewable
	}
	if t.Type == purchase.AutoRenewable && lineItem != 0 {
		t.LineItemID = strconv.FormatUint(lineItem, 10)
	}
	return cmp.Or(originalID, t.ID), t
}
