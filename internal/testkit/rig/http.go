package rig

import (
	"bytes"
	"encoding/json"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"entitled/internal/tool/local"
	"entitled/shared/appstore/appstoretest"
	"entitled/shared/notify"
	"entitled/shared/problem"
	"entitled/shared/view"
)

// An Answer is a response. Status is 0 if none came.
type Answer struct {
	tb     testing.TB
	Status int
	Body   []byte
}

// Send makes a request with a bearer token, or with none for "". Headers come in pairs.
func (r *Rig) Send(bearer, method, path string, body any, headers ...string) Answer {
	r.TB.Helper()
	req := Must(http.NewRequestWithContext(r.TB.Context(), method, r.URL+path, bytes.NewReader(JSON(body))))
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	for pair := range slices.Chunk(headers, 2) {
		req.Header.Set(pair[0], pair[1])
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return Answer{r.TB, 0, []byte(err.Error())}
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		return Answer{r.TB, 0, []byte(err.Error())}
	}
	if strings.HasPrefix(path, "/v1/") {
		if err := conforms(req, resp, data); err != nil {
			r.TB.Errorf("%s %s does not fit openapi.yaml: %v", method, path, err)
		}
	}
	return Answer{r.TB, resp.StatusCode, data}
}

// Do is Send with the API key.
func (r *Rig) Do(method, path string, body any, headers ...string) Answer {
	r.TB.Helper()
	return r.Send(r.APIKey, method, path, body, headers...)
}

// OK requires a 2xx.
func (a Answer) OK() Answer {
	a.tb.Helper()
	if a.Status/100 != 2 {
		a.tb.Fatalf("got HTTP %d: %s", a.Status, a.Body)
	}
	return a
}

// Refused requires a problem with a code, whose detail has some words.
func (a Answer) Refused(code problem.Code, words ...string) {
	a.tb.Helper()
	var p problem.Document
	if json.Unmarshal(a.Body, &p) != nil || p.Code != code || a.Status != code.Status() {
		a.tb.Fatalf("want %s, got HTTP %d: %.400s", code, a.Status, a.Body)
	}
	for _, word := range words {
		if !strings.Contains(p.Detail, word) {
			a.tb.Errorf("the detail does not say %q: %s", word, p.Detail)
		}
	}
}

// As requires a 2xx, and decodes it.
func As[T any](a Answer) (v T) {
	a.tb.Helper()
	Must(0, json.Unmarshal(a.OK().Body, &v))
	return v
}

// Post sends a proof with the API key.
func (r *Rig) Post(p local.Proof, headers ...string) Answer {
	r.TB.Helper()
	return r.Do(http.MethodPost, "/v1/verify", p, headers...)
}

// Verify sends a proof that must be accepted.
func (r *Rig) Verify(p local.Proof, headers ...string) view.Verdict {
	r.TB.Helper()
	return As[view.Verdict](r.Post(p, headers...))
}

// Proof returns a user's proof of a transaction, freshly signed by the store.
func (r *Rig) Proof(userID, transactionID string) local.Proof {
	return local.Proof{UserID: userID, SignedTransaction: r.AppStore.SignedTransaction(transactionID)}
}

// Buy has the customer with a user's name buy a product and prove it. It returns
// the customer and the transaction's id.
func (r *Rig) Buy(userID, productID string) (*appstoretest.Customer, string) {
	r.TB.Helper()
	c := r.AppStore.Customer(userID)
	id := Must(c.Buy(productID))
	r.Verify(r.Proof(userID, id))
	r.Advance(0)
	return c, id
}

// Notify posts a body as Apple does.
func (r *Rig) Notify(body any) Answer {
	r.TB.Helper()
	return r.Send("", http.MethodPost, notify.Path, body)
}

// UserPath returns the path of a user.
func UserPath(userID string) string { return "/v1/users/" + url.PathEscape(userID) }

// PurchasePath returns the path of one of the sample app's purchases.
func PurchasePath(originalID string) string {
	return "/v1/apps/" + appstoretest.BundleID + "/purchases/" + originalID
}

// View returns a user's view.
func (r *Rig) View(userID string) view.User {
	r.TB.Helper()
	return As[view.User](r.Do(http.MethodGet, UserPath(userID), nil))
}

// Stored returns one of the sample app's purchases.
func (r *Rig) Stored(originalID string) view.Purchase {
	r.TB.Helper()
	return As[view.Purchase](r.Do(http.MethodGet, PurchasePath(originalID), nil))
}

// Active returns the names of a view's active entitlements, sorted and joined by spaces.
func Active(u view.User) string {
	return strings.Join(slices.DeleteFunc(slices.Sorted(maps.Keys(u.Entitlements)), func(name string) bool { return !u.Entitlements[name].Active }), " ")
}

// All follows a paged list to its end.
func All[T any](r *Rig, path string) (items []T) {
	r.TB.Helper()
	for cursor := ""; ; {
		page := As[view.Page[T]](r.Do(http.MethodGet, path+"&cursor="+cursor, nil))
		if items, cursor = append(items, page.Items...), page.NextCursor; cursor == "" {
			return items
		}
	}
}

// Events returns a user's events, oldest first.
func (r *Rig) Events(userID string) []view.Event {
	r.TB.Helper()
	events := All[view.Event](r, UserPath(userID)+"/events?")
	slices.Reverse(events)
	return events
}

// Story returns the last words of the events' types, joined by spaces.
func Story(events []view.Event) string {
	var words []string
	for _, e := range events {
		_, word, _ := strings.Cut(string(e.Type), ".")
		words = append(words, word)
	}
	return strings.Join(words, " ")
}
