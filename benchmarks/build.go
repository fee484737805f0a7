package main

import (
	"context"
	"errors"
	"fmt"
)

// coldBuild times a start with no slot, publication or data directory, from exec to a fresh answer.
func (b *bench) coldBuild(ctx context.Context, builds *series) error {
	if err := b.discardIndex(ctx); err != nil {
		return err
	}
	return builds.time(func() error { return b.ensureWorker(ctx) })
}

func (b *bench) restart(ctx context.Context, restarts *series) error {
	if err := errors.Join(b.ensureWorker(ctx), b.stopWorker()); err != nil {
		return err
	}
	return restarts.time(func() error { return b.ensureWorker(ctx) })
}

func (b *bench) build(ctx context.Context) error {
	copies, builds, restarts := timings("bare COPY"), timings("cold build"), timings("restart")
	disk := series{Name: "data directory", Unit: "MB"}
	if err := b.bareCopy(ctx); err != nil {
		return err
	}
	for range b.repeats {
		if err := errors.Join(b.discardIndex(ctx), copies.time(func() error { return b.bareCopy(ctx) })); err != nil {
			return err
		}
		if err := b.coldBuild(ctx, &builds); err != nil {
			return err
		}
		if err := errors.Join(b.checkSets(ctx, b.worker.client, b.staff(3)), b.restart(ctx, &restarts)); err != nil {
			return err
		}
		sizes, err := b.worker.sizes(ctx)
		if err != nil {
			return err
		}
		disk.Samples = append(disk.Samples, megabytes(sizes.DiskBytes))
	}
	b.record("cold build", timesAsMuch(15), builds, copies)
	b.record("restart to first answer", timesAsMuch(1.0/3), restarts, builds)
	b.record("disk", atMost(0, "MB"), disk)
	return b.checkSets(ctx, b.worker.client, b.staff(5))
}

// catchUp lets a backlog build up while the worker is down. Its time is that of a restart with the backlog, less that of
// one without, just before.
func (b *bench) catchUp(ctx context.Context) error {
	ours, bare := timings("allowset"), timings("bare reader")
	for range b.repeats {
		restarts := timings("restart")
		if err := errors.Join(b.restart(ctx, &restarts), b.stopWorker()); err != nil {
			return err
		}
		if err := b.readBacklogBare(ctx, &bare); err != nil {
			return err
		}
		if err := restarts.time(func() error { return b.ensureWorker(ctx) }); err != nil {
			return err
		}
		// At a tiny size the difference is within the noise, and must still be above zero.
		ours.Samples = append(ours.Samples, max(restarts.Samples[1]-restarts.Samples[0], 0.001))
	}
	b.record(fmt.Sprintf("catch up on %d transactions", b.backlog), timesFaster(0.5), ours, bare)
	return b.checkSets(ctx, b.worker.client, b.staff(10))
}

func (b *bench) readBacklogBare(ctx context.Context, times *series) error {
	reader, err := b.newBareReader(ctx)
	if err != nil {
		return err
	}
	defer reader.close()
	if err := b.exec(ctx, fmt.Sprintf("CALL backlog(%d, %d)", b.serial+1, b.backlog)); err != nil {
		return err
	}
	b.serial += b.backlog
	// A durable commit flushes the backlog, which only then can be streamed.
	if err := b.exec(ctx, fmt.Sprintf("SELECT add_invoice(%d)", b.nextSerial())); err != nil {
		return err
	}
	left := b.backlog
	return times.time(func() error { return reader.follow(ctx, func(uint32) bool { left--; return left > 0 }) })
}

// scale compares the workload with one of ten times the rows, and one of ten times the users under a capped cache.
func (b *bench) scale(ctx context.Context) error {
	const cappedMiB = 512
	moreRows, moreUsers := b.options, b.options
	moreRows.Rows *= 10
	moreUsers.Users, moreUsers.cacheMiB = 10*b.Users, cappedMiB
	if err := b.stopWorker(); err != nil {
		return err
	}
	var base footprint
	for _, run := range []struct {
		name string
		options
	}{{"1×", b.options}, {"10× rows", moreRows}, {"10× users", moreUsers}} {
		scaled, err := newBench(ctx, run.options, b.workload, b.report, b.progress)
		if err != nil {
			return err
		}
		scaled.scenario = "scale-" + slug(run.name)
		f, err := scaled.footprint(ctx, run.name)
		if err := errors.Join(err, scaled.close()); err != nil {
			return err
		}
		if run.size == b.size {
			base = f
			continue
		}
		b.record(run.name+": build", timesAsMuch(12), f.build, base.build)
		b.record(run.name+": disk", timesAsMuch(12), f.disk, base.disk)
		b.record(run.name+": one-row change", timesAsMuch(0), f.change, base.change)
		b.record(run.name+": peak resident memory", atMost(0, "MB"), f.memory)
		if run.cacheMiB == cappedMiB {
			b.record(run.name+": cache after reading every set", atMost(megabytes(cappedMiB<<20), "MB"), f.cache)
		}
	}
	return nil
}

// footprint is what one size of a workload costs.
type footprint struct{ build, change, disk, memory, cache series }

func (b *bench) footprint(ctx context.Context, name string) (f footprint, err error) {
	f.build = timings(name)
	for range b.repeats {
		if err := b.coldBuild(ctx, &f.build); err != nil {
			return f, err
		}
	}
	built, err := b.worker.sizes(ctx)
	if err != nil {
		return f, err
	}
	for user := 1; user <= b.Users; user++ {
		if _, err := b.uncachedSet(ctx, user); err != nil {
			return f, err
		}
	}
	read, err := b.worker.sizes(ctx)
	if err != nil {
		return f, err
	}
	// At this rate every transaction is a batch of its own.
	const slowRate = 50
	next, err := b.invoiceWrites(ctx, 10)
	if err != nil {
		return f, err
	}
	run, err := b.driveWatched(ctx, 1, slowRate, next)
	if err != nil {
		return f, err
	}
	f.change, f.change.Name = run.visible, name
	f.disk, f.cache = single(name, "MB", megabytes(built.DiskBytes)), single(name, "MB", megabytes(read.CacheBytes))
	f.memory = single(name, "MB", megabytes(max(b.peakBytes, b.worker.memory("VmHWM"))))
	return f, b.checkSets(ctx, b.worker.client, b.staff(20))
}
