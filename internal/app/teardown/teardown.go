// Package teardown drops a worker's slot, publication and stream, whether the worker is running or not.
package teardown

import (
	"context"
	"errors"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query/service"
)

// ErrNeedsPostgres says that no worker answers, and that no PostgreSQL URL was given to do without one.
var ErrNeedsPostgres = errors.New("no worker answers, so teardown must reach PostgreSQL itself")

// Result says how a teardown went.
type Result struct {
	// ByWorker says that a running worker did it, and stopped.
	ByWorker bool
	// StreamKept says that NATS did not answer, so that any stream there is left.
	StreamKept bool
}

// Run asks the workers to tear themselves down. If none answers, it does that itself, with index's Postgres, Name and Slot.
func Run(ctx context.Context, workers *remote.Conn, nats remote.Config, index indexer.Config) (Result, error) {
	server, err := remote.Dial(nats.URL, nats.NATS...)
	if err != nil {
		return Result{}, err
	}
	defer server.Close()
	if server.IsConnected() {
		if err := workers.Teardown(ctx); !remote.NoWorker(err) {
			return Result{ByWorker: true}, err
		}
	}
	if index.Postgres == "" {
		return Result{}, ErrNeedsPostgres
	}
	if err := indexer.Teardown(ctx, index); err != nil {
		return Result{}, err
	}
	if !server.IsConnected() {
		return Result{StreamKept: true}, nil
	}
	return Result{}, service.Forget(ctx, server, index)
}
