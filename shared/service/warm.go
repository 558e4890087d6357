package service

import (
	"context"
	"sync"
	"time"

	"entitled/shared/telemetry"
)

// warmTimeout is well within the 10 seconds that Lambda gives its init phase.
const warmTimeout = 3 * time.Second

// Warm reads the secret and opens a connection to the table, side by side, so
// that the first request has neither to do. A failure is only logged: that request
// then tries again.
func (s *Service) Warm(ctx context.Context) {
	ctx, cancel := context.WithTimeout(telemetry.Into(ctx, s.Log), warmTimeout)
	defer cancel()
	var wg sync.WaitGroup
	wg.Go(func() {
		if _, err := s.Secret.Get(ctx); err != nil {
			s.Secret.Forget()
			telemetry.Log(ctx).Warn("starting without the configuration", "cause", err.Error())
		}
	})
	if _, err := s.Store.Heartbeat(ctx); err != nil { // any small read will do
		telemetry.Log(ctx).Warn("starting without the table", "cause", err.Error())
	}
	wg.Wait()
}
