package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
)

const visibleAtP99 = "Commit to visible, p99"

// compareWithBare runs the shape's mix twice: with only allowset following, and with only a bare reader.
func (b *bench) compareWithBare(ctx context.Context, clients, users int) (ours, bare measure.Series, writes []write, err error) {
	watched, err := b.watchable(ctx, users)
	if err == nil {
		ours, writes, err = b.driveWatched(ctx, clients, watched)
	}
	if err == nil {
		bare, err = b.driveBare(ctx, watched)
	}
	return ours, bare, writes, err
}

func (b *bench) latency(ctx context.Context) error {
	const watchedUsers = 5
	ours, bare, _, err := b.compareWithBare(ctx, 1, watchedUsers)
	if err == nil {
		b.record(cell{writesTable, "", "Commit to visible, median"}, above(0.5, 2), ours, bare)
		b.record(cell{writesTable, "", visibleAtP99}, above(0.99, 10), ours, bare)
	}
	return err
}

// following has many clients follow a user each. It also shows what all of that costs the application's writers.
func (b *bench) following(ctx context.Context) error {
	ours, bare, followed, err := b.compareWithBare(ctx, b.followers, b.followers)
	if err != nil {
		return err
	}
	alone, err := b.drive(ctx, usualWrite, nil)
	if err != nil {
		return err
	}
	b.recordTail(fmt.Sprintf("commit to visible in %d clients, against the bare reader", b.followers), ours, bare)
	b.recordTail("a writer's commit meanwhile, against no follower", commitTimes("allowset", followed), commitTimes("no follower", alone))
	return nil
}

func (b *bench) recordTail(row string, ours, other measure.Series) {
	b.record(cell{loadTable, row, "Median"}, above(0.5, 0), ours, other)
	b.record(cell{loadTable, row, "p99"}, above(0.99, 0), ours, other)
}

// uncachedSet fetches a set from the worker, past every client's cache.
func (b *bench) uncachedSet(ctx context.Context, user string) error {
	_, _, err := b.worker.admin.Sets(ctx, remote.Wait{}, access.Target{User: user, Table: b.mainTable()})
	return err
}

// readsDuring fetches sets at a fixed rate for as long as work runs.
func (b *bench) readsDuring(ctx context.Context, work func() error) (measure.Series, error) {
	const interval = 5 * time.Millisecond
	reads, users := measure.Timings("allowset"), first(b.users, b.samples)
	finished := make(chan struct{})
	var group errgroup.Group
	group.Go(func() error { defer close(finished); return work() })
	group.Go(func() error {
		for due := time.Now(); ; due = due.Add(interval) {
			time.Sleep(time.Until(due))
			if err := b.uncachedSet(ctx, users[len(reads.Samples)%len(users)]); err != nil {
				return err
			}
			reads.Add(time.Since(due))
			select {
			case <-finished:
				return nil
			default:
			}
		}
	})
	err := group.Wait()
	return reads, err
}

// interference shows whether reads wait for the writer. If they did, the slowest would take as long as a large
// transaction takes to index.
func (b *bench) interference(ctx context.Context) error {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	idle, idleErr := b.readsDuring(ctx, func() error { time.Sleep(b.load); return nil })
	loaded, loadedErr := b.readsDuring(ctx, func() error { _, err := b.drive(ctx, usualWrite, nil); return err })
	_, err := b.writeAtOnce(ctx, b.backlog)
	if err := errors.Join(idleErr, loadedErr, err); err != nil {
		return err
	}
	indexing := measure.Timings("allowset")
	during, err := b.readsDuring(ctx, func() error { return indexing.Time(func() error { return b.ensureWorker(ctx) }) })
	if err != nil {
		return err
	}
	idle.Name = "no writes"
	b.recordTail("a fetch under the mix, against no writes", loaded, idle)
	b.recordTail(fmt.Sprintf("a fetch in the %v that one transaction of %s writes takes", indexing, measure.Number(float64(b.backlog))), during, idle)
	return b.checkSample(ctx)
}

// steadyChurn runs a mix that leaves the tables the same size, under which memory and disk must level off.
func (b *bench) steadyChurn(ctx context.Context) error {
	if b.data.section("churn") == "" {
		return nil
	}
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	memory, onDisk := measure.Series{Name: "allowset", Unit: measure.Bytes}, measure.Series{Name: "allowset", Unit: measure.Bytes}
	for began := time.Now(); len(onDisk.Samples) < 3 || time.Since(began) < b.churn; {
		if _, err := b.drive(ctx, churnWrite, nil); err != nil {
			return err
		}
		// Readers keep the worker's cache full.
		for _, user := range first(b.users, b.samples) {
			if err := b.uncachedSet(ctx, user); err != nil {
				return err
			}
		}
		diskBytes, err := b.diskBytes(ctx)
		if err != nil {
			return err
		}
		memory.Samples, onDisk.Samples = append(memory.Samples, float64(b.worker.memory().Resident)), append(onDisk.Samples, float64(diskBytes))
	}
	if memory.Median() > 0 {
		b.record(cell{churnTable, "", "Resident memory"}, levelsOff, memory)
	}
	b.record(cell{churnTable, "", disk}, levelsOff, onDisk)
	return b.checkSample(ctx)
}
