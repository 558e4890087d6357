package purchase

import "testing"

func TestWhoOwnsAPurchase(t *testing.T) {
	again, other := bought(2, "basic", day(40), day(70)), bought(3, "pro", day(40), day(70))
	claim := func(k *desk, at Millis, c Claim, sales ...Transaction) {
		k.decide(Input{Facts: facts(sales...), Proved: sales, Claim: c}, at)
	}
	lapse := func(k *desk) { k.tell(day(30), month(1), ended) }
	for name, c := range map[string]struct {
		policy Policy
		then   func(k *desk) // after ann proved month 1
		want   string
	}{
		"a second user under keep":  {offline, func(k *desk) { k.prove(day(30), "ben", month(2)) }, "ann"},
		"under transfer":            {offline, func(k *desk) { claim(k, day(1), Claim{UserID: "ben", Right: TakesOver}, month(1)) }, "ben"},
		"whom a receipt only names": {offline, func(k *desk) { claim(k, day(1), Claim{UserID: "ben", Right: IfUnowned}) }, "ann"},
		"support":                   {offline, func(k *desk) { claim(k, day(1), Claim{UserID: "ben", Right: ByHand}) }, "ben"},
		"a token on a renewal":      {offline, func(k *desk) { k.tell(day(30), month(2).token("ben")) }, "ann"},
		"erasure":                   {offline, func(k *desk) { k.decide(Input{Erasing: "ann"}, day(1)); k.tell(day(30), month(2).token("ben")) }, ""},
		"another user's erasure":    {offline, func(k *desk) { k.decide(Input{Erasing: "ben"}, day(1)) }, "ann"},

		"a resubscription, unclaimed":   {withKey, func(k *desk) { lapse(k); k.tell(day(40), other) }, "ann"},
		"goes to its token":             {withKey, func(k *desk) { lapse(k); k.tell(day(40), other.token("ben")) }, "ben"},
		"or to who proves it":           {withKey, func(k *desk) { lapse(k); k.prove(day(40), "ben", other) }, "ben"},
		"first":                         {withKey, func(k *desk) { lapse(k); k.prove(day(40), "ann", other); k.prove(day(41), "ben", other) }, "ann"},
		"not an older period":           {withKey, func(k *desk) { lapse(k); k.tell(day(40), other); k.prove(day(41), "ben", month(1)) }, "ann"},
		"the token before the caller":   {withKey, func(k *desk) { lapse(k); k.prove(day(40), "ben", other.token("cy")) }, "cy"},
		"who then takes over":           {withKey, func(k *desk) { claim(k, day(40), Claim{UserID: "ben", Right: TakesOver}, again.token("ann")) }, "ben"},
		"not after support has settled": {offline, func(k *desk) { claim(k, day(41), Claim{UserID: "cy", Right: ByHand}); k.prove(day(42), "ben", again) }, "cy"},
		"a late refund shows a new sale": {offline, func(k *desk) {
			k.tell(day(9), bought(2, "pro", day(9), day(39)))
			k.tell(day(10), month(1).refunded(day(5)))
			k.prove(day(11), "ben", bought(2, "pro", day(9), day(39)))
		}, "ben"},
		"a late renewal closes a gap": {offline, func(k *desk) { k.tell(day(40), other); k.tell(day(41), month(2)); k.prove(day(42), "ben", other) }, "ann"},
		"also one before added seats": {offline, func(k *desk) {
			seats := bought(3, "basic", day(40), day(60)).flagged()
			k.tell(day(40), seats)
			k.tell(day(41), bought(4, "basic", day(41), day(60)).flagged())
			k.tell(day(42), month(2))
			k.prove(day(43), "ben", seats)
		}, "ann"},
		"periods that were not read are no gap": {offline, func(k *desk) {
			upgrade := bought(3, "pro", day(40), day(70))
			k.tell(day(30), month(2))
			k.tell(day(40), upgrade)
			k.tell(day(70), renewal(4, "pro", day(70), day(100)))
			k.tell(day(71), month(1))
			k.prove(day(72), "ben", upgrade)
		}, "ann"},
		"a receipt's gap": {offline, func(k *desk) { k.prove(day(40), "ben", again.row()) }, "ben"},
		"but not in billing retry": {offline, func(k *desk) {
			k.tell(day(30), month(1), retrying)
			k.prove(day(40), "ben", again.row())
			k.prove(day(41), "ben", again.row())
		}, "ann"},
		"after an early renewal was proved and refunded": {offline, func(k *desk) {
			k.prove(day(29.1), "ann", month(2).signed(day(29.1)))
			k.tell(day(29.2), month(1).refunded(day(29.2)))
			k.tell(day(29.2), month(2).refunded(day(29.2)))
			k.tell(day(29.5), bought(3, "basic", day(29.5), day(59.5)))
			k.prove(day(31), "cy", month(2).signed(day(29.1)))
			k.prove(day(31), "ben", bought(3, "basic", day(29.5), day(59.5)))
		}, "ben"},

		"an old receipt leaves it open": {offline, func(k *desk) {
			k.tell(day(40), again)
			k.prove(day(41), "ann", month(1).inReceipt())
			k.prove(day(42), "ben", again)
		}, "ben"},
		"a plan that starts again is no new sale": {offline, func(k *desk) {
			k.tell(day(5), month(1), RenewalState{AutoRenew: true, ProductID: "less"})
			k.prove(day(9), "ben", bought(2, "basic", day(9), day(39)))
		}, "ann"},

		"an unexplained gap, with no key": {offline, func(k *desk) { k.prove(day(40), "ben", other) }, "ben"},
		"waits for Apple, with one":       {withKey, func(k *desk) { k.prove(day(40), "ben", other) }, "ann"},
		"as does its token":               {withKey, func(k *desk) { k.tell(day(40), other.token("ben")) }, "ann"},
		"which the owner cannot forestall": {withKey, func(k *desk) {
			k.prove(day(40), "ann", other.token("ben"))
			k.answer(day(40), AnsweredHistory, facts(month(1), other.token("ben")))
		}, "ben"},
		"unless history fills it":     {withKey, func(k *desk) { k.answer(day(40), AnsweredHistory, facts(month(1), month(2), other.token("ben"))) }, "ann"},
		"the same plan does not wait": {withKey, func(k *desk) { k.prove(day(40), "ben", again) }, "ben"},
		"unless a downgrade was to come": {withKey, func(k *desk) {
			k.tell(day(5), month(1), RenewalState{AutoRenew: true, ProductID: "less"})
			k.prove(day(40), "ben", again)
		}, "ann"},
		"nor does a purchase with no owner": {withKey, func(k *desk) { k.decide(Input{Erasing: "ann"}, day(1)); k.prove(day(40), "ben", other) }, "ben"},
		"a gap with a transfer in it waits": {withKey, func(k *desk) {
			lapse(k)
			claim(k, day(35), Claim{UserID: "cy", Right: ByHand})
			k.prove(day(40), "ben", again)
		}, "cy"},
		"but not one with a transfer before": {withKey, func(k *desk) {
			lapse(k)
			claim(k, day(30), Claim{UserID: "cy", Right: ByHand})
			k.prove(day(40), "ben", other)
		}, "ben"},
	} {
		k := &desk{policy: c.policy}
		k.prove(day(0), "ann", month(1))
		c.then(k)
		equal(t, name, k.Head.Owner, c.want)
	}
}

