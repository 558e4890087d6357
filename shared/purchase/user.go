package purchase

import (
	"errors"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

var uuidPattern = regexp.MustCompile(`^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$`)

// UserID checks a user id and returns the form in which it is stored. A UUID is
// folded to lower case, because Swift prints it in upper case and Apple in lower.
func UserID(id string) (string, error) {
	switch {
	case id == "" || len(id) > 256:
		return "", errors.New("a user id is 1 to 256 bytes long")
	case !isSegment(id):
		return "", errors.New(`a user id is UTF-8 text with no "/" and no control character`)
	case id == "me":
		return "", errors.New(`the user id "me" is reserved for the holder of a user token`)
	case uuidPattern.MatchString(id):
		return strings.ToLower(id), nil
	}
	return id, nil
}

// AccountToken returns an appAccountToken in lower case, or "" if text is not a
// UUID or is the all-zero one, which apps send when they have none.
func AccountToken(text string) string {
	if len(text) != 36 || !uuidPattern.MatchString(text) || strings.Trim(text, "0-") == "" {
		return ""
	}
	return strings.ToLower(text)
}

// isSegment reports whether text can be one part of a path or a storage key.
func isSegment(text string) bool {
	return utf8.ValidString(text) && !strings.ContainsFunc(text, func(r rune) bool { return r == '/' || unicode.IsControl(r) })
}
