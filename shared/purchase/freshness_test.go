package purchase

import "testing"

func TestWhatMakesAPurchaseCurrent(t *testing.T) {
	lifetime := oneTime("lifetime", NonConsumable, day(0))
	hear := func(k *desk, now, signedAt Millis, f Facts) {
		k.decide(Input{Facts: f, Evidence: Evidence{SignedAt: signedAt, Notified: true}}, now)
	}
	stale := func(k *desk, sale Transaction) { k.decide(proofOf("u", day(0), sale), day(5)) }
	for name, c := range map[string]struct {
		story           func(k *desk)
		current, checks bool // on day 5
	}{
		"a first sale, within the hour": {func(k *desk) { hear(k, day(0)+Hour-1, day(0), facts(month(1))) }, true, false},
		"an hour after its signing":     {func(k *desk) { hear(k, day(0)+Hour, day(0), facts(month(1))) }, false, true},
		"an old sale, signed just now":  {func(k *desk) { k.prove(day(5), "u", lifetime) }, true, false},
		"a first period that has ended": {func(k *desk) { k.prove(day(5), "u", month(1).until(day(5))) }, false, true},
		"a later period":                {func(k *desk) { k.tell(day(5), renewal(2, "basic", day(5), day(35)), renews) }, false, true},
		"all periods":                   {func(k *desk) { k.prove(day(5), "u", month(1).until(day(2)), renewal(2, "basic", day(2), day(32))) }, true, false},
		"all but one":                   {func(k *desk) { k.prove(day(5), "u", month(1).until(day(1)), renewal(3, "basic", day(2), day(32))) }, false, true},
		"the refund that ended it":      {func(k *desk) { k.tell(day(5), month(1).refunded(day(5)), cancelled) }, true, false},
		"a refund, while it renews":     {func(k *desk) { k.tell(day(5), month(1).refunded(day(5)), renews) }, false, true},
		"a refund at its end":           {func(k *desk) { k.tell(day(5), month(1).until(day(5)).refunded(day(5)), cancelled) }, false, true},
		"old coins that nobody proved":  {func(k *desk) { hear(k, day(5), day(0), facts(oneTime("coins", Consumable, day(0)))) }, false, false},
		"old coins that were credited":  {func(k *desk) { stale(k, oneTime("coins", Consumable, day(0))) }, false, true},
		"Apple's answer":                {func(k *desk) { stale(k, lifetime); k.answer(day(5), AnsweredStatus, facts(lifetime)) }, true, false},

		"a late notification keeps it so": {func(k *desk) { k.tell(day(0), month(1)); hear(k, day(5), day(1), facts(month(1).signed(day(1)))) }, true, false},
		"but does not make it so":         {func(k *desk) { hear(k, day(4), day(0), facts(lifetime)); hear(k, day(5), day(1), facts(lifetime)) }, false, true},
		"and clears no doubt": {func(k *desk) {
			k.tell(day(0), lifetime)
			k.answer(day(1), CheckFailed, Facts{})
			hear(k, day(5), day(2), facts(lifetime))
		}, false, true},
		"nor does a fresh one": {func(k *desk) { stale(k, lifetime); k.tell(day(5), lifetime) }, false, true},

		"a stale proof of a known sale":  {func(k *desk) { k.tell(day(0), month(1)); stale(k, month(1)) }, true, false},
		"of a sale that was missed":      {func(k *desk) { k.tell(day(0), month(1)); stale(k, bought(2, "pro", day(1), day(31))) }, false, true},
		"a fresh proof of one":           {func(k *desk) { k.tell(day(0), month(1)); k.prove(day(5), "u", bought(2, "pro", day(1), day(31))) }, true, false},
		"an upgrade with no replacement": {func(k *desk) { k.tell(day(0), month(1)); k.tell(day(5), month(1).upgraded(day(5))) }, false, true},
		"once Apple has said the same": {func(k *desk) {
			k.answer(day(5), AnsweredHistory, facts(month(1).upgraded(day(5))))
			k.tell(day(5), month(1).upgraded(day(5)))
		}, true, false},
		"new facts that OCSP left open": {func(k *desk) {
			k.decide(Input{Facts: facts(lifetime), Evidence: Evidence{SignedAt: day(5), Unchecked: true}}, day(5))
		}, false, true},
		"the same facts, left open again": {func(k *desk) {
			k.tell(day(0), lifetime)
			k.decide(Input{Facts: facts(lifetime), Evidence: Evidence{Unchecked: true}}, day(5))
		}, true, false},

		"no access, heard of within the hour": {func(k *desk) { k.tell(day(5)-Hour+1, lifetime.refunded(day(1))) }, true, false},
		"no access, heard of before that":     {func(k *desk) { k.tell(day(5)-Hour, lifetime.refunded(day(1))) }, false, false},
		"a pass, which may have run out":      {func(k *desk) { k.tell(day(0), oneTime("pass", NonRenewing, day(0))) }, false, false},
	} {
		k := &desk{policy: withKey}
		c.story(k)
		f := k.Head.Freshness(withKey, day(5))
		equal(t, name, []bool{f.Current, f.CheckAt != 0 && f.CheckAt <= day(5)}, []bool{c.current, c.checks})
	}
}

