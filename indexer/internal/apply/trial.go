package apply

import (
	"context"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/clock"
)

// runTrial builds the head from a snapshot that needs no slot, and calls it fresh until ctx ends. Nothing is made on the
// server, so nothing is left there however the process ends.
func (l *Loop) runTrial(ctx context.Context) error {
	var snapshot *cdc.Snapshot
	release := func() {
		if snapshot != nil {
			snapshot.Close()
		}
	}
	defer release()
	task := l.config.Meter.Start("build", l.config.Progress)
	_, err := l.buildFrom(ctx, task, build.Candidate{PolicyVersion: *l.pending}, func(b *build.Build) (_ *cdc.Snapshot, err error) {
		release()
		snapshot, err = l.config.Source.Snapshot(ctx, cdc.NoSlot, b.Needs())
		return snapshot, err
	})
	if task.Finish(); err != nil {
		return err
	}
	ticker := time.NewTicker(l.config.CheckEvery)
	defer ticker.Stop()
	l.config.Trial(snapshot)
	for {
		now := clock.Now()
		l.show(nil, now, func(s *readstate.State) { s.Checked = now })
		select {
		case <-ticker.C:
		case <-l.config.Reads.CheckRequests():
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
