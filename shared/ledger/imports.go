package ledger

import (
	"context"

	"entitled/shared/config"
	"entitled/shared/purchase"
	"entitled/shared/store"
)

// ImportGrant follows access that another system gave: see [purchase.Promotion.Follow].
// If the user has been erased since it began, the error is a [purchase.Skip].
func (l *Ledger) ImportGrant(ctx context.Context, cfg *config.Config, userID, entitlement string, news store.ImportedGrant, latest purchase.Millis) error {
	promotion := purchase.Promotion{ID: news.Source, Entitlement: entitlement, StartedAt: news.StartedAt, Until: news.Until, UpdatedAt: news.StatedAt, LatestEnd: latest}
	return store.Retry(ctx, func() error {
		tx, held, before, err := l.Store.OpenImportedGrant(ctx, userID, entitlement, news.Source)
		if err != nil {
			return err
		}
		var last *purchase.Promotion
		if before != nil {
			last = &purchase.Promotion{Until: before.Until, UpdatedAt: before.StatedAt}
		}
		w := l.writer(cfg, tx)
		change := promotion.Follow(last, held, tx.TokenHolder(userID).ErasedAt, w.now)
		switch {
		case change.Skipped != "":
			return change.Skipped
		case change.Give != nil:
			w.grant(userID, *change.Give, held, change.Silent)
			tx.RequireToken(userID)
		case change.Remove != nil:
			w.removeGrant(userID, *change.Remove)
		}
		if change.Record {
			tx.PutImportedGrant(userID, entitlement, news)
		}
		return tx.Commit(ctx)
	})
}
