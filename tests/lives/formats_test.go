package lives

import (
	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// This file reads the store's statements as each of Apple's formats would carry them.

var kinds = map[apple.Kind]Type{
	apple.AutoRenewable: AutoRenewable, apple.NonRenewing: NonRenewing, apple.NonConsumable: NonConsumable, apple.Consumable: Consumable,
}

// signed reads a statement as a JWS.
func (b *backend) signed(said apple.Statement) Facts {
	p := said.Transaction
	stamp := Stamp{At: Millis(p.SignedDate), By: Signed}
	t := Transaction{
		ID: p.TransactionID, LineItemID: p.WebOrderLineItemID, ProductID: p.ProductID, Type: kinds[p.Type], PurchasedAt: Millis(p.PurchaseDate),
		Quantity: p.Quantity, Reason: p.Reason, AddsSeats: p.AdditionalReason != "", AccountToken: p.AppAccountToken, Ownership: p.Ownership,
		AppTransactionID: p.AppTransactionID, OfferType: p.OfferType, Price: p.Price, Currency: p.Currency, Discount: p.OfferDiscountType,
		Revocation: State(Millis(p.RevocationDate), stamp),
	}
	if b.twoIDs && t.Reason == "RENEWAL" {
		t.AppTransactionID += secondID
	}
	if t.Type == AutoRenewable {
		t.Expiry, t.Upgraded = State(Millis(p.ExpiresDate), stamp), State(p.IsUpgraded, stamp)
	}
	f := Facts{Key: Key{BundleID: p.BundleID, Environment: Environment(p.Environment), OriginalID: p.OriginalTransactionID}, Transactions: []Transaction{t}}
	if r := said.Renewal; r != nil {
		f.Renewal.State = State(RenewalState{
			AutoRenew: r.AutoRenewStatus == 1, ProductID: r.AutoRenewProductID, ExpirationIntent: r.ExpirationIntent,
			InBillingRetry: r.IsInBillingRetryPeriod, GraceEndsAt: Millis(r.GracePeriodExpiresDate),
		}, stamp)
	}
	return f
}

// secondID ends the app transaction id that renewals get in some lives.
const secondID = "0"

// asReceipt drops from signed facts what an app receipt does not say.
// An upgrade has a cancellation date in some receipts, and none in others.
func asReceipt(all []Facts, showsUpgrades bool) []Facts {
	for _, f := range all {
		for i, t := range f.Transactions {
			stamp := Stamp{At: t.Revocation.At / Second * Second, By: DeviceReceipt}
			row := bareRow(t, stamp)
			if row.Type = t.Type; t.Revoked() {
				row.Revocation = State(t.Revocation.Value, stamp)
			}
			if t.Upgraded.Value && showsUpgrades { // as MarkUpgrades leaves it
				row.Upgraded = State(true, stamp)
			}
			f.Transactions[i] = row
		}
	}
	return all
}

// asServerRows is asReceipt for verifyReceipt and V1. Their time is exact to a unit.
func asServerRows(all []Facts, unit Millis) []Facts {
	for n, f := range all {
		for i, t := range f.Transactions {
			stamp := Stamp{At: t.Revocation.At / unit * unit, By: ServerReceipt}
			row := bareRow(t, stamp)
			row.Revocation, row.Ownership, row.AccountToken = State(t.Revocation.Value, stamp), t.Ownership, t.AccountToken
			if t.Upgraded.Value {
				row.Upgraded = State(true, stamp)
			}
			f.Transactions[i] = row
		}
		if state := &all[n].Renewal.State; state.At != 0 {
			state.Stamp = Stamp{At: state.At / unit * unit, By: ServerReceipt}
		}
	}
	return all
}

func bareRow(t Transaction, stamp Stamp) Transaction {
	row := Transaction{ID: t.ID, LineItemID: t.LineItemID, ProductID: t.ProductID, PurchasedAt: t.PurchasedAt, Quantity: t.Quantity}
	if t.Type == AutoRenewable {
		row.Type, row.Expiry = t.Type, State(t.Expiry.Value, stamp)
	}
	return row
}

// v1Types are the V1 names of the notifications that V1 has.
var v1Types = map[string]string{
	"SUBSCRIBED": "INITIAL_BUY", "DID_RENEW": "DID_RENEW", "DID_CHANGE_RENEWAL_PREF": "DID_CHANGE_RENEWAL_PREF",
	"DID_CHANGE_RENEWAL_STATUS": "DID_CHANGE_RENEWAL_STATUS", "DID_FAIL_TO_RENEW": "DID_FAIL_TO_RENEW", "REFUND": "CANCEL", "REVOKE": "REVOKE",
}
