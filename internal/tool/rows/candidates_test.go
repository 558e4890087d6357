package rows

import (
	"slices"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
)

// Field case 75.
func TestTheOrderOfUserIDsDecidesNoOwner(t *testing.T) {
	undated := func(row string) string { return strings.Replace(row, "2027-01-01 08:27:06", "", 1) }
	for name, c := range map[string]struct {
		rows []string
		says string
	}{
		"the same updated_at":       {[]string{sale("a", "a", "1", 1), sale("a", "b", "1", 1), sale("a", "b", "1", 1)}, `both "a" and "b", with the same updated_at`},
		"the same, of a promotion":  {[]string{promotion("a", "p", future, 1), promotion("b", "p", future, 1), promotion(anon, "p", future, 2)}, `both "a" and "b"`},
		"an empty updated_at":       {[]string{undated(sale("a", "a", "1", 1)), sale("a", "b", "1", 2)}, "a row has no updated_at"},
		"a later update settles it": {[]string{sale("y", "y", "1", 1), sale("z", "z", "1", 1), sale("b", "b", "1", 2)}, "b owns 1"},
		"a renewal settles it":      {[]string{sale("y", "y", "1", 1), sale("z", "z", "1", 1), sale("b", "b", "2", 1)}, "b owns 1"},
	} {
		for range c.rows {
			c.rows = append(slices.Clone(c.rows[1:]), c.rows[0])
			if got := digest(rcHeader + strings.Join(c.rows, "")); !strings.Contains(got, c.says) {
				t.Errorf("%s: %s", name, got)
			}
		}
	}
}

func onlyRow(t *testing.T, file string) Row {
	t.Helper()
	d := NewDigest()
	var all []Row
	for r, err := range Read(strings.NewReader(file)) {
		switch {
		case err != nil:
			t.Fatalf("%s: %v", file, err)
		case r.Mention == nil:
			all = append(all, r)
		default:
			d.Add(r)
		}
	}
	if all = append(all, rig.Must(d.Rows([]string{"1.csv"}))...); len(all) != 1 || all[0].Fault != nil {
		t.Fatalf("%s: %+v", file, all)
	}
	return all[0]
}

func january(day int) time.Time { return time.Date(2027, 1, day, 8, 27, 6, 0, time.UTC) }

func TestTheIDAndTheDateAreThoseOfTheRowThatWon(t *testing.T) {
	for name, c := range map[string]struct {
		rows []string
		id   string
		day  int
	}{
		"a renewal":             {[]string{sale("z", "z", "9", 5), sale("a", "a", "10", 2)}, "10", 2},
		"an anonymous renewal":  {[]string{sale("a", "a", "2", 1), sale(anon, anon, "3", 2)}, "2", 1},
		"a row that changed":    {[]string{sale("z", "z", "2", 1), sale("z", "a", "2", 3)}, "2", 3},
		"a promotion's new end": {[]string{promotion("a", "p", future, 1), promotion(anon, "p", "2030-01-01 00:00:00", 4)}, "p", 4},
	} {
		for range 2 {
			slices.Reverse(c.rows)
			r := onlyRow(t, rcHeader+strings.Join(c.rows, ""))
			if r.UserID != "a" || r.Mention.ID != c.id || !r.UpdatedAt.Equal(january(c.day)) || !r.Mention.UpdatedAt.Equal(r.UpdatedAt) {
				t.Errorf("%s: %s, %s, %v", name, r.UserID, r.Mention.ID, r.UpdatedAt)
			}
		}
	}
}
