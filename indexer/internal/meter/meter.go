// Package meter records what the indexer has done and is doing: its counters, and the progress of long tasks.
package meter

import (
	"slices"
	"sync"

	"github.com/allowset/allowset/internal/core/access"
)

// Meter is safe for concurrent use. The zero value is ready.
type Meter struct {
	// Failpoint, if set, hears of each point at which a crash would leave something different on disk.
	// Tests set it before the indexer runs, and kill the process from it.
	Failpoint func(point string)
	Costs     Costs

	mu       sync.Mutex
	counters access.Counters
	// tasks are the unfinished ones, oldest first.
	tasks []*Task
}

// Reached reports a point to Failpoint.
func (m *Meter) Reached(point string) {
	if m.Failpoint != nil {
		m.Failpoint(point)
	}
}

// Count changes the counters.
func (m *Meter) Count(change func(*access.Counters)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.counters)
}

// Read returns the counters, and the progress of the newest task that has any to show, or nil.
func (m *Meter) Read() (access.Counters, *access.Progress) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, task := range slices.Backward(m.tasks) {
		if progress := task.progress(); progress != nil {
			return m.counters, progress
		}
	}
	return m.counters, nil
}
