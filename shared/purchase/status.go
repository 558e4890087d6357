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

func (s Status) paymentFailed() bool { return s == GracePeriod || s == BillingRetry }

// longestRetry is the longest that Apple retries a payment: 60 days, or 90 for
// a plan with a commitment.
const longestRetry = 90 * Day
