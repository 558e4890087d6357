package tests

import (
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/shared/config"
	"entitled/shared/problem"
	"entitled/shared/reconcile"
)

// Field case 49.
func TestTheSandboxWaitsFiveMinutesForAnAnswer(t *testing.T) {
	r := newRig(t).Edit(standing(true, 60))
	id := rig.Must(r.AppStore.Tester("u").Buy("coins.100"))
	r.Verify(r.Proof("u", id))
	rig.Must(0, r.AppStore.AskRefund(id))
	r.Advance(0)
	request := r.Events("u")[1].Data.Notification
	equal(t, "the deadline", request.RespondBy.Sub(request.SentAt), 5*time.Minute)
	r.Advance(2 * time.Minute)
	r.Pass()
	equal(t, "answers", len(r.AppStore.ConsumptionAnswers(id)), 1)
	r.Advance(4 * time.Minute)
	answer(r, id, backendsAnswer).Refused(problem.InvalidRequest, "5 minutes")
}

// Field case 50.
func TestAProratedRefundOfAOneTimeSaleNeedsAPartUsed(t *testing.T) {
	r := newRig(t)
	prorated := func(more string) string {
		return `{"customerConsented":true,"deliveryStatus":"DELIVERED","refundPreference":"GRANT_PRORATED"` + more + `}`
	}
	coins := askRefund(r, "coins.100")
	for _, more := range []string{"", `,"consumptionPercentage":0`, `,"consumptionPercentage":100000`} {
		answer(r, coins, prorated(more)).Refused(problem.InvalidRequest, "GRANT_PRORATED", "consumptionPercentage")
	}
	answer(r, coins, prorated(`,"consumptionPercentage":99999`)).OK()
	answer(r, askRefund(r, "pro.monthly"), prorated("")).OK()

	r.Edit(func(c *config.Config, a *config.App) {
		standing(true, 0)(c, a)
		a.Consumption.RefundPreference = "GRANT_PRORATED"
		if err := c.Mistakes(); err == nil || !strings.Contains(err.Error(), "apps[0].consumption: consumptionPercentage") {
			t.Errorf("the configuration's mistakes are %v", err)
		}
	})
	coins = askRefund(r, "coins.100")
	r.Pass()
	equal(t, "a stored configuration's answer", r.AppStore.ConsumptionAnswers(coins),
		[]string{`{"customerConsented":true,"sampleContentProvided":false,"deliveryStatus":"DELIVERED","consumptionPercentage":100000}`})
}

// Field case 51.
func TestAStandingAnswerIsDroppedWhenConsentEnds(t *testing.T) {
	t.Parallel()
	for name, edit := range map[string]func(*config.Config, *config.App){
		"withdrawn": standing(false, 600), "removed": func(_ *config.Config, a *config.App) { a.Consumption = nil },
	} {
		r := rig.New(t).Edit(standing(true, 600))
		id := askRefund(r, "coins.100")
		r.Edit(edit).Advance(10*time.Hour + time.Minute)
		equal(t, name, r.Pass(), reconcile.Counts{})
		r.Edit(standing(true, 600)).Pass()
		equal(t, "answers", len(r.AppStore.ConsumptionAnswers(id)), 0)
	}
}
