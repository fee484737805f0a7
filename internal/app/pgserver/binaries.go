package pgserver

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"

	embedded "github.com/fergusstrange/embedded-postgres"
)

const installAdvice = "install PostgreSQL 15 or later (apt install postgresql, dnf install postgresql-server " +
	"or brew install postgresql@18), or set PGBIN to the directory that holds initdb and pg_ctl"

// usualPlaces are where packages put server binaries that are not on PATH.
var usualPlaces = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/usr/libexec/postgresql*",
	"/usr/local/pgsql/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	`C:\Program Files\PostgreSQL\*\bin`,
}

func findBinaries() (string, error) {
	if bin := os.Getenv("PGBIN"); bin != "" {
		if !holdsServer(bin) {
			return "", fmt.Errorf("PGBIN is %q, which lacks initdb, pg_ctl or postgres: %s", bin, installAdvice)
		}
		return filepath.Abs(bin)
	}
	if bin := installed(usualPlaces); bin != "" {
		return bin, nil
	}
	bin, err := download()
	if err != nil {
		return "", fmt.Errorf("PostgreSQL is not installed and could not be downloaded (%w): %s", err, installAdvice)
	}
	return bin, nil
}

// installed returns the server on PATH, else the newest in the given places, else nothing.
func installed(places []string) string {
	if initdb, err := exec.LookPath("initdb"); err == nil && holdsServer(filepath.Dir(initdb)) {
		return filepath.Dir(initdb)
	}
	var found []string
	for _, pattern := range places {
		matches, _ := filepath.Glob(pattern)
		found = append(found, slices.DeleteFunc(matches, func(dir string) bool { return !holdsServer(dir) })...)
	}
	if len(found) == 0 {
		return ""
	}
	return slices.MaxFunc(found, func(a, b string) int { return majorVersion(a) - majorVersion(b) })
}

var versionInPath = regexp.MustCompile(`(\d+)(\.\d+)?\D*$`)

func majorVersion(dir string) (version int) {
	if match := versionInPath.FindStringSubmatch(dir); match != nil {
		version, _ = strconv.Atoi(match[1])
	}
	return version
}

func holdsServer(dir string) bool {
	for _, program := range []string{"initdb", "pg_ctl", "postgres"} {
		if _, err := exec.LookPath(filepath.Join(dir, program)); err != nil {
			return false
		}
	}
	return true
}

// download has embedded-postgres unpack its binaries into the user's cache. The library
// does so only on the way to starting a server, which is stopped again at once.
func download() (string, error) {
	if os.Geteuid() == 0 {
		return "", errors.New("a downloaded server cannot be run by root")
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	root := filepath.Join(cache, "allowset", "postgres-"+string(embedded.V18))
	bin := filepath.Join(root, "bin")
	if holdsServer(bin) {
		return bin, nil
	}
	if err := os.MkdirAll(filepath.Dir(root), 0o755); err != nil {
		return "", err
	}
	scratch, err := os.MkdirTemp(filepath.Dir(root), "download-")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(scratch)
	port, err := freePort()
	if err != nil {
		return "", err
	}
	unpacked := filepath.Join(scratch, "binaries")
	server := embedded.NewDatabase(embedded.DefaultConfig().Version(embedded.V18).Port(uint32(port)).
		BinariesPath(unpacked).RuntimePath(filepath.Join(scratch, "runtime")).Logger(io.Discard))
	if err := server.Start(); err != nil {
		return "", err
	}
	if err := server.Stop(); err != nil {
		return "", err
	}
	// Test binaries run side by side, and another may have finished first.
	if err := os.Rename(unpacked, root); err != nil && !holdsServer(bin) {
		return "", err
	}
	return bin, nil
}

// locale orders text by code point, and folds the case of all Unicode where the platform has such a locale.
func locale() string {
	if runtime.GOOS == "linux" {
		return "C.UTF-8"
	}
	return "C"
}
