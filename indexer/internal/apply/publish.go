package apply

import (
	"fmt"
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

const catchingUp = "it is applying the changes that it missed"

// stopCache remembers findStops's result. The zero value has none.
type stopCache struct {
	// state is the one that it was found for.
	state *evaluator.State
	stops map[string]readstate.Stop
	all   bool
}

// findStops returns the tables that the head does not answer for, without their last right versions. The map is read-only.
func (l *Loop) findStops() map[string]readstate.Stop {
	state := l.head.State
	if !l.paused.any() && len(state.Failed()) == 0 {
		l.stops = stopCache{}
		return nil
	}
	if l.stops.state != nil && l.stops.state.SameDependents(state) {
		l.stops.state = state
		return l.stops.stops
	}
	stops := map[string]readstate.Stop{}
	for _, table := range slices.Sorted(maps.Keys(l.paused.causes)) {
		stop := readstate.Stop{Phase: access.Building, Reason: l.paused.causes[table].reason}
		if failure := l.background.failure; failure != nil {
			stop.Reason = fmt.Sprintf("%s; and bringing it back failed: %v", stop.Reason, failure)
		}
		if l.background.needsAPerson() {
			stop.Phase = access.Failed
		}
		dependents, users := state.Dependents(table)
		for _, name := range dependents {
			stops[name] = stop
		}
		if users {
			stops[readstate.Users] = stop
		}
	}
	for _, failed := range state.Failed() {
		stops[failed.Name] = readstate.Stop{Phase: access.Failed, Reason: failed.Cause.Error()}
	}
	tables := l.head.Protected()
	answers := func(table access.Table) bool { return stops[table.Name].Phase == "" }
	l.stops = stopCache{state: state, stops: stops, all: len(tables) > 0 && !slices.ContainsFunc(tables, answers)}
	return stops
}

// showStops gives a new read state the head's stopped tables, and returns those that have stopped or come back since the
// previous one. continues says that readers know the two by the same generation.
func (l *Loop) showStops(s, previous *readstate.State, continues bool) (changed []string) {
	stops := l.findStops()
	s.Stopped, s.AllStopped, s.Paused = maps.Clone(stops), l.stops.all, l.paused.any()
	for name, stop := range stops {
		if earlier, was := previous.Stopped[name]; was {
			stop.FreshAsOf, stop.LastRight = earlier.FreshAsOf, earlier.LastRight
		} else {
			stop.FreshAsOf, stop.LastRight, changed = previous.FreshAsOf, previous, append(changed, name)
		}
		if !continues || !stop.Answers(l.config.Reads.MaxStaleness()) {
			stop.LastRight = nil
		}
		s.Stopped[name] = stop
	}
	for name := range previous.Stopped {
		if _, still := stops[name]; !still {
			changed = append(changed, name)
		}
	}
	return slices.DeleteFunc(changed, func(name string) bool { return name == readstate.Users })
}

// show gives readers the head. delta leads there from the head shown before, and is nil if the head has not moved.
// freshAsOf is zero unless the head has just passed a watermark. change, which may be nil, makes other changes to the read state.
func (l *Loop) show(delta *access.Delta, freshAsOf clock.Instant, change func(*readstate.State)) {
	previous := l.config.Reads.Load()
	continues := !previous.FreshAsOf.IsZero() && previous.Version.ID == l.head.ID
	current := l.config.Reads.Update(func(s *readstate.State) {
		if change != nil {
			change(s)
		}
		if s.Version = l.head; l.pending != nil {
			s.Phase, s.Reason = access.Building, "the policy changed while the worker was down"
		} else if !freshAsOf.IsZero() {
			s.FreshAsOf, s.LastFreshAsOf, s.ServerTime, s.Reason = freshAsOf, freshAsOf, l.serverTime, ""
		}
		if changed := l.showStops(s, previous, continues); len(changed) > 0 {
			if delta == nil {
				delta = &access.Delta{}
			}
			delta.ResetTables = slices.Compact(slices.Sorted(slices.Values(append(changed, delta.ResetTables...))))
		}
		switch {
		case s.FreshAsOf.IsZero():
			delta = nil
		case !continues:
			s.Sequence, delta = 0, &access.Delta{}
		case delta != nil:
			s.Sequence++
		}
	})
	if delta == nil {
		return
	}
	delta.Stamp = current.Stamp()
	l.config.Reads.Notify(*delta)
	if current.Sequence == 0 {
		l.answered, l.rebuildCause = true, nil
		l.config.Log.Info("the index is ready", "position", delta.Stamp.Position, "generation", delta.Stamp.Generation)
	}
}
