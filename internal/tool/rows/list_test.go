package rows

import (
	"strings"
	"testing"
)

// Field case 75.
func TestListsAndJSONCellsOfEveryVersionAreRead(t *testing.T) {
	const header = firstColumn + ",store,is_sandbox," + idColumn + ",entitlement_identifiers,custom_subscriber_attributes,effective_end_time\n"
	for cells, want := range map[string]string{
		`{pro},`:                  "a gets [pro] ",
		`"{pro,plus}",{}`:         "a gets [pro plus] ",
		`"{""pro, max"", plus}",`: "a gets [pro, max plus] ",
		`{},`:                     "a gets [] ",
		`"[\"pro\", \"plus\"]",`:  "a gets [pro plus] ",
		`"[\""pro\""]",`:          "a gets [pro] ",
		`"""[\""pro\""]""",`:      "a gets [pro] ",
		`[\"pro\"],`:              "a gets [pro] ",
		`{pro,`:                   "0:2 entitlement_identifiers is",
		`"{""pro"":true}",`:       "0:2 entitlement_identifiers is",
		`"{pro,}",`:               "0:2 an entitlement's name",
		`{pro},"{"a": "b, c"}"`:   "0:2 a quote is not closed, or is followed by more text in its cell; if RevenueCat",

		// The second cell is one that import ignores.
		`{pro},"{\"a\": {\"value\": \"1,2\"}, \"b\": \"\"}"`: "a gets [pro] ",
		`{pro},"{\"a\": \"5\\\" disk\", \"b\": \"c:\\\\\"}"`: "a gets [pro] ",
		`{pro},"{\"a\": \"5\\" disk\"}"`:                     "a gets [pro] ",
		`{pro},"{""a"": ""5\"" disk""}"`:                     "a gets [pro] ",
	} {
		got := digest(header + "a,promotional,f,p," + cells + "," + future + "\nb,app_store,t,1,{pro},,\n")
		if !strings.HasPrefix(got, want) || !strings.HasSuffix(got, "; b owns 1 Sandbox") {
			t.Errorf("%s: %s", cells, got)
		}
	}
	for _, list := range []string{`["pro","plus"]`, `"{pro,plus}"`, `"[\"pro\",\"plus\"]"`, `"[\\\"pro\\\",\\\"plus\\\"]"`} {
		got := digest(`{"` + firstColumn + `":"a","store":"promotional","is_sandbox":"f","store_transaction_id":"p","effective_end_time":"` + future + `","entitlement_identifiers":` + list + "}")
		if got != "a gets [pro plus] until "+future {
			t.Errorf("%s in JSON Lines: %s", list, got)
		}
	}
}
