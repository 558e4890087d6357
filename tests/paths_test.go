package tests

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"entitled/internal/testkit/rig"
	"entitled/shared/config"
	"entitled/shared/problem"
)

// asTyped sends a request with the API key and follows redirects, and returns its status.
func asTyped(r *rig.Rig, method, path string) int {
	req := rig.Must(http.NewRequestWithContext(r.TB.Context(), method, r.URL+path, nil))
	req.Header.Set("Authorization", "Bearer "+r.APIKey)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		r.TB.Fatal(err)
	}
	defer resp.Body.Close()
	_, _ = io.Copy(io.Discard, resp.Body)
	return resp.StatusCode
}

// Field case 57.
func TestTheAPINeverRedirects(t *testing.T) {
	r := newRig(t)
	r.Buy("u", "lifetime")
	for _, path := range []string{"/v1/users/u/grants/..", "/v1/users/u/grants/%2E%2E", "/v1/users/u/.", "/v1/users//u", "//v1/users/u", "/v1/users/b/../u", "/v1/users/u/"} {
		equal(t, path, asTyped(r, http.MethodDelete, path)/100, 4)
	}
	has(r, "themes")
}

func TestAnEncodedSlashSeparatesSegmentsAsBehindTheGateway(t *testing.T) {
	r := newRig(t)
	r.Do(http.MethodPut, "/v1/users/me/grants/pro?userId=u", nil).OK()
	r.Do(http.MethodDelete, "/v1/users/me?userId=u%2Fgrants%2Fpro", nil).Refused(problem.InvalidRequest, `"/"`)
	has(r, "pro")
	equal(t, "in the path", asTyped(r, http.MethodDelete, "/v1/users/u%2Fgrants%2Fpro"), http.StatusOK)
	has(r, "")
}

// Field case 58.
func TestTheManualsPlaceholdersLetNobodyIn(t *testing.T) {
	_, example, _ := strings.Cut(page("configuration.md"), "```json")
	example, _, _ = strings.Cut(example, "```")
	documented := rig.Must(config.Parse([]byte(example)))
	if err := documented.Mistakes(); err == nil || strings.Count(err.Error(), "placeholder") != 2 {
		t.Errorf("the example's mistakes are %v", err)
	}
	r := newRig(t).Edit(func(c *config.Config, _ *config.App) { c.APIKeys = append(c.APIKeys, documented.APIKeys...) })
	r.Send(documented.APIKeys[0], http.MethodGet, "/v1/users/u", nil).Refused(problem.Unauthenticated)
	has(r, "")
}
