package indexer

import (
	"fmt"
	"strings"
	"time"

	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// retainedWarning is the WAL that a slot may keep before status warns of it.
const retainedWarning = 1 << 30

// Status describes the worker, in any state, without waiting.
func (ix *Indexer) Status() access.Status {
	s, verified := ix.reads.Shown(), ix.verifier.Last()
	status := access.Status{
		Tables: []access.TableStatus{}, ServerPosition: s.ServerPosition, RetainedWALBytes: s.RetainedWAL,
		LagSeconds: time.Since(ix.started).Seconds(), Sizes: access.Sizes{CacheLimitBytes: ix.config.CacheBytes},
		LastVerify: verified.Finished, LastVerifyDifferences: verified.Differences, Started: ix.started,
	}
	status.Counters, status.Progress = ix.meter.Read()
	status.Counters.CacheHits, status.Counters.CacheMisses = ix.partReads.Kept.Load(), ix.partReads.Evaluated.Load()
	status.State, status.Reason = s.Condition(ix.config.MaxStaleness)
	if !s.LastFreshAsOf.IsZero() {
		status.LagSeconds = clock.Since(s.LastFreshAsOf).Seconds()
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
		status.Tables = ix.describeTables(s, status)
		if verified.WrongGeneration == v.ID {
			status.Warnings = append(status.Warnings, "a verify found sets that differ from PostgreSQL's; run verify --repair")
		}
		if status.State == access.Ready && !ix.builder.FileHas(v.Policy) {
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
		status.Warnings = append(status.Warnings, "some parts of the sets would take too much memory, or too long to make, so they are evaluated at each fetch, "+
			"which is slower: "+strings.Join(parts.Starved, ", "))
	}
	status.Warnings = append(status.Warnings, v.Warnings()...)
}

// describeTables gives each table the worker's own state, unless it has stopped by itself.
func (ix *Indexer) describeTables(s *readstate.State, worker access.Status) []access.TableStatus {
	v, tables := s.Version, []access.TableStatus{}
	for _, protected := range v.Protected() {
		table := access.TableStatus{
			Name: protected.Name, State: worker.State, Reason: worker.Reason, Answering: worker.State == access.Ready, LagSeconds: worker.LagSeconds,
		}
		if protected.KeyColumns != nil {
			table.Rows = v.State.Tables().Rows(v.Table(table.Name).OID)
		}
		if stop, stopped := s.Stopped[table.Name]; stopped {
			table.State, table.Reason, table.Answering = stop.Phase, stop.Reason, stop.Answers(ix.config.MaxStaleness)
			if table.LagSeconds = time.Since(ix.started).Seconds(); !stop.FreshAsOf.IsZero() {
				table.LagSeconds = clock.Since(stop.FreshAsOf).Seconds()
			}
		}
		tables = append(tables, table)
	}
	return tables
}
