package indexer

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/internal/core/access"
)

// retainedWarning is the WAL that a slot may keep before status warns of it.
const retainedWarning = 1 << 30

// meter is what Status reports beside the standing.
type meter struct {
	cache sets.Usage

	mu       sync.Mutex
	counters counters
	tasks    []*task
}

type counters struct {
	access.Counters
	lastVerify            time.Time
	lastVerifyDifferences int
	// wrong is the generation in which a verify last found differences.
	wrong string
}

func (m *meter) count(change func(*counters)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.counters)
}

func (m *meter) read() (counters, []*task) {
	m.mu.Lock()
	defer m.mu.Unlock()
	counted := m.counters
	counted.CacheHits, counted.CacheMisses = m.cache.Hits.Load(), m.cache.Misses.Load()
	return counted, slices.Clone(m.tasks)
}

func withoutText(policy access.PolicyVersion) access.PolicyVersion {
	policy.Source = nil
	return policy
}

// Status describes the worker, in any state, without waiting.
func (ix *Indexer) Status() access.Status {
	s := ix.readState.Load()
	counted, tasks := ix.meter.read()
	status := access.Status{
		Tables: []access.TableStatus{}, ServerPosition: s.watermark, RetainedWALBytes: s.retained, Counters: counted.Counters,
		LagSeconds: time.Since(ix.started).Seconds(), Sizes: access.Sizes{CacheLimitBytes: ix.config.CacheBytes},
		LastVerify: counted.lastVerify, LastVerifyDifferences: counted.lastVerifyDifferences, Started: ix.started,
	}
	status.State, status.Reason = s.condition(ix.config.MaxStaleness)
	if !s.lastFreshAsOf.IsZero() {
		status.LagSeconds = time.Since(s.lastFreshAsOf).Seconds()
	}
	if len(tasks) > 0 {
		status.Progress = tasks[len(tasks)-1].progress()
	}
	if status.State == access.Ready && s.reason != "" {
		status.Warnings = append(status.Warnings, "not following PostgreSQL, so answers will soon stop: "+s.reason)
	}
	if s.retained >= retainedWarning {
		status.Warnings = append(status.Warnings, fmt.Sprintf("the slot keeps %d MiB of WAL on the server", s.retained>>20))
	}
	if v := s.version; v != nil {
		status.Stamp = s.stamp()
		v.describe(&status)
		if counted.wrong == v.id {
			status.Warnings = append(status.Warnings, "a verify found sets that differ from PostgreSQL's; run verify --repair")
		}
		if file, err := ix.readPolicy(); status.State == access.Ready && (err != nil || file.Hash != v.Policy.Hash) {
			status.Warnings = append(status.Warnings, "the policy file is not the policy in force; a reindex or a restart will read it")
		}
	}
	return status
}

func (v *version) describe(status *access.Status) {
	status.Policy, status.Users = withoutText(v.Policy), int(v.state.UserOrdinals().GetCardinality())
	status.LagBytes = max(0, int64(status.ServerPosition)-int64(v.mark.Position))
	status.Sizes.Rows, status.Sizes.DiskBytes, status.Sizes.CacheBytes = v.rows(), v.storage.DiskBytes(), v.storage.cache.Size()
	status.Warnings = append(status.Warnings, v.state.Warnings()...)
	for _, table := range v.state.Protected() {
		status.Tables = append(status.Tables, access.TableStatus{Name: table.Name, Rows: v.state.Tables().Rows(v.table(table.Name).OID)})
	}
}
