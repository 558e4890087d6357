// Package serverapi is a client of the App Store Server API. It returns signed
// data as it came; package appstore verifies it.
package serverapi

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"entitled/shared/purchase"
)

const (
	callTimeout   = 10 * time.Second
	maxAnswer     = 4 << 20 // a page of 20 notifications is about 400 KB
	tokenLifetime = 20 * time.Minute
	tokenMargin   = 2 * time.Minute
)

// Credentials are an app's In-App Purchase key.
type Credentials struct {
	BundleID, IssuerID, KeyID string
	Key                       *ecdsa.PrivateKey
}

// Sign returns a JWT with the header that Apple requires of all of them.
func (c Credentials) Sign(claims jwt.Claims) (string, error) {
	token := jwt.NewWithClaims(jwt.SigningMethodES256, claims)
	token.Header["kid"] = c.KeyID
	return token.SignedString(c.Key)
}

// Claims are the claims that all of an app's JWTs have.
type Claims struct {
	jwt.RegisteredClaims
	Audience string `json:"aud"` // a string, where the library would write a list
	BundleID string `json:"bid"`
}

// Claims returns the common claims for an audience.
func (c Credentials) Claims(audience string, now time.Time) Claims {
	return Claims{jwt.RegisteredClaims{Issuer: c.IssuerID, IssuedAt: jwt.NewNumericDate(now)}, audience, c.BundleID}
}

// A Client holds the tokens and rate limits of all apps. It is safe for
// concurrent use.
type Client struct {
	HTTP    *http.Client
	BaseURL string           // replaces Apple's hosts, if set
	Now     func() time.Time // the clock that Retry-After is read by
	Unpaced bool             // for a simulated store whose clock outruns the wall's

	mu     sync.Mutex
	tokens map[string]token // by bundle id
	gates  map[gateKey]*gate
}

type token struct {
	of      Credentials
	text    string
	renewAt time.Time
}

// An API is one app's view of one environment.
type API struct {
	Client *Client
	Credentials
	Environment purchase.Environment
	// Bulk calls keep to four fifths of Apple's limits, which leaves room for
	// the calls that a customer is waiting on.
	Bulk bool
}

func (c *Client) token(of Credentials) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now() // Apple judges the token by the wall clock
	if t := c.tokens[of.BundleID]; t.of == of && now.Before(t.renewAt) {
		return t.text, nil
	}
	claims := of.Claims("appstoreconnect-v1", now)
	claims.ExpiresAt = jwt.NewNumericDate(now.Add(tokenLifetime))
	text, err := of.Sign(claims)
	if err != nil {
		return "", err
	}
	if c.tokens == nil {
		c.tokens = map[string]token{}
	}
	// Round(0) compares by the wall, which goes on while a function is frozen.
	c.tokens[of.BundleID] = token{of, text, now.Add(tokenLifetime - tokenMargin).Round(0)}
	return text, nil
}

func (a API) host() string {
	switch base, production := a.Client.BaseURL, a.Environment == purchase.Production; {
	case base != "" && production:
		return base + "/production"
	case base != "":
		return base + "/sandbox"
	case production:
		return "https://api.storekit.apple.com"
	}
	return "https://api.storekit-sandbox.apple.com"
}

// An endpoint is one call. Its path follows /inApps and has a %s for each id.
type endpoint struct {
	method, path string
	perSecond    float64 // in production
}

type request struct {
	ids   []string
	query url.Values
	body  any // encoded as JSON
}

// empty is the answer of a call that has none.
type empty struct{}

func call[T any](ctx context.Context, a API, e endpoint, r request) (T, error) {
	var answer T
	data, err := a.exchange(ctx, e, r)
	if _, none := any(answer).(empty); err != nil || none {
		return answer, err
	}
	if err := json.Unmarshal(data, &answer); err != nil {
		return answer, &Error{cause: fmt.Errorf("the answer is not the JSON expected: %w", err)}
	}
	return answer, nil
}

func (a API) exchange(ctx context.Context, e endpoint, r request) ([]byte, error) {
	g := a.Client.gate(a, e)
	if err := g.enter(ctx, a); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	req, err := a.request(ctx, e, r)
	if err != nil {
		return nil, err
	}
	resp, err := a.Client.HTTP.Do(req)
	if err != nil {
		return nil, &Error{cause: err}
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(http.MaxBytesReader(nil, resp.Body, maxAnswer))
	if resp.StatusCode/100 != 2 {
		failure := readError(resp, data, a.Client.Now())
		g.close(failure.RetryAt)
		return nil, failure
	}
	if err != nil {
		return nil, &Error{cause: err}
	}
	return data, nil
}

func (a API) request(ctx context.Context, e endpoint, r request) (*http.Request, error) {
	ids := make([]any, len(r.ids))
	for i, id := range r.ids {
		if id == "" || id == "." || id == ".." { // no escape keeps these a path segment
			return nil, &Error{Status: http.StatusBadRequest, Message: "an id is empty or only dots"}
		}
		ids[i] = url.PathEscape(id)
	}
	target := a.host() + "/inApps" + fmt.Sprintf(e.path, ids...)
	if len(r.query) > 0 {
		target += "?" + r.query.Encode()
	}
	var body []byte
	bearer, err := a.Client.token(a.Credentials)
	if err == nil && r.body != nil {
		body, err = json.Marshal(r.body)
	}
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, e.method, target, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Authorization", "Bearer "+bearer)
	req.Header.Set("Accept", "application/json")
	if body != nil {
		req.Header.Set("Content-Type", "application/json")
	}
	return req, nil
}
