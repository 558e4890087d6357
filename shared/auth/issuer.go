package auth

import (
	"cmp"
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/MicahParks/jwkset"
	"golang.org/x/sync/singleflight"
	"golang.org/x/time/rate"

	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/telemetry"
)

const (
	keysGoodFor  = time.Hour
	fetchEvery   = 30 * time.Second // on average; anyone can send an unknown key id
	fetchTimeout = 3 * time.Second
	maxDocument  = 1 << 20
)

// An issuer is an OpenID Connect provider's keys. They are fetched on demand,
// since nothing runs in the background of a Lambda function.
type issuer struct {
	config.UserTokens
	web     *http.Client
	now     func() time.Time
	fetches *rate.Limiter
	flight  singleflight.Group

	mu        sync.Mutex
	keys      map[string]jwkset.JWK
	fetchedAt time.Time
	failure   error // of the last fetch
}

func newIssuer(settings config.UserTokens, web *http.Client, now func() time.Time) *issuer {
	return &issuer{UserTokens: settings, web: web, now: now, fetches: rate.NewLimiter(rate.Every(fetchEvery), 3)}
}

func (i *issuer) cached(id string) (key jwkset.JWK, known, stale bool, failure error) {
	i.mu.Lock()
	defer i.mu.Unlock()
	key, known = i.keys[id]
	return key, known, i.now().Sub(i.fetchedAt) > keysGoodFor, i.failure
}

// key returns a public key. While the issuer is down, known keys stay in use.
func (i *issuer) key(ctx context.Context, id, algorithm string) (crypto.PublicKey, error) {
	key, known, stale, failure := i.cached(id)
	if !known || stale {
		_, _, _ = i.flight.Do("", func() (any, error) { i.refresh(ctx); return struct{}{}, nil })
		key, known, _, failure = i.cached(id)
	}
	switch {
	case !known && failure != nil:
		return nil, problem.Wrap(failure, problem.IssuerUnavailable, "the keys of the token's issuer could not be fetched; try again")
	case !known:
		return nil, refused("the token was signed with a key that its issuer does not publish")
	case cmp.Or(string(key.Marshal().ALG), algorithm) != algorithm:
		return nil, refused("the token's algorithm is not that of its key")
	}
	return key.Key(), nil
}

func (i *issuer) refresh(ctx context.Context) {
	if !i.fetches.AllowN(i.now(), 1) {
		return
	}
	keys, err := Keys(context.WithoutCancel(ctx), i.web, i.UserTokens)
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.failure = err; err != nil {
		telemetry.Log(ctx).Warn("cannot fetch the issuer's keys", "cause", err.Error())
		return
	}
	i.keys, i.fetchedAt = keys, i.now().Round(0)
}

// Keys fetches an issuer's signing keys, by id.
func Keys(ctx context.Context, web *http.Client, settings config.UserTokens) (map[string]jwkset.JWK, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	url := settings.JWKSURL
	if url == "" {
		discovery, err := fetch[struct {
			Issuer  string `json:"issuer"`
			JWKSURI string `json:"jwks_uri"`
		}](ctx, web, strings.TrimSuffix(settings.Issuer, "/")+"/.well-known/openid-configuration")
		if err != nil {
			return nil, err
		}
		if discovery.Issuer != settings.Issuer {
			return nil, fmt.Errorf("the issuer calls itself %.200q, and userTokens.issuer must be exactly that", discovery.Issuer)
		}
		if url = discovery.JWKSURI; config.CheckURL(url) != nil {
			return nil, errors.New("the issuer's jwks_uri is not an https URL")
		}
	}
	set, err := fetch[jwkset.JWKSMarshal](ctx, web, url)
	if err != nil {
		return nil, err
	}
	keys := map[string]jwkset.JWK{}
	for _, m := range set.Keys {
		// Only the key counts. Some issuers' certificate thumbprints do not match.
		m.X5C, m.X5T, m.X5TS256, m.X5U = nil, "", "", ""
		key, err := jwkset.NewJWKFromMarshal(m, jwkset.JWKMarshalOptions{}, jwkset.JWKValidateOptions{})
		if err == nil && m.USE != jwkset.UseEnc {
			keys[m.KID] = key
		}
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("%s has no signing key in the JWKS format", url)
	}
	return keys, nil
}

func fetch[T any](ctx context.Context, web *http.Client, url string) (document T, err error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, http.NoBody)
	if err != nil {
		return document, err
	}
	resp, err := web.Do(req)
	if err != nil {
		return document, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return document, fmt.Errorf("%s answered HTTP %d", url, resp.StatusCode)
	}
	if err := json.NewDecoder(io.LimitReader(resp.Body, maxDocument)).Decode(&document); err != nil {
		return document, fmt.Errorf("%s: %w", url, err)
	}
	return document, nil
}
