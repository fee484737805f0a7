package main

import (
	"os"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
)

// sample is a module with one public package, which aliases Row from an internal package in a given folder.
func sample(t *testing.T, folder, internal, public string) string {
	dir := t.TempDir()
	if err := os.CopyFS(dir, fstest.MapFS{
		"go.mod":            {Data: []byte("module " + module + "\ngo 1.24")},
		folder + "/rows.go": {Data: []byte("package rows\n" + internal)},
		"m.go":              {Data: []byte("package m\nimport \"" + module + "/" + folder + "\"\ntype Row = rows.Row\n" + public)},
	}); err != nil {
		t.Fatal(err)
	}
	return dir
}

func TestAMoveIsNoBreakButALossOrANamelessTypeIs(t *testing.T) {
	release := sample(t, "internal/rows", "type Row struct{ Key int }\ntype Private int", "func Get() (r Row) { return }")
	for name, test := range map[string]struct {
		internal, public string
		want             []string
	}{
		"moved": {"type Row struct{ Key int }", "func Get() (r Row) { return }", nil},
		"broken": {"type Row struct{ Cells []Cell }\ntype Cell int", "", []string{
			"m breaks with the release: Get: removed",
			"rows breaks with the release: Row.Key: removed",
			"rows breaks with the release: Row: old is comparable, new is not",
			"rows.Cell, which m.Row leads to, has no public alias",
		}},
	} {
		got, err := check(release, sample(t, "internal/core/rows", test.internal, test.public))
		if diff := cmp.Diff(test.want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}
