package rows

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/purchase"
	"entitled/shared/view"
)

func read(file string) string {
	var out []string
	for r, err := range Read(strings.NewReader(file)) {
		switch {
		case err != nil:
			out = append(out, "fatal: "+err.Error())
		case r.Fault != nil:
			out = append(out, fmt.Sprintf("line %d: %v", r.Line, r.Fault))
		default:
			out = append(out, r.UserID+"="+r.TransactionID+r.Receipt)
		}
	}
	return strings.Join(out, "; ")
}

func TestAGzipThatIsCutShortGivesNoHalfRow(t *testing.T) {
	file := "userId,transactionId\n"
	for i := range 500 {
		file += fmt.Sprintf("u,%d\n", 2000000000000001+i*7919)
	}
	whole := rig.Gzip(file)
	for size := 100; size < len(whole); size += 37 {
		got := strings.Split(read(whole[:size]), "; ")
		if !strings.Contains(got[len(got)-2], "cut short") {
			t.Fatalf("%d bytes: %v", size, got[len(got)-2:])
		}
		for _, row := range got[:len(got)-2] {
			if len(row) != len("u=2000000000000001") {
				t.Fatalf("%d bytes give the row %s", size, row)
			}
		}
	}
}

func TestAFileIsTheSameHoweverItWasSaved(t *testing.T) {
	const clean = "userId,transactionId\nzoë,2000000000000001\n007,2000000000000002\n"
	for name, file := range map[string]string{
		"clean":             clean,
		"gzipped":           rig.Gzip(clean),
		"semicolons, BOM":   "\ufeff" + strings.ReplaceAll(clean, ",", ";"),
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR":                strings.ReplaceAll(clean, "\n", "\r"),
		"Unicode text":      rig.UTF16(strings.ReplaceAll(clean, ",", "\t")),
		"title, blank rows": "sep=;\nSubscribers, \"all\n;;\n\n User ID ;Notes;ORIGINAL_TRANSACTION_ID\n zoë ;\"a;\nb\";2000000000000001 ;\n;;\n007;;2000000000000002",
		"marked as text":    "userId,transactionId\n\"zoë\",'2000000000000001\n=\"007\",\"=\"\"2000000000000002\"\"\"\n",
		"joined files":      "userId,transactionId\nzoë,2000000000000001\n\ufeffuserId,transactionId\n007,2000000000000002\n",
		"JSON Lines":        "\ufeff\n{\"userId\":\"zoë\",\"transactionId\":2000000000000001,\"x\":{}}\r\n\r\n{\"user_id\":\"007\",\"transaction_id\":\"2000000000000002\"}",
	} {
		if got := read(file); got != "zoë=2000000000000001; 007=2000000000000002" {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestABadRowIsNamedAndTheRestGoOn(t *testing.T) {
	for row, says := range map[string]string{
		"a,2E+15":                     "transaction id 2E+15 has been rounded by a spreadsheet",
		"a,\"2,00000E+15\"":           "rounded by a spreadsheet",
		"1.23457E+17,1":               "userId 1.23457E+17 has been rounded",
		"a,\"2,000,000,000,000,001\"": "not all digits",
		"a,":                          "none of transactionId",
		",1":                          "no userId",
		"zo\xeb,1":                    "CSV UTF-8",
		"a/b,1":                       `no "/"`,
		"a,b,1":                       "more cells",
		"\"a,1":                       "quote is not closed",

		"a," + strings.Repeat("1", maxRow):                                      "over the limit of 4 MiB",
		"a," + strings.Repeat("1", 3*maxRow):                                    "over the limit of 4 MiB",
		"a,\"" + strings.Repeat(strings.Repeat("A", 63)+"\n", maxRow/60) + "\"": "over the limit of 4 MiB",
	} {
		got := read("userId,transactionId\n" + row + "\nnext,2\n\"last\",3\n")
		if !strings.HasPrefix(got, "line 2: ") || !strings.Contains(got, says) || !strings.HasSuffix(got, "; next=2; last=3") {
			t.Errorf("%.40s: %.200s", row, got)
		}
	}
	if got := read("{\"userId\":\"a\",\"transactionId\":2e+15}\n{\n{\"userId\":\"b\",\"receipt\":\"MII\"}"); !strings.Contains(got, "rounded") || !strings.HasSuffix(got, "line 2: the line is not one JSON object; b=MII") {
		t.Errorf("JSON Lines: %s", got)
	}
	long := `{"userId":"a","receipt":"` + strings.Repeat("A", maxRow) + "\"}\n"
	if got := read(long + `{"userId":"b","receipt":"MII"}`); got != "line 1: the row is over the limit of 4 MiB; b=MII" {
		t.Errorf("a long line of JSON Lines: %.200s", got)
	}
}

func TestAFileThatCannotBeReadSaysWhy(t *testing.T) {
	for file, says := range map[string]string{
		"\n": "empty", "a,1\n": "no header", "PK\x03\x04": "workbook", "[\n{}]": "JSON Lines", "user,userId,receipt\n": "mean the same",
		"user-1,2000000000000001\n":                    "no header",
		"Title\ncustomer,transactionId\n":              "line 2: the header lacks the column userId",
		"userId;order\n":                               "lacks one of the columns transactionId,",
		"rc_original_app_user_id,store\n":              "lacks the columns original_store_transaction_id and store_transaction_id",
		"rc_original_app_user_id,store_transaction_id": "lacks the column store",
		"\x1f\x8b": "damaged or cut short",
	} {
		if got := read(file); !strings.HasPrefix(got, "fatal: ") || !strings.Contains(got, says) {
			t.Errorf("%.20q: %s", file, got)
		}
	}
}

func export(userID string, jsonl bool) string {
	var out bytes.Buffer
	w := NewWriter(&out, jsonl)
	_ = w.Write(view.Purchase{UserID: userID, Transaction: view.Transaction{TransactionID: "1"}})
	_ = w.Close()
	return out.String()
}

// FuzzRoundTrip requires that any user id comes back, and is no formula on the way.
func FuzzRoundTrip(f *testing.F) {
	for _, id := range []string{"", "=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1", "'=1", "''@", "'tis", `="x"`, "a ", "1E+15", `a,"b"`, "userId"} {
		f.Add(id)
	}
	f.Fuzz(func(t *testing.T, text string) {
		id, err := purchase.UserID(text)
		if err != nil && text != "" || strings.ContainsRune(id, '\uFFFD') {
			return
		}
		for _, jsonl := range []bool{false, true} {
			if got := read(export(id, jsonl)); got != id+"=1" {
				t.Errorf("%q comes back as %q", id, got)
			}
		}
		_, row, _ := strings.Cut(export(id, false), "\n")
		if strings.ContainsAny(strings.TrimLeft(row, `"`+" ")[:1], "=+-@") && !strings.HasPrefix(id, `"`) {
			t.Errorf("%q is written as %s", id, row)
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add("title\nuserId;receipt\n\"a\";\"b\nc\"\n")
	f.Add("{\"userId\":1,\"jws\":\"a\"}\r")
	f.Fuzz(func(t *testing.T, file string) {
		last := 0
		for r, err := range Read(strings.NewReader(file)) {
			if err == nil && r.Line <= last {
				t.Errorf("line %d follows line %d", r.Line, last)
			}
			last = r.Line
		}
	})
}

func TestHeadersOfTheFirstReleaseAreStillRead(t *testing.T) {
	for _, file := range []string{
		"1. User ID,2. Transaction ID\nuser-1,7\n",
		"user_id,transaction_id_1\nuser-1,7\n",
		"user_id,original_transaction_id,original_store_transaction_id\nuser-1,7,7\n",
	} {
		for r, err := range Read(strings.NewReader(file)) {
			if err != nil || r.Fault != nil || r.UserID != "user-1" || r.TransactionID != "7" {
				t.Errorf("%q: got user %q, transaction %q, error %v", file, r.UserID, r.TransactionID, err)
			}
		}
	}
}

func TestUpdatedAtInAFileOfOnesOwnIsReadButIsNeverAFault(t *testing.T) {
	for file, want := range map[string]time.Time{
		"userId,transactionId,updated_at\na,1,2027-01-02 08:27:06":                               january(2),
		"userId,transactionId,updatedAt\na,1,2027-01-02 09:27:06+01":                             january(2),
		`{"userId":"a","transactionId":1,"updatedAt":"2027-01-02T08:27:06.000Z"}`:                january(2),
		"userId,transactionId\na,1":                                                              {},
		"userId,transactionId,updated_at\na,1,1/2/2027":                                          {},
		"userId,transactionId,updated_at,updatedAt\na,1,2027-01-02 08:27:06,2027-01-03 08:27:06": {},
		`{"userId":"a","transactionId":1,"updatedAt":{"$date":1}}`:                               {},
		`{"userId":"a","transactionId":1,"updatedAt":"2027-01-02T08:27:06Z","updated_at":"x"}`:   {},
	} {
		if got := onlyRow(t, file).UpdatedAt; !got.Equal(want) {
			t.Errorf("%s: %v", file, got)
		}
	}
}
