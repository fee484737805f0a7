package datadir

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

func open(t *testing.T, path string) *Dir {
	t.Helper()
	dir, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { dir.Close() })
	return dir
}

func TestSecondOpenSaysTheDirectoryIsLocked(t *testing.T) {
	path := t.TempDir()
	first := open(t, path)
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "locked by another allowset") {
		t.Fatalf("second open: %v", err)
	}
	first.Close()
	open(t, path)
}

func TestDeletedDirectoryIsLockedAgain(t *testing.T) {
	path := filepath.Join(t.TempDir(), "data")
	dir := open(t, path)
	if err := os.RemoveAll(path); err != nil {
		t.Fatal(err)
	}
	if err := dir.Ensure(); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(path); err == nil {
		t.Fatal("the new directory is not locked")
	}
}

func TestDirectoryBecomesPrivateUnlessShared(t *testing.T) {
	path := t.TempDir()
	if err := os.Chmod(path, os.ModeSticky|0o777); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(path); err == nil || !strings.Contains(err.Error(), "shared with other users") {
		t.Fatalf("a directory like /tmp: %v", err)
	}
	if err := os.Chmod(path, 0o755); err != nil {
		t.Fatal(err)
	}
	open(t, path)
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o700 {
		t.Fatalf("mode %v, error %v", info.Mode(), err)
	}
}

func TestHistoryIsBoundedNewestFirstAndChecked(t *testing.T) {
	dir := open(t, t.TempDir())
	start := time.Date(2026, 1, 1, 0, 0, 0, 1, time.UTC)
	var last access.PolicyVersion
	for i := range KeptPolicies + 2 {
		source := fmt.Appendf(nil, "policy %d", i)
		last = access.PolicyVersion{Hash: Hash(source), Activated: start.Add(time.Duration(i) * time.Hour), Source: source}
		for range 2 {
			if err := dir.Record(last); err != nil {
				t.Fatal(err)
			}
		}
	}
	names, _ := dir.newestFirst()
	if err := os.WriteFile(filepath.Join(dir.policies(), names[1]), []byte("edited"), 0o600); err != nil {
		t.Fatal(err)
	}
	history, err := dir.History()
	if err != nil || len(history) != KeptPolicies {
		t.Fatalf("%d policies, error %v", len(history), err)
	}
	if got := history[0]; got.Hash != last.Hash || !got.Activated.Equal(last.Activated) || string(got.Source) != string(last.Source) {
		t.Errorf("newest is %+v, want %+v", got, last)
	}
	if history[1].Source != nil {
		t.Errorf("an edited file passed for the policy: %q", history[1].Source)
	}
}
