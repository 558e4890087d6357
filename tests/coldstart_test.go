package tests

import (
	"context"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/api"
	"entitled/shared/service"
)

// coldService is a function's service on the rig's table, as it is before its first call.
func coldService(r *rig.Rig, client *http.Client) *service.Service {
	stack := r.Stack()
	cloud := service.EmulatedAWS(stack.AWSEndpoint)
	cloud.HTTPClient = client
	return service.New(service.Settings{AWS: cloud, Table: stack.Name, SecretID: stack.Name, Clock: r.Clock, Log: slog.New(slog.DiscardHandler)})
}

// viewThrough returns a function that asks for a user's view, and returns the status.
func viewThrough(r *rig.Rig, s *service.Service) func() int {
	handler := api.Handler(s)
	return func() int {
		req, w := httptest.NewRequestWithContext(r.TB.Context(), http.MethodGet, "/v1/users/me?userId=u", nil), httptest.NewRecorder()
		req.Header.Set("Authorization", "Bearer "+r.APIKey)
		handler.ServeHTTP(w, req)
		return w.Code
	}
}

// distantAWS takes 50 ms for each call, and as long again to open a connection.
// Each service has its own, as it has its own host.
func distantAWS() *http.Client {
	const delay = 50 * time.Millisecond
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		time.Sleep(delay)
		return new(net.Dialer).DialContext(ctx, network, address)
	}
	secrets, table := &http.Transport{DialContext: dial}, &http.Transport{DialContext: dial}
	return &http.Client{Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
		time.Sleep(delay)
		if req.Header.Get("X-Amz-Target") == "secretsmanager.GetSecretValue" {
			return secrets.RoundTrip(req)
		}
		return table.RoundTrip(req)
	})}
}

// BenchmarkFirstView compares a new function's first user view with its second.
func BenchmarkFirstView(b *testing.B) {
	for name, warm := range map[string]bool{"warmed": true, "unwarmed": false} {
		count(b, name, func(b *testing.B) {
			r := rig.New(b)
			r.Buy("u", "pro.monthly")
			s := coldService(r, distantAWS())
			timed := func(unit string, work func()) {
				start := time.Now()
				work()
				b.ReportMetric(time.Since(start).Seconds()*1000, unit)
			}
			if warm {
				timed("ms-init", func() { s.Warm(b.Context()) })
			}
			view := viewThrough(r, s)
			for _, unit := range []string{"ms-first", "ms-second"} {
				timed(unit, func() { equal(b, "status", view(), http.StatusOK) })
			}
		})
	}
}

func TestAFailedWarmUpStopsNothing(t *testing.T) {
	r := newRig(t)
	document := rig.Must(r.Secret.Read(t.Context()))
	rig.Must(0, r.Secret.Write(t.Context(), "{"))
	cold := coldService(r, http.DefaultClient)
	cold.Warm(t.Context())
	rig.Must(0, r.Secret.Write(t.Context(), document))
	equal(t, "the first request, at the same instant", viewThrough(r, cold)(), http.StatusOK)
}
