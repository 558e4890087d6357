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
	Keyless    bool // until a key is added
	Transfer   bool
	NoGrace    bool
	SharedLine bool
	Guests     bool
	Dice       uint64 // for when Apple renews, and what becomes of each notification
	Chapters   [][]step
}

type step struct {
	Act        string
	Wait       string // before the act
	User, Pick int
}

var (
	users = []string{"ann", "ben", "cy"}
	plans = []string{"basic.monthly", "pro.monthly", "pro.yearly"}
	acts  = []string{
		"subscribe", "launch", "subscribe", "cancel", "resume", "break card", "fix card", "refund", "reverse refund", "add seats", "subscribe with token",
		"buy", "replay proof", "send receipt", "extend", "erase", "transfer", "add key", "change notifications", "toggle outage", "nothing",
		"sign in", "sign out", "second device", "stranger",
	}
	waits = []string{"a second", "next change", "nearly next change", "90 seconds", "an hour", "two changes", "days", "a month"}

	steps = rapid.Custom(func(t *rapid.T) step {
		// One number, since rapid favours the small ones, and every act should be as likely.
		n := rapid.Uint32().Draw(t, "step")
		dice := rand.New(rand.NewPCG(uint64(n), 0))
		return step{acts[dice.IntN(len(acts))], waits[dice.IntN(len(waits))], dice.IntN(len(users)), dice.IntN(6)}
	})
	fates = rapid.Custom(func(t *rapid.T) fate {
		flip := func(name string) bool { return rapid.Bool().Draw(t, name) }
		oneInFour := func(name string) bool { return flip(name) && flip(name+", again") }
		return fate{
			flip("faulty"), oneInFour("sandbox"), oneInFour("veteran"), flip("keyless"), oneInFour("transfer"),
			flip("no grace"), flip("shared line"), flip("guests"), rapid.Uint64().Draw(t, "dice"),
			rapid.SliceOfN(rapid.SliceOfN(steps, 1, 10), 1, 8).Draw(t, "chapters"),
		}
	})
)

type letter struct {
	apple.Statement
	due time.Time // zero if it is lost, and only a sweep finds it
}

type life struct {
	fate
	backend
	t    *rapid.T
	dice *rand.Rand
	book story.Book

	guest      string // the customer's, if guests are on
	signedOut  bool
	post       []letter
	proofs     []Input // all that the app has ever sent
	deeds      map[string]*deed
	credited   map[string]bool // by transaction id
	erased     map[string]bool // and not returned
	untold     int             // how many of the veteran's events came before the story
	untellable bool            // some changes had no notification at all
	lastChange time.Time
	diary      []entry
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
		fate: f, t: t, dice: rand.New(rand.NewPCG(f.Dice, 1)), book: story.Book{},
		deeds: map[string]*deed{}, credited: map[string]bool{}, erased: map[string]bool{},
	}
	shelf := Shelf{Products: map[string]Product{}, Sandbox: true}
	for _, id := range append([]string{"lifetime", "coins.100"}, plans...) {
		shelf.Products[id] = Product{Entitlements: []string{id}}
	}
	l.backend = backend{store: apple.NewUnsigned(clock), holders: map[string]TokenHolder{}, witness: l.judge}
	l.policy.Catalog = Catalog{apple.BundleID: shelf}
	if !f.Keyless {
		l.policy.Source = Signed
	}
	l.store.Configure(func(s *apple.Settings) {
		s.SandboxMonth, s.SeatsShareLineItem, s.Observe = 5*time.Minute, f.SharedLine, l.observe
		leads := []time.Duration{8 * time.Hour, 24 * time.Hour, 20 * time.Minute, 0, -40 * time.Second, -time.Minute, -7 * time.Minute}
		s.RenewalLead = func() time.Duration { return leads[l.dice.IntN(len(leads))] }
		if f.NoGrace {
			s.Grace = 0
		}
	})
	if l.customer = l.store.Customer("c"); f.Sandbox {
		l.customer = l.store.Tester("c")
	}
	if f.Guests {
		download := l.customer.AppTransaction()
		l.guest, l.signedOut, l.policy.Guests = GuestID(Environment(download.ReceiptType), download.AppTransactionID), true, true
	}
	if f.Veteran {
		l.meetVeteran()
	}
	return l
}

// caller returns who is using the app in a step.
func (l *life) caller(s step) string {
	if l.signedOut {
		return l.guest
	}
	return users[s.User]
}

func (l *life) month() time.Duration {
	if l.Sandbox {
		return 5 * time.Minute
	}
	return 30 * 24 * time.Hour
}

func (l *life) meetVeteran() {
	age := 25*l.month() + time.Duration(l.dice.Int64N(int64(l.month()))).Truncate(time.Second)
	first, err := l.customer.SubscribedSince(plans[l.dice.IntN(len(plans))], l.store.Clock.Now().Add(-age))
	if err != nil {
		l.fail("%v", err)
	}
	l.book.Begin(l.store.Statement(l.store.Latest(first)))
	// Without a key, nothing shows that the latest period's renewal is only late.
	if l.Faulty = l.Faulty || l.Keyless && l.customer.Products() == nil; l.Faulty {
		return
	}
	// With a key any transaction will do. Without one, the app sends the latest two.
	if charges := l.customer.Charges(); l.Keyless {
		l.prove(users[0], l.transaction(charges[len(charges)-2].ID))
		l.prove(users[0], signed(l.store.Statement(charges[len(charges)-1].ID)))
	} else {
		l.prove(users[0], l.transaction(charges[l.dice.IntN(len(charges))].ID))
	}
	l.catchUp()
	if l.untold = len(l.records[0].events); l.untold > 3 {
		l.fail("the years before Entitled made %d events", l.untold)
	}
}

