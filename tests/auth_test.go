package tests

import (
	"crypto/elliptic"
	"crypto/x509"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/view"
)

func me(r *rig.Rig, token string) rig.Answer {
	return r.Send(token, http.MethodGet, "/v1/users/me", nil)
}

// The claims have the shapes that each provider documents.
func TestProvidersTokensFit(t *testing.T) {
	r := newRig(t)
	issuer := r.Issuer()
	for subject, claims := range map[string]jwt.MapClaims{
		"aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee":         {"aud": nil, "client_id": rig.Audience, "token_use": "access", "scope": "openid"}, // Cognito, access
		"aaaaaaaa-bbbb-cccc-dddd-ffffffffffff":         {"token_use": "id", "cognito:username": "x", "email_verified": true},              // Cognito, id
		"kXw7TzB0aQeRdN3vLm9pYc2HsJ41":                 {"user_id": "x", "auth_time": 1, "firebase": map[string]string{"sign_in_provider": "anonymous"}},
		"auth0|5f7c8ec7c33c6c004bbafe82":               {"aud": []string{rig.Audience, issuer.Name + "userinfo"}, "azp": "x", "client_id": "x"},
		"001234.0a1b2c3d4e5f60718293a4b5c6d7e8f9.0123": {"nonce_supported": true, "email_verified": "true"}, // Sign in with Apple
	} {
		equal(t, "user", rig.As[view.User](me(r, issuer.Token(subject, claims))).UserID, subject)
	}
	equal(t, "fetches", issuer.Fetches.Load(), 1)
}

func TestBadTokensAreRefused(t *testing.T) {
	r := newRig(t)
	issuer := r.Issuer()
	signedBy := func(method jwt.SigningMethod, key any) string {
		token := jwt.NewWithClaims(method, issuer.Claims("u", nil))
		token.Header["kid"] = "key-1"
		return rig.Must(token.SignedString(key))
	}
	for token, says := range map[string]string{
		issuer.Token("u", jwt.MapClaims{"exp": time.Now().Add(-time.Hour).Unix()}):  "expired",
		issuer.Token("u", jwt.MapClaims{"exp": nil}):                                "no expiry",
		issuer.Token("u", jwt.MapClaims{"nbf": time.Now().Add(time.Hour).Unix()}):   "not valid yet",
		issuer.Token("u", jwt.MapClaims{"iss": "https://other.example"}):            "another issuer",
		issuer.Token("u", jwt.MapClaims{"aud": "other"}):                            "another audience",
		issuer.Token("u", jwt.MapClaims{"aud": nil}):                                "another audience",
		issuer.Token("u", jwt.MapClaims{"aud": "other", "client_id": rig.Audience}): "another audience",
		issuer.Token("me", nil):  "sub",
		issuer.Token("a/b", nil): "sub",
		signedBy(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType):                        "not signed",
		signedBy(jwt.SigningMethodHS256, x509.MarshalPKCS1PublicKey(&rig.IssuerKey().PublicKey)): "not signed",
		signedBy(jwt.SigningMethodPS256, rig.IssuerKey()):                                        "algorithm",
		signedBy(jwt.SigningMethodES256, apple.NewKey(elliptic.P256())):                          "algorithm",
		issuer.Token("u", nil) + "AAAA":                                                          "not signed",
	} {
		me(r, token).Refused(problem.Unauthenticated, says)
	}
	for _, header := range []string{"", "Bearer", "Basic " + r.APIKey, r.APIKey} {
		r.Send("", http.MethodPost, "/v1/verify", signed(r, "", month(0)), "Authorization", header).Refused(problem.Unauthenticated)
	}
	r.Send("", http.MethodGet, "/v1/users/u", nil, "Authorization", "bearer  "+r.APIKey).OK()
}

func TestKeysAreRefreshedOnAnUnknownIDButNotWithoutLimit(t *testing.T) {
	r := newRig(t)
	issuer := r.Issuer()
	me(r, issuer.Token("u", nil)).OK()
	issuer.KeyID.Store("key-2")
	good := issuer.Token("u", nil)
	me(r, good).OK()
	for i := range 30 {
		issuer.KeyID.Store(fmt.Sprint("unknown-", i))
		token := issuer.Token("u", nil)
		issuer.KeyID.Store("key-2")
		me(r, token).Refused(problem.Unauthenticated, "does not publish")
	}
	if n := issuer.Fetches.Load(); n > 5 {
		t.Errorf("%d fetches", n)
	}
	issuer.Down.Store(true)
	me(r, good).OK()
}

