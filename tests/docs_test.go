package tests

import (
	"cmp"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"entitled/internal/testkit/rig"
	"entitled/shared/config"
	"entitled/shared/purchase"
)

func page(name string) string { return string(rig.Must(os.ReadFile(rig.Path("docs/" + name)))) }

func TestEveryEventTypeIsDocumented(t *testing.T) {
	t.Parallel()
	var types []any
	for _, kind := range purchase.EventTypes() {
		if types = append(types, string(kind)); !strings.Contains(page("events.md"), "| `"+string(kind)+"` |") {
			t.Errorf("events.md has no row for %s", kind)
		}
	}
	equal(t, "types in openapi.yaml", rig.Spec().Components.Schemas["Event"].Value.Properties["type"].Value.Enum, types)
}

func TestEveryConfigurationKeyIsDocumentedAndTheExampleIsValid(t *testing.T) {
	t.Parallel()
	reference := page("configuration.md")
	for _, part := range []any{config.Config{}, config.App{}, config.Product{}, config.UserTokens{}, config.Webhook{}, config.StaffKey{}, config.Reporting{}} {
		for field := range reflect.TypeOf(part).Fields() {
			if key, _, _ := strings.Cut(field.Tag.Get("json"), ","); key != "" && !strings.Contains(reference, "`"+key+"`") {
				t.Errorf("configuration.md does not have %s", key)
			}
		}
	}
	if _, err := config.Parse([]byte(regexp.MustCompile("(?s)```json(.*?)```").FindStringSubmatch(reference)[1])); err != nil {
		t.Error(err)
	}
}

func TestEveryGuaranteeNamesATestThatExists(t *testing.T) {
	t.Parallel()
	var source strings.Builder
	for _, pattern := range []string{"tests/*_test.go", "tests/*/*_test.go", "shared/*/*_test.go", "shared/*/*/*_test.go"} {
		for _, name := range rig.Must(filepath.Glob(rig.Path(pattern))) {
			source.Write(rig.Must(os.ReadFile(name)))
		}
	}
	for _, m := range regexp.MustCompile("`(Test\\w+)`").FindAllStringSubmatch(page("guarantees.md"), -1) {
		if !strings.Contains(source.String(), "func "+m[1]+"(") {
			t.Errorf("there is no %s", m[1])
		}
	}
}

func TestEveryLinkInTheManualLeadsSomewhere(t *testing.T) {
	t.Parallel()
	anchor := strings.NewReplacer(" ", "-", "'", "", ".", "", ",", "", "`", "")
	for _, from := range append(rig.Must(filepath.Glob(rig.Path("docs/*.md"))), rig.Path("README.md")) {
		for _, link := range regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`).FindAllStringSubmatch(string(rig.Must(os.ReadFile(from))), -1) {
			target, err := os.ReadFile(filepath.Join(filepath.Dir(from), cmp.Or(link[1], filepath.Base(from))))
			headings := anchor.Replace(strings.ToLower(string(target)))
			if err != nil || link[2] != "" && !strings.Contains(headings, "#-"+link[2]+"\n") {
				t.Errorf("%s: %s", filepath.Base(from), link[0])
			}
		}
	}
}