func TestWhenAppleIsAskedAboutASubscription(t *testing.T) {
	end, tester := day(30), bought(1, "basic", day(30)-5*Minute, day(30))
	asked := func(at Millis) Watch { return Watch{ReportedAt: at, AskedAt: at, AuditedAt: at} }
	notified := func(at Millis) Watch { return Watch{ReportedAt: at, AuditedAt: at} }
	for name, c := range map[string]struct {
		sale   Transaction
		state  RenewalState // as of Watch.ReportedAt
		watch  Watch
		policy Policy
		want   Millis
	}{
		"shortly before expiry":        {month(1), renews, notified(day(1)), withKey, end - Hour},
		"a tenth of a short period":    {tester, renews, notified(tester.PurchasedAt), withKey, end - 30*Second},
		"then at expiry":               {month(1), renews, asked(end - Hour), withKey, end},
		"only then, if cancelled":      {month(1), cancelled, notified(day(1)), withKey, end},
		"but both, with no V2":         {month(1), cancelled, asked(day(29.5)), daily, end - Hour},
		"never with no credentials":    {month(1), renews, notified(day(1)), offline, 0},
		"a minute after":               {month(1), renews, asked(end), withKey, end + Minute},
		"whenever the last one ran":    {month(1), renews, asked(end + 59*Second), withKey, end + Minute},
		"then doubling":                {month(1), renews, asked(end + 4*Minute), withKey, end + 8*Minute},
		"for three days":               {month(1), renews, asked(end + 4095*Minute), withKey, end + 4096*Minute},
		"and no longer":                {month(1), renews, asked(end + 4096*Minute), withKey, 0},
		"each minute of a short month": {tester, renews, asked(end + 4*Minute), withKey, end + 5*Minute},
		"and doubling after it":        {tester, renews, asked(end + 5*Minute), withKey, end + 10*Minute},
		"not once it has a reason":     {month(1), ended, notified(end), withKey, 0},
		"unless that came too early":   {month(1), ended, notified(end - 1), withKey, end},
		"or may be of a later period":  {month(1).refunded(day(45)), ended, notified(day(45)), withKey, end},
		"not once Apple has said off":  {month(1), cancelled, asked(end), withKey, 0},
		"again if it seems to go on":   {month(1), renews, Watch{ReportedAt: day(50), AskedAt: day(40)}, withKey, day(50)},

		"in retry":                    {month(1), retrying, asked(end), withKey, end + 15*Minute},
		"in a tester's retry":         {tester, retrying, asked(end), withKey, end + Minute},
		"with growing gaps":           {month(1), retrying, asked(day(32)), withKey, day(38)},
		"of at most 16 days":          {month(1), retrying, asked(day(50)), withKey, day(66)},
		"or a day, with no V2":        {month(1), retrying, asked(day(50)), daily, day(51)},
		"later if notifications flow": {month(1), retrying, notified(end), withKey, end + 6*Hour},
		"when grace ends":             {month(1), inGrace(day(46)), asked(day(40)), withKey, day(46)},
		"not after the longest retry": {month(1), retrying, asked(day(120)), withKey, 0},

		"daily with no V2":             {month(1), renews, asked(day(5)), daily, day(6)},
		"but only while it has access": {month(1), ended, asked(day(31)), daily, 0},
		"once more after a change":     {month(1), renews, Watch{ReportedAt: day(5), AuditedAt: day(5), Daily: true}, withKey, day(6)},
		"for its history":              {month(1), renews, Watch{ReportedAt: day(5), AuditedAt: day(2), NeedsHistory: true}, withKey, day(2)},
		"not before a retry is due":    {month(1), renews, Watch{ReportedAt: day(5), DoubtAt: day(6), RetryAt: day(7), Failures: 500}, withKey, day(7)},
	} {
		h := Head{Purchase: Purchase{}.Merge(facts(c.sale).saying(c.state, c.watch.ReportedAt)), Watch: c.watch}
		equal(t, name, h.Freshness(c.policy, c.watch.ReportedAt).CheckAt, c.want)
	}
}

