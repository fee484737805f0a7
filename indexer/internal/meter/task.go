package meter

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

const reportInterval = 100 * time.Millisecond

// Task is the progress of a build, reindex, plan or verify. It is safe for concurrent use.
type Task struct {
	meter  *Meter
	report func(access.Progress)
	latest atomic.Pointer[access.Progress]
	// shownFrom is when status begins to show the task. It is zero for one that shows at once.
	shownFrom time.Time

	mu       sync.Mutex
	reported time.Time
}

// Start lists a task until its Finish is called. report, which may be nil, hears of its progress one call at a time.
func (m *Meter) Start(name string, report func(access.Progress)) *Task {
	return m.list(&Task{meter: m, report: report}, name)
}

// StartRoutine is Start for work that is nearly always brief. Status shows it only once it has lasted a second.
func (m *Meter) StartRoutine(name string) *Task {
	t := m.list(&Task{meter: m, shownFrom: time.Now().Add(time.Second)}, name)
	t.Begin(access.Evaluating, 0)
	return t
}

func (m *Meter) list(t *Task, name string) *Task {
	t.latest.Store(&access.Progress{Task: name})
	m.mu.Lock()
	defer m.mu.Unlock()
	m.tasks = append(m.tasks, t)
	return t
}

// progress is nil before the first phase, and before the task is to be shown.
func (t *Task) progress() *access.Progress {
	if latest := *t.latest.Load(); latest.Phase != "" && !time.Now().Before(t.shownFrom) {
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
	t.update(func(p *access.Progress) { p.Phase, p.Table, p.Done, p.Total = phase, "", 0, total })
}

// Reach sets the number of steps done.
func (t *Task) Reach(done int64) { t.update(func(p *access.Progress) { p.Done = done }) }

// At says which table the work has come to, and how far it is. It is an evaluator.Progress.
func (t *Task) At(table *schema.Table, done, total int) {
	t.update(func(p *access.Progress) { p.Table, p.Done, p.Total = table.String(), int64(done), int64(total) })
}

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
