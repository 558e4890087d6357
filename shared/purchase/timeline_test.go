package purchase

import (
	"fmt"
	"strings"
	"testing"
)

func (l timeline) String() string {
	var spans []string
	for _, s := range l {
		days := func(at Millis) float64 { return float64(max(at-day(0), 0)) / float64(Day) }
		why := []string{"lapsed", "renewed", "upgraded", "refunded"}[s.ending]
		spans = append(spans, fmt.Sprintf("%s%s %.4g-%.4g %s", s.ID, strings.Repeat("+", len(s.sales)-1), days(s.start), days(s.end), why))
	}
	return strings.Join(spans, ", ")
}

func TestTheTimeline(t *testing.T) {
	type sales = []Transaction
	seats := bought(5, "basic", day(10), day(30)).flagged()
	upgrade := bought(3, "pro", day(29.5), day(60))
	for name, c := range map[string]struct {
		sales sales
		want  string
	}{
		"a one-time sale":   {sales{oneTime("lifetime", NonConsumable, day(1))}, "1 1-0 lapsed"},
		"its refund":        {sales{oneTime("lifetime", NonConsumable, day(1)).refunded(day(2))}, "1 1-2 refunded"},
		"a renewal":         {sales{month(1), month(2)}, "1 0-30 renewed, 2 30-60 lapsed"},
		"a late one":        {sales{month(1), renewal(2, "basic", day(50), day(80))}, "1 0-30 renewed, 2 50-80 lapsed"},
		"an upgrade":        {sales{month(1), bought(2, "pro", day(10), day(40))}, "1 0-10 upgraded, 2 10-40 lapsed"},
		"its flag alone":    {sales{month(1).upgraded(day(10))}, "1 0-30 upgraded"},
		"its flag, and gap": {sales{month(1).upgraded(day(10)), bought(3, "pro", day(45), day(75))}, "1 0-30 upgraded, 3 45-75 lapsed"},
		"bought at expiry":  {sales{month(1), bought(2, "basic", day(30), day(60))}, "1 0-30 lapsed, 2 30-60 lapsed"},

		"bought after a refund":    {sales{month(1).refunded(day(10)), bought(2, "pro", day(10), day(40))}, "1 0-10 refunded, 2 10-40 lapsed"},
		"refunded after upgrading": {sales{month(1).refunded(day(11)), bought(2, "pro", day(10), day(40))}, "1 0-10 upgraded, 2 10-40 lapsed"},
		"refunded, and renewed":    {sales{month(1).refunded(day(20)), month(2)}, "1 0-20 renewed, 2 30-60 lapsed"},
		"refunded before it began": {sales{month(1), month(2).refunded(day(29.5))}, "1 0-30 renewed, 2 30-30 refunded"},

		"a replaced renewal":     {sales{month(1), month(2), upgrade}, "1 0-29.5 renewed, 2 29.5-29.5 upgraded, 3 29.5-60 lapsed"},
		"replaced, in a receipt": {sales{month(1).row(), month(2).upgraded(day(29.5)).row(), upgrade.row()}, "1 0-29.5 renewed, 2 29.5-29.5 upgraded, 3 29.5-60 lapsed"},
		"with no flag or reason": {sales{month(2).row(), upgrade.row()}, "2 29.5-29.5 upgraded, 3 29.5-60 lapsed"},
		"but not by a restore":   {sales{month(2).row(), bought(9, "basic", day(29.5), day(59)).row()}, "9 29.5-30 renewed, 2 30-60 lapsed"},
		"flagged, in any id order": {
			sales{month(1), renewal(4, "basic", day(30), day(60)).upgraded(day(29.5)), upgrade}, "1 0-29.5 renewed, 4 29.5-29.5 upgraded, 3 29.5-60 lapsed",
		},
		"refunded, and replaced while the period before ran": {
			sales{month(1), month(2).refunded(day(29.2)), upgrade}, "1 0-29.5 renewed, 2 29.5-29.5 upgraded, 3 29.5-60 lapsed",
		},
		"both refunded, and bought again": {
			sales{month(1).refunded(day(29.1)), month(2).refunded(day(29.2)), upgrade}, "1 0-29.1 renewed, 2 29.5-29.5 refunded, 3 29.5-60 lapsed",
		},
		"replaced, with nothing known before": {sales{month(2).refunded(day(29.2)), upgrade}, "2 29.5-29.5 refunded, 3 29.5-60 lapsed"},
		"replaced at the longest lead": {
			sales{month(2), bought(3, "pro", day(30)-chargedAhead, day(60))}, "2 28.96-28.96 upgraded, 3 28.96-60 lapsed",
		},
		"not by a sale before that":        {sales{month(2), bought(3, "pro", day(28), day(60))}, "3 28-30 renewed, 2 30-60 lapsed"},
		"nor by one with a lower id":       {sales{renewal(4, "basic", day(30), day(60)), upgrade}, "3 29.5-30 renewed, 4 30-60 lapsed"},
		"nor by an earlier, refunded sale": {sales{bought(1, "pro", day(29.5), day(60)).refunded(day(29.6)), month(2).upgraded(day(31))}, "1 29.5-29.6 renewed, 2 30-60 upgraded"},
		"nor by its own period":            {sales{month(2), upgrade.until(day(30))}, "3 29.5-30 renewed, 2 30-60 lapsed"},

		"a receipt's renewal":      {sales{month(1).row(), renewal(2, "pro", day(30)+Hour, day(60)).row()}, "1 0-30 renewed, 2 30.04-60 lapsed"},
		"a receipt's early one":    {sales{month(1).row(), renewal(2, "basic", day(29), day(60)).row()}, "1 0-29 renewed, 2 29-60 lapsed"},
		"a receipt's gap":          {sales{month(1).row(), renewal(2, "basic", day(30)+Hour+1, day(60)).row()}, "1 0-30 lapsed, 2 30.04-60 lapsed"},
		"a receipt's upgrade":      {sales{month(1).row(), bought(2, "pro", day(10), day(40)).row()}, "1 0-10 upgraded, 2 10-40 lapsed"},
		"a gap in a sandbox month": {sales{bought(1, "basic", day(0), day(0)+5*Minute), bought(2, "basic", day(0)+8*Minute, day(1)).row()}, "1 0-0.003472 lapsed, 2 0.005556-1 lapsed"},
		"a row with no expiry":     {sales{month(1), {ID: "9", ProductID: "basic", PurchasedAt: day(5)}}, "1 0-30 lapsed"},

		"added seats":                     {sales{month(1), seats, month(2)}, "1+ 0-30 renewed, 2 30-60 lapsed"},
		"the first sale flagged too":      {sales{month(1).flagged(), seats}, "1+ 0-30 lapsed"},
		"seats in a receipt":              {sales{month(1).row(), seats.row()}, "1+ 0-30 lapsed"},
		"seats that were extended":        {sales{month(1), seats.until(day(33))}, "1+ 0-33 lapsed"},
		"unflagged seats, not extended":   {sales{month(1).merge(month(1).until(day(33)).signed(day(20))), seats.row()}, "1+ 0-33 lapsed"},
		"a seat left":                     {sales{month(1).refunded(day(12)), seats}, "1+ 0-30 lapsed"},
		"a seat left in the first":        {sales{month(1), seats.refunded(day(12))}, "1+ 0-30 lapsed"},
		"no seat left":                    {sales{month(1).refunded(day(12)), seats.refunded(day(14))}, "1+ 0-14 refunded"},
		"upgraded, as the seats say":      {sales{month(1), seats.upgraded(day(12))}, "1+ 0-30 upgraded"},
		"seats of a period not heard of":  {sales{month(1), bought(5, "basic", day(40), day(60)).flagged()}, "1 0-30 upgraded, 5 40-60 lapsed"},
		"a flagged renewal is no seats":   {sales{month(1).until(day(31)), month(2).flagged()}, "1 0-30 renewed, 2 30-60 lapsed"},
		"nor is a flagged resubscription": {sales{month(1).refunded(day(5)), seats.until(day(40)), bought(6, "basic", day(11), day(40)).flagged()}, "1 0-5 refunded, 5+ 10-40 lapsed"},
		"nor one with the same expiry":    {sales{month(1).refunded(day(0.5)), bought(2, "basic", day(1), day(30))}, "1 0-0.5 refunded, 2 1-30 lapsed"},
	} {
		equal(t, name, newTimeline(join(c.sales)).String(), c.want)
	}
}

