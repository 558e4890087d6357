package web_test

import (
	"encoding/base64"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-lambda-go/events"

	"entitled/shared/web"
)

func TestGatewayEvents(t *testing.T) {
	mux := http.NewServeMux()
	mux.Handle("POST /users/{id}", web.Handle(slog.New(slog.DiscardHandler), "test", func(w http.ResponseWriter, r *http.Request) error {
		body, err := web.Body(r)
		if err != nil {
			return err
		}
		if string(body) == "panic" {
			panic("on purpose")
		}
		return web.JSON(w, http.StatusOK, r.PathValue("id")+" "+r.URL.Query().Get("q")+" "+r.Header.Get("Idempotency-Key")+" "+string(body))
	}))
	for _, c := range []struct{ id, body, want string }{
		{"auth0|5f 7c", "{}", `"auth0|5f 7c a+b k {}"`},
		{"%61", "", `"%61 a+b k "`}, // an HTTP API has decoded the path already
		{"..", "", `".. a+b k "`},
		{"a", "panic", `"internal"`},
		{"a", strings.Repeat("x", web.MaxBody+1), `"too_large"`},
	} {
		for _, encoded := range []bool{false, true} {
			e := events.APIGatewayV2HTTPRequest{RawQueryString: "q=a%2Bb", Headers: map[string]string{"idempotency-key": "k"}, Body: c.body, IsBase64Encoded: encoded}
			if e.RequestContext.HTTP.Method, e.RequestContext.HTTP.Path = "POST", "/users/"+c.id; encoded {
				e.Body = base64.StdEncoding.EncodeToString([]byte(c.body))
			}
			got, err := web.Gateway(mux)(t.Context(), e)
			if err != nil || !strings.Contains(got.Body, c.want) || !strings.Contains(got.Headers["Content-Type"], "json") {
				t.Errorf("%s: got %+v, %v", c.id, got, err)
			}
		}
	}
}
