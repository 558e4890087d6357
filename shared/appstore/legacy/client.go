package legacy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"entitled/shared/purchase"
)

const (
	callTimeout = 10 * time.Second
	maxAnswer   = 16 << 20
)

// A Client calls verifyReceipt.
type Client struct {
	HTTP    *http.Client
	BaseURL string // replaces Apple's hosts, if set
	Now     func() time.Time
}

// A Request is one receipt to ask about.
type Request struct {
	Receipt    []byte `json:"receipt-data"` // encoded as clean base64, whatever the app sent
	Password   string `json:"password,omitempty"`
	ExcludeOld bool   `json:"exclude-old-transactions"`
}

// Verify asks production, and the sandbox if Apple says the receipt belongs
// there. That order is the one that works during App Review.
func (c *Client) Verify(ctx context.Context, r Request) (Answer, error) {
	body, err := json.Marshal(r)
	if err != nil {
		return Answer{}, err
	}
	answer, err := c.ask(ctx, purchase.Production, body)
	if hasStatus(err, statusSandbox) {
		return c.ask(ctx, purchase.Sandbox, body)
	}
	return answer, err
}

func hasStatus(err error, status int) bool {
	e, ok := errors.AsType[*StatusError](err)
	return ok && e.Status == status
}

// ask repeats a 21002 once, as it can mean a passing fault or a bad receipt.
func (c *Client) ask(ctx context.Context, env purchase.Environment, body []byte) (Answer, error) {
	answer, err := c.post(ctx, env, body)
	if hasStatus(err, statusMalformed) {
		return c.post(ctx, env, body)
	}
	return answer, err
}

func (c *Client) post(ctx context.Context, env purchase.Environment, body []byte) (Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url(env), bytes.NewReader(body))
	if err != nil {
		return Answer{}, err
	}
	req.Header.Set("Content-Type", "application/json")
	resp, err := c.HTTP.Do(req)
	if err != nil {
		return Answer{}, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return Answer{}, fmt.Errorf("verifyReceipt answered HTTP %d", resp.StatusCode)
	}
	data, err := io.ReadAll(http.MaxBytesReader(nil, resp.Body, maxAnswer))
	if err != nil {
		return Answer{}, fmt.Errorf("reading verifyReceipt's answer: %w", err)
	}
	return ParseAnswer(data, env, purchase.At(c.Now()))
}

func (c *Client) url(env purchase.Environment) string {
	switch {
	case c.BaseURL != "" && env == purchase.Production:
		return c.BaseURL + "/production/verifyReceipt"
	case c.BaseURL != "":
		return c.BaseURL + "/sandbox/verifyReceipt"
	case env == purchase.Production:
		return "https://buy.itunes.apple.com/verifyReceipt"
	}
	return "https://sandbox.itunes.apple.com/verifyReceipt"
}
