package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"entitled/internal/tool/rows"
	"entitled/shared/appstore"
	"entitled/shared/problem"
)

const (
	importWorkers = 16
	// rowsInFlight bounds how far work runs ahead of the first row that is not done.
	rowsInFlight = 1024
)

// An importRun takes the rows of some files through work, and reports on them in order.
type importRun struct {
	files    []string
	work     func(context.Context, rows.Row) error
	workers  int
	now      func() time.Time
	progress *progress

	report     importReport
	revenueCat bool
	badFile    bool // some row fails for a reason that a retry will not fix
}

func importCommand(out *output) *cobra.Command {
	var t target
	var im importer
	var dryRun bool
	cmd := t.add(&cobra.Command{
		Use:   "import FILE...|-",
		Short: "Import existing subscribers from RevenueCat's export, CSV or JSON Lines",
		Long: "Import existing subscribers. Give RevenueCat's scheduled export as it comes, all files at once.\n" +
			"Or give CSV or JSON Lines in which each row has userId, and one of transactionId,\nsignedTransaction and receipt. Files may be gzipped.\n\n" +
			"Import sends no webhooks, and nothing that it imports is \"new\" later. It is safe to run again.",
		Example: "  entitled import revenuecat/*.csv.gz --dry-run\n  entitled import subscribers.csv --stack entitled",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) (err error) {
			run := &importRun{files: files, workers: 1, now: time.Now, progress: newProgress()}
			run.report = importReport{Reasons: map[string]int{}, Failures: []badRow{}}
			if dryRun {
				offline := appstore.New(nil, time.Now, appstore.Overrides{})
				run.work = func(ctx context.Context, r rows.Row) error { return preview(ctx, out, offline, run.place(r), r) }
				run.progress.silent = true
			} else {
				if im.deployment, err = t.connect(cmd.Context()); err != nil {
					return err
				}
				run.work, run.workers, run.now = im.row, importWorkers, im.Clock
			}
			err = run.all(cmd.Context())
			run.progress.clear()
			run.summarise(out, cmp.Or(when(dryRun, "read"), "imported"))
			if err != nil {
				return err
			}
			if err := result(out, run.report); err != nil || run.report.Failed == 0 {
				return err
			}
			if !run.badFile {
				return exit{code: exitUnavailable}
			}
			return exit{code: exitFailed}
		},
	})
	cmd.Flags().StringVar(&im.bundleID, "app", "", "the `BUNDLE_ID` of rows that name none, if several apps are configured")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only show how the files are read; this needs no deployment")
	return cmd
}

// A job is a row, and what comes of it.
type job struct {
	rows.Row
	share float64 // of the work that is done with it
	done  chan error
}

func (run *importRun) all(ctx context.Context) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	queue, slots := make(chan job, rowsInFlight), make(chan struct{}, run.workers)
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
func (run *importRun) read(digest *rows.Digest, yield func(r rows.Row, share float64) bool) error {
	for i, name := range run.files {
		goOn, err := readRows(name, func(r rows.Row, share float64) bool {
			if r.File = i; r.Mention == nil {
				return yield(r, (float64(i)+share)/float64(len(run.files)))
			}
			run.revenueCat = true
			run.progress.update("Reading file %d of %d", i+1, len(run.files))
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
	digested, err := digest.Rows(run.files)
	for i, r := range digested {
		if !yield(r, float64(i+1)/float64(len(digested))) {
			break
		}
	}
	return err
}

// readRows yields a file's rows, each with the share of the file that has been read, or 0.
func readRows(name string, yield func(r rows.Row, share float64) bool) (goOn bool, _ error) {
	f, err := open(name)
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

// skipped is why a row is left out, which is no fault.
type skipped string

const (
	promotionEnded     skipped = "promotional access has ended"
	promotionAnonymous skipped = "promotional access of an anonymous user"
	ownerErased        skipped = "the purchase's owner was erased"
)

func (s skipped) Error() string { return string(s) }

func (run *importRun) try(ctx context.Context, r rows.Row, stop context.CancelCauseFunc) error {
	var outcome error
	switch {
	case ctx.Err() != nil || r.Fault != nil:
		return cmp.Or(ctx.Err(), r.Fault)
	case !r.IsGrant():
	case !r.Mention.Until.After(run.now()):
		outcome = promotionEnded // it is still looked at, as an earlier import may have granted it
	case r.UserID == "":
		return promotionAnonymous
	case len(r.Mention.Entitlements) == 0:
		return errors.New("the promotional row has no entitlement_identifiers")
	}
	err := run.work(ctx, r)
	if problem.Is(err, problem.AppleCredentials) || problem.Is(err, problem.StorageUnavailable) {
		stop(err) // it would fail every row that follows
	}
	return cmp.Or(err, outcome)
}
