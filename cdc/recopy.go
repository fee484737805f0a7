package cdc

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// Part is one member of a selected table: the table itself, or a partition or child of it.
type Part struct{ Table, Member schema.OID }

// Recopy opens a snapshot for copying the parts of the selections whose rows f does not vouch for, or all of them if f is nil.
// After a change that alters no row there are none. The selections must be published.
//
// It makes no slot, and waits only for the transactions that are writing to those very parts. To join the copy to a stream, keep every
// transaction taken from the stream since before this call, and apply them through [Snapshot.Projection].
//
// For example, the stream brings transactions 7, 9 and 8, and the snapshot is taken while 8 is running. The copy then
// has the rows of 7 and 9, and the projection applies only 8 to it. From [Snapshot.Mark] on, it equals PostgreSQL.
func (s *Source) Recopy(ctx context.Context, f *Fingerprint, selections []schema.Selection) (*Snapshot, error) {
	var old *catalog.Fingerprint
	if f != nil {
		old = &f.print
	}
	return s.openSnapshot(ctx, joined, func(snapshot *Snapshot) error { return snapshot.openJoined(ctx, old, selections) })
}

func (s *Snapshot) openJoined(ctx context.Context, old *catalog.Fingerprint, selections []schema.Selection) error {
	var planned reading
	err := s.step(ctx, func(ctx context.Context) error {
		return inSnapshot(ctx, s.observer, func() (err error) {
			planned, err = s.read(ctx, s.observer, old, selections)
			return err
		})
	})
	if err != nil {
		return err
	}
	if err := s.awaitWriters(ctx, planned.parts); err != nil {
		return err
	}
	if err := s.begin(ctx); err != nil {
		return err
	}
	if err := s.lockAndRead(ctx, old, selections, selectionsOf(planned.parts, selections)); err != nil {
		return err
	}
	// The wait was of use only if the parts have been published ever since it began.
	if !slices.Equal(planned.parts, s.parts) || !s.Fingerprint.print.Continues(&planned.fingerprint.print) {
		return fmt.Errorf("a table %w", errOvertaken)
	}
	return s.step(ctx, func(ctx context.Context) error {
		s.observing.Lock()
		defer s.observing.Unlock()
		w, err := s.source.watermark(ctx, s.observer, nil)
		if err != nil {
			return err
		}
		s.Mark.Position, s.Time = w.Position, w.Time
		s.Origin, err = originOf(ctx, s.observer)
		return err
	})
}

func (s *Snapshot) step(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, s.source.stepTimeout())
	defer cancel()
	return work(ctx)
}

// awaitWriters waits for the transactions that have written to the parts so far, and not for later ones. Such a transaction
// could be in neither the snapshot nor what the caller keeps: it may have written before the part was published,
// or have been streamed already while its commit is not yet visible.
func (s *Snapshot) awaitWriters(ctx context.Context, parts []catalog.Part) error {
	if len(parts) == 0 {
		return nil
	}
	var members []schema.OID
	for _, part := range parts {
		members = append(members, part.Member)
	}
	notice := s.source.notices.open()
	defer notice.set()
	// A transaction is known by its ID, which it keeps when it is prepared. One that has none has not written yet.
	var writers []uint32
	err := s.step(ctx, func(ctx context.Context) error {
		return s.observer.QueryRow(ctx, `
			WITH pg_locks AS MATERIALIZED (SELECT * FROM pg_locks)
			SELECT ARRAY(SELECT transactionid FROM pg_locks WHERE locktype = 'transactionid' AND mode = 'ExclusiveLock' AND virtualtransaction IN (
				SELECT virtualtransaction FROM `+relationLocks+` AND granted AND mode IN ('RowExclusiveLock', 'AccessExclusiveLock')))`, members).Scan(&writers)
	})
	for delay := time.Millisecond; err == nil && len(writers) > 0; delay = min(2*delay, 100*time.Millisecond) {
		if err = pause(ctx, delay); err != nil {
			break
		}
		err = s.step(ctx, func(ctx context.Context) error {
			var processes []int32
			err := s.observer.QueryRow(ctx, `
				SELECT array_agg(transactionid), array_agg(coalesce(pid, 0)) FROM pg_locks
				WHERE mode = 'ExclusiveLock' AND transactionid = ANY($1)`, writers).Scan(&writers, &processes)
			notice.waitFor(ctx, s.observer, "the copy of a table with an open write", processes)
			return err
		})
	}
	return err
}

// Parts lists what Copy sends. The caller drops the rows that it has of them.
func (s *Snapshot) Parts() []Part {
	parts := make([]Part, len(s.parts))
	for i, part := range s.parts {
		parts[i] = Part(part)
	}
	return parts
}

// Holds reports whether the snapshot has a transaction's changes. It may be called after Close.
func (s *Snapshot) Holds(t Transaction) bool { return s.holds()(t) }

// holds keeps no reference to the snapshot, so that a long-lived projection does not keep its catalog in memory.
func (s *Snapshot) holds() func(Transaction) bool {
	position, exact, visible := s.Mark.Position, s.kind != joined, s.state.Snapshot
	return func(t Transaction) bool { return t.Mark.Position <= position && (exact || visible.Sees(t.id)) }
}

// Projection reads transactions for the snapshot's selections. For the parts that are copied, it skips
// the transactions that the snapshot holds. It may be called after Close, and stay in use for good.
func (s *Snapshot) Projection() *Projection {
	p := NewProjection(s.selections)
	p.held = s.holds()
	for _, part := range s.parts {
		for _, t := range p.members[part.Member].targets {
			t.copied = t.copied || t.Table.OID == part.Table
		}
	}
	return p
}

// selectionsOf returns the selections that some of the parts belong to.
func selectionsOf(parts []catalog.Part, selections []schema.Selection) []schema.Selection {
	tables := map[schema.OID]bool{}
	for _, part := range parts {
		tables[part.Table] = true
	}
	return slices.DeleteFunc(slices.Clone(selections), func(selection schema.Selection) bool { return !tables[selection.Table.OID] })
}
