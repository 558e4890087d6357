package rig

import (
	"crypto/rand"
	"crypto/rsa"
	"maps"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"

	"entitled/shared/config"
)

// Audience is the audience of the test issuer's tokens.
const Audience = "test-app"

// IssuerKey is the key of every test issuer. RSA keys are slow to make.
var IssuerKey = sync.OnceValue(func() *rsa.PrivateKey { return Must(rsa.GenerateKey(rand.Reader, 2048)) })

// An Issuer is an OpenID Connect provider.
type Issuer struct {
	*httptest.Server
	Name    string       // its iss, which ends in a slash as Auth0's does
	KeyID   atomic.Value // the one that it publishes
	Down    atomic.Bool
	Fetches atomic.Int64
}

// Issuer starts a provider, and configures it.
func (r *Rig) Issuer() *Issuer {
	i := &Issuer{}
	i.KeyID.Store("key-1")
	i.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		switch {
		case i.Down.Load():
			w.WriteHeader(http.StatusBadGateway)
		case req.URL.Path == "/.well-known/openid-configuration":
			_, _ = w.Write(JSON(map[string]string{"issuer": i.Name, "jwks_uri": i.URL + "/keys"}))
		default:
			i.Fetches.Add(1)
			key := Must(jwkset.NewJWKFromKey(IssuerKey().Public(), jwkset.JWKOptions{})).Marshal()
			key.KID, _ = i.KeyID.Load().(string)
			key.ALG, key.USE, key.X5T = jwkset.AlgRS256, jwkset.UseSig, "a thumbprint of nothing"
			_, _ = w.Write(JSON(jwkset.JWKSMarshal{Keys: []jwkset.JWKMarshal{{KTY: "unheard of"}, key}}))
		}
	}))
	i.Name = i.URL + "/"
	r.TB.Cleanup(i.Close)
	r.Edit(func(c *config.Config, _ *config.App) {
		c.UserTokens = &config.UserTokens{Issuer: i.Name, Audience: Audience}
	})
	return i
}

// Claims returns a user's claims, with changes. A nil value removes a claim.
func (i *Issuer) Claims(userID string, changes jwt.MapClaims) jwt.MapClaims {
	claims := jwt.MapClaims{"iss": i.Name, "aud": Audience, "sub": userID, "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, v any) bool { return v == nil })
	return claims
}

// Token returns a signed token of Claims.
func (i *Issuer) Token(userID string, changes jwt.MapClaims) string {
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, i.Claims(userID, changes))
	token.Header["kid"] = i.KeyID.Load()
	return Must(token.SignedString(IssuerKey()))
}
