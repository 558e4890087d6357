package purchase

import (
	"encoding/json"
	"flag"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"
)

func init() {
	// Seeded, so that CI runs the same cases each time. -rapid.seed picks others.
	_ = flag.Set("rapid.seed", "1")
	_ = flag.Set("rapid.checks", "2000")
}

// statement draws one of Apple's statements about a subscription. The ranges are
// small, so that ties of time and of source are common.
func statement(t *rapid.T) Facts {
	draw := func(label string, n int) int { return rapid.IntRange(0, n-1).Draw(t, label) }
	stamp := Stamp{At: Millis(1+draw("stated", 8)) * 20 * Day, By: Source(1 + draw("source", 3))}
	f := Facts{Key: Key{"app", Production, "100"}}
	if draw("has renewal", 2) == 1 {
		f.Renewal.State = State(RenewalState{
			AutoRenew: draw("on", 2) == 1, InBillingRetry: draw("retry", 2) == 1, GraceEndsAt: Millis(draw("grace", 3)) * 70 * Day,
		}, stamp)
	}
	for range draw("transactions", 3) {
		n := draw("period", 6)
		start := Millis(1+n) * 30 * Day
		tx := Transaction{
			ID: strconv.Itoa(100 + n + 900*draw("restored", 2)), LineItemID: strconv.Itoa(1 + n), ProductID: []string{"a", "b"}[n/3],
			Type: AutoRenewable, PurchasedAt: start, Quantity: 1, OfferType: draw("intro", 2),
			Expiry: State(start+30*Day+Millis(draw("extended", 2))*Day, stamp),
		}
		if revoked := Millis(draw("revoked", 3)) * 50 * Day; revoked != 0 || stamp.By != DeviceReceipt {
			tx.Revocation = State(revoked, stamp)
		}
		if stamp.By == Signed {
			tx.PurchasedAt += 417
			tx.Upgraded, tx.Price, tx.Group = State(draw("upgraded", 4) == 0, stamp), new(int64(n)), "group"
			if tx.Revocation.Value != 0 {
				tx.Cause = State(Cause{Reason: new(int64(draw("reason", 2)))}, stamp)
			}
			if tx.AddsSeats = draw("seats", 3) == 0 && stamp.At > start; tx.AddsSeats {
				tx.ID, tx.PurchasedAt, tx.Reason = strconv.Itoa(500+n), start+Day, reasonPurchase
			}
		}
		f.Transactions = append(f.Transactions, tx)
	}
	return f
}

// store merges as the ledger does: the head goes through its stored form, and
// sees only the stored sales that the facts name.
func store(t *rapid.T, statements []Facts) (Purchase, []Transaction) {
	k := desk{policy: offline}
	for _, f := range statements {
		data, err := json.Marshal(k.decide(Input{Facts: f}, Day).Head)
		if k.Head = (Head{}); err != nil || json.Unmarshal(data, &k.Head) != nil {
			t.Fatal("the head does not survive being stored")
		}
	}
	var sales []Transaction
	for _, name := range slices.Sorted(maps.Keys(k.Sales)) {
		sales = append(sales, k.Sales[name].Transaction)
	}
	return k.Head.Purchase, sales
}

// outlook is a purchase's summary, and its standing from its newest statement on.
func outlook(p Purchase) []any {
	out := []any{p.Renewal, p.StatedAt, p.Products, p.Group, p.IntroUsed}
	for at := p.StatedAt + Second; at < 250*Day; at += 5 * Day {
		s := p.Standing(at)
		out = append(out, [3]any{s.Period.Sale(), s.Status, s.Until})
	}
	return out
}

func TestAnyOrderAndAnyRepetitionGiveTheSamePurchase(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		statements := rapid.SliceOfN(rapid.Custom(statement), 1, 12).Draw(t, "statements")
		repeats := rapid.SliceOfN(rapid.SampledFrom(statements), 0, 6).Draw(t, "repeats")
		shuffled := rapid.Permutation(slices.Concat(statements, repeats)).Draw(t, "order")

		uncut, _ := store(t, Collect(statements...))
		uncut.Recent = Collect(statements...)[0].Sales()
		for name, order := range map[string][]Facts{"in order": statements, "shuffled": shuffled, "all at once": Collect(statements...)} {
			got, sales := store(t, order)
			if !reflect.DeepEqual(outlook(uncut), outlook(got)) {
				t.Fatalf("%s:\n%s", name, cmp.Diff(outlook(uncut), outlook(got)))
			}
			// An old period is not stored again for a receipt that says the same, so only what was signed is sure.
			same := func(a, b Transaction) bool {
				return a.ID == b.ID && a.PurchasedAt == b.PurchasedAt && (a.Revocation.By != Signed || a.Revocation == b.Revocation)
			}
			if !slices.EqualFunc(uncut.Recent, join(sales), same) {
				t.Fatalf("%s:\n%s", name, cmp.Diff(uncut.Recent, join(sales)))
			}
		}
	})
}

func TestTiesGoToRevokedThenTheRicherSourceThenTheGreaterValue(t *testing.T) {
	tx := func(by Source, revoked, expiry Millis) Transaction {
		stamp := Stamp{At: 10, By: by}
		return Transaction{ID: "1", Type: AutoRenewable, Revocation: State(revoked, stamp), Expiry: State(expiry, stamp)}
	}
	got := join([]Transaction{tx(Signed, 0, 20), tx(DeviceReceipt, 5, 90), tx(Signed, 0, 30)})[0]
	if !got.Revoked() || got.Expiry.Value != 30 {
		t.Errorf("got %+v", got)
	}
}

func TestAHeadDoesNotGrowWithItsHistory(t *testing.T) {
	var p Purchase
	for n := range Millis(520) {
		stamp := Stamp{At: (n + 1) * 7 * Day, By: Signed}
		p = p.Merge(Facts{Transactions: []Transaction{{
			ID: strconv.Itoa(int(n)), Type: AutoRenewable, PurchasedAt: stamp.At, Expiry: State(stamp.At+7*Day, stamp),
		}}})
	}
	if len(p.Recent) != 2 || p.Newest().ID != "519" {
		t.Errorf("the head has %+v", p.Recent)
	}
}
