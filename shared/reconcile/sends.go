package reconcile

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"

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
		result, err := n.courier.Send(ctx, n.cfg, e)
		n.fault(ctx, err)
		n.count(func(c *Counts) {
			switch result {
			case deliver.Sent:
				c.Delivered++
				n.hanging.Delete(e.Destination())
			case deliver.TimedOut:
				c.Retrying++
				hangs.Store(true)
				n.hanging.Store(e.Destination(), n.Now())
			case deliver.Failed:
				c.Retrying++
			case deliver.GivenUp:
				c.GivenUp++
			case deliver.Skipped:
			}
		})
		return !hangs.Load()
	})
	return !hangs.Load()
}

// shunFor is how long wakes leave a hanging destination to the schedule. The
// stream waits for each wake, so one that waited would delay everyone's events.
const shunFor = 15 * purchase.Minute

// Wake sends the tasks that the table's stream names, and no others: the index
// may not have them yet. Whatever it leaves undone, the next Pass does.
func (r *Reconciler) Wake(ctx context.Context, entries []store.Entry) (Counts, error) {
	return r.start(ctx, func(ctx context.Context, n *run) {
		lanes := map[config.Destination][]store.Entry{}
		for _, e := range entries {
			lanes[e.Destination()] = append(lanes[e.Destination()], e)
		}
		var wg sync.WaitGroup
		defer wg.Wait()
		for to, lane := range lanes {
			if !n.cfg.Has(to) || r.hangs(to) {
				continue
			}
			wg.Go(func() {
				n.send(ctx, func(yield func(store.Entry, error) bool) {
					for i := 0; i < len(lane) && yield(lane[i], nil); i++ {
					}
				})
			})
		}
	})
}

func (r *Reconciler) hangs(to config.Destination) bool {
	stored, _ := r.hanging.Load(to)
	at, ok := stored.(purchase.Millis)
	return ok && r.Now() < at+shunFor
}
