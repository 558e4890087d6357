package purchase

import (
	"slices"
	"testing"
)

// A deed is one step of a story about a purchase.
type deed = func(k *desk) Decision

// imports is a row, with what else Apple's answer has.
func imports(at float64, userID string, sale Transaction, more ...Transaction) deed {
	return importsRow(at, userID, Row{}, 0, sale, more...)
}

func importsRow(at float64, userID string, row Row, erasedAt Millis, sale Transaction, more ...Transaction) deed {
	return func(k *desk) Decision {
		in := proofOf(userID, day(at), sale)
		in.Credit, in.Import, in.Row, in.ErasedAt = "", true, row, erasedAt
		if in.Transactions = slices.Concat(more, in.Proved); len(more) > 0 {
			in.Answer = AnsweredHistory
		}
		return k.decide(in, day(at))
	}
}

// lists is a purchase that only Apple's answer about a row has. With a user, the row is a receipt.
func lists(at float64, userID string, erasedAt Millis, sales ...Transaction) deed {
	return func(k *desk) Decision {
		in := Input{Facts: facts(sales...), Import: true, ErasedAt: erasedAt, Claim: Claim{UserID: userID, Right: IfUnowned}}
		return k.decide(in, day(at))
	}
}

func tells(at float64, sale Transaction) deed {
	return func(k *desk) Decision { return k.tell(day(at), sale) }
}

func proves(at float64, userID string, sale Transaction) deed {
	return func(k *desk) Decision { return k.prove(day(at), userID, sale) }
}

func transfers(at float64, userID string) deed {
	return func(k *desk) Decision { return k.decide(Input{Claim: Claim{UserID: userID, Right: ByHand}}, day(at)) }
}

func erases(k *desk) Decision { return k.decide(Input{Erasing: k.Head.Owner}, day(2)) }

// asReleased leaves the head as cea54b2 stored it.
func asReleased(k *desk) Decision {
	k.Head.Tenure.Title, k.Head.Guests, k.Head.Untold = title{}, nil, false
	return Decision{}
}

func notifies(kind string, signedAt Millis, sale Transaction) deed {
	return func(k *desk) Decision {
		return k.decide(Input{Facts: facts(sale), Evidence: Evidence{SignedAt: signedAt, Notified: true}, Notification: Notification{Type: kind}}, day(33))
	}
}

func checks(at float64, sales ...Transaction) deed {
	return func(k *desk) Decision { return k.answer(day(at), AnsweredHistory, facts(sales...)) }
}

func lastOf(deeds []deed) (d Decision) {
	k := &desk{policy: Policy{Catalog: testCatalog, Guests: true}}
	for _, do := range deeds {
		d = do(k)
	}
	return d
}

