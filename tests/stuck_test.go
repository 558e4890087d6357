package tests

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"entitled/internal/rig"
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
