package purchase

import "testing"

func TestWhatIsNews(t *testing.T) {
	downgrade := RenewalState{AutoRenew: true, ProductID: "other"}
	seats := bought(5, "basic", day(10), day(30)).flagged()
	list := func(k *desk, at Millis, sales ...Transaction) { k.answer(at, AnsweredHistory, facts(sales...)) }
	for name, c := range map[string]struct {
		then func(k *desk) // after month 1 was told of at its start
		want string
	}{
		"a renewal":                    {func(k *desk) { k.tell(day(29.5), month(2), renews) }, "renewed"},
		"to another plan":              {func(k *desk) { k.tell(day(30), renewal(2, "pro", day(30), day(60))) }, "plan_changed"},
		"an upgrade":                   {func(k *desk) { k.tell(day(9), bought(2, "pro", day(9), day(39))) }, "plan_changed"},
		"added seats":                  {func(k *desk) { k.tell(day(10), seats) }, "plan_changed"},
		"bought after it":              {func(k *desk) { k.tell(day(31), bought(2, "pro", day(31), day(61))) }, "resubscribed"},
		"bought while it seems to run": {func(k *desk) { k.tell(day(9), bought(2, "basic", day(9), day(39))) }, "resubscribed"},
		"a downgrade that is taken back": {func(k *desk) {
			k.tell(day(5), month(1), downgrade)
			k.tell(day(9), bought(2, "basic", day(9), day(39)), renews)
		}, "renewal_changed renewed"},
		"if we missed that downgrade": {func(k *desk) { list(k, day(9), month(1), bought(2, "basic", day(9), day(39))) }, "renewed"},
		"or see only the flag": {func(k *desk) {
			k.decide(Input{Facts: facts(month(1).upgraded(day(9)), bought(2, "basic", day(9), day(39)))}, day(9))
		}, "renewed"},
		"a replaced renewal, told last": {func(k *desk) {
			k.tell(day(29.5), bought(3, "pro", day(29.5), day(60)))
			k.tell(day(29.6), month(2))
		}, "plan_changed renewed"},
		"renewals in any order": {func(k *desk) {
			k.tell(day(90), month(4))
			k.tell(day(120), month(5))
			k.tell(day(121), month(2))
			k.tell(day(121), bought(3, "basic", day(61), day(90)))
		}, "renewed renewed renewed resubscribed"},

		"old periods in a receipt": {func(k *desk) {
			k.tell(day(90), month(4))
			k.tell(day(120), month(5))
			rows := []Transaction{month(2).row(), renewal(3, "pro", day(60), day(90)).row()}
			for i := range rows {
				rows[i].Expiry.By = DeviceReceipt
			}
			k.prove(day(121), "", rows...)
		}, "renewed renewed renewed plan_changed"},
		"a sale after Apple gave up": {func(k *desk) {
			k.tell(day(30), month(1), inGrace(day(46)))
			k.tell(day(121), bought(2, "basic", day(120)+1, day(150)).row())
		}, "billing_issue resubscribed"},

		"cancelling, and the end": {func(k *desk) {
			k.tell(day(5), month(1), cancelled)
			k.tick(day(30) - 1)
			k.events = append(k.events, "|")
			k.tick(day(30))
		}, "renewal_changed | expired"},
		"a downgrade, and its renewal": {func(k *desk) {
			k.tell(day(5), month(1), downgrade)
			k.tell(day(30), renewal(2, "other", day(30), day(60)), downgrade)
		}, "renewal_changed plan_changed"},
		"a price increase": {func(k *desk) { k.tell(day(5), month(1), RenewalState{AutoRenew: true, PriceIncrease: PricePending}) }, "renewal_changed"},
		"a change of mind": {func(k *desk) { k.tell(day(0)+1, month(1), cancelled); k.tell(day(1), month(1), renews) }, "renewal_changed renewal_changed"},
		"a proof before its renewal info": {func(k *desk) {
			again := bought(2, "basic", day(40), day(70))
			k.tell(day(30), month(1), ended)
			k.prove(day(40), "", again)
			k.tell(day(40), again, renews)
		}, "renewal_changed expired resubscribed"},

		"a renewal that is late": {func(k *desk) { k.tick(day(31) - 1); k.tell(day(31)-1, renewal(2, "basic", day(31)-1, day(61))) }, "renewed"},
		"one that never comes":   {func(k *desk) { k.tick(day(31)); k.tick(day(32)) }, "expired"},
		"one after all":          {func(k *desk) { k.tick(day(31)); k.tell(day(32), month(2), cancelled); k.tick(day(60)) }, "expired renewed renewal_changed expired"},
		"a failed payment": {func(k *desk) {
			k.tell(day(30), month(1), inGrace(day(46)))
			k.tick(day(46))
			k.tick(day(120))
		}, "billing_issue grace_ended expired"},
		"its recovery": {func(k *desk) {
			k.tell(day(30), month(1), retrying)
			k.tell(day(40), renewal(2, "basic", day(40), day(70)))
		}, "billing_issue recovered"},
		"with a grace date alone": {func(k *desk) {
			k.tell(day(30), month(1), RenewalState{AutoRenew: true, GraceEndsAt: day(33)})
			k.tell(day(31), month(2))
		}, "billing_issue recovered"},
		"a purchase is no recovery": {func(k *desk) {
			k.tell(day(30), month(1), retrying)
			k.tell(day(40), bought(2, "basic", day(40), day(70)))
		}, "billing_issue resubscribed"},
		"a recovery that history shows": {func(k *desk) { list(k, day(40), month(1), renewal(2, "basic", day(31)+1, day(61))) }, "recovered"},
		"a late renewal in it":          {func(k *desk) { list(k, day(40), month(1), renewal(2, "basic", day(31), day(61))) }, "renewed"},

		"a refund and its reversal": {func(k *desk) { k.tell(day(5), month(1).refunded(day(5))); k.tell(day(6), month(1)) }, "refunded refund_reversed"},
		"a family member's": {func(k *desk) {
			shared := month(1).refunded(day(5))
			shared.Ownership = "FAMILY_SHARED"
			k.tell(day(5), shared)
		}, "revoked"},
		"a refund of some seats": {func(k *desk) {
			some := month(1)
			some.Quantity, some.SeatsRevoked = 5, State(2, Stamp{At: day(5), By: Signed})
			k.tell(day(5), some)
			k.tell(day(6), some)
		}, "refunded"},
		"an extension":                  {func(k *desk) { k.tell(day(5), month(1).until(day(33))) }, "extended"},
		"a receipt's lost milliseconds": {func(k *desk) { k.tell(day(5), month(1).until(day(30)+Second)) }, ""},
		"an extension of all seats, once": {func(k *desk) {
			k.tell(day(10), seats)
			list(k, day(11), month(1).until(day(33)).signed(day(11)), seats.until(day(33)).signed(day(11)))
		}, "plan_changed extended"},
		"a flag before its replacement": {func(k *desk) { k.tell(day(9), month(1).upgraded(day(9)), cancelled); k.tick(day(30) - 1) }, "renewal_changed"},
		"and if that never comes":       {func(k *desk) { k.tell(day(9), month(1).upgraded(day(9)), cancelled); k.tick(day(30)) }, "renewal_changed expired"},
	} {
		k := &desk{policy: offline}
		k.tell(day(0), month(1), renews)
		k.events = nil
		c.then(k)
		equal(t, name, k.told(), c.want)
	}
}

