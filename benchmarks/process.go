package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// process is a running worker, and the suite's connections to it.
type process struct {
	*child
	client *query.Client
	admin  *remote.Conn
}

func (p *process) memory() measure.Memory { return measure.MemoryOf(p.command.Process.Pid) }

func (p *process) disconnect() {
	if p.client != nil {
		p.client.Close()
	}
	if p.admin != nil {
		p.admin.Close()
	}
}

// ensureWorker starts the worker unless it runs, and returns once it gives a fresh answer for every checked table.
func (b *bench) ensureWorker(ctx context.Context) error {
	if b.worker == nil {
		if err := b.launch(); err != nil {
			return err
		}
	}
	return b.awaitFresh(ctx, b.users[0])
}

// awaitFresh returns once the client holds a user's sets as of every commit so far.
func (b *bench) awaitFresh(ctx context.Context, user string) error {
	for _, tuned := range b.tuned {
		if _, err := b.worker.client.Set(query.Fresh(ctx), query.Target{User: user, Table: tuned.name}); err != nil {
			return err
		}
	}
	return nil
}

func (b *bench) launch() error {
	settings := childSettings{Postgres: b.url, NATS: b.nats, Name: b.name, Dir: b.dir, CacheBytes: b.cacheMiB << 20}
	if b.launches++; b.profile {
		settings.Profile = filepath.Join(b.out, fmt.Sprintf("%s-%s-%s-%d", b.data.name, b.data.size, b.scenario, b.launches))
	}
	started, err := startChild(settings, b.output)
	if err != nil {
		return err
	}
	b.worker = &process{child: started}
	if b.worker.client, err = b.newClient(); err != nil {
		return err
	}
	b.worker.admin, err = remote.Connect(remote.Config{URL: started.natsURL, Name: b.name})
	return err
}

func (b *bench) newClient(options ...nats.Option) (*query.Client, error) {
	return query.Connect(b.worker.natsURL, query.Config{Name: b.name, Timeout: b.patience, NATS: options})
}

// settle ends a scenario. The client would otherwise go on following the sets that it fetched, at the next one's cost.
func (b *bench) settle() (err error) {
	if b.worker == nil || b.profile {
		return b.stopWorker()
	}
	b.worker.client.Close()
	b.worker.client, err = b.newClient()
	return err
}

// peakMemory is the highest resident size of the workers that have run during the scenario.
func (b *bench) peakMemory() int64 {
	if b.worker != nil {
		return max(b.peakBytes, b.worker.memory().Peak)
	}
	return b.peakBytes
}

func (b *bench) stopWorker() error {
	p := b.worker
	if p == nil {
		return nil
	}
	b.peakBytes, b.worker = b.peakMemory(), nil
	p.disconnect()
	return p.stop()
}

// killWorker is for a worker whose index is no longer wanted, and which may be stuck in a long change.
func (b *bench) killWorker() {
	if b.worker != nil {
		_ = b.worker.command.Process.Kill() // It may have exited already.
		_ = b.stopWorker()                  // It reports the kill.
	}
}

// discardIndex stops the worker and removes all that it made, so that its next start is a cold one.
func (b *bench) discardIndex(ctx context.Context) error {
	data := filepath.Join(b.dir, "data")
	if _, err := os.Stat(data); err != nil {
		return b.stopWorker()
	}
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	return errors.Join(b.worker.admin.Teardown(ctx), b.stopWorker(), os.RemoveAll(data))
}

func (b *bench) diskBytes(ctx context.Context) (int64, error) {
	workers, err := b.worker.admin.Status(ctx)
	if err != nil {
		return 0, err
	}
	return workers[0].Sizes.DiskBytes, nil
}
