// Package text reads text as people save and paste it.
package text

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net/url"
	"strings"
	"unicode"

	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// NewReader returns r as UTF-8 with no byte-order mark. It recognises UTF-16
// by its mark, or by the zero bytes of its first two characters.
func NewReader(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(4) // a read error comes again on the first Read
	return transform.NewReader(buffered, decoder(start))
}

// Decode is NewReader for bytes.
func Decode(data []byte) []byte {
	if len(data) < 2 || data[0] != 0 && data[0] < 0x80 && data[1] != 0 {
		return data
	}
	out, _, err := transform.Bytes(decoder(data), data)
	if err != nil {
		return data
	}
	return bytes.TrimLeft(out, "\uFEFF") // converting a marked file can add a second mark
}

func decoder(start []byte) transform.Transformer {
	var fallback transform.Transformer = transform.Nop
	if len(start) >= 4 {
		switch {
		case start[0] != 0 && start[1] == 0 && start[3] == 0:
			fallback = xunicode.UTF16(xunicode.LittleEndian, xunicode.IgnoreBOM).NewDecoder()
		case start[0] == 0 && start[1] != 0 && start[2] == 0:
			fallback = xunicode.UTF16(xunicode.BigEndian, xunicode.IgnoreBOM).NewDecoder()
		}
	}
	return xunicode.BOMOverride(fallback)
}

func blank(r rune) bool {
	return unicode.IsSpace(r) || r == '\uFEFF' || r == '\u200B' || r == '\u2060'
}

// Trim removes the spaces, visible or not, that pasting leaves around a value.
func Trim(s string) string { return strings.TrimFunc(s, blank) }

// Squeeze removes every space and line break, as from a token that was wrapped.
func Squeeze(s string) string {
	return strings.Map(func(r rune) rune {
		if blank(r) {
			return -1
		}
		return r
	}, s)
}

// Base64 decodes base64 in either alphabet, padded or not, wrapped, percent-
// escaped, or with the spaces that a form decoder makes of "+". A space can be
// a lost "+" or mere layout, so the readings are tried until one is plausible.
// A wrong one has the wrong length, which is what plausible should judge.
func Base64(s string, plausible func([]byte) bool) ([]byte, error) {
	if data, err := base64.StdEncoding.DecodeString(s); err == nil && plausible(data) {
		return data, nil
	}
	for range 2 { // escaped twice, at most
		if unescaped, err := url.PathUnescape(s); err == nil {
			s = unescaped
		}
	}
	s = strings.NewReplacer("-", "+", "_", "/", `\/`, "/", `\r`, "\r", `\n`, "\n").Replace(s)
	plus := func(s string) string { return strings.ReplaceAll(s, " ", "+") }
	var first []byte
	for _, reading := range []string{plus(Trim(s)), s, plus(s)} {
		data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(Squeeze(reading), "="))
		if err == nil && plausible(data) {
			return data, nil
		}
		if err == nil && first == nil {
			first = data
		}
	}
	if first == nil {
		return nil, errors.New("not base64")
	}
	return first, nil
}

// position returns the line and column, from 1, of the byte at offset.
func position(data []byte, offset int64) (line, column int) {
	before := data[:min(max(offset, 0), int64(len(data)))]
	start := bytes.LastIndexByte(before, '\n') + 1
	return bytes.Count(before, []byte("\n")) + 1, len(bytes.Runes(before[start:])) + 1
}