func TestWhatHadEndedBeforeThePurchaseWasStoredIsHistory(t *testing.T) {
	all := facts(month(1), month(2).refunded(day(45)), month(3), month(4))
	for name, c := range map[string]struct {
		first    Transaction
		storedAt Millis
		want     string
	}{
		"stored from its start":       {month(1), day(0), "created renewed refunded renewed renewed"},
		"before the refund":           {month(1), day(44), "created renewed refunded renewed renewed"},
		"with the refund":             {month(1), day(45), "created renewed renewed"},
		"as the second month ended":   {month(1), day(60), "created renewed renewed"},
		"by an old transaction":       {month(1), day(100), "created renewed"},
		"by the latest":               {month(4), day(100), "created"},
		"by a renewal that was ahead": {month(4), day(89.5), "created"},
	} {
		k := desk{policy: withKey}
		k.prove(c.storedAt, "", c.first)
		k.answer(day(100), AnsweredHistory, all)
		equal(t, name, k.told(), c.want)
	}

	k := desk{policy: withKey}
	k.prove(day(100), "", month(1))
	k.Head.StoredAt = 0 // as format 1 has it
	k.answer(day(100), AnsweredHistory, all)
	equal(t, "a format 1 head", k.told(), "created renewed")

}

func TestARefundFromBeforeTheDeploymentIsToldOnlyIfItIsNotified(t *testing.T) {
	coins := oneTime("coins", Consumable, day(0))
	old, recent := coins.refunded(day(50)-Second), coins.refunded(day(50))
	load := func(sales ...Transaction) func(*desk) {
		return func(k *desk) { k.answer(day(100), AnsweredHistory, facts(sales...)) }
	}
	notify := func(kind string, sales ...Transaction) func(*desk) {
		return func(k *desk) {
			k.decide(Input{Facts: facts(sales...), Notification: Notification{Type: kind}}, day(101))
		}
	}
	first, second := month(1).refunded(day(10)), month(2).refunded(day(40))
	type steps = []func(*desk)
	for name, c := range map[string]struct {
		steps steps
		want  string
	}{
		"from before":                {steps{load(old), load(old)}, "created"},
		"from after":                 {steps{load(recent)}, "created refunded"},
		"of a sale that was stored":  {steps{load(coins), load(old)}, "created refunded"},
		"notified":                   {steps{notify("REFUND", old)}, "created refunded"},
		"notified later, and again":  {steps{load(old), notify("REFUND", old), notify("REFUND", old)}, "created refunded"},
		"to a family member":         {steps{load(old), notify("REVOKE", old)}, "created refunded"},
		"in another notification":    {steps{load(old), notify("EXPIRED", old)}, "created"},
		"a notification of no facts": {steps{load(old), notify("REFUND")}, "created"},
		"reversed":                   {steps{load(old), load(coins.signed(day(99))), notify("REFUND", old)}, "created refund_reversed"},
		"V1 tells of the latest":     {steps{load(first, second), notify("CANCEL", second, first), notify("CANCEL", first, second)}, "created refunded"},
		"and of no other":            {steps{load(first, second), notify("REFUND", second), notify("CANCEL", first, second)}, "created refunded"},
		"of a past period, notified": {steps{load(month(3).refunded(day(70)), month(4)), notify("REFUND", month(3).refunded(day(70)))}, "created refunded"},
	} {
		k := &desk{policy: Policy{Catalog: testCatalog, DeployedAt: day(50)}}
		for _, step := range c.steps {
			step(k)
		}
		equal(t, name, k.told(), c.want)
	}
}

