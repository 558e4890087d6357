package importer

import (
	"errors"
	"fmt"

	"entitled/internal/tool/rows"
	"entitled/shared/problem"
	"entitled/shared/purchase"
)

const maxFailuresKept = 1000

// A Report counts rows, and for RevenueCat's files purchases. Only the first
// bad rows are kept for --json; all go to standard error.
type Report struct {
	Imported int            `json:"imported"`
	Unowned  int            `json:"unowned"` // of those
	Grants   int            `json:"grants"`
	Skipped  int            `json:"skipped"`
	Reasons  map[string]int `json:"skippedByReason"`
	Failed   int            `json:"failed"`
	Failures []BadRow       `json:"failures"`
}

// A BadRow is a row that could not be imported.
type BadRow struct {
	File   string       `json:"file"`
	Line   int          `json:"line"`
	Code   problem.Code `json:"code"`
	Detail string       `json:"detail"`
}

// Place names a row's line, and its file if there are several.
func (run *Run) Place(r rows.Row) string {
	if len(run.Files) > 1 {
		return fmt.Sprintf("%s: line %d", run.Files[r.File], r.Line)
	}
	return fmt.Sprintf("line %d", r.Line)
}

func (run *Run) skip(reason string, n int) {
	run.Report.Skipped += n
	run.Report.Reasons[reason] += n
}

func (run *Run) count(j job, err error) {
	r := &run.Report
	switch reason, isSkipped := errors.AsType[purchase.Skip](err); {
	case isSkipped:
		if run.skip(string(reason), 1); reason != promotionEnded { // someone may lack access
			run.Say("%s: skipped: %s", run.Place(j.Row), reason)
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
	if j.share > 0 {
		run.Progress("Imported so far: %d (about %.0f%%)", r.Imported, 100*j.share)
	} else {
		run.Progress("Imported so far: %d", r.Imported)
	}
}

func (run *Run) fail(r rows.Row, err error) {
	bad := BadRow{File: run.Files[r.File], Line: r.Line, Code: problem.InvalidRequest, Detail: err.Error()}
	if p, ok := errors.AsType[*problem.Error](err); ok {
		bad.Code, bad.Detail = p.Code, p.Detail
	}
	run.BadFile = run.BadFile || bad.Code != problem.AppleUnavailable
	if run.Report.Failed++; len(run.Report.Failures) < maxFailuresKept {
		run.Report.Failures = append(run.Report.Failures, bad)
	}
	run.Say("%s: %s", run.Place(r), bad.Detail)
}
