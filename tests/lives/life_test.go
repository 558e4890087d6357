package lives

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"entitled/internal/testkit/story"
	apple "entitled/shared/appstore/appstoretest"
	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

var lives = flag.Int("lives", 1000, "the number of lives in TestLives; -rapid.seed picks others")

// A fate is one customer's life, as data that rapid can shrink.
type fate struct {
	Faulty     bool // notifications are lost, late and repeated, and Apple can be down
	Sandbox    bool
	Veteran    bool // subscribed years before Entitled was deployed
	Migrating  bool // an old system had the first chapter to itself, and runs on
	Keyless    bool // until a key is added
	Secret     bool // until then there is a shared secret
	V1         bool
	Transfer   bool
	NoGrace    bool
	SharedLine bool
	Restarts   bool // taking back a downgrade starts a period
	Guests     bool
	TwoIDs     bool   // renewals name another guest than other sales do
	Dice       uint64 // for when Apple renews, and what becomes of each notification
	Chapters   [][]step
}

type step struct {
	Act        string
	Wait       string // before the act
	User, Pick int
	Kin        bool // on the device of the customer's family member
	News       bool // in the second subscription group
	OldApp     bool
}

const coins, pass, newsGroup = "coins.100", "pass.30d", "2"

var (
	users = []string{"ann", "ben", "cy"}
	plans = map[bool][]string{false: {"basic.monthly", "pro.monthly", "pro.yearly"}, true: {"news.monthly", "news.yearly"}}
	acts  = []string{
		"subscribe", "launch", "subscribe", "cancel", "resume", "break card", "fix card", "refund", "reverse refund", "add seats", "subscribe with token",
		"buy", "replay proof", "send receipt", "extend", "erase", "transfer", "add key", "change notifications", "toggle outage", "nothing",
		"sign in", "sign out", "second device", "stranger", "share", "stop sharing", "restore", "restore", "import", "import", "export", "buy",
	}
	waits = []string{"a second", "next change", "nearly next change", "90 seconds", "an hour", "two changes", "days", "a month"}

	steps = rapid.Custom(func(t *rapid.T) step {
		// One number, since rapid favours the small ones, and every act should be as likely.
		n := rapid.Uint32().Draw(t, "step")
		dice := rand.New(rand.NewPCG(uint64(n), 0))
		return step{
			Act: acts[dice.IntN(len(acts))], Wait: waits[dice.IntN(len(waits))], User: dice.IntN(len(users)), Pick: dice.IntN(6),
			Kin: dice.IntN(10) == 0, News: dice.IntN(8) == 0, OldApp: dice.IntN(2) == 0,
		}
	})
	fates = rapid.Custom(func(t *rapid.T) fate {
		flip := func(name string) bool { return rapid.Bool().Draw(t, name) }
		oneInFour := func(name string) bool { return flip(name) && flip(name+", again") }
		f := fate{
			Faulty: flip("faulty"), Sandbox: oneInFour("sandbox"), Migrating: flip("migrating"), Keyless: flip("keyless"), Transfer: oneInFour("transfer"),
			NoGrace: flip("no grace"), Restarts: oneInFour("restarts"), Guests: flip("guests"), Dice: rapid.Uint64().Draw(t, "dice"),
			Chapters: rapid.SliceOfN(rapid.SliceOfN(steps, 1, 10), 1, 8).Draw(t, "chapters"),
		}
		f.Veteran, f.Secret, f.V1 = !f.Migrating && flip("veteran"), f.Keyless && flip("secret"), f.Faulty && oneInFour("v1")
		f.TwoIDs = f.Guests && oneInFour("two ids")
		f.SharedLine = !f.Secret && !f.V1 && oneInFour("shared line") // a receipt cannot tell such seats from a restore
		return f
	})
)

