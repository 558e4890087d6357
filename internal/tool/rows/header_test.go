package rows

import (
	"encoding/csv"
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"entitled/internal/testkit/rig"
)

// without returns an export that lacks some columns, as CSV and as JSON Lines.
func without(export string, names ...string) (asCSV, asJSONLines string) {
	records := rig.Must(csv.NewReader(strings.NewReader(export)).ReadAll())
	var table, lines strings.Builder
	w := csv.NewWriter(&table)
	for i, record := range records {
		var kept []string
		object := map[string]string{}
		for j, name := range records[0] {
			if !slices.Contains(names, name) {
				kept, object[name] = append(kept, record[j]), record[j]
			}
		}
		if _ = w.Write(kept); i > 0 {
			lines.Write(rig.Must(json.Marshal(object)))
		}
		lines.WriteString("\n") // a blank line for the header keeps the numbers the same
	}
	w.Flush()
	return table.String(), lines.String()
}

const (
	firstColumn    = "rc_original_app_user_id"
	aliasColumn    = "rc_last_seen_app_user_id_alias"
	idColumn       = "store_transaction_id"
	originalColumn = "original_store_transaction_id"
	future         = "2099-01-01 00:00:00"
)

// Field case 75.
func TestAnExportThatLacksAColumnIsReadOrSaysWhatToAdd(t *testing.T) {
	for name, c := range map[string]struct {
		lacks      string
		rows       []string
		want, says string // all that is imported, or else the one error
	}{
		"a real original id":              {lacks: aliasColumn, rows: []string{sale("a", "", "1", 1)}, want: "a owns 1 Production"},
		"a real alias":                    {lacks: firstColumn, rows: []string{sale("", "a", "1", 1)}, want: "a owns 1 Production"},
		"an anonymous original id":        {lacks: aliasColumn, rows: []string{sale(anon, "a", "1", 1), sale(anon, "a", "2", 2)}, says: "no " + aliasColumn},
		"an anonymous alias":              {lacks: firstColumn, rows: []string{sale("a", anon, "1", 1)}, says: "no " + firstColumn},
		"an anonymous promotion":          {lacks: aliasColumn, rows: []string{promotion(anon, "p", future, 1)}, says: "no " + aliasColumn},
		"another row names the user":      {lacks: aliasColumn, rows: []string{sale("a", "", "1", 1), sale(anon, "", "2", 2)}, want: "a owns 1 Production"},
		"neither user column":             {lacks: firstColumn + " " + aliasColumn, rows: []string{sale("a", "a", "1", 1)}, says: firstColumn + " and " + aliasColumn},
		"no store":                        {lacks: "store", rows: []string{sale("a", "a", "1", 1)}, says: "lacks the column store;"},
		"no store, and no ids":            {lacks: "store " + idColumn + " " + originalColumn, rows: []string{sale("a", "a", "1", 1)}, says: "store, " + originalColumn + " and " + idColumn},
		"no original id":                  {lacks: originalColumn, rows: []string{sale("a", "a", "2", 1), sale("a", "b", "2", 2)}, want: "b owns 2 Production"},
		"no transaction id":               {lacks: idColumn, rows: []string{sale("a", "a", "1", 1), sale("a", "a", "2", 2), sale(anon, anon, "3", 3)}, want: "a owns 1 Production"},
		"no transaction id, and 2 users":  {lacks: idColumn, rows: []string{sale("z", "z", "9", 5), sale("b", "b", "10", 2)}, says: `"b" and "z", and the export has no ` + idColumn},
		"no date, and a renewal":          {lacks: "updated_at", rows: []string{sale("z", "z", "1", 1), sale("b", "b", "2", 2)}, want: "b owns 1 Production"},
		"no date, and a sign-in":          {lacks: "updated_at", rows: []string{sale(anon, anon, "1", 1), sale(anon, "a", "1", 2)}, want: "a owns 1 Production"},
		"no date, and 2 users":            {lacks: "updated_at", rows: []string{sale("z", "z", "1", 1), sale("b", "b", "1", 2)}, says: "no updated_at"},
		"no date, and a promoted sign-in": {lacks: "updated_at", rows: []string{promotion(anon, "p", future, 1), promotion("a", "p", future, 2)}, want: "a gets [pro plus] until " + future},
		"no date, and 2 ends":             {lacks: "updated_at", rows: []string{promotion("a", "p", future, 1), promotion("a", "p", "2027-01-02 00:00:00", 2)}, says: "no updated_at"},
		"no date, and 2 lists":            {lacks: "updated_at", rows: []string{promotion("a", "p", future, 1), strings.Replace(promotion("a", "p", future, 2), "plus", "max", 1)}, says: "no updated_at"},
		"no is_sandbox":                   {lacks: "is_sandbox", rows: []string{sale("a", "a", "1", 1)}, want: "a owns 1 "},
		"a sale needs no end and no list": {lacks: "effective_end_time entitlement_identifiers", rows: []string{sale("a", "a", "1", 1)}, want: "a owns 1 Production"},
		"a promotion with no end":         {lacks: "effective_end_time", rows: []string{promotion("a", "p", future, 1)}, says: "no effective_end_time"},
		"a promotion with no list":        {lacks: "entitlement_identifiers", rows: []string{promotion("a", "p", future, 1)}, says: "no entitlement_identifiers"},
		"an ended one with no list":       {lacks: "entitlement_identifiers", rows: []string{promotion("a", "p", "2020-01-01 00:00:00", 1)}, want: "a gets [] until 2020-01-01 00:00:00"},
	} {
		for range 2 {
			slices.Reverse(c.rows)
			asCSV, asJSONLines := without(rcHeader+strings.Join(c.rows, ""), strings.Fields(c.lacks)...)
			for _, got := range []string{digest(asCSV), digest(asJSONLines)} {
				saysIt := strings.Contains(got, c.says) && strings.Count(got, "in RevenueCat, add") == 1 && !strings.Contains(got, " owns ") && !strings.Contains(got, "userId")
				if c.says == "" && got != c.want || c.says != "" && !saysIt {
					t.Errorf("%s: %s", name, got)
				}
			}
		}
	}
}

