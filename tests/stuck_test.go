package tests

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/deliver"

	"entitled/internal/testkit/rig"
	"entitled/shared/config"
	"entitled/shared/reconcile"
	"entitled/shared/view"
)

// These tests are about work that must not be lost or stuck for a reason of our own.

// Field case 52.
func TestAnEventForAWebhookThatReconcileNeverSawIsGivenUpAndReplayable(t *testing.T) {
	r := newRig(t)
	r.Pass()
	r.Webhook()
	r.Buy("u", "lifetime")
	corrected := r.Edit(func(c *config.Config, _ *config.App) { c.Webhooks = nil }).Webhook()
	equal(t, "while other functions may still have it", r.Pass().GivenUp, 0)
	r.Advance(16 * time.Minute)
	equal(t, "given up, and replayed", []int{r.Pass().GivenUp, r.Replay(), r.Pass().Delivered}, []int{1, 1, 1})
	equal(t, "events", rig.Story(corrected.Events()), "created")
}

// Field case 53.
func TestATaskThatIsReadWithoutItsEventIsStillSent(t *testing.T) {
	r := newRig(t)
	r.Webhook()
	r.Buy("u", "lifetime")
	r.AWS.Inject(func(rig.Call) rig.Fault { return rig.Torn })
	equal(t, "counts", r.Pass(), reconcile.Counts{Delivered: 1})
}

// Field case 54.
func TestARunKeepsALeaseWhoseAnswerWasLost(t *testing.T) {
	t.Parallel()
	for _, lease := range []string{`"app/`, `"task/`} {
		r := rig.New(t).Silence()
		r.Buy("u", "pro.monthly")
		r.Webhook()
		r.Advance(32 * day)
		var once sync.Once
		r.AWS.Inject(func(c rig.Call) (f rig.Fault) {
			if c.Operation == "PutItem" && strings.Contains(string(c.Body), lease) {
				once.Do(func() { f = rig.LostAnswer })
			}
			return f
		})
		counts := r.Pass()
		equal(t, "checked and delivered", []int{counts.Checked, counts.Delivered}, []int{1, 1})
	}
}

// Field case 55.
func TestAnEmptyPageIsNotTheEnd(t *testing.T) {
	r := newRig(t).Silence()
	r.Buy("u", "pro.monthly")
	r.Buy("u", "lifetime")
	r.Advance(32 * day)
	r.AWS.Inject(func(rig.Call) rig.Fault { return rig.EmptyPage })
	equal(t, "checked", r.Pass().Checked, 1)
	has(r, pro+" themes")
	r.AWS.Inject(nil)
	r.AWS.SmallPages(1) // each page after the first then has only an item that was seen
	equal(t, "events", len(rig.All[view.Event](r, "/v1/users/u/events?")), 3)
	r.AWS.Inject(func(rig.Call) rig.Fault { return rig.EmptyPage })
	r.Do(http.MethodDelete, "/v1/users/u", nil).OK()
	r.AWS.Inject(nil)
	has(r, "")
}

// Field case 56.
func TestWhatExpiresAfterItsReplayIsGivenUpOnce(t *testing.T) {
	r := newRig(t).Offline()
	r.Webhook().Refuse(rig.Unavailable)
	forward := r.NewReceiver()
	forward.Refuse(rig.Unavailable)
	r.Edit(func(_ *config.Config, a *config.App) { a.ForwardTo = forward.URL })
	tell(r, on(0), "SUBSCRIBED", oneTime("1", "lifetime", "Non-Consumable", on(0)))
	r.Pass()
	r.At(on(4))
	equal(t, "given up", r.Pass().GivenUp, 2)
	r.At(on(180).Add(time.Hour))
	equal(t, "replayed", r.Replay(), 2)
	r.Expire(func(rig.Item) bool { return true })
	equal(t, "given up, replayed, and given up again", []int{r.Pass().GivenUp, r.Replay(), r.Pass().GivenUp}, []int{2, 0, 0})
}