// No plan's entitlements contain another's.
var shelf = Shelf{Sandbox: true, Products: map[string]Product{
	"basic.monthly": {Entitlements: []string{"basic"}},
	"pro.monthly":   {Entitlements: []string{"pro", "monthly"}},
	"pro.yearly":    {Entitlements: []string{"pro", "yearly"}},
	"news.monthly":  {Entitlements: []string{"news", "monthly"}},
	"news.yearly":   {Entitlements: []string{"news", "yearly"}},
	"lifetime":      {Entitlements: []string{"themes"}},
	pass:            {Entitlements: []string{"pro", "pass"}, Duration: passDuration},
}}

const passLasts = 30 * 24 * time.Hour

var passDuration, _ = ParseDuration("P30D")

type life struct {
	fate
	backend
	t    *rapid.T
	dice *rand.Rand
	book story.Book
	post post
	old  oldSystem
	hook receiver

	signedOut   bool
	proofs      []proof // all that the app has ever sent
	origins     map[string]*origin
	owners      []string        // all who have had a purchase
	credited    map[string]bool // by transaction id: it has been new, or imported
	mayBeServed map[string]bool
	erased      map[string]bool // and not returned
	untellable  bool            // some changes had no notification at all
	lastChange  time.Time
	diary       []entry
}

type entry struct {
	at    time.Time
	words []string
}

func (l *life) fail(format string, args ...any) {
	l.t.Helper()
	for _, e := range l.diary {
		l.t.Log(e.at.Format(time.DateTime), e.words)
	}
	for _, r := range l.records {
		l.t.Logf("%+v", r.Head)
	}
	l.t.Fatalf("at %s: %s", l.store.Clock.Now().Format(time.DateTime), fmt.Sprintf(format, args...))
}

func (l *life) note(words ...string) {
	l.diary = append(l.diary, entry{l.store.Clock.Now(), words})
}

func begin(t *rapid.T, f fate) *life {
	clock := &apple.Clock{}
	clock.Stop(time.Date(2027, time.January, 10, 12, 0, 0, 0, time.UTC))
	l := &life{
		fate: f, t: t, dice: rand.New(rand.NewPCG(f.Dice, 1)), book: story.Book{}, signedOut: f.Guests,
		post: post{dice: rand.New(rand.NewPCG(f.Dice, 2))}, old: oldSystem{rows: map[string]row{}}, hook: receiver{copies: map[string]delivery{}},
		origins: map[string]*origin{}, credited: map[string]bool{}, mayBeServed: map[string]bool{}, erased: map[string]bool{},
	}
	l.backend = backend{
		store: apple.NewUnsigned(clock), buyers: map[string]*apple.Customer{}, holders: map[string]TokenHolder{}, twoIDs: f.TwoIDs, witness: l.judge,
		policy: Policy{Catalog: Catalog{apple.BundleID: shelf}, Guests: f.Guests, Daily: f.V1},
	}
	if f.Secret {
		l.policy.Source = ServerReceipt
	} else if !f.Keyless {
		l.policy.Source = Signed
	}
	app := l.store.App()
	app.Products = append(slices.Clip(app.Products),
		apple.Product{ID: "news.monthly", Kind: apple.AutoRenewable, Group: newsGroup, Level: 2, Months: 1, Price: 1990},
		apple.Product{ID: "news.yearly", Kind: apple.AutoRenewable, Group: newsGroup, Level: 1, Months: 12, Price: 19990})
	l.store.Sell(app)
	l.store.Configure(func(s *apple.Settings) {
		s.SandboxMonth, s.SeatsShareLineItem, s.RestartsPlan, s.Observe = 5*time.Minute, f.SharedLine, f.Restarts, l.observe
		leads := []time.Duration{8 * time.Hour, 24 * time.Hour, 20 * time.Minute, 0, -40 * time.Second, -time.Minute, -7 * time.Minute}
		s.RenewalLead = func() time.Duration { return leads[l.dice.IntN(len(leads))] }
		if f.NoGrace {
			s.Grace = 0
		}
	})
	for _, name := range []string{"c", "kin"} {
		if f.Sandbox {
			l.customers = append(l.customers, l.store.Tester(name))
		} else {
			l.customers = append(l.customers, l.store.Customer(name))
		}
	}
	return l
}

