package tests

import (
	"net/http"
	"testing"

	"entitled/internal/testkit/rig"
	"entitled/shared/notify"
)

// FuzzRequest sends any body to every route that takes one. The rig checks each
// answer against openapi.yaml. A panic would be a 500.
func FuzzRequest(f *testing.F) {
	routes := [][2]string{
		{http.MethodPost, "/v1/verify"}, {http.MethodPost, notify.Path}, {http.MethodPut, "/v1/users/u/account-token"},
		{http.MethodPut, "/v1/users/u/grants/pro"}, {http.MethodPost, rig.PurchasePath(original) + "/transfer"},
		{http.MethodPost, rig.PurchasePath(original) + "/extend"}, {http.MethodPost, "/v1/apps/" + bundle + "/offers/signature"},
		{http.MethodPost, "/v1/apps/" + bundle + "/transactions/1/consumption"},
	}
	for i, body := range []string{
		`{"userId":"u","receipt":{"Store":"AppleAppStore","Payload":"MIA="},"transactionId":null}`, `{"notification_type":"X","bid":"com.example.app"}`,
		`{"appAccountToken":"7e3fb20b-4cdb-47cc-936d-99d65f608138"}`, `{"expiresAt":"2030-01-01T00:00:00Z"}`, `{"userId":7}`,
		`{"extendByDays":1,"requestIdentifier":"x"}`, `{"productId":"p","offerIdentifier":"o"}`, backendsAnswer,
	} {
		f.Add(uint8(i), []byte(body))
	}
	r := rig.New(f)
	r.Verify(signed(r, "u", month(0)))
	f.Fuzz(func(t *testing.T, route uint8, body []byte) {
		to := routes[int(route)%len(routes)]
		if a := r.For(t).Do(to[0], to[1], body); a.Status == 0 || a.Status >= 500 {
			t.Errorf("HTTP %d: %s", a.Status, a.Body)
		}
	})
}
