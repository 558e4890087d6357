// Package story judges Entitled's events by what happened in the simulated App
// Store. It goes by the types of the store's notifications, which Entitled's
// rules never read, so the two share no reasoning.
package story

import (
	"fmt"
	"slices"
	"time"

	"entitled/shared/appstore/appstoretest"
	"entitled/shared/purchase"
)

// A Book holds the story of each purchase, by original transaction id.
type Book map[string]*Story

// A Story is what happened to one purchase.
type Story struct {
	Lines []Line

	product    string // of the latest period
	newest     string // transaction id
	autoRenew  bool
	downgraded bool // ever
}

// A Line is one event that the store's own account calls for.
type Line struct {
	Type          purchase.EventType
	TransactionID string
	At            time.Time
	Renewal       bool // the transaction is a renewal
}

// Begin starts the story of a subscription that is older than the book.
func (b Book) Begin(now appstoretest.Statement) {
	b[now.Transaction.OriginalTransactionID] = &Story{product: now.Transaction.ProductID, newest: now.Transaction.TransactionID, autoRenew: now.Renewal.AutoRenewStatus == 1}
}

var meanings = map[string]purchase.EventType{
	"ONE_TIME_CHARGE/":                              purchase.PurchaseCreated,
	"SUBSCRIBED/INITIAL_BUY":                        purchase.PurchaseCreated,
	"SUBSCRIBED/RESUBSCRIBE":                        purchase.SubscriptionResubscribed,
	"DID_RENEW/":                                    purchase.SubscriptionRenewed,
	"DID_RENEW/BILLING_RECOVERY":                    purchase.SubscriptionRecovered,
	"DID_CHANGE_RENEWAL_PREF/UPGRADE":               purchase.SubscriptionPlanChanged,
	"DID_CHANGE_RENEWAL_PREF/INCREASE_QUANTITY":     purchase.SubscriptionPlanChanged,
	"DID_CHANGE_RENEWAL_PREF/DOWNGRADE":             purchase.SubscriptionRenewalChanged,
	"DID_CHANGE_RENEWAL_PREF/DECREASE_QUANTITY":     purchase.SubscriptionRenewalChanged,
	"OFFER_REDEEMED/":                               purchase.SubscriptionRenewalChanged,
	"DID_CHANGE_RENEWAL_PREF/":                      purchase.SubscriptionRenewalChanged,
	"DID_CHANGE_RENEWAL_STATUS/AUTO_RENEW_ENABLED":  purchase.SubscriptionRenewalChanged,
	"DID_CHANGE_RENEWAL_STATUS/AUTO_RENEW_DISABLED": purchase.SubscriptionRenewalChanged,
	"DID_FAIL_TO_RENEW/":                            purchase.SubscriptionBillingIssue,
	"DID_FAIL_TO_RENEW/GRACE_PERIOD":                purchase.SubscriptionBillingIssue,
	"GRACE_PERIOD_EXPIRED/":                         purchase.SubscriptionGraceEnded,
	"EXPIRED/VOLUNTARY":                             purchase.SubscriptionExpired,
	"EXPIRED/BILLING_RETRY":                         purchase.SubscriptionExpired,
	"RENEWAL_EXTENDED/":                             purchase.SubscriptionExtended,
	"REFUND/":                                       purchase.PurchaseRefunded,
	"REVOKE/":                                       purchase.PurchaseRevoked,
	"REFUND_REVERSED/":                              purchase.PurchaseRefundReversed,
}

// Observe is for the store's setting of that name.
func (b Book) Observe(kind, subtype string, said appstoretest.Statement) {
	t := said.Transaction
	s := b[t.OriginalTransactionID]
	if s == nil {
		s = &Story{}
		b[t.OriginalTransactionID] = s
	}
	event, known := meanings[kind+"/"+subtype]
	if !known {
		panic("story: no meaning for " + kind + "/" + subtype)
	}
	if kind == "DID_CHANGE_RENEWAL_PREF" && subtype == "" && t.TransactionID > s.newest {
		event = purchase.SubscriptionRenewed // the plan starts again
	}
	s.newest, s.downgraded = max(s.newest, t.TransactionID), s.downgraded || subtype == "DOWNGRADE"
	if event == purchase.SubscriptionRenewed && t.ProductID != s.product {
		event = purchase.SubscriptionPlanChanged
	}
	if event == purchase.PurchaseCreated || opens(event) && subtype != "INCREASE_QUANTITY" {
		s.product = t.ProductID
	}

	events := []purchase.EventType{event}
	renews := said.Renewal != nil && said.Renewal.AutoRenewStatus == 1
	if s.autoRenew && !renews && event != purchase.SubscriptionRenewalChanged {
		events = append(events, purchase.SubscriptionRenewalChanged) // the end turned it off
		if event == purchase.SubscriptionExpired {
			slices.Reverse(events)
		}
	}
	s.autoRenew = renews
	for _, e := range events {
		s.Lines = append(s.Lines, Line{e, t.TransactionID, time.UnixMilli(t.SignedDate), t.Reason == "RENEWAL"})
	}
}

func opens(t purchase.EventType) bool {
	return t == purchase.SubscriptionRenewed || t == purchase.SubscriptionResubscribed ||
		t == purchase.SubscriptionRecovered || t == purchase.SubscriptionPlanChanged
}

func revokes(t purchase.EventType) bool {
	return t == purchase.PurchaseRefunded || t == purchase.PurchaseRevoked
}

// notified leaves the events of which Apple has a notification.
func notified(events []purchase.Event) []purchase.Event {
	return slices.DeleteFunc(slices.Clone(events), func(e purchase.Event) bool {
		return e.Type == purchase.PurchaseTransferred || e.Type == purchase.SubscriptionPlanStarted || e.Type == purchase.PurchaseAccessChanged
	})
}

// Exactly requires events to be the lines, in order. That can hold only if every
// notification arrives in time.
func Exactly(lines []Line, events []purchase.Event) error {
	events = notified(events)
	same := slices.EqualFunc(lines, events, func(l Line, e purchase.Event) bool {
		aboutSale := opens(l.Type) || revokes(l.Type) || l.Type == purchase.PurchaseRefundReversed
		return l.Type == e.Type && (!aboutSale || l.TransactionID == e.Transaction.ID)
	})
	if same {
		return nil
	}
	var want, got []string
	for _, l := range lines {
		want = append(want, string(l.Type)+" "+l.TransactionID)
	}
	for _, e := range events {
		got = append(got, string(e.Type)+" "+e.Transaction.ID)
	}
	return fmt.Errorf("the events are %q, and the store's story is %q", got, want)
}
