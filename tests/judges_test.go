//go:build judges

// The tests with this tag need the outside programs that .ci/run installs.

package tests

import (
	"bytes"
	"crypto/x509"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/appstore/jws"
	"entitled/shared/appstore/trust"
	"entitled/shared/config"
)

// node runs a script of .ci/judges on some JSON, and returns what it prints.
func node(tb testing.TB, script string, input values) string {
	tb.Helper()
	cmd := exec.CommandContext(tb.Context(), "node", script)
	cmd.Dir, cmd.Stdin = rig.Path(".ci/judges"), bytes.NewReader(rig.JSON(input))
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("%s: %v\n%s", script, err, out)
	}
	return strings.TrimSpace(string(out))
}

func credentials(r *rig.Rig) values {
	return values{"key": apple.P8(r.AppStore.Key), "keyId": apple.KeyID, "issuerId": apple.IssuerID, "bundleId": bundle, "appAppleId": apple.AppAppleID}
}

func TestJudgeApplesLibraryAcceptsTheSimulatedStore(t *testing.T) {
	r := newRig(t)
	c, id := r.Buy("u", "pro.monthly")
	r.Advance(25 * 31 * day)
	rig.Must(0, r.AppStore.Refund(id))
	r.Advance(time.Second)
	input := credentials(r)
	input["url"], input["root"], input["now"] = r.Stack().AppleURL+"/production", r.AppStore.Root.Raw, r.Clock().UnixMilli()
	input["id"], input["orderId"], input["transactions"], input["receipt"] = id, apple.OrderID(id), len(c.Charges()), c.Receipt()
	equal(t, "verdict", node(t, "simulator.js", input), "ok")
}

func TestJudgeOfferSignaturesMatchApplesLibrary(t *testing.T) {
	r := newRig(t)
	r.Time.Stop(time.Now())
	const token = "7E3FB20B-4CDB-47CC-936D-99D65F608138"
	ask := func(body values) values {
		return rig.As[values](r.Do(http.MethodPost, "/v1/apps/"+bundle+"/offers/signature", body))
	}
	input := credentials(r)
	input["token"] = token
	input["promotional"] = ask(values{"productId": "pro.monthly", "offerIdentifier": "comeback50", "appAccountToken": token, "transactionId": "7"})
	input["bare"] = ask(values{"productId": "pro.monthly", "offerIdentifier": "comeback50"})
	input["introductory"] = ask(values{"productId": "pro.monthly", "allowIntroductoryOffer": false, "transactionId": "7"})
	equal(t, "verdict", node(t, "offers.js", input), "ok")
}

func TestJudgeStandardWebhooksAcceptsOurDeliveries(t *testing.T) {
	r := newRig(t)
	const second = "whsec_YW5vdGhlciB0aGF0IGlzIG5vIHNlY3JldA=="
	cmd := exec.CommandContext(t.Context(), "node", "receiver.js", second)
	cmd.Dir = rig.Path(".ci/judges")
	stdout := rig.Must(cmd.StdoutPipe())
	rig.Must(0, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it has been killed by then
	port := make([]byte, 16)
	url := "http://127.0.0.1:" + strings.TrimSpace(string(port[:rig.Must(stdout.Read(port))]))

	r.Edit(func(c *config.Config, _ *config.App) {
		c.Webhooks = []config.Webhook{{URL: url + "/rotating", Secrets: []string{rig.Secret, second}}, {URL: url + "/wrong", Secrets: []string{rig.Secret}}}
	})
	r.Buy("zoë <日本>", "pro.monthly")
	r.Advance(40 * day)
	counts := r.Pass()
	equal(t, "accepted with its secret, and refused without", []int{counts.Delivered, counts.Retrying}, []int{2, 2})
}

func TestJudgeCloudFormationValidateAcceptsTheTemplate(t *testing.T) {
	t.Parallel()
	equal(t, "errors", node(t, "template.js", values{"path": rig.Path("template.yaml")}), "ok")
}

// BenchmarkBesideApplesLibrary gives both verifiers the same renewals, each with
// both inner JWS.
func BenchmarkBesideApplesLibrary(b *testing.B) {
	r := rig.New(b)
	var tokens []string
	for n := range 200 {
		payload := envelope(r, "DID_RENEW", month(n), apple.Renewal{AutoRenewStatus: 1})
		payload.Data.AppAppleID = apple.AppAppleID
		tokens = append(tokens, r.AppStore.Sign(payload))
	}
	v := &jws.Verifier{Policy: trust.Policy{Roots: []*x509.Certificate{r.AppStore.Root}}}
	for i := 0; b.Loop(); i++ {
		rig.Must(v.Notification(tokens[i%len(tokens)], r.Clock()))
	}
	input := credentials(r)
	input["root"], input["tokens"] = r.AppStore.Root.Raw, tokens
	b.ReportMetric(rig.Must(strconv.ParseFloat(node(b, "speed.js", input), 64)), "apple-ns/op")
}
