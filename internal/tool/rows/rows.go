// Package rows reads the files that import takes, and writes those of export:
// CSV as spreadsheets save it, JSON Lines, and RevenueCat's export.
package rows

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"entitled/shared/purchase"
	"entitled/shared/text"
)

// A Row is one purchase to import. It has a proof, or else a Fault.
type Row struct {
	File, Line                                int    // File is for the caller to set
	UserID                                    string // "" only if the file says that it has no owner
	TransactionID, SignedTransaction, Receipt string
	BundleID                                  string
	Environment                               purchase.Environment
	UpdatedAt                                 time.Time // the row's updated_at; zero if it has none that can be read
	Fault                                     error
	Mention                                   *Mention // in RevenueCat's export; see [Digest]
}

// Proof describes the row's proof without showing a token or a receipt.
func (r Row) Proof() string {
	switch {
	case r.SignedTransaction != "":
		return fmt.Sprintf("a signed transaction of %d characters", len(text.Squeeze(r.SignedTransaction)))
	case r.Receipt != "":
		return fmt.Sprintf("a receipt of %d characters", len(text.Squeeze(r.Receipt)))
	}
	return strings.Join(strings.Fields("transaction "+r.TransactionID+" "+r.BundleID+" "+string(r.Environment)), " ")
}

// cells are a row's values, by column.
type cells [columns]string

// rounded matches a long number after a spreadsheet has shown it as 2E+15.
var rounded = regexp.MustCompile(`^\d([.,]\d+)?[Ee]\+\d+$`)

func roundedError(what, value string) error {
	return fmt.Errorf("the %s %s has been rounded by a spreadsheet, and its digits are lost; export it again, with that column as text", what, value)
}

func checkID(id string) error {
	switch {
	case id == "":
		return errors.New("the row has none of transactionId, signedTransaction and receipt")
	case rounded.MatchString(id):
		return roundedError("transaction id", id)
	case strings.Trim(id, "0123456789") != "":
		return fmt.Errorf("the transaction id %.24q is not all digits; if a spreadsheet made a number of it, export it again as text", id)
	}
	return nil
}

func parseUser(id string) (string, error) {
	switch {
	case id == "":
		return "", errors.New("the row has no userId")
	case !utf8.ValidString(id) || strings.ContainsRune(id, utf8.RuneError):
		return "", errors.New(`the userId is not UTF-8; save the file as "CSV UTF-8"`)
	}
	return purchase.UserID(id)
}

func (c cells) row(line int, h header) Row {
	if h.source != ownFile {
		return c.revenueCatRow(line, h)
	}
	r := Row{
		Line: line, TransactionID: text.Trim(cmp.Or(c[transactionID], c[originalID])), SignedTransaction: c[signedTransaction],
		Receipt: c[receipt], BundleID: text.Trim(c[bundleID]),
	}
	r.UpdatedAt, _ = parseTime(updatedAt, c[updatedAt]) // a hint, so never a fault
	env, err := purchase.ParseEnvironment(text.Trim(c[environment]))
	if r.Environment = env; r.SignedTransaction == "" && r.Receipt == "" {
		r.Fault = cmp.Or(err, checkID(r.TransactionID))
	}
	unowned := c[userID] == "" && strings.EqualFold(c[owned], "false")
	anonymous := strings.HasPrefix(c[userID], anonymousPrefix) && !strings.EqualFold(c[owned], "true")
	if r.Fault == nil && !unowned && !anonymous {
		r.UserID, r.Fault = parseUser(c[userID])
	}
	return r
}

// Read streams the rows of a file. An error ends it; a bad row does not.
func Read(file io.Reader) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		lines, err := newLineReader(file)
		if err != nil {
			yield(Row{}, err)
			return
		}
		read := readCSV
		first, ok := lines.next()
		for ok && text.Trim(first) == "" {
			first, ok = lines.next()
		}
		switch start := text.Trim(first); {
		case !ok:
			err = errors.New("the file is empty")
		case strings.HasPrefix(start, "PK\x03\x04"), strings.HasPrefix(start, "\xd0\xcf\x11\xe0"):
			err = errors.New(`this is a workbook or an archive; save it as "CSV UTF-8"`)
		case start == "[", start == "{", strings.HasPrefix(start, "[{"):
			err = errors.New("this is one JSON document, and import takes JSON Lines; convert it with: jq -c '.[]'")
		case strings.HasPrefix(start, "{"), first == tooLong: // no header is that long
			read = readJSONLines
		}
		if err == nil {
			lines.again(first)
			err = read(lines, func(r Row) bool { return yield(r, nil) })
		}
		if err = cmp.Or(lines.err(), err); err != nil {
			yield(Row{}, err)
		}
	}
}
