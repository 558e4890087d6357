package tests

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/view"
)

// xcodeSale is Xcode's first transaction since its test data was deleted.
func xcodeSale(self *apple.Authority, productID string, kind any, at time.Time) local.Proof {
	return local.Proof{UserID: "u", SignedTransaction: self.SignWith(map[string]any{
		"transactionId": "0", "originalTransactionId": "0", "bundleId": bundle, "productId": productID, "type": kind,
		"environment": "Xcode", "signedDate": at.UnixMilli(), "purchaseDate": at.UnixMilli(),
	}, self.Leaf)}
}

func TestADeletedXcodeTransactionDoesNotReplaceItsSuccessor(t *testing.T) {
	t.Parallel()
	self := apple.NewAuthority()
	r := rig.New(t, func(o *local.Options) { o.Apple.Xcode = true })
	deleted := xcodeSale(self, "coins.100", apple.Consumable, r.Clock())
	r.Verify(deleted)
	r.Advance(time.Minute)
	r.Verify(xcodeSale(self, "lifetime", apple.NonConsumable, r.Clock()))
	equal(t, "access", rig.Active(r.View("u")), "themes")

	r.Post(deleted) // a late retry
	equal(t, "access after the retry", rig.Active(r.View("u")), "themes")
}

func TestAReusedXcodeIDIsNewOnce(t *testing.T) {
	t.Parallel()
	self := apple.NewAuthority()
	r := rig.New(t, func(o *local.Options) { o.Apple.Xcode = true })
	for round := range 40 {
		r.Advance(time.Minute)
		proof := xcodeSale(self, "coins.100", apple.Consumable, r.Clock())
		var credits atomic.Int32
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if r.Verify(proof).Transactions[0].New {
					credits.Add(1)
				}
			})
		}
		if group.Wait(); credits.Load() != 1 {
			t.Fatalf("after %d deletions, one sale was new %d times", round, credits.Load())
		}
	}
}

// Field case 67.
func TestXcodeMayUseAnIDAgain(t *testing.T) {
	t.Parallel()
	self := apple.NewAuthority()
	r := rig.New(t, func(o *local.Options) { o.Apple.Xcode = true })
	buy := func(userID, productID string, at time.Time) view.Verdict {
		return r.Verify(local.Proof{UserID: userID, SignedTransaction: self.SignWith(map[string]any{
			"transactionId": "0", "originalTransactionId": "0", "webOrderLineItemId": "0", "bundleId": bundle, "productId": productID, "type": apple.AutoRenewable,
			"environment": "Xcode", "signedDate": at.UnixMilli(), "purchaseDate": at.UnixMilli(), "expiresDate": at.Add(time.Hour).UnixMilli(),
		}, self.Leaf)})
	}
	buy("u", "basic.monthly", r.Clock())
	r.Advance(time.Minute)
	second := r.Clock()
	equal(t, "another product is new", buy("u", "pro.monthly", second).Transactions[0].New, true)
	equal(t, "it unlocks", r.View("u").Entitlements["pro"].Active, true)
	equal(t, "purchases", len(r.View("u").Purchases), 1)
	equal(t, "a repeat is new", buy("u", "pro.monthly", second).Transactions[0].New, false)

	r.Advance(time.Minute)
	buy("v", "pro.monthly", r.Clock())
	equal(t, "the first tester's access", rig.Active(r.View("u")), "")
	equal(t, "the second tester's", r.View("v").Entitlements["pro"].Active, true)
}
