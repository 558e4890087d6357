package ledger

import (
	"context"
	"reflect"
	"slices"

	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

// A plan works out the writes of one commit.
type plan struct {
	Change
	cfg *config.Config
	tx  *store.Tx
	now purchase.Millis

	events int
	muted  bool // its events are stored, and not delivered
}

// fit stages as much of the change as one transaction holds, and reports whether
// more is left. A long history goes newest first, and the head has all of it
// from the first commit, so that access is right after each one.
func (p *plan) fit(ctx context.Context) (out Outcome, more bool, err error) {
	for limit := store.MaxWrites - 10; ; limit /= 2 {
		p.events = 0
		out, more, err = p.stage(ctx, limit)
		if out.Events = p.events; err != nil || p.tx.Len() <= store.MaxWrites || limit == 1 {
			return out, more, err
		}
		p.tx.Discard()
	}
}

// stage writes at most limit sales, and all that goes with them.
func (p *plan) stage(ctx context.Context, limit int) (Outcome, bool, error) {
	if p.Notice != nil && p.tx.Recorded(p.Notice.ID) {
		return Outcome{Repeat: true}, false, nil
	}
	before := p.tx.Head(p.Key)
	empty := len(p.Transactions) == 0 && p.Renewal.State.At == 0
	if empty && !before.Exists() || p.onlyOwner != "" && p.onlyOwner != before.Owner {
		return Outcome{Head: before}, false, p.notice(ctx, before, nil)
	}

	stored := p.tx.Sales(p.Facts)
	known := make(map[string]purchase.Transaction, len(stored))
	for name, sale := range stored {
		known[name] = sale.Transaction
	}
	after, revisions := before.Revise(p.Facts, known)
	after = p.settleOwner(after)
	if p.Import {
		after = p.imported(before, after)
	}

	out := Outcome{Sales: map[string]purchase.Transaction{}, New: map[string]bool{}}
	written, more := p.stageSales(after, revisions, stored, limit, &out)
	app, _ := p.cfg.App(p.BundleID) // nil once removed from the configuration; erasure still applies
	if !more && app != nil {
		after = p.noteContact(app, before, after)
	}
	checkComing := app != nil && app.CanAsk(after) && !p.Contact.Failed && after.NextCheck(false, p.now) != 0
	after, news := purchase.Announce(before, after, written, p.Manner, checkComing, p.now)
	revised := slices.ContainsFunc(written, func(r purchase.Revision) bool { return !reflect.DeepEqual(r.Before, r.After) })
	if revised || !reflect.DeepEqual(before.Purchase, after.Purchase) {
		after.Version++
	}

	p.announce(before, after, news)
	if !more {
		if err := p.notice(ctx, after, out.Sales); err != nil {
			return out, false, err
		}
	}
	due := p.due(app, after)
	if p.tx.Len() > 0 || due != p.tx.Due(p.Key) || !reflect.DeepEqual(before, after) {
		p.tx.PutHead(before, after, due)
	}
	out.Head = after
	return out, more, nil
}

// due returns the time of the purchase's due entry. Work that is overdue when
// it is first known joins the queue now, so that lag measures reconcile alone.
func (p *plan) due(app *config.App, h purchase.Head) purchase.Millis {
	stored := p.tx.Due(p.Key)
	if app == nil {
		return stored
	}
	switch due := h.Due(app.CanAsk(h), app.Audits(h.Purchase, p.now), p.now); {
	case due == 0 || due > p.now:
		return due
	case stored != 0 && stored <= p.now:
		return stored
	}
	return p.now
}

// settleOwner lets an account token decide where it may, and else judges the claim.
func (p *plan) settleOwner(h purchase.Head) purchase.Head {
	if token, at := p.AccountToken(); token != "" && h.TokenDecides(at) {
		if userID := p.tx.TokenUser(token, at, p.cfg.AccountTokenIsUserID); userID != "" {
			if h = h.Assign(userID, at); userID != p.Claim.UserID {
				return h
			}
		}
	}
	claim := p.Claim
	claim.Through = p.provedThrough()
	return h.Judge(claim, p.now)
}

func (p *plan) provedThrough() (at purchase.Millis) {
	for _, t := range p.Proved {
		at = max(at, t.PurchasedAt)
	}
	return at
}

// imported marks what another system has served already: all that began before
// the first import, known yet or not, and after that the file's own transactions.
// Whatever else a second run learns from Apple is news, as from any source.
func (p *plan) imported(before, after purchase.Head) purchase.Head {
	if p.Claim.UserID != "" && p.Claim.UserID != after.Owner {
		return after
	}
	through := p.provedThrough()
	if before.ImportedThrough == 0 {
		through = max(p.now, after.Newest().PurchasedAt)
	}
	if through > before.ImportedThrough {
		if after.ImportedThrough, after.Since = through, through; p.Claim.UserID != "" {
			after = after.Assign(p.Claim.UserID, through)
		}
	}
	p.muted = through > before.ImportedThrough || !p.Contact.Asked
	return after
}

// stageSales writes the sales that changed or are being credited, up to limit.
func (p *plan) stageSales(h purchase.Head, revisions []purchase.Revision, stored map[string]store.Sale, limit int, out *Outcome) (written []purchase.Revision, more bool) {
	proved := map[string]bool{}
	for _, t := range p.Proved {
		proved[t.Sale()] = p.Credit != ""
	}
	catalog := p.cfg.Catalog(p.Claim.UserID)
	for _, r := range revisions {
		name := r.After.Sale()
		sale := store.Sale{Transaction: r.After, Credit: stored[name].Credit}
		if proved[name] && h.Creditable(r.After, p.Claim.UserID, catalog) && (sale.Credit == "" || sale.Credit == p.Credit) {
			sale.Credit, out.New[name] = p.Credit, true
		}
		out.Sales[name] = r.After
		switch {
		case !h.Worth(r) && sale.Credit == stored[name].Credit:
		case len(written) == limit:
			more = true
		default:
			p.tx.PutSale(p.Key, sale)
			written = append(written, r)
		}
	}
	return written, more
}

// maxKeptReceipt keeps a receipt within one transaction's 4 MB, with room to spare.
const maxKeptReceipt = 2 << 20

func (p *plan) noteContact(app *config.App, before, after purchase.Head) purchase.Head {
	// Any of a customer's receipts fetches the latest state, so a newer one is
	// worth writing only when it has a newer period.
	advanced := after.Newest().Sale() != before.Newest().Sale()
	if p.Receipt != nil && len(p.Receipt) <= maxKeptReceipt && app.KeepsReceipts() &&
		app.Watches(after.Purchase, p.now) && (after.ReceiptParts == 0 || advanced) {
		after.ReceiptParts = p.tx.KeepReceipt(after, p.Receipt)
	}
	contact := p.Contact
	replacementUnknown := after.Newest().Upgraded.Value && !before.Newest().Upgraded.Value && !contact.Audited
	contact.Doubt = (contact.Doubt || replacementUnknown) && app.CanAsk(after)
	return after.Note(contact, p.now)
}
