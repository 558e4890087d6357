package rows

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
)

const (
	rcHeader = "rc_original_app_user_id,rc_last_seen_app_user_id_alias,country,store,is_sandbox,store_transaction_id,original_store_transaction_id,entitlement_identifiers,effective_end_time,updated_at\n"
	anon     = "$RCAnonymousID:0123456789abcdef0123456789abcdef"
)

// sale is a row of purchase 1, as of a day of January.
func sale(first, alias, transactionID string, day int) string {
	return fmt.Sprintf("%s,%s,US,app_store,false,%s,1,\"[\"\"pro\"\"]\",2027-02-01 08:27:06,2027-01-%02d 08:27:06\n", first, alias, transactionID, day)
}

func promotion(user, id, until string, day int) string {
	return fmt.Sprintf("%s,,US,promotional,false,%s,%[2]s,\"[\"\"pro\"\",\"\"plus\"\"]\",%s,2027-01-%02d 08:27:06\n", user, id, until, day)
}

func digest(files ...string) string {
	d := NewDigest()
	for i, file := range files {
		for r, err := range Read(strings.NewReader(file)) {
			if r.File = i; err != nil {
				return "fatal: " + err.Error()
			}
			d.Add(r)
		}
	}
	all, err := d.Rows([]string{"1.csv", "2.csv", "3.csv"})
	if err != nil {
		return "fatal: " + err.Error()
	}
	var out []string
	for _, r := range all {
		switch {
		case r.Fault != nil:
			out = append(out, fmt.Sprintf("%d:%d %v", r.File, r.Line, r.Fault))
		case r.IsGrant():
			out = append(out, fmt.Sprint(r.UserID, " gets ", r.Mention.Entitlements, " until ", r.Mention.Until.Format(time.DateTime)))
		default:
			out = append(out, fmt.Sprint(cmp.Or(r.UserID, "nobody"), " owns ", r.TransactionID, " ", r.Environment))
		}
	}
	if len(d.Skipped) > 0 {
		out = append(out, fmt.Sprint("skipped ", d.Skipped))
	}
	return strings.Join(out, "; ")
}

// Field case 59.
func TestRevenueCatsRowsBecomeOneForEachPurchase(t *testing.T) {
	for name, c := range map[string]struct {
		rows []string
		want string
	}{
		"renewals":                         {[]string{sale("a", "a", "1", 1), sale("a", "a", "2", 2), sale("a", "a", "3", 3)}, "a owns 1 Production"},
		"a named alias":                    {[]string{sale(anon, "a", "1", 1)}, "a owns 1 Production"},
		"an anonymous alias":               {[]string{sale("a", anon, "1", 1)}, "a owns 1 Production"},
		"two names":                        {[]string{sale("a", "b", "1", 1)}, "b owns 1 Production"},
		"only anonymous ids":               {[]string{sale(anon, anon, "1", 1)}, "nobody owns 1 Production"},
		"a name, then an anonymous row":    {[]string{sale("a", "a", "1", 1), sale(anon, anon, "2", 2)}, "a owns 1 Production"},
		"a row that changed":               {[]string{sale("z", "z", "1", 1), sale("z", "b", "1", 2)}, "b owns 1 Production"},
		"a renewal under another name":     {[]string{sale("z", "z", "9", 5), sale("b", "b", "10", 2)}, "b owns 1 Production"},
		"a promotion that was taken back":  {[]string{promotion("a", "p", "2030-01-01 00:00:00", 1), promotion("a", "p", "2027-01-02 00:00:00", 2)}, "a gets [pro plus] until 2027-01-02 00:00:00"},
		"the Mac App Store, and a sandbox": {[]string{"a,a,US,mac_app_store,t,5,5,,,\n"}, "a owns 5 Sandbox"},
		"other stores":                     {[]string{"a,a,US,play_store,false,GPA.1,GPA.1,,,\n", "a/b,,US,stripe,?,in_1,,,,\n"}, "skipped map[play_store:1 stripe:1]"},
	} {
		files := make([]string, len(c.rows))
		for i, row := range c.rows {
			files[i] = rig.Gzip(rcHeader + row)
		}
		inOne, inSeveral := digest(rcHeader+strings.Join(c.rows, "")), digest(files...)
		slices.Reverse(files)
		if backwards := digest(files...); inOne != c.want || inSeveral != c.want || backwards != c.want {
			t.Errorf("%s: %s | %s | %s", name, inOne, inSeveral, backwards)
		}
	}
}

