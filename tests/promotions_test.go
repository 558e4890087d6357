package tests

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
)

func TestCuttingAPromotionShortBringsBackNoneThatWasErasedOrRemoved(t *testing.T) {
	for _, since := range []string{"erased", "removed"} {
		t.Run(since, func(t *testing.T) {
			r := newRig(t)
			file := revenueCat + promotionRow("u", "old", on(0), on(999), on(0))
			importFile(r, file)
			r.Advance(day)
			if since == "erased" {
				erase(r, "u")
			} else {
				r.Do(http.MethodDelete, rig.UserPath("u")+"/grants/themes", nil).OK()
			}
			r.At(on(3))
			file += promotionRow("u", "new", on(2), on(30), on(2))
			importFile(r, file)
			equal(t, "the new promotion's end", r.View("u").Entitlements["themes"].ExpiresAt, on(30))

			r.At(on(6))
			importFile(r, file+promotionRow("u", "new", on(2), on(5), on(5)))
			equal(t, fmt.Sprint("access, until ", r.View("u").Entitlements["themes"].ExpiresAt), rig.Active(r.View("u")), "")
		})
	}
}

func TestTheOrderOfPromotionsDoesNotDecideWhetherARemovedOneReturns(t *testing.T) {
	t.Parallel()
	longer, another := promotionRow("u", "old", on(0), on(999), on(2)), promotionRow("u", "new", on(2), on(9), on(2))
	end := func(rows string) time.Time {
		r := rig.New(t)
		importFile(r, revenueCat+promotionRow("u", "old", on(0), on(50), on(0)))
		r.Do(http.MethodDelete, rig.UserPath("u")+"/grants/themes", nil).OK()
		r.At(on(3))
		importFile(r, revenueCat+rows)
		return r.View("u").Entitlements["themes"].ExpiresAt
	}
	equal(t, "the grant's end, in each order", []time.Time{end(longer + another), end(another + longer)}, []time.Time{on(9), on(9)})
}

func TestAGrantGivenByHandOutlastsAPromotionThatIsCutShort(t *testing.T) {
	r := newRig(t)
	hook := r.Webhook()
	r.Do(http.MethodPut, rig.UserPath("u")+"/grants/themes", map[string]time.Time{"expiresAt": on(20)}).OK()
	importFile(r, revenueCat+promotionRow("u", "long", on(0), on(99), on(0))+promotionRow("u", "short", on(0), on(9), on(0)))
	r.At(on(2))
	importFile(r, revenueCat+promotionRow("u", "long", on(0), on(1), on(1)))
	r.At(on(19))
	agrees(r, hook, "themes")
	r.At(on(20))
	agrees(r, hook, "")
	told(r, "granted granted granted")
}

func TestAPromotionThatReplacesOneFromFormat1CanBeCutShort(t *testing.T) {
	r, sample, _ := withImportsSample(t)
	r.At(sample.At)
	themes := func() bool { return r.View("imported").Entitlements["themes"].Active }
	equal(t, "at first", themes(), true)
	r.At(on(33))
	file := revenueCat + promotionRow("imported", "p1", on(0), on(32), on(32)) + promotionRow("imported", "p2", on(32), on(90), on(32))
	importFile(r, file)
	equal(t, "the second promotion's end", r.View("imported").Entitlements["themes"].ExpiresAt, on(90))

	r.At(on(36))
	importFile(r, file+promotionRow("imported", "p2", on(32), on(35), on(35)))
	equal(t, fmt.Sprint("access once both are revoked, until ", r.View("imported").Entitlements["themes"].ExpiresAt), themes(), false)
}

func TestARemovedPromotionStaysOutOfAGrantThatWasGivenSince(t *testing.T) {
	t.Parallel()
	longer, another := promotionRow("u", "old", on(0), on(999), on(2)), promotionRow("u", "new", on(2), on(9), on(2))
	end := func(rows string) time.Time {
		r := rig.New(t)
		importFile(r, revenueCat+promotionRow("u", "old", on(0), on(50), on(0)))
		r.Do(http.MethodDelete, rig.UserPath("u")+"/grants/themes", nil).OK()
		r.Do(http.MethodPut, rig.UserPath("u")+"/grants/themes", map[string]time.Time{"expiresAt": on(60)}).OK()
		r.At(on(3))
		importFile(r, revenueCat+rows)
		return r.View("u").Entitlements["themes"].ExpiresAt
	}
	equal(t, "the grant's end, in each order", []time.Time{end(longer + another), end(another + longer)}, []time.Time{on(60), on(60)})
}

func TestAGrantGivenWithAPromotionsOwnEndOutlastsThatPromotion(t *testing.T) {
	r := newRig(t)
	importFile(r, revenueCat+promotionRow("u", "p", on(0), on(99), on(0)))
	r.Do(http.MethodPut, rig.UserPath("u")+"/grants/themes", map[string]time.Time{"expiresAt": on(99)}).OK()
	r.At(on(2))
	importFile(r, revenueCat+promotionRow("u", "p", on(0), on(1), on(1)))
	has(r, "themes")
}

func TestANewPromotionNeverShortensAGrantFromFormat1(t *testing.T) {
	r, sample, _ := withImportsSample(t)
	r.At(sample.At)
	end := func() time.Time { return r.View("imported").Entitlements["themes"].ExpiresAt }
	// Of a second, shorter promotion, that release stored its record and left the grant as it was.
	shorter := promotionRow("imported", "p2", on(0), on(200), on(0))
	importFile(r, revenueCat+shorter)
	for _, it := range sample.Items {
		if it.Text("sk") == "view/grant/themes" {
			r.Load([]rig.Item{it})
		}
	}

	r.At(on(33))
	importFile(r, revenueCat+promotionRow("imported", "p1", on(0), on(32), on(32))+shorter)
	equal(t, "the end, once the longest is revoked", end(), on(200))

	r.At(on(35))
	importFile(r, revenueCat+promotionRow("imported", "p3", on(34), on(41), on(34))) // a file of new rows only
	equal(t, "the end, after a week's promotion is added", end(), on(200))
}
