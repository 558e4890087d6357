package purchase

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

func (t Transaction) costs(price int64) Transaction {
	t.Price, t.Currency = &price, "USD"
	return t
}

// ofFourSeats returns a sale of four seats, of which some were refunded at a time.
func (t Transaction) ofFourSeats(revoked int, at Millis) Transaction {
	t = t.refunded(at)
	t.Quantity, t.SeatsRevoked = 4, State(revoked, t.Revocation.Stamp)
	return t
}

// prorated returns the sale with a part of its price refunded. Apple writes 40% as 40,000.
func (t Transaction) prorated(percentage int, at Millis) Transaction {
	t = t.refunded(at)
	t.Cause = State(Cause{Percentage: percentage}, t.Revocation.Stamp)
	return t
}

// began is what a first month at a price of 100 adds on day 0.
const began = "0:new=1,arr=1200,revenue=100"

// A saleReport is what Apple said on a day of a sale, and of the renewal.
type saleReport struct {
	at    float64
	sale  Transaction
	state RenewalState
}

// figureStories are by name. Each has what Apple said, the day on which the
// figures are read, the figures, and when the clock alone will change them.
type figureStories map[string]struct {
	told []saleReport
	now  float64
	want string
	next Millis
}

func (stories figureStories) check(t *testing.T) {
	t.Helper()
	for name, c := range stories {
		got, next := deskTold(c.told, day(c.now)).tallied(day(c.now))
		equal(t, name, []any{got, next}, []any{c.want, c.next})
	}
}

func deskTold(reports []saleReport, now Millis) *desk {
	k := &desk{policy: offline}
	for _, r := range reports {
		k.decide(Input{Facts: facts(r.sale).saying(r.state, day(r.at))}, now)
	}
	return k
}

// onTime reports each sale at its start, with auto-renew on.
func onTime(sales ...Transaction) (reports []saleReport) {
	for _, t := range sales {
		reports = append(reports, saleReport{float64(t.PurchasedAt-day(0)) / float64(Day), t, renews})
	}
	return reports
}

func (k *desk) tally(now Millis) (Tally, Millis) {
	var sales []Transaction
	for _, s := range k.Sales {
		sales = append(sales, s.Transaction)
	}
	return k.Head.Tally(sales, now)
}

// tallied writes each day's figures as "day:fields".
func (k *desk) tallied(now Millis) (string, Millis) {
	tally, next := k.tally(now)
	days := map[Millis]Figures{}
	for cell, f := range tally {
		days[cell.Day] = days[cell.Day].Plus(f, 1)
	}
	var words []string
	for _, at := range slices.Sorted(maps.Keys(days)) {
		fields, _ := json.Marshal(days[at])
		words = append(words, fmt.Sprint((at-day(0))/Day, ":", strings.NewReplacer(`"`, "", "{", "", "}", "", ":", "=").Replace(string(fields))))
	}
	return strings.Join(words, " "), next
}

func TestWhatAPurchaseAddsToTheFigures(t *testing.T) {
	first, second := month(1).costs(100), month(2).costs(100)
	trial := bought(1, "basic", day(0), day(7)).costs(0)
	converted := renewal(2, "basic", day(7), day(37)).costs(100)
	prorated, fewer, shared := first.prorated(40_000, day(10)), first.ofFourSeats(1, day(10)), first
	shared.Ownership = "FAMILY_SHARED"

	figureStories{
		"a subscription that will renew": {[]saleReport{{0, first, renews}}, 5, began, 0},
		"a little late":                  {[]saleReport{{0, first, renews}}, 30.5, began, day(31)},
		"and never does":                 {[]saleReport{{0, first, renews}}, 31, began + " 30:churned=1,arr=-1200", 0},
		"one that is cancelled":          {[]saleReport{{0, first, cancelled}}, 29.9, began, day(30)},
		"ends on time":                   {[]saleReport{{0, first, cancelled}}, 30, began + " 30:churned=1,arr=-1200", 0},
		"a renewal that is paid early":   {[]saleReport{{0, first, renews}, {29.7, second, renews}}, 29.8, began + " 30:revenue=100", 0},
		"a new price waits for its date": {[]saleReport{{0, first, renews}, {29.7, second.costs(200), renews}}, 29.8, began + " 30:revenue=200", day(30)},
		"a late renewal is no churn":     {[]saleReport{{0, first, renews}, {31, renewal(2, "basic", day(31), day(61)).costs(100), renews}}, 40, began + " 31:revenue=100", 0},
		"grace counts":                   {[]saleReport{{0, first, renews}, {30, first, inGrace(day(46))}}, 40, began, day(46)},
		"also after a later recovery": {
			[]saleReport{{50, renewal(2, "basic", day(50), day(80)).costs(100), renews}, {30, first, inGrace(day(46))}}, 60,
			began + " 46:churned=1,arr=-1200 50:new=1,arr=1200,revenue=100", 0,
		},
		"until it is cancelled": {[]saleReport{{35, first, ended}, {30, first, inGrace(day(46))}}, 40, began + " 35:churned=1,arr=-1200", 0},
		"bought again at once":  {[]saleReport{{0, first, cancelled}, {30, bought(2, "basic", day(30), day(60)).costs(100), renews}}, 40, began + " 30:new=1,churned=1,revenue=100", 0},
		"an upgrade": {
			[]saleReport{{0, first, renews}, {12, bought(2, "pro", day(12), day(42)).costs(300), renews}}, 20, began + " 12:in=1,out=1,arr=2400,revenue=300,refunds=60", 0,
		},
		"a refund":              {[]saleReport{{10, first.refunded(day(10)), cancelled}}, 20, began + " 10:churned=1,arr=-1200,refunds=100", 0},
		"a part of the price":   {[]saleReport{{10, prorated, cancelled}}, 20, began + " 10:churned=1,arr=-1200,refunds=40", 0},
		"one seat of four":      {[]saleReport{{10, fewer, renews}}, 20, began + " 10:arr=-300,refunds=25", 0},
		"an extension":          {[]saleReport{{5, first.until(day(60)).signed(day(5)), renews}, {0, first, renews}}, 50, began, 0},
		"a trial":               {[]saleReport{{0, trial, renews}}, 5, "0:trials=1,started=1", 0},
		"that converts":         {[]saleReport{{0, trial, renews}, {7, converted, renews}}, 8, "0:trials=1,started=1,converted=1 7:new=1,trials=-1,arr=1200,revenue=100", 0},
		"and is refunded":       {[]saleReport{{0, trial, renews}, {8, converted.refunded(day(8)), cancelled}}, 9, "0:trials=1,started=1 7:new=1,trials=-1,arr=1200,revenue=100 8:churned=1,arr=-1200,refunds=100", 0},
		"a receipt's period":    {[]saleReport{{0, month(1).row(), renews}}, 5, "0:new=1,unpriced=1", 0},
		"a family member's":     {[]saleReport{{0, shared, renews}}, 5, "", 0},
		"coins, later refunded": {[]saleReport{{3, oneTime("coins", Consumable, day(0)).costs(9).refunded(day(3)), RenewalState{}}}, 5, "0:revenue=9 3:refunds=9", 0},
	}.check(t)
}