func TestWhatIsStoredIsOutdatedOnceAReportIsDue(t *testing.T) {
	k := desk{policy: daily}
	k.prove(day(0), "u", month(1))
	equal(t, "within the day", k.Head.Freshness(daily, day(1)-1), Freshness{Current: true, CheckAt: day(1), Refunds: true})
	equal(t, "after it", k.Head.Freshness(daily, day(1)).Current, false)
	k.answer(day(1), AnsweredStatus, Facts{})
	equal(t, "verify's answer is no daily check", k.Head.Freshness(withKey, day(1)), Freshness{Current: true, CheckAt: day(1), Refunds: true})
	k.policy = withKey
	k.answer(day(1), AnsweredCheck, Facts{})
	equal(t, "the last daily check", k.Head.Freshness(withKey, day(30)-Hour-1), Freshness{Current: true, CheckAt: day(30) - Hour})
	equal(t, "when the renewal should be known", k.Head.Freshness(withKey, day(30)-Hour).Current, false)
}

func TestWhenTheHistoryIsNeeded(t *testing.T) {
	for name, c := range map[string]struct {
		state RenewalState // as of the first month's end
		next  Transaction
		want  bool
	}{
		"a renewal":                        {renews, month(2), false},
		"an hour late":                     {renews, renewal(2, "basic", day(30)+Hour, day(60)), false},
		"later still":                      {renews, renewal(2, "basic", day(30)+Hour+1, day(60)), true},
		"inside the last period":           {renews, renewal(3, "pro", day(20), day(50)), true},
		"a recovery":                       {retrying, renewal(2, "basic", day(59), day(89)), false},
		"with room for a period before it": {retrying, renewal(2, "basic", day(60), day(90)), true},
		"an upgrade":                       {renews, bought(2, "pro", day(20), day(50)), false},
		"the running plan again":           {renews, bought(2, "basic", day(20), day(50)), true},
		"seats of an unknown period":       {renews, bought(3, "basic", day(30), day(60)).flagged(), true},
		"bought after a known end":         {ended, bought(2, "pro", day(40), day(70)), false},
		"after an unknown one":             {renews, bought(2, "pro", day(40), day(70)), true},
		"during billing retry":             {retrying, bought(2, "pro", day(40), day(70)), true},
		"a receipt's renewal":              {renews, month(2).row(), false},
		"a receipt's gap of a second":      {ended, renewal(2, "basic", day(30)+Second, day(60)).row(), true},
	} {
		k := desk{policy: withKey}
		k.tell(day(0), month(1))
		k.tell(day(30), month(1), c.state)
		equal(t, name+": Skips", k.Head.Skips(facts(c.next)), c.want)
		equal(t, name, k.tell(day(60), c.next).Head.Freshness(withKey, day(60)).History, c.want)
		equal(t, name+": once it is known", k.Head.Skips(facts(c.next)), false)
	}

	k := desk{policy: withKey}
	k.tell(day(0), month(1))
	equal(t, "when a period with seats looks revoked", k.tell(day(5), month(1).flagged().refunded(day(5))).Head.Watch.NeedsHistory, true)
	for answer, complete := range map[Answer]bool{AnsweredNoHistory: false, AnsweredHistory: true} {
		k := k
		h := k.answer(day(6), answer, facts(month(1).flagged().refunded(day(5)))).Head
		equal(t, "after the answer", []bool{h.Watch.NeedsHistory, h.Complete}, []bool{false, complete})
	}

	for periods, want := range []bool{1: false, 2: true}[1:] {
		k := desk{policy: withKey}
		k.decide(proofOf("u", day(30), []Transaction{month(1), month(2)}[:periods+1]...), day(40))
		equal(t, "a status does not vouch for older periods", k.answer(day(40), AnsweredStatus, Facts{}).Head.Watch.NeedsHistory, want)
	}
}

