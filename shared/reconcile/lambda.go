package reconcile

import (
	"context"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"entitled/shared/problem"
	"entitled/shared/store"
	"entitled/shared/telemetry"
)

// An Invocation is the schedule's event, which has no records, or a batch from
// the table's stream.
type Invocation struct {
	Records []struct {
		DynamoDB struct {
			Keys struct{ PK, SK struct{ S string } }
		}
	}
}

// Invoke is the Lambda handler.
func (r *Reconciler) Invoke(ctx context.Context, in Invocation) (Counts, error) {
	ctx = telemetry.Into(ctx, r.Log)
	if lambda, ok := lambdacontext.FromContext(ctx); ok {
		telemetry.Note(ctx, "requestId", lambda.AwsRequestID)
	}
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-time.Second)) // to report, and not be killed
		defer cancel()
	}
	if len(in.Records) == 0 {
		return r.Pass(ctx)
	}

	var entries []store.Entry
	for _, record := range in.Records {
		if e, ok := store.TaskEntry(record.DynamoDB.Keys.PK.S, record.DynamoDB.Keys.SK.S); ok {
			entries = append(entries, e)
		}
	}
	counts, err := r.Wake(ctx, entries)
	if err != nil {
		// An error would make Lambda send the batch again and hold up the stream.
		telemetry.Log(ctx).Error("leaving a wake to the schedule", "code", problem.From(err).Code, "error", err.Error())
	}
	return counts, nil
}
