package local

import (
	"crypto/elliptic"
	"net/http"
	"time"

	"github.com/MicahParks/jwkset"
	"github.com/golang-jwt/jwt/v5"

	"entitled/shared/appstore/appstoretest"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/purchase"
)

// This file is the sample app's sign-in provider, which asks for no password.

const issuerKeysPath = "/local/sign-in/keys"

// sampleIssuer returns nil if the runner listens where http cannot be trusted.
func (r *Runner) sampleIssuer() *config.UserTokens {
	if config.CheckURL(r.URL) != nil {
		return nil
	}
	return &config.UserTokens{Issuer: r.URL + "/local/sign-in", Audience: appstoretest.BundleID, JWKSURL: r.URL + issuerKeysPath}
}

type userToken struct {
	Token string `json:"token"`
}

func (r *Runner) addIssuer(mux *http.ServeMux) {
	issuer := r.sampleIssuer()
	if issuer == nil {
		return
	}
	const keyID = "sample"
	key := appstoretest.NewKey(elliptic.P256())
	control(r, mux, "GET "+issuerKeysPath, func(*http.Request) (jwkset.JWKSMarshal, error) {
		public, err := jwkset.NewJWKFromKey(key.Public(), jwkset.JWKOptions{Metadata: jwkset.JWKMetadataOptions{KID: keyID}})
		return jwkset.JWKSMarshal{Keys: []jwkset.JWKMarshal{public.Marshal()}}, err
	})
	control(r, mux, "GET /local/sign-in/token", func(req *http.Request) (userToken, error) {
		userID, err := purchase.UserID(req.URL.Query().Get("userId"))
		if err != nil {
			return userToken{}, problem.New(problem.InvalidRequest, "userId: %v", err)
		}
		token := jwt.NewWithClaims(jwt.SigningMethodES256, jwt.RegisteredClaims{
			Issuer: issuer.Issuer, Audience: jwt.ClaimStrings{issuer.Audience}, Subject: userID, ExpiresAt: jwt.NewNumericDate(time.Now().Add(time.Hour)),
		})
		token.Header["kid"] = keyID
		signed, err := token.SignedString(key)
		return userToken{signed}, err
	})
}
