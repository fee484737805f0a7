package indexer

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

const reportInterval = 100 * time.Millisecond

// task is the progress of some long work. Status shows the newest.
type task struct {
	meter  *meter
	report func(access.Progress)
	latest atomic.Pointer[access.Progress]

	mu       sync.Mutex
	reported time.Time
}

// startTask takes a report that may be nil. The caller must finish the task.
func (ix *Indexer) startTask(name string, report func(access.Progress)) *task {
	t := &task{meter: &ix.meter, report: report}
	t.latest.Store(&access.Progress{Task: name})
	ix.meter.mu.Lock()
	defer ix.meter.mu.Unlock()
	ix.meter.tasks = append(ix.meter.tasks, t)
	return t
}

// progress is nil before the first phase.
func (t *task) progress() *access.Progress {
	if latest := *t.latest.Load(); latest.Phase != "" {
		return &latest
	}
	return nil
}

func (t *task) update(change func(*access.Progress)) {
	t.mu.Lock()
	defer t.mu.Unlock()
	before := t.latest.Load()
	now := *before
	change(&now)
	now.Total = max(now.Total, now.Done)
	t.latest.Store(&now)
	if t.report != nil && (now.Phase != before.Phase || time.Since(t.reported) >= reportInterval) {
		t.reported = time.Now()
		t.report(now)
	}
}

func (t *task) begin(phase access.Phase, total int64) {
	t.update(func(p *access.Progress) { p.Phase, p.Done, p.Total = phase, 0, total })
}

func (t *task) reach(done int64) { t.update(func(p *access.Progress) { p.Done = done }) }

func (t *task) step() { t.update(func(p *access.Progress) { p.Done++ }) }

func (t *task) finish() {
	if t.progress() != nil {
		t.begin(access.Finished, 0)
	}
	t.meter.mu.Lock()
	defer t.meter.mu.Unlock()
	t.meter.tasks = slices.DeleteFunc(t.meter.tasks, func(other *task) bool { return other == t })
}
