package main

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"

	"entitled/internal/testkit/rig"
)

func TestImportAsksAppleByThePurchaseAndNotByTheRow(t *testing.T) {
	calls := func(rowCount int) int {
		r := rig.New(t)
		id := rig.Must(r.Silence().AppStore.Customer("c").Buy("pro.monthly"))
		file := "rc_original_app_user_id,store,is_sandbox,store_transaction_id,original_store_transaction_id\n"
		for i := range rowCount {
			file += fmt.Sprintf("u,app_store,false,%d,%s\n", 1+i, id)
		}
		name := filepath.Join(t.TempDir(), "export.csv")
		cmd := importCommand(&output{w: io.Discard})
		cmd.SetArgs([]string{name, name, "--serve", r.URL})
		if err := os.WriteFile(name, []byte(file), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := cmd.ExecuteContext(t.Context()); err != nil || rig.Active(r.View("u")) == "" {
			t.Fatalf("it is not imported: %v", err)
		}
		return len(r.AppStore.Calls())
	}
	if one, many := calls(1), calls(40); many != one || one > 3 {
		t.Errorf("%d calls for one row, and %d for forty", one, many)
	}
}
