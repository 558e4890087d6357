package purchase

import (
	"cmp"
	"maps"
	"slices"
)

// Eligibility says whether a customer may have a group's introductory offer.
type Eligibility string

// The answers, weakest first.
const (
	introUnknown    Eligibility = "unknown"
	introEligible   Eligibility = "eligible"
	introUsed       Eligibility = "used"
	introSubscribed Eligibility = "subscribed"
)

// A History records that all of an Apple Account's subscriptions in one app
// have been seen. Apple judges eligibility by the Apple Account, so the ones
// that this user does not own count too.
type History struct {
	BundleID      string      `json:"bundle"`
	Environment   Environment `json:"env"`
	Subscriptions []Use       `json:"subscriptions,omitempty"`
}

// A Use is what one subscription means for its group's introductory offer.
type Use struct {
	OriginalID string `json:"original"`
	Group      string `json:"group,omitempty"`
	ProductID  string `json:"product"`
	IntroUsed  bool   `json:"introUsed,omitempty"`
	Until      Millis `json:"until,omitempty"`
}

// maxUses bounds a History. Only a sandbox account comes near it.
const maxUses = 100

// NewHistory summarises a customer's complete list of purchases.
func NewHistory(bundleID string, env Environment, purchases []Purchase, now Millis) History {
	h := History{BundleID: bundleID, Environment: env}
	for _, p := range purchases {
		if p.Type() == AutoRenewable {
			h.Subscriptions = append(h.Subscriptions, p.use(now))
		}
	}
	slices.SortFunc(h.Subscriptions, func(a, b Use) int { return compareIDs(b.OriginalID, a.OriginalID) })
	h.Subscriptions = h.Subscriptions[:min(len(h.Subscriptions), maxUses)]
	return h
}

func (p Purchase) use(now Millis) Use {
	s := p.Standing(now)
	u := Use{OriginalID: p.OriginalID, Group: p.Group, ProductID: s.Period.ProductID, IntroUsed: p.IntroUsed}
	if s.Status.GivesAccess() {
		u.Until = s.Until
	}
	return u
}

// IntroOffers judges every group that the catalog or the account names.
func (a Account) IntroOffers(c Catalog, now Millis) map[string]Eligibility {
	order := []Eligibility{introUnknown, introEligible, introUsed, introSubscribed}
	out := map[string]Eligibility{}
	raise := func(group string, e Eligibility) {
		if group != "" && slices.Index(order, e) > slices.Index(order, out[group]) {
			out[group] = e
		}
	}
	for bundleID, shelf := range c {
		uses, complete := a.uses(c, bundleID, now)
		for _, u := range uses {
			// A receipt names no group. If the catalog does not either, this
			// could be the subscription that rules out any of them.
			if u.Group == "" && (u.IntroUsed || now < u.Until) {
				complete = false
			}
		}
		otherwise := introUnknown
		if complete {
			otherwise = introEligible
		}
		for _, product := range shelf.Products {
			raise(product.Group, otherwise)
		}
		for _, u := range uses {
			switch {
			case now < u.Until:
				raise(u.Group, introSubscribed)
			case u.IntroUsed:
				raise(u.Group, introUsed)
			case u.complete:
				raise(u.Group, introEligible)
			default:
				raise(u.Group, otherwise)
			}
		}
	}
	return out
}

type knownUse struct {
	Use
	complete bool
}

// uses lists the account's subscriptions in one app, and whether that is all.
func (a Account) uses(c Catalog, bundleID string, now Millis) (uses []knownUse, complete bool) {
	// Apple judges each environment by itself. Whoever has been seen in the App Store's
	// build is offered what holds there, whatever they took in TestFlight.
	live := slices.ContainsFunc(a.Purchases, func(p Purchase) bool { return p.BundleID == bundleID && p.Environment == Production }) ||
		slices.ContainsFunc(a.Histories, func(h History) bool { return h.BundleID == bundleID && h.Environment == Production })
	counts := func(env Environment) bool { return env == Production || !live && c.Honours(bundleID, env) }

	owned := map[Key]bool{}
	for _, p := range a.Purchases {
		if p.BundleID != bundleID || p.Type() != AutoRenewable || !counts(p.Environment) {
			continue
		}
		owned[p.Key] = true
		u := p.use(now)
		for _, id := range slices.Sorted(maps.Keys(p.Products)) {
			u.Group = cmp.Or(u.Group, c.product(p, id).Group)
		}
		uses = append(uses, knownUse{u, p.Complete})
	}
	for _, h := range a.Histories {
		if h.BundleID != bundleID || !counts(h.Environment) {
			continue
		}
		complete = true
		for _, u := range h.Subscriptions {
			if !owned[Key{bundleID, h.Environment, u.OriginalID}] {
				u.Group = cmp.Or(u.Group, c[bundleID].Products[u.ProductID].Group)
				uses = append(uses, knownUse{Use: u})
			}
		}
	}
	return uses, complete
}
