package ledger

import (
	"context"

	"github.com/google/uuid"

	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

// eventID sorts by time, which keeps the events of one millisecond in order.
func eventID() string { return "evt_" + uuid.Must(uuid.NewV7()).String() }

func (p *plan) emit(e purchase.Event) {
	if e.At = p.now; e.ID == "" {
		e.ID = eventID()
	}
	var receivers []config.Destination
	if !p.muted {
		receivers = p.cfg.Receivers(e.Type)
	}
	p.tx.AddEvent(e, receivers)
	p.events++
}

// about returns an event for the purchase's owner. The purchase inside names no
// owner, so that erasure has only the event's own user to remove.
func about(h purchase.Head, t purchase.EventType, sale purchase.Transaction) purchase.Event {
	snapshot := h.Purchase
	snapshot.Owner = ""
	return purchase.Event{Type: t, UserID: h.Owner, Purchase: &snapshot, Transaction: &sale}
}

func (p *plan) announce(before, after purchase.Head, news []purchase.News) {
	if before.Exists() && after.Owner != before.Owner && after.Owner != "" {
		gain := about(after, purchase.PurchaseTransferred, after.Newest())
		gain.Transfer = &purchase.Transfer{From: before.Owner, To: after.Owner}
		if before.Owner != "" {
			loss := gain
			loss.ID, gain.ID, loss.UserID = eventID(), eventID(), before.Owner
			loss.Transfer = &purchase.Transfer{From: before.Owner, To: after.Owner, Twin: gain.ID}
			gain.Transfer.Twin = loss.ID
			p.emit(loss)
		}
		p.emit(gain)
	}
	for _, n := range news {
		p.emit(about(after, n.Type, n.Sale))
	}
}

// notice stages what a notification brings besides its facts.
func (p *plan) notice(ctx context.Context, h purchase.Head, sales map[string]purchase.Transaction) error {
	n := p.Notice
	if n == nil {
		return nil
	}
	app, err := p.cfg.App(n.BundleID)
	if err != nil {
		return err
	}
	p.tx.Record(n.Notification, p.now)
	if app.ForwardTo != "" {
		p.tx.Forward(n.ID, app.Forward(), n.Body, p.now)
	}
	if !h.Exists() {
		p.emit(purchase.Event{Type: purchase.AppleNotification, Notification: &n.Notification})
	}
	if !n.AsksConsumption() || !h.Exists() {
		return nil
	}

	asked := h.Newest()
	e := about(h, purchase.ConsumptionRequested, asked)
	if len(p.Transactions) > 0 {
		asked = purchase.Purchase{}.Merge(p.Facts).Newest()
		*e.Transaction = sales[asked.Sale()]
	}
	e.Notification, e.Transaction.ID = &n.Notification, asked.ID
	p.emit(e)
	request := store.ConsumptionRequest{
		BundleID: n.BundleID, Environment: n.Environment, TransactionID: asked.ID, Type: h.Type(), Deadline: n.SentAt + purchase.ConsumptionWindow,
	}
	latest, err := p.tx.PutConsumptionRequest(ctx, request)
	if standing := app.Consumption; latest && standing != nil && standing.CustomerConsented && p.now < request.Deadline {
		due := max(p.now, min(n.SentAt, p.now)+purchase.Millis(standing.WaitMinutes)*purchase.Minute)
		p.tx.PutAnswer(store.Answer{ConsumptionRequest: request, Reply: standing.For(h.Type())}, app.ConsumptionAnswers(), due)
	}
	return err
}
