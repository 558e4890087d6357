package rows

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"entitled/shared/text"
)

// maxTitleLines is how far down the header may be.
const maxTitleLines = 50

// A layout is what a CSV file's header says.
type layout struct {
	header
	separator rune
}

func readCSV(lines *lineReader, yield func(Row) bool) error {
	l, err := findHeader(lines)
	if err != nil {
		return err
	}
	for {
		first, ok := lines.next()
		if !ok {
			return nil
		}
		number := lines.number
		record, err := l.record(first, lines)
		blank := !slices.ContainsFunc(record, func(cell string) bool { return text.Trim(cell) != "" })
		row := Row{Line: number, Fault: err}
		switch h := headerOf(record); {
		case err != nil:
		case l.source != ownFile && h.has(firstUser, lastAlias): // exports that were joined may differ in their columns
			l.header = h
			if err := l.check(record, number); err != nil {
				return err
			}
			continue
		case blank, slices.Equal(h.columns, l.columns): // files that were joined repeat the header
			continue
		default:
			row = l.row(record, number)
		}
		if row.Mention == nil && l.source != ownFile {
			row.Mention = &Mention{} // so that it is reported in order with the rest
		}
		if !yield(row) {
			return nil
		}
	}
}

func split(record string, separator rune) ([]string, error) {
	r := csv.NewReader(strings.NewReader(record))
	r.Comma, r.TrimLeadingSpace = separator, separator != '\t'
	cells, err := r.Read()
	if errors.Is(err, csv.ErrBareQuote) { // as in ="0123"
		r = csv.NewReader(strings.NewReader(record))
		r.Comma, r.LazyQuotes = separator, true
		return r.Read()
	}
	return cells, err
}

// check says why no row can be read under a header, which has these names and is on this line.
func (l layout) check(names []string, line int) error {
	if l.source == currencyFeed {
		return errCurrencyFeed
	}
	if missing := l.missing(); missing != "" {
		return fmt.Errorf("line %d: the header lacks %s", line, missing)
	}
	for i, c := range l.columns {
		if first := slices.Index(l.columns, c); c != ignored && first != i {
			return fmt.Errorf("line %d: the columns %q and %q mean the same; remove one", line, names[first], names[i])
		}
	}
	return nil
}

// longNumber marks a line as data, even if a user id in it looks like a column's name.
var longNumber = regexp.MustCompile(`\d{9}`)

func findHeader(lines *lineReader) (layout, error) {
	failure := fmt.Errorf("no header in the first %d lines; it needs the column userId, and one of transactionId, signedTransaction and receipt", maxTitleLines)
	mostKnown := 0
	for line, ok := lines.next(); ok && lines.number <= maxTitleLines; line, ok = lines.next() {
		for _, separator := range ",;\t|" {
			names, _ := split(line, separator) // a title may be anything
			l := layout{headerOf(names), separator}
			if l.missing() == "" || l.source == currencyFeed && !longNumber.MatchString(line) {
				return l, l.check(names, lines.number)
			}
			if l.known() > mostKnown && !longNumber.MatchString(line) {
				mostKnown, failure = l.known(), l.check(names, lines.number)
			}
		}
	}
	return layout{}, failure
}

// record reads the record that starts with a line. A quoted cell may span lines,
// as wrapped base64 does. If the quote never closes, only the first line is lost.
func (l layout) record(first string, lines *lineReader) ([]string, error) {
	switch {
	case first == tooLong:
		return nil, errLongRow
	case text.Trim(first) == "":
		return nil, nil
	}
	cells, err := split(first, l.separator)
	if !errors.Is(err, csv.ErrQuote) {
		return cells, err
	}
	if cells, ok := l.splitBackslashed(first); ok {
		return cells, nil
	}
	var more []string
	size, quotes := len(first), strings.Count(first, `"`)
	for quotes%2 == 1 && size <= maxRow {
		line, ok := lines.next()
		if !ok {
			break
		}
		more, size, quotes = append(more, line), size+len(line)+1, quotes+strings.Count(line, `"`)
	}
	if size > maxRow && skipWrapped(more, l.separator, lines) {
		return nil, errLongRow
	}
	if cells, err = split(first+"\n"+strings.Join(more, "\n"), l.separator); err != nil {
		lines.again(more...)
		return nil, l.quoteError(first)
	}
	return cells, nil
}

