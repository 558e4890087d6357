package rows

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"

	"entitled/shared/text"
)

// maxTitleLines is how far down the header may be.
const maxTitleLines = 50

// A layout is what the header says.
type layout struct {
	separator rune
	columns   []column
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
		switch {
		case err != nil:
		case blank, slices.Equal(columnsOf(record), l.columns): // files that were joined repeat the header
			continue
		default:
			row = l.row(record, number)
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

func columnsOf(header []string) []column {
	columns := make([]column, len(header))
	for i, name := range header {
		if len(name) < 100 {
			columns[i] = columnNamed(name)
		}
	}
	return columns
}

func findHeader(lines *lineReader) (layout, error) {
	for line, ok := lines.next(); ok && lines.number <= maxTitleLines; line, ok = lines.next() {
		for _, separator := range ",;\t|" {
			header, _ := split(line, separator) // a title may be anything
			l := layout{separator, columnsOf(header)}
			isProof := func(c column) bool { return c >= transactionID && c <= receipt }
			if !slices.Contains(l.columns, userID) || !slices.ContainsFunc(l.columns, isProof) {
				continue
			}
			for i, c := range l.columns {
				if first := slices.Index(l.columns, c); c != ignored && first != i {
					return l, fmt.Errorf("line %d: the columns %q and %q mean the same; remove one", lines.number, header[first], header[i])
				}
			}
			return l, nil
		}
	}
	return layout{}, fmt.Errorf("no header in the first %d lines; it needs the column userId, and one of transactionId, signedTransaction and receipt", maxTitleLines)
}

// record reads the record that starts with a line. A quoted cell may span lines,
// as wrapped base64 does. If the quote never closes, only the first line is lost.
func (l layout) record(first string, lines *lineReader) ([]string, error) {
	if text.Trim(first) == "" {
		return nil, nil
	}
	cells, err := split(first, l.separator)
	if !errors.Is(err, csv.ErrQuote) {
		return cells, err
	}
	var more []string
	for size, quotes := len(first), strings.Count(first, `"`); quotes%2 == 1 && size <= maxRow; {
		line, ok := lines.next()
		if !ok {
			break
		}
		more, size, quotes = append(more, line), size+len(line)+1, quotes+strings.Count(line, `"`)
	}
	if cells, err = split(first+"\n"+strings.Join(more, "\n"), l.separator); err != nil {
		lines.again(more...)
		return nil, errors.New("a quote is not closed, or is followed by more text in its cell")
	}
	return cells, nil
}

func (l layout) row(record []string, line int) Row {
	var c cells
	for i, cell := range record {
		switch cell = strings.TrimLeft(cell, " "); {
		case i >= len(l.columns) && text.Trim(cell) != "":
			return Row{Line: line, Fault: fmt.Errorf("the row has more cells than the header; quote any cell that holds %q", l.separator)}
		case i >= len(l.columns):
		case l.columns[i] == userID && rounded.MatchString(text.Trim(cell)):
			return Row{Line: line, Fault: roundedError("userId", text.Trim(cell))}
		case l.columns[i] == transactionID || l.columns[i] == originalID:
			c[l.columns[i]] = strings.TrimPrefix(unescape(cell), "'")
		default:
			c[l.columns[i]] = unescape(cell)
		}
	}
	return c.row(line)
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
