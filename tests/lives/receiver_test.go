package lives

import (
	"slices"

	. "entitled/shared/purchase" //nolint:revive // the model reads as the package's own tests do
)

// A receiver follows docs/events.md: of each user it keeps the state from the
// delivery with the latest asOf.
type receiver struct {
	copies   map[string]delivery
	waiting  []string   // the user of each event that has not been delivered
	inFlight []delivery // copies of earlier attempts, which arrive late
	unheard  []string   // users whom a silent import has changed
	reads    int
}

type delivery struct {
	userID       string
	asOf         int // the clock stands still here, so reads are counted
	entitlements map[string]Entitlement
}

func (r *receiver) take(d delivery) {
	if d.asOf >= r.copies[d.userID].asOf {
		r.copies[d.userID] = d
	}
}

// forget is what a backend does when it erases a user.
func (r *receiver) forget(userID string) {
	delete(r.copies, userID)
	r.inFlight = slices.DeleteFunc(r.inFlight, func(d delivery) bool { return d.userID == userID })
}

// view is what the API says of a user now.
func (l *life) view(userID string) delivery {
	l.hook.reads++
	return delivery{userID, l.hook.reads, l.entitlements(func(h *Head) bool { return h.Owner == userID })}
}

// queue takes the events of a decision that is about to be stored.
func (l *life) queue(before Stored, in Input, d Decision) {
	if len(l.hook.waiting) > 0 && l.post.dice.IntN(3) == 0 { // an attempt between two decisions
		l.hook.inFlight = append(l.hook.inFlight, l.view(l.hook.waiting[0]))
	}
	for _, e := range d.Events {
		if e.UserID != "" && !d.Silent {
			l.hook.waiting = append(l.hook.waiting, e.UserID)
		}
	}
	// What an import has left for later to load is part of that import.
	finishesImport := d.Head.Untold && in.Answer >= AnsweredStatus && len(in.Proved) == 0 &&
		slices.ContainsFunc(d.Writes, func(w Write) bool { return before.Sales[w.Transaction.Sale()].ID == "" })
	if d.Silent || finishesImport {
		l.hook.unheard = append(l.hook.unheard, before.Head.Owner, d.Head.Owner)
	}
}

// sendEvents delivers each event, some twice, and older deliveries after them.
// After an import the backend reads its users again, as the manual says.
func (l *life) sendEvents() {
	r := &l.hook
	for _, userID := range append(r.waiting, r.unheard...) {
		if userID == "" {
			continue
		}
		d := l.view(userID)
		if r.take(d); l.post.dice.IntN(3) == 0 {
			r.inFlight = append(r.inFlight, d)
		}
	}
	r.waiting, r.unheard = nil, nil
	r.inFlight = slices.DeleteFunc(r.inFlight, func(d delivery) bool {
		arrives := l.post.dice.IntN(4) == 0
		if arrives {
			r.take(d)
		}
		return arrives
	})
}

// checkReceiver must hold whenever reconcile has run, whatever Entitled has missed.
func (l *life) checkReceiver() {
	for _, userID := range l.owners {
		kept, api := active(l.hook.copies[userID].entitlements, l.now()), active(l.view(userID).entitlements, l.now())
		if !slices.Equal(kept, api) {
			l.fail("the receiver gives %s %q, and the API %q", userID, kept, api)
		}
	}
}
