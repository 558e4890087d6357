package purchase

// A Policy is the configuration, as it bears on one app's purchases.
type Policy struct {
	Catalog Catalog // as it applies to the claimant
	// Source is how Apple can be asked: Signed with a key, ServerReceipt with a
	// shared secret alone, and 0 with neither.
	Source Source
	// Daily is for an app without V2 notifications. Only asking every day finds its refunds.
	Daily bool
	// SyncTokens keeps the account token at Apple in step with the owner.
	SyncTokens bool
	// Guests makes users of Apple Accounts.
	Guests bool
	// DeployedAt is when this deployment started. Earlier refunds were another system's.
	DeployedAt Millis
}

// CanAsk reports whether Apple can be asked about a stored purchase.
func (p Policy) CanAsk(h Head) bool {
	return p.canLoadHistory(h) || p.Source == ServerReceipt && h.ReceiptParts > 0 && h.Environment != Xcode
}

// canLoadHistory reports whether Apple can say why each period was sold.
func (p Policy) canLoadHistory(h Head) bool { return p.Source == Signed && h.Environment != Xcode }

// Watches reports whether a purchase is worth asking Apple about unprompted.
func (p Policy) Watches(purchase Purchase, now Millis) bool {
	if purchase.Type() == AutoRenewable {
		return true
	}
	t := purchase.Newest()
	return p.Catalog.product(purchase, t.ProductID).MayUnlock(t, now)
}

// syncsToken reports whether a change of owner should reach Apple, which refuses
// that for a shared or assigned purchase.
func (p Policy) syncsToken(before, after Head) bool {
	changedOwner := after.Tenure.Handovers > before.Tenure.Handovers
	return p.SyncTokens && changedOwner && p.canLoadHistory(after) && after.Type() == AutoRenewable && !after.Newest().withdrawn()
}
