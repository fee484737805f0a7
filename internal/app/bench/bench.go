// Package bench measures what allowset would gain on a user's own database.
//
// It runs a real worker as a trial: built from one read-only snapshot, with no slot and no publication. It then asks
// that worker, over NATS, and PostgreSQL, in the same snapshot, the same questions. So the answers must agree even while
// the application writes, and nothing is left on the server however the process ends.
package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime"
	"strings"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/broker"
)

// Options say what to measure, and how much of the server's time that may take.
type Options struct {
	Postgres, PolicyFile string
	// Tables are the protected tables to index and measure, or empty for all.
	Tables []string
	// Users are those to ask about. With none, Sample users are drawn for each table.
	Users  []string
	Sample int
	// StatementTimeout bounds each of PostgreSQL's answers, and Budget all of them together.
	StatementTimeout, Budget time.Duration
	Progress                 func(access.Progress)
}

// Run builds a throwaway index and measures it. If the measuring is cut short, it returns what it has with the error.
func Run(ctx context.Context, options Options) (_ *Report, err error) {
	if options.Sample < 1 || options.StatementTimeout < time.Millisecond || options.Budget <= 0 {
		return nil, errors.New("the sample, the statement timeout and the budget must be above zero")
	}
	dir, err := os.MkdirTemp("", "allowset-bench-")
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()

	report := &Report{Version: reportVersion, Started: time.Now(), StatementTimeoutSeconds: options.StatementTimeout.Seconds()}
	snapshots := make(chan *cdc.Snapshot, 1)
	w, err := worker.Start(worker.Config{
		// The token keeps other programs on this machine from reading the index.
		Listen: worker.FreePort, AdminToken: broker.Secret(rand.Text()),
		Index: indexer.Config{
			Postgres: options.Postgres, Name: "allowset_bench_" + strings.ToLower(rand.Text()[:8]), PolicyFile: options.PolicyFile, DataDir: dir, Shard: options.Tables,
			Logger: slog.New(slog.DiscardHandler), Progress: options.Progress,
			Trial: func(snapshot *cdc.Snapshot) {
				report.BuildSeconds, report.MemoryBytes = time.Since(report.Started).Seconds(), peakMemory()
				snapshots <- snapshot
			},
		},
	})
	if err != nil {
		return nil, err
	}
	defer w.Close() // A failure of the worker shows in the calls below.
	trial := &trial{Options: options, worker: w}
	select {
	case trial.postgres = <-snapshots:
	case <-w.Done():
		return nil, w.Close()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if trial.index, err = w.Index.Fresh(ctx); err != nil {
		return nil, err
	}
	if trial.Progress == nil {
		trial.Progress = func(access.Progress) {}
	}
	if err = trial.measure(ctx, report); err != nil && report.Tables == nil {
		return nil, err
	} else if err != nil {
		err = fmt.Errorf("the measurements are incomplete: %w", err)
	}
	report.conclude()
	return report, err
}

func peakMemory() int64 {
	if peak := measure.MemoryOf(os.Getpid()).Peak; peak > 0 {
		return peak
	}
	// Go returns no address space, so what it has taken is near the peak.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.Sys)
}