func TestFailuresSlowChecksDownAndNeverEndThem(t *testing.T) {
	for name, c := range map[string]struct {
		sale     Transaction
		failures int // before this one
		now      Millis
		want     Millis
	}{
		"the first":                  {month(1), 0, day(1), Minute},
		"the fourth":                 {month(1), 3, day(1), 8 * Minute},
		"many":                       {month(1), 5000, day(120), Day},
		"long with no access":        {month(1), 5000, day(120) + 1, 7 * Day},
		"what lasts gives it still":  {oneTime("lifetime", NonConsumable, day(0)), 5000, day(900), Day},
		"coins, for a quarter":       {oneTime("coins", Consumable, day(0)), 5000, day(90), Day},
		"and weekly when older than": {oneTime("coins", Consumable, day(0)), 5000, day(91), 7 * Day},
	} {
		k := desk{policy: withKey}
		k.tell(day(0), c.sale)
		k.Head.Watch.Failures = c.failures
		equal(t, name, k.answer(c.now, CheckFailed, Facts{}).Head.Freshness(withKey, c.now).CheckAt, c.now+c.want)
	}
	for retryAfter, want := range map[Millis]Millis{day(1): day(1) + Minute, day(1) + 1: day(1) + 1} {
		k := desk{policy: withKey}
		k.tell(day(0), month(1))
		equal(t, "Retry-After", k.decide(Input{Evidence: Evidence{Answer: CheckFailed, RetryAfter: retryAfter}}, day(1)).Due, want)
	}
}

func TestWhatVerifyAsks(t *testing.T) {
	now := day(40)
	fails := func(a Answer, times int, at Millis) func(*desk) {
		return func(k *desk) {
			k.tell(day(0), month(1))
			for n := times - 1; n >= 0; n-- {
				k.answer(at-Millis(n)*Hour, a, Facts{})
				k.answer(at-Millis(n)*Hour, VerifyFailed, Facts{}) // within the back-off, so it counts for nothing
			}
		}
	}
	nothing := func(*desk) {}
	answered := func(at Millis) func(*desk) {
		return func(k *desk) { k.answer(at, AnsweredHistory, facts(month(1).until(now-Minute)).saying(renews, at)) }
	}
	unchecked := proofOf("u", now, month(2))
	unchecked.Unchecked = true
	confirmed := unchecked
	confirmed.Answer = AnsweredStatus
	for name, c := range map[string]struct {
		before    func(*desk)
		proof     Input
		confirmed bool
		ask       Question
	}{
		"a fresh proof of the running period":  {nothing, proofOf("u", now-5*Minute+1, month(2)), true, NoQuestion},
		"five minutes old":                     {nothing, proofOf("u", now-5*Minute, month(2)), false, AskStatus},
		"of a period that has ended":           {nothing, proofOf("u", now, month(1)), false, AskStatus},
		"of one that was replaced":             {func(k *desk) { k.tell(day(0), bought(3, "pro", day(35), day(65))) }, proofOf("u", now, month(2)), false, AskStatus},
		"of a refunded one-time sale":          {nothing, proofOf("u", now, oneTime("coins", Consumable, day(0)).refunded(day(1))), true, NoQuestion},
		"an old proof, with the store current": {func(k *desk) { k.tell(day(0), month(1)); k.tell(day(30), month(2)) }, proofOf("u", day(0), month(1)), true, NoQuestion},
		"OCSP is silent":                       {nothing, unchecked, false, NoQuestion},
		"but Apple answers":                    {nothing, confirmed, true, NoQuestion},

		"within a check's back-off": {fails(CheckFailed, 1, now-Minute+1), proofOf("u", day(0), month(1)), false, NoQuestion},
		"after it":                  {fails(CheckFailed, 1, now-Minute), proofOf("u", day(0), month(1)), false, AskStatus},
		"within verify's own":       {fails(VerifyFailed, 2, now-2*Minute+1), proofOf("u", day(0), month(1)), false, NoQuestion},
		"after that":                {fails(VerifyFailed, 2, now-2*Minute), proofOf("u", day(0), month(1)), false, AskStatus},
		"just after an answer":      {answered(now - Minute + 1), proofOf("u", day(0), month(1)), false, NoQuestion},
		"a minute after it":         {answered(now - Minute), proofOf("u", day(0), month(1)), false, AskStatus},
		"with an unknown sale":      {answered(now - 1), proofOf("u", day(30), month(2)), false, AskStatus},
	} {
		k := &desk{policy: withKey}
		c.before(k)
		c.proof.Transactions[0] = c.proof.Transactions[0].signed(1) // it says nothing newer
		d := k.decide(c.proof, now)
		equal(t, name, []any{d.Confirmed, d.Ask}, []any{c.confirmed, c.ask})
	}
}