// observe is the store's notification on its way.
func (l *life) observe(kind, subtype string, said apple.Statement) {
	l.book.Observe(kind, subtype, said)
	l.note("Apple:", kind, subtype, said.Transaction.TransactionID, said.Transaction.ProductID)
	now := l.store.Clock.Now()
	l.lastChange = now
	later := func() letter {
		return letter{said, now.Add(l.month() / time.Duration(1+l.dice.IntN(200))).Truncate(time.Second)}
	}
	switch roll := l.dice.IntN(10); {
	case l.policy.Daily:
		l.untellable = true
	case !l.Faulty || roll >= 6:
		l.post = append(l.post, letter{said, now})
	case roll < 3:
		l.post = append(l.post, letter{Statement: said})
	case roll < 5:
		l.post = append(l.post, later())
	default:
		l.post = append(l.post, letter{said, now}, later())
	}
}

// catchUp delivers the notifications that are due, and runs reconcile.
func (l *life) catchUp() {
	l.store.NextChange() // brings the store up to the clock
	l.deliver(func(m letter) bool { return !m.due.IsZero() && !m.due.After(l.store.Clock.Now()) })
	for _, r := range l.records {
		for n := 0; r.Due != 0 && r.Due <= l.now(); n++ {
			if l.reconcile(r); n == 3 {
				l.fail("reconcile does not get done with %s", r.Head.OriginalID)
			}
		}
		r.recount(l.now())
	}
}

func (l *life) deliver(due func(letter) bool) {
	l.post = slices.DeleteFunc(l.post, func(m letter) bool {
		if due(m) {
			l.notify(m.Statement)
		}
		return due(m)
	})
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
		for _, m := range l.post {
			sooner(m.due)
		}
		for _, r := range l.records {
			sooner(r.Due.Time())
		}
		if !l.Faulty && next.Sub(l.store.Clock.Now()) > time.Millisecond {
			l.store.Clock.Stop(next.Add(-time.Millisecond))
			l.checkAccess()
		}
		l.store.Clock.Stop(next)
		l.catchUp()
		if !l.Faulty {
			l.checkAccess()
		}
	}
}

func (l *life) wait(how string) {
	now := l.store.Clock.Now()
	fixed := map[string]time.Duration{"90 seconds": 90 * time.Second, "an hour": min(time.Hour, l.month()), "days": l.month() / 10, "a month": l.month()}
	switch next := l.store.NextChange(); {
	case fixed[how] != 0:
		l.runTo(now.Add(fixed[how]))
	case next.IsZero() || how == "a second":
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

// recover ends the faults, and gives reconcile the time that the docs promise.
func (l *life) recover() {
	l.note("the faults end")
	l.Faulty, l.down, l.policy.Source = false, false, Signed
	l.customer.SetCardFails(false)
	_ = l.customer.SetAutoRenew(l.customer.Products() != nil && !l.Sandbox) // a tester would renew all day
	l.reschedule()
	l.Faulty = true
	l.deliver(func(letter) bool { return true })
	// Only the app can tell of a sale for which Apple sent no notification.
	for _, c := range l.customer.Charges() {
		r := l.record(c.OriginalID)
		unheard := !r.Head.Exists() || l.untellable && !r.Head.Standing(r.Head.Watch.AuditedAt).Status.GivesAccess()
		if c.Serving && unheard {
			l.prove(users[0], l.transaction(c.ID))
		}
	}
	l.policy.Daily = false
	wait := 24 * time.Hour
	for _, r := range l.records {
		wait = max(wait, r.Head.Watch.RetryAt.Time().Sub(l.store.Clock.Now()))
	}
	l.runTo(l.store.Clock.Now().Add(wait))
	l.deliver(func(letter) bool { return true })
	l.catchUp()
}

func TestLives(t *testing.T) {
	defer flag.Set("rapid.checks", flag.Lookup("rapid.checks").Value.String()) //nolint:errcheck // it was valid before
	if err := flag.Set("rapid.checks", strconv.Itoa(*lives)); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		l := begin(t, fates.Draw(t, "fate"))
		for _, chapter := range l.Chapters {
			for _, s := range chapter {
				l.wait(s.Wait)
				l.act(s)
				if !l.Faulty {
					l.checkExactly()
				}
			}
			l.checkCut()
		}
		if !l.Faulty {
			l.checkFigures()
			return
		}
		l.recover()
		l.checkAccess()
		if !l.untellable {
			l.checkFigures()
		}
		for _, r := range l.records {
			if r.Head.Exists() && !l.untellable {
				if err := l.book[r.Head.OriginalID].Agrees(r.events); err != nil {
					l.fail("%v", err)
				}
			}
		}
	})
}