func TestWhoOwnsAnImportedPurchase(t *testing.T) {
	first, again, next := month(1), bought(2, "basic", day(40), day(70)), renewal(3, "basic", day(70), day(100))
	third := bought(3, "basic", day(80), day(110))
	coins, early, upgrade := oneTime("coins", Consumable, day(0)), month(2).signed(day(29.5)), bought(3, "pro", day(29.7), day(60))
	anns, updated := imports(1, "ann", first), func(at float64) Row { return Row{UpdatedAt: day(at)} }
	type deeds = []deed
	for name, c := range map[string]struct {
		deeds deeds
		owner string
		skip  Skip
	}{
		"it has never had an owner": {deeds{tells(0, first), anns}, "ann", ""},
		"from a guest":              {deeds{tells(0, first.gils()), proves(0, gil, first.gils()), anns}, "ann", ""},
		"from a token":              {deeds{tells(0, first.token("ben")), anns}, "ann", ""},
		"that comes with the row":   {deeds{imports(1, "ann", first.token("ben"))}, "ann", ""},
		"which does not return":     {deeds{imports(1, "ann", first.token("ben")), tells(30, month(2).token("ben"))}, "ann", ""},
		"not from a proof":          {deeds{proves(0, "ben", first), anns}, "ben", ""},
		"that follows a token":      {deeds{tells(0, first.token("ben")), proves(0, "ben", first), anns}, "ben", ""},
		"or follows a row":          {deeds{anns, proves(2, "ann", first), imports(31, "ben", month(2))}, "ann", ""},
		"not from a transfer":       {deeds{anns, transfers(2, "ben"), imports(31, "ann", month(2))}, "ben", ""},
		"to a guest":                {deeds{tells(0, first), transfers(0, gus), anns}, gus, ""},
		"an anonymous row":          {deeds{imports(1, "", first.gils())}, gil, ""},
		"a row holds against proof": {deeds{anns, proves(2, "ben", first)}, "ann", ""},

		"a later transaction":      {deeds{anns, imports(31, "ben", month(2))}, "ben", ""},
		"an earlier one":           {deeds{imports(31, "ben", month(2)), importsRow(32, "ann", updated(32), 0, first)}, "ben", skipOutdated},
		"a later update":           {deeds{importsRow(1, "ann", updated(0), 0, first), importsRow(2, "ben", updated(1), 0, first)}, "ben", ""},
		"an earlier update":        {deeds{importsRow(1, "ann", updated(1), 0, first), importsRow(2, "ben", updated(0), 0, first)}, "ann", skipOutdated},
		"a tie":                    {deeds{anns, imports(2, "ben", first)}, "ann", ""},
		"with a receipt's seconds": {deeds{anns, imports(2, "ben", bought(1, "basic", day(0)+999, day(30)))}, "ann", ""},
		"the owner's later row":    {deeds{anns, imports(61, "ann", month(3)), imports(62, "ben", month(2))}, "ann", skipOutdated},
		"and their earlier one":    {deeds{imports(61, "ann", month(3)), imports(61, "ann", first), imports(62, "ben", month(2))}, "ann", skipOutdated},
		"a renewal signed again":   {deeds{imports(29.5, "ann", early), imports(31, "ben", month(2).signed(day(31)))}, "ann", ""},
		"one that was replaced":    {deeds{imports(29.8, "ann", upgrade), imports(31, "ben", early)}, "ann", skipOutdated},

		"a resubscription after a decision": {deeds{proves(0, "ann", first), imports(41, "ben", again)}, "ben", ""},
		"by its renewal":                    {deeds{proves(0, "ann", first), imports(71, "ben", next, first, again)}, "ben", ""},
		"with the old owner's token on it":  {deeds{proves(0, "ann", first), tells(40, again.token("ann")), imports(41, "ben", again.token("ann"))}, "ben", ""},
		"but no older row then":             {deeds{proves(0, "ann", first), tells(40, again.token("ann")), imports(41, "ben", first.token("ann"))}, "ann", skipOutdated},
		"nor after an old proof":            {deeds{proves(0, "ann", first), tells(40, again.token("ann")), proves(41, "ann", first), imports(42, "ben", again)}, "ben", ""},
		"nor one that proves to be none": {deeds{func(k *desk) Decision { k.policy.Source = Signed; return k.prove(day(0), "ann", first) },
			tells(40, bought(3, "pro", day(40), day(70)).token("ann")), imports(41, "ben", bought(3, "pro", day(40), day(70)), first, month(2))}, "ann", ""},
		"not one from before it":          {deeds{anns, tells(40, again), transfers(41, "cy"), imports(42, "ben", again)}, "cy", ""},
		"from who proved a later one":     {deeds{anns, proves(40, "ben", again), imports(41, "ann", first)}, "ben", skipOutdated},
		"from a later one's token":        {deeds{anns, tells(40, again.token("ben")), imports(41, "ann", first)}, "ben", skipOutdated},
		"from a later one's guest":        {deeds{anns, proves(40, gil, again), imports(41, "ann", first)}, gil, skipOutdated},
		"but by a row for that one":       {deeds{anns, proves(40, gil, again), imports(41, "ben", again)}, "ben", ""},
		"a later one's token came first":  {deeds{tells(70, next.token("ben")), imports(71, "ann", first, again, next.token("ben"))}, "ben", skipOutdated},
		"unless it was there all along":   {deeds{tells(0, first.token("ben")), tells(40, again.token("ben")), imports(41, "ann", first.token("ben"), again.token("ben"))}, "ann", ""},
		"as a guest is who is only named": {deeds{tells(70, next.gils()), launches(70), imports(71, "ann", first, again, next)}, "ann", ""},
		"but not one who has proved it":   {deeds{tells(0, first.gils()), proves(40, gil, again), imports(41, "ann", first)}, gil, skipOutdated},
		"after an old period":             {deeds{tells(70, next.gils()), proves(70, gil, first), proves(70, gil, next), proves(70, gil, first), imports(71, "ann", first, again, next)}, gil, skipOutdated},
		"also against an old token":       {deeds{tells(70, next.gils()), proves(70, gil, next), imports(71, "ann", first.token("ann"), again, next)}, gil, skipOutdated},
		"and after the owner's old row":   {deeds{tells(70, next.token("ben")), imports(71, "ben", first, again, next.token("ben")), imports(72, "ann", month(1).until(day(31)), again, next.token("ben"))}, "ben", skipOutdated},
		"or its renewal":                  {deeds{tells(70, next.gils()), proves(70, gil, next), imports(71, "ann", first, again, next)}, gil, skipOutdated},
		"and again with no history":       {deeds{imports(101, "ann", first, again, next.token("ben"), renewal(4, "basic", day(100), day(130))), imports(102, "ann", first)}, "ben", skipOutdated},
		"one that another has followed":   {deeds{proves(0, "ann", first), imports(81, "ben", again, first, third)}, "ben", ""},
		"which stays open":                {deeds{anns, erases, imports(81, "ben", again, first, third), proves(82, "cy", third)}, "cy", ""},

		"a first owner settles what is known": {deeds{imports(41, "ann", first, again), proves(42, "ben", again)}, "ann", ""},
		"also after a guest":                  {deeds{tells(0, first.gils()), imports(41, "ann", first, again), proves(42, "ben", again)}, "ann", ""},
		"or with their own token":             {deeds{imports(41, "ann", first.token("ann"), again), proves(42, "ben", again)}, "ann", ""},
		"or with that on a later sale":        {deeds{imports(81, "ann", first, again.token("ann"), third), proves(82, "ben", third)}, "ann", ""},
		"not if they had it by a later sale":  {deeds{tells(40, again.token("ann")), imports(81, "ann", first, again.token("ann"), third), proves(82, "ben", third)}, "ben", ""},
		"not if they had it by that":          {deeds{tells(0, first.token("ann")), imports(41, "ann", first, again), proves(42, "ben", again)}, "ben", ""},
		"but not against its row":             {deeds{imports(41, "ann", first, again), imports(42, "ben", again)}, "ben", ""},
		"and not what is unknown":             {deeds{imports(41, "ann", first), proves(42, "ben", again)}, "ben", ""},
		"a second import settles nothing":     {deeds{anns, imports(41, "ann", first, again), proves(42, "ben", again)}, "ben", ""},

		"an erasure stands":            {deeds{anns, erases, imports(3, "ben", first)}, "", skipErased},
		"also under a guest":           {deeds{anns, erases, proves(3, gil, first), imports(4, "ben", first)}, gil, ""},
		"and under a token after that": {deeds{anns, erases, proves(3, gil, first), tells(30, month(2).token("cy")), imports(31, "ben", first)}, "cy", ""},
		"until a resubscription":       {deeds{anns, erases, imports(41, "ben", again)}, "ben", ""},
		"that a guest's launch took":   {deeds{anns, erases, tells(40, again), launches(41), imports(42, "ben", again)}, "ben", ""},
		"an erased id, bought before":  {deeds{importsRow(3, "ann", Row{}, day(0), first)}, "", skipErased},
		"bought after":                 {deeds{importsRow(3, "ann", Row{}, day(0)-1, first)}, "ann", ""},
		"renewed after":                {deeds{importsRow(31, "ann", Row{}, day(2), month(2), first)}, "", skipErased},
		"subscribed again after":       {deeds{importsRow(71, "ann", Row{}, day(2), next, first, again)}, "ann", ""},
		"as a receipt has shown":       {deeds{anns, erases, proves(40, "", again.row()), importsRow(41, "ann", Row{}, day(2), again.row())}, "ann", ""},
		"and a guest has claimed":      {deeds{anns, erases, proves(40, gil, again.row()), importsRow(41, "ann", Row{}, day(2), again.row())}, "ann", ""},
		"but not by an older row":      {deeds{importsRow(41, "ann", Row{}, day(2), first, again)}, "", skipErased},
		"one who has come back":        {deeds{proves(3, "ann", first), importsRow(4, "ann", Row{}, day(2), first)}, "ann", ""},

		"a receipt's answer":        {deeds{lists(1, "ann", 0, first)}, "ann", ""},
		"takes it from a guest":     {deeds{tells(0, first.gils()), lists(1, "ann", 0, first)}, "ann", ""},
		"not from a token":          {deeds{tells(0, first.token("ben")), lists(1, "ann", 0, first)}, "ben", ""},
		"not after an erasure":      {deeds{anns, erases, lists(3, "ben", 0, first)}, "", skipErased},
		"not for an erased id":      {deeds{lists(3, "ann", day(2), first)}, "", skipErased},
		"who has not bought since":  {deeds{lists(41, "ann", day(2), first, again)}, "ann", ""},
		"and yields to any row":     {deeds{lists(1, "ann", 0, first), imports(2, "ben", first)}, "ben", ""},
		"coins that were never new": {deeds{tells(0, coins.token("ben")), imports(1, "ann", coins)}, "ann", ""},
		"coins that were":           {deeds{proves(0, gil, coins), imports(1, "ann", coins)}, gil, ""},

		"an earlier release's user":         {deeds{tells(0, first.token("ben")), asReleased, anns}, "ben", ""},
		"its erasure":                       {deeds{anns, erases, asReleased, imports(3, "ann", first)}, "", skipErased},
		"its first guest":                   {deeds{tells(0, first.gils()), asReleased, anns}, "ann", ""},
		"its later guest":                   {deeds{anns, erases, proves(3, gil, first), asReleased, imports(4, "ann", first)}, gil, ""},
		"its purchase that has had no user": {deeds{tells(0, first), asReleased, anns}, "ann", ""},
	} {
		d := lastOf(c.deeds)
		equal(t, name, []string{d.Head.Owner, d.Skipped.Error()}, []string{c.owner, string(c.skip)})
	}
}

