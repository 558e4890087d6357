package purchase

import (
	"testing"
	"time"
)

func TestDurations(t *testing.T) {
	start := At(time.Date(2028, time.January, 31, 12, 0, 0, 0, time.UTC))
	for text, want := range map[string]string{
		"P30D": "2028-03-01 12:00:00", "p1w": "2028-02-07 12:00:00", "P1M": "2028-02-29 12:00:00", "P1Y1M": "2029-02-28 12:00:00", "PT36H": "2028-02-02 00:00:00",
		"PT1H2M3S": "2028-01-31 13:02:03", "P100Y": "2128-01-31 12:00:00", "P36525D": "2128-02-01 12:00:00", "P1201M": "", "P36526D": "",
		"": "", "P": "", "P0D": "", "30 days": "", "P-1D": "", "P99999999999999999999D": "", "P1.5D": "",
	} {
		got := ""
		if d, err := ParseDuration(text); err == nil {
			got = d.after(start).Time().Format(time.DateTime)
		}
		if got != want {
			t.Errorf("%q ends at %q, want %q", text, got, want)
		}
	}
}

func TestAnUnknownTimeStaysUnknown(t *testing.T) {
	equal(t, "both ways", []any{At(time.Time{}), Millis(0).Time().IsZero()}, []any{Millis(0), true})
}
