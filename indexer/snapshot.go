package indexer

import (
	"cmp"
	"context"
	"math"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/meter"
	"github.com/allowset/allowset/indexer/internal/readstate"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// Snapshot answers questions about one committed position. It needs no release. While it is held, so are the memory and
// the disk space of its version. Its errors are *access.Error.
type Snapshot struct {
	version   *version.Version
	stamp     access.Stamp
	freshAsOf time.Time
	meter     *meter.Meter
}

func (ix *Indexer) snapshotOf(s *readstate.State, err error) (*Snapshot, error) {
	if err != nil {
		return nil, err
	}
	return &Snapshot{version: s.Version, stamp: s.Stamp(), freshAsOf: s.FreshAsOf, meter: &ix.meter}, nil
}

// Snapshot returns the latest version without waiting. Its error is access.Unavailable, with the reason.
func (ix *Indexer) Snapshot() (*Snapshot, error) { return ix.snapshotOf(ix.reads.Ready()) }

// Fresh waits, through rebuilds too, for a version that includes everything committed before the call, schema changes among it.
func (ix *Indexer) Fresh(ctx context.Context) (*Snapshot, error) {
	return ix.snapshotOf(ix.reads.Fresh(ctx))
}

// After waits, through rebuilds too, for a version at or past a position.
func (ix *Indexer) After(ctx context.Context, position wal.Position) (*Snapshot, error) {
	called := time.Now()
	return ix.snapshotOf(ix.reads.AwaitReady(ctx, called, "position "+position.String(), func(s *readstate.State) bool {
		return s.Checked.After(called) && s.Version.Mark.Position >= position
	}))
}

// FreshFor is Fresh for a question about some tables, by any of their names.
func (ix *Indexer) FreshFor(ctx context.Context, _ ...string) (*Snapshot, error) {
	return ix.Fresh(ctx)
}

// AfterFor is After for a question about some tables, by any of their names.
func (ix *Indexer) AfterFor(ctx context.Context, position wal.Position, _ ...string) (*Snapshot, error) {
	return ix.After(ctx, position)
}

// For returns a snapshot that answers for all the tables at one position. With no table it is for questions about users.
func (s *Snapshot) For(...string) (*Snapshot, error) { return s, nil }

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
func (s *Snapshot) Stamp() access.Stamp { return s.stamp }

// Source says which server's history the version comes from, and where in that history it stands.
func (s *Snapshot) Source() (cdc.Origin, cdc.Mark) { return s.version.Origin, s.version.Mark }

// Age is the time since the version was last known to have caught up with PostgreSQL.
func (s *Snapshot) Age() time.Duration { return time.Since(s.freshAsOf) }

// Tables describes the protected tables that this worker answers for.
func (s *Snapshot) Tables() []access.Table { return s.version.State.Protected() }

// Policy is the one that the answers follow, with its text.
func (s *Snapshot) Policy() access.PolicyVersion { return s.version.Policy }

// Users lists the users' keys, in key order.
func (s *Snapshot) Users() []string { return s.version.State.Users() }

// Set returns a user's allowed keys.
func (s *Snapshot) Set(target access.Target) (access.Set, error) {
	began := time.Now()
	set, err := s.version.State.Set(nil, target)
	if err == nil {
		s.meter.Costs.MadeSet(set.Table.Name, cmp.Or(target.Right, access.Read), set.User, time.Since(began))
	}
	return set, err
}

// Filter says of each key whether its row is permitted. A key with no row is not.
func (s *Snapshot) Filter(target access.Target, keys []string) ([]bool, error) {
	return s.version.State.Filter(nil, target, keys)
}

// Who lists the users who have the target's right on a row.
func (s *Snapshot) Who(target access.Target, key string) ([]string, error) {
	return s.version.State.Who(nil, target, key)
}

// CheckRow judges an insert or an update that is not written yet.
func (s *Snapshot) CheckRow(target access.Target, proposal access.Proposal) (access.Verdict, error) {
	return s.version.State.CheckRow(nil, target, proposal)
}

// Holds reports whether one of the user's roles has the right on the table, restricted or not.
func (s *Snapshot) Holds(target access.Target) (bool, error) { return s.version.State.Holds(target) }

// Rights lists a user's roles, parameters and rights.
func (s *Snapshot) Rights(user string) (access.Rights, error) { return s.version.State.Rights(user) }

// Explain says why a user has a right on a row, or lacks it.
func (s *Snapshot) Explain(target access.Target, key string) (access.Explanation, error) {
	return s.version.State.Explain(target, key)
}

// SQL returns a query for PostgreSQL that gives the target's allowed keys.
func (s *Snapshot) SQL(target access.Target) (string, error) { return s.version.State.SQL(target) }

// KeyColumnsSQL is SQL with the key's own columns, as an application would ask. With a limit above zero, it need give
// only that many of the lowest keys.
func (s *Snapshot) KeyColumnsSQL(target access.Target, limit int) (string, error) {
	return s.version.State.KeyColumnsSQL(target, limit)
}
