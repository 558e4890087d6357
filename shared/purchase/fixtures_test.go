package purchase

import (
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// day returns a time, in days from an arbitrary start.
func day(n float64) Millis { return 20_000*Day + Millis(n*float64(Day)) }

var testKey = Key{"app", Production, "1"}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

// bought returns a period that the customer bought, as Apple signed it at its start.
func bought(id int, product string, start, end Millis) Transaction {
	return Transaction{
		ID: strconv.Itoa(id), LineItemID: strconv.Itoa(100 + id), ProductID: product, Type: AutoRenewable, Reason: reasonPurchase,
		PurchasedAt: start, Quantity: 1, Expiry: Stated[Millis]{Value: end},
	}.signed(start)
}

func renewal(id int, product string, start, end Millis) Transaction {
	t := bought(id, product, start, end)
	t.Reason = reasonRenewal
	return t
}

// month returns the nth month, from 1, of a steady subscription to basic.
func month(n int) Transaction {
	if n == 1 {
		return bought(1, "basic", day(0), day(30))
	}
	return renewal(n, "basic", day(float64(30*n-30)), day(float64(30*n)))
}

func oneTime(product string, kind Type, at Millis) Transaction {
	return Transaction{ID: "1", ProductID: product, Type: kind, Reason: reasonPurchase, PurchasedAt: at, Quantity: 1}.signed(at)
}

func (t Transaction) signed(at Millis) Transaction {
	stamp := Stamp{At: at, By: Signed}
	if t.Revocation.Stamp = stamp; t.Type == AutoRenewable {
		t.Expiry.Stamp, t.Upgraded.Stamp = stamp, stamp
	}
	return t
}

func (t Transaction) refunded(at Millis) Transaction {
	t.Revocation.Value = at
	return t.signed(at)
}

func (t Transaction) upgraded(at Millis) Transaction {
	t.Upgraded.Value = true
	return t.signed(at)
}

func (t Transaction) until(end Millis) Transaction {
	t.Expiry.Value = end
	return t
}

func (t Transaction) flagged() Transaction {
	t.AddsSeats = true
	return t
}

func (t Transaction) token(userID string) Transaction {
	t.AccountToken = userID
	return t
}

// row returns the transaction as a receipt has it, with no reason.
func (t Transaction) row() Transaction {
	t.Reason, t.AddsSeats = "", false
	return t
}

// inReceipt is row with a receipt's stamp too.
func (t Transaction) inReceipt() Transaction {
	t.Expiry.By = DeviceReceipt
	return t.row()
}

func facts(sales ...Transaction) Facts { return Facts{Key: testKey, Transactions: sales} }

func purchaseOf(sales ...Transaction) Purchase { return Purchase{}.Merge(facts(sales...)) }

func (f Facts) saying(state RenewalState, at Millis) Facts {
	f.Renewal.State = State(state, Stamp{At: at, By: Signed})
	return f
}

// What Apple says of a renewal.
var (
	renews    = RenewalState{AutoRenew: true}
	cancelled = RenewalState{}
	ended     = RenewalState{ExpirationIntent: 1}
	retrying  = RenewalState{AutoRenew: true, ExpirationIntent: 2, InBillingRetry: true}
)

func inGrace(until Millis) RenewalState {
	s := retrying
	s.GraceEndsAt = until
	return s
}

var testCatalog = Catalog{"app": {Products: map[string]Product{
	"basic":    {Entitlements: []string{"basic"}, Group: "g"},
	"pro":      {Entitlements: []string{"basic", "pro"}, Group: "g"},
	"lifetime": {Entitlements: []string{"themes"}},
	"coins":    {Entitlements: []string{"never"}},
	"pass":     {Entitlements: []string{"pro"}, Duration: Duration{rest: 30 * Day}},
}}}

var (
	offline = Policy{Catalog: testCatalog}
	withKey = Policy{Catalog: testCatalog, Source: Signed}
	daily   = Policy{Catalog: testCatalog, Source: Signed, Daily: true}
)

// A desk keeps one purchase between decisions, as the ledger does.
type desk struct {
	Stored
	policy Policy
	events []string
}

func (k *desk) decide(in Input, now Millis) Decision {
	in.GuestUser, _ = Facts{Key: testKey, Transactions: in.Transactions}.Guest()
	in.Key = testKey
	in.TokenUser, _ = in.AccountToken()
	d := Decide(k.Stored, in, k.policy, now)
	k.Head, k.Due = d.Head, d.Due
	for _, w := range d.Writes {
		if k.Sales == nil {
			k.Sales = map[string]Sale{}
		}
		k.Sales[w.Transaction.Sale()] = w.Sale
	}
	for _, e := range d.Events {
		_, word, _ := strings.Cut(string(e.Type), ".")
		k.events = append(k.events, word)
	}
	return d
}

// tell is a notification that is signed and arrives at a time.
func (k *desk) tell(at Millis, t Transaction, state ...RenewalState) Decision {
	f := facts(t.signed(at))
	for _, s := range state {
		f = f.saying(s, at)
	}
	return k.decide(Input{Facts: f, Evidence: Evidence{SignedAt: at, Notified: true}}, at)
}

func proofOf(userID string, signedAt Millis, sales ...Transaction) Input {
	return Input{
		Facts: facts(sales...), Proved: sales, Evidence: Evidence{SignedAt: signedAt},
		Claim: Claim{UserID: userID, Right: Proved}, Credit: userID + strconv.Itoa(int(signedAt)),
	}
}

// prove is a user's proof that was signed just now.
func (k *desk) prove(at Millis, userID string, sales ...Transaction) Decision {
	return k.decide(proofOf(userID, at, sales...), at)
}

func (k *desk) answer(at Millis, a Answer, f Facts) Decision {
	return k.decide(Input{Facts: f, Evidence: Evidence{SignedAt: at, Answer: a}}, at)
}

func (k *desk) tick(at Millis) Decision { return k.decide(Input{}, at) }

func (k *desk) told() string { return strings.Join(k.events, " ") }