func (l *life) month() time.Duration {
	if l.Sandbox {
		return 5 * time.Minute
	}
	return 30 * 24 * time.Hour
}

// deploy starts Entitled. If it is to know all from then on, it must first hear of the past.
func (l *life) deploy() {
	l.note("Entitled is deployed")
	l.policy.DeployedAt = l.now()
	switch {
	case l.Veteran:
		l.meetVeteran()
	case l.Migrating:
		if l.Faulty = l.Faulty || l.Keyless; l.Faulty {
			return
		}
		if l.dice.IntN(2) == 0 {
			l.importFile(step{})
		}
		for _, c := range l.customers {
			l.loadHistory(c, "")
		}
		l.catchUp()
		l.closePast()
	}
}

func (l *life) meetVeteran() {
	c := l.customers[0]
	age := 25*l.month() + time.Duration(l.dice.Int64N(int64(l.month()))).Truncate(time.Second)
	first, err := c.SubscribedSince(plans[false][l.dice.IntN(3)], l.store.Clock.Now().Add(-age))
	if err != nil {
		l.fail("%v", err)
	}
	l.origin(first).old = true
	l.book.Begin(l.store.Statement(l.store.Latest(first)))
	// Without a key, nothing shows that the latest period's renewal is only late.
	if l.Faulty = l.Faulty || l.Keyless && c.Products() == nil; l.Faulty {
		return
	}
	// With a key any transaction will do. Without one, the app sends the latest two.
	if charges := c.Charges(); l.Keyless {
		l.prove(users[0], l.jws(l.transaction(charges[len(charges)-2].ID)))
		l.prove(users[0], l.jws(l.signed(l.store.Statement(charges[len(charges)-1].ID))))
	} else {
		l.prove(users[0], l.jws(l.transaction(charges[l.dice.IntN(len(charges))].ID)))
	}
	l.catchUp()
	if n := len(l.records[0].events); n > 3 {
		l.fail("the years before Entitled made %d events", n)
	}
	l.closePast()
}

// catchUp delivers the notifications that are due, and runs reconcile.
func (l *life) catchUp() {
	l.store.NextChange() // brings the store up to the clock
	l.deliver(func(due time.Time) bool { return !due.IsZero() && !due.After(l.store.Clock.Now()) })
	isDue := func(r *record) bool { return r.Due != 0 && r.Due <= l.now() }
	for n := 0; slices.ContainsFunc(l.records, isDue); n++ { // one check can make another due
		r := l.records[slices.IndexFunc(l.records, isDue)]
		if l.reconcile(r); n > 3*len(l.records) {
			l.fail("reconcile does not get done with %s", r.Head.OriginalID)
		}
	}
	for _, r := range l.records {
		r.recount(l.now())
	}
	l.sendEvents()
}

// look is a moment at which Entitled has done all that is due.
func (l *life) look() {
	if l.checkReceiver(); !l.Faulty && l.policy.DeployedAt != 0 {
		l.checkAccess()
	}
}

// runTo stops wherever anything happens, and looks just before and just after.
func (l *life) runTo(end time.Time) {
	for l.store.Clock.Now().Before(end) {
		next := end
		sooner := func(at time.Time) {
			if !at.IsZero() && at.Before(next) {
				next = at
			}
		}
		sooner(l.store.NextChange())
		for _, m := range l.post.letters {
			sooner(m.due[0])
		}
		for _, r := range l.records {
			sooner(r.Due.Time())
		}
		if next.Sub(l.store.Clock.Now()) > time.Second {
			l.store.Clock.Stop(next.Add(-time.Millisecond))
			l.look()
		}
		l.store.Clock.Stop(next)
		l.catchUp()
		l.look()
	}
}