func TestAPlanThatWasStoredAheadIsToldWhenItStarts(t *testing.T) {
	next := renewal(2, "pro", day(30), day(60))
	for name, c := range map[string]struct {
		sale Transaction
		then func(k *desk) // once that sale was told of on day 29.5
		due  Millis
		want string
	}{
		"at its start":  {next, func(k *desk) { k.tick(day(30) - 1); k.events = append(k.events, "|"); k.tick(day(30)); k.tick(day(31)) }, day(30), "| plan_started"},
		"late":          {next, func(k *desk) { k.tick(day(45)) }, day(30), "plan_started"},
		"after its end": {next, func(k *desk) { k.tick(day(60)) }, day(30), "expired"},
		"the same plan": {month(2), func(k *desk) { k.tick(day(30)) }, day(60), ""},
		"after a gap":   {renewal(2, "pro", day(30.2), day(60)), func(k *desk) { k.tick(day(30)); k.tick(day(30.2)) }, day(30), "plan_started"},
		"refunded":      {next, func(k *desk) { k.tell(day(29.6), next.refunded(day(29.6))); k.tick(day(30)) }, day(30), "refunded"},
		"replaced":      {next, func(k *desk) { k.tell(day(30), bought(3, "other", day(30), day(60))) }, day(30), "plan_changed"},
	} {
		k := &desk{policy: offline}
		k.tell(day(0), month(1))
		equal(t, name+": due", k.tell(day(29.5), c.sale).Due, c.due)
		k.events = nil
		c.then(k)
		equal(t, name, k.told(), c.want)
	}
}