func TestTheHeadKeepsWhatCanStillDecide(t *testing.T) {
	type sales = []Transaction
	upgrade := bought(3, "pro", day(29.5), day(60))
	var ahead, crowded sales
	for n := range 20 {
		ahead = append(ahead, month(n+1).signed(day(0)))
	}
	var added []string
	for n := range 104 {
		crowded = append(crowded, bought(100+n, "basic", day(1+float64(n)/10), day(30)).flagged())
		added = append(added, crowded[n].ID)
	}
	for name, c := range map[string]struct {
		sales sales
		want  string
	}{
		"two periods":                        {sales{month(1), month(2), month(3)}, "2 3"},
		"all that are dated ahead":           {sales{month(1).signed(day(20)), month(2).signed(day(20)), month(3).signed(day(20))}, "1 2 3"},
		"but no more than eight":             {ahead, "13 14 15 16 17 18 19 20"},
		"a replaced renewal is not one":      {sales{month(1), month(2).signed(day(29.2)), upgrade}, "1 3 2"},
		"and goes with the period before":    {sales{month(1), month(2), upgrade, renewal(4, "pro", day(60), day(90)).signed(day(59.5))}, "3 4"},
		"nor are seats of an unknown period": {sales{month(1), month(2), bought(5, "basic", day(61), day(63)).flagged()}, "1 2 5"},
		"the newest 100 added seats":         {append(sales{month(1)}, crowded...), "1 " + strings.Join(added[4:], " ")},
		"counted over both of the periods":   {append(sales{month(1), month(2), bought(50, "basic", day(31), day(60)).flagged()}, crowded...), "1 " + strings.Join(added[5:], " ") + " 2 50"},
	} {
		var ids []string
		for _, sale := range purchaseOf(c.sales...).Recent {
			ids = append(ids, sale.ID)
		}
		equal(t, name, strings.Join(ids, " "), c.want)
	}
}

