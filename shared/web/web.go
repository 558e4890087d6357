// Package web is the HTTP plumbing that verify and notify share.
package web

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"entitled/shared/problem"
	"entitled/shared/telemetry"
)

const (
	// MaxBody is the largest request body.
	MaxBody = 4 << 20
	// timeout leaves time to answer before API Gateway gives up at 30 seconds.
	timeout = 25 * time.Second
)

// Handle gives a handler a request id, a deadline and a log line, and turns its
// error into a problem response. The line names the route and not the path,
// which may hold a user id.
func Handle(log *slog.Logger, route string, handle func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		id := rand.Text()
		if lambda, ok := lambdacontext.FromContext(r.Context()); ok {
			id = lambda.AwsRequestID
		}
		ctx, cancel := context.WithTimeout(telemetry.Into(r.Context(), log.With("requestId", id)), timeout)
		defer cancel()
		w.Header().Set("X-Request-Id", id)
		w.Header().Set("Cache-Control", "no-store")

		start, status, level := time.Now(), &statusWriter{w, http.StatusOK}, slog.LevelInfo
		if err := guard(handle, status, r.WithContext(ctx)); err != nil {
			problem.Write(ctx, status, err)
		}
		if status.code >= http.StatusInternalServerError {
			level = slog.LevelError
		}
		telemetry.Log(ctx).Log(ctx, level, "request", "route", route, "status", status.code, "ms", time.Since(start).Milliseconds())
	})
}

func guard(handle func(http.ResponseWriter, *http.Request) error, w http.ResponseWriter, r *http.Request) (err error) {
	defer func() {
		if p := recover(); p != nil {
			err = fmt.Errorf("panic: %v\n%s", p, debug.Stack())
		}
	}()
	return handle(w, r)
}

type statusWriter struct {
	http.ResponseWriter
	code int
}

func (w *statusWriter) WriteHeader(code int) {
	w.code = code
	w.ResponseWriter.WriteHeader(code)
}

// NotFound answers a request that matches no route.
func NotFound(log *slog.Logger) http.Handler {
	return Handle(log, "none", func(_ http.ResponseWriter, r *http.Request) error {
		return problem.New(problem.NotFound, "no route has this path and the method %.10s; see docs/openapi.yaml", r.Method)
	})
}

// Body reads a request's body, up to MaxBody.
func Body(r *http.Request) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(r.Body, MaxBody+1))
	if len(body) > MaxBody {
		// Many clients read no answer until they have sent all, so take some more.
		_, _ = io.CopyN(io.Discard, r.Body, 8*MaxBody)
		return nil, problem.New(problem.TooLarge, "the body is over the limit of %d MiB", MaxBody>>20)
	}
	if err != nil {
		return nil, problem.Wrap(err, problem.InvalidRequest, "the body was cut short; send it again")
	}
	return body, nil
}

// JSON answers with a status and a value.
func JSON[T any](w http.ResponseWriter, status int, value T) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = w.Write(append(body, '\n')) // a failure means the caller has gone
	return nil
}
