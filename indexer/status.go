package indexer

import (
	"fmt"
	"strings"
	"time"

	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
)

// retainedWarning is the WAL that a slot may keep before status warns of it.
const retainedWarning = 1 << 30

// Status describes the worker, in any state, without waiting.
func (ix *Indexer) Status() access.Status {
	s, verified := ix.reads.Load(), ix.verifier.Last()
	status := access.Status{
		Tables: []access.TableStatus{}, ServerPosition: s.ServerPosition, RetainedWALBytes: s.RetainedWAL,
		LagSeconds: time.Since(ix.started).Seconds(), Sizes: access.Sizes{CacheLimitBytes: ix.config.CacheBytes},
		LastVerify: verified.Finished, LastVerifyDifferences: verified.Differences, Started: ix.started,
	}
	status.Counters, status.Progress = ix.meter.Read()
	status.Counters.CacheHits, status.Counters.CacheMisses = ix.partReads.Kept.Load(), ix.partReads.Evaluated.Load()
	status.State, status.Reason = s.Condition(ix.config.MaxStaleness)
	if !s.LastFreshAsOf.IsZero() {
		status.LagSeconds = time.Since(s.LastFreshAsOf).Seconds()
	}
	if status.State == access.Ready && s.Reason != "" {
		status.Warnings = append(status.Warnings, "not following PostgreSQL, so answers will soon stop: "+s.Reason)
	}
	status.Warnings = append(status.Warnings, ix.source.Warnings()...)
	if s.RetainedWAL >= retainedWarning {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the slot keeps %d MiB of WAL on the server", s.RetainedWAL>>20))
	}
	if v := s.Version; v != nil {
		status.Stamp = s.Stamp()
		describe(v, &status)
		if verified.WrongGeneration == v.ID {
			status.Warnings = append(status.Warnings, "a verify found sets that differ from PostgreSQL's; run verify --repair")
		}
		if file, err := ix.builder.ReadPolicy(); status.State == access.Ready && (err != nil || file.Hash != v.Policy.Hash) {
			status.Warnings = append(status.Warnings, "the policy file is not the policy in force; a reindex or a restart will read it")
		}
	}
	return status
}

func describe(v *version.Version, status *access.Status) {
	status.Policy, status.Users = v.PolicyWithoutText(), int(v.State.UserOrdinals().GetCardinality())
	status.LagBytes = max(0, int64(status.ServerPosition)-int64(v.Mark.Position))
	parts := v.State.PartsUsage()
	status.Sizes.Rows, status.Sizes.DiskBytes, status.Sizes.CacheBytes = v.Rows(), v.Storage.DiskBytes(), int64(parts.Bytes)
	if parts.Starved != nil {
		status.Warnings = append(status.Warnings, "not all parts of the sets fit in their budget, so some are evaluated at each fetch, "+
			"which is slower: "+strings.Join(parts.Starved, ", "))
	}
	status.Warnings = append(status.Warnings, v.State.Warnings()...)
	for _, table := range v.State.Protected() {
		status.Tables = append(status.Tables, access.TableStatus{
			Name: table.Name, Rows: v.State.Tables().Rows(v.Table(table.Name).OID),
			State: status.State, Reason: status.Reason, Answering: status.State == access.Ready, LagSeconds: status.LagSeconds,
		})
	}
}
