// Package clock finds the instants at which a comparison with the clock changes its result.
//
// The engine knows one thing about time: whether an instant has been reached. So a condition such as
//
//	created_at > now() - interval '1 day'
//
// is solved for now(). Its right side never falls as time goes on, so a binary search finds the first instant at which it
// reaches created_at, here created_at plus a day, and the condition is true until then. The search works for any chain of
// functions that never fall, so no function needs an inverse.
//
// Local time is the one exception: it falls back when summer time ends. A comparison with it can turn true, then false,
// and then true again, so it has three instants.
package clock

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// Step is one call on the way from now() to the value that is compared.
type Step struct {
	Func *value.Func
	// Arguments counts the call's arguments. The one at At is the result of the step before.
	Arguments, At int
}

// Reading is a chain of steps whose result can be compared.
type Reading struct {
	steps []Step
	// local is the index of the step that turns an instant into a time zone's local time, or -1.
	local int
}

// NewReading checks that steps can be solved for the clock. constants has their other arguments, in order,
// with NULL for each that is not constant. Such arguments are checked when their values are known.
func NewReading(steps []Step, constants []value.Value) (*Reading, error) {
	r := &Reading{steps: steps, local: -1}
	for i, step := range steps {
		if isLocalTime(step) && r.local < 0 && !slices.ContainsFunc(steps[:i], changesType) {
			r.local = i
		}
	}
	for i, call := range r.calls(constants) {
		known := !slices.ContainsFunc(slices.Delete(slices.Clone(call.arguments), call.At, call.At+1), value.Value.IsNull)
		if i != r.local && (call.Func.Rising == nil && !call.Func.Implicit || known && !call.rises()) {
			return nil, errFalls(call.Func)
		}
	}
	return r, nil
}

func isLocalTime(step Step) bool {
	return strings.HasPrefix(step.Func.Name, "timezone(") && step.At == 1 && step.Func.Result.Same(value.TimestampType)
}

func changesType(step Step) bool { return !step.Func.Result.Same(value.TimestamptzType) }

func errFalls(f *value.Func) error {
	return fmt.Errorf("the clock cannot go through %s, since the result does not always grow with it; "+
		"compare the clock itself, and give an interval in hours or days, not in months", f.Name)
}

// call is a step with the values of its other arguments. The place of the clock's own holds NULL.
type call struct {
	Step
	arguments []value.Value
}

func (r *Reading) calls(others []value.Value) []call {
	calls := make([]call, len(r.steps))
	for i, step := range r.steps {
		own := step.Arguments - 1
		calls[i], others = call{step, slices.Insert(slices.Clone(others[:own]), step.At, value.Value{})}, others[own:]
	}
	return calls
}

func (c call) rises() bool { return c.Func.Implicit || c.Func.Rising(c.arguments) }

// through applies calls to a time of the type that the first of them takes.
func through(calls []call, micros int64) value.Value {
	v := value.Value{Kind: value.KindTime, N: micros}
	for _, c := range calls {
		c.arguments[c.At] = v
		v = c.Func.Call(c.arguments)
	}
	return v
}

// Crossing is one instant at which a comparison changes.
type Crossing struct {
	// Instant takes the value compared with, and then the steps' other arguments. It is nil if that value is the instant.
	Instant *value.Func
	// Written is as in tree.Reached.
	Written func(now string, arguments []string) string
}

