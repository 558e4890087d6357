package purchase

import (
	"cmp"
	"slices"
)

// An EventType names something that happened.
type EventType string

// The event types. A new one goes here, in [EventTypes], and in docs/events.md.
const (
	PurchaseCreated            EventType = "purchase.created"
	PurchaseRefunded           EventType = "purchase.refunded"
	PurchaseRefundReversed     EventType = "purchase.refund_reversed"
	PurchaseRevoked            EventType = "purchase.revoked"
	PurchaseTransferred        EventType = "purchase.transferred"
	ConsumptionRequested       EventType = "purchase.consumption_requested"
	SubscriptionRenewed        EventType = "subscription.renewed"
	SubscriptionResubscribed   EventType = "subscription.resubscribed"
	SubscriptionPlanChanged    EventType = "subscription.plan_changed"
	SubscriptionRenewalChanged EventType = "subscription.renewal_changed"
	SubscriptionBillingIssue   EventType = "subscription.billing_issue"
	SubscriptionGraceEnded     EventType = "subscription.grace_ended"
	SubscriptionRecovered      EventType = "subscription.recovered"
	SubscriptionExtended       EventType = "subscription.extended"
	SubscriptionExpired        EventType = "subscription.expired"
	EntitlementGranted         EventType = "entitlement.granted"
	EntitlementGrantRemoved    EventType = "entitlement.grant_removed"
	AppleNotification          EventType = "apple.notification"
)

// EventTypes lists every event type.
func EventTypes() []EventType {
	return []EventType{
		PurchaseCreated, PurchaseRefunded, PurchaseRefundReversed, PurchaseRevoked, PurchaseTransferred, ConsumptionRequested,
		SubscriptionRenewed, SubscriptionResubscribed, SubscriptionPlanChanged, SubscriptionRenewalChanged,
		SubscriptionBillingIssue, SubscriptionGraceEnded, SubscriptionRecovered, SubscriptionExtended, SubscriptionExpired,
		EntitlementGranted, EntitlementGrantRemoved, AppleNotification,
	}
}

// An Event is one thing that happened, with the state that it left.
type Event struct {
	ID           string        `json:"id"`
	Type         EventType     `json:"type"`
	At           Millis        `json:"at"`
	UserID       string        `json:"user,omitempty"`
	Purchase     *Purchase     `json:"purchase,omitempty"` // without its owner
	Transaction  *Transaction  `json:"transaction,omitempty"`
	Transfer     *Transfer     `json:"transfer,omitempty"`
	Grant        *Grant        `json:"grant,omitempty"`
	Notification *Notification `json:"notification,omitempty"`
}

// A Transfer names both sides of a change of owner. Each side has an event, and
// Twin is the other's id, by which erasure finds it.
type Transfer struct {
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	Twin string `json:"twin,omitempty"`
}

// Without returns the transfer with one side erased.
func (t Transfer) Without(userID string) *Transfer {
	if t.From == userID {
		return &Transfer{To: t.To}
	}
	return &Transfer{From: t.From}
}

// A Notification is the envelope of one of Apple's notifications.
type Notification struct {
	ID          string      `json:"id"`
	Type        string      `json:"type"`
	Subtype     string      `json:"subtype,omitempty"`
	BundleID    string      `json:"bundle"`
	Environment Environment `json:"env"`
	SentAt      Millis      `json:"sent"`
	// ConsumptionReason is the customer's reason for asking for a refund.
	ConsumptionReason string `json:"consumptionReason,omitempty"`
	// Details is Apple's JSON object for a notification about no purchase.
	Details string `json:"details,omitempty"`
}

// ConsumptionWindow is how long Apple waits for an answer to a consumption request.
const ConsumptionWindow = 12 * Hour

// AsksConsumption reports whether n is a consumption request.
func (n Notification) AsksConsumption() bool { return n.Type == "CONSUMPTION_REQUEST" }

// News is an event's type, and the sale that it is about.
type News struct {
	Type EventType
	Sale Transaction
}

// A Manner says how facts were come by, which decides what in them is news.
type Manner uint8

// The manners.
const (
	Single   Manner = iota // one transaction, sent because something happened to it
	Listing                // a list, in which periods from before Head.Since are history
	Backfill               // a history load, in which all but the newest periods are
)

