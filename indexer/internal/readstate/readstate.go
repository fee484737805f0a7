// Package readstate is what readers see of the indexer: the version that answers, and how fresh it is known to be.
//
// It follows read-copy-update. The apply loop alone writes, by replacing the whole [State]. A reader loads the current
// State with no lock, and if that will not do, waits for the next.
//
// For example, a caller wants every commit made before 12:00:00.0. The State is fresh as of 11:59:59.4, so
// [Publisher.Await] asks the apply loop for a check. That begins at 12:00:00.1 and finds PostgreSQL's log at 0/180. Once
// the loop has applied the log up to 0/180, it publishes a State that is fresh as of 12:00:00.1, and the caller wakes.
package readstate

import (
	"cmp"
	"fmt"
	"time"

	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/wal"
)

// State is all that readers may know. It never changes once it is published.
type State struct {
	// Version is nil when there is none that is still right.
	Version *version.Version
	// Sequence counts the deltas of the generation.
	Sequence uint64
	// FreshAsOf is a time on this machine. Every transaction committed before it is in Version. Reads fail once it is older
	// than the staleness bound. Zero means that there is no Version, or that it has not caught up yet.
	FreshAsOf clock.Instant
	// ServerTime is FreshAsOf by PostgreSQL's clock.
	ServerTime time.Time
	// LastFreshAsOf is the last FreshAsOf that was not zero. Status measures lag from it, through rebuilds too.
	LastFreshAsOf clock.Instant
	// Outgoing is nil, or the last State of a version that was given up for being behind, not wrong. It goes on answering,
	// within the staleness bound, until the next version has caught up.
	Outgoing *State

	// Checked is when the last successful check of PostgreSQL began. ServerPosition and RetainedWAL are what it saw.
	Checked        clock.Instant
	ServerPosition wal.Position
	RetainedWAL    int64

	// Phase and Reason say what the apply loop is doing or what is in its way. Phase is never Ready or Stale, which
	// depend on the clock: [State.Condition] works them out.
	Phase  access.State
	Reason string

	// Stopped has the tables that Version does not answer for, by the names that status lists.
	Stopped map[string]Stop
	// AllStopped says that Version has protected tables, and that they are all in Stopped.
	AllStopped bool
	// Paused says that some local table lags behind Version's position.
	Paused bool
	// RepairTried is when the last finished attempt to bring stopped tables back began.
	RepairTried clock.Instant

	// superseded is closed when the next State is in place.
	superseded chan struct{}
}

// Superseded is closed once a later State has been published.
func (s *State) Superseded() <-chan struct{} { return s.superseded }

// Withdraw leaves a State that is not published yet with no version.
func (s *State) Withdraw() {
	s.Version, s.Sequence, s.FreshAsOf = nil, 0, clock.Instant{}
	s.Stopped, s.AllStopped, s.Paused = nil, false, false
}

// Stamp names the version to readers. The State must have one.
func (s *State) Stamp() access.Stamp {
	return access.Stamp{Generation: s.Version.ID, Sequence: s.Sequence, Position: s.Version.Mark.Position}
}

// Shows reports whether the State has a version of the generation.
func (s *State) Shows(generation *version.Generation) bool {
	return s.Version != nil && s.Version.Generation == generation
}

// Condition says whether the State answers now under a staleness bound, and if not, why.
func (s *State) Condition(bound time.Duration) (access.State, string) {
	if s.FreshAsOf.IsZero() {
		return s.Phase, s.Reason
	}
	age := clock.Since(s.FreshAsOf)
	if age <= bound {
		return s.conditionOfTables(bound)
	}
	reason := fmt.Sprintf("the index was last level with PostgreSQL %s ago, and the bound is %s: %s",
		age.Round(time.Millisecond), bound, cmp.Or(s.Reason, "it is behind, or PostgreSQL is not answering"))
	return access.Stale, reason
}
