package tests

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"entitled/internal/health"
	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/view"
)

// withConsole returns the keys of support and of a viewer.
func withConsole(r *rig.Rig) (support, viewer string) {
	r.Edit(func(c *config.Config, _ *config.App) {
		local.WithConsole(c)
		support, viewer = c.StaffKeys[0].Key, c.StaffKeys[1].Key
	})
	return support, viewer
}

func TestOnlyTheEventsThatStaffCausedHaveAnActor(t *testing.T) {
	r := newRig(t)
	support, _ := withConsole(r)
	hook := r.Webhook()
	c, id := r.Buy("u", "pro.monthly")
	r.Silence()
	rig.Must(0, c.SetAutoRenew(false))
	r.Send(support, http.MethodPost, rig.PurchasePath(id)+"/refresh", nil).OK()
	r.Send(support, http.MethodPost, rig.PurchasePath(id)+"/extend", `{"extendByDays": 3}`).OK()
	r.Send(support, http.MethodPut, "/v1/users/me/grants/beta?userId=u", nil).OK()
	r.Do(http.MethodDelete, "/v1/users/me/grants/beta?userId=u", nil).OK()
	r.Send(support, http.MethodPost, rig.PurchasePath(id)+"/transfer", `{"userId": "b"}`).OK()
	var actors []string
	for _, e := range r.Events("u") {
		actors = append(actors, e.Data.Actor)
	}
	told(r, "created renewal_changed extended granted grant_removed transferred")
	equal(t, "actors", strings.Join(actors, ","), ",support-desk,support-desk,support-desk,,support-desk")
	r.Pass()
	equal(t, "in deliveries", strings.Count(string(rig.JSON(hook.Events())), `"actor":"support-desk"`), 5)
	equal(t, "the key in the log", strings.Contains(r.Log(), support), false)
}

func TestAPurchaseIsFoundByAnyOfItsTransactions(t *testing.T) {
	r := newRig(t)
	c, first := r.Buy("u", "pro.monthly")
	r.Advance(70 * day)
	unheard := rig.Must(r.Silence().AppStore.Tester("t").Buy("lifetime"))
	find := func(id string) rig.Answer { return r.Do(http.MethodGet, "/v1/apps/"+bundle+"/transactions/"+id, nil) }
	equal(t, "calls for an original id", appleCalls(r, func() { find(first).OK() }), 0)
	equal(t, "a renewal's owner", rig.As[view.Purchase](find(c.Charges()[1].ID)).UserID, "u")
	equal(t, "one that we had not heard of", rig.As[view.Purchase](find(unheard)).ProductID, "lifetime")
	find("123").Refused(problem.NotFound)
	find("user-1").Refused(problem.NotFound)
	r.AppleFails(apple.Fault{Drop: true})
	find("123").Refused(problem.AppleUnavailable)
	r.Offline()
	find(c.Charges()[1].ID).Refused(problem.NotFound, "key")
}

func TestHealthSaysWhatHasStopped(t *testing.T) {
	r := newRig(t)
	_, viewer := withConsole(r)
	read := func() health.Report { return rig.As[health.Report](r.Send(viewer, http.MethodGet, "/v1/health", nil)) }
	r.Webhook().Refuse(rig.Unavailable)
	equal(t, "before the first run", read().ReconcileRunning, false)

	r.Fate(apple.Fate{Lost: true}).Buy("u", "lifetime")
	r.Pass()
	equal(t, "a notification that only the sweep found", read().Apps[0].LastNotificationAt, time.Time{})
	r.Fate(apple.Fate{}).Buy("u", "coins.100")
	h := read()
	equal(t, "at first", []any{h.ReconcileRunning, h.Apps[0].LastNotificationAt, h.Deliveries[0].Count, h.Deliveries[0].GivenUp}, []any{true, on(0), 1, false})
	r.Advance(4 * day)
	equal(t, "running after four idle days", read().ReconcileRunning, false)
	r.Pass()
	equal(t, "given up", read().Deliveries[0].GivenUp, true)
}

func TestTheConsoleIsServedWithAStrictPolicyAndNoRedirect(t *testing.T) {
	r := newRig(t)
	for path, kind := range map[string]string{"/console": "text/html", "/console/": "text/html", "/console/main.js": "text/javascript"} {
		resp := rig.Must(http.DefaultTransport.RoundTrip(rig.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, r.URL+path, nil)))) //nolint:bodyclose // on the next line
		rig.Must(0, resp.Body.Close())
		equal(t, path, []any{resp.StatusCode, resp.Header.Get("Content-Type")}, []any{http.StatusOK, kind + "; charset=utf-8"})
		policy := resp.Header.Get("Content-Security-Policy")
		if !strings.Contains(policy, "default-src 'none'") || !strings.Contains(policy, "frame-ancestors 'none'") || strings.Contains(policy, "unsafe") {
			t.Errorf("%s has the policy %q", path, policy)
		}
	}
	for _, path := range []string{"/console/../console.go", "/console/nothing.js", "/console/."} {
		equal(t, path, asTyped(r, http.MethodGet, path), http.StatusNotFound)
	}
	routes := rig.TemplateResource[struct {
		Events map[string]struct{ Properties struct{ Path string } }
	}]("Verify").Properties.Events
	equal(t, "the gateway's routes", []string{routes["Console"].Properties.Path, routes["ConsoleFiles"].Properties.Path}, []string{"/console", "/console/{proxy+}"})
}

func TestHealthNamesEachDestinationThatWasGivenUp(t *testing.T) {
	r := newRig(t)
	r.Webhook().Refuse(rig.Unavailable)
	r.Webhook().Refuse(rig.Unavailable)
	r.Buy("u", "lifetime")
	for range 20 {
		r.Pass()
		r.Advance(12 * time.Hour)
	}
	var counts []int
	for _, f := range rig.As[health.Report](r.Do(http.MethodGet, "/v1/health", nil)).Deliveries {
		t.Logf("%+v", f)
		counts = append(counts, f.Count)
	}
	equal(t, "given up, by destination", counts, []int{1, 1})
}
