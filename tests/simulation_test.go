package tests

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"entitled/internal/local"
	"entitled/internal/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/view"
)

var (
	full = flag.Bool("full", false, "simulate 1,000 customers instead of 30")
	seed = flag.Uint64("seed", 1, "the simulation's seed; 0 picks one")
)

// dice are seeded. The customers' lives have dice of their own, so a seed gives
// the same lives each time; which call meets which fault depends on scheduling.
type dice struct {
	mu sync.Mutex
	r  *rand.Rand
}

func newDice(seed, stream uint64) *dice { return &dice{r: rand.New(rand.NewPCG(seed, stream))} }

func (d *dice) n(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.r.IntN(n)
}

func (d *dice) percent(p int) bool { return d.n(100) < p }

// A person is an Apple Account, and the one or two users who sign in with it.
type person struct {
	*apple.Customer
	users  []string
	cached []local.Proof // every proof that the app has ever had
	outbox []*pending    // proofs that the app has yet to get an answer for
}

type pending struct {
	proof local.Proof
	key   string
}

type world struct {
	*rig.Rig
	life, faults *dice
	calm         atomic.Bool
	spared       atomic.Bool // no handler is killed
	people       []*person
	hook         *rig.Receiver

	coins    map[string]int // times credited, by transaction id
	injected sync.Map       // the kind of fault to its *atomic.Int64
	views    int
}

func (w *world) count(kind string) {
	n, _ := w.injected.LoadOrStore(kind, new(atomic.Int64))
	n.(*atomic.Int64).Add(1) //nolint:forcetypeassert // stored just above
}

// misbehave makes everything around Entitled unreliable.
func (w *world) misbehave() {
	w.AppStore.Configure(func(s *apple.Settings) {
		s.Fate = func() (f apple.Fate) {
			switch roll := w.faults.n(100); {
			case roll < 20:
				f.Lost = true
				w.count("notifications lost")
			case roll < 35:
				f.Delay = time.Duration(w.faults.n(96)) * time.Hour
				w.count("notifications late")
			case roll < 50:
				f.Repeats = []time.Duration{0, time.Duration(w.faults.n(240)) * time.Hour}
				w.count("notifications repeated")
			}
			return f
		}
		s.Fault = func(string) apple.Fault {
			faults := []apple.Fault{
				{Status: 429, Code: 4290000, RetryAfter: w.Clock().Add(30 * time.Second)}, {Status: 500, Code: 5000001}, {Drop: true}, {CutOff: true},
			}
			if roll := w.faults.n(25); roll < len(faults) && !w.calm.Load() {
				w.count("Apple's faults")
				return faults[roll]
			}
			return apple.Fault{}
		}
	})
	w.AWS.Inject(func(rig.Call) rig.Fault {
		faults := []rig.Fault{rig.Throttled, rig.Throttled, rig.Conflict, rig.Conflict, rig.LostAnswer, rig.LostAnswer, rig.Unprocessed, rig.Down, rig.Die, rig.DieAfter}
		roll := w.faults.n(150)
		if roll >= len(faults) || w.calm.Load() || faults[roll] >= rig.Die && w.spared.Load() {
			return rig.NoFault
		}
		w.count(map[bool]string{true: "handlers killed", false: "DynamoDB's faults"}[faults[roll] >= rig.Die])
		return faults[roll]
	})
}

// prove queues what the app would send about a transaction.
func (w *world) prove(p *person, id string) {
	user := p.users[w.life.n(len(p.users))]
	proof := w.Proof(user, id)
	if w.life.percent(25) {
		proof = local.Proof{UserID: user, Receipt: p.Receipt()}
	}
	// A device also sends what it has cached, however old.
	p.cached = append(p.cached, proof)
	for _, proof := range []local.Proof{proof, p.cached[w.life.n(len(p.cached))]} {
		p.outbox = append(p.outbox, &pending{proof, fmt.Sprint(w.life.n(1 << 62))})
	}
}

