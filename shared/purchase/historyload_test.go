package purchase

import "testing"

func TestWhenALaunchLoadsTheHistory(t *testing.T) {
	now := day(1)
	fresh, stale, unchecked := Evidence{SignedAt: now}, Evidence{SignedAt: day(0)}, Evidence{SignedAt: now, Unchecked: true}
	loaded, failed := HistoryLoad{}.After(&History{}, now), HistoryLoad{}.After(nil, now)
	for name, c := range map[string]struct {
		load      HistoryLoad
		launch    Launch
		confirmed bool
		ask       Question
	}{
		"fresh":                  {HistoryLoad{}, Launch{Evidence: fresh}, true, NoQuestion},
		"with no word from OCSP": {HistoryLoad{}, Launch{Evidence: unchecked}, false, NoQuestion},
		"stale":                  {HistoryLoad{}, Launch{Evidence: stale}, false, AskHistory},
		"just after a load":      {loaded, Launch{Evidence: stale}, true, NoQuestion},
		"just after a failure":   {failed, Launch{Evidence: stale}, false, NoQuestion},
		"a new user":             {HistoryLoad{}, Launch{Evidence: fresh, LacksHistory: true}, true, AskHistory},
		"erased since the load":  {loaded, Launch{Evidence: stale, LacksHistory: true, OwnGuest: true}, false, AskHistory},
		"a guest, ever after":    {HistoryLoad{}, Launch{Evidence: stale, OwnGuest: true}, true, NoQuestion},
		"a sign-in":              {HistoryLoad{}, Launch{Evidence: fresh, SigningIn: true}, true, AskHistory},
	} {
		confirmed, ask := c.load.Confirm(c.launch, now)
		equal(t, name, []any{confirmed, ask}, []any{c.confirmed, c.ask})
	}
}
