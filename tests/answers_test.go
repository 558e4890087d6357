package tests

import (
	"fmt"
	"net/http"
	"testing"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/problem"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

// Field case 76.
func TestThePayingDeviceHasAccessWhicheverGuestASaleNames(t *testing.T) {
	for _, stored := range []string{"the first sale", "the renewal", "both"} {
		for _, id := range []string{"111", "222"} {
			t.Run(stored+"/"+id, func(t *testing.T) {
				r := newRig(t).Guests().Offline()
				first, renewal := month(0), month(1)
				first.AppTransactionID, renewal.AppTransactionID = "111", "222"
				deviceWith := func(id string) device {
					download := r.AppStore.Customer("c").AppTransaction()
					download.AppTransactionID = id
					return device{r: r, guest: "guest:" + id, credential: r.AppStore.Sign(download)}
				}
				if stored != "the renewal" {
					tell(r, on(0), "SUBSCRIBED", first)
				}
				if r.At(on(30)); stored != "the first sale" {
					tell(r, on(30), "DID_RENEW", renewal)
				}
				phone := deviceWith(id)
				if stored == "the renewal" && id == "111" { // with no key, only the device can show that sale
					phone.post(signed(r, "", first)).OK()
				}
				phone.post(signed(r, "", renewal)).OK()
				equal(t, "the device", phone.has(), pro)
				deviceWith("333").post(signed(r, "", renewal)).Refused(problem.OwnedByAnotherUser)

				deviceWith(map[string]string{"111": "222", "222": "111"}[id]).signIn().OK()
				has(r, "") // with no key, a sign-in looks no further than its own guest
				phone.signIn().OK()
				has(r, pro)
			})
		}
	}
}

func TestApplesHistoryShowsThatAPurchaseNamesTheDevicesGuestToo(t *testing.T) {
	for _, call := range []string{"a proof", "a launch", "a sign-in"} {
		t.Run(call, func(t *testing.T) {
			r := newRig(t).Guests().Silence()
			phone := newDevice(r)
			id := rig.Must(phone.Buy("pro.monthly"))
			r.Advance(35 * day)
			renewal := r.AppStore.Statement(r.AppStore.Latest(id)).Transaction
			renewal.AppTransactionID = "222"
			r.Notify(notice(r, "DID_RENEW", renewal)).OK()
			equal(t, "at first", r.Stored(id).UserID, "guest:222")
			owner := phone.guest
			switch call {
			case "a proof":
				phone.post(signed(r, "", renewal)).OK()
			case "a launch":
				phone.launch()
			default:
				phone.signIn().OK()
				owner = "u"
			}
			equal(t, "its owner's access", rig.Active(r.View(owner)), pro)
		})
	}
}

// Field case 80.
func TestATrialInTestFlightLeavesTheAppStoresOffer(t *testing.T) {
	r := newRig(t)
	offer := func(c *apple.Customer) purchase.Eligibility {
		return r.Verify(local.Proof{UserID: "u", SignedAppTransaction: c.SignedAppTransaction()}).IntroOffers[apple.Group]
	}
	tester := r.AppStore.Tester("u")
	r.Verify(r.Proof("u", rig.Must(tester.Buy("pro.yearly"))))
	rig.Must(0, tester.SetAutoRenew(false))
	r.Advance(10 * day)
	equal(t, "in TestFlight", offer(tester), "used")
	equal(t, "in the App Store's build", offer(r.AppStore.Customer("u")), "eligible")
	equal(t, "in the user view", r.View("u").IntroOffers[apple.Group], "eligible")
}

// Field case 81.
func TestSigningInCostsTheSameHoweverManyCoinsAGuestHasSpent(t *testing.T) {
	t.Parallel()
	costs := func(spent int) (itemsRead []int) {
		r := rig.New(t).Guests().Offline()
		phone := newDevice(r)
		var rows []apple.Transaction
		for n := range spent {
			rows = append(rows, oneTime(fmt.Sprint(1000+n), "coins.100", apple.Consumable, on(-n)))
		}
		phone.post(local.Proof{Receipt: receiptOf(r, rows...)}).OK()
		unspent := rig.Must(phone.Buy("coins.100"))
		r.Advance(0)
		equal(t, "the guest's sales", len(rig.All[view.Transaction](r, rig.UserPath(phone.guest)+"/transactions?limit=7")), spent+1)
		for range 2 { // a sign-in, and then Restore
			itemsRead = append(itemsRead, r.AWS.Measure(func() { phone.signIn().OK() }).ItemsRead)
		}
		equal(t, "the coins that were not spent", r.Stored(unspent).UserID, "u")
		erase(r, phone.guest)
		storesNothingOf(r, phone.guest)
		return itemsRead
	}
	equal(t, "items read", costs(300), costs(3))
}

// Field case 82.
func TestAnOldOrderShowsItsSubscriptionAsItIsNow(t *testing.T) {
	r := newRig(t).Silence()
	c := r.AppStore.Customer("c")
	id := rig.Must(c.Buy("pro.monthly"))
	r.Advance(100 * day)
	app := "/v1/apps/" + bundle
	lookups := []string{app + "/orders/" + apple.OrderID(id), app + "/transactions/" + c.Charges()[1].ID}

	r.AppleFails(apple.Fault{Drop: true}, "subscriptions")
	for _, path := range lookups {
		r.Do(http.MethodGet, path, nil).Refused(problem.AppleUnavailable)
	}
	r.AppleFails(apple.Fault{})
	order := rig.As[view.Order](r.Do(http.MethodGet, lookups[0], nil))
	equal(t, "the order", []any{len(order.Purchases), order.Purchases[0].Status, len(order.Transactions), order.Transactions[0].TransactionID}, []any{1, purchase.Active, 1, id})
	equal(t, "as it is stored", r.Stored(id).Status, purchase.Active)
}

// Field case 80, where Apple's history is not at hand.
func TestATrialInTestFlightIsNotUsedInTheAppStoresBuildWithoutApplesHistory(t *testing.T) {
	for _, why := range []string{"no key", "Apple is down"} {
		t.Run(why, func(t *testing.T) {
			r := newRig(t)
			tester := r.AppStore.Tester("u")
			r.Verify(r.Proof("u", rig.Must(tester.Buy("pro.yearly"))))
			rig.Must(0, tester.SetAutoRenew(false))
			r.Advance(10 * day)
			if why == "no key" {
				r.Offline()
			} else {
				r.AppleFails(apple.Fault{Drop: true})
			}
			offer := r.Verify(local.Proof{UserID: "u", SignedAppTransaction: r.AppStore.Customer("u").SignedAppTransaction()}).IntroOffers[apple.Group]
			if offer != "unknown" && offer != "eligible" {
				t.Errorf("the App Store's build is told %q, and not unknown or eligible", offer)
			}
		})
	}
}
