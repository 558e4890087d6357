package rows

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"

	"entitled/shared/text"
)

// maxRow bounds memory, at the size of the largest request.
const maxRow = 4 << 20

var errLongRow = fmt.Errorf("the row is over the limit of %d MiB", maxRow>>20)

var errParquet = errors.New("this is a Parquet file, and import takes CSV; in RevenueCat, set the export's format to CSV, and export all transactions again")

// tooLong stands for a line that is over maxRow. No real line has a line break.
const tooLong = "\n(too long)"

// A lineReader numbers lines, and can take some back.
type lineReader struct {
	scanner  *bufio.Scanner
	pending  []string
	number   int  // of the line last returned
	skipping bool // the rest of a line that is too long
	searched int  // bytes of the next line that have no line break; searching them again would be quadratic
}

// newLineReader reads text in any of the usual encodings, gzipped or not.
func newLineReader(file io.Reader) (*lineReader, error) {
	buffered := bufio.NewReader(file)
	if start, _ := buffered.Peek(2); string(start) == "\x1f\x8b" { // a read error comes again later
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return nil, cutShort(err)
		}
		buffered = bufio.NewReader(unzipped)
	}
	if start, _ := buffered.Peek(4); string(start) == "PAR1" {
		return nil, errParquet
	}
	l := &lineReader{scanner: bufio.NewScanner(text.NewReader(buffered))}
	l.scanner.Buffer(nil, 2*maxRow)
	l.scanner.Split(l.split)
	return l, nil
}

func cutShort(err error) error {
	return fmt.Errorf("the file is damaged or cut short (%w); download it again", err)
}

func (l *lineReader) next() (string, bool) {
	if len(l.pending) == 0 {
		// What comes with a read error may be half a line, and so another id.
		if !l.scanner.Scan() || l.scanner.Err() != nil {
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
	if err := l.scanner.Err(); err != nil {
		return cutShort(err)
	}
	return nil
}

func (l *lineReader) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	advance, line = scanLine(data, l.searched, atEOF)
	l.searched = 0
	switch {
	case advance > 0 && (l.skipping || len(line) > maxRow):
		l.skipping = false
		return advance, []byte(tooLong), nil
	case advance == 0 && len(data) > maxRow+1:
		l.skipping = true
		return len(data) - 1, nil, nil // the last byte may be a CR
	case advance == 0:
		l.searched = max(len(data)-1, 0)
	}
	return advance, line, nil
}

// scanLine ends a line at LF, CRLF or a lone CR.
func scanLine(data []byte, from int, atEOF bool) (advance int, line []byte) {
	i := bytes.IndexAny(data[from:], "\r\n")
	if i >= 0 {
		i += from
	}
	switch {
	case i < 0 && atEOF && len(data) > 0:
		return len(data), data
	case i < 0, data[i] == '\r' && i+1 == len(data) && !atEOF:
		return 0, nil
	case bytes.HasPrefix(data[i:], []byte("\r\n")):
		return i + 2, data[:i]
	default:
		return i + 1, data[:i]
	}
}