func TestAccessNeverChangesInSilence(t *testing.T) {
	graceWithNoDate := func(k *desk, at Millis) {
		k.decide(Input{Facts: facts(month(1).signed(at)).saying(retrying, at).WithStatus(statusInGrace, at)}, at)
	}
	for name, c := range map[string]struct {
		owner string
		then  func(k *desk)
		want  string
	}{
		"an assumed grace period moves": {"ann", func(k *desk) { graceWithNoDate(k, day(30)); graceWithNoDate(k, day(33)) }, "billing_issue access_changed"},
		"grace is heard of after retry": {"ann", func(k *desk) { k.tell(day(30), month(1), retrying); k.tell(day(31), month(1), inGrace(day(46))) }, "billing_issue access_changed"},
		"an expiry moves back":          {"ann", func(k *desk) { k.tell(day(5), month(1).until(day(20))) }, "access_changed"},
		"an upgrade to an unknown plan": {"ann", func(k *desk) { k.tell(day(5), month(1).upgraded(day(5))) }, "access_changed"},
		"with nobody to tell":           {"", func(k *desk) { k.tell(day(5), month(1).until(day(20))) }, ""},
		"a transfer tells of it": {"ann", func(k *desk) {
			k.decide(Input{Facts: facts(month(1).upgraded(day(5))), Claim: Claim{UserID: "ben", Right: ByHand}}, day(5))
		}, "transferred transferred"},
		"milliseconds that were cut off": {"ann", func(k *desk) { k.tell(day(5), month(1).until(day(30)+999)) }, ""},
		"access that had ended":          {"ann", func(k *desk) { k.tick(day(40)); k.tell(day(41), month(1).until(day(20))) }, "expired"},
	} {
		k := &desk{policy: offline}
		k.prove(day(0), c.owner, month(1))
		k.events = nil
		c.then(k)
		equal(t, name, k.told(), c.want)
	}
}

func TestAnExpiryWaitsForAnyRenewalThatMayTurnUp(t *testing.T) {
	for name, c := range map[string]struct {
		policy Policy
		then   func(k *desk)
		want   Millis // when the expiry is due to be announced; 0 if it has been
	}{
		"nothing known, and nobody to ask": {offline, func(k *desk) { k.tick(day(30)) }, 0},
		"auto-renew on":                    {offline, func(k *desk) { k.tell(day(30), month(1), renews) }, day(31)},
		"said just before the sale's date": {offline, func(k *desk) { k.decide(Input{Facts: facts().saying(renews, day(0)-chargedAhead)}, day(30)) }, day(31)},
		"said earlier than that":           {offline, func(k *desk) { k.decide(Input{Facts: facts().saying(renews, day(0)-chargedAhead-1)}, day(30)) }, 0},
		"a reason":                         {withKey, func(k *desk) { k.tell(day(30), month(1), ended) }, 0},
		"cancelled, and Apple agrees":      {withKey, func(k *desk) { k.answer(day(30), AnsweredCheck, facts().saying(cancelled, day(30))) }, 0},
		"a check is coming":                {withKey, func(k *desk) { k.tick(day(50)) }, day(51)},
		"checks fail":                      {withKey, func(k *desk) { k.answer(day(29.9), CheckFailed, Facts{}); k.tick(day(30)) }, day(31)},
		"they began to fail later":         {withKey, func(k *desk) { k.answer(day(40), CheckFailed, Facts{}) }, day(41)},
		"they have failed for a day":       {withKey, func(k *desk) { k.answer(day(40), CheckFailed, Facts{}); k.tick(day(41)) }, 0},
	} {
		k := &desk{policy: c.policy}
		k.prove(day(0), "", month(1))
		c.then(k)
		equal(t, name+": announced", k.Head.Announced == Expired, c.want == 0)
		if c.want != 0 {
			equal(t, name, k.Head.expiryHeldUntil(k.Head.timeline(), c.policy.Source != 0, day(50)), c.want)
		}
	}

	for at, want := range map[Millis]string{day(31) - 1: "created renewal_changed expired", day(31): "created renewal_changed"} {
		k := desk{policy: withKey}
		k.tell(at, month(1), renews)
		k.tell(day(32), month(1), ended)
		equal(t, "first seen after its expiry", k.told(), want)
	}
}

