package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"
	"golang.org/x/term"

	"entitled/internal/rows"
	"entitled/shared/appstore"
	"entitled/shared/problem"
	"entitled/shared/verify"
)

const importWorkers = 16

// An importReport counts rows. Only the first bad ones are kept for --json;
// all go to standard error as they are met.
type importReport struct {
	Imported int      `json:"imported"`
	Failed   int      `json:"failed"`
	Failures []badRow `json:"failures"`
}

const maxFailuresKept = 1000

type badRow struct {
	Line   int          `json:"line"`
	Code   problem.Code `json:"code"`
	Detail string       `json:"detail"`
}

type importer struct {
	*deployment
	bundleID string
	bar      *progressbar.ProgressBar

	mu      sync.Mutex
	report  importReport
	badFile bool // some row fails for a reason that will not pass
}

func importCommand(out *output) *cobra.Command {
	var t target
	var dryRun bool
	im := &importer{report: importReport{Failures: []badRow{}}}
	cmd := t.add(&cobra.Command{
		Use:   "import FILE|-",
		Short: "Import existing subscribers from CSV or JSON Lines",
		Long: "Import existing subscribers from CSV or JSON Lines. Each row has userId, and one of\n" +
			"transactionId, signedTransaction and receipt; bundleId and environment are optional.\n" +
			"It sends no webhooks, nothing imported counts as new later, and it is safe to run again.",
		Example: "  entitled import subscribers.csv --dry-run\n  entitled import subscribers.csv --stack entitled",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			f, err := open(args[0])
			if err != nil {
				return err
			}
			defer f.Close()
			work := func(_ context.Context, r rows.Row) error {
				out.printf("line %d: user %q, %s\n", r.Line, r.UserID, r.Proof())
				return nil
			}
			workers := 1
			if !dryRun {
				if im.deployment, err = t.connect(cmd.Context()); err != nil {
					return err
				}
				work, workers = im.row, importWorkers
			}
			err = im.run(cmd.Context(), im.withProgress(f, !dryRun), workers, work)
			out.printf("Rows %s: %d. Bad rows: %d.\n", cmp.Or(when(dryRun, "read"), "imported"), im.report.Imported, im.report.Failed)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			slices.SortFunc(im.report.Failures, func(a, b badRow) int { return a.Line - b.Line })
			if err := result(out, im.report); err != nil || im.report.Failed == 0 {
				return err
			}
			if !im.badFile {
				return exit{code: exitUnavailable}
			}
			return exit{code: exitFailed}
		},
	})
	cmd.Flags().StringVar(&im.bundleID, "app", "", "the `BUNDLE_ID` of rows that name none, if several apps are configured")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only show how the file is read; this needs no deployment")
	return cmd
}

func (im *importer) withProgress(f *os.File, wanted bool) io.Reader {
	size := int64(-1)
	if info, err := f.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > 0 {
		size = info.Size()
	}
	im.bar = progressbar.NewOptions64(size,
		progressbar.OptionSetWriter(os.Stderr), progressbar.OptionSetDescription("importing"), progressbar.OptionSetPredictTime(true),
		progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionClearOnFinish(),
		progressbar.OptionSetVisibility(wanted && term.IsTerminal(int(os.Stderr.Fd()))))
	return new(progressbar.NewReader(f, im.bar))
}

func (im *importer) run(ctx context.Context, file io.Reader, workers int, work func(context.Context, rows.Row) error) error {
	defer im.bar.Close()
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for r, err := range rows.Read(file) {
		if err != nil || groupCtx.Err() != nil {
			return cmp.Or(group.Wait(), err, ctx.Err())
		}
		group.Go(func() error {
			err := r.Fault
			if err == nil {
				err = work(groupCtx, r)
			}
			// These would fail every row that follows.
			if problem.Is(err, problem.AppleCredentials) || problem.Is(err, problem.StorageUnavailable) || groupCtx.Err() != nil {
				return cmp.Or(err, groupCtx.Err())
			}
			im.count(r.Line, err)
			return nil
		})
	}
	return group.Wait()
}

func (im *importer) count(line int, err error) {
	im.mu.Lock()
	defer im.mu.Unlock()
	if err == nil {
		im.report.Imported++
		return
	}
	bad := badRow{line, problem.InvalidRequest, err.Error()}
	if p, ok := errors.AsType[*problem.Error](err); ok {
		bad.Code, bad.Detail = p.Code, p.Detail
	}
	if bad.Code == problem.OwnedByAnotherUser {
		bad.Detail = "the purchase belongs to another user already; import never moves one"
	}
	im.badFile = im.badFile || bad.Code != problem.AppleUnavailable
	if im.report.Failed++; len(im.report.Failures) < maxFailuresKept {
		im.report.Failures = append(im.report.Failures, bad)
	}
	_ = im.bar.Clear() // the bar is only decoration
	fmt.Fprintf(os.Stderr, "line %d: %s\n", line, bad.Detail)
}

// row imports one row, and waits out Apple's passing faults and rate limit.
func (im *importer) row(ctx context.Context, r rows.Row) (err error) {
	for attempt := 1; ; attempt++ {
		if err = im.try(ctx, r); attempt == 4 || !problem.Is(err, problem.AppleUnavailable) {
			return err
		}
		wait := max(time.Duration(attempt)*time.Second/2, appstore.RetryAt(err).Time().Sub(im.Clock()))
		select {
		case <-time.After(wait):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (im *importer) try(ctx context.Context, r rows.Row) error {
	proof, err := im.proof(ctx, r)
	if err != nil {
		return err
	}
	if len(proof.Facts) == 0 && !proof.Confirmable() {
		return problem.New(problem.InvalidRequest, "the receipt holds no purchase")
	}
	verdict, err := verify.Proof(ctx, im.Service, im.cfg, verify.Request{Proof: proof, UserID: r.UserID, Import: true})
	if err == nil && !verdict.Confirmed && proof.Confirmable() {
		err = problem.New(problem.AppleUnavailable, "it is stored as the file has it, but Apple did not confirm it; import this row again")
	}
	return err
}

func (im *importer) proof(ctx context.Context, r rows.Row) (appstore.Proof, error) {
	switch {
	case r.SignedTransaction != "":
		return im.Apple.Any(ctx, im.cfg, r.SignedTransaction, im.Apple.Transaction)
	case r.Receipt != "":
		return im.Apple.Any(ctx, im.cfg, r.Receipt, im.Apple.Receipt)
	}
	app, err := im.cfg.AppOrOnly(cmp.Or(r.BundleID, im.bundleID))
	if err != nil {
		return appstore.Proof{}, err
	}
	return im.Apple.Lookup(ctx, im.cfg, app, r.Environment, r.TransactionID, true)
}
