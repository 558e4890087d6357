package config

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"entitled/shared/problem"
	"entitled/shared/telemetry"
)

const (
	refreshEvery = 5 * time.Minute
	retryEvery   = 30 * time.Second
	readTimeout  = 3 * time.Second
)

// A Secret serves the configuration from Secrets Manager.
type Secret struct {
	client *secretsmanager.Client
	id     string
	now    func() time.Time

	mu      sync.Mutex
	good    *Config
	failure error
	readAt  time.Time
	keepFor time.Duration
}

// NewSecret returns a Secret that has read nothing yet.
func NewSecret(client *secretsmanager.Client, id string, now func() time.Time) *Secret {
	return &Secret{client: client, id: id, now: now}
}

// Get returns the configuration, at most five minutes old. If the secret cannot
// be read or has become invalid, the last good configuration stays in use.
func (s *Secret) Get(ctx context.Context) (*Config, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Round(0) compares by the wall, which goes on while a function is frozen.
	if now := s.now().Round(0); now.Sub(s.readAt).Abs() >= s.keepFor {
		fresh, err := s.load(ctx)
		s.failure, s.readAt = err, now
		switch {
		case err == nil:
			s.good, s.keepFor = fresh, refreshEvery
		case s.good != nil:
			s.keepFor = retryEvery
			telemetry.Log(ctx).Error("keeping the last good configuration", "cause", err.Error())
		default:
			s.keepFor = time.Second
		}
	}
	if s.good == nil {
		return nil, s.failure
	}
	return s.good, nil
}

// Forget makes the next Get read the secret.
func (s *Secret) Forget() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.keepFor = 0
}

func (s *Secret) load(ctx context.Context) (*Config, error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readTimeout)
	defer cancel()
	document, err := s.Read(ctx)
	if err != nil {
		return nil, err
	}
	if strings.TrimSpace(document) == "" {
		return nil, problem.New(problem.NotConfigured, "the configuration secret is empty; fill it with: entitled config push")
	}
	c, err := Parse([]byte(document))
	if err != nil {
		return nil, problem.Wrap(err, problem.NotConfigured, "the configuration secret is invalid; see why with: entitled doctor")
	}
	return c, nil
}

// Read returns the document as stored, or "" if none has been written.
func (s *Secret) Read(ctx context.Context) (string, error) {
	out, err := s.client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &s.id})
	if _, unwritten := errors.AsType[*types.ResourceNotFoundException](err); unwritten {
		return "", nil
	}
	if err != nil {
		return "", problem.Wrap(err, problem.NotConfigured, "the configuration could not be read from Secrets Manager; try again")
	}
	return aws.ToString(out.SecretString), nil
}

// Write replaces the document.
func (s *Secret) Write(ctx context.Context, document string) error {
	defer s.Forget()
	_, err := s.client.PutSecretValue(ctx, &secretsmanager.PutSecretValueInput{SecretId: &s.id, SecretString: &document})
	return err
}
