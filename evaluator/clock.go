package evaluator

import (
	"time"

	"github.com/allowset/allowset/evaluator/internal/explain"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// epoch is where PostgreSQL counts its microseconds from, in Unix microseconds.
const epoch = 946_684_800_000_000

// At returns the same rows at another time of PostgreSQL's clock, which is what restrictions read as now().
// It is a later version like any other, whichever way the time has moved. Tables start with no time, and a restriction
// that reads it is then an error. The zero time changes nothing.
func (t *Tables) At(now time.Time) *Tables {
	clock := value.Value{Kind: value.KindTime, N: now.UnixMicro() - epoch}
	if now.IsZero() || clock == t.kept.Clock() {
		return t
	}
	return &Tables{t.kept.At(clock)}
}

// Clock returns the time that the tables stand at, or the zero time.
func (t *Tables) Clock() time.Time { return timeOf(t.kept.Clock()) }

func timeOf(clock value.Value) time.Time {
	if clock.Kind != value.KindTime {
		return time.Time{}
	}
	return time.UnixMicro(clock.N + epoch).UTC()
}

// ReadsClock reports whether some user's answer can change with the time alone.
func (s *State) ReadsClock() bool {
	return s.snapshot.ReadsClock() || s.userView != nil && s.userView.snapshot.ReadsClock()
}

// interpreter evaluates restrictions for one user apart from the planner, at the state's time.
func (s *State) interpreter(user uint32) *explain.Interpreter {
	interpreter := explain.New(s.snapshot.Tables, s.program.rules.User, user)
	interpreter.Names = s.program.rules.Names()
	if clock := s.snapshot.Tables.Clock(); !clock.IsError() {
		interpreter.At(clock)
	}
	return interpreter
}
