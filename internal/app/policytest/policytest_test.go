package policytest

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/allowset/allowset/configs"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const examples = "../../../configs"

func TestEveryExample(t *testing.T) {
	server := pgtest.New(t).URL
	for _, name := range configs.Names() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			result, err := Run(t.Context(), filepath.Join(examples, name, "tests.yaml"), server)
			if err != nil || result.Passed == 0 {
				t.Fatalf("%d passed: %v", result.Passed, err)
			}
			for _, failure := range result.Failures {
				t.Errorf("%+v", failure)
			}
		})
	}
}

func TestWrongExpectationsFail(t *testing.T) {
	server := pgtest.New(t).URL
	dir, _ := filepath.Abs(filepath.Join(examples, "trading"))
	for expect, want := range map[string]string{
		"{user: anna, table: invoices, keys: []}":                "differs",
		"{user: anna, table: invoices, error: unset}":            "differs",
		"{user: nobody, table: invoices, keys: []}":              "differs",
		"{user: anna, table: invoices, key: 999, allowed: true}": "differs",
		"{user: anna, table: invoices}":                          "needs one of keys, allowed and error",
		"{user: anna, table: invoices, kyes: []}":                "kyes",
	} {
		path := filepath.Join(t.TempDir(), "tests.yaml")
		text := "policy: " + dir + "/policy.yaml\nfixtures: [" + dir + "/schema.sql]\nsteps: [{expect: [" + expect + "]}]"
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		result, err := Run(t.Context(), path, server)
		if want == "differs" && len(result.Failures) != 1 || want != "differs" && (err == nil || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: got %+v, %v; want %s", expect, result, err, want)
		}
	}
}
