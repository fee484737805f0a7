package apply

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer/internal/catchup"
	"github.com/allowset/allowset/indexer/internal/persist"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/indexer/internal/version"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/schema"
)

// A successor catches up on its own goroutine until one round takes less than shortRound. The loop runs the last round,
// and applies nothing meanwhile.
const (
	shortRound    = 20 * time.Millisecond
	catchUpRounds = 8
)

// Successor is a version that was made beside the head, and is to replace it.
type Successor struct {
	// Version has the fork's tables, and shares its others with the head.
	Version *version.Version
	Fork    *catchup.Fork
	// Fingerprint covers the fork's tables. It is nil if the head's does.
	Fingerprint *cdc.Fingerprint
	// Replaced is nil for a successor of the head's own generation.
	Replaced *persist.Copy
	// Repair says that the policy is the same. The successor then answers before it is durable.
	Repair bool
	// Changed lists the tables whose sets differ from the head's although they were not stopped.
	Changed []string
}

// catchUp brings the successor to where the head is now, and its clock at least to a time.
func (s *Successor) catchUp(ctx context.Context, now time.Time) error {
	head, err := s.Fork.Advance(ctx, math.MaxUint64)
	if err != nil {
		return err
	}
	tables := head.State.Tables().Only(s.Version.State.Tables().Has)
	if s.Fork.Tables != nil {
		tables = tables.With(s.Fork.Tables)
	}
	next, _, err := s.Version.Advance(ctx, tables.At(later(tables.Clock(), now)), head.Mark, nil)
	if err == nil {
		s.Version = next
	}
	return err
}

// settles reports whether a table's pause ends with the successor, which has that table in its fork or not at all.
func (s *Successor) settles(table schema.OID) bool {
	return s.Fork.Has(table) || !s.Version.State.Tables().Has(table)
}

// handOver asks the loop to make a successor its head.
type handOver struct {
	*Successor
	ctx  context.Context
	done chan error
}

// HandOver catches a successor up, and returns once it is the head. Unless it is a repair, it is then
// durable too. After an error the old head stays.
func (l *Loop) HandOver(ctx context.Context, successor *Successor) error {
	for range catchUpRounds {
		began := time.Now()
		if err := successor.catchUp(ctx, l.config.Reads.Load().ServerTime); err != nil {
			return err
		}
		if time.Since(began) < shortRound {
			break
		}
	}
	l.config.Meter.Reached("before the switch")
	request := &handOver{Successor: successor, ctx: ctx, done: make(chan error, 1)}
	for {
		s := l.config.Reads.Load()
		if !s.Shows(successor.Fork.Replaces()) {
			return catchup.ErrReplaced
		}
		select {
		case l.handOvers <- request:
			return <-request.done
		case <-s.Superseded():
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// takeOver answers a request. It returns an error only for what also harms the old head.
func (l *Loop) takeOver(s *stream, request *handOver) error {
	err := l.persister.StopCheckpoint()
	if err != nil {
		request.done <- err
		return err
	}
	fingerprint, err := l.admit(request.ctx, s, request.Successor)
	if err == nil {
		l.switchTo(request.Successor, fingerprint)
	}
	request.done <- err
	if errors.Is(err, store.ErrDamaged) {
		return err
	}
	return nil
}

// admit brings a successor to the head's position, checks its tables against the catalog, and has it stored.
// It returns the fingerprint to go on with.
func (l *Loop) admit(ctx context.Context, s *stream, successor *Successor) (*cdc.Fingerprint, error) {
	if err := successor.catchUp(ctx, l.serverTime); err != nil {
		return nil, err
	}
	fingerprint := l.fingerprint
	if successor.Fingerprint != nil {
		fingerprint = fingerprint.With(successor.Fingerprint)
	}
	var tables []schema.OID
	for _, selection := range successor.Version.Selections {
		tables = append(tables, selection.Table.OID)
	}
	fingerprint, err := s.Inspect(ctx, fingerprint.Only(tables))
	if err != nil {
		return nil, err
	}
	for _, change := range fingerprint.Changes() {
		if successor.Fork.Has(change.Table) {
			return nil, &change
		}
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case !successor.Repair:
		return fingerprint, l.persister.Replace(ctx, successor.Version, l.paused.spoiled(fingerprint, successor.settles), successor.Replaced)
	case successor.Replaced != nil:
		return fingerprint, l.persister.Diverge(successor.Replaced)
	}
	return fingerprint, nil
}

func (l *Loop) switchTo(successor *Successor, fingerprint *cdc.Fingerprint) {
	old := l.head
	l.resumeTables(successor.settles)
	l.head, l.fingerprint = successor.Version, fingerprint
	l.paused.stored = !successor.Repair
	l.background.failure = nil
	l.pausesChanged()
	l.adopt(fingerprint)
	if !successor.Repair {
		l.pending = nil
		l.putInForce(l.head.Policy)
		l.logWarnings()
	} else if l.head.Generation != old.Generation {
		l.config.Log.Info("compiled the policy on the changed schema", "position", l.head.Mark.Position)
		l.logFailures()
	}
	l.show(&access.Delta{ResetTables: successor.Changed}, clock.Instant{}, nil)
	l.config.Reads.RequestCheck() // a generation that has not answered yet waits for one
}