// backslashes turn \" into CSV's "". A writer that escapes quotes so may or may not escape backslashes too.
var backslashes = []*strings.Replacer{strings.NewReplacer(`\\`, `\`, `\"`, `""`), strings.NewReplacer(`\"`, `""`)}

// splitBackslashed reads a line that has a JSON cell such as "[\"pro\"]", which is no CSV.
// RevenueCat documents that form for versions 4 and 5.
func (l layout) splitBackslashed(line string) ([]string, bool) {
	if !strings.Contains(line, `[\"`) && !strings.Contains(line, `{\"`) {
		return nil, false
	}
	for _, r := range backslashes {
		if cells, err := split(r.Replace(line), l.separator); err == nil && len(cells) == len(l.columns) {
			return cells, true
		}
	}
	return nil, false
}

func (l layout) quoteError(line string) error {
	const what = "a quote is not closed, or is followed by more text in its cell"
	if l.source != ownFile && strings.Contains(line, `"{`) {
		return errors.New(what + "; if RevenueCat wrote it so, update the export to the latest version, or leave out its subscriber_attributes columns")
	}
	return errors.New(what)
}

// skipWrapped reads on to the end of a quoted cell that is too long, if its lines
// so far are no rows. If they are, its quote was a stray one.
func skipWrapped(soFar []string, separator rune, lines *lineReader) bool {
	if slices.ContainsFunc(soFar[:len(soFar)-1], func(line string) bool { return strings.ContainsRune(line, separator) }) {
		return false
	}
	for line, ok := soFar[len(soFar)-1], true; ok && !strings.Contains(line, `"`); {
		line, ok = lines.next()
	}
	return true
}

func (l layout) row(record []string, line int) Row {
	var c cells
	var fault error
	for i, cell := range record {
		switch cell = strings.TrimLeft(cell, " "); {
		case i >= len(l.columns) && text.Trim(cell) != "":
			return Row{Line: line, Fault: fmt.Errorf("the row has more cells than the header; quote any cell that holds %q", l.separator)}
		case i >= len(l.columns):
		case slices.Contains([]column{userID, firstUser, lastAlias}, l.columns[i]) && rounded.MatchString(text.Trim(cell)):
			fault = roundedError("userId", text.Trim(cell))
		case slices.Contains([]column{transactionID, originalID, originalStoreID}, l.columns[i]):
			c[l.columns[i]] = strings.TrimPrefix(unescape(cell), "'")
		default:
			c[l.columns[i]] = unescape(cell)
		}
	}
	r := c.row(line, l.header)
	if !r.ofAnotherStore() {
		r.Fault = cmp.Or(fault, r.Fault)
	}
	return r
}

// needsEscape reports whether a spreadsheet would run a value as a formula, or
// import would not read it back as it is.
func needsEscape(value string) bool {
	if rest, quoted := strings.CutPrefix(value, "'"); quoted {
		return needsEscape(rest)
	}
	return value != "" && (strings.ContainsAny(value[:1], "=+-@") || value != text.Trim(value) || rounded.MatchString(value))
}

// escape puts in front the apostrophe by which spreadsheets mark text.
func escape(value string) string {
	if needsEscape(value) {
		return "'" + value
	}
	return value
}

func unescape(cell string) string {
	if rest, quoted := strings.CutPrefix(cell, "'"); quoted && needsEscape(rest) {
		return rest
	}
	cell = text.Trim(cell)
	if len(cell) > 2 && strings.HasPrefix(cell, `="`) && strings.HasSuffix(cell, `"`) { // another way to mark text
		return cell[2 : len(cell)-1]
	}
	return cell
}
