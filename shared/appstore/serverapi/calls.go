package serverapi

import (
	"context"
	"errors"
	"iter"
	"net/http"
	"net/url"

	"entitled/shared/purchase"
)

func ids(id ...string) request { return request{ids: id} }

// TransactionInfo returns one signed transaction.
func (a API) TransactionInfo(ctx context.Context, transactionID string) (string, error) {
	answer, err := call[struct{ SignedTransactionInfo string }](ctx, a, endpoint{http.MethodGet, "/v1/transactions/%s", 50}, ids(transactionID))
	return answer.SignedTransactionInfo, err
}

// AppTransactionInfo returns the signed app transaction of a transaction's customer.
func (a API) AppTransactionInfo(ctx context.Context, anyID string) (string, error) {
	answer, err := call[struct{ SignedAppTransactionInfo string }](ctx, a, endpoint{http.MethodGet, "/v1/transactions/appTransactions/%s", 50}, ids(anyID))
	return answer.SignedAppTransactionInfo, err
}

// A Subscription is the latest state of one subscription.
type Subscription struct {
	OriginalTransactionID string
	Status                int
	SignedTransactionInfo string
	SignedRenewalInfo     string
}

// Subscriptions returns all the subscriptions of a transaction's customer.
func (a API) Subscriptions(ctx context.Context, anyID string) ([]Subscription, error) {
	type group struct{ LastTransactions []Subscription }
	answer, err := call[struct{ Data []group }](ctx, a, endpoint{http.MethodGet, "/v1/subscriptions/%s", 50}, ids(anyID))
	var all []Subscription
	for _, g := range answer.Data {
		all = append(all, g.LastTransactions...)
	}
	return all, err
}

// A Page is up to 20 signed transactions.
type Page struct {
	SignedTransactions []string
	Revision           string
	HasMore            bool
	AppAppleID         int64
}

// History yields all of a customer's transactions, the last modified first.
func (a API) History(ctx context.Context, anyID string) iter.Seq2[Page, error] {
	return a.pages(ctx, endpoint{http.MethodGet, "/v2/history/%s", 50}, anyID, url.Values{"sort": {"DESCENDING"}})
}

// Refunds yields a customer's refunded transactions.
func (a API) Refunds(ctx context.Context, anyID string) iter.Seq2[Page, error] {
	return a.pages(ctx, endpoint{http.MethodGet, "/v2/refund/lookup/%s", 10}, anyID, url.Values{})
}

func (a API) pages(ctx context.Context, e endpoint, anyID string, query url.Values) iter.Seq2[Page, error] {
	return paged("", func(cursor string) (Page, string, bool, error) {
		if cursor != "" {
			query.Set("revision", cursor)
		}
		page, err := call[Page](ctx, a, e, request{ids: []string{anyID}, query: query})
		return page, page.Revision, page.HasMore, err
	})
}

// maxPages ends a listing whose cursors never repeat and never run out.
const maxPages = 1000

// ErrEndlessPaging ends a listing that says it has more and does not move on.
var ErrEndlessPaging = errors.New("the paging does not end")

func paged[T any](cursor string, fetch func(cursor string) (page T, next string, more bool, err error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		seen := map[string]bool{"": true, cursor: true}
		for {
			page, next, more, err := fetch(cursor)
			if !yield(page, err) || err != nil || !more {
				return
			}
			if seen[next] || len(seen) > maxPages {
				var none T
				yield(none, &Error{cause: ErrEndlessPaging})
				return
			}
			seen[next], cursor = true, next
		}
	}
}

// A Window selects notifications by the time they were first sent.
type Window struct {
	Start        purchase.Millis `json:"startDate"`
	End          purchase.Millis `json:"endDate"`
	OnlyFailures bool            `json:"onlyFailures,omitempty"`
}

// A SentNotification is a notification, with Apple's attempts to deliver it.
type SentNotification struct {
	SignedPayload string
	SendAttempts  []struct {
		AttemptDate       purchase.Millis
		SendAttemptResult string
	}
}

// A NotificationPage is up to 20 notifications.
type NotificationPage struct {
	NotificationHistory []SentNotification
	PaginationToken     string
	HasMore             bool
}

// Notifications yields the notification history, from a page's token or from "".
func (a API) Notifications(ctx context.Context, w Window, from string) iter.Seq2[NotificationPage, error] {
	return paged(from, func(cursor string) (NotificationPage, string, bool, error) {
		r := request{body: w}
		if cursor != "" {
			r.query = url.Values{"paginationToken": {cursor}}
		}
		page, err := call[NotificationPage](ctx, a, endpoint{http.MethodPost, "/v1/notifications/history", 50}, r)
		return page, page.PaginationToken, page.HasMore, err
	})
}

// RequestTestNotification asks Apple to send a TEST, and returns its token.
func (a API) RequestTestNotification(ctx context.Context) (string, error) {
	answer, err := call[struct{ TestNotificationToken string }](ctx, a, endpoint{http.MethodPost, "/v1/notifications/test", 1}, request{})
	return answer.TestNotificationToken, err
}

// TestNotification returns how the delivery of a TEST went.
func (a API) TestNotification(ctx context.Context, token string) (SentNotification, error) {
	return call[SentNotification](ctx, a, endpoint{http.MethodGet, "/v1/notifications/test/%s", 1}, ids(token))
}

// Order returns the signed transactions of an invoice, and whether Apple knows it.
func (a API) Order(ctx context.Context, orderID string) (signed []string, found bool, err error) {
	type order struct {
		Status             int
		SignedTransactions []string
	}
	answer, err := call[order](ctx, a, endpoint{http.MethodGet, "/v1/lookup/%s", 10}, ids(orderID))
	return answer.SignedTransactions, err == nil && answer.Status == 0, err
}

// SendConsumption answers a consumption request.
func (a API) SendConsumption(ctx context.Context, transactionID string, c purchase.Consumption) error {
	_, err := call[empty](ctx, a, endpoint{http.MethodPut, "/v2/transactions/consumption/%s", 50}, request{ids: []string{transactionID}, body: c})
	return err
}

// SetAccountToken puts a token on a purchase's current and later transactions.
func (a API) SetAccountToken(ctx context.Context, originalID, token string) error {
	body := struct {
		Token string `json:"appAccountToken"`
	}{token}
	_, err := call[empty](ctx, a, endpoint{http.MethodPut, "/v1/transactions/%s/appAccountToken", 20}, request{ids: []string{originalID}, body: body})
	return err
}
