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
	// purchases has the purchase of each transaction id, or the zero subject if it has several.
	purchases map[string]subject
	bad       []Row
	// Skipped counts rows by their store.
	Skipped map[string]int
}

type subject struct {
	promotional bool
	environment purchase.Environment
	id          string
}

// errReported stands for a bad row. If it is the latest, an older row must not be imported in its place.
var errReported = errors.New("reported already")

// NewDigest returns an empty digest.
func NewDigest() *Digest {
	return &Digest{best: map[subject]candidates{}, purchases: map[string]subject{}, Skipped: map[string]int{}}
}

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
		about := subject{environment: r.Environment, id: r.TransactionID}
		d.consider(about, r)
		if r.Environment != "" && !r.Mention.gaps.original {
			d.note(r.TransactionID, about)
			d.note(r.Mention.ID, about)
		}
	}
}

func (d *Digest) consider(about subject, r Row) {
	d.best[about] = d.best[about].with(candidatesOf(r))
}

// note remembers a transaction's purchase. It copies the ids, which would keep their whole line in memory.
func (d *Digest) note(transactionID string, about subject) {
	switch known, ok := d.purchases[transactionID]; {
	case transactionID == "", known == about:
	case ok:
		d.purchases[strings.Clone(transactionID)] = subject{}
	default:
		about.id = strings.Clone(about.id)
		d.purchases[strings.Clone(transactionID)] = about
	}
}

// join puts rows that lack is_sandbox or the original id with their purchase, if a file
// with more columns has named it. Otherwise one purchase would come twice, perhaps with two users.
func (d *Digest) join() {
	for about, c := range d.best {
		whole := d.purchases[about.id]
		if about.promotional || whole.id == "" || whole == about || about.environment != "" && about.environment != whole.environment {
			continue
		}
		d.best[whole] = d.best[whole].with(c)
		delete(d.best, about)
	}
}

// Rows returns the rows to import and the bad ones, in the order of their files and
// lines. The files' names are for the error.
func (d *Digest) Rows(files []string) ([]Row, error) {
	var rows []Row
	d.join()
	for about, c := range d.best {
		r := c.row()
		if !about.promotional {
			r.TransactionID, r.Environment = about.id, about.environment
		}
		rows = append(rows, r)
	}
	linkPromotions(rows)
	rows = slices.DeleteFunc(rows, func(r Row) bool { return errors.Is(r.Fault, errReported) })
	zeroed := zeroedFiles(rows, len(files))
	for i, file := range files {
		if zeroed[i] {
			return nil, fmt.Errorf("%s: every 16-digit transaction id ends in 0, as a spreadsheet keeps only 15 digits, "+
				"so nothing of RevenueCat's was imported; import the file as RevenueCat wrote it", file)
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
