package purchase

// Status is the state of a purchase at a time.
type Status string

// The statuses.
const (
	Active       Status = "active"
	GracePeriod  Status = "grace_period"
	BillingRetry Status = "billing_retry"
	Expired      Status = "expired"
	Revoked      Status = "revoked"
)

// GivesAccess reports whether a purchase in this status unlocks its product.
func (s Status) GivesAccess() bool { return s == Active || s == GracePeriod }

func (s Status) inTrouble() bool { return s == GracePeriod || s == BillingRetry }

// longestRetry is the longest that Apple retries a payment: 60 days, or 90 for
// a plan with a commitment.
const longestRetry = 90 * Day

// Standing is a purchase at one moment.
type Standing struct {
	Period Transaction // the current period, else the last
	Status Status
	Until  Millis        // when Period's access ends or ended; 0 for never
	ahead  []Transaction // paid periods that follow it
}

// Standing judges p at a time. A non-renewing subscription's end depends on the
// catalog and on the user's other purchases: see [Account.Standings].
func (p Purchase) Standing(now Millis) Standing {
	periods := p.periods()
	t := current(periods, now)
	s := Standing{Period: t, Status: Active}
	if t.Type != AutoRenewable {
		if t.Revoked() {
			s.Status, s.Until = Revoked, t.Revocation.Value
		}
		return s
	}

	for _, next := range periods {
		if next.PurchasedAt > max(now, t.PurchasedAt) && next.runsAt(now) {
			s.ahead = append(s.ahead, next)
		}
	}
	if !t.runsAt(now) && len(s.ahead) > 0 {
		t, s.ahead = s.ahead[0], s.ahead[1:]
		s.Period = t
	}

	// Renewal state from before this period began is about an earlier one.
	var renewal RenewalState
	if p.Renewal.State.At >= t.PurchasedAt {
		renewal = p.Renewal.State.Value
	}
	s.Until = max(t.Expiry.Value, renewal.GraceEndsAt)
	switch {
	case t.Revoked():
		s.Status, s.Until = Revoked, min(t.Revocation.Value, t.Expiry.Value)
	case t.Upgraded.Value:
		s.Status, s.Until = Expired, min(t.Upgraded.At, t.Expiry.Value)
	case now < t.Expiry.Value:
	case now < renewal.GraceEndsAt:
		s.Status = GracePeriod
	case renewal.InBillingRetry && now < t.Expiry.Value+longestRetry:
		s.Status = BillingRetry
	default:
		s.Status = Expired
	}
	return s
}

func (t Transaction) runsAt(now Millis) bool {
	return !t.Revoked() && !t.Upgraded.Value && now < t.Expiry.Value
}
