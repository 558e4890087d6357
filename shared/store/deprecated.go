package store

import "entitled/shared/purchase"

// TokenUser returns the user that the token on a sale names, or "". The commit
// then requires that to be still so.
//
// Deprecated: use [Tx.TokenHolder] and [Tx.RequireToken].
func (tx *Tx) TokenUser(token string, soldAt purchase.Millis, isUserID bool) string {
	userID := tx.TokenHolder(token).Names(token, soldAt, isUserID)
	if userID != "" {
		tx.RequireToken(token)
	}
	return userID
}

// Discard drops the pending writes.
//
// Deprecated: stage only what is to be committed.
func (tx *Tx) Discard() { tx.writes = nil }
