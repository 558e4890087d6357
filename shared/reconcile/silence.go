package reconcile

import (
	"context"

	"entitled/shared/appstore"
	"entitled/shared/appstore/serverapi"
	"entitled/shared/config"
	"entitled/shared/notify"
	"entitled/shared/purchase"
	"entitled/shared/store"
	"entitled/shared/telemetry"
)

// App Store Connect may be set to V1, or to no URL, while the configuration says
// v2. Apple's TEST arrives as V2 even at a V1 URL, so it shows nothing. What does
// is a sale that only a check found, while Apple's own history has no V2
// notification. No POST to us can fake either.

// suspect notes a sale that a check found and no notification had told of.
func (n *run) suspect(app *config.App, state *store.OpenApp, sale purchase.Key, chargedFrom purchase.Millis) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if app.Daily() || app.Key() == nil || chargedFrom < notify.Oldest(sale.Environment, n.Now())+spare {
		return
	}
	if n.suspects[state] == nil {
		n.suspects[state] = map[purchase.Environment]store.Silence{}
	}
	n.suspects[state][sale.Environment] = store.Silence{Since: chargedFrom, NoticedAt: n.Now()}
}

// keepSuspects adds what the checks have found to the app's state, once they are done.
func (n *run) keepSuspects(state *store.OpenApp) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for env, s := range n.suspects[state] {
		if _, known := state.Silences[env]; !known {
			state.Silences[env] = s
		}
	}
}

// listen looks in Apple's history for the notifications that seem to be missing.
func (n *run) listen(ctx context.Context, app *config.App, state *store.OpenApp, env purchase.Environment) {
	silence, suspected := state.Silences[env]
	if !suspected || n.Now() < silence.NoticedAt+overlap {
		return
	}
	switch sent, err := n.sentSince(ctx, app, env, silence.Since); {
	case err != nil:
		telemetry.Log(ctx).Warn("cannot tell whether Apple sends notifications", "cause", err.Error())
	case sent:
		delete(state.Silences, env)
	default:
		silence.Confirmed = true
		state.Silences[env] = silence
		if env == purchase.Production {
			telemetry.Record(ctx, telemetry.NotificationsMissing, 1)
		}
	}
}

// sentSince reports whether Apple has sent any V2 notification but a TEST.
func (n *run) sentSince(ctx context.Context, app *config.App, env purchase.Environment, since purchase.Millis) (bool, error) {
	api, err := n.Apple.API(app, env)
	if err != nil {
		return false, err
	}
	api.Bulk = true
	window := serverapi.Window{Start: max(since, notify.Oldest(env, n.Now())), End: n.Now() + 1}
	for page, err := range api.Notifications(ctx, window, "") {
		if err != nil {
			return false, err
		}
		for _, sent := range page.NotificationHistory {
			// One that we refuse was sent all the same, and has an alarm of its own.
			if got, refused := n.Apple.Notification(ctx, n.cfg, appstore.Body(sent.SignedPayload)); refused != nil || got.Type != "TEST" {
				return true, nil
			}
		}
	}
	return false, nil
}
