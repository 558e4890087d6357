package purchase

import "testing"

func TestApplesStatusOutranksTheGraceDate(t *testing.T) {
	const statusInRetry = 3
	assumed := inGrace(day(34))
	assumed.GraceAssumed = true
	for name, c := range map[string]struct {
		status     int
		said, want RenewalState
	}{
		"grace with its date":        {statusInGrace, inGrace(day(46)), inGrace(day(46))},
		"grace with no date":         {statusInGrace, retrying, assumed},
		"grace with an older date":   {statusInGrace, inGrace(day(30)), assumed},
		"retry with a date to come":  {statusInRetry, inGrace(day(46)), inGrace(day(30))},
		"retry with a date gone by":  {statusInRetry, inGrace(day(31)), inGrace(day(31))},
		"no status, and a date":      {0, inGrace(day(46)), inGrace(day(46))},
		"no status, and no date set": {0, retrying, retrying},
	} {
		equal(t, name, facts(month(1)).saying(c.said, day(31)).WithStatus(c.status, day(31)).Renewal.State.Value, c.want)
	}

	k := desk{policy: withKey}
	d := k.answer(day(31), AnsweredHistory, facts(month(1)).WithStatus(statusInGrace, day(31)))
	equal(t, "with no renewal info", d.Head.Renewal.State.Value, RenewalState{AutoRenew: true, InBillingRetry: true, GraceEndsAt: day(34), GraceAssumed: true})
}
