//go:build unix

package pgserver

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// fakeServer makes a directory of programs that only print their version.
func fakeServer(t *testing.T, version string) string {
	dir := t.TempDir()
	for _, program := range []string{"initdb", "pg_ctl", "postgres"} {
		script := "#!/bin/sh\necho '" + program + " (PostgreSQL) " + version + "'\n"
		if err := os.WriteFile(filepath.Join(dir, program), []byte(script), 0o700); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func TestAServerThatIsTooOldIsPassedOver(t *testing.T) {
	old, recent, newest := fakeServer(t, "14.9 (Debian 14.9-1.pgdg120+1)"), fakeServer(t, "15.4"), fakeServer(t, "18beta1")
	for name, test := range map[string]struct {
		path, places []string
		want         string
	}{
		"later on the path": {[]string{t.TempDir(), old, recent, newest}, []string{newest}, recent},
		"off the path":      {[]string{old}, []string{recent, newest, old}, newest},
		"nowhere":           {[]string{old}, []string{old}, ""},
	} {
		if got := installed(test.path, test.places); got != test.want {
			t.Errorf("%s: got %q, want %q", name, got, test.want)
		}
	}
	t.Setenv("PGBIN", old)
	if _, err := findBinaries(); err == nil || !strings.Contains(err.Error(), "holds PostgreSQL 14") {
		t.Errorf("with PGBIN: got %v", err)
	}
}
