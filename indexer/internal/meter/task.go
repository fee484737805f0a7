package meter

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

const reportInterval = 100 * time.Millisecond

// Task is the progress of a build, reindex, plan or verify. It is safe for concurrent use.
type Task struct {
	meter  *Meter
	report func(access.Progress)
	latest atomic.Pointer[access.Progress]

	mu       sync.Mutex
	reported time.Time
}

// Start lists a task until its Finish is called. report, which may be nil, hears of its progress one call at a time.
func (m *Meter) Start(name string, report func(access.Progress)) *Task {
	t := &Task{meter: m, report: report}
	t.latest.Store(&access.Progress{Task: name})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tasks = append(m.tasks, t)
	return t
}

// progress is nil before the first phase.
func (t *Task) progress() *access.Progress {
	if latest := *t.latest.Load(); latest.Phase != "" {
		return &latest
	}
	return nil
}

func (t *Task) update(change func(*access.Progress)) {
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

// Begin starts a phase of total steps. Zero means that the number is unknown.
func (t *Task) Begin(phase access.Phase, total int64) {
	t.update(func(p *access.Progress) { p.Phase, p.Done, p.Total = phase, 0, total })
}

// Reach sets the number of steps done.
func (t *Task) Reach(done int64) { t.update(func(p *access.Progress) { p.Done = done }) }

// Step counts one more step as done.
func (t *Task) Step() { t.update(func(p *access.Progress) { p.Done++ }) }

// Finish ends the task, whether it succeeded or not.
func (t *Task) Finish() {
	if t.progress() != nil {
		t.Begin(access.Finished, 0)
	}
	t.meter.mu.Lock()
	defer t.meter.mu.Unlock()
	t.meter.tasks = slices.DeleteFunc(t.meter.tasks, func(other *Task) bool { return other == t })
}
