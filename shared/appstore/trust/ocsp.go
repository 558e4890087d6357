package trust

import (
	"bytes"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"golang.org/x/crypto/ocsp"

	"entitled/shared/problem"
	"entitled/shared/telemetry"
)

const (
	ocspTimeout   = 1500 * time.Millisecond
	maxOCSPAnswer = 64 << 10
	goodFor       = 15 * time.Minute
	silenceFor    = time.Minute // so that a dead responder slows one request a minute
)

// Revocations asks OCSP responders about chains, and remembers their answers.
type Revocations struct {
	HTTP *http.Client
	Now  func() time.Time // ages the remembered answers

	verdicts Cache[*verdict]
}

type verdict struct {
	mu      sync.Mutex
	askedAt time.Time
	err     error
}

var errRevoked = errors.New("revoked")

// Check asks whether a verified chain has been revoked. The mode is the
// revocationChecks setting. Under "soft", no answer gives unanswered and no error.
func (r *Revocations) Check(ctx context.Context, c *Chain, mode string) (unanswered bool, err error) {
	// Responders know nothing of expired certificates. They live by the wall
	// clock, whatever time the rules are told it is.
	wall := time.Now()
	if mode == "off" || c.Root == nil || wall.After(c.Leaf.NotAfter) || wall.After(c.Intermediate.NotAfter) {
		return false, nil
	}
	key := string(c.Leaf.Signature) + string(c.Intermediate.Signature)
	v, ok := r.verdicts.Get(key)
	if !ok {
		v = r.verdicts.Add(key, &verdict{})
	}
	switch err := r.ask(ctx, v, c, mode); {
	case err == nil:
		return false, nil
	case errors.Is(err, errRevoked):
		return false, Untrusted("Apple has revoked a certificate of the chain that signed it")
	case mode == "strict":
		return false, problem.Wrap(err, problem.AppleUnavailable, `Apple's OCSP responder gave no usable answer, and revocationChecks is "strict"; try again`)
	}
	return true, nil
}

func (r *Revocations) ask(ctx context.Context, v *verdict, c *Chain, mode string) error {
	waited := !v.mu.TryLock()
	if waited {
		v.mu.Lock()
	}
	defer v.mu.Unlock()
	age := r.Now().Sub(v.askedAt).Abs()
	if errors.Is(v.err, errRevoked) || v.err == nil && age < goodFor || age < silenceFor && (mode != "strict" || waited) {
		return v.err
	}

	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), ocspTimeout)
	defer cancel()
	above := make(chan error, 1)
	go func() { above <- r.status(ctx, c.Intermediate, c.Root) }()
	v.err = errors.Join(r.status(ctx, c.Leaf, c.Intermediate), <-above)
	v.askedAt = r.Now().Round(0) // by the wall, which goes on while a function is frozen
	if v.err != nil && !errors.Is(v.err, errRevoked) {
		telemetry.Log(ctx).Warn("no usable OCSP answer", "cause", v.err.Error())
		telemetry.Record(ctx, telemetry.RevocationUnanswered, 1)
	}
	return v.err
}

// status returns nil if cert is good or names no responder.
func (r *Revocations) status(ctx context.Context, cert, issuer *x509.Certificate) error {
	if len(cert.OCSPServer) == 0 {
		return nil
	}
	query, err := ocsp.CreateRequest(cert, issuer, nil)
	if err != nil {
		return err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, cert.OCSPServer[0], bytes.NewReader(query))
	if err != nil {
		return err
	}
	req.Header.Set("Content-Type", "application/ocsp-request")
	resp, err := r.HTTP.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxOCSPAnswer))
	if err != nil {
		return err
	}
	answer, err := ocsp.ParseResponseForCert(body, cert, nil)
	if err != nil {
		return fmt.Errorf("HTTP %d: %w", resp.StatusCode, err)
	}
	now := time.Now()
	if err := checkResponder(answer, issuer, now); err != nil {
		return err
	}
	switch {
	case answer.Status == ocsp.Revoked:
		return errRevoked
	case answer.Status != ocsp.Good:
		return errors.New("the responder does not know the certificate")
	case answer.ThisUpdate.After(now.Add(futureSkew)), !answer.NextUpdate.IsZero() && answer.NextUpdate.Before(now.Add(-validitySkew)):
		return errors.New("the answer is not current")
	}
	return nil
}

// checkResponder requires the issuer's signature or its delegate's. The ocsp
// package would take any certificate of that issuer's for a delegate.
func checkResponder(answer *ocsp.Response, issuer *x509.Certificate, now time.Time) error {
	delegate := answer.Certificate // parsing has checked the signature against it
	if delegate == nil || delegate.Equal(issuer) {
		return answer.CheckSignatureFrom(issuer)
	}
	if !slices.Contains(delegate.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) || now.Before(delegate.NotBefore) || now.After(delegate.NotAfter) {
		return errors.New("the answer's signer may not sign OCSP answers")
	}
	return delegate.CheckSignatureFrom(issuer)
}
