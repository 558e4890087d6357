package tests

import (
	"encoding/base64"
	"encoding/json"
	"maps"
	"os"
	"slices"
	"testing"
	"time"

	"entitled/internal/testkit/rig"
	"entitled/internal/tool/local"
	apple "entitled/shared/appstore/appstoretest"
	"entitled/shared/notify"
)

// writeEvents makes the inputs for `sam local invoke`. The chain that signs them
// is thrown away, and only its root certificate is kept, in env.json.
func writeEvents() {
	authority, at := apple.NewAuthority(), time.Date(2026, time.December, 1, 12, 0, 0, 0, time.UTC)
	const notificationID = "002e14d5-51f5-4503-b5a8-c3a1af68eb20"
	request := func(route, path string, body []byte) values {
		return values{
			"version": "2.0", "routeKey": route, "rawPath": path, "rawQueryString": "", "headers": values{"content-type": "application/json"},
			"requestContext": values{"stage": "$default", "http": values{"method": "POST", "path": path}}, "body": string(body), "isBase64Encoded": false,
		}
	}
	lifetime := dated(oneTime("1000000000000001", "lifetime", apple.NonConsumable, at), at)
	year := dated(period(0, "pro.yearly", at, at.AddDate(1, 0, 0)), at)
	subscribed := apple.Notification{
		Type: "SUBSCRIBED", Subtype: "INITIAL_BUY", UUID: notificationID, Version: "2.0", SignedDate: at.UnixMilli(),
		Data: &apple.Data{BundleID: bundle, Environment: "Production", SignedTransactionInfo: authority.Sign(year)},
	}
	keys := values{"pk": values{"S": "notification/" + notificationID}, "sk": values{"S": "task/forward:" + bundle + "/body"}}
	for name, event := range map[string]values{
		"verify":           request("ANY /v1/{proxy+}", "/v1/verify", rig.JSON(local.Proof{SignedTransaction: authority.Sign(lifetime)})),
		"notify":           request("POST "+notify.Path, notify.Path, apple.Body(authority.Sign(subscribed))),
		"reconcile":        {"version": "0", "source": "aws.events", "detail-type": "Scheduled Event", "time": at, "detail": values{}},
		"reconcile-stream": {"Records": []values{{"eventName": "INSERT", "eventSource": "aws:dynamodb", "dynamodb": values{"Keys": keys, "StreamViewType": "KEYS_ONLY"}}}},
		"env": {"Parameters": values{
			"STACK_NAME": "local", "TABLE_NAME": "entitled", "SECRET_ID": "entitled", "EVENT_BUS_NAME": "entitled", "LOCAL_ALLOW_XCODE": "false",
			"LOCAL_AWS_ENDPOINT": "http://host.docker.internal:4566", "LOCAL_APPLE_URL": "http://host.docker.internal:8080/local/apple",
			"LOCAL_TRUST_ROOT": base64.StdEncoding.EncodeToString(authority.Root.Raw),
		}},
	} {
		rig.Must(0, os.WriteFile(rig.Path("events/"+name+".json"), append(rig.Must(json.MarshalIndent(event, "", "  ")), '\n'), 0o600))
	}
}

func sampleEnvironment() map[string]string {
	var file struct{ Parameters map[string]string }
	rig.Must(0, json.Unmarshal(rig.Must(os.ReadFile(rig.Path("events/env.json"))), &file))
	return file.Parameters
}

// sam local invoke overrides no variable that the template does not declare.
func TestTheEnvFileSetsWhatTheTemplateDeclares(t *testing.T) {
	if _, err := os.Stat(rig.Path("events/env.json")); err != nil && *update {
		writeEvents()
	}
	equal(t, "variables", slices.Sorted(maps.Keys(sampleEnvironment())), declaredVariables("Reconcile"))
}
