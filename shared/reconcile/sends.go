package reconcile

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"entitled/shared/config"
	"entitled/shared/deliver"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

// send works through one destination's tasks, and reports whether it answers in
// time. After a time-out the rest stay due for the next pass.
func (n *run) send(ctx context.Context, entries iter.Seq2[store.Entry, error]) bool {
	var hangs atomic.Bool
	n.drain(ctx, entries, func(e store.Entry) bool {
		start := time.Now()
		result, err := n.courier.Send(ctx, n.cfg, e)
		n.fault(ctx, err)
		if time.Since(start) > wakePatience {
			n.slow.Store(e.Destination(), n.Now())
		}
		n.count(func(c *Counts) {
			switch result {
			case deliver.Sent:
				c.Delivered++
			case deliver.Failed, deliver.TimedOut:
				c.Retrying++
			case deliver.GivenUp:
				c.GivenUp++
			case deliver.Skipped:
			}
		})
		hangs.CompareAndSwap(false, result == deliver.TimedOut)
		return !hangs.Load()
	})
	return !hangs.Load()
}

// The stream waits for each wake, so a wake that waited for one receiver would
// delay everyone's events. It starts sends for wakePatience only, and leaves a
// destination that took longer than that to the schedule for a while.
const (
	wakePatience = 2 * time.Second
	slowFor      = 5 * purchase.Minute
)

// Wake sends the tasks that the table's stream names, and no others: the index
// may not have them yet. Whatever it leaves undone, the next Pass does.
func (r *Reconciler) Wake(ctx context.Context, entries []store.Entry) (Counts, error) {
	return r.start(ctx, func(ctx context.Context, n *run) {
		start := time.Now()
		lanes := map[config.Destination][]store.Entry{}
		for _, e := range entries {
			lanes[e.Destination()] = append(lanes[e.Destination()], e)
		}
		var wg sync.WaitGroup
		defer wg.Wait()
		for to, lane := range lanes {
			if !n.cfg.Has(to) || r.isSlow(to) {
				continue
			}
			wg.Go(func() {
				n.send(ctx, func(yield func(store.Entry, error) bool) {
					for _, e := range lane {
						if time.Since(start) > wakePatience || !yield(e, nil) {
							return
						}
					}
				})
			})
		}
	})
}

func (r *Reconciler) isSlow(to config.Destination) bool {
	stored, _ := r.slow.Load(to)
	at, ok := stored.(purchase.Millis)
	return ok && r.Now() < at+slowFor
}
