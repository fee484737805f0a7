package indexer

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

// crash is a worker process that runs SQL or reindexes once it is ready, and is killed on reaching Point.
type crash struct {
	Postgres, Name, PolicyFile, DataDir string
	Point, SQL, Reindex                 string
}

func (c crash) run() {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	ix, err := Open(Config{Postgres: c.Postgres, Name: c.Name, PolicyFile: c.PolicyFile, DataDir: c.DataDir, Logger: slog.New(slog.DiscardHandler)})
	check(err)
	ix.meter.Failpoint = func(point string) {
		if point == c.Point {
			self, err := os.FindProcess(os.Getpid())
			check(err)
			check(self.Kill())
			select {}
		}
	}
	go func() {
		_, err := ix.Fresh(ctx)
		check(err)
		conn, err := pgx.Connect(ctx, c.Postgres)
		check(err)
		_, err = conn.Exec(ctx, c.SQL)
		check(err)
		if c.Reindex != "" {
			check(os.WriteFile(c.PolicyFile, []byte(c.Reindex), 0o600))
			_, err = ix.Reindex(ctx, access.ReindexOptions{}, nil)
			check(err)
		}
	}()
	panic(ix.Run(ctx))
}

func TestKillAtEachDurabilityPoint(t *testing.T) {
	const (
		write    = `INSERT INTO docs VALUES (4, 2); DELETE FROM docs WHERE id = 2`
		harmless = write + `; ALTER TABLE docs ADD note text`
		rewrite  = `ALTER TABLE docs ALTER owner TYPE int USING 3 - owner`
	)
	for _, test := range []struct {
		name string
		crash
		first  bool
		copies uint64
	}{
		{"first copy", crash{Point: "copying"}, true, 1},
		{"first build", crash{Point: "checkpoint written"}, true, 1},
		{"first commit", crash{Point: "checkpoint committed"}, true, 0},
		{"received", crash{Point: "batch received", SQL: write}, false, 0},
		{"durable", crash{Point: "rows stored", SQL: write}, false, 0},
		{"published", crash{Point: "batch published", SQL: write}, false, 0},
		{"position", crash{Point: "position stored", SQL: `INSERT INTO shares VALUES (2, 2)`}, false, 0},
		{"checkpoint written", crash{Point: "checkpoint written", SQL: harmless}, false, 0},
		{"checkpoint committed", crash{Point: "checkpoint committed", SQL: harmless}, false, 0},
		{"repair", crash{Point: "before the switch", SQL: rewrite}, false, 1},
		{"reindex", crash{Point: "before the switch", SQL: write, Reindex: sharedPolicy}, false, 1},
	} {
		t.Run(test.name, func(t *testing.T) {
			r, c, truth := newRig(t, pgtest.New(t)), test.crash, ownTruth
			if !test.first {
				r.start()
				r.expect(ownTruth)
				r.ok(r.Close())
			}
			c.Postgres, c.Name, c.PolicyFile, c.DataDir = r.config.Postgres, r.config.Name, r.config.PolicyFile, r.config.DataDir
			orders, err := json.Marshal(c)
			r.ok(err)
			worker := exec.CommandContext(r.ctx, os.Args[0])
			worker.Env = append(os.Environ(), crashVariable+"="+string(orders))
			if output, err := worker.CombinedOutput(); err == nil || len(output) > 0 || r.ctx.Err() != nil {
				t.Fatalf("the worker was not killed at %q: %v\n%s", c.Point, err, output)
			}
			r.db.Exec(`INSERT INTO docs VALUES (9, 1)`)
			if r.start(); c.Reindex != "" {
				truth = sharedTruth
			}
			r.expect(truth)
			r.expectCopies(test.copies)
		})
	}
}
