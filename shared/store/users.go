package store

import (
	"context"
	"strings"

	"entitled/shared/purchase"
)

// Account reads all that decides a user's access, in one strongly consistent Query.
func (s *Store) Account(ctx context.Context, userID string) (purchase.Account, error) {
	var a purchase.Account
	for it, err := range s.query(ctx, under(userPartition(userID), prefixView)) {
		switch {
		case err != nil:
		case strings.HasPrefix(it.sort, prefixCopy):
			err = appendBody(&a.Purchases, it)
		case strings.HasPrefix(it.sort, prefixGrant):
			err = appendBody(&a.Grants, it)
		case strings.HasPrefix(it.sort, prefixHistory):
			err = appendBody(&a.Histories, it)
		}
		if err != nil {
			return purchase.Account{}, err
		}
	}
	return a, nil
}

func appendBody[T any](list *[]T, it *item) error {
	v, err := decode[T](it)
	*list = append(*list, v)
	return err
}

// PutHistory records that a user's history with an app is complete.
func (s *Store) PutHistory(ctx context.Context, userID string, h purchase.History) error {
	return s.update(ctx, func(tx *Tx) error {
		tx.put(newItem(historyKey(userID, h), h))
		return nil
	})
}

// PutOwnersHistory is PutHistory for the owner of a purchase, unless the
// purchase has left that owner: it must not bring an erased user back.
func (s *Store) PutOwnersHistory(ctx context.Context, p purchase.Purchase, h purchase.History) error {
	return s.update(ctx, func(tx *Tx) error {
		if tx.seen[copyKey(p)] != nil {
			tx.check(copyKey(p))
			tx.put(newItem(historyKey(p.Owner, h), h))
		}
		return nil
	}, copyKey(p))
}

// A HistorySubject is an Apple Account, as one caller asks about it.
type HistorySubject struct {
	BundleID    string
	Environment purchase.Environment
	Customer    string // the app transaction id, or else the receipt
	UserID      string
	Calling     bool // the user is calling: see [Tx.NoteCall]
}

// HistoryLoad returns the record of the last time that Apple was asked about a
// subject, and notes the user's call in the same round trip.
func (s *Store) HistoryLoad(ctx context.Context, subject HistorySubject) (load purchase.HistoryLoad, err error) {
	var want Want
	if subject.Calling {
		want.Caller = subject.UserID
	}
	err = s.update(ctx, func(tx *Tx) error {
		load = body[purchase.HistoryLoad](tx, historyLoadKey(subject))
		tx.NoteCall(want.Caller)
		return nil
	}, append(want.keys(purchase.Purchase{}), historyLoadKey(subject))...)
	return load, err
}

// PutHistoryLoad replaces that record.
func (s *Store) PutHistoryLoad(ctx context.Context, subject HistorySubject, l purchase.HistoryLoad) error {
	return s.update(ctx, func(tx *Tx) error {
		it := newItem(historyLoadKey(subject), l)
		it.ttl = int64((l.AskedAt + 2*purchase.Day) / purchase.Second) // it holds nobody back for over a day
		tx.put(it)
		return nil
	})
}

// OpenGrant reads a user's grant of an entitlement, which is nil if there is none.
func (s *Store) OpenGrant(ctx context.Context, userID, entitlement string) (*Tx, *purchase.Grant, error) {
	tx, err := s.open(ctx, grantKey(userID, entitlement))
	return tx, body[*purchase.Grant](tx, grantKey(userID, entitlement)), err
}

// PutGrant writes a grant.
func (tx *Tx) PutGrant(userID string, g purchase.Grant) {
	tx.put(newItem(grantKey(userID, g.Entitlement), g))
}

// DeleteGrant removes a grant.
func (tx *Tx) DeleteGrant(userID, entitlement string) { tx.delete(grantKey(userID, entitlement)) }