func TestAReceiptTakesWhatHasNoOwnerAsItStands(t *testing.T) {
	again := bought(2, "basic", day(40), day(70)).gils()
	listed, old := Input{Claim: Claim{UserID: "ann", Right: IfUnowned}}, proofOf("ann", day(1), month(1).inReceipt())
	for name, c := range map[string]struct {
		guests bool
		claim  Input
		want   string
	}{
		"in Apple's answer":                {false, listed, "ann"},
		"in the receipt":                   {false, old, "ann"},
		"from a guest":                     {true, old, "ann"},
		"an old transaction proves itself": {false, proofOf("ann", day(1), month(1)), "ben"},
	} {
		k := &desk{policy: Policy{Catalog: testCatalog, Guests: c.guests}}
		k.tell(day(0), month(1).gils())
		k.tell(day(40), again)
		k.decide(c.claim, day(41))
		equal(t, name, k.prove(day(42), "ben", again).Head.Owner, c.want)
	}
}

func TestEachDecisionIsLaterThanTheOneThatItReplaces(t *testing.T) {
	k := desk{policy: offline}
	to := func(userID string, at Millis) Millis {
		return k.decide(Input{Claim: Claim{UserID: userID, Right: ByHand}}, at).Head.title().At
	}
	k.tell(day(0), month(1).token("ann"))
	equal(t, "a token", k.Head.title(), title{Rank: inferred, At: day(0)})
	equal(t, "its user's proof", k.prove(day(1), "ann", month(1)).Head.title(), title{Rank: decided, At: day(1)})
	equal(t, "another", k.prove(day(2), "ann", month(1)).Head.title().At, day(1))
	equal(t, "transfers, by clocks that differ", []Millis{to("ben", day(5)), to("cy", day(4)), to("cy", day(6)), to("", day(7))}, []Millis{day(5), day(5) + 1, day(6), day(7)})
}

