// Package demo runs a throwaway PostgreSQL and a worker on an example, and gives a tour of them.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/configs"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/pgserver"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/query"
)

// DefaultExample is the trading company, which has the full tour.
const DefaultExample = "trading"

// Options say what to run.
type Options struct {
	Example string
	// Listen and HTTP are as in worker.Config.
	Listen, HTTP string
	Logger       *slog.Logger
}

// Stage is a running demo.
type Stage struct {
	Worker               *worker.Worker
	Postgres, PolicyFile string

	example  string
	database *pgx.Conn
	client   *query.Client
	// closers undo Start, last first.
	closers []func() error
}

// Start returns once the worker answers.
func Start(ctx context.Context, options Options) (*Stage, error) {
	example, err := configs.Load(options.Example)
	if err != nil {
		return nil, err
	}
	s := &Stage{example: options.Example}
	if err = s.startPostgres(ctx, example.Schema); err == nil {
		err = s.startWorker(ctx, example.Policy, options)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Stage) startPostgres(ctx context.Context, schema string) error {
	server, err := pgserver.Start(ctx, pgserver.Options{})
	if err != nil {
		return err
	}
	s.closers = append(s.closers, server.Stop)
	s.Postgres = server.URL("postgres")
	if s.database, err = pgx.Connect(ctx, s.Postgres); err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { return s.database.Close(context.Background()) })
	if _, err := s.database.Exec(ctx, schema); err != nil {
		return fmt.Errorf("loading the example: %w", err)
	}
	return nil
}

func (s *Stage) startWorker(ctx context.Context, policy []byte, options Options) error {
	dir, err := os.MkdirTemp("", "allowset-demo-")
	if err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { return os.RemoveAll(dir) })
	s.PolicyFile = filepath.Join(dir, "policy.yaml")
	if err := os.WriteFile(s.PolicyFile, policy, 0o600); err != nil {
		return err
	}
	s.Worker, err = worker.Start(worker.Config{
		Index:  indexer.Config{Postgres: s.Postgres, PolicyFile: s.PolicyFile, DataDir: filepath.Join(dir, "data"), Logger: options.Logger},
		Listen: options.Listen, HTTP: options.HTTP,
	})
	if err != nil {
		return err
	}
	if err := s.Worker.AwaitReady(ctx); err != nil {
		_ = s.Worker.Close() // It would give the same error again.
		return err
	}
	s.closers = append(s.closers, s.Worker.Close)
	if s.client, err = query.Connect(s.Worker.NATSURL, query.Config{}); err != nil {
		return err
	}
	s.closers = append(s.closers, func() error { s.client.Close(); return nil })
	return nil
}

// Close stops everything and deletes its files.
func (s *Stage) Close() error {
	var failures []error
	for _, undo := range slices.Backward(s.closers) {
		failures = append(failures, undo())
	}
	return errors.Join(failures...)
}

// OrFree returns address, or a free port on loopback if that is taken.
func OrFree(address string) string {
	listener, err := net.Listen("tcp", address)
	if err != nil || listener.Close() != nil {
		return worker.FreePort
	}
	return address
}
