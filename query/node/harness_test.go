//go:build extras

package node_test

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/query"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// The arguments, commands and results of testdata/drive.js.
type (
	options struct {
		Servers        string `json:"servers"`
		Name           string `json:"name"`
		User           string `json:"user,omitempty"`
		Pass           string `json:"pass,omitempty"`
		MaxStalenessMs int64  `json:"maxStalenessMs"`
	}
	command struct {
		Do     string            `json:"do"`
		Target access.Target     `json:"target"`
		Wait   wait              `json:"wait"`
		Reach  query.Position    `json:"reach,omitzero"`
		Probes []json.RawMessage `json:"probes,omitempty"`
		Ms     int64             `json:"ms"`
		Bytes  []byte            `json:"bytes"`
	}
	wait struct {
		Fresh     bool           `json:"fresh"`
		After     query.Position `json:"after,omitzero"`
		TimeoutMs int            `json:"timeoutMs,omitempty"`
	}
	result struct {
		Keys         []string
		Held         []bool
		Unrestricted bool
		Code         query.Code
		Message      string
		// Requests counts what the command sent to NATS.
		Requests int
	}
)

// startNode returns a function that runs a command in a Node process with one Reader.
func startNode(t *testing.T, with options) func(command) result {
	t.Helper()
	// Go's test cache knows only the files that the test itself looks at.
	for _, source := range append(must(filepath.Glob("*.js*")), "testdata/drive.js", "node_modules/roaring") {
		if _, err := os.Stat(source); err != nil {
			t.Fatalf("%v: run .ci/test-extras", err)
		}
	}
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	t.Cleanup(cancel)
	node := exec.CommandContext(ctx, "node", "testdata/drive.js", string(must(json.Marshal(with))))
	node.Stderr = t.Output()
	commands, results := must(node.StdinPipe()), json.NewDecoder(must(node.StdoutPipe()))
	if err := node.Start(); err != nil {
		t.Fatalf("this test needs Node.js: %v", err)
	}
	t.Cleanup(func() {
		commands.Close()
		if err := node.Wait(); err != nil {
			t.Errorf("node: %v", err)
		}
	})
	return func(c command) (r result) {
		t.Helper()
		if err := json.NewEncoder(commands).Encode(c); err != nil {
			t.Fatal(err)
		}
		if err := results.Decode(&r); err != nil {
			t.Fatalf("no result for %+v: %v", c, err)
		}
		return r
	}
}