func TestWhenTheClockIsDueToBringNews(t *testing.T) {
	for name, c := range map[string]struct {
		facts     Facts
		now, want Millis
	}{
		"a one-time sale":  {facts(oneTime("lifetime", NonConsumable, day(0))), day(1), 0},
		"at expiry":        {facts(month(1)), day(1), day(30)},
		"a renewal ahead":  {facts(month(1), month(2)), day(29.5), day(60)},
		"an upgraded one":  {facts(month(1).upgraded(day(1))), day(1), day(30)},
		"after its expiry": {facts(month(1).upgraded(day(1))), day(30), 0},
		"grace":            {facts(month(1)).saying(inGrace(day(46)), day(30)), day(30), day(46)},
		"billing retry":    {facts(month(1)).saying(retrying, day(30)), day(30), day(120)},
		"a late renewal":   {facts(month(1)).saying(renews, day(1)), day(30), day(31)},
		"refunded":         {facts(month(1).refunded(day(1))), day(1), 0},
		"expired":          {facts(month(1)), day(30), 0},
	} {
		equal(t, name, Decide(Stored{}, Input{Facts: c.facts}, offline, c.now).Due, c.want)
	}
}

func TestANotificationCanBeNewsInItself(t *testing.T) {
	k := desk{policy: offline}
	e, ok := k.tick(day(0)).Announces(Notification{Type: "TEST"}, Facts{})
	equal(t, "about no purchase", []any{ok, e.Type, e.Notification.Type}, []any{true, AppleNotification, "TEST"})

	k.prove(day(30), "u", month(1), month(2))
	restore := month(1)
	restore.ID = "9"
	_, ok = k.tell(day(31), restore).Announces(Notification{Type: "DID_RENEW"}, facts(restore))
	equal(t, "an ordinary one", ok, false)
	for want, f := range map[string]Facts{"9": facts(restore), "2": facts()} {
		e, _ = k.tell(day(31), restore).Announces(Notification{Type: "CONSUMPTION_REQUEST"}, f)
		equal(t, "a refund request", []any{e.Type, e.UserID, e.Purchase.Owner, e.Transaction.ID}, []any{ConsumptionRequested, "u", "", want})
	}
}

func TestEachSaleIsWrittenWithItsOwnEventsNewestFirst(t *testing.T) {
	k := desk{policy: withKey}
	k.prove(day(0), "u", month(1))
	before := k.Head
	d := k.answer(day(70), AnsweredHistory, facts(month(1), month(2).refunded(day(40)), month(3)).saying(cancelled, day(70)))
	equal(t, "events", k.told(), "created renewed refunded renewed renewal_changed")
	equal(t, "writes", []any{d.Writes[0].ID, d.Writes[0].Events, d.Writes[1].ID, d.Writes[1].Events}, []any{"3", []int{2}, "2", []int{0, 1}})
	equal(t, "until the last is stored", d.Unfinished(before, day(70)).Freshness(withKey, day(70)), Freshness{CheckAt: day(70), History: true, Refunds: true})
}

func TestWhichTermsAreNews(t *testing.T) {
	tell := func(k *desk, at Millis, sale Transaction, terms RenewalTerms) {
		f := facts(sale.signed(at)).saying(renews, at)
		f.Renewal.Terms = State(terms, Stamp{At: at, By: Signed})
		k.decide(Input{Facts: f, Evidence: Evidence{SignedAt: at, Notified: true}}, at)
	}
	for name, c := range map[string]struct {
		terms RenewalTerms
		want  string
	}{
		"an offer":                  {RenewalTerms{OfferType: 2, OfferID: "stay"}, "renewal_changed renewed"},
		"more seats":                {RenewalTerms{Quantity: 3}, "renewal_changed renewed"},
		"the same seats":            {RenewalTerms{Quantity: 1}, "renewed"},
		"a commitment that ends":    {RenewalTerms{CommitmentRenews: new(false)}, "renewal_changed renewed renewal_changed"},
		"a commitment that goes on": {RenewalTerms{CommitmentRenews: new(true)}, "renewed"},
	} {
		var k desk
		tell(&k, day(0), month(1), RenewalTerms{})
		k.events = nil
		tell(&k, day(5), month(1), c.terms)
		tell(&k, day(6), month(1), c.terms)
		tell(&k, day(30), month(2), RenewalTerms{})
		equal(t, name, k.told(), c.want)
	}
}