func TestARefusalWaitsForTheHistoryThatCouldChangeIt(t *testing.T) {
	for name, c := range map[string]struct {
		userID    string
		sale      Transaction
		ask       Question
		undecided bool
	}{
		"a renewal":                  {"ben", month(2), NoQuestion, false},
		"a gap that may be a lapse":  {"ben", bought(3, "pro", day(40), day(70)), AskHistory, true},
		"a gap that a receipt shows": {"ben", renewal(2, "basic", day(30)+Minute, day(60)).row(), AskHistory, false},
		"the owner's own proof":      {"ann", bought(3, "pro", day(40), day(70)), NoQuestion, false},
		"with another's token":       {"ann", bought(3, "pro", day(40), day(70)).token("ben"), AskHistory, true},
	} {
		k := desk{policy: withKey}
		k.prove(day(0), "ann", month(1))
		d := k.prove(day(40), c.userID, c.sale)
		equal(t, name, []any{d.Ask, d.Undecided}, []any{c.ask, c.undecided})
	}
}

func TestAChangeOfOwnerIsToldToBothSides(t *testing.T) {
	k := desk{policy: offline}
	sides := func(d Decision) (told []string) {
		for _, e := range d.Events {
			told = append(told, e.UserID+": "+e.Transfer.From+">"+e.Transfer.To)
		}
		return told
	}
	k.tell(day(0), oneTime("coins", Consumable, day(0)))
	d := k.tell(day(1), oneTime("coins", Consumable, day(0)).token("ann"))
	equal(t, "a first owner", []any{sides(d), d.ByToken}, []any{[]string{"ann: >ann"}, true})
	toBen := Input{Claim: Claim{UserID: "ben", Right: ByHand}}
	equal(t, "coins never move", sides(k.decide(toBen, day(2))), nil)

	k = desk{policy: offline}
	k.prove(day(0), "ann", month(1))
	equal(t, "a transfer", sides(k.decide(toBen, day(1))), []string{"ann: ann>ben", "ben: ann>ben"})
	equal(t, "an erasure", sides(k.decide(Input{Erasing: "ben"}, day(2))), nil)
	equal(t, "each side's copy", []*Transfer{Transfer{"a", "b", "t"}.Without("a"), Transfer{"a", "b", "t"}.Without("b")}, []*Transfer{{To: "b"}, {From: "a"}})
}

