package readstate

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
)

// Users stands in [State.Stopped] for the questions that name no table, which read a user's roles and parameters.
const Users = ""

// Stop says why one table has no answers at a State's position.
type Stop struct {
	// Phase is Building while the worker is bringing the table back, and Failed if that takes a person.
	Phase  access.State
	Reason string
	// FreshAsOf is the State's own, as it was when the table stopped.
	FreshAsOf clock.Instant
	// LastRight is the last State that answered for the table, or nil. It goes on answering, for its own position,
	// until it is older than the staleness bound.
	LastRight *State
}

// Answers reports whether the last right State may still be used.
func (s Stop) Answers(bound time.Duration) bool {
	return s.LastRight != nil && clock.Since(s.FreshAsOf) <= bound
}

// conditionOfTables is Ready if any table answers.
func (s *State) conditionOfTables(bound time.Duration) (access.State, string) {
	if !s.AllStopped {
		return access.Ready, ""
	}
	var shown Stop
	for _, name := range slices.Sorted(maps.Keys(s.Stopped)) {
		switch stop := s.Stopped[name]; {
		case name == Users:
		case stop.Answers(bound):
			return access.Ready, ""
		case shown.Phase == "" || shown.Phase == access.Failed && stop.Phase == access.Building:
			shown = stop
		}
	}
	return shown.Phase, shown.Reason
}

// FirstStop finds the first of some tables, by any of their names, that is stopped, and returns the error of a
// question about it. With no tables it looks for Users.
func (s *State) FirstStop(tables ...string) (Stop, error) {
	if len(s.Stopped) == 0 {
		return Stop{}, nil
	}
	names := []string{Users}
	if len(tables) > 0 {
		names = nil
	}
	for _, table := range tables {
		if name := s.Version.State.NameOf(table); name != "" {
			names = append(names, name)
		}
	}
	for _, name := range names {
		if stop, stopped := s.Stopped[name]; stopped {
			return stop, access.Errorf(access.Unavailable, "no answers for %s (%s): %s", cmp.Or(name, "users' parameters"), stop.Phase, stop.Reason)
		}
	}
	return Stop{}, nil
}

// For returns the newest State that answers for all of some tables: s itself, or the last right one of a stopped table.
func (s *State) For(bound time.Duration, tables ...string) (*State, error) {
	for {
		stop, err := s.FirstStop(tables...)
		if err == nil {
			return s, nil
		}
		if !stop.Answers(bound) {
			return nil, err
		}
		s = stop.LastRight
	}
}
