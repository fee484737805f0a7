package indexer

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/wal"
)

// Snapshot answers questions about one committed position. It needs no release. While it is held, so is the memory of
// its version. Its errors are *access.Error.
//
// A table can stop by itself, as during a schema change. Questions about it are then Unavailable; see [Snapshot.For].
type Snapshot struct {
	state        *readstate.State
	maxStaleness time.Duration
	meter        *meter.Meter
}

func (ix *Indexer) snapshotOf(s *readstate.State, err error) (*Snapshot, error) {
	if err != nil {
		return nil, err
	}
	return &Snapshot{s, ix.config.MaxStaleness, &ix.meter}, nil
}

// Snapshot returns the latest version without waiting. Its error is access.Unavailable, with the reason.
func (ix *Indexer) Snapshot() (*Snapshot, error) { return ix.snapshotOf(ix.reads.Ready()) }

// Fresh waits, through rebuilds too, for a version that includes everything committed before the call, schema changes among it.
// It answers for every table that has not failed.
func (ix *Indexer) Fresh(ctx context.Context) (*Snapshot, error) {
	return ix.snapshotOf(ix.reads.Fresh(ctx, readstate.Scope{All: true}))
}

// After waits, through rebuilds too, for a version at or past a position. It answers for every table that has not failed.
func (ix *Indexer) After(ctx context.Context, position wal.Position) (*Snapshot, error) {
	return ix.snapshotOf(ix.reads.After(ctx, position, readstate.Scope{All: true}))
}

// FreshFor is Fresh for a question about some tables, by any of their names, and waits for no others. With no table it is
// for a question about a user. A table that has failed is tried once more, and if that fails too, the error is Unavailable.
func (ix *Indexer) FreshFor(ctx context.Context, tables ...string) (*Snapshot, error) {
	return ix.snapshotOf(ix.reads.Fresh(ctx, readstate.Scope{Tables: tables}))
}

// AfterFor is to After as FreshFor is to Fresh.
func (ix *Indexer) AfterFor(ctx context.Context, position wal.Position, tables ...string) (*Snapshot, error) {
	return ix.snapshotOf(ix.reads.After(ctx, position, readstate.Scope{Tables: tables}))
}

// For returns a snapshot that answers for all the tables at one position. With no table it is for questions about users.
// That is s itself unless one of them is stopped. It is then the last version that was right for them, with its own
// Stamp and Age, for as long as that is within the staleness bound.
func (s *Snapshot) For(tables ...string) (*Snapshot, error) {
	state, err := s.state.For(s.maxStaleness, tables...)
	switch {
	case err != nil:
		return nil, err
	case state == s.state:
		return s, nil
	}
	return &Snapshot{state, s.maxStaleness, s.meter}, nil
}

// Subscribe has listen called with each later delta, in order, once Snapshot shows it. That includes the first
// of each generation, and those that only move the position. listen must not block, nor subscribe or cancel.
func (ix *Indexer) Subscribe(listen func(access.Delta)) (cancel func()) {
	return ix.Follow(func(delta access.Delta) {
		spelled, _, _ := delta.Within(math.MaxInt64)
		listen(spelled)
	})
}

// Follow is Subscribe, but leaves it to the listener to work a delta's Effects out, on a goroutine of its own and for
// as many users as it can afford. Subscribe does that for every user, and the index waits for it.
func (ix *Indexer) Follow(listen func(access.Delta)) (cancel func()) {
	return ix.reads.Subscribe(listen)
}

// Stamp names the version.
func (s *Snapshot) Stamp() access.Stamp { return s.state.Stamp() }

// Source says which server's history the version comes from, and where in that history it stands.
func (s *Snapshot) Source() (cdc.Origin, cdc.Mark) {
	return s.state.Version.Origin, s.state.Version.Mark
}

// Age is the time since the version was last known to have caught up with PostgreSQL.
func (s *Snapshot) Age() time.Duration { return clock.Since(s.state.FreshAsOf) }

// Tables describes the protected tables of this worker. Those that have failed have only their names.
func (s *Snapshot) Tables() []access.Table { return s.state.Version.Protected() }

// Policy is the one that the answers follow, with its text.
func (s *Snapshot) Policy() access.PolicyVersion { return s.state.Version.Policy }

// Users lists the users' keys, in key order.
func (s *Snapshot) Users() []string { return s.state.Version.State.Users() }

// Set returns a user's allowed keys.
func (s *Snapshot) Set(target access.Target) (access.Set, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return access.Set{}, err
	}
	began := time.Now()
	set, err := s.state.Version.State.Set(nil, target)
	if err == nil {
		s.meter.Costs.MadeSet(set.Table.Name, cmp.Or(target.Right, access.Read), set.User, time.Since(began))
	}
	return set, err
}

// Filter says of each key whether its row is permitted. A key with no row is not.
func (s *Snapshot) Filter(target access.Target, keys []string) ([]bool, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return nil, err
	}
	return s.state.Version.State.Filter(nil, target, keys)
}

// Who lists the users who have the target's right on a row.
func (s *Snapshot) Who(target access.Target, key string) ([]string, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return nil, err
	}
	return s.state.Version.State.Who(nil, target, key)
}

// CheckRow judges an insert or an update that is not written yet.
func (s *Snapshot) CheckRow(target access.Target, proposal access.Proposal) (access.Verdict, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return access.Verdict{}, err
	}
	return s.state.Version.State.CheckRow(nil, target, proposal)
}

// Holds reports whether one of the user's roles has the right on the table, restricted or not.
func (s *Snapshot) Holds(target access.Target) (bool, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return false, err
	}
	return s.state.Version.State.Holds(target)
}

// Rights lists a user's roles, parameters and rights.
func (s *Snapshot) Rights(user string) (access.Rights, error) {
	if _, err := s.state.FirstStop(); err != nil {
		return access.Rights{}, err
	}
	return s.state.Version.State.Rights(user)
}

// Explain says why a user has a right on a row, or lacks it.
func (s *Snapshot) Explain(target access.Target, key string) (access.Explanation, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return access.Explanation{}, err
	}
	return s.state.Version.State.Explain(target, key)
}

// SQL returns a query for PostgreSQL that gives the target's allowed keys.
func (s *Snapshot) SQL(target access.Target) (string, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return "", err
	}
	return s.state.Version.State.SQL(target)
}

// NativeQuery returns how PostgreSQL's own row security gives the target's keys, or nil if that does not decide them.
func (s *Snapshot) NativeQuery(target access.Target) (*evaluator.NativeQuery, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return nil, err
	}
	return s.state.Version.State.NativeQuery(target, evaluator.Sample{})
}

// KeyColumnsSQL is SQL with the key's own columns, as an application would ask. With a limit above zero, it need give
// only that many of the lowest keys.
func (s *Snapshot) KeyColumnsSQL(target access.Target, limit int) (string, error) {
	if _, err := s.state.FirstStop(target.Table); err != nil {
		return "", err
	}
	return s.state.Version.State.KeyColumnsSQL(target, limit)
}
