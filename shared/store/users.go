package store

import (
	"context"
	"strings"

	"entitled/shared/problem"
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

// A holder is who an account token names.
type holder struct {
	UserID string `json:"user,omitempty"`
	// ErasedAt is when the user whose id is this token was erased.
	ErasedAt purchase.Millis `json:"erased,omitempty"`
}

// TokenUser returns the user that the token on a sale names, or "". The commit
// then requires that to be still so. If tokens are user ids, one names its own
// user, but not on a sale from before that user was erased.
func (tx *Tx) TokenUser(token string, soldAt purchase.Millis, isUserID bool) string {
	h := body[holder](tx, tokenKey(token))
	if h.UserID == "" && isUserID && soldAt > h.ErasedAt {
		h.UserID = token
	}
	if h.UserID != "" {
		tx.check(tokenKey(token))
	}
	return h.UserID
}

// RetireToken notes that the user whose id is a token is being erased.
func (s *Store) RetireToken(ctx context.Context, token string, now purchase.Millis) error {
	return s.update(ctx, func(tx *Tx) error {
		h := body[holder](tx, tokenKey(token))
		h.ErasedAt = now
		tx.put(newItem(tokenKey(token), h))
		return nil
	}, tokenKey(token))
}

// RegisterToken returns the user's account token. If there is none yet, or
// replace is set, that is the one given. Earlier tokens keep naming the user,
// since purchases made with them may still be on their way.
func (s *Store) RegisterToken(ctx context.Context, userID, token string, replace bool) (current string, err error) {
	err = s.update(ctx, func(tx *Tx) error {
		current = body[string](tx, currentTokenKey(userID))
		if current == token || current != "" && !replace {
			return nil
		}
		h := body[holder](tx, tokenKey(token))
		if h.UserID != "" && h.UserID != userID {
			return problem.New(problem.OwnedByAnotherUser, "that appAccountToken is registered to another user; supply a different one")
		}
		current, h.UserID = token, userID
		tx.put(newItem(tokenKey(token), h))
		tx.put(newItem(currentTokenKey(userID), token))
		tx.put(newItem(pastTokenKey(userID, token), token))
		return nil
	}, currentTokenKey(userID), tokenKey(token))
	return current, err
}
