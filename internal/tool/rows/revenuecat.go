package rows

import (
	"cmp"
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
	ID        string // of the transaction; after the digest, of the one whose user won
	UpdatedAt time.Time
	gaps      gaps
	dispute   dispute

	// These are of a promotion, which is access that was given by hand.
	Entitlements []string
	StartedAt    time.Time // zero if the row has no start_time that can be read
	Until        time.Time
	Users        []string // all that its rows have named
	LatestEnds   Ends
}

// gaps say why a row leaves something open. Each is a fault only if the digest needs
// what is missing, and no other row has it.
type gaps struct {
	user, transaction, updatedAt, entitlements error
	original                                   bool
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

func (c cells) revenueCatRow(line int, h header) Row {
	m := &Mention{Store: strings.ToLower(c[store]), ProductID: c[product], ID: cmp.Or(c[transactionID], c[originalStoreID])}
	r := Row{Line: line, TransactionID: cmp.Or(c[originalStoreID], c[originalID], c[transactionID]), Mention: m}
	switch missing := h.missing(); {
	case r.ofAnotherStore():
		return r
	case missing != "": // in JSON Lines, where each row is its own header
		r.Fault = errors.New("the row lacks " + missing)
	case m.Store == "":
		r.Fault = errors.New("the row has no store")
	}
	if m.Store == "" {
		return r
	}
	var timeErr error
	m.UpdatedAt, timeErr = parseTime(updatedAt, c[updatedAt])
	r.UpdatedAt = m.UpdatedAt
	m.gaps = gaps{
		user:         cmp.Or(h.lacks(lastAlias), h.lacks(firstUser)),
		transaction:  c.gap(transactionID, h),
		updatedAt:    cmp.Or(timeErr, c.gap(updatedAt, h)),
		entitlements: h.lacks(entitlements),
		original:     c[originalStoreID] == "" && c[originalID] == "",
	}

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
		ownErr = m.readGrant(c, h)
	case rounded.MatchString(r.TransactionID):
		ownErr = fmt.Errorf("the transaction id %s has been rounded by a spreadsheet; import the file as RevenueCat wrote it", r.TransactionID)
	default:
		ownErr = checkID(r.TransactionID)
	}
	r.Fault = cmp.Or(r.Fault, ownErr, userErr, sandboxErr)
	return r
}

// gap says why a row has no value in a column, and is nil if it has one.
func (c cells) gap(of column, h header) error {
	switch {
	case c[of] != "":
		return nil
	case h.has(of):
		return errors.New("a row has no " + exportNames[of])
	}
	return h.lacks(of)
}

func (m *Mention) readGrant(c cells, h header) (err error) {
	m.StartedAt, _ = parseTime(startTime, c[startTime]) // a hint, so never a fault
	if err = h.lacks(effectiveEnd); err != nil {
		return fmt.Errorf("the promotion's end is unknown, as %w", err)
	}
	if m.Until, err = parseTime(effectiveEnd, c[effectiveEnd]); err != nil {
		return err
	}
	if m.Until.IsZero() {
		return errors.New("the promotional row has no effective_end_time")
	}
	var ok bool
	if m.Entitlements, ok = parseList(c[entitlements]); !ok {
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
func parseTime(of column, value string) (time.Time, error) {
	plain := timeSeparators.Replace(strings.TrimSuffix(text.Trim(value), " UTC"))
	for _, layout := range []string{"2006-1-2 15:04:05", "2006-1-2 15:04:05Z07:00", "2006-1-2 15:04:05Z07"} {
		if t, err := time.Parse(layout, plain); err == nil || plain == "" {
			return t.UTC(), nil
		}
	}
	return time.Time{}, fmt.Errorf("%s is %.40q, and must look like 2027-01-31 08:27:06; %s", exportNames[of], value, resaved)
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
