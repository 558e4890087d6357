package main

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"entitled/internal/tool/importer"
	"entitled/internal/tool/rows"
	"entitled/shared/appstore"
)

const importWorkers = 16

func importCommand(out *output) *cobra.Command {
	var t target
	var bundleID string
	var dryRun bool
	cmd := t.add(&cobra.Command{
		Use:   "import FILE...|-",
		Short: "Import existing subscribers from RevenueCat's export, CSV or JSON Lines",
		Long: "Import existing subscribers. Give RevenueCat's scheduled export as it comes, all files at once.\n" +
			"Or give CSV or JSON Lines in which each row has userId, and one of transactionId,\nsignedTransaction and receipt. Files may be gzipped.\n\n" +
			"Nothing that a row names is \"new\" later. Import sends no webhook about a purchase that is new to your\nreceivers. It is safe to run again.",
		Example: "  entitled import revenuecat/*.csv.gz --dry-run\n  entitled import subscribers.csv --stack entitled",
		Args:    cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, files []string) error {
			shown := newProgress()
			run := &importer.Run{Files: files, Open: open, Workers: 1, Now: time.Now, Progress: shown.update, Say: shown.say}
			if dryRun {
				run.Work, shown.silent = preview(out, run), true
			} else {
				d, err := t.connect(cmd.Context())
				if err != nil {
					return err
				}
				run.Work, run.Workers, run.Now = warningOfTypos(d, importer.New(d.Service, d.cfg, bundleID)), importWorkers, d.Clock
			}
			err := run.Do(cmd.Context())
			shown.clear()
			printImport(out, run, cmp.Or(when(dryRun, "read"), "imported"))
			if err != nil {
				return err
			}
			if err := result(out, run.Report); err != nil || run.Report.Failed == 0 {
				return err
			}
			if !run.BadFile {
				return exit{code: exitUnavailable}
			}
			return exit{code: exitFailed}
		},
	})
	cmd.Flags().StringVar(&bundleID, "app", "", "the `BUNDLE_ID` of rows that name none, if several apps are configured")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "only show how the files are read; this needs no deployment")
	return cmd
}

// warningOfTypos imports a row, and warns once of each granted name that no product unlocks.
func warningOfTypos(d *deployment, im *importer.Importer) func(context.Context, rows.Row) error {
	var seen sync.Map
	return func(ctx context.Context, r rows.Row) error {
		if r.IsGrant() && r.Mention.Until.After(d.Clock()) {
			for _, name := range r.Mention.Entitlements {
				if _, warned := seen.LoadOrStore(name, true); !warned {
					warnIfUnknown(d.cfg, name)
				}
			}
		}
		return im.Row(ctx, r)
	}
}

// preview shows how a row is read.
func preview(out *output, run *importer.Run) func(context.Context, rows.Row) error {
	offline := appstore.New(nil, time.Now, appstore.Overrides{})
	return func(ctx context.Context, r rows.Row) error {
		if err := importer.Check(ctx, offline, r); err != nil {
			return err
		}
		what := r.Proof()
		switch {
		case !r.IsGrant():
		case r.Mention.Until.After(run.Now()):
			what = join("a grant of "+strings.Join(r.Mention.Entitlements, " and "), dated("until", r.Mention.Until))
		default:
			what = dated("a promotion that ended", r.Mention.Until)
		}
		out.printf("%s: %s, %s\n", run.Place(r), cmp.Or(when(r.UserID == "", "no owner"), fmt.Sprintf("user %q", r.UserID)), what)
		return nil
	}
}

func printImport(out *output, run *importer.Run, verb string) {
	r := run.Report
	if run.RevenueCat {
		out.printf("Purchases %s: %d. Grants: %d. Skipped: %d. Bad rows: %d.\n", verb, r.Imported, r.Grants, r.Skipped, r.Failed)
	} else {
		out.printf("Rows %s: %d. Bad rows: %d.\n", verb, r.Imported, r.Failed)
	}
	if r.Unowned > 0 {
		out.printf("  %d with no user id, or an anonymous one: each goes to its guest, or to the first user whose app sends it\n", r.Unowned)
	}
	for _, reason := range slices.Sorted(maps.Keys(r.Reasons)) {
		out.printf("  %d skipped: %s\n", r.Reasons[reason], strings.Join(strings.Fields(reason), " "))
	}
}