func launches(at float64) deed {
	return func(k *desk) Decision { return k.decide(Input{Claim: Claim{UserID: gil, Right: IfUnowned}}, day(at)) }
}

func TestWhichSalesAnImportHasServed(t *testing.T) {
	again := bought(2, "basic", day(40), day(70))
	first, early, upgrade := month(1), month(2).signed(day(29.5)), bought(3, "pro", day(29.7), day(60))
	type deeds = []deed
	for name, c := range map[string]struct {
		deeds  deeds
		sale   Transaction
		served bool
	}{
		"the row's":                         {deeds{imports(1, "ann", first)}, first, true},
		"an anonymous row's":                {deeds{imports(1, "", first)}, first, true},
		"all so far, known or not":          {deeds{imports(31, "ann", first)}, month(2), true},
		"all that Apple lists":              {deeds{imports(31, "ann", first, month(2))}, month(2), true},
		"but no payment that is dated back": {deeds{imports(31, "ann", first, first)}, month(2), false},
		"a renewal that is dated ahead":     {deeds{imports(29.6, "ann", first, early)}, early, true},
		"not an upgrade before its start":   {deeds{imports(29.6, "ann", first, early)}, upgrade, false},
		"a later one":                       {deeds{imports(1, "ann", first)}, month(2), false},
		"that Apple adds to a repeat":       {deeds{imports(1, "ann", first), imports(31, "ann", first, month(2))}, month(2), false},
		"that a later row names":            {deeds{imports(1, "ann", first), imports(61, "ann", month(3))}, month(2), true},
		"ahead of its date":                 {deeds{imports(1, "ann", first), imports(29.6, "ann", early)}, early, true},
		"an upgrade in a receipt, before the renewal that it replaced": {deeds{imports(1, "ann", first), func(k *desk) Decision {
			return k.decide(Input{Facts: facts(early, upgrade), Proved: []Transaction{early, upgrade}, Import: true}, day(31))
		}}, upgrade, true},
		"an older row takes nothing back": {deeds{imports(31, "ann", month(2)), imports(32, "ann", first)}, month(2), true},
		"what only Apple's answer has":    {deeds{lists(1, "ann", 0, first)}, first, false},
		"a bad row":                       {deeds{proves(0, "ben", first), imports(1, "ann", first)}, first, false},
		"unless its payment is failing":   {deeds{func(k *desk) Decision { return k.tell(day(30), first, retrying) }, imports(31, "ann", first)}, month(2), false},
		"or is said to afterwards":        {deeds{imports(31, "ann", first), func(k *desk) Decision { return k.tell(day(31)+1, first, retrying) }}, month(2), false},
		"but not late word of it":         {deeds{imports(31, "ann", first), func(k *desk) Decision { return k.tell(day(31), first, retrying) }}, month(2), true},
		"or is charged afterwards":        {deeds{imports(31, "ann", first), notifies("DID_RENEW", day(31)+1, month(2))}, month(2), false},
		"as V1 says it":                   {deeds{imports(31, "ann", first), notifies("DID_RECOVER", day(32), month(2))}, month(2), false},
		"which leaves the earlier ones":   {deeds{imports(31, "ann", first), notifies("DID_RENEW", day(32), month(2))}, first, true},
		"a charge that is notified late":  {deeds{imports(31, "ann", first), notifies("DID_RENEW", day(31), month(2))}, month(2), true},
		"or that the row names":           {deeds{imports(31, "ann", month(2)), notifies("DID_RENEW", day(32), month(2))}, month(2), true},
		"other news of it":                {deeds{imports(31, "ann", first), notifies("PRICE_INCREASE", day(32), month(2))}, month(2), true},
		"until Apple has answered":        {deeds{imports(31, "ann", first), checks(32, first)}, month(2), false},
		"an erased user's row":            {deeds{importsRow(31, "ann", Row{}, day(2), first)}, month(2), true},
		"an outdated row":                 {deeds{proves(0, "ann", first), proves(40, "ben", again), imports(41, "ann", first)}, first, false},
	} {
		equal(t, name, lastOf(c.deeds).Head.served(c.sale), c.served)
	}
}

