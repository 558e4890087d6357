package verify

import (
	"context"

	"entitled/shared/config"
	"entitled/shared/ledger"
	"entitled/shared/service"
)

// Import settles the proof of an imported row. It returns what became of each
// purchase in the proof, and whether Apple has confirmed them.
//
// A row's owner and its served sales depend on the whole history, and a second
// import does not undo the first. So Apple is always asked, and nothing is stored
// while it is failing.
func Import(ctx context.Context, s *service.Service, cfg *config.Config, r Request) (_ []ledger.Outcome, confirmed bool, _ error) {
	r.Import = true
	if r.Report == nil && r.Confirmable() {
		report, err := s.Apple.Confirm(ctx, cfg, r.Proof, true)
		r.Report, r.Shortfall = &report, err
	}
	if isFault(r.Shortfall) {
		return nil, false, r.Shortfall
	}

	c := call{s, r, cfg}
	res, err := c.settle(ctx)
	if err != nil {
		return nil, false, err
	}
	if r.UserID != "" && res.history != nil {
		err = c.keepHistory(ctx, res)
	}
	return res.outcomes[:len(r.Facts)], res.confirmed, err
}
