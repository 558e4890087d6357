package tests

import (
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
)

// silenceAlarmed runs reconcile for two hours, and reports whether it raised NotificationsMissing.
func silenceAlarmed(r *rig.Rig) bool {
	const alarm = `"NotificationsMissing":1`
	before := strings.Count(r.Log(), alarm)
	for range 6 {
		r.Pass()
		r.Advance(20 * time.Minute)
	}
	return strings.Count(r.Log(), alarm) > before
}

// The shared secret authenticates them, so they are evidence that no stranger can fake.
func TestV1NotificationsThatReachAV2AppRaiseTheAlarm(t *testing.T) {
	r := newRig(t)
	r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = "v1" })
	c, _ := r.Buy("u", "pro.monthly")
	alarmed := false
	for n := range 3 {
		r.At(c.Charges()[n].Expires.Add(-time.Hour))
		alarmed = silenceAlarmed(r) || alarmed
	}
	equal(t, "V1 renewals that were accepted", strings.Count(r.Log(), `"type":"DID_RENEW"`), 3)
	equal(t, "an alarm in three months of V1", alarmed, true)
}

// The other address answers 200, so the sweep of failures recovers nothing.
func TestNotificationsThatGoToAnotherURLRaiseTheAlarm(t *testing.T) {
	r := newRig(t)
	previous := r.NewReceiver()
	r.AppStore.Configure(func(s *apple.Settings) { s.NotificationURL = previous.URL })
	c, _ := r.Buy("u", "pro.monthly")
	alarmed := false
	for n := range 3 {
		r.At(c.Charges()[n].Expires.Add(-time.Hour))
		alarmed = silenceAlarmed(r) || alarmed
	}
	equal(t, "notifications that the previous backend took", len(previous.Deliveries()), 4)
	told(r, "created renewed renewed renewed")
	equal(t, "an alarm after three renewals that only checks found", alarmed, true)
}

func TestASaleFromBeforeTheChangeToV2RaisesNoAlarm(t *testing.T) {
	r := newRig(t)
	sends := func(version string) {
		r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = version })
		r.Edit(func(_ *config.Config, a *config.App) { a.Notifications = version })
	}
	sends("none")
	c, _ := r.Buy("u", "pro.monthly")
	expiry := c.Charges()[0].Expires
	r.At(expiry.Add(-12 * time.Hour))
	r.Pass()
	r.At(expiry.Add(-4 * time.Hour))
	equal(t, "charges before the change", len(c.Charges()), 2)
	sends("v2")
	r.At(expiry.Add(-time.Hour))
	equal(t, "an alarm, though both sides always agreed", silenceAlarmed(r), false)
}

// Field case 48.
func TestNotificationsThatAreNotComingRaiseAnAlarm(t *testing.T) {
	t.Parallel()
	for sends, want := range map[string]bool{"v1": true, "none": true, "v2": false} {
		r := rig.New(t).Fate(apple.Fate{Lost: true})
		r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = sends })
		c, _ := r.Buy("u", "pro.monthly")
		alarms := func() int {
			before := strings.Count(r.Log(), `"NotificationsMissing":1`)
			r.Advance(20 * time.Minute)
			r.Pass()
			return strings.Count(r.Log(), `"NotificationsMissing":1`) - before
		}
		r.At(c.Charges()[0].Expires.Add(-time.Hour))
		r.AppleFails(apple.Fault{Drop: true}, "notifications") // so that a check finds the renewal first
		equal(t, "at once", alarms(), 0)
		r.AppleFails(apple.Fault{})
		equal(t, sends, alarms() > 0, want)

		r.AppStore.Configure(func(s *apple.Settings) { s.Notifications = "v2" })
		rig.Must(c.Buy("coins.100"))
		equal(t, "once it is fixed", alarms(), 0)
	}
}