func TestRevenueCatsBadRowsComeInLineOrder(t *testing.T) {
	got := digest(rcHeader+"a,a,US,app_store,false,x,x,,,\n"+sale("a", "a", "1", 1)+"\"b\"b,\n"+"a,a,US,,false,2,2,,,\n", rcHeader+"a,a,US,promotional,false,p,p,pro,2030-01-01 00:00:00,\n")
	if !regexp.MustCompile(`^0:2 .*digits.*; a owns 1 Production; 0:4 a quote.*; 0:5 the row has no store; 1:2 entitlement_identifiers`).MatchString(got) {
		t.Error(got)
	}
}

func TestAnExportThatASpreadsheetSavedAgainIsTheSameOrSaysWhyNot(t *testing.T) {
	clean := rcHeader
	for i := range 8 {
		clean += fmt.Sprintf("%s,zoë%d,US,app_store,false,200000000000001%[2]d,200000000000000%[2]d,,2027-02-01 08:27:06,2027-01-03 08:27:06\n", anon, i+1)
	}
	withGrant := clean + promotion("a", "p", "2030-01-02 03:04:05", 1)
	replace := func(file, old, with string) string { return regexp.MustCompile(old).ReplaceAllString(file, with) }
	usDates := func(file string) string { return replace(file, `(\d{4})-0(\d)-0(\d) 0(\d:\d\d):\d\d`, "$2/$3/$1 $4") }

	for name, c := range map[string][2]string{
		"BOM, CRLF, capitals":       {withGrant, "\ufeff" + strings.NewReplacer("\n", "\r\n", "false", "FALSE").Replace(withGrant)},
		"semicolons":                {clean, strings.ReplaceAll(clean, ",", ";")},
		"Unicode text":              {clean, rig.UTF16(strings.ReplaceAll(clean, ",", "\t"))},
		"slashes in dates":          {withGrant, replace(withGrant, `(\d{4})-(\d\d)-`, "$1/$2/")},
		"dates that decide nothing": {clean, usDates(clean)},
	} {
		if want, got := digest(c[0]), digest(c[1]); got != want || strings.Count(want, " owns ") != 8 {
			t.Errorf("%s: %s, want %s", name, got, want)
		}
	}
	for says, file := range map[string]string{
		"2E+15 has been rounded by a spreadsheet": replace(clean, `2\d{15}`, "2E+15"),
		"1.csv: every 16-digit transaction id":    replace(farApart(clean), `(2\d{14})\d`, "${1}0"),
		`effective_end_time is "1/2/2030 3:04"`:   usDates(withGrant),
		`updated_at is "1/`:                       usDates(rcHeader + sale("a", "a", "1", 1) + sale("a", "b", "1", 2)),
		`is_sandbox is "FALSCH"`:                  strings.ReplaceAll(clean, "false", "FALSCH"),
		"CSV UTF-8":                               strings.ReplaceAll(clean, "ë", "\xeb"),
	} {
		if got := digest(file); !strings.Contains(got, says) {
			t.Errorf("%s: %s", says, got)
		}
	}
}

// farApart moves the digit by which the ids differ away from their end.
func farApart(file string) string {
	return regexp.MustCompile(`20(\d{13})(\d)`).ReplaceAllString(file, "2${2}${1}7")
}

func TestAPromotionsStartIsReadButIsNeverAFault(t *testing.T) {
	with := func(names, cells string) string {
		return strings.TrimSpace(rcHeader) + names + "\n" + strings.TrimSpace(promotion("a", "p", future, 3)) + cells
	}
	_, asJSONLines := without(with(",start_time", ",2027-01-02 08:27:06"))
	for file, want := range map[string]time.Time{
		with(",start_time", ",2027-01-02 08:27:06"): january(2),
		asJSONLines: january(2),

		with("", ""):                     {},
		with(",start_time", ",1/2/2027"): {},
		with(",start_time,Start Time", ",2027-01-02 08:27:06,"):        {},
		strings.Replace(asJSONLines, `"2027-01-02 08:27:06"`, "{}", 1): {},
	} {
		if got := onlyRow(t, file).Mention.StartedAt; !got.Equal(want) {
			t.Errorf("%s: %v", file, got)
		}
	}
}
