package tests

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

func TestAStorageFaultIsNever200(t *testing.T) {
	r := newRig(t).Offline()
	for _, writesOnly := range []bool{false, true} {
		r.AWS.Inject(func(c rig.Call) rig.Fault { return map[bool]rig.Fault{true: rig.Down}[c.Writes || !writesOnly] })
		r.Post(signed(r, "u", month(0))).Refused(problem.StorageUnavailable)
		r.Notify(notice(r, "SUBSCRIBED", month(0))).Refused(problem.StorageUnavailable)
	}
	r.AWS.Inject(func(c rig.Call) rig.Fault { return map[string]rig.Fault{"Query": rig.Down}[c.Operation] })
	r.Do(http.MethodGet, "/v1/users/u", nil).Refused(problem.StorageUnavailable)
	nothingStored(r)
}

func TestPassingStorageFaultsAreRetried(t *testing.T) {
	t.Parallel()
	for _, fault := range []rig.Fault{rig.Throttled, rig.Conflict, rig.Unprocessed, rig.LostAnswer, rig.Down} {
		r, calls := rig.New(t).Offline(), map[string]int{}
		r.AWS.Inject(func(c rig.Call) rig.Fault { // two in three of each kind of call
			calls[c.Operation]++
			return map[bool]rig.Fault{true: fault}[calls[c.Operation]%3 != 0]
		})
		equal(t, "new", r.Verify(signed(r, "u", month(0))).Transactions[0].New, true)
		tell(r, on(30), "DID_RENEW", month(1))
		told(r, "created renewed")
	}
}

func TestTheLastGoodConfigurationStaysInUse(t *testing.T) {
	r := newRig(t)
	now := rig.Start
	secret := config.NewSecret(secretsmanager.NewFromConfig(r.Service.AWS), r.Stack().Name, func() time.Time { return now })
	ownership := func() string { return rig.Must(secret.Get(t.Context())).Ownership }
	equal(t, "at first", ownership(), "keep")
	r.Edit(transferring)
	now = now.Add(4 * time.Minute)
	equal(t, "within 5 minutes", ownership(), "keep")
	now = now.Add(time.Minute)
	equal(t, "after them", ownership(), "transfer")
	rig.Must(0, r.Secret.Write(t.Context(), `{"apps": [{"sharedSecret": hunter2}]}`))
	now = now.Add(time.Hour)
	equal(t, "once it is broken", ownership(), "transfer")

	_, err := config.NewSecret(secretsmanager.NewFromConfig(r.Service.AWS), r.Stack().Name, time.Now).Get(t.Context())
	equal(t, "with no good one", problem.Is(err, problem.NotConfigured) && !strings.Contains(err.Error(), "hunter2"), true)
	_, err = config.NewSecret(secretsmanager.NewFromConfig(r.Service.AWS), "never-written", time.Now).Get(t.Context())
	equal(t, "with none at all", strings.Contains(err.Error(), "config push"), true)
}

func TestRoundTrips(t *testing.T) {
	r := newRig(t)
	r.Webhook()
	c := r.AppStore.Customer("u")
	c.UseToken(tokenOf(r, "u"))
	r.Buy("u", "lifetime")
	_, id := r.Buy("u", "pro.monthly")
	proofs := []local.Proof{r.Proof("u", id), {UserID: "u", Receipt: c.Receipt()}}
	r.Verify(proofs[0])
	r.Verify(proofs[1])
	trips := func(what string, work func(), want, writes int) {
		t.Helper()
		u := r.AWS.Measure(work)
		equal(t, what+": round trips, and whether it wrote", []int{u.RoundTrips, min(u.Writes, 1)}, []int{want, writes})
	}
	trips("the user view", func() { r.View("u") }, 1, 0)
	for range 2 { // fresh, and then stale
		trips("verify with nothing new", func() { r.Verify(proofs[0]) }, 2, 0)
		trips("a receipt with nothing new", func() { r.Verify(proofs[1]) }, 2, 0)
		r.Advance(day)
	}
	trips("a renewal", func() { r.Advance(30 * day) }, 2, 1)
	body := notice(r, "SUBSCRIBED", month(0))
	r.Notify(body).OK()
	trips("a repeat", func() { r.Notify(body).OK() }, 1, 0)
}

func TestTheUserViewReadsNoMoreForAHeavyUser(t *testing.T) {
	r := newRig(t).Offline()
	var rows []apple.Transaction
	for n := range 521 {
		rows = append(rows, period(n, "pro.monthly", on(7*(n-520)), on(7*(n-519))))
	}
	for n := range 5000 {
		rows = append(rows, oneTime(fmt.Sprint(10_000+n), "coins.100", apple.Consumable, on(-n)))
	}
	for start := 0; start < len(rows); start += 1000 {
		r.Verify(local.Proof{UserID: "heavy", Receipt: receiptOf(r, rows[start:min(start+1000, len(rows))]...)})
	}
	single := month(0)
	single.OriginalTransactionID = "2000"
	r.Verify(local.Proof{UserID: "light", Receipt: receiptOf(r, single)})
	light := r.AWS.Measure(func() { r.View("light") })
	equal(t, "usage", r.AWS.Measure(func() { equal(t, "active", rig.Active(r.View("heavy")), pro) }), light)
	equal(t, "the light user's", light, rig.Usage{RoundTrips: 1, ItemsRead: 2, ReadUnits: 1})
}