func TestStanding(t *testing.T) {
	first, early := facts(month(1)), month(2).signed(day(29))
	for name, c := range map[string]struct {
		facts  Facts
		now    Millis
		period string
		status Status
		until  Millis
	}{
		"nothing known":         {Facts{}, day(1), "", Active, 0},
		"a one-time sale":       {facts(oneTime("lifetime", NonConsumable, day(0))), day(900), "1", Active, 0},
		"its refund":            {facts(oneTime("lifetime", NonConsumable, day(0)).refunded(day(2))), day(3), "1", Revoked, day(2)},
		"just before expiry":    {first, day(30) - 1, "1", Active, day(30)},
		"at expiry":             {first.saying(renews, day(1)), day(30), "1", Expired, day(30)},
		"in grace":              {first.saying(inGrace(day(46)), day(30)), day(46) - 1, "1", GracePeriod, day(46)},
		"after grace":           {first.saying(inGrace(day(46)), day(30)), day(46), "1", BillingRetry, day(46)},
		"the last day of retry": {first.saying(retrying, day(30)), day(120) - 1, "1", BillingRetry, day(30)},
		"after retry":           {first.saying(retrying, day(30)), day(120), "1", Expired, day(30)},
		"refunded":              {facts(month(1).refunded(day(5))), day(6), "1", Revoked, day(5)},
		"refunded afterwards":   {facts(month(1).refunded(day(35))), day(36), "1", Revoked, day(30)},
		"upgraded":              {facts(month(1).upgraded(day(5))), day(6), "1", Expired, day(5)},

		"a renewal waits for its date":        {facts(month(1), early), day(30) - 1, "1", Active, day(30)},
		"and then serves":                     {facts(month(1), early), day(30), "2", Active, day(60)},
		"or at once, if nothing else does":    {facts(month(1).refunded(day(29.5)), early), day(29.6), "2", Active, day(60)},
		"unless it is refunded too":           {facts(month(1).refunded(day(29.5)), early.refunded(day(29.5))), day(29.6), "1", Revoked, day(29.5)},
		"at its date, whatever still runs":    {facts(month(1).until(day(31)), early), day(30), "2", Active, day(60)},
		"a purchase does not wait":            {facts(month(1), bought(2, "pro", day(11), day(41))), day(10), "2", Active, day(41)},
		"a replaced renewal never serves":     {facts(month(1), early, bought(3, "pro", day(29.5), day(60)).refunded(day(29.7))), day(31), "3", Revoked, day(29.7)},
		"retry from before the period":        {facts(month(1), renewal(2, "basic", day(35), day(65))).saying(retrying, day(34.9)), day(65), "2", Expired, day(65)},
		"retry from the period's start":       {facts(month(1), month(2)).saying(retrying, day(30)), day(60), "2", BillingRetry, day(60)},
		"retry from before recovery in grace": {facts(month(1), month(2)).saying(inGrace(day(46)), day(30)), day(60), "2", Expired, day(60)},
		"an old grace date that stays":        {facts(month(1), month(2)).saying(inGrace(day(46)), day(60)), day(60), "2", BillingRetry, day(60)},
	} {
		s := Purchase{}.Merge(c.facts).Standing(c.now)
		equal(t, name, []any{s.Period.ID, s.Status, s.Until}, []any{c.period, c.status, c.until})
	}
}

func TestSeatsOfAPlanThatStartedAgainAreNotOfThePeriodItReplaced(t *testing.T) {
	again, seats := bought(2, "basic", day(9), day(39)).flagged(), bought(3, "basic", day(10), day(39)).flagged()
	s := purchaseOf(month(1).upgraded(day(9)), again, seats).Standing(day(11))
	equal(t, "status, end and seats", []any{s.Status, s.Until, s.Seats}, []any{Active, day(39), 2})
}

func TestSeatsFromAReceiptStayWithAPeriodThatIsExtendedTwice(t *testing.T) {
	seats := bought(2, "basic", day(10), day(33)).inReceipt()
	p := purchaseOf(month(1), seats, bought(2, "basic", day(10), day(33)).flagged(), month(1).until(day(36)).signed(day(11)))
	s := p.Standing(day(34))
	equal(t, "status, end and seats", []any{s.Status, s.Until, s.Seats}, []any{Active, day(36), 2})
}
