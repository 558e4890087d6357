package web

import (
	"bytes"
	"context"
	"encoding/base64"
	"io"
	"net/http"
	"strings"

	"github.com/aws/aws-lambda-go/events"
)

// Gateway adapts a handler to API Gateway's HTTP API events (payload 2.0).
func Gateway(h http.Handler) func(context.Context, events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
	return func(ctx context.Context, e events.APIGatewayV2HTTPRequest) (events.APIGatewayV2HTTPResponse, error) {
		var body io.Reader = strings.NewReader(e.Body)
		if e.IsBase64Encoded {
			body = base64.NewDecoder(base64.StdEncoding, body)
		}
		r := &http.Request{Method: e.RequestContext.HTTP.Method, URL: literalURL(e.RequestContext.HTTP.Path, e.RawQueryString), Header: http.Header{}, Body: io.NopCloser(body)}
		for name, value := range e.Headers {
			r.Header.Set(name, value)
		}

		w := &response{header: http.Header{}, status: http.StatusOK}
		h.ServeHTTP(w, r.WithContext(ctx))
		headers := map[string]string{}
		for name, values := range w.header {
			headers[name] = strings.Join(values, ",")
		}
		return events.APIGatewayV2HTTPResponse{StatusCode: w.status, Headers: headers, Body: w.String()}, nil
	}
}

type response struct {
	bytes.Buffer
	header http.Header
	status int
}

func (r *response) Header() http.Header { return r.header }

func (r *response) WriteHeader(status int) { r.status = status }