func TestOverdueWorkJoinsTheQueue(t *testing.T) {
	for name, c := range map[string]struct{ stored, now, notBefore, want Millis }{
		"now":                            {0, day(40), 0, day(40)},
		"or keeps its place":             {day(39), day(40), day(41), day(39)},
		"also one that is due just now":  {day(40), day(40), day(41), day(40)},
		"a revived check waits its turn": {day(99), day(31) + 1, day(31.5), day(31.5)},
		"but not around expiry":          {0, day(31), day(31.5), day(31)},
		"nor shortly before":             {0, day(30) - Hour, day(31), day(30) - Hour},
	} {
		k := desk{policy: withKey}
		k.tell(day(0), month(1))
		k.Due = c.stored
		equal(t, name, k.decide(Input{NotBefore: c.notBefore}, c.now).Due, c.want)
	}
}

func TestAReceiptIsKeptIfItIsTheOnlyWayToAsk(t *testing.T) {
	k := desk{policy: Policy{Catalog: testCatalog, Source: ServerReceipt}}
	keeps := func(sales ...Transaction) bool {
		return k.decide(Input{Facts: facts(sales...), HasReceipt: true}, day(1)).KeepReceipt
	}
	equal(t, "with none", k.prove(day(0), "u", month(1)).Head.Freshness(k.policy, day(0)).CheckAt, 0)
	equal(t, "the first, the same, and a newer", []bool{keeps(month(1)), keeps(month(1)), keeps(month(2))}, []bool{true, false, true})
	equal(t, "with one", k.policy.CanAsk(k.Head), true)
	k.Head.Environment = Xcode
	equal(t, "Xcode's", []bool{k.policy.CanAsk(k.Head), withKey.CanAsk(k.Head)}, []bool{false, false})
	k.Stored = Stored{}
	equal(t, "for coins", keeps(oneTime("coins", Consumable, day(0))), false)
	k = desk{policy: withKey}
	equal(t, "with a key", keeps(month(1)), false)
}

func TestAnAppleAccountsHistoryIsLoadedOnceAnHour(t *testing.T) {
	var never HistoryLoad
	loaded := never.After(nil, day(0)).After(&History{}, day(1))
	failed := loaded.After(nil, day(2)).After(nil, day(2))
	for name, c := range map[string]struct {
		load         HistoryLoad
		now          Millis
		current, due bool
	}{
		"never":               {never, day(0), false, true},
		"within the hour":     {loaded, day(1) + Hour - 1, true, false},
		"after it":            {loaded, day(1) + Hour, false, true},
		"in the back-off":     {failed, day(2) + 2*Minute - 1, false, false},
		"after the back-off":  {failed, day(2) + 2*Minute, false, true},
		"which ends in a day": {HistoryLoad{AskedAt: day(2), Failures: 99}, day(3), false, true},
	} {
		equal(t, name, []bool{c.load.Current(c.now), !c.load.Current(c.now) && !c.load.BackingOff(c.now)}, []bool{c.current, c.due})
	}
}

func TestAGracePeriodWithNoDateIsCheckedBeforeItsAssumedEnd(t *testing.T) {
	k := desk{policy: withKey}
	k.tell(day(0), month(1))
	failing := facts(month(1).signed(day(32))).saying(retrying, day(32)).WithStatus(statusInGrace, day(32))
	equal(t, "an hour before", k.answer(day(32), AnsweredCheck, failing).Due, day(35)-Hour)
	equal(t, "and then at the end", k.answer(day(35)-Hour, AnsweredCheck, Facts{}).Head.Freshness(withKey, day(35)-Hour).CheckAt, day(35))
}
