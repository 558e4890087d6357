package local

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http/httputil"
	"net/url"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	dynamotypes "github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	bustypes "github.com/aws/aws-sdk-go-v2/service/eventbridge/types"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	secrettypes "github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"
	"github.com/aws/smithy-go/middleware"
	"github.com/sivchari/kumo"

	"entitled/shared/reconcile"
	"entitled/shared/service"
	"entitled/shared/store"
	"entitled/shared/text"
)

// A Stack is the runner's counterpart of a stack's outputs: what the command
// line needs to work on it.
type Stack struct {
	AWSEndpoint string    `json:"awsEndpoint"`
	Name        string    `json:"name"` // of the table, the secret and the bus
	AppleURL    string    `json:"appleUrl,omitempty"`
	Roots       [][]byte  `json:"roots,omitempty"`
	AllowXcode  bool      `json:"allowXcode,omitempty"`
	StoppedAt   time.Time `json:"stoppedAt,omitzero"`
}

// Stack returns where the runner keeps its state.
func (r *Runner) Stack() Stack {
	s := r.stack
	s.StoppedAt = r.Time.Stopped()
	return s
}

// emulator is one for the process, as its state is. Starting a second would race
// with the first.
var emulator = sync.OnceValue(kumo.NewServer)

// deploy does what template.yaml does, on an emulator.
func (r *Runner) deploy(ctx context.Context, o Options) error {
	r.stack = Stack{AWSEndpoint: o.AWSEndpoint, Name: cmp.Or(o.Name, "entitled"), AppleURL: o.Apple.BaseURL, AllowXcode: o.Apple.Xcode}
	for _, root := range o.Apple.Roots {
		r.stack.Roots = append(r.stack.Roots, root.Raw)
	}
	if o.AWSEndpoint == "" {
		r.stack.AWSEndpoint = emulator().URL
	}
	if o.AWSListen != "" {
		target, err := url.Parse(r.stack.AWSEndpoint)
		if err != nil {
			return err
		}
		listener, err := r.listen(ctx, o.AWSListen)
		if err != nil {
			return err
		}
		r.serve(listener, httputil.NewSingleHostReverseProxy(target))
	}

	cloud := service.EmulatedAWS(r.stack.AWSEndpoint)
	cloud.HTTPClient = o.AWSClient
	if o.ReconcileEvery > 0 {
		cloud.APIOptions = append(cloud.APIOptions, r.stream)
	}
	r.Service = service.New(service.Settings{
		AWS: cloud, Table: r.stack.Name, SecretID: r.stack.Name, Apple: o.Apple, Clock: r.Time.Now, Log: o.Log, Transport: o.Transport, RatesURL: o.RatesURL,
	})
	r.Reconciler = reconcile.New(r.Service, r.stack.Name)
	if err := r.create(ctx, string(text.Decode(o.Config))); err != nil {
		return fmt.Errorf("setting up the AWS emulator at %s: %w", r.stack.AWSEndpoint, err)
	}
	_, err := r.Secret.Get(ctx)
	return err
}

// create makes what is missing. It leaves TTL off, since the emulator would
// judge it by the wall clock.
func (r *Runner) create(ctx context.Context, document string) error {
	name := r.stack.Name
	_, err := dynamodb.NewFromConfig(r.AWS).CreateTable(ctx, store.Definition(name))
	if err := unless[*dynamotypes.ResourceInUseException](err); err != nil {
		return err
	}
	_, err = secretsmanager.NewFromConfig(r.AWS).CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: &name, SecretString: &document})
	if _, exists := errors.AsType[*secrettypes.ResourceExistsException](err); exists {
		err = r.Secret.Write(ctx, document)
	}
	if err != nil {
		return err
	}
	// An outside emulator may have no EventBridge, and few runs need it.
	_, err = eventbridge.NewFromConfig(r.AWS).CreateEventBus(ctx, &eventbridge.CreateEventBusInput{Name: &name})
	if err := unless[*bustypes.ResourceAlreadyExistsException](err); err != nil {
		r.Log.Warn("no event bus", "cause", err.Error())
	}
	return nil
}

func unless[E error](err error) error {
	if _, expected := errors.AsType[E](err); expected {
		return nil
	}
	return err
}

// stream plays the table's stream: it wakes reconcile for each task that a
// transaction inserts. It does so even if the write reports a failure, since the
// answer alone may have been lost.
func (r *Runner) stream(stack *middleware.Stack) error {
	return stack.Initialize.Add(middleware.InitializeMiddlewareFunc("stream", func(
		ctx context.Context, in middleware.InitializeInput, next middleware.InitializeHandler,
	) (middleware.InitializeOutput, middleware.Metadata, error) {
		out, metadata, err := next.HandleInitialize(ctx, in)
		if tx, ok := in.Parameters.(*dynamodb.TransactWriteItemsInput); ok && r.background.Err() == nil {
			if entries := store.NewTasks(tx.TransactItems); len(entries) > 0 {
				go func() { _, _ = r.Reconciler.Wake(r.background, entries) }() // it logs its own faults
			}
		}
		return out, metadata, err
	}), middleware.After)
}
