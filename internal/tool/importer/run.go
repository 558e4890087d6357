package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"entitled/internal/tool/rows"
	"entitled/shared/problem"
	"entitled/shared/purchase"
)

// rowsInFlight bounds how far work runs ahead of the first row that is not done.
const rowsInFlight = 1024

// A Run takes the rows of some files through Work, and reports on them in order.
type Run struct {
	Files   []string
	Open    func(name string) (*os.File, error)
	Work    func(context.Context, rows.Row) error
	Workers int
	Now     func() time.Time
	// Progress shows a line that the next replaces, and Say one that stays.
	Progress, Say func(format string, args ...any)

	Report     Report
	RevenueCat bool // some file is RevenueCat's
	BadFile    bool // some row fails for a reason that a retry will not fix
}

// A job is a row, and what comes of it.
type job struct {
	rows.Row
	share float64 // of the work that is done with it
	done  chan error
}

// Do works through the files. The report is complete even after an error.
func (run *Run) Do(ctx context.Context) error {
	run.Report = Report{Reasons: map[string]int{}, Failures: []BadRow{}}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	queue, slots := make(chan job, rowsInFlight), make(chan struct{}, run.Workers)
	digest := rows.NewDigest()
	var readErr error
	go func() {
		defer close(queue)
		readErr = run.read(digest, func(r rows.Row, share float64) bool {
			j := job{r, share, make(chan error, 1)}
			queue <- j
			slots <- struct{}{}
			go func() {
				j.done <- run.try(ctx, r, stop)
				<-slots
			}()
			return ctx.Err() == nil
		})
	}()
	for j := range queue {
		if err := <-j.done; err == nil || ctx.Err() == nil {
			run.count(j, err)
		}
	}
	for store, n := range digest.Skipped {
		run.skip("the store is "+store, n)
	}
	return cmp.Or(context.Cause(ctx), readErr)
}

// read yields plain rows as they come. RevenueCat's come last, once all files have had their say.
func (run *Run) read(digest *rows.Digest, yield func(r rows.Row, share float64) bool) error {
	for i, name := range run.Files {
		goOn, err := run.readFile(name, func(r rows.Row, share float64) bool {
			if r.File = i; r.Mention == nil {
				return yield(r, (float64(i)+share)/float64(len(run.Files)))
			}
			run.RevenueCat = true
			run.Progress("Reading file %d of %d", i+1, len(run.Files))
			digest.Add(r)
			return true
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		if !goOn {
			return nil
		}
	}
	digested, err := digest.Rows(run.Files)
	for i, r := range digested {
		if !yield(r, float64(i+1)/float64(len(digested))) {
			break
		}
	}
	return err
}

// readFile yields a file's rows, each with the share of the file that has been read, or 0.
func (run *Run) readFile(name string, yield func(r rows.Row, share float64) bool) (goOn bool, _ error) {
	f, err := run.Open(name)
	if err != nil {
		return false, errors.Unwrap(err) // the caller names the file
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return false, err
	}
	if info.IsDir() {
		return false, errors.New("this is a folder; name its files, as in FOLDER/*.csv.gz")
	}
	for r, err := range rows.Read(f) {
		read, _ := f.Seek(0, io.SeekCurrent) // a pipe has no position
		if err != nil || !yield(r, float64(read)/float64(max(info.Size(), read, 1))) {
			return false, err
		}
	}
	return true, nil
}

const (
	promotionEnded     purchase.Skip = "promotional access has ended"
	promotionAnonymous purchase.Skip = "promotional access of an anonymous user"
)

func (run *Run) try(ctx context.Context, r rows.Row, stop context.CancelCauseFunc) error {
	var outcome error
	switch {
	case ctx.Err() != nil || r.Fault != nil:
		return cmp.Or(ctx.Err(), r.Fault)
	case !r.IsGrant():
	case !r.Mention.Until.After(run.Now()):
		outcome = promotionEnded // it is still looked at, as an earlier import may have granted it
	case r.UserID == "":
		return promotionAnonymous
	case len(r.Mention.Entitlements) == 0:
		return errors.New("the promotional row has no entitlement_identifiers")
	}
	err := run.Work(ctx, r)
	if problem.Is(err, problem.AppleCredentials) || problem.Is(err, problem.StorageUnavailable) {
		stop(err) // it would fail every row that follows
	}
	return cmp.Or(err, outcome)
}
