package rig

import (
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"entitled/shared/config"
	"entitled/shared/view"
)

// Secret signs every test's webhooks.
const Secret = "whsec_dGhpcyBpcyBubyBzZWNyZXQgYXQgYWxs" // "this is no secret at all"

// A Receiver is an HTTP endpoint that keeps what it accepts.
type Receiver struct {
	*httptest.Server

	mu       sync.Mutex
	refuse   http.HandlerFunc
	attempts int
	got      []Delivery
}

// A Delivery is one accepted request.
type Delivery struct {
	Header http.Header
	Body   []byte
}

// NewReceiver starts a receiver that accepts everything.
func (r *Rig) NewReceiver() *Receiver { return r.receiver(func(Delivery) {}) }

func (r *Rig) receiver(check func(Delivery)) *Receiver {
	receiver := &Receiver{}
	receiver.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		body, err := io.ReadAll(req.Body)
		if err != nil {
			return // the sender has died
		}
		check(Delivery{req.Header, body})
		receiver.mu.Lock()
		refuse := receiver.refuse
		if receiver.attempts++; refuse == nil {
			receiver.got = append(receiver.got, Delivery{req.Header, body})
		}
		receiver.mu.Unlock()
		if refuse != nil {
			refuse(w, req)
		}
	}))
	r.TB.Cleanup(func() {
		receiver.CloseClientConnections()
		receiver.Close()
	})
	return receiver
}

// Webhook configures a receiver of events, which checks each one's signature and shape.
func (r *Rig) Webhook(events ...string) *Receiver {
	receiver := r.receiver(func(d Delivery) {
		if err := Must(standardwebhooks.NewWebhook(Secret)).Verify(d.Body, d.Header); err != nil {
			r.TB.Errorf("a delivery's signature: %v", err)
		}
		if err := ConformsToEvent(d.Body); err != nil {
			r.TB.Errorf("a delivery does not fit openapi.yaml: %v", err)
		}
	})
	r.Edit(func(c *config.Config, _ *config.App) {
		c.Webhooks = append(c.Webhooks, config.Webhook{URL: receiver.URL, Secrets: []string{Secret}, Events: events})
	})
	return receiver
}

// Refuse makes a handler answer in the receiver's place, until it is called with nil.
func (r *Receiver) Refuse(with http.HandlerFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.refuse = with
}

// Unavailable is a handler for Refuse.
func Unavailable(w http.ResponseWriter, _ *http.Request) {
	w.WriteHeader(http.StatusServiceUnavailable)
}

// Attempts returns the number of requests, accepted or not.
func (r *Receiver) Attempts() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.attempts
}

// Deliveries returns the accepted requests.
func (r *Receiver) Deliveries() []Delivery {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.got)
}

// Events returns the accepted events, in the order in which they happened.
func (r *Receiver) Events() []view.Event {
	events := []view.Event{}
	for _, d := range r.Deliveries() {
		var e view.Event
		Must(0, json.Unmarshal(d.Body, &e))
		events = append(events, e)
	}
	slices.SortStableFunc(events, func(a, b view.Event) int { return slices.Compare([]byte(a.ID), []byte(b.ID)) })
	return events
}

// Copy returns the entitlements that the manual's receiver gives a user at a time,
// as [Active] does.
func (r *Receiver) Copy(userID string, now time.Time) string {
	var kept view.User
	for _, e := range r.Events() {
		if user := e.Data.User; user != nil && e.Data.UserID == userID && user.AsOf >= kept.AsOf {
			kept = *user
		}
	}
	maps.DeleteFunc(kept.Entitlements, func(_ string, e view.Entitlement) bool { return !e.ExpiresAt.IsZero() && !now.Before(e.ExpiresAt) })
	return Active(kept)
}
