package rows

import (
	"encoding/csv"
	"encoding/json"
	"strings"

	"entitled/shared/text"
)

// parseList reads a list as any version of RevenueCat's export writes it:
//
//	{pro,plus}            version 3
//	"[\"pro\",\"plus\"]"  versions 4 and 5, with or without the outer quotes
//	["pro","plus"]
func parseList(cell string) (names []string, ok bool) {
	if len(cell) > 1 && strings.HasPrefix(cell, `"`) && strings.HasSuffix(cell, `"`) {
		cell = cell[1 : len(cell)-1]
	}
	if inner, braced := strings.CutPrefix(cell, "{"); braced {
		inner, closed := strings.CutSuffix(inner, "}")
		names, ok = splitBraced(inner)
		return names, ok && closed
	}
	for _, list := range []string{cell, strings.ReplaceAll(cell, `\"`, `"`)} {
		var names []string
		if list == "" || json.Unmarshal([]byte(list), &names) == nil {
			return names, true
		}
	}
	return nil, false
}

// splitBraced reads the inside of a PostgreSQL array, which quotes a name that has a space or a comma.
func splitBraced(inner string) (names []string, ok bool) {
	if text.Trim(inner) == "" {
		return nil, true
	}
	r := csv.NewReader(strings.NewReader(inner))
	r.TrimLeadingSpace = true
	records, err := r.ReadAll()
	if err != nil || len(records) != 1 {
		return nil, false
	}
	for _, name := range records[0] {
		names = append(names, text.Trim(name))
	}
	return names, true
}
