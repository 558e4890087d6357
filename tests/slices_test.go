package tests

import (
	"bytes"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/purchase"
)

// tenWebhooks makes slices short.
func tenWebhooks(r *rig.Rig) {
	for range 10 {
		r.Webhook()
	}
}

// atSecondSlice gives a fault to the second transaction that writes a sale.
func atSecondSlice(r *rig.Rig, fault rig.Fault) {
	n := 0
	r.AWS.Inject(func(c rig.Call) rig.Fault {
		if c.Writes && bytes.Contains(c.Body, []byte(`"sale/`)) {
			if n++; n == 2 {
				return fault
			}
		}
		return rig.NoFault
	})
}

func TestAConflictBetweenSlicesChangesNoEvent(t *testing.T) {
	t.Parallel()
	for name, life := range map[string]func(r *rig.Rig) (load func()){
		"a receipt with a plan change and a resubscription": func(r *rig.Rig) func() {
			r.Offline().Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, month(0))})
			rows := []apple.Transaction{month(0), period(1, "basic.monthly", on(30), on(60))}
			for n := 3; n < 14; n++ {
				rows = append(rows, period(n, "basic.monthly", on(30*n), on(30*n+30)))
			}
			r.At(on(400))
			return func() { r.Verify(local.Proof{UserID: "u", Receipt: receiptOf(r, rows...)}) }
		},
		"the period that ran when it was first stored": func(r *rig.Rig) func() {
			first := rig.Must(r.AppStore.Customer("u").SubscribedSince("pro.monthly", on(-100)))
			addKey := keyless(r)
			r.Verify(r.Proof("u", first))
			r.Advance(360 * day)
			addKey()
			return func() { r.Do(http.MethodPost, rig.PurchasePath(first)+"/refresh", nil).OK() }
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			story := func(fault rig.Fault) (lines []string) {
				r := rig.New(t).Silence()
				tenWebhooks(r)
				load := life(r)
				atSecondSlice(r, fault)
				load()
				for _, e := range r.Events("u") {
					lines = append(lines, fmt.Sprint(e.Data.Transaction.PurchasedAt.Format(time.DateOnly), " ", e.Type))
				}
				slices.Sort(lines)
				return lines
			}
			equal(t, "events", story(rig.Conflict), story(rig.NoFault))
		})
	}
}

func TestAnImportTellsOfARefundOnceThroughAConflictBetweenSlices(t *testing.T) {
	t.Parallel()
	for _, conflict := range []bool{false, true} {
		t.Run(fmt.Sprint("conflict=", conflict), func(t *testing.T) {
			r := newRig(t).Silence()
			hook := r.Webhook(string(purchase.PurchaseRefunded))
			c := r.AppStore.Customer("u")
			first := rig.Must(c.SubscribedSince("pro.monthly", on(-3300)))
			latest := c.Charges()[len(c.Charges())-1].ID
			r.Verify(r.Proof("", latest))
			r.Advance(day)
			rig.Must(0, r.AppStore.Refund(c.Charges()[1].ID))
			r.Advance(day)

			held, slice := make(chan struct{}), 0
			release := r.AWS.Hold(func(c rig.Call) bool {
				if c.Function != "" || !c.Writes {
					return false
				}
				if slice++; slice == 2 {
					close(held)
				}
				return slice == 2
			})
			var wg sync.WaitGroup
			wg.Go(func() { rig.Must(0, importID(r, "u", first)) })
			if <-held; conflict {
				r.Advance(time.Second)
				r.Verify(r.Proof("u", latest))
			}
			release()
			wg.Wait()
			r.Pass()
			equal(t, "webhooks", rig.Story(hook.Events()), "refunded")
		})
	}
}
