package indexer

import (
	"context"
	"fmt"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Plan says who would gain and lose what under a candidate policy, on live data. It changes nothing. name is for messages.
func (ix *Indexer) Plan(ctx context.Context, name string, policy []byte) (access.PlanReport, error) {
	ctx, done := ix.operate(ctx)
	defer done()
	if err := takeTurn(ctx, ix.planning); err != nil {
		return access.PlanReport{}, err
	}
	defer func() { <-ix.planning }()
	began, t := time.Now(), ix.startTask("plan", nil)
	defer t.finish()
	if _, err := ix.Snapshot(); err != nil {
		return access.PlanReport{}, err
	}
	current, err := ix.Fresh(ctx)
	if err != nil {
		return access.PlanReport{}, err
	}
	running := current.version
	catalog, err := ix.source.Catalog(ctx)
	if err != nil {
		return access.PlanReport{}, err
	}
	candidate, err := ix.compile(t, running.storage, name, access.PolicyVersion{Hash: datadir.Hash(policy), Source: policy}, catalog)
	if err != nil {
		return access.PlanReport{}, err
	}
	covered, err := candidate.reuse(running)
	if err == nil && !covered {
		running, err = candidate.copyWith(ctx, running)
	}
	if err != nil {
		return access.PlanReport{}, err
	}
	if err := candidate.admit(running.Policy); err != nil {
		return access.PlanReport{}, err
	}
	if err := candidate.evaluate(ctx); err != nil {
		return access.PlanReport{}, err
	}
	report := access.PlanReport{
		Position: running.mark.Position, Running: running.Policy.Hash, Candidate: candidate.version.Policy.Hash,
		NeedsCopy: !covered, Warnings: candidate.version.state.Warnings(),
	}
	if takesLastAdministrator(running, candidate.version) {
		report.Warnings = append(report.Warnings, "the candidate takes administration from its last holder, so reindex will need --force")
	}
	if report.Changes, err = diffPolicies(ctx, t, running, candidate.version); err != nil {
		return access.PlanReport{}, err
	}
	report.Seconds = time.Since(began).Seconds()
	return report, nil
}

// copyWith starts the build on a copy that needs no slot or publication, and makes its basis the running policy on that same copy.
func (b *build) copyWith(ctx context.Context, running *version) (*version, error) {
	old, err := b.compile(b.task, running.storage, b.config.PolicyFile, running.Policy, b.version.Catalog)
	if err != nil {
		return nil, fmt.Errorf("the running policy no longer fits the schema: %w", err)
	}
	for enough := false; !enough; {
		b.needs = mergeSelections(b.needs, old.needs)
		err := b.copy(ctx, func(needs []schema.Selection) (*cdc.Snapshot, error) {
			return b.source.Snapshot(ctx, cdc.NoSlot, needs)
		})
		if err != nil {
			return nil, err
		}
		if enough, err = old.start(b.version.state.Tables()); err != nil {
			return nil, err
		}
	}
	b.basis = old.version
	return old.version, old.evaluate(ctx)
}
