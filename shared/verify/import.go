package verify

import (
	"context"
	"slices"

	"entitled/shared/config"
	"entitled/shared/ledger"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/service"
)

// Import settles the proof of an imported row. It returns what became of each
// purchase in the proof, and whether Apple has confirmed them.
//
// A row's owner and its served sales depend on the whole history, and a second
// import does not undo the first. So Apple is always asked, and nothing is stored
// while it is failing. Apple may also deny knowing a purchase that it has signed,
// for a moment or for good. That is a RejectedByApple problem, unless evenIfDenied is set.
func Import(ctx context.Context, s *service.Service, cfg *config.Config, r Request, evenIfDenied bool) (_ []ledger.Outcome, confirmed bool, _ error) {
	r.Import = true
	if r.Report == nil && r.Confirmable() {
		report, err := s.Apple.Confirm(ctx, cfg, r.Proof, true)
		r.Report, r.Shortfall = &report, err
	}
	leftOut := func(f purchase.Facts) bool {
		return r.Report != nil && f.Transactions[0].Type == purchase.AutoRenewable && !r.Report.Current[f.Key]
	}
	denied := r.Shortfall != nil || slices.ContainsFunc(r.Facts, leftOut)
	switch {
	case isFault(r.Shortfall):
		return nil, false, r.Shortfall
	case denied && !evenIfDenied:
		return nil, false, problem.New(problem.RejectedByApple, "Apple denies knowing the purchase")
	}

	c := call{s, r, cfg}
	res, err := c.settle(ctx)
	if err != nil {
		return nil, false, err
	}
	if r.UserID != "" && res.history != nil {
		err = c.keepHistory(ctx, res)
	}
	return res.outcomes[:len(r.Facts)], res.confirmed && !denied, err
}