func TestWhichEventsOfAnImportAreDelivered(t *testing.T) {
	first, refund, run := month(1), month(1).refunded(day(5)), Row{Run: "a"}
	anns := imports(1, "ann", first)
	asksRefund := func(k *desk) Decision {
		return k.decide(Input{Notification: Notification{Type: "CONSUMPTION_REQUEST"}}, day(2))
	}
	type deeds = []deed
	for name, c := range map[string]struct {
		deeds     deeds
		delivered int
	}{
		"a first import":                  {deeds{anns}, 0},
		"of what another row has listed":  {deeds{lists(0, "", 0, first.gils()), anns}, 0},
		"a second one":                    {deeds{anns, imports(6, "ann", refund)}, 0},
		"after a proof with no event":     {deeds{anns, proves(2, "ann", first), imports(6, "ann", refund)}, 0},
		"after another source's event":    {deeds{anns, tells(2, first.until(day(33))), imports(6, "ann", refund)}, 1},
		"after a request for a refund":    {deeds{anns, asksRefund, imports(6, "ann", refund)}, 1},
		"a renewal that the row names":    {deeds{tells(0, first), anns, imports(31, "ann", month(2))}, 1},
		"from a guest who has been told":  {deeds{tells(0, first.gils()), anns}, 2},
		"an earlier release's purchase":   {deeds{anns, asReleased, imports(6, "ann", refund)}, 1},
		"from an earlier import's owner":  {deeds{importsRow(1, "ann", run, 0, first), imports(31, "ben", month(2))}, 3},
		"who has proved it":               {deeds{anns, proves(2, "ann", first), imports(41, "ben", bought(2, "basic", day(40), day(70)))}, 3},
		"and all that follows":            {deeds{anns, imports(31, "ben", month(2)), imports(32, "ben", refund)}, 1},
		"but not from the same import's":  {deeds{importsRow(31, "ann", run, 0, first), importsRow(31, "ben", run, 0, month(2))}, 0},
		"from an earlier import's guest":  {deeds{importsRow(1, "", run, 0, first.gils()), importsRow(2, "ann", Row{Run: "b"}, 0, first)}, 2},
		"what a check finds later":        {deeds{imports(31, "ann", first), checks(32, first, month(2))}, 0},
		"but not a notification":          {deeds{imports(31, "ann", first), tells(32, month(2))}, 1},
		"nor a proof":                     {deeds{imports(31, "ann", first), proves(32, "ann", month(2))}, 1},
		"but any other change of access":  {deeds{anns, tells(2, first.until(day(20)))}, 1},
		"and any sale after the import's": {deeds{anns, tells(30, month(2))}, 1},
	} {
		d := lastOf(c.deeds)
		if d.Silent {
			d.Events = nil
		}
		equal(t, name, len(d.Events), c.delivered)
	}
}
