package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/core/access"
)

// These columns also make the table of growth.
const (
	coldBuild  = "Cold build"
	disk       = "Disk"
	peakMemory = "Peak memory"
)

// coldBuild times a start with no slot, publication or data directory, from exec to a fresh answer.
func (b *bench) coldBuild(ctx context.Context, builds *measure.Series) error {
	if err := b.discardIndex(ctx); err != nil {
		return err
	}
	return builds.Time(func() error { return b.ensureWorker(ctx) })
}

func (b *bench) restart(ctx context.Context, restarts *measure.Series) error {
	if err := errors.Join(b.ensureWorker(ctx), b.stopWorker()); err != nil {
		return err
	}
	return restarts.Time(func() error { return b.ensureWorker(ctx) })
}

func (b *bench) memoryLimit() judge {
	if b.data.size == largeSize {
		return atMost(6e9)
	}
	return atMost(1e9)
}

func (b *bench) build(ctx context.Context) error {
	copies, copiedBytes, err := b.bareCopy(ctx, b.repeats)
	if err != nil {
		return err
	}
	builds, restarts := measure.Timings("allowset"), measure.Timings("allowset")
	for range b.repeats {
		if err := b.coldBuild(ctx, &builds); err != nil {
			return err
		}
		if err := errors.Join(b.checkSets(ctx, b.worker.client, b.users[0]), b.restart(ctx, &restarts)); err != nil {
			return err
		}
	}
	diskBytes, err := b.diskBytes(ctx)
	if err != nil {
		return err
	}
	b.record(cell{buildTable, "", "Bare COPY"}, plain, copies)
	b.record(cell{buildTable, "", coldBuild}, timesAsMuch(15), builds, copies)
	b.record(cell{buildTable, "", "Restart"}, timesAsMuch(5), restarts, copies)
	b.record(cell{buildTable, "", disk}, timesAsMuchAnd(6, 32e6), measure.Single("allowset", measure.Bytes, diskBytes), copiedBytes)
	if peak := b.peakMemory(); peak > 0 {
		b.record(cell{buildTable, "", peakMemory}, b.memoryLimit(), measure.Single("allowset", measure.Bytes, peak))
	}
	return b.checkSample(ctx)
}

// spellings compares the ways to write the shape's rule, by a cold build and by a burst of the usual writes.
// Each is set against the quickest.
func (b *bench) spellings(ctx context.Context) error {
	if len(b.policies) < 2 {
		return nil
	}
	var builds, bursts []measure.Series
	for _, policy := range b.policies {
		build, burst := measure.Timings(policy.name), measure.Timings(policy.name)
		if err := errors.Join(b.discardIndex(ctx), b.writePolicy(policy.text)); err != nil {
			return err
		}
		for range b.repeats {
			if err := b.coldBuild(ctx, &build); err != nil {
				return fmt.Errorf("%s: %w", policy.name, err)
			}
		}
		// A burst is short and its writes differ from the last one's, so it needs more samples than a build.
		for range b.repeats + 2 {
			if _, err := b.writeAtOnce(ctx, max(b.backlog/20, 1)); err != nil {
				return err
			}
			if err := burst.Time(func() error { return b.ensureWorker(ctx) }); err != nil {
				return err
			}
		}
		if err := b.checkSample(ctx); err != nil {
			return fmt.Errorf("%s: %w", policy.name, err)
		}
		builds, bursts = append(builds, build), append(bursts, burst)
	}
	for i, policy := range b.policies {
		b.record(cell{spellingsTable, policy.name, coldBuild}, timesAsMuch(1.5), builds[i], lowest(builds))
		b.record(cell{spellingsTable, policy.name, "A burst of writes"}, timesAsMuch(1.5), bursts[i], lowest(bursts))
	}
	return nil
}

// reindex times the plan and the reindex of the shape's edit and of its undoing, under write load and with readers,
// none of whom may fail.
func (b *bench) reindex(ctx context.Context) error {
	edit := lines(b.data.section("edit"))
	if len(edit) != 2 {
		return nil
	}
	builds, plans, reindexes := measure.Timings("cold build"), measure.Timings("allowset"), measure.Timings("allowset")
	if err := b.coldBuild(ctx, &builds); err != nil {
		return err
	}
	original := b.policies[0].text
	for _, policy := range []string{strings.Replace(original, edit[0], edit[1], 1), original} {
		plan := func() error {
			report, err := b.worker.admin.Plan(ctx, "policy.yaml", []byte(policy))
			if err == nil && len(report.Changes) == 0 {
				err = errors.New("the plan says that the shape's edit changes nobody's access")
			}
			return err
		}
		apply := func() error { _, err := b.worker.admin.Reindex(ctx, access.ReindexOptions{}, nil); return err }
		loaded := make(chan error, 1)
		go func() { _, err := b.drive(ctx, usualWrite, nil); loaded <- err }()
		_, err := b.readsDuring(ctx, func() error { return errors.Join(plans.Time(plan), b.writePolicy(policy), reindexes.Time(apply)) })
		if err := errors.Join(err, <-loaded); err != nil {
			return err
		}
	}
	b.record(cell{reindexTable, "", "Plan"}, timesAsMuch(1), plans, builds)
	b.record(cell{reindexTable, "", "Reindex"}, timesAsMuch(1), reindexes, builds)
	return b.checkSample(ctx)
}
