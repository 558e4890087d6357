package rows

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"entitled/shared/text"
)

func readJSONLines(lines *lineReader, yield func(Row) bool) error {
	for {
		line, ok := lines.next()
		if !ok {
			return nil
		}
		if text.Trim(line) == "" {
			continue
		}
		row := jsonRow(line, lines.number)
		if errors.Is(row.Fault, errCurrencyFeed) {
			return row.Fault
		}
		if !yield(row) {
			return nil
		}
	}
}

func jsonRow(line string, number int) Row {
	if line == tooLong {
		return Row{Line: number, Fault: errLongRow}
	}
	var object map[string]json.RawMessage
	if json.Unmarshal([]byte(text.Trim(line)), &object) != nil {
		return Row{Line: number, Fault: errors.New("the line is not one JSON object")}
	}
	var c cells
	names := slices.Sorted(maps.Keys(object))
	h := headerOf(names)
	if h.source == currencyFeed {
		return Row{Line: number, Fault: errCurrencyFeed}
	}
	for i, name := range names {
		column := h.columns[i]
		var value text.Scalar
		switch err := json.Unmarshal(object[name], &value); {
		case column == ignored, err != nil && h.isHint(column):
		case c[column] != "" && value != "" && c[column] != string(value):
			return Row{Line: number, Fault: errors.New("the key " + name + " means the same as another one")}
		case err != nil && (column == receipt || column == entitlements): // Unity's wrapper, or a list
			c[column] = string(object[name])
		case err != nil:
			return Row{Line: number, Fault: errors.New(name + " must be a string")}
		case value != "":
			c[column] = string(value)
		}
	}
	return c.row(number, h)
}
