package rows

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"entitled/shared/purchase"
	"entitled/shared/text"
)

// RevenueCat's scheduled export has a row for each transaction of any store, and
// has it again in a later file whenever it changes.

// A Mention is what such a row says besides its Row.
type Mention struct {
	Store     string
	ProductID string
	ID        string // of the transaction
	UpdatedAt time.Time
	undated   error // why UpdatedAt is unknown
	contested bool  // rows of this transaction disagree

	// These are of a promotion, which is access that was given by hand.
	Entitlements []string
	Until        time.Time
	Users        []string // all that its rows have named
	LatestEnds   Ends
}

// Ends are the latest ends of all promotions.
type Ends map[Access]time.Time

// Access is a user's entitlement.
type Access struct{ UserID, Entitlement string }

// The stores whose rows are imported.
const (
	appStore    = "app_store"
	macAppStore = "mac_app_store"
	promotional = "promotional"
)

const anonymousPrefix = "$RCAnonymousID:"

// IsGrant reports whether the row is a promotion, and no purchase.
func (r Row) IsGrant() bool { return r.Mention != nil && r.Mention.Store == promotional }

func (r Row) ofAnotherStore() bool {
	return r.Mention != nil && !slices.Contains([]string{"", appStore, macAppStore, promotional}, r.Mention.Store)
}

func (c cells) revenueCatRow(line int) Row {
	m := &Mention{Store: strings.ToLower(c[store]), ProductID: c[product], ID: cmp.Or(c[transactionID], c[originalStoreID])}
	r := Row{Line: line, TransactionID: cmp.Or(c[originalStoreID], c[originalID], c[transactionID]), Mention: m}
	if m.Store == "" {
		r.Fault = errors.New("the row has no store")
	}
	if r.Fault != nil || r.ofAnotherStore() {
		return r
	}
	m.UpdatedAt, m.undated = parseTime("updated_at", c[updatedAt])

	var userErr, sandboxErr, ownErr error
	for _, id := range []string{c[lastAlias], c[firstUser]} {
		if id != "" && !strings.HasPrefix(id, anonymousPrefix) {
			r.UserID, userErr = parseUser(id)
			break
		}
	}
	r.Environment, sandboxErr = parseSandbox(c[sandbox])
	switch {
	case r.IsGrant():
		if m.ID == "" || rounded.MatchString(m.ID) {
			m.ID = r.UserID + "/" + c[entitlements] + "/" + c[effectiveEnd]
		}
		ownErr = m.readGrant(c)
	case rounded.MatchString(r.TransactionID):
		ownErr = fmt.Errorf("the transaction id %s has been rounded by a spreadsheet; import the file as RevenueCat wrote it", r.TransactionID)
	default:
		ownErr = checkID(r.TransactionID)
	}
	r.Fault = cmp.Or(ownErr, userErr, sandboxErr)
	return r
}

func (m *Mention) readGrant(c cells) (err error) {
	if m.Until, err = parseTime("effective_end_time", c[effectiveEnd]); err != nil {
		return err
	}
	if m.Until.IsZero() {
		return errors.New("the promotional row has no effective_end_time")
	}
	if c[entitlements] != "" && json.Unmarshal([]byte(c[entitlements]), &m.Entitlements) != nil {
		return fmt.Errorf(`entitlement_identifiers is %.60q, and must be a list such as ["pro"]`, c[entitlements])
	}
	for _, name := range m.Entitlements {
		err = cmp.Or(err, purchase.CheckEntitlement(name))
	}
	return err
}

const resaved = "a spreadsheet may have changed it; import the file as RevenueCat wrote it"

var timeSeparators = strings.NewReplacer("/", "-", "T", " ")

// parseTime takes only forms that lose nothing and cannot be misread. Times are UTC.
func parseTime(column, value string) (time.Time, error) {
	plain := timeSeparators.Replace(strings.TrimSuffix(text.Trim(value), " UTC"))
	for _, layout := range []string{"2006-1-2 15:04:05", "2006-1-2 15:04:05Z07:00"} {
		if t, err := time.Parse(layout, plain); err == nil || plain == "" {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is %.40q, and must look like 2027-01-31 08:27:06; %s", column, value, resaved)
}

func parseSandbox(value string) (purchase.Environment, error) {
	switch strings.ToLower(value) {
	case "":
		return "", nil
	case "true", "t", "1":
		return purchase.Sandbox, nil
	case "false", "f", "0":
		return purchase.Production, nil
	}
	return "", fmt.Errorf("is_sandbox is %.20q, and must be true or false; %s", value, resaved)
}
