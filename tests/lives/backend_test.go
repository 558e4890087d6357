package lives

import (
	"maps"
	"reflect"
	"slices"

	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// This file stands in for ledger, verify, notify and reconcile: it keeps what
// Decide returns in maps, and asks the simulated store what Decide says to ask.

var kinds = map[apple.Kind]Type{apple.AutoRenewable: AutoRenewable, apple.NonConsumable: NonConsumable, apple.Consumable: Consumable}

func keyOf(t apple.Transaction) Key {
	return Key{BundleID: t.BundleID, Environment: Environment(t.Environment), OriginalID: t.OriginalTransactionID}
}

// signed reads a statement as the JWS that would carry it.
func signed(said apple.Statement) Facts {
	p := said.Transaction
	stamp := Stamp{At: Millis(p.SignedDate), By: Signed}
	t := Transaction{
		ID: p.TransactionID, LineItemID: p.WebOrderLineItemID, ProductID: p.ProductID, Type: kinds[p.Type], PurchasedAt: Millis(p.PurchaseDate),
		Quantity: p.Quantity, Reason: p.Reason, AddsSeats: p.AdditionalReason != "", AccountToken: p.AppAccountToken,
		AppTransactionID: p.AppTransactionID, OfferType: p.OfferType, Price: p.Price, Currency: p.Currency, Discount: p.OfferDiscountType, Revocation: State(Millis(p.RevocationDate), stamp),
	}
	if t.Type == AutoRenewable {
		t.Expiry, t.Upgraded = State(Millis(p.ExpiresDate), stamp), State(p.IsUpgraded, stamp)
	}
	f := Facts{Key: keyOf(p), Transactions: []Transaction{t}}
	if r := said.Renewal; r != nil {
		f.Renewal.State = State(RenewalState{
			AutoRenew: r.AutoRenewStatus == 1, ProductID: r.AutoRenewProductID, ExpirationIntent: r.ExpirationIntent,
			InBillingRetry: r.IsInBillingRetryPeriod, GraceEndsAt: Millis(r.GracePeriodExpiresDate),
		}, stamp)
	}
	return f
}

// asReceipt drops from signed facts what a receipt does not say.
// An upgrade has a cancellation date in some receipts, and none in others.
func asReceipt(f Facts, showsUpgrades bool) Facts {
	for i, t := range f.Transactions {
		stamp := Stamp{At: t.Revocation.At / Second * Second, By: DeviceReceipt}
		row := Transaction{ID: t.ID, LineItemID: t.LineItemID, ProductID: t.ProductID, Type: t.Type, PurchasedAt: t.PurchasedAt, Quantity: t.Quantity}
		if t.Type == AutoRenewable {
			row.Expiry = State(t.Expiry.Value, stamp)
		}
		if t.Revoked() {
			row.Revocation = State(t.Revocation.Value, stamp)
		}
		if t.Upgraded.Value && showsUpgrades { // as MarkUpgrades leaves it
			row.Upgraded = State(true, stamp)
		}
		f.Transactions[i] = row
	}
	return f
}

type record struct {
	Stored
	events  []Event
	counted Tally
	marked  Millis
}

type backend struct {
	store    *apple.Store
	customer *apple.Customer
	policy   Policy
	down     bool // Apple does not answer

	records []*record
	holders map[string]TokenHolder // users' ids are their tokens
	asked   int
	// witness sees each decision that is stored.
	witness func(before Stored, in Input, d Decision)
}

func (b *backend) now() Millis { return At(b.store.Clock.Now()) }

func (b *backend) record(originalID string) *record {
	for _, r := range b.records {
		if r.Head.OriginalID == originalID {
			return r
		}
	}
	r := &record{Stored: Stored{Head: Head{Purchase: Purchase{Key: Key{OriginalID: originalID}}}, Sales: map[string]Sale{}}}
	b.records = append(b.records, r)
	return r
}

func (b *backend) decide(in *Input) Decision {
	if token, at := in.AccountToken(); token != "" {
		in.TokenUser = b.holders[token].Names(token, at, true)
	}
	if guest, at := in.Guest(); guest != "" && b.policy.Guests {
		in.GuestUser = b.holders[guest].Names(guest, at, true)
	}
	return Decide(b.record(in.OriginalID).Stored, *in, b.policy, b.now())
}

func (b *backend) apply(in Input) Decision {
	r, d := b.record(in.OriginalID), b.decide(&in)
	b.witness(r.Stored, in, d)
	r.Head, r.Due, r.events = d.Head, d.Due, append(r.events, d.Events...)
	for _, w := range d.Writes {
		r.Sales[w.Transaction.Sale()] = w.Sale
	}
	if d.Recount {
		r.marked = b.now()
	}
	if in.Credit != "" {
		b.noteCall(in.Claim.UserID)
	}
	return d
}

func (b *backend) noteCall(userID string) {
	if h := b.holders[userID]; h.ErasedAt != 0 {
		b.holders[userID] = TokenHolder{ErasedAt: h.ErasedAt, Returned: true}
	}
}

// loadHistory is a verify of the app transaction, and reports whether Apple answered.
func (b *backend) loadHistory(caller string) bool {
	if b.noteCall(caller); b.down || b.policy.Source == 0 {
		return false
	}
	for _, c := range b.customer.Charges() {
		if c.ID != c.OriginalID || c.ProductID == "coins.100" {
			continue
		}
		in := Input{Facts: Collect(append(b.history(c.ID), b.status(c.ID))...)[0], Evidence: Evidence{SignedAt: b.now(), Answer: AnsweredHistory}}
		if IsGuestID(caller) {
			in.Claim = Claim{UserID: caller, Right: IfUnowned}
		}
		b.apply(in)
	}
	return true
}

func (b *backend) signIn(guest, userID string) {
	b.loadHistory(userID)
	for _, r := range b.records {
		b.apply(Input{Facts: Facts{Key: r.Head.Key}, Claim: Claim{UserID: userID}, SigningIn: guest})
	}
}

// changes reports whether an input would write anything, or call Apple.
func (b *backend) changes(in Input) bool {
	r, d := b.record(in.OriginalID), b.decide(&in)
	asks := d.Ask != NoQuestion && b.policy.Source != 0
	return asks || len(d.Writes)+len(d.Events) > 0 || d.Due != r.Due || !reflect.DeepEqual(d.Head, r.Head)
}

func (b *backend) transaction(id string) Facts {
	return signed(apple.Statement{Transaction: b.store.Statement(id).Transaction})
}

// list returns those of a purchase's transactions that pass a test.
func (b *backend) list(originalID string, keep func(apple.Charge) bool) (all []Facts) {
	for _, c := range b.customer.Charges() {
		if c.OriginalID == originalID && keep(c) {
			all = append(all, b.transaction(c.ID))
		}
	}
	return all
}

func (b *backend) history(originalID string) []Facts {
	return b.list(originalID, func(apple.Charge) bool { return true })
}

func (b *backend) status(originalID string) Facts {
	b.asked++
	return signed(b.store.Statement(b.store.Latest(originalID)))
}

func (b *backend) notify(said apple.Statement) {
	b.apply(Input{Facts: signed(said), Evidence: Evidence{SignedAt: Millis(said.Transaction.SignedDate), Notified: true}})
}

func (b *backend) verify(in Input) Decision {
	question := b.decide(&in).Ask
	switch {
	case question == NoQuestion || b.policy.Source == 0:
	case b.down:
		in.Answer = VerifyFailed
	case question == AskHistory || len(in.Proved) > 1:
		in.Facts, in.Answer = Collect(append(b.history(in.OriginalID), in.Facts, b.status(in.OriginalID))...)[0], AnsweredHistory
	default:
		in.Facts, in.Answer = Collect(in.Facts, b.status(in.OriginalID), b.transaction(in.Proved[0].ID))[0], AnsweredStatus
	}
	d := b.apply(in)
	if in.Answer == AnsweredStatus && d.Undecided { // the answer itself showed a gap
		in.Facts, in.Answer = Collect(append(b.history(in.OriginalID), in.Facts)...)[0], AnsweredHistory
		return b.apply(in)
	}
	return d
}

// reconcile does what is due for one purchase.
func (b *backend) reconcile(r *record) {
	in := Input{Facts: Facts{Key: r.Head.Key}}
	switch needs := r.Head.Freshness(b.policy, b.now()); {
	case needs.CheckAt == 0 || needs.CheckAt > b.now():
	case b.down:
		in.Answer = CheckFailed
	default:
		status := b.status(in.OriginalID)
		more, answer := []Facts(nil), AnsweredCheck
		if needs.History || r.Head.Skips(status) {
			more, answer = b.history(in.OriginalID), AnsweredHistory
		} else if needs.Refunds {
			more = b.list(in.OriginalID, func(c apple.Charge) bool { return c.Revoked })
		}
		in.Facts, in.Evidence = Collect(append(more, status)...)[0], Evidence{SignedAt: b.now(), Answer: answer}
	}
	b.apply(in)
}

func (b *backend) reschedule() {
	for _, r := range b.records {
		b.apply(Input{Facts: Facts{Key: r.Head.Key}})
	}
}

func (b *backend) erase(userID string) {
	b.holders[userID] = TokenHolder{ErasedAt: b.now()}
	for _, r := range b.records {
		b.apply(Input{Facts: Facts{Key: r.Head.Key}, Erasing: userID})
	}
}

// active returns the entitlements that the purchases give now, whoever owns them.
func (b *backend) active() (names []string) {
	var a Account
	for _, r := range b.records {
		if r.Head.Exists() {
			a.Purchases = append(a.Purchases, r.Head.Purchase)
		}
	}
	for name, e := range a.Entitlements(b.policy.Catalog, b.now()) {
		if e.Active {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// uncut returns a purchase with all of its sales in the head.
func (r *record) uncut() Purchase {
	var all Facts
	for sale := range maps.Values(r.Sales) {
		all.Transactions = append(all.Transactions, sale.Transaction)
	}
	p := r.Head.Purchase
	p.Recent = all.Sales()
	return p
}