func (l *life) wait(how string) {
	now := l.store.Clock.Now()
	fixed := map[string]time.Duration{"90 seconds": 90 * time.Second, "an hour": min(time.Hour, l.month()), "days": l.month() / 10, "a month": l.month()}
	switch next := l.store.NextChange(); {
	case fixed[how] != 0:
		l.runTo(now.Add(fixed[how]))
	case next.IsZero() || how == "a second":
	case l.policy.Daily && next.Sub(now) > 40*24*time.Hour: // a year of daily checks shows no more than a month does
		l.runTo(now.Add(l.month()))
	case how == "nearly next change":
		l.runTo(next.Add(-2 * time.Second))
	case how == "two changes":
		l.runTo(next)
		l.wait("next change")
	default:
		l.runTo(next)
	}
	// Apple's dates have no finer order than the second.
	for again := true; again; again = l.lastChange.Equal(l.store.Clock.Now()) {
		l.runTo(l.store.Clock.Now().Add(time.Second))
	}
}

// waitForChecks gives reconcile the time that the docs promise.
func (l *life) waitForChecks() {
	wait := 24 * time.Hour
	for _, r := range l.records {
		wait = max(wait, r.Head.Watch.RetryAt.Time().Sub(l.store.Clock.Now()))
	}
	l.runTo(l.store.Clock.Now().Add(wait))
}

// recover ends the faults.
func (l *life) recover() {
	l.note("the faults end")
	l.wait("a second")
	l.Faulty, l.down = false, false
	for _, c := range l.customers {
		c.SetCardFails(false)
		for _, group := range []string{apple.Group, newsGroup} {
			c.Manage(group)
			_ = c.SetAutoRenew(c.Products() != nil && !l.Sandbox) // a tester would renew all day
		}
	}
	l.Faulty = true
	l.sweep()
	l.catchUp()
	if l.policy.Source == ServerReceipt && l.policy.Daily {
		l.waitForChecks()
		l.checkNothingIsGivenAway()
	}

	l.policy.Source = Signed
	l.reschedule()
	// Only the app can tell of a sale for which Apple sent no notification.
	for _, c := range append(l.customers[0].Charges(), l.customers[1].Charges()...) {
		r := l.record(c.OriginalID)
		unheard := !r.Head.Exists() || l.untellable && !r.Head.Standing(r.Head.Watch.AuditedAt).Status.GivesAccess() || l.origin(c.OriginalID).old
		if c.Serving && unheard {
			l.prove(users[0], l.jws(l.signed(l.store.Statement(c.ID))))
		}
	}
	l.policy.Daily = false
	l.catchUp()
	l.waitForChecks()
	l.sweep()
	l.catchUp()
}

func TestLives(t *testing.T) {
	defer flag.Set("rapid.checks", flag.Lookup("rapid.checks").Value.String()) //nolint:errcheck // it was valid before
	if err := flag.Set("rapid.checks", strconv.Itoa(*lives)); err != nil {
		t.Fatal(err)
	}
	// The same lives each time, so that a rare fault does not fail a change that did not cause it.
	if flag.Lookup("rapid.seed").Value.String() == "0" {
		if err := flag.Set("rapid.seed", "1000000000000"); err != nil {
			t.Fatal(err)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		l := begin(t, fates.Draw(t, "fate"))
		if l.Migrating {
			for _, s := range l.Chapters[0] {
				l.wait(s.Wait)
				l.actBeforeEntitled(s)
			}
			l.wait(l.Chapters[0][0].Wait)
		}
		l.deploy()
		for _, chapter := range l.Chapters {
			for _, s := range chapter {
				l.wait(s.Wait)
				l.act(s)
				if l.look(); !l.Faulty {
					l.checkExactly()
				}
			}
			l.checkCut()
		}
		if l.Faulty {
			l.recover()
			l.checkAccess()
		}
		if !l.untellable {
			l.checkFigures()
			l.checkStories()
		}
	})
}
