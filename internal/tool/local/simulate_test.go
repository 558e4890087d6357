package local

import "testing"

func TestAPeriodIsGuessedFromWholeWords(t *testing.T) {
	for id, want := range map[string][2]int{
		"notes.tier3.monthly": {1, 0}, "pro_3m": {3, 0}, "pro.2months": {2, 0}, "pro.2weeks": {0, 14}, "pro.1y": {12, 0}, "notes.proYear": {12, 0},
		"pro.semi-annual": {6, 0}, "proweekly": {0, 7}, "notes.sub": {1, 0}, "com.yearbook.lifetime": {}, "com.submarine.unlock": {},
	} {
		if months, days := guessPeriod(id); [2]int{months, days} != want {
			t.Errorf("%s: %d months and %d days", id, months, days)
		}
	}
}