// Field case 75.
func TestAnExportWithMoreColumnsCompletesAnEarlierOne(t *testing.T) {
	for name, c := range map[string]struct{ lacks, earlier, newer, want string }{
		"the alias is the user's":    {aliasColumn, sale(anon, "a", "1", 1), sale(anon, "a", "1", 1), "a owns 1 Production"},
		"the alias is anonymous too": {aliasColumn, sale(anon, anon, "1", 1), sale(anon, anon, "1", 1), "nobody owns 1 Production"},
		"the alias is another name":  {aliasColumn, sale("z", "b", "1", 1), sale("z", "b", "1", 1), "b owns 1 Production"},
		"is_sandbox":                 {"is_sandbox", sale("a", "a", "2", 2), sale("z", "z", "1", 1), "a owns 1 Production"},
		"the original id":            {originalColumn, sale("z", "z", "2", 1), sale("z", "b", "2", 2), "b owns 1 Production"},
		"the entitlements":           {"entitlement_identifiers", promotion("a", "p", future, 2), promotion("a", "p", future, 1), "a gets [pro plus] until " + future},
	} {
		earlier, _ := without(rcHeader+c.earlier, c.lacks)
		newer := rcHeader + c.newer
		for _, got := range []string{digest(earlier, newer), digest(newer, earlier), digest(earlier + newer), digest(newer + earlier)} {
			if got != c.want {
				t.Errorf("%s: %s", name, got)
			}
		}
	}
}

// Field case 75.
func TestAnotherFormatOrFeedSaysWhatToChooseInRevenueCat(t *testing.T) {
	const (
		parquet  = "PAR1\x15\x04\x15\x80\x01\n\x00\x00PAR1"
		currency = firstColumn + "," + aliasColumn + ",transaction_type,currency_code,adjustment_amount,updated_at,store,store_transaction_id\n" +
			"a,a,PURCHASE,coins,100,2027-01-01 08:27:06,app_store,1\n"
		csvFormat, feed = "set the export's format to CSV", "enable the Transactions feed"
	)
	_, asJSONLines := without(currency)
	noStore, _ := without(currency, "store", idColumn)
	noUsers, _ := without(currency, firstColumn, aliasColumn)
	for name, c := range map[string]struct{ file, says string }{
		"Parquet":                      {parquet, csvFormat},
		"Parquet with no line break":   {"PAR1" + strings.Repeat("\x15", maxRow+1), csvFormat},
		"the currency feed":            {currency, feed},
		"the same in JSON Lines":       {asJSONLines, feed},
		"the same with no store":       {noStore, feed},
		"the same with no user column": {noUsers, feed},
		"the same after transactions":  {rcHeader + currency, feed},
	} {
		for _, file := range []string{c.file, rig.Gzip(c.file)} {
			if got := read(file); !strings.HasPrefix(got, "fatal: ") || !strings.Contains(got, c.says) {
				t.Errorf("%s: %.200s", name, got)
			}
		}
	}
}

func TestAFewNamesInCommonMakeNoFileAnotherKind(t *testing.T) {
	for file, want := range map[string]string{
		"userId,store_transaction_id,store,currency_code,adjustment_amount\na,1,x,USD,2\n":  "a=1",
		firstColumn + ",store," + originalColumn + ",currency_code\na,app_store,1,USD\n":    "a=1",
		`{"store_transaction_id":"1","store":"app_store","is_sandbox":false,"owned":false}`: "=1",
		"customer,transactionId,store,is_sandbox\n":                                         "fatal: line 1: the header lacks the column userId",
		"customer,store_transaction_id\n":                                                   "fatal: line 1: the header lacks the column userId",
		"Currency code,Transaction type\nuserId,transactionId\na,1\n":                       "a=1",
	} {
		if got := read(file); got != want {
			t.Errorf("%s: %s", file, got)
		}
	}
}