func TestWhatIsNew(t *testing.T) {
	coins := oneTime("coins", Consumable, day(0))
	call := func(k *desk, userID, mark string, sale Transaction) bool {
		in := proofOf(userID, day(1), sale)
		in.Credit = mark
		return k.decide(in, day(1)).New["once"]
	}
	erase := func(k *desk) { k.decide(Input{Erasing: "ann"}, day(1)) }
	for name, c := range map[string]struct {
		story func(k *desk) bool
		want  bool
	}{
		"the first call":           {func(k *desk) bool { return call(k, "ann", "K", coins) }, true},
		"its retry":                {func(k *desk) bool { call(k, "ann", "K", coins); return call(k, "ann", "K", coins) }, true},
		"another call":             {func(k *desk) bool { call(k, "ann", "K", coins); return call(k, "ann", "L", coins) }, false},
		"a call that asks nothing": {func(k *desk) bool { return call(k, "ann", "", coins) }, false},
		"an anonymous one":         {func(k *desk) bool { return call(k, "", "K", coins) }, false},
		"another user's":           {func(k *desk) bool { return call(k, "ann", "K", coins.token("ben")) }, false},
		"a refunded sale":          {func(k *desk) bool { return call(k, "ann", "K", coins.refunded(day(1))) }, false},
		"a retry after an erasure": {func(k *desk) bool { call(k, "ann", "K", coins); erase(k); return call(k, "ann", "K", coins) }, false},
		"a retry after another erasure": {func(k *desk) bool {
			k.tell(day(0), coins.token("ann"))
			erase(k)
			call(k, "ann", "K", coins)
			erase(k)
			return call(k, "ann", "K", coins)
		}, false},
		"unspent before the erasure": {func(k *desk) bool {
			k.tell(day(0), coins.token("ann"))
			erase(k)
			call(k, "ann", "K", coins)
			return call(k, "ann", "K", coins)
		}, true},
		"a retry that format 1 began": {func(k *desk) bool {
			k.tell(day(0), coins.token("ann"))
			k.Sales["once"] = Sale{Transaction: coins, Credit: "K"}
			return call(k, "ann", "K", coins)
		}, true},
	} {
		equal(t, name, c.story(&desk{policy: offline}), c.want)
	}

	k := desk{policy: offline}
	in := proofOf("ann", day(30), month(2))
	in.Transactions = append(in.Transactions, month(1))
	equal(t, "only what the caller proved", k.decide(in, day(30)).New, map[string]bool{month(2).Sale(): true})
	h := Head{Purchase: Purchase{Key: Key{"app", Sandbox, "1"}, Owner: "ann"}}
	equal(t, "a test purchase", []bool{h.Creditable(coins, "ann", testCatalog), h.Creditable(coins, "ann", Catalog{"app": {Sandbox: true}})}, []bool{false, true})
}

func TestWhomATokenNames(t *testing.T) {
	for name, c := range map[string]struct {
		holder   TokenHolder
		isUserID bool
		want     string
	}{
		"nobody":                     {TokenHolder{}, false, ""},
		"who registered it":          {TokenHolder{UserID: "ann", ErasedAt: day(1)}, true, "ann"},
		"itself":                     {TokenHolder{}, true, "token"},
		"not after an erasure":       {TokenHolder{ErasedAt: day(1)}, true, ""},
		"until the user returns":     {TokenHolder{ErasedAt: day(1), Returned: true}, true, "token"},
		"and not on what came first": {TokenHolder{ErasedAt: day(2), Returned: true}, true, ""},
	} {
		equal(t, name, c.holder.Names("token", day(2), c.isUserID), c.want)
	}
}

func TestAppleGetsTheTokenOfEachOwnerAfterTheFirst(t *testing.T) {
	shared := month(1)
	shared.Ownership = "FAMILY_SHARED"
	for name, c := range map[string]struct {
		sale Transaction
		want []bool
	}{
		"a subscription": {month(1), []bool{false, true, false, false, true}},
		"a shared one":   {shared, make([]bool, 5)},
		"a single sale":  {oneTime("lifetime", NonConsumable, day(0)), make([]bool, 5)},
	} {
		k := desk{policy: Policy{Source: Signed, SyncTokens: true}}
		got := []bool{k.prove(day(0), "ann", c.sale).SyncToken}
		for _, userID := range []string{"ben", "ben", "", "ben"} {
			got = append(got, k.decide(Input{Claim: Claim{UserID: userID, Right: ByHand}}, day(1)).SyncToken)
		}
		equal(t, name, got, c.want)
	}
}