func TestAnIssuerThatIsDownStopsOnlyUserTokens(t *testing.T) {
	r := newRig(t)
	issuer := r.Issuer()
	issuer.Down.Store(true)
	me(r, issuer.Token("u", nil)).Refused(problem.IssuerUnavailable)
	r.Buy("u", "pro.monthly")
	r.Advance(40 * day)
	has(r, pro)
}

func TestFieldsThatNeedAnAPIKey(t *testing.T) {
	r := newRig(t)
	token := r.Issuer().Token("u", nil)
	id := rig.Must(r.AppStore.Customer("u").Buy("pro.monthly"))
	for _, proof := range []local.Proof{r.Proof("other", id), {TransactionID: id}} {
		r.Send("", http.MethodPost, "/v1/verify", proof).Refused(problem.Unauthenticated)
		r.Send(token, http.MethodPost, "/v1/verify", proof).Refused(problem.Forbidden)
	}
	r.Send(token, http.MethodPut, "/v1/users/me/account-token", `{"appAccountToken":"7e3fb20b-4cdb-47cc-936d-99d65f608138"}`).Refused(problem.Forbidden)
	r.Send(token, http.MethodGet, "/v1/users/me?userId=other", nil).Refused(problem.Forbidden)
	me(r, r.APIKey).Refused(problem.InvalidRequest, "reserved")
	nothingStored(r)
	v := rig.As[view.Verdict](r.Send(token, http.MethodPost, "/v1/verify", r.Proof("", id)))
	equal(t, "the token's user", []any{v.UserID, v.Transactions[0].New}, []any{"u", true})
}

func TestSeveralAPIKeysWorkAtOnce(t *testing.T) {
	r := newRig(t)
	second := local.NewAPIKey()
	r.Edit(func(c *config.Config, _ *config.App) { c.APIKeys = append(c.APIKeys, second) })
	r.Send(second, http.MethodGet, "/v1/users/u", nil).OK()
	r.View("u")
	r.Edit(func(c *config.Config, _ *config.App) { c.APIKeys = c.APIKeys[1:] })
	r.Do(http.MethodGet, "/v1/users/u", nil).Refused(problem.Unauthenticated)
}

func TestAUserMaySignOnlyListedOffersAsASubscriber(t *testing.T) {
	r := newRig(t)
	token := r.Issuer().Token("u", nil)
	ask := func(bearer, body string) rig.Answer {
		return r.Send(bearer, http.MethodPost, "/v1/apps/"+bundle+"/offers/signature", body)
	}
	const listed, intro = `{"productId":"pro.monthly","offerIdentifier":"comeback50"}`, `{"productId":"pro.monthly","allowIntroductoryOffer":false,"transactionId":"1"}`
	ask(token, listed).Refused(problem.Forbidden, "subscribers")
	c, id := r.Buy("u", "basic.monthly")
	rig.Must(0, c.SetAutoRenew(false))
	r.Advance(30 * day)
	ask(token, `{"productId":"pro.monthly","offerIdentifier":"staff100"}`).Refused(problem.Forbidden, "listed")
	ask(token, intro).Refused(problem.Forbidden)
	ask(r.APIKey, `{"productId":"p","offerIdentifier":"a\u2063b"}`).Refused(problem.InvalidRequest, "U+2063")

	claimsOf := func(a rig.Answer) (claims jwt.MapClaims) {
		rig.Must(jwt.ParseWithClaims(rig.As[struct{ JWS string }](a).JWS, &claims, func(*jwt.Token) (any, error) { return r.AppStore.Key.Public(), nil }))
		delete(claims, "nonce")
		return claims
	}
	issued := float64(r.Clock().Unix())
	equal(t, "promotional", claimsOf(ask(token, listed)), jwt.MapClaims{
		"iss": apple.IssuerID, "iat": issued, "bid": bundle, "aud": "promotional-offer", "productId": "pro.monthly", "offerIdentifier": "comeback50", "transactionId": id,
	})
	equal(t, "introductory", claimsOf(ask(r.APIKey, intro)), jwt.MapClaims{
		"iss": apple.IssuerID, "iat": issued, "bid": bundle, "aud": "introductory-offer-eligibility", "productId": "pro.monthly", "allowIntroductoryOffer": false, "transactionId": "1",
	})
}

func TestTheRunnersControlsRefuseProxiesAndWebPages(t *testing.T) {
	r := newRig(t)
	for _, header := range []string{"X-Forwarded-For", "Forwarded", "Origin"} {
		r.Send("", http.MethodGet, "/local/stack", nil, header, "x").Refused(problem.Forbidden)
	}
	r.Send("", http.MethodGet, "/local/stack", nil).OK()
}
