package purchase

import (
	"strconv"
	"strings"
	"testing"
)

const gil, gus = "guest:1", "guest:2"

// gils makes a sale name the guest gil.
func (t Transaction) gils() Transaction {
	t.AppTransactionID = "1"
	return t
}

func TestGuestIDs(t *testing.T) {
	got := []string{GuestID(Production, "7"), GuestID(Sandbox, "7"), GuestID(Xcode, "0"), GuestID(Production, ""), GuestID(Production, "sandbox:7")}
	equal(t, "ids", got, []string{"guest:7", "guest:sandbox:7", "guest:xcode:0", "", ""})
}

func TestWhoOwnsAGuestsPurchase(t *testing.T) {
	first, again, coins := month(1).gils(), bought(2, "basic", day(40), day(70)).gils(), oneTime("coins", Consumable, day(0)).gils()
	guss := month(2)
	guss.AppTransactionID = "2"
	notified := func(k *desk) { k.tell(day(0), first) }
	anns := func(k *desk) { k.prove(day(0), "ann", first) }
	guestsOff := func(k *desk) { k.policy.Guests = false }
	tell := func(at float64, sale Transaction) func(*desk) { return func(k *desk) { k.tell(day(at), sale) } }
	prove := func(at float64, userID string, sale Transaction) func(*desk) {
		return func(k *desk) { k.prove(day(at), userID, sale) }
	}
	claim := func(at float64, userID string, r Right, sales ...Transaction) func(*desk) {
		return func(k *desk) {
			k.decide(Input{Facts: facts(sales...), Proved: sales, Claim: Claim{UserID: userID, Right: r}}, day(at))
		}
	}
	imports := func(at float64, userID string, sale Transaction) func(*desk) {
		return func(k *desk) {
			k.decide(Input{Facts: facts(sale), Proved: []Transaction{sale}, Claim: Claim{UserID: userID, Right: Proved}, Import: true}, day(at))
		}
	}
	erase := func(userID string) func(*desk) { return func(k *desk) { k.decide(Input{Erasing: userID}, day(1)) } }
	signIn := func(guest string) func(*desk) {
		return func(k *desk) { k.decide(Input{SigningIn: guest, Claim: Claim{UserID: "ann"}}, day(41)) }
	}
	type steps = []func(*desk)
	for name, c := range map[string]struct {
		steps steps
		want  string
	}{
		"a notification":               {steps{notified}, gil},
		"with guests off":              {steps{guestsOff, notified}, ""},
		"a token comes first":          {steps{tell(0, first.token("ann"))}, "ann"},
		"also against the guest":       {steps{prove(0, gil, first.token("ann"))}, "ann"},
		"another guest":                {steps{claim(0, gus, TakesOver, first)}, gil},
		"who may claim a receipt's":    {steps{prove(0, gus, month(1).row())}, gus},
		"and keep it from a stranger":  {steps{prove(0, gus, month(1).row()), prove(1, gil, month(1).row())}, gus},
		"but not under transfer":       {steps{prove(0, gus, month(1).row()), claim(1, gil, TakesOver, month(1).row())}, gil},
		"nor from the guest it names":  {steps{prove(0, gus, month(1).row()), prove(1, gil, first)}, gil},
		"a renewal that names another": {steps{notified, tell(30, guss)}, gil},
		"who takes it by a proof":      {steps{notified, prove(30, gus, guss)}, gus},
		"the first to call keeps it": {steps{func(k *desk) {
			k.decide(Input{Facts: facts(first, guss), Claim: Claim{UserID: gil, Right: IfUnowned}}, day(30))
		}}, gil},
		"or by a launch":                {steps{notified, tell(30, guss), claim(31, gus, IfUnowned)}, gus},
		"and loses it by one":           {steps{notified, prove(30, gus, guss), prove(31, gil, guss)}, gil},
		"and signs in with it":          {steps{notified, tell(30, guss), signIn(gus)}, "ann"},
		"but not with a user's":         {steps{prove(0, "ben", first), tell(30, guss), signIn(gus)}, "ben"},
		"a token of a named guest":      {steps{notified, tell(30, guss.token(gus))}, gil},
		"an owner whom none names":      {steps{prove(0, gus, month(1).row()), prove(40, gus, again), imports(41, "ann", first)}, gus},
		"a row for a guest":             {steps{notified, tell(30, guss), imports(31, gus, guss), imports(32, gil, first)}, gus},
		"an erasure stands":             {steps{anns, erase("ann"), tell(30, month(2).gils())}, ""},
		"until the guest proves it":     {steps{anns, erase("ann"), prove(2, gil, first)}, gil},
		"and no other guest":            {steps{anns, erase("ann"), prove(2, gus, first)}, ""},
		"it yields to a proof":          {steps{notified, anns}, "ann"},
		"to a receipt's answer":         {steps{notified, claim(1, "ann", IfUnowned)}, "ann"},
		"to an import":                  {steps{notified, imports(1, "ann", first)}, "ann"},
		"to a token":                    {steps{notified, tell(0, first.token("ann"))}, "ann"},
		"to a sign-in":                  {steps{notified, signIn(gil)}, "ann"},
		"not another guest's sign-in":   {steps{notified, signIn(gus)}, gil},
		"also once guests are off":      {steps{notified, guestsOff, prove(1, gil, first), anns}, "ann"},
		"but only once":                 {steps{notified, anns, prove(1, "ben", first)}, "ann"},
		"a guest's token never wins":    {steps{prove(0, "ann", first.token(gil))}, "ann"},
		"an older id with the prefix":   {steps{guestsOff, prove(0, gil, first), func(k *desk) { k.policy.Guests = true }, prove(1, gil, first), anns, signIn(gil)}, gil},
		"a guest takes nothing back":    {steps{anns, claim(1, gil, TakesOver, first)}, "ann"},
		"but a resubscription":          {steps{anns, prove(40, gil, again)}, gil},
		"not by a notification":         {steps{anns, tell(40, again)}, "ann"},
		"nor by a token":                {steps{anns, tell(40, again.token(gil))}, "ann"},
		"nor by an import":              {steps{anns, imports(40, gil, again)}, "ann"},
		"nor one from before sign-in":   {steps{notified, tell(40, again), signIn(gil), prove(42, gil, again)}, "ann"},
		"an old token does not undo it": {steps{anns, prove(40, gil, again), tell(41, first.token("ann"))}, gil},
		"a later one does":              {steps{anns, prove(40, gil, again), tell(70, renewal(3, "basic", day(70), day(100)).token("ann"))}, "ann"},
		"support may give to a guest":   {steps{anns, claim(1, gus, ByHand)}, gus},
		"who yields too":                {steps{anns, claim(1, gus, ByHand), prove(2, "ben", first)}, "ben"},

		"coins that nobody has had": {steps{tell(0, coins), prove(1, "ann", coins)}, "ann"},
		"move at sign-in":           {steps{tell(0, coins), signIn(gil)}, "ann"},
		"coins that were new stay":  {steps{prove(0, gil, coins), prove(1, "ann", coins.token("ann")), signIn(gil), claim(42, "ann", ByHand)}, gil},
		"whoever had them":          {steps{prove(0, "ben", coins), erase("ben"), claim(2, gil, ByHand), signIn(gil)}, gil},
	} {
		k := &desk{policy: Policy{Catalog: testCatalog, Guests: true}}
		for _, step := range c.steps {
			step(k)
		}
		equal(t, name, k.Head.Owner, c.want)
	}
}

