package purchase

import "testing"

func TestASaleHasOneName(t *testing.T) {
	noLine, restore := month(1), month(1)
	noLine.LineItemID, restore.ID = "0", "9"
	for want, sale := range map[string]Transaction{
		"once": oneTime("lifetime", NonConsumable, day(0)), "line/101/basic": restore, "id/1": noLine, "seats/1": month(1).flagged(),
	} {
		equal(t, "name", sale.Sale(), want)
	}

	both := []string{"line/101/basic", "seats/1"}
	equal(t, "names to read", Purchase{}.SaleNames(facts(month(1))), both[:1])
	equal(t, "of a flagged sale", Purchase{}.SaleNames(facts(month(1).flagged())), both)
	equal(t, "once seats were added", purchaseOf(month(1).flagged(), month(2), month(3)).SaleNames(facts(month(1))), both)
	inHead := purchaseOf(month(1), bought(5, "basic", day(10), day(30)).flagged())
	equal(t, "of those that the head has", inHead.SaleNames(facts(month(1), bought(5, "basic", day(10), day(30)))), []string{"line/101/basic", "line/105/basic", "seats/5"})
	equal(t, "a restore is its sale", []bool{restore.sameSale(month(1)), restore.sameSale(month(2))}, []bool{true, false})

	for _, order := range [][]Transaction{{month(1), month(1).flagged(), restore}, {month(1).flagged(), month(1)}} {
		k := desk{policy: offline}
		for i, sale := range order {
			equal(t, "new", k.prove(day(float64(i)), "u", sale).New[sale.Sale()], i == 0)
		}
		equal(t, "sales and events", []any{len(k.Sales), k.told()}, []any{1, "created"})
	}
}

func TestASaleThatFormat1StoredTwiceCountsOnce(t *testing.T) {
	plain, flagged := month(1), month(1).flagged().refunded(day(5))
	k := desk{policy: offline, Stored: Stored{
		Head:  Head{Purchase: Purchase{Key: testKey, Owner: "u", Recent: []Transaction{plain, flagged}}},
		Sales: map[string]Sale{plain.Sale(): {Transaction: plain}, flagged.Sale(): {Transaction: flagged, Credit: "spent"}},
	}}
	equal(t, "status", k.Head.Standing(day(6)).Status, Revoked)
	equal(t, "new after a reversal", len(k.prove(day(7), "u", plain.signed(day(7))).New), 0)
}

func TestWhichRevisionsAreStored(t *testing.T) {
	receipt := func(t Transaction, at Millis) Transaction {
		t.Expiry.Stamp, t.Revocation, t.Upgraded = Stamp{At: at, By: DeviceReceipt}, Stated[Millis]{}, Stated[bool]{}
		return t.row()
	}
	priced := month(1)
	priced.Price = new(int64(5))
	for name, c := range map[string]struct {
		statement       Transaction
		writes, version int
	}{
		"the same again":                      {month(1), 0, 1},
		"an old period in a newer receipt":    {receipt(month(1), day(70)), 0, 2},
		"a recent one in it":                  {receipt(month(3), day(70)), 1, 2},
		"a newer signed statement, unchanged": {month(1).signed(day(70)), 1, 2},
		"a new value":                         {priced, 1, 2},
	} {
		k := desk{policy: offline}
		k.prove(day(60), "", month(1), month(2), month(3))
		d := k.prove(day(70), "", c.statement)
		equal(t, name, []int{len(d.Writes), d.Head.Version}, []int{c.writes, c.version})
	}
}

func TestALateRefundDoesNotUndoItsReversal(t *testing.T) {
	k := desk{policy: offline}
	k.prove(day(60), "u", month(1), month(2), month(3))
	k.tell(day(63), month(1)) // the reversal, which looks like no change
	k.decide(Input{Facts: facts(month(1).refunded(day(62)))}, day(64))
	equal(t, "revoked", k.Sales[month(1).Sale()].Revoked(), false)
}

func TestMergingKeepsWhatEitherSideKnows(t *testing.T) {
	rich := month(1).refunded(day(3))
	rich.PurchasedAt += 417
	rich.Price, rich.Quantity, rich.SeatsRevoked = new(int64(5)), 3, State(1, rich.Revocation.Stamp)
	rich.Cause = State(Cause{Reason: new(int64(0)), Type: "REFUND_FULL"}, rich.Revocation.Stamp)
	poor := month(1).row()
	poor.ID, poor.Cause = "10", State(Cause{Reason: new(int64(1))}, Stamp{At: day(9), By: ServerReceipt})
	restoredLater := poor
	restoredLater.PurchasedAt = day(8)
	for _, order := range [][]Transaction{{rich, poor, restoredLater}, {restoredLater, poor, rich}} {
		equal(t, "the sale", facts(order...).Sales(), []Transaction{rich})
	}
	for revoked, want := range []bool{true, false, false, true} {
		rich.SeatsRevoked.Value = revoked
		equal(t, "revoked, by the seats taken", rich.Revoked(), want)
	}
}

func TestAReceiptsCancellationIsAnUpgradeIfAnotherPlanStartsThen(t *testing.T) {
	cancelled := month(1).refunded(day(10)).row()
	for name, c := range map[string]struct {
		cancelled, other Transaction
		want             bool
	}{
		"at the same time":         {cancelled, bought(2, "pro", day(10), day(40)), true},
		"a minute before":          {cancelled, bought(2, "pro", day(10)-Minute, day(40)), true},
		"a minute after":           {cancelled, bought(2, "pro", day(10)+Minute, day(40)), true},
		"longer before":            {cancelled, bought(2, "pro", day(10)-Minute-1, day(40)), false},
		"longer after":             {cancelled, bought(2, "pro", day(10)+Minute+1, day(40)), false},
		"the same plan":            {cancelled, bought(2, "basic", day(10), day(40)), false},
		"the next period":          {month(1).refunded(day(30)), renewal(2, "pro", day(30), day(60)), false},
		"an earlier sale":          {month(1).refunded(day(0)), bought(2, "pro", day(0)-Second, day(30)), false},
		"a sale at its start":      {month(1).refunded(day(0)), bought(2, "pro", day(0), day(30)), true},
		"before a renewal's start": {month(2).refunded(day(29.5)), bought(3, "pro", day(29.5), day(60)), true},
		"flagged by Apple":         {cancelled.upgraded(day(10)), month(2), true},
		"a one-time sale":          {oneTime("lifetime", NonConsumable, day(0)).refunded(day(10)), bought(2, "pro", day(10), day(40)), false},
	} {
		f := facts(c.cancelled, c.other)
		f.MarkUpgrades()
		equal(t, name, []bool{f.Transactions[0].Upgraded.Value, f.Transactions[0].Revoked()}, []bool{c.want, !c.want})
	}
}

func TestTheTokenIsThatOfTheNewestSaleWithOne(t *testing.T) {
	upgrade := bought(3, "pro", day(29.5), day(60)).token("b")
	for want, f := range map[string]Facts{
		"":  facts(month(1)),
		"a": facts(month(2).token("a"), month(1).token("z"), month(3)),
		"b": facts(month(2).token("a"), upgrade, month(2).token("a")),
	} {
		got, _ := f.AccountToken()
		equal(t, "token", got, want)
	}
}