var update = flag.Bool("update", false, "write events/ and the sample of the table, if their files do not exist")

// A tableSample is a table as one release wrote it, with what that release
// answered. Never change one: add another when the format changes.
type tableSample struct {
	At      time.Time
	Items   []rig.Item
	Answers map[string]json.RawMessage
}

// The sample's destinations. redirectSamples keeps calls to them on loopback.
const sampleHook, sampleForward = "https://hooks.example/entitled", "https://old.example/apple"

func sampleConfig(c *config.Config, a *config.App) {
	c.Webhooks, a.ForwardTo = []config.Webhook{{URL: sampleHook, Secrets: []string{rig.Secret}}}, sampleForward
	standing(true, 600)(c, a)
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

// redirectSamples sends what is for the sample's destinations to a loopback URL.
func redirectSamples(to *string) func(*local.Options) {
	return func(o *local.Options) {
		inner := o.Transport
		o.Transport = roundTripper(func(req *http.Request) (*http.Response, error) {
			if strings.HasSuffix(req.URL.Host, ".example") {
				req = req.Clone(req.Context())
				req.URL.Scheme, req.URL.Host = "http", strings.TrimPrefix(*to, "http://")
			}
			return inner.RoundTrip(req)
		})
	}
}

const sampleToken = "7e3fb20b-4cdb-47cc-936d-99d65f608138"

// makeSample makes every kind of item.
func makeSample(t *testing.T) tableSample {
	t.Helper()
	var target string
	r := rig.New(t, redirectSamples(&target))
	receiver := r.NewReceiver()
	target = receiver.URL
	receiver.Refuse(rig.Unavailable)
	r.Do(http.MethodPut, "/v1/users/a/account-token", map[string]string{"appAccountToken": sampleToken}).OK()
	a, first := r.Buy("a", "basic.monthly")
	r.Advance(70 * day)
	r.Buy("a", "pro.monthly")
	rig.Must(0, r.AppStore.Refund(first))
	_, given := r.Buy("a", "lifetime")
	r.Buy("a", "pass.30d")
	_, coins := r.Buy("a", "coins.100")
	r.Verify(local.Proof{UserID: "a", Receipt: a.Receipt()})
	b, _ := r.Buy("b", "pro.yearly")
	b.SetCardFails(true)
	r.Edit(sampleConfig)
	transfer(r, given, "b").OK()
	r.Pass()
	r.Advance(4 * day)
	r.Pass()
	r.Advance(4 * day)
	r.Do(http.MethodPut, "/v1/users/b/grants/beta", nil).OK()
	rig.Must(0, r.AppStore.AskRefund(coins))
	r.Advance(0)
	r.Notify(apple.Body(r.AppStore.Sign(apple.Notification{Type: "TEST", UUID: "test", SignedDate: r.Clock().UnixMilli(), Data: &apple.Data{BundleID: bundle}}))).OK()
	c := r.Edit(func(c *config.Config, a *config.App) { secretOnly(c, a); a.Consumption = nil }).AppStore.Customer("c")
	rig.Must(c.Buy("pro.monthly"))
	r.Verify(local.Proof{UserID: "c", Receipt: c.Receipt()})

	s := tableSample{r.Clock(), r.Items(), map[string]json.RawMessage{}}
	for _, path := range []string{"a", "b", "c", "a/transactions", "b/transactions", "a/events", "b/events"} {
		s.Answers["/v1/users/"+path] = r.Do(http.MethodGet, "/v1/users/"+path, nil).OK().Body
	}
	for _, id := range []string{first, given, coins} {
		s.Answers[rig.PurchasePath(id)] = r.Do(http.MethodGet, rig.PurchasePath(id), nil).OK().Body
	}
	return s
}

// contains reports whether got has all that want has. A later release may add fields.
func contains(got, want any) bool {
	switch want := want.(type) {
	case map[string]any:
		got, _ := got.(map[string]any)
		for name := range want {
			if !contains(got[name], want[name]) {
				return false
			}
		}
		return true
	case []any:
		got, _ := got.([]any)
		for i := range want {
			if len(got) != len(want) || !contains(got[i], want[i]) {
				return false
			}
		}
		return len(got) == len(want)
	}
	return got == want
}

func (s tableSample) answersAsBefore(r *rig.Rig) {
	r.TB.Helper()
	for path, stored := range s.Answers {
		var want any
		rig.Must(0, json.Unmarshal(stored, &want))
		if got := r.Do(http.MethodGet, path, nil); !contains(rig.As[any](got), want) {
			r.TB.Errorf("%s\n got %s\nwant %s", path, got.Body, stored)
		}
	}
}

func TestWhatFormat1StoredOpensWhole(t *testing.T) {
	const name = "testdata/table-format-1.json"
	if _, err := os.Stat(name); err != nil && *update {
		data := bytes.ReplaceAll(rig.JSON(makeSample(t)), []byte(`},{"d"`), []byte("},\n{\"d\""))
		rig.Must(0, os.WriteFile(name, append(data, '\n'), 0o600))
	}
	var sample tableSample
	rig.Must(0, json.Unmarshal(rig.Must(os.ReadFile(name)), &sample))
	var target string
	r := newRig(t, redirectSamples(&target)).Edit(sampleConfig)
	receiver := r.NewReceiver()
	target = receiver.URL
	r.Time.Stop(sample.At)
	r.Load(sample.Items)
	ctx := t.Context()

	sample.answersAsBefore(r)
	count := func(part string) (n int) {
		for _, it := range sample.Items {
			if strings.HasPrefix(it.Text("sk"), part) {
				n++
			}
		}
		return n
	}
	heads := 0
	for p, err := range r.Store.All(ctx) {
		heads++
		if head := rig.Must(r.Find(ctx, rig.Must(p, err).Key)); head.ReceiptParts > 0 {
			equal(t, "a kept receipt", rig.Must(r.Store.Receipt(ctx, head))[0], 0x30)
		}
	}
	equal(t, "heads", heads, count("head"))
	equal(t, "the token", tokenOf(r, "a"), sampleToken)
	equal(t, "a record", rig.Must(r.Store.Notification(ctx, "test")).Type, "TEST")
	equal(t, "the heartbeat and the sweep", rig.Must(r.Store.Heartbeat(ctx)).At > 0 && rig.Must(r.Store.OpenApp(ctx, bundle)).Sweeps[purchase.Production].Through > 0, true)

	coins := rig.All[view.Transaction](r, "/v1/users/a/transactions?")[0]
	equal(t, "spent coins", r.Verify(signed(r, "a", oneTime(coins.TransactionID, coins.ProductID, apple.Consumable, coins.PurchasedAt))).Transactions[0].New, false)
	equal(t, "a consumption request", rig.Must(r.Store.ConsumptionRequest(ctx, bundle, coins.TransactionID)).Type, purchase.Consumable)

	// Every task can still be sent, but the one for Apple: this store never sold those coins.
	r.Replay()
	r.Advance(11 * time.Hour)
	counts := r.Pass()
	equal(t, "tasks", []int{counts.Delivered, counts.GivenUp}, []int{count("task/") - 1, 1})
	for _, user := range []string{"a", "b", "c"} {
		r.Do(http.MethodDelete, rig.UserPath(user), nil).OK()
	}
}

func TestALaterFormatIsRefusedAndNotOverwritten(t *testing.T) {
	r := newRig(t).Offline()
	r.Verify(signed(r, "u", month(0)))
	items := r.Items()
	for _, it := range items {
		it["v"] = rig.Value{N: new("2")}
	}
	r.Load(items)
	r.Do(http.MethodGet, "/v1/users/u", nil).Refused(problem.StorageUnavailable, "format 2")
	r.Post(signed(r, "u", month(1))).Refused(problem.StorageUnavailable, "format 2")
	equal(t, "items", r.Items(), items)
}

func TestAnAppTransactionWithNothingNewTakesTwoRoundTrips(t *testing.T) {
	t.Parallel()
	for _, userID := range []string{"u", uuidUser} {
		r := rig.New(t)
		proof := local.Proof{UserID: userID, SignedAppTransaction: r.AppStore.Customer("u").SignedAppTransaction()}
		r.Verify(proof)
		for _, age := range []string{"fresh", "stale"} {
			equal(t, age+", of "+userID, r.AWS.Measure(func() { r.Verify(proof) }).RoundTrips, 2)
			r.Advance(10 * time.Minute)
		}
	}
}

func TestARenewalTakesTwoRoundTripsWhateverElseThereIs(t *testing.T) {
	t.Parallel()
	t.Run("many apps", func(t *testing.T) {
		r := newRig(t)
		old := r.NewReceiver()
		r.Edit(func(c *config.Config, a *config.App) {
			other := *a
			other.Products = nil
			for i := range 48 {
				other.BundleID, other.ForwardTo = fmt.Sprint("com.example.other", i), old.URL
				c.Apps = append(c.Apps, other)
			}
		})
		r.Verify(signed(r, "u", month(0)))
		equal(t, "round trips", r.AWS.Measure(func() { tell(r, on(30), "DID_RENEW", month(1)) }).RoundTrips, 2)
	})
	t.Run("seats added long ago", func(t *testing.T) {
		r := newRig(t)
		c, _ := r.Buy("u", "pro.monthly")
		r.Advance(day)
		rig.Must(c.AddSeats(1))
		r.Advance(100 * day)
		equal(t, "round trips", r.AWS.Measure(func() { r.Advance(30 * day) }).RoundTrips, 2)
	})
}