// Announce lists what happened between two heads, oldest first, and returns the
// second with that noted. The revisions are the ones being stored, newest first.
//
// If a check with Apple is coming, an expiry that Apple has not reported waits
// for it. Old news would otherwise make a steady subscriber seem to lapse.
func Announce(before, after Head, revisions []Revision, manner Manner, checkComing bool, now Millis) (Head, []News) {
	if !after.Exists() {
		return after, nil
	}
	var news []News
	newest := after.Newest()
	if !before.Exists() {
		news = append(news, News{PurchaseCreated, newest})
	}
	horizon := after.Since
	if manner == Backfill {
		horizon = max(horizon, before.Newest().PurchasedAt)
	}
	for _, r := range slices.Backward(revisions) {
		if r.opening != "" && r.After.PurchasedAt > horizon {
			news = append(news, News{r.opening, r.After})
		}
		if history := r.unseen() && manner != Single && r.After.PurchasedAt < after.Since; !history {
			news = append(news, r.news()...)
		}
	}
	if after.Type() != AutoRenewable {
		return after, news
	}

	advanced := newest.Sale() != before.Newest().Sale()
	if before.Exists() && renewalChanged(before.Purchase, after.Purchase, advanced) {
		news = append(news, News{SubscriptionRenewalChanged, newest})
	}
	standing := after.Standing(now)
	if standing.Period.Upgraded.Value && now < standing.Period.Expiry.Value {
		return after, news // its replacement is on the way, so this is no expiry
	}
	was := before.Announced
	if advanced && newest.PurchasedAt > after.Since {
		was = Active
	}
	if checkComing && standing.Status == Expired && after.Watch.ReportedAt < standing.Until {
		after.Announced = was
		return after, news
	}
	if t := statusNews(was, standing.Status); t != "" {
		news = append(news, News{t, standing.Period})
	}
	after.Announced = standing.Status
	return after, news
}

func (r Revision) news() []News {
	var types []EventType
	before, after := r.Before, r.After
	switch {
	case after.Revoked() && !before.Revoked() && after.withdrawn():
		types = append(types, PurchaseRevoked)
	case after.Revoked() && !before.Revoked(), !after.Revoked() && after.SeatsRevoked.Value > before.SeatsRevoked.Value:
		types = append(types, PurchaseRefunded)
	case before.Revoked() && !after.Revoked() && !after.Upgraded.Value:
		types = append(types, PurchaseRefundReversed)
	}
	// Receipts cut off milliseconds, so a small difference is no extension.
	if before.Expiry.Value != 0 && after.Expiry.Value > before.Expiry.Value+Second {
		types = append(types, SubscriptionExtended)
	}
	if r.unseen() && after.AddsSeats {
		types = append(types, SubscriptionPlanChanged)
	}
	news := make([]News, len(types))
	for i, t := range types {
		news[i] = News{t, after}
	}
	return news
}

// withdrawn reports whether a revocation took access from someone who had not paid.
func (t Transaction) withdrawn() bool {
	return t.Ownership == "FAMILY_SHARED" || t.Ownership == "ASSIGNED" ||
		t.Cause.Value.Type == "FAMILY_REVOKE" || t.Cause.Value.Type == "ASSIGNMENT_REVOKE"
}

// renewalChanged reports a change in what will happen at the next renewal. A
// new sale implies "renew as the same product", so that alone is none.
func renewalChanged(before, after Purchase, advanced bool) bool {
	type choice struct {
		on             bool
		product, price string
	}
	newest := after.Newest()
	implied := choice{on: true, product: newest.ProductID}
	of := func(p Purchase) choice {
		if p.Renewal.State.At == 0 {
			return implied
		}
		s := p.Renewal.State.Value
		return choice{s.AutoRenew, cmp.Or(s.ProductID, newest.ProductID), s.PriceIncrease}
	}
	soldSince := advanced || newest.Reason == reasonPurchase && before.Renewal.State.At < newest.PurchasedAt
	return of(after) != of(before) && (of(after) != implied || !soldSince)
}

func statusNews(was, is Status) EventType {
	switch {
	case is.inTrouble() && !was.inTrouble():
		return SubscriptionBillingIssue
	case was == GracePeriod && is == BillingRetry:
		return SubscriptionGraceEnded
	case is == Expired && (was == Active || was.inTrouble()):
		return SubscriptionExpired
	}
	return ""
}
