// Package ledger is the one write path: load, merge, commit, and retry on a
// conflict. A change and its events are stored in one transaction, so every
// source gives the same events, once.
package ledger

import (
	"context"
	"time"

	"golang.org/x/sync/errgroup"

	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

// A Ledger writes to a store.
type Ledger struct {
	Store *store.Store
	Now   func() time.Time
}

// A Change is all that one request has to say about one purchase. With only a
// key, it brings the purchase's events up to date with the clock.
type Change struct {
	purchase.Facts
	Manner  purchase.Manner
	Contact purchase.Contact
	Receipt []byte // kept if verifyReceipt is the only way to ask about it

	Claim purchase.Claim
	// Proved are the transactions in the claimant's own proof.
	Proved []purchase.Transaction
	// Credit marks the call that asks which of Proved are new. Empty asks nothing.
	Credit string
	// Import makes the sales so far count as not new, and their events go undelivered.
	Import bool

	Notice *Notice

	onlyOwner string // do nothing unless this user is the owner
}

// A Notice is the notification that brought a change. It is applied once.
type Notice struct {
	purchase.Notification
	Body []byte // as received, for forwarding
}

// An Outcome is a change as it was stored.
type Outcome struct {
	purchase.Head
	Sales  map[string]purchase.Transaction // those named, merged, by Sale
	New    map[string]bool                 // by Sale
	Events int
	Repeat bool // the notice had been applied before
}

// A Batch is changes that have been read for, and not yet applied.
type Batch struct {
	Changes []Change // may be edited, except for their facts

	ledger *Ledger
	txs    []*store.Tx
}

func (c Change) want() store.Want {
	w := store.Want{Facts: c.Facts}
	if c.Notice != nil {
		w.NotificationID = c.Notice.ID
	}
	return w
}

// Open reads what the changes need, which are each for a different purchase.
func (l *Ledger) Open(ctx context.Context, changes ...Change) (*Batch, error) {
	wants := make([]store.Want, len(changes))
	for i, c := range changes {
		wants[i] = c.want()
	}
	txs, err := l.Store.Open(ctx, wants...)
	return &Batch{changes, l, txs}, err
}

// Stored returns the head of the ith change's purchase as it was read, and when
// reconcile is due to look at it.
func (b *Batch) Stored(i int) (purchase.Head, purchase.Millis) {
	return b.txs[i].Head(b.Changes[i].Key), b.txs[i].Due(b.Changes[i].Key)
}

// Apply opens and applies changes.
func (l *Ledger) Apply(ctx context.Context, cfg *config.Config, changes ...Change) ([]Outcome, error) {
	b, err := l.Open(ctx, changes...)
	if err != nil {
		return nil, err
	}
	return b.Apply(ctx, cfg)
}

// Apply stores each change in a transaction of its own. The last goes only
// after all the others, so it is the place for what marks the work as done.
func (b *Batch) Apply(ctx context.Context, cfg *config.Config) ([]Outcome, error) {
	outcomes := make([]Outcome, len(b.Changes))
	last := len(b.Changes) - 1
	if last < 0 {
		return nil, nil
	}
	if n := b.Changes[last].Notice; n != nil && b.txs[last].Recorded(n.ID) {
		outcomes[last].Repeat = true
		return outcomes, nil
	}
	var group errgroup.Group
	group.SetLimit(8)
	for i := range last {
		group.Go(func() (err error) {
			outcomes[i], err = b.ledger.apply(ctx, cfg, b.Changes[i], b.txs[i])
			return err
		})
	}
	err := group.Wait()
	if err == nil {
		outcomes[last], err = b.ledger.apply(ctx, cfg, b.Changes[last], b.txs[last])
	}
	return outcomes, err
}

func (l *Ledger) apply(ctx context.Context, cfg *config.Config, c Change, tx *store.Tx) (out Outcome, err error) {
	events := 0
	err = store.Retry(ctx, func() error {
		if tx == nil {
			txs, err := l.Store.Open(ctx, c.want())
			if err != nil {
				return err
			}
			tx = txs[0]
		}
		defer func() { tx = nil }()
		for more := true; more; {
			p := plan{Change: c, cfg: cfg, tx: tx, now: purchase.At(l.Now())}
			if out, more, err = p.fit(ctx); err != nil {
				return err
			}
			if err := tx.Commit(ctx); err != nil {
				return err
			}
			events += out.Events
		}
		return nil
	})
	out.Events = events
	return out, err
}

// Reschedule works out every purchase's due entry again, as after a change of
// configuration, and returns the number of purchases. It scans the table.
func (l *Ledger) Reschedule(ctx context.Context, cfg *config.Config) (n int, _ error) {
	var batch []Change
	flush := func() error {
		_, err := l.Apply(ctx, cfg, batch...)
		n, batch = n+len(batch), nil
		return err
	}
	for p, err := range l.Store.All(ctx) {
		if err != nil {
			return n, err
		}
		batch = append(batch, Change{Facts: purchase.Facts{Key: p.Key}})
		if len(batch) == 100 {
			if err := flush(); err != nil {
				return n, err
			}
		}
	}
	err := flush()
	return n, err
}
