package web

import (
	"log/slog"
	"net/http"
	"net/url"
	"strings"
)

// AsGateway makes a router see each path as it would behind an HTTP API, which
// decodes the path first: there, "%2F" separates segments. It never redirects, as
// a client that followed "a/b/.." to "a" would act on something else.
func AsGateway(log *slog.Logger, router http.Handler) http.Handler {
	notFound := NotFound(log)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/") || strings.Contains(r.URL.Path, "//") {
			notFound.ServeHTTP(w, r)
			return
		}
		literal := *r
		literal.URL = literalURL(r.URL.Path, r.URL.RawQuery)
		router.ServeHTTP(w, &literal)
	})
}

// literalURL takes a path that has been decoded. Decoding it again would turn the
// user "%61" into "a".
func literalURL(path, query string) *url.URL {
	segments := strings.Split(path, "/")
	for i, s := range segments {
		if segments[i] = url.PathEscape(s); s == "." || s == ".." {
			segments[i] = strings.Repeat("%2E", len(s)) // or the router would follow it
		}
	}
	return &url.URL{Path: path, RawPath: strings.Join(segments, "/"), RawQuery: query}
}