func TestAGuestIsRefusedOnlyOnceApplesHistoryHasNotNamedThem(t *testing.T) {
	for name, c := range map[string]struct {
		owner, caller string
		sale          Transaction
		want          Question
	}{
		"another guest's subscription": {gil, gus, month(1).gils(), AskHistory},
		"a user's":                     {"ann", gus, month(1).gils(), NoQuestion},
		"a single sale":                {gil, gus, oneTime("lifetime", NonConsumable, day(0)).gils(), NoQuestion},
		"the named guest":              {"ann", gil, month(1).gils(), NoQuestion},
		"a second user":                {"ann", "ben", month(1).gils(), NoQuestion},
	} {
		k := &desk{policy: Policy{Catalog: testCatalog, Guests: true, Source: Signed}}
		k.prove(day(0), c.owner, c.sale)
		equal(t, name, k.prove(day(1), c.caller, c.sale).Ask, c.want)
	}
}

func TestAHeadRemembersFewGuestsAndNoneByName(t *testing.T) {
	var sales []Transaction
	for n := 1; n <= 2*maxGuests; n++ {
		sale := month(n)
		sale.AppTransactionID = strconv.Itoa(700_000_000 + n)
		sales = append(sales, sale, month(n), sale)
	}
	h := Head{}.noteGuests(facts(sales...), Policy{Guests: true})
	equal(t, "guests", len(h.Guests), maxGuests)
	equal(t, "named", []bool{h.names("guest:700000001"), h.names("guest:700000016"), h.names("guest:700000017")}, []bool{true, true, false})
	equal(t, "an id is stored", strings.Contains(strings.Join(h.Guests, ""), "70000"), false)
	equal(t, "with guests off", Head{}.noteGuests(facts(sales...), Policy{}).Guests, nil)
}

func TestOnlyAGuestsSpentCoinsAreStoredApart(t *testing.T) {
	k, coins := &desk{policy: Policy{Catalog: testCatalog, Guests: true}}, oneTime("coins", Consumable, day(0)).gils()
	got := []bool{
		k.tell(day(0), coins).Head.StaysWithGuest, k.prove(day(1), gil, coins).Head.StaysWithGuest,
		k.decide(Input{Erasing: gil}, day(2)).Head.StaysWithGuest, k.prove(day(3), "ann", coins).Head.StaysWithGuest,
	}
	equal(t, "notified, spent, erased, and a user's", got, []bool{false, true, false, false})
}
