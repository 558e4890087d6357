package serverapi

import (
	"context"
	"errors"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"entitled/shared/purchase"
)

// Apple's limits are per app, environment and endpoint.
type gateKey struct {
	bundleID    string
	environment purchase.Environment
	endpoint    endpoint
}

// A gate paces the calls to one endpoint, and closes after a 429.
type gate struct {
	bulk, prompt *rate.Limiter
	closedUntil  atomic.Int64 // Unix milliseconds
}

// ErrNoTime means that a call was not made, because its turn under the rate
// limit would have come after the caller's deadline.
var ErrNoTime = errors.New("no time left within Apple's rate limit")

func (c *Client) gate(a API, e endpoint) *gate {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := gateKey{a.BundleID, a.Environment, e}
	if c.gates[key] == nil {
		limit := e.perSecond
		if a.Environment != purchase.Production {
			limit /= 10
		}
		if c.gates == nil {
			c.gates = map[gateKey]*gate{}
		}
		c.gates[key] = &gate{
			bulk: rate.NewLimiter(rate.Limit(0.8*limit), max(int(limit/10), 1)),
			// Apple enforces its limits by the hour, so a short burst is safe.
			prompt: rate.NewLimiter(rate.Limit(limit), max(int(e.perSecond), 10)),
		}
	}
	return c.gates[key]
}

func (g *gate) enter(ctx context.Context, a API) error {
	limiter := g.prompt
	if a.Bulk {
		limiter = g.bulk
	}
	if g.closed(a) == nil && !a.Client.Unpaced && limiter.Wait(ctx) != nil {
		return &Error{cause: ErrNoTime}
	}
	return g.closed(a)
}

func (g *gate) closed(a API) error {
	if until := time.UnixMilli(g.closedUntil.Load()); a.Client.Now().Before(until) {
		return &Error{Status: http.StatusTooManyRequests, Code: codeRateLimit, Message: "waiting out the rate limit", RetryAt: until}
	}
	return nil
}

func (g *gate) close(until time.Time) {
	if !until.IsZero() {
		g.closedUntil.Store(until.UnixMilli())
	}
}
