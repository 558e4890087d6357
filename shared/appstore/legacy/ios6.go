package legacy

import (
	"bytes"
	"encoding/base64"
	"regexp"

	"entitled/shared/purchase"
	"entitled/shared/text"
)

// An IOS6Receipt is what a transactionReceipt claims. Only verifyReceipt can
// say whether it is true.
type IOS6Receipt struct {
	BundleID    string
	OriginalID  string
	Transaction purchase.Transaction
}

// maxIOS6 is ten times the size of a real one.
const maxIOS6 = 40 << 10

var plistEntry = regexp.MustCompile(`"([\w-]+)"\s*=\s*"([^"]*)";`)

func plist(data []byte) map[string]field {
	entries := map[string]field{}
	for _, m := range plistEntry.FindAllSubmatch(data, -1) {
		entries[string(m[1])] = field(m[2])
	}
	return entries
}

// ParseIOS6 reads a decoded receipt, and reports whether it is in the iOS 6 form.
func ParseIOS6(data []byte) (IOS6Receipt, bool) {
	if !bytes.HasPrefix(data, []byte("{")) || len(data) > maxIOS6 {
		return IOS6Receipt{}, false
	}
	inner, err := base64.StdEncoding.DecodeString(text.Squeeze(string(plist(data)["purchase-info"])))
	info := plist(inner)
	r := row{
		TransactionID: info["transaction-id"], OriginalID: info["original-transaction-id"], LineItemID: info["web-order-line-item-id"],
		ProductID: info["product-id"], Quantity: info["quantity"], PurchasedMS: info["purchase-date-ms"], Expires: info["expires-date"],
	}
	receipt := IOS6Receipt{string(info["bid"]), r.originalID(), r.fact(purchase.Stamp{By: purchase.DeviceReceipt})}
	return receipt, err == nil && r.TransactionID != ""
}
