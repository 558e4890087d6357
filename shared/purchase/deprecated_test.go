package purchase

import "testing"

func TestTheReleasedStepsStillTellAStory(t *testing.T) {
	var h Head
	var told []EventType
	stored := map[string]Transaction{}
	apply := func(now Millis, c Contact, sales ...Transaction) {
		after, revisions := h.Revise(facts(sales...), stored)
		for _, r := range revisions {
			stored[r.After.Sale()] = r.After
		}
		after, news := Announce(h, after.Note(c, now), revisions, Single, false, now)
		for h = after; len(news) > 0; news = news[1:] {
			told = append(told, news[0].Type)
		}
	}
	apply(day(0), Contact{})
	apply(day(0), Contact{ReportedAt: day(0)}, month(1))
	equal(t, "at first", []any{h.Current(false, day(1)), h.NextCheck(true, day(1)), h.Due(true, false, day(1)), h.Due(false, false, day(1))},
		[]any{true, day(1), day(30) - Hour, day(30)})
	apply(day(61), Contact{Doubt: true}, month(2).refunded(day(40)), month(3))
	equal(t, "in doubt", []any{h.Current(false, day(61)), h.NextCheck(false, day(61))}, []any{false, day(61)})
	apply(day(90), Contact{Audited: true})
	equal(t, "events", told, []EventType{PurchaseCreated, SubscriptionRenewed, PurchaseRefunded, SubscriptionRenewed, SubscriptionExpired})

	for want, c := range map[Answer]Contact{
		NotAsked: {}, CheckFailed: {Asked: true, Failed: true}, AnsweredStatus: {Asked: true}, AnsweredCheck: {Asked: true, Audited: true},
		AnsweredNoHistory: {Audited: true, NoHistory: true}, AnsweredHistory: {Audited: true, History: true},
	} {
		equal(t, "the answer", c.Evidence().Answer, want)
	}
	equal(t, "a notification", Contact{ReportedAt: 5, Doubt: true}.Evidence(), Evidence{SignedAt: 5, Notified: true, Unchecked: true})
}

func TestTheReleasedStepsStillChooseAnOwner(t *testing.T) {
	h := Head{Purchase: purchaseOf(month(1))}
	anns := h.Judge(Claim{UserID: "ann", Right: Proved}, day(1))
	bens := anns.Assign("ben", day(2))
	owners := []string{Head{}.Judge(Claim{UserID: "ann", Right: Proved}, day(1)).Owner, anns.Judge(Claim{UserID: "ben", Right: Proved}, day(2)).Owner, bens.Owner}
	equal(t, "owners", owners, []string{"", "ann", "ben"})
	equal(t, "a token decides", []bool{h.TokenDecides(day(0)), bens.TokenDecides(day(3))}, []bool{true, false})
}
