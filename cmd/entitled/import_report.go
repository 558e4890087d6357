package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"entitled/internal/tool/rows"
	"entitled/shared/problem"
)

const maxFailuresKept = 1000

// An importReport counts rows, and for RevenueCat's files purchases. Only the first
// bad rows are kept for --json; all go to standard error.
type importReport struct {
	Imported int            `json:"imported"`
	Unowned  int            `json:"unowned"` // of those
	Grants   int            `json:"grants"`
	Skipped  int            `json:"skipped"`
	Reasons  map[string]int `json:"skippedByReason"`
	Failed   int            `json:"failed"`
	Failures []badRow       `json:"failures"`
}

type badRow struct {
	File   string       `json:"file"`
	Line   int          `json:"line"`
	Code   problem.Code `json:"code"`
	Detail string       `json:"detail"`
}

func (run *importRun) place(r rows.Row) string {
	return fmt.Sprintf("%sline %d", when(len(run.files) > 1, run.files[r.File]+": "), r.Line)
}

func (run *importRun) skip(reason string, n int) {
	run.report.Skipped += n
	run.report.Reasons[reason] += n
}

func (run *importRun) count(j job, err error) {
	r := &run.report
	switch reason, isSkipped := errors.AsType[skipped](err); {
	case isSkipped:
		if run.skip(string(reason), 1); reason != promotionEnded { // someone may lack access
			run.progress.say("%s: skipped: %s", run.place(j.Row), reason)
		}
	case err != nil:
		run.fail(j.Row, err)
	case j.IsGrant():
		r.Grants += len(j.Mention.Entitlements)
	case j.UserID == "":
		r.Imported, r.Unowned = r.Imported+1, r.Unowned+1
	default:
		r.Imported++
	}
	run.progress.update("Imported so far: %d%s", r.Imported, when(j.share > 0, fmt.Sprintf(" (about %.0f%%)", 100*j.share)))
}

func (run *importRun) fail(r rows.Row, err error) {
	bad := badRow{run.files[r.File], r.Line, problem.InvalidRequest, err.Error()}
	if p, ok := errors.AsType[*problem.Error](err); ok {
		bad.Code, bad.Detail = p.Code, p.Detail
	}
	run.badFile = run.badFile || bad.Code != problem.AppleUnavailable
	if run.report.Failed++; len(run.report.Failures) < maxFailuresKept {
		run.report.Failures = append(run.report.Failures, bad)
	}
	run.progress.say("%s: %s", run.place(r), bad.Detail)
}

func (run *importRun) summarise(out *output, verb string) {
	r := run.report
	if run.revenueCat {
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
