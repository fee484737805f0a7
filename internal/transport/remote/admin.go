package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// Reindexed is one worker's finished reindex.
type Reindexed struct {
	Shard string `json:"shard"`
	Slot  string `json:"slot"`
	access.ReindexReport
}

// Reindex has every worker, standbys too, read its policy file again and rebuild. Ending ctx cancels it.
// progress may be nil. With an error, it still returns the reports of the workers that succeeded.
func (c *Conn) Reindex(ctx context.Context, options access.ReindexOptions, progress func(slot string, p access.Progress)) ([]Reindexed, error) {
	replies, err := c.gather(ctx, wire.Reindex, wire.Request{Reindex: options}, true, func(reply *wire.Reply) {
		if progress != nil && reply.Progress != nil {
			progress(reply.Slot, *reply.Progress)
		}
	})
	if err != nil {
		return nil, err
	}
	var reports []Reindexed
	for _, reply := range replies.finished {
		if report, err := result[access.ReindexReport](reply); err == nil {
			reports = append(reports, Reindexed{reply.Shard, reply.Slot, report})
		}
	}
	return reports, replies.failures()
}

// Move has every shard led from a database, named as in Worker, whichever it was led from before.
// It returns the shards that are, with an error for each of the others.
func (c *Conn) Move(ctx context.Context, database string) (moved []string, _ error) {
	replies, err := c.gather(ctx, wire.Move, wire.Request{Database: database}, true, nil)
	if err != nil {
		return nil, err
	}
	obstacles := map[string][]string{} // by shard
	for _, reply := range replies.finished {
		switch outcome, err := result[wire.Moved](reply); {
		case outcome.Done:
			moved = include(moved, reply.Shard)
		case err != nil:
			obstacles[reply.Shard] = append(obstacles[reply.Shard], fmt.Sprintf("the worker of slot %s: %v", reply.Slot, err))
		default:
			obstacles[reply.Shard] = append(obstacles[reply.Shard],
				fmt.Sprintf("the worker of slot %s answers from %s", reply.Slot, cmp.Or(outcome.Database, "no database yet")))
		}
	}
	var failures []error
	for _, shard := range replies.shards {
		if !slices.Contains(moved, shard) {
			failures = append(failures, access.Errorf(access.Unavailable, "shard %s was not moved to %q: %s",
				shard, database, cmp.Or(strings.Join(obstacles[shard], "; "), "none of its workers replied")))
		}
	}
	return moved, errors.Join(failures...)
}

// Teardown has every worker drop its slot and the publication, delete the stream, and stop.
func (c *Conn) Teardown(ctx context.Context) error {
	replies, err := c.gather(ctx, wire.Teardown, wire.Request{}, true, nil)
	if err != nil {
		return err
	}
	return replies.failures()
}

// NoWorker reports whether err says that NATS is there and no worker is.
func NoWorker(err error) bool { return errors.Is(err, errNoWorker) }

// failures joins the errors of work that every worker should have done.
func (r *replySet) failures() error {
	var failures []error
	for _, reply := range r.finished {
		if reply.Error != nil && len(r.finished) == 1 {
			failures = append(failures, reply.Error)
		} else if reply.Error != nil {
			failures = append(failures, fmt.Errorf("the worker of slot %s: %w", reply.Slot, reply.Error))
		}
	}
	for _, peer := range r.peers {
		if !r.heard(peer) {
			failures = append(failures, fmt.Errorf("the worker of slot %s: %w", peer.Slot, errSilent))
		}
	}
	if !r.allShardsHeard() {
		failures = append(failures, r.leaderless())
	}
	return errors.Join(failures...)
}

// Plan compares a candidate policy with the running one, on every shard. name is the file's, for its errors.
func (c *Conn) Plan(ctx context.Context, name string, policy []byte) (access.PlanReport, error) {
	shares, err := fromLeaders[access.PlanReport](ctx, c, wire.Plan, wire.Request{PolicyName: name, Policy: policy})
	if err != nil {
		return access.PlanReport{}, err
	}
	report := shares[0]
	for _, share := range shares[1:] {
		report.Position = min(report.Position, share.Position)
		report.NeedsCopy = report.NeedsCopy || share.NeedsCopy
		report.Warnings = include(report.Warnings, share.Warnings...)
		report.Seconds = max(report.Seconds, share.Seconds)
		// Each shard reports the same change in administration.
		report.Changes = append(report.Changes, slices.DeleteFunc(share.Changes, func(change access.PlanChange) bool {
			return change.Administration
		})...)
	}
	return report, nil
}

// Verify compares the index with PostgreSQL. Each shard does so at a position of its own, and the report names the lowest.
func (c *Conn) Verify(ctx context.Context, options access.VerifyOptions) (access.VerifyReport, error) {
	shares, err := c.verifyShares(ctx, options)
	if err != nil {
		return access.VerifyReport{}, err
	}
	report := shares[0]
	for _, share := range shares[1:] {
		report.Repaired = (report.Repaired || share.Repaired) &&
			(report.Repaired || report.Different == 0) && (share.Repaired || share.Different == 0)
		report.Position, report.Users = min(report.Position, share.Position), max(report.Users, share.Users)
		report.Sets += share.Sets
		report.Keys += share.Keys
		report.UnderRole += share.UnderRole
		report.Sampled += share.Sampled
		report.Skipped += share.Skipped
		report.Different += share.Different
		report.Differences = append(report.Differences, share.Differences...)
		report.Seconds = max(report.Seconds, share.Seconds)
	}
	return report, nil
}

func (c *Conn) verifyShares(ctx context.Context, options access.VerifyOptions) ([]access.VerifyReport, error) {
	shares, err := fromLeaders[access.VerifyReport](ctx, c, wire.Verify, wire.Request{Verify: options})
	if access.CodeOf(err) != access.UnknownTable || len(options.Tables) == 0 {
		return shares, err
	}
	// Some shard lacks one of the tables, so each goes to its owner.
	for _, table := range options.Tables {
		request := wire.Request{Verify: options}
		request.Verify.Tables = []string{table}
		reply, err := c.route(ctx, wire.Verify, table, request)
		if err != nil {
			return nil, err
		}
		share, err := result[access.VerifyReport](reply)
		if err != nil {
			return nil, err
		}
		shares = append(shares, share)
	}
	return shares, nil
}

// History lists the policies that have been in force on the first shard's leader, newest first.
func (c *Conn) History(ctx context.Context) ([]access.PolicyVersion, error) {
	shares, err := fromLeaders[[]access.PolicyVersion](ctx, c, wire.History, wire.Request{})
	if err != nil {
		return nil, err
	}
	return shares[0], nil
}
