package local

import (
	"context"
	"net/http"
	"net/netip"
	"time"

	"entitled/shared/problem"
	"entitled/shared/reconcile"
	"entitled/shared/telemetry"
	"entitled/shared/text"
	"entitled/shared/web"
)

// applePath is where the simulated App Store serves Apple's endpoints.
const applePath = "/local/apple"

// control adds a route that only this machine may use. People put a runner
// behind a tunnel to get the sandbox's notifications, and these routes have no
// other authentication.
func control[T any](r *Runner, mux *http.ServeMux, pattern string, handle func(*http.Request) (T, error)) {
	mux.Handle(pattern, web.Handle(r.Log, pattern, func(w http.ResponseWriter, req *http.Request) error {
		from, _ := netip.ParseAddrPort(req.RemoteAddr) // junk is not loopback
		if !from.Addr().Unmap().IsLoopback() || req.Header.Get("X-Forwarded-For")+req.Header.Get("Forwarded")+req.Header.Get("Origin") != "" {
			return problem.New(problem.Forbidden, "the /local routes answer only programs on this machine, not proxies or web pages")
		}
		answer, err := handle(req)
		if err != nil {
			return err
		}
		return web.JSON(w, http.StatusOK, answer)
	}))
}

func read[T any](req *http.Request) (body T, err error) {
	data, err := web.Body(req)
	if err == nil {
		if err = text.JSON(data, &body); err != nil {
			err = problem.New(problem.InvalidRequest, "the body: %v", err)
		}
	}
	return body, err
}

type status struct {
	Status        string    `json:"status"`
	Now           time.Time `json:"now"`
	Notifications []string  `json:"notifications,omitempty"` // that the simulated store sent
}

func (r *Runner) status(notifications ...string) status {
	return status{"ok", r.Now().Time(), notifications}
}

func (r *Runner) addControls(mux *http.ServeMux) {
	mux.HandleFunc("GET /local/health", func(w http.ResponseWriter, _ *http.Request) {
		_ = web.JSON(w, http.StatusOK, r.status()) // plain data
	})
	control(r, mux, "GET /local/stack", func(*http.Request) (Stack, error) { return r.Stack(), nil })
	control(r, mux, "POST /local/reload", func(req *http.Request) (status, error) {
		if err := r.adoptPushed(req.Context()); err != nil {
			return status{}, err
		}
		r.Secret.Forget()
		_, err := r.Secret.Get(req.Context())
		return r.status(), err
	})
	control(r, mux, "POST /local/reconcile", func(req *http.Request) (reconcile.Counts, error) {
		// A whole pass may take longer than a request is given.
		return r.Reconciler.Pass(telemetry.With(context.WithoutCancel(req.Context())))
	})
	control(r, mux, "POST /local/clock", func(req *http.Request) (status, error) {
		body, err := read[struct {
			Now string `json:"now"`
		}](req)
		if err != nil {
			return status{}, err
		}
		now, err := time.Parse(time.RFC3339, text.Trim(body.Now))
		if err != nil || now.Unix() <= 0 {
			return status{}, problem.New(problem.InvalidRequest, "now must be an RFC 3339 time such as 2027-01-31T00:00:00Z")
		}
		return r.status(r.SetClock(req.Context(), now)...), nil
	})
	if r.AppStore != nil {
		mux.Handle(applePath+"/", http.StripPrefix(applePath, r.AppStore))
		control(r, mux, "POST /local/store/{action}", r.act)
		control(r, mux, "POST /local/store/settings", r.settings)
		control(r, mux, "GET /local/store/proof", r.proof)
		control(r, mux, "GET /local/store/transactions", r.transactions)
	}
}