// act lets a person do something. Much of it Apple refuses, as in life.
func (w *world) act(p *person) {
	buy := func(products ...string) {
		if id, err := p.Buy(products[w.life.n(len(products))]); err == nil {
			w.prove(p, id)
		}
	}
	charges := p.Charges()
	recent := func() string { return charges[max(len(charges)-1-w.life.n(3), 0)].ID }
	switch roll := w.life.n(100); {
	case roll < 22 || len(charges) == 0:
		buy("basic.monthly", "pro.monthly", "pro.monthly", "pro.yearly")
	case roll < 40:
		buy("coins.100", "coins.100", "coins.100", "lifetime")
	case roll < 52:
		_ = p.SetAutoRenew(w.life.percent(50))
	case roll < 68:
		p.SetCardFails(w.life.percent(45))
	case roll < 76:
		_ = w.AppStore.Refund(recent())
	case roll < 84:
		_ = w.AppStore.ReverseRefund(recent())
	case roll < 89:
		if member := w.people[w.life.n(len(w.people))]; member != p && p.Share(member.Customer) == nil {
			shared := member.Charges()
			w.prove(member, shared[len(shared)-1].ID)
		}
	case roll < 92:
		_ = p.StopSharing()
	default:
		w.prove(p, recent()) // the app launches
	}
}

// send is the app and its backend: it credits coins on "new", and keeps each
// proof, with its key, until it gets a final answer.
func (w *world) send(p *person) {
	p.outbox = slices.DeleteFunc(p.outbox, func(q *pending) bool {
		if !w.calm.Load() && w.faults.percent(20) {
			return false // the phone is offline, and the proof goes stale
		}
		a := w.Post(q.proof, "Idempotency-Key", q.key)
		if a.Status == http.StatusOK {
			for _, t := range rig.As[view.Verdict](a).Transactions {
				if t.New && t.ProductID == "coins.100" {
					w.coins[t.TransactionID]++
				}
			}
		}
		if a.Status/100 == 4 && a.Status != http.StatusConflict {
			w.TB.Errorf("a genuine proof was refused: %s", a.Body)
		}
		return a.Status == http.StatusOK || a.Status/100 == 4
	})
}

// neverMoreThanGiven checks that each access rests on a period that Apple really
// sold to this Apple Account. Under faults we may not know of a refund yet, so
// that is the most that can hold at every moment.
func (w *world) neverMoreThanGiven(p *person) {
	const grace = 16 * day
	var given []string
	for _, c := range p.Charges() {
		if c.Expires.IsZero() || w.Clock().Before(c.Expires) || c.Graced && w.Clock().Before(c.Expires.Add(grace)) {
			given = append(given, c.ProductID)
		}
	}
	for _, user := range p.users {
		a := w.Do(http.MethodGet, rig.UserPath(user), nil)
		if a.Status != http.StatusOK {
			continue
		}
		w.views++
		for name := range strings.FieldsSeq(rig.Active(rig.As[view.User](a))) {
			if !slices.Contains(strings.Fields(entitlementsOf(given)), name) {
				w.TB.Errorf("%s has %s at %s, which Apple never gave: %s", user, name, w.Clock(), a.Body)
			}
		}
	}
}

func TestAYearOfFaults(t *testing.T) {
	s, customers, stepDays := *seed, 30, 4
	if *full {
		customers, stepDays = 1000, 1
	}
	if s == 0 {
		s = rand.Uint64()
	}
	defer func() {
		if t.Failed() {
			t.Logf("run it again with -seed %d", s)
		}
	}()
	w := &world{Rig: newRig(t), life: newDice(s, 1), faults: newDice(s, 2), coins: map[string]int{}}
	w.AWS.Large = *full
	w.hook = w.Webhook()
	w.Edit(func(c *config.Config, _ *config.App) { c.Ownership = []string{"transfer", "keep"}[s%2] })
	for i := range customers {
		p := &person{Customer: w.AppStore.Customer(fmt.Sprint(i)), users: []string{fmt.Sprint("user-", i)}}
		if w.life.percent(15) {
			p.users = append(p.users, fmt.Sprint("second-", i))
		}
		if w.life.percent(30) {
			p.UseToken(tokenOf(w.Rig, p.users[0]))
		}
		w.people = append(w.people, p)
	}

	w.misbehave()
	for end := on(365); w.Clock().Before(end) && !t.Failed(); {
		w.Advance(time.Duration(1+w.life.n(47*stepDays)) * time.Hour)
		if w.hook.Refuse(nil); w.faults.percent(10) {
			w.hook.Refuse(rig.Unavailable)
		}
		for _, p := range w.people {
			if w.life.percent(4 * stepDays) {
				w.act(p)
			}
			if w.send(p); w.faults.percent(2 * stepDays) {
				w.neverMoreThanGiven(p)
			}
		}
		// Three passes stand for a day's 1,440, and each has so much to do that it is
		// nearly sure to be killed. One in ten is spared that.
		for range 3 {
			w.spared.Store(w.faults.percent(10))
			_, _ = w.TryPass()
			w.Time.Stop(w.Clock().Add(6 * time.Minute))
		}
		w.spared.Store(false)
	}

	w.calm.Store(true)
	w.hook.Refuse(nil)
	w.Fate(apple.Fate{})
	for _, p := range w.people {
		w.send(p)
	}
	for range 3 {
		w.Advance(6 * time.Hour) // the longest back-off
		w.Pass()
	}
	w.Replay()
	w.Pass()
	w.audit()
}

