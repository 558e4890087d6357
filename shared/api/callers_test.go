package api_test

import (
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"entitled/internal/rig"
	"entitled/shared/api"
	"entitled/shared/appstore/appstoretest"
	"entitled/shared/notify"
)

const purchasePath = "/v1/apps/{bundleId}/purchases/{originalTransactionId}"

// Each row has the status for no header, another user's token, the user's own,
// and an API key. A wrong key and an expired or foreign token are always 401.
var rows = map[string]struct {
	body string
	want [4]int
}{
	"POST /v1/verify":                            {"{proof}", [4]int{200, 409, 200, 200}},
	"GET /v1/users/{id}":                         {"", [4]int{401, 403, 200, 200}},
	"GET /v1/users/{id}/transactions":            {"", [4]int{401, 403, 200, 200}},
	"GET /v1/users/{id}/events":                  {"", [4]int{401, 403, 403, 200}},
	"PUT /v1/users/{id}/account-token":           {"", [4]int{401, 403, 200, 200}},
	"PUT /v1/users/{id}/grants/{entitlement}":    {"", [4]int{401, 403, 403, 200}},
	"DELETE /v1/users/{id}/grants/{entitlement}": {"", [4]int{401, 403, 403, 200}},
	"DELETE /v1/users/{id}":                      {"", [4]int{401, 403, 403, 204}},
	"GET " + purchasePath:                        {"", [4]int{401, 403, 403, 200}},
	"POST " + purchasePath + "/refresh":          {"", [4]int{401, 403, 403, 200}},
	"POST " + purchasePath + "/transfer":         {`{"userId":"other"}`, [4]int{401, 403, 403, 200}},
	"POST " + purchasePath + "/extend":           {`{"extendByDays":1}`, [4]int{401, 403, 403, 200}},
	"GET /v1/apps/{bundleId}/orders/{orderId}":   {"", [4]int{401, 403, 403, 200}},
	"POST /v1/apps/{bundleId}/offers/signature":  {`{"productId":"pro.monthly","offerIdentifier":"comeback50"}`, [4]int{401, 403, 200, 200}},
	"POST /v1/apps/{bundleId}/transactions/{transactionId}/consumption": {
		`{"customerConsented":true,"deliveryStatus":"DELIVERED"}`, [4]int{401, 403, 403, 202},
	},
}

func TestEveryRouteHasARowAndIsDocumented(t *testing.T) {
	routes := slices.Sorted(slices.Values(api.Patterns()))
	if tested := slices.Sorted(maps.Keys(rows)); !slices.Equal(routes, tested) {
		t.Errorf("routes:\n%q\nrows:\n%q", routes, tested)
	}
	var documented []string
	for path, item := range rig.Spec().Paths.Map() {
		for method := range item.Operations() {
			documented = append(documented, method+" "+path)
		}
	}
	routes = append(routes, "POST "+notify.Path)
	slices.Sort(routes)
	if slices.Sort(documented); !slices.Equal(routes, documented) {
		t.Errorf("routes:\n%q\nopenapi.yaml:\n%q", routes, documented)
	}
}

func TestEveryRouteWithEveryCaller(t *testing.T) {
	for pattern, row := range rows {
		t.Run(pattern, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			issuer := r.Issuer()
			_, id := r.Buy("u", "pro.monthly")
			rig.Must(0, r.AppStore.AskRefund(id))
			r.Advance(0)
			fill := strings.NewReplacer("{id}", "u", "{entitlement}", "pro", "{bundleId}", appstoretest.BundleID, "{originalTransactionId}", id,
				"{transactionId}", id, "{orderId}", appstoretest.OrderID(id), "{proof}", string(rig.JSON(r.Proof("", id))))
			method, path, _ := strings.Cut(fill.Replace(pattern), " ")

			for _, c := range []struct {
				name, bearer string
				want         int
			}{
				{"a wrong key", r.APIKey + "x", 401},
				{"an expired token", issuer.Token("u", jwt.MapClaims{"exp": time.Now().Add(-time.Hour).Unix()}), 401},
				{"a token of another issuer", issuer.Token("u", jwt.MapClaims{"iss": "https://other.example"}), 401},
				{"a token for another app", issuer.Token("u", jwt.MapClaims{"aud": "other"}), 401},
				{"no header", "", row.want[0]},
				{"another user's token", issuer.Token("other", nil), row.want[1]},
				{"the user's token", issuer.Token("u", nil), row.want[2]},
				{"an API key", r.APIKey, row.want[3]},
			} {
				var got rig.Answer
				usage := r.AWS.Measure(func() { got = r.Send(c.bearer, method, path, fill.Replace(row.body)) })
				if got.Status != c.want {
					t.Errorf("%s: got %d, want %d: %s", c.name, got.Status, c.want, got.Body)
				}
				if (c.want == 401 || c.want == 403) && usage.Writes > 0 {
					t.Errorf("%s was refused, and still wrote", c.name)
				}
			}
		})
	}
}