func TestAReplayToAWebhookThatReconcileNeverSawIsGivenUpAgain(t *testing.T) {
	r := newRig(t)
	r.Webhook()
	r.Buy("u", "lifetime")
	r.Pass()
	r.Buy("u", "coins.100")
	var old []config.Webhook
	r.Edit(func(c *config.Config, _ *config.App) { old, c.Webhooks = c.Webhooks, nil })
	r.Advance(16 * time.Minute)
	equal(t, "given up once it is removed", r.Pass().GivenUp, 1)
	for range 2 { // and the heartbeat forgets it
		r.Advance(2 * day)
		r.Pass()
	}

	// An old file is pushed by mistake, and corrected just after the replay. The CLI is a process of its own.
	r.Edit(func(c *config.Config, _ *config.App) { c.Webhooks = old })
	cli := coldService(r, http.DefaultClient)
	equal(t, "replayed", rig.Must(deliver.Replay(t.Context(), cli, rig.Must(cli.Secret.Get(t.Context())))), 1)
	corrected := r.Edit(func(c *config.Config, _ *config.App) { c.Webhooks = nil }).Webhook()
	r.Pass()
	r.Advance(16 * time.Minute)
	equal(t, "given up, and replayed", []int{r.Pass().GivenUp, r.Replay(), r.Pass().Delivered}, []int{1, 1, 1})
	equal(t, "events", rig.Story(corrected.Events()), "created")
}

// Runs overlap: the stream wakes one while the schedule's is waiting for Apple.
func TestTheLastTransferWinsAtAppleWhenAnEarlierCallIsSlow(t *testing.T) {
	r := newRig(t).Edit(func(_ *config.Config, a *config.App) { a.SyncAccountTokens = true })
	c, id := r.Buy("u", "pro.monthly")
	transfer(r, id, "b").OK()
	var once sync.Once
	called := make(chan struct{})
	r.AppStore.Configure(func(s *apple.Settings) {
		s.Fault = func(endpoint string) (f apple.Fault) {
			if endpoint == "accountToken" {
				once.Do(func() { f.Delay = 2 * time.Second; close(called) })
			}
			return f
		}
	})
	var slow sync.WaitGroup
	slow.Go(func() { _, _ = r.TryPass() })
	<-called
	transfer(r, id, "c").OK()
	r.Pass()
	slow.Wait()
	r.Advance(5 * time.Minute)
	r.Pass()

	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(60 * day)
	rig.Must(c.Buy("pro.monthly"))
	r.Advance(0)
	equal(t, "the owner", r.Stored(id).UserID, "c")
}

// Field case 47.
func TestATransferReplacesTheAccountTokenAtApple(t *testing.T) {
	t.Parallel()
	for sync, owner := range map[bool]string{true: "b", false: "u"} {
		r := rig.New(t).Edit(func(_ *config.Config, a *config.App) { a.SyncAccountTokens = sync })
		c, member := r.AppStore.Customer("u"), r.AppStore.Customer("member")
		c.UseToken(tokenOf(r, "u"))
		_, id := r.Buy("u", "pro.monthly")
		rig.Must(0, c.Share(member))
		r.Verify(r.Proof("member", member.Charges()[0].ID))
		transfer(r, member.Charges()[0].ID, "c").OK()
		equal(t, "calls for a first owner and a family member", appleCalls(r, func() { r.Pass() }, "accountToken"), 0)

		transfer(r, id, "b").OK()
		r.AppleFails(apple.Fault{Drop: true}, "accountToken")
		r.Pass()
		r.AppleFails(apple.Fault{})
		r.Advance(time.Minute)
		r.Pass()
		rig.Must(0, c.SetAutoRenew(false))
		r.Advance(60 * day)
		c.UseToken("")
		rig.Must(c.Buy("pro.monthly"))
		r.Advance(0)
		equal(t, "the owner", r.Stored(id).UserID, owner)
	}
}
