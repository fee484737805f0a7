// Package release builds the last release from the repository's history, so that tests can check today's code against
// the data, the protocol and the client that users already have. What it builds is kept in the user's cache directory.
package release

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/gofrs/flock"
)

// Commit is the release: storage format 1, wire protocol 1 and policy version 1. .ci/run reads it from this line.
const Commit = "dcbe68766448be8e3623554800c505a30d9c97d4"

// Binary returns the path of the release's allowset command.
func Binary(t testing.TB) string {
	t.Helper()
	source := Source(t)
	return cached(t, executable("allowset"), func(path string) error { return build(source, "./cmd/allowset", path) })
}

// Program returns the path of a program built against the release's packages. code is the text of its main.go.
func Program(t testing.TB, code string) string {
	t.Helper()
	source, name := Source(t), fmt.Sprintf("program-%.8x", sha256.Sum256([]byte(code)))
	return cached(t, executable(name), func(path string) error {
		// The go command leaves a folder that begins with _ out of ./..., so the release's packages stay as they were.
		folder := filepath.Join(source, "_"+name)
		if err := os.MkdirAll(folder, 0o755); err != nil {
			return err
		}
		defer os.RemoveAll(folder)
		if err := os.WriteFile(filepath.Join(folder, "main.go"), []byte(code), 0o644); err != nil {
			return err
		}
		return build(source, "./_"+name, path)
	})
}

// Source returns a directory with the release's files. Tests share it, and must not change it.
func Source(t testing.TB) string {
	t.Helper()
	return cached(t, "source", func(path string) error {
		if err := os.Mkdir(path, 0o755); err != nil {
			return err
		}
		archive := filepath.Join(t.TempDir(), "release.tar")
		// Run in a subfolder, git archive would take only that folder.
		root, err := exec.Command("git", "rev-parse", "--show-cdup").Output()
		if err == nil {
			err = run(exec.Command("git", "-C", "./"+strings.TrimSpace(string(root)), "archive", "--output", archive, Commit))
		}
		if err != nil {
			return fmt.Errorf("%w\nthis test needs a git clone with its history; in a shallow one, run git fetch --unshallow", err)
		}
		return run(exec.Command("tar", "-xf", archive, "-C", path))
	})
}

// cached returns the path of a file or directory in the cache, and first has it made if it is missing.
// A lock keeps the tests of several packages from making it at once.
func cached(t testing.TB, name string, create func(path string) error) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("cannot make the release's %s: %v", name, err)
		}
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = os.TempDir()
	}
	path := filepath.Join(cache, "allowset-release-"+Commit[:12], name)
	must(os.MkdirAll(filepath.Dir(path), 0o755))
	lock := flock.New(path + ".lock")
	must(lock.Lock())
	defer lock.Close()
	if _, err := os.Stat(path); err != nil {
		draft := path + ".draft"
		must(os.RemoveAll(draft))
		must(create(draft))
		must(os.Rename(draft, path))
	}
	return path
}

// build uses a release's own flags. .ci/run uses them too, so the dependencies are compiled only once.
func build(source, pkg, output string) error {
	command := exec.Command("go", "build", "-trimpath", "-buildvcs=false", "-o", output, pkg)
	command.Dir, command.Env = source, append(os.Environ(), "CGO_ENABLED=0", "GOWORK=off")
	return run(command)
}

func run(command *exec.Cmd) error {
	if output, err := command.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", command, err, output)
	}
	return nil
}

func executable(name string) string {
	if runtime.GOOS == "windows" {
		return name + ".exe"
	}
	return name
}
