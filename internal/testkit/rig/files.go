package rig

import (
	"compress/gzip"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// Path returns the path of a file in the project.
func Path(name string) string {
	_, here, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(here), "..", "..", "..", name)
}

// Outside returns the path of data that lies beside the project, in ../shared.
// It skips the test if the data's folder is absent, as in a plain clone.
func Outside(tb testing.TB, folder, name string) string {
	tb.Helper()
	dir := Path(filepath.Join("..", "shared", folder))
	if _, err := os.Stat(dir); err != nil {
		tb.Skipf("outside data is absent: there is no ../shared/%s beside the project", folder)
	}
	return filepath.Join(dir, name)
}

// AppleData returns a file of the real App Store data.
func AppleData(tb testing.TB, name string) []byte {
	tb.Helper()
	return Must(os.ReadFile(Outside(tb, "apple-data", name)))
}

// Must is for set-up that cannot fail unless the test is wrong.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// JSON encodes a value. Strings and bytes pass as they are.
func JSON(v any) []byte {
	switch v := v.(type) {
	case nil:
		return nil
	case string:
		return []byte(v)
	case []byte:
		return v
	}
	return Must(json.Marshal(v))
}

// UTF16 returns text as Windows saves "Unicode": little-endian, with a mark.
func UTF16(text string) string {
	return Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text))
}

// Gzip returns text as gzip compresses it.
func Gzip(text string) string {
	var out strings.Builder
	w := gzip.NewWriter(&out)
	Must(w.Write([]byte(text)))
	return Must(&out, w.Close()).String()
}
