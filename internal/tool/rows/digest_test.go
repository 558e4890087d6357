package rows

import (
	"strings"
	"testing"
)

func TestAPromotionWithNoEndColumnIsNotForGood(t *testing.T) {
	for name, file := range map[string]string{
		"the header lacks effective_end_time": "rc_original_app_user_id,store,store_transaction_id,entitlement_identifiers,end_time\n" +
			`user-1,promotional,p1,"[""pro""]",2020-01-02 00:00:00` + "\n",
		"the file is cut short in the row": rcHeader + `user-1,,US,promotional,false,p1,p1,"[""pro""]"`,
	} {
		if got := digest(file); !strings.Contains(got, "no effective_end_time") {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestANamedUserWinsAPromotionToo(t *testing.T) {
	const until = "2099-01-01 00:00:00"
	got := digest(rcHeader+promotion("user-1", "p1", until, 1), rcHeader+promotion(anon, "p1", until, 2))
	if !strings.HasPrefix(got, "user-1 gets") {
		t.Errorf("got %q, want a grant for user-1", got)
	}
}

func TestABadNewerRowDoesNotLeaveTheOlderOneInForce(t *testing.T) {
	got := digest(rcHeader+sale("old-owner", "", "1", 1), rcHeader+sale("1.08E+20", "", "2", 2))
	if strings.Contains(got, "old-owner owns") {
		t.Errorf("the purchase goes to its former owner: %s", got)
	}
	got = digest(rcHeader+promotion("user-1", "p1", "2099-01-01 00:00:00", 1), rcHeader+promotion("user-1", "p1", "1/2/2020 8:27", 2))
	if strings.Contains(got, "until 2099") {
		t.Errorf("the revoked promotion is granted: %s", got)
	}
}

func TestARowOfAnotherStoreIsNeverAFault(t *testing.T) {
	row := strings.Replace(sale("1.08E+20", "", "GPA.1", 1), "app_store", "play_store", 1)
	if got, want := digest(rcHeader+row), "skipped map[play_store:1]"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestTheOrderOfFilesDecidesNoFault(t *testing.T) {
	undated := func(user, id string) string {
		return rcHeader + strings.Replace(sale(user, "", id, 1), "2027-01-01 08:27:06", "1/1/2027 8:27", 1)
	}
	a, b, latest := undated("a", "1"), undated("b", "1"), undated("c", "2")
	if first, last := digest(latest, a, b), digest(a, b, latest); first != last {
		t.Errorf("with the latest transaction first: %q; with it last: %q", first, last)
	}
}

func TestANewerRowWithABadSandboxCellLetsNoOlderOneStandIn(t *testing.T) {
	localised := strings.NewReplacer("false", "FALSCH")
	got := digest(rcHeader+sale("old-owner", "", "1", 1), rcHeader+localised.Replace(sale("new-owner", "", "2", 2)))
	if strings.Contains(got, "old-owner owns") {
		t.Errorf("the purchase goes to its former owner: %s", got)
	}
	got = digest(rcHeader+promotion("user-1", "p1", "2099-01-01 00:00:00", 1),
		rcHeader+localised.Replace(promotion("user-1", "p1", "2020-01-02 00:00:00", 2)))
	if strings.Contains(got, "until 2099") {
		t.Errorf("the revoked promotion is granted: %s", got)
	}
}

func TestAnUndatedRowIsReportedInAnyOrderOfFiles(t *testing.T) {
	first, second := rcHeader+sale("old-owner", "", "1", 1), rcHeader+sale("old-owner", "", "1", 2)
	resaved := rcHeader + strings.Replace(sale("new-owner", "", "1", 3), "2027-01-03 08:27:06", "1/3/2027 8:27", 1)
	for name, got := range map[string]string{
		"first": digest(resaved, first, second), "second": digest(first, resaved, second), "last": digest(first, second, resaved),
	} {
		if !strings.Contains(got, "updated_at is") {
			t.Errorf("with the resaved file %s, nothing is reported: %s", name, got)
		}
	}
}

func TestTheOrderOfFilesDecidesNoEntitlements(t *testing.T) {
	const until, both = "2099-01-01 00:00:00", `"[""pro"",""plus""]"`
	row := func(entitlements, until string, day int) string {
		return rcHeader + strings.Replace(promotion("user-1", "p1", until, day), both, entitlements, 1)
	}
	a, b, cut := row(`"[""pro""]"`, until, 1), row(both, until, 2), row("", "2027-01-03 00:00:00", 3)
	if forward, backward := digest(a, b, cut), digest(cut, b, a); forward != backward {
		t.Errorf("oldest first: %q; newest first: %q", forward, backward)
	}
}
