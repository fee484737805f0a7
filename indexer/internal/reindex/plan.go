package reindex

import (
	"context"
	"fmt"
	"time"

	"github.com/allowset/allowset/indexer/internal/build"
	"github.com/allowset/allowset/indexer/internal/datadir"
	"github.com/allowset/allowset/indexer/internal/policydiff"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
)

// Plan builds a candidate policy as a reindex would, compares it with the running one, and throws it away.
func (r *Reindexer) Plan(ctx context.Context, name string, policy []byte) (access.PlanReport, error) {
	if err := r.planning.Lock(ctx); err != nil {
		return access.PlanReport{}, err
	}
	defer r.planning.Unlock()
	began, task := time.Now(), r.config.Meter.Start("plan", nil)
	defer task.Finish()
	if _, err := r.config.Reads.Ready(); err != nil {
		return access.PlanReport{}, err
	}
	current, err := r.config.Reads.Fresh(ctx, readstate.Scope{All: true})
	if err != nil {
		return access.PlanReport{}, err
	}
	builder := r.config.Builder
	if current.Paused {
		return access.PlanReport{}, access.Errorf(access.Unavailable, "cannot compare with the running policy until its stopped tables are back; see allowset status")
	}
	// The clock lags while no rule reads it, and the candidate may.
	running, _, err := current.Version.Advance(ctx, current.Version.State.Tables().At(current.ServerTime), current.Version.Mark, nil)
	if err != nil {
		return access.PlanReport{}, err
	}
	written := access.PolicyVersion{Hash: datadir.Hash(policy), Source: policy}
	candidate, err := builder.Compile(ctx, task, running.Storage, build.Candidate{PolicyVersion: written, Name: name}, nil)
	if err != nil {
		return access.PlanReport{}, err
	}
	reused, err := candidate.Reuse(ctx, running)
	if err != nil {
		return access.PlanReport{}, err
	}
	if !reused {
		again, err := builder.Compile(ctx, task, running.Storage, build.Candidate{PolicyVersion: running.Policy, InForce: true}, candidate.Version.Catalog)
		if err != nil {
			return access.PlanReport{}, fmt.Errorf("the running policy no longer fits the schema: %w", err)
		}
		if err := candidate.CopyFor(ctx, again); err != nil {
			return access.PlanReport{}, err
		}
		running = again.Version
	}
	if err := candidate.Admit(running.Policy); err != nil {
		return access.PlanReport{}, err
	}
	if err := candidate.Evaluate(ctx); err != nil {
		return access.PlanReport{}, err
	}
	report := access.PlanReport{
		Position: running.Mark.Position, Running: running.Policy.Hash, Candidate: candidate.Version.Policy.Hash,
		NeedsCopy: !reused, Warnings: candidate.Version.Warnings(),
	}
	if takesLastAdministrator(running, candidate.Version) {
		report.Warnings = append(report.Warnings, "the candidate takes administration from its last holder, so reindex will need --force")
	}
	if report.Changes, err = policydiff.Diff(ctx, task, running, candidate.Version); err != nil {
		return access.PlanReport{}, err
	}
	report.Seconds = time.Since(began).Seconds()
	return report, nil
}
