//go:build unix

package torture

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var plantFlag = flag.Bool("plant", false, "build a worker with each known bug, and require the torture to catch it")

// A bug is planted through the compiler's overlay, so the shipped code has no switch for it.
var bugs = []struct {
	name, file, sound, broken string
	provokedBy                fault
	shownAs                   error
}{
	{
		"confirming before the sync", "cdc/receive.go",
		"r.stream.received.Store(uint64(mark.Position))", "r.stream.Confirm(mark.Position)",
		kill, errCopied,
	},
	{
		"dropping one delta in twenty", "query/service/queue.go",
		"if len(q.updates) >= maxBacklog {", "if update.Stamp.Sequence%20 == 0 { update.Effects = nil }; if len(q.updates) >= maxBacklog {",
		calm, errWrong,
	},
	{
		"overlooking a rewritten column", "cdc/internal/catalog/compare.go",
		"old.File != now.File &&", "false &&",
		rewrite, errWrong,
	},
	{
		"overlooking a column that was replaced and put back", "cdc/internal/catalog/fields.go",
		"return covered &&", "return false && covered &&",
		columnPutBack, errWrong,
	},
}

func TestPlantedBugsAreCaught(t *testing.T) {
	const rounds = 40
	for _, bug := range bugs {
		t.Run(bug.name, func(t *testing.T) {
			path, err := filepath.Abs(filepath.Join("../../..", bug.file))
			must(t, err)
			source, err := os.ReadFile(path)
			must(t, err)
			if strings.Count(string(source), bug.sound) != 1 {
				t.Fatalf("%s no longer has one %q to break", bug.file, bug.sound)
			}
			if !*plantFlag {
				return
			}
			broken, overlay := filepath.Join(t.TempDir(), "broken.go"), filepath.Join(t.TempDir(), "overlay.json")
			must(t, os.WriteFile(broken, []byte(strings.Replace(string(source), bug.sound, bug.broken, 1)), 0o600))
			replacements, err := json.Marshal(map[string]map[string]string{"Replace": {path: broken}})
			must(t, err)
			must(t, os.WriteFile(overlay, replacements, 0o600))

			s := newSession(t, build(t, "-overlay", overlay), max(*seedFlag, 1))
			for err == nil && s.rounds < rounds {
				err = s.round(bug.provokedBy)
			}
			if !errors.Is(err, bug.shownAs) {
				t.Fatalf("after %d rounds: got %v, want %v", s.rounds, err, bug.shownAs)
			}
			t.Logf("caught in round %d: %v", s.rounds, err)
		})
	}
}