// Crossings returns the instant from which `reading op x` holds, where op is >= or >.
// For local time it returns three: it holds from the first to the second, and from the third on.
func (r *Reading) Crossings(op value.Op) []Crossing {
	if len(r.steps) == 0 && op == value.Ge {
		return []Crossing{{}}
	}
	name := "now"
	for _, step := range r.steps {
		name = fmt.Sprintf("%s of argument %d (%s)", step.Func.Name, step.At+1, name)
	}
	crossings := make([]Crossing, 1)
	if r.local >= 0 {
		crossings = make([]Crossing, 3)
	}
	for i := range crossings {
		crossings[i].Instant = &value.Func{
			Name: fmt.Sprintf("crossing %d of %s %s", i+1, name, op), Result: value.TimestamptzType, Fallible: len(r.steps) > 0,
			Apply: func(args []value.Value) value.Value { return r.solve(op, args[0], args[1:])[i] },
		}
		// In SQL, the last crossing stands for the whole comparison, and the span between the first two is empty.
		crossings[i].Written = func(string, []string) string { return "FALSE" }
	}
	crossings[len(crossings)-1].Written = func(now string, arguments []string) string {
		others := arguments[1:]
		for _, step := range r.steps {
			own := step.Arguments - 1
			now, others = step.Func.SQL(slices.Insert(slices.Clone(others[:own]), step.At, now)), others[own:]
		}
		return fmt.Sprintf("(%s %s %s)", now, op, arguments[0])
	}
	return crossings
}

// Times are microseconds from 2000-01-01. The search covers the years 2000 to 2285, and gives an infinity beyond them.
const (
	day          = 86_400_000_000
	searched     = 1 << 53
	alwaysBefore = math.MinInt64
	alwaysAfter  = math.MaxInt64
)

func (r *Reading) solve(op value.Op, x value.Value, others []value.Value) (crossings [3]value.Value) {
	all := func(v value.Value) [3]value.Value { return [3]value.Value{v, v, v} }
	if len(r.steps) == 0 {
		if x.N != alwaysBefore && x.N != alwaysAfter {
			x.N++
		}
		return all(x)
	}
	calls := r.calls(others)
	for i, c := range calls {
		if i != r.local && !c.rises() {
			return all(value.Error(errFalls(c.Func).Error()))
		}
	}
	bound := first(calls[r.local+1:], op, x)
	if r.local < 0 || bound.Kind != value.KindTime || bound.N == alwaysBefore || bound.N == alwaysAfter {
		return all(bound)
	}
	for i, instant := range localCrossings(calls[r.local], bound.N) {
		if crossings[i] = instant; instant.Kind == value.KindTime && r.local > 0 {
			crossings[i] = first(calls[:r.local], value.Ge, instant)
		}
	}
	return crossings
}

// first returns the first time at which calls give a result that stands in op to x, or else the NULL or the error that they give.
func first(calls []call, op value.Op, x value.Value) value.Value {
	found := value.Value{Kind: value.KindTime}
	holds := func(micros int64) bool {
		v := through(calls, micros)
		if v.IsError() || v.IsNull() {
			found = v
			return true
		}
		return op.Holds(v, x)
	}
	micros := search(0, searched, holds)
	switch {
	case found.Kind != value.KindTime:
	case micros == 0:
		found.N = alwaysBefore
	case micros == searched:
		found.N = alwaysAfter
	default:
		found.N = micros
	}
	return found
}

// search returns the first time in [from, to) of which holds is true, or else to.
func search(from, to int64, holds func(int64) bool) int64 {
	for from < to {
		if middle := from + (to-from)/2; holds(middle) {
			to = middle
		} else {
			from = middle + 1
		}
	}
	return from
}

// localCrossings returns the instants at which a zone's local time reaches bound, falls back below it, and reaches it for good.
// They are all the same unless bound is in an hour that happens twice.
func localCrossings(zone call, bound int64) [3]value.Value {
	if probe := through([]call{zone}, bound); probe.Kind != value.KindTime {
		return [3]value.Value{probe, probe, probe}
	}
	offset := func(instant int64) int64 { return through([]call{zone}, instant).N - instant }
	// No zone is more than a day from UTC, and none changes its offset twice in two days.
	before, after := offset(bound-day), offset(bound+day)
	early, late := bound-before, bound-after
	instants := [3]int64{early, early, early}
	if before != after {
		switch change := search(bound-day, bound+day, func(instant int64) bool { return offset(instant) != before }); {
		case early >= change:
			late = max(change, late)
			instants = [3]int64{late, late, late}
		case late > change:
			instants = [3]int64{early, change, late}
		}
	}
	var crossings [3]value.Value
	for i, instant := range instants {
		crossings[i] = value.Value{Kind: value.KindTime, N: instant}
	}
	return crossings
}
