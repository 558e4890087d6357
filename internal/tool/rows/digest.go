package rows

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"entitled/shared/purchase"
)

// A Digest reduces the rows of any number of RevenueCat's files to one for each
// purchase, and one for each promotion. The order of the files does not matter.
type Digest struct {
	best map[subject]candidates
	bad  []Row
	// Skipped counts rows by their store.
	Skipped map[string]int
}

type subject struct {
	promotional bool
	environment purchase.Environment
	id          string
}

// candidates are a subject's latest row, the latest that is not anonymous, and the
// latest that lists entitlements.
type candidates struct {
	latest, named, listed *Row
	users                 []string // all that its rows name
}

// errReported stands for a bad row. If it is the latest, an older row must not be imported in its place.
var errReported = errors.New("reported already")

// NewDigest returns an empty digest.
func NewDigest() *Digest { return &Digest{best: map[subject]candidates{}, Skipped: map[string]int{}} }

// Add takes a row that has a Mention.
func (d *Digest) Add(r Row) {
	if r.Fault != nil {
		d.bad, r.Fault = append(d.bad, r), errReported
	}
	switch {
	case r.ofAnotherStore():
		d.Skipped[r.Mention.Store]++
	case r.IsGrant():
		d.consider(subject{promotional: true, id: r.Mention.ID}, r)
	case r.Fault != nil && r.Environment == "": // it may be of either
		for _, env := range []purchase.Environment{"", purchase.Production, purchase.Sandbox} {
			d.consider(subject{environment: env, id: r.TransactionID}, r)
		}
	default:
		d.consider(subject{environment: r.Environment, id: r.TransactionID}, r)
	}
}

func (d *Digest) consider(about subject, r Row) {
	c := d.best[about]
	if c.latest = later(c.latest, &r); r.UserID != "" || r.Fault != nil {
		c.named = later(c.named, &r)
	}
	if len(r.Mention.Entitlements) > 0 {
		c.listed = later(c.listed, &r)
	}
	if about.promotional && r.UserID != "" && !slices.Contains(c.users, r.UserID) {
		c.users = append(c.users, r.UserID)
	}
	d.best[about] = c
}

// later prefers the later transaction, and then the later update of it.
func later(a, b *Row) *Row {
	if a == nil {
		return b
	}
	x, y := a.Mention, b.Mention
	switch order := cmp.Or(cmp.Compare(len(x.ID), len(y.ID)), cmp.Compare(x.ID, y.ID)); {
	case order < 0:
		return b
	case order > 0:
		return a
	}
	winner := *a
	if cmp.Or(x.UpdatedAt.Compare(y.UpdatedAt), cmp.Compare(a.UserID, b.UserID), x.Until.Compare(y.Until)) < 0 {
		winner = *b
	}
	m := *winner.Mention
	m.undated = cmp.Or(x.undated, y.undated)
	m.contested = x.contested || y.contested || a.UserID != b.UserID || !x.Until.Equal(y.Until)
	winner.Mention = &m
	return &winner
}

func (c candidates) row() Row {
	named := cmp.Or(c.named, c.latest)
	r := *named
	if r.IsGrant() {
		r = *c.latest
		r.UserID, r.Fault = named.UserID, cmp.Or(r.Fault, named.Fault)
		r.Mention.Entitlements, r.Mention.Users = cmp.Or(c.listed, c.latest).Mention.Entitlements, c.users
	}
	if r.Mention.contested { // only updated_at can say which row is right
		r.Fault = cmp.Or(r.Fault, r.Mention.undated)
	}
	return r
}

// Rows returns the rows to import and the bad ones, in the order of their files and
// lines. The files' names are for the error.
func (d *Digest) Rows(files []string) ([]Row, error) {
	var rows []Row
	for _, c := range d.best {
		rows = append(rows, c.row())
	}
	linkPromotions(rows)
	rows = slices.DeleteFunc(rows, func(r Row) bool { return errors.Is(r.Fault, errReported) })
	for i, zeroed := range zeroedFiles(rows, len(files)) {
		if zeroed {
			return nil, fmt.Errorf("%s: every 16-digit transaction id ends in 0, as a spreadsheet keeps only 15 digits, "+
				"so nothing of RevenueCat's was imported; import the file as RevenueCat wrote it", files[i])
		}
	}
	rows = append(rows, d.bad...)
	slices.SortFunc(rows, func(a, b Row) int { return cmp.Or(a.File-b.File, a.Line-b.Line) })
	return rows, nil
}

// suspiciousIDs that all end in 0 have a chance of one in a million.
const suspiciousIDs = 6

func zeroedFiles(rows []Row, files int) []bool {
	long, zeroes, zeroed := make([]int, files), make([]int, files), make([]bool, files)
	for _, r := range rows {
		if !r.IsGrant() && len(r.TransactionID) > 15 {
			if long[r.File]++; strings.HasSuffix(r.TransactionID, "0") {
				zeroes[r.File]++
			}
			zeroed[r.File] = long[r.File] >= suspiciousIDs && zeroes[r.File] == long[r.File]
		}
	}
	return zeroed
}

// linkPromotions relates each user's promotions, which share one grant for each entitlement.
func linkPromotions(rows []Row) {
	ends, unsure := Ends{}, map[string]bool{}
	for _, r := range rows {
		if !r.IsGrant() {
			continue
		}
		r.Mention.LatestEnds = ends
		for _, user := range r.Mention.Users {
			unsure[user] = unsure[user] || r.Fault != nil
		}
		for _, name := range r.Mention.Entitlements {
			if access := (Access{r.UserID, name}); r.Mention.Until.After(ends[access]) {
				ends[access] = r.Mention.Until
			}
		}
	}
	for i, r := range rows {
		if r.IsGrant() && r.Fault == nil && unsure[r.UserID] {
			rows[i].Fault = errors.New("another promotional row of this user is bad; fix that one")
		}
	}
}
