//go:build extras

package indexer

import (
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/release"
	"github.com/allowset/allowset/internal/transport/broker"
)

func TestTheReleasesDataDirectoryOpensWhole(t *testing.T) {
	binary := release.Binary(t)
	r := newRig(t, pgtest.New(t))
	server, err := broker.Start(broker.Config{Name: r.db.Name, Listen: "127.0.0.1:0", StoreDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler)})
	r.ok(err)
	defer server.Close()
	released := func(args ...string) *exec.Cmd {
		return exec.CommandContext(r.ctx, binary, append(args, "--name", r.db.Name, "--nats", server.URL())...)
	}
	serve := []string{"serve", "--postgres", r.db.URL, "--policy", r.config.PolicyFile, "--data", r.config.DataDir, "--http", "off"}
	worker := released(serve...)
	r.ok(worker.Start())
	r.ok(released("status", "--wait", "50s").Run())
	r.write(sharedPolicy)
	r.ok(released("reindex").Run())
	r.db.Exec(`INSERT INTO docs VALUES (4, 2); INSERT INTO shares VALUES (4, 1)`)
	r.ok(released("ids", "1", "docs", "--fresh").Run())
	r.ok(worker.Process.Signal(os.Interrupt))
	r.ok(worker.Wait())
	r.db.Exec(`DELETE FROM shares WHERE doc = 1`)

	r.start()
	r.expect(sharedTruth)
	r.expectCopies(0)
	history, err := r.History()
	if err != nil || len(history) != 2 || string(history[0].Source) != sharedPolicy || string(history[1].Source) != ownPolicy {
		t.Errorf("the history has %d policies, error %v", len(history), err)
	}
	r.ok(r.reads.Await(r.ctx, clock.Now(), func(s *readstate.State) bool { return s.Version.State.PartsUsage().Count == 2 }))
	r.ok(r.Close())

	// The release would take the missing sets for empty ones, so it must refuse the directory now.
	if output, err := released(serve...).CombinedOutput(); err == nil || !strings.Contains(string(output), "has format 2") {
		t.Errorf("the release on the upgraded directory: %v\n%s", err, output)
	}
}
