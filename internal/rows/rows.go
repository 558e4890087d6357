// Package rows reads the files that import takes, and writes those of export:
// CSV as spreadsheets save it, and JSON Lines.
package rows

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"entitled/shared/purchase"
	"entitled/shared/text"
)

// A Row is one purchase to import. It has a proof, or else a Fault.
type Row struct {
	Line                                      int
	UserID                                    string // "" only if the file says that it has no owner
	TransactionID, SignedTransaction, Receipt string
	BundleID                                  string
	Environment                               purchase.Environment
	Fault                                     error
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

// A column is a field that import uses.
type column int

const (
	ignored column = iota
	userID
	transactionID
	originalID
	signedTransaction
	receipt
	bundleID
	environment
	owned
	columns
)

// columnNamed ignores case, spaces and punctuation.
func columnNamed(name string) column {
	letters := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
	switch letters {
	case "userid", "user", "appuserid":
		return userID
	case "transactionid", "storetransactionid":
		return transactionID
	case "originaltransactionid":
		return originalID
	case "signedtransaction", "signedtransactioninfo", "jws":
		return signedTransaction
	case "receipt", "receiptdata", "latestreceipt":
		return receipt
	case "bundleid":
		return bundleID
	case "environment":
		return environment
	case "owned":
		return owned
	}
	return ignored
}

// cells are a row's values, by column.
type cells [columns]string

// rounded matches a long number after a spreadsheet has shown it as 2E+15.
var rounded = regexp.MustCompile(`^\d([.,]\d+)?[Ee]\+\d+$`)

func roundedError(what, value string) error {
	return fmt.Errorf("the %s %s has been rounded by a spreadsheet, and its digits are lost; export it again, with that column as text", what, value)
}

func (c cells) row(line int) Row {
	r := Row{
		Line: line, TransactionID: text.Trim(cmp.Or(c[transactionID], c[originalID])), SignedTransaction: c[signedTransaction],
		Receipt: c[receipt], BundleID: text.Trim(c[bundleID]),
	}
	byID := r.SignedTransaction == "" && r.Receipt == ""
	var err error
	switch r.Environment, err = purchase.ParseEnvironment(text.Trim(c[environment])); {
	case byID && err != nil:
		r.Fault = err
	case byID && r.TransactionID == "":
		r.Fault = errors.New("the row has none of transactionId, signedTransaction and receipt")
	case byID && rounded.MatchString(r.TransactionID):
		r.Fault = roundedError("transaction id", r.TransactionID)
	case byID && strings.Trim(r.TransactionID, "0123456789") != "":
		r.Fault = fmt.Errorf("the transaction id %.24q is not all digits; if a spreadsheet made a number of it, export it again as text", r.TransactionID)
	case c[userID] == "" && strings.EqualFold(c[owned], "false"):
	case c[userID] == "":
		r.Fault = errors.New("the row has no userId")
	case !utf8.ValidString(c[userID]) || strings.ContainsRune(c[userID], utf8.RuneError):
		r.Fault = errors.New(`the userId is not UTF-8; save the file as "CSV UTF-8"`)
	default:
		r.UserID, r.Fault = purchase.UserID(c[userID])
	}
	return r
}

// maxRow bounds memory, at the size of the largest request.
const maxRow = 4 << 20

var errLongRow = fmt.Errorf("a row is over the limit of %d MiB; is a closing quote missing?", maxRow>>20)

// Read streams the rows of a file. An error ends it; a bad row does not.
func Read(file io.Reader) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		lines := &lineReader{scanner: bufio.NewScanner(text.NewReader(file))}
		lines.scanner.Buffer(nil, maxRow)
		lines.scanner.Split(scanLines)
		read := readCSV
		first, ok := lines.next()
		for ok && text.Trim(first) == "" {
			first, ok = lines.next()
		}
		var err error
		switch start := text.Trim(first); {
		case !ok:
			err = errors.New("the file is empty")
		case strings.HasPrefix(start, "PK\x03\x04"), strings.HasPrefix(start, "\xd0\xcf\x11\xe0"):
			err = errors.New(`this is a workbook or an archive; save it as "CSV UTF-8"`)
		case strings.HasPrefix(start, "\x1f\x8b"):
			err = errors.New("this is compressed; use: gunzip -c FILE | entitled import -")
		case start == "[", start == "{", strings.HasPrefix(start, "[{"):
			err = errors.New("this is one JSON document, and import takes JSON Lines; convert it with: jq -c '.[]'")
		case strings.HasPrefix(start, "{"):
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

// A lineReader numbers lines, and can take some back.
type lineReader struct {
	scanner *bufio.Scanner
	pending []string
	number  int // of the line last returned
}

func (l *lineReader) next() (string, bool) {
	if len(l.pending) == 0 {
		if !l.scanner.Scan() {
			return "", false
		}
		l.pending = append(l.pending, l.scanner.Text())
	}
	line := l.pending[0]
	l.pending, l.number = l.pending[1:], l.number+1
	return line, true
}

func (l *lineReader) again(lines ...string) {
	l.pending, l.number = append(lines, l.pending...), l.number-len(lines)
}

func (l *lineReader) err() error {
	if errors.Is(l.scanner.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d: %w", l.number+1, errLongRow)
	}
	return l.scanner.Err()
}

// scanLines ends a line at LF, CRLF or a lone CR.
func scanLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	switch i := bytes.IndexAny(data, "\r\n"); {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data, nil
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i], nil
	default:
		return i + 1, data[:i], nil
	}
}