// audit compares the end state with the simulated store's own truth.
func (w *world) audit() {
	t, transactions, active := w.TB, 0, 0
	for _, p := range w.people {
		// Every period counts, not only the last: a wrong merge heals with the next renewal.
		revoked := map[string]bool{}
		for _, user := range p.users {
			for _, listed := range rig.All[view.Transaction](w.Rig, rig.UserPath(user)+"/transactions?") {
				revoked[listed.TransactionID] = !listed.RevokedAt.IsZero()
			}
		}
		serving := map[string][]string{} // by owner
		for _, c := range p.Charges() {
			if got, listed := revoked[c.ID]; !listed || got != c.Revoked {
				t.Errorf("the transaction %+v: listed %t, revoked %t", c, listed, got)
			}
			transactions++
			if c.Serving && c.ProductID != "coins.100" {
				owner := w.Stored(c.OriginalID).UserID
				if serving[owner] = append(serving[owner], c.ProductID); !slices.Contains(p.users, owner) {
					t.Errorf("the purchase %s of %v belongs to %q", c.OriginalID, p.users, owner)
				}
			}
		}
		for _, user := range p.users {
			got := w.View(user)
			if active += min(len(rig.Active(got)), 1); rig.Active(got) != entitlementsOf(serving[user]) {
				t.Errorf("%s has %q, and should have %q\n%s\n%+v", user, rig.Active(got), entitlementsOf(serving[user]), rig.JSON(got), p.Charges())
			}
		}
	}

	// Coins that a token gave to one user wait for that user's own proof. After
	// it, each has been credited once, unless Apple took it back first.
	for _, p := range w.people {
		for _, c := range slices.DeleteFunc(p.Charges(), func(c apple.Charge) bool { return c.ProductID != "coins.100" }) {
			p.outbox = []*pending{{w.Proof(w.Stored(c.ID).UserID, c.ID), "last"}}
			if w.send(p); w.coins[c.ID] > 1 || w.coins[c.ID] == 0 && !c.EverRefunded {
				t.Errorf("the coins %s were credited %d times", c.ID, w.coins[c.ID])
			}
		}
	}

	w.Pass()
	delivered, stored := map[string]bool{}, 0
	for _, d := range w.hook.Deliveries() {
		delivered[d.Header.Get("webhook-id")] = true
	}
	for _, it := range w.Items() {
		if sort := it.Text("sk"); strings.HasPrefix(sort, "event/") {
			if stored++; !delivered[sort[strings.LastIndex(sort, "/")+1:]] {
				t.Errorf("never delivered: %s", it.Plain())
			}
		}
	}
	var faults []string
	w.injected.Range(func(kind, n any) bool {
		faults = append(faults, fmt.Sprint(kind, ": ", n.(*atomic.Int64).Load())) //nolint:forcetypeassert // see count
		return true
	})
	slices.Sort(faults)
	t.Logf("%d customers, %d transactions, %d coins credited, %d users with access, %d views checked on the way, %d events, %d deliveries\n%s",
		len(w.people), transactions, len(w.coins), active, w.views, stored, len(w.hook.Deliveries()), strings.Join(faults, "\n"))
	if len(faults) < 6 || active == 0 || len(w.coins) == 0 || w.views == 0 {
		t.Error("the simulation was too quiet to show anything")
	}
}
