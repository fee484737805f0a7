package cdc

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/wal"
)

// Fingerprint records the schema and publication that a copy of some selections rests on. It is immutable, and stored as JSON.
type Fingerprint struct{ print catalog.Fingerprint }

// MarshalJSON writes a form that carries its version.
func (f Fingerprint) MarshalJSON() ([]byte, error) { return json.Marshal(f.print) }

// UnmarshalJSON is the inverse of MarshalJSON.
func (f *Fingerprint) UnmarshalJSON(data []byte) error { return json.Unmarshal(data, &f.print) }

func (f *Fingerprint) compare(ctx context.Context, conn *pgx.Conn, publication string) (now *Fingerprint, err error) {
	err = atOneMoment(ctx, conn, func() error {
		next, change, err := f.print.Compare(ctx, conn, publication)
		switch {
		case err != nil:
			return err
		case change != "":
			return &SchemaChange{change}
		}
		now = &Fingerprint{*next}
		return nil
	})
	return now, err
}

// Report is the result of a Check.
type Report struct {
	// Fingerprint is the one given, or after a harmless change, the one to store and use from now on.
	Fingerprint *Fingerprint
	// Position includes every transaction that committed before the Check began. The stream will reach it unprompted.
	Position wal.Position
	// RetainedWAL is how many bytes of WAL the slot keeps on the server.
	RetainedWAL int64
}

// Check finds the position that makes an answer fresh, and then does as CheckSchema. On an idle database it writes no WAL.
func (s *Stream) Check(ctx context.Context, f *Fingerprint) (report Report, err error) {
	err = s.observe(ctx, func(ctx context.Context) (err error) {
		if report.Position, report.RetainedWAL, err = s.horizon(ctx); err != nil {
			return err
		}
		report.Fingerprint, err = s.checkSchema(ctx, f)
		return err
	})
	return report, err
}

// CheckSchema returns a *SchemaChange if anything that committed before the call has spoiled the copy. Otherwise it returns
// f, or after a harmless change, the fingerprint to store and use from now on. It usually costs one small query.
// Like Check it is safe for any goroutine, and if the connection fails, the stream ends too.
func (s *Stream) CheckSchema(ctx context.Context, f *Fingerprint) (now *Fingerprint, err error) {
	err = s.observe(ctx, func(ctx context.Context) (err error) {
		now, err = s.checkSchema(ctx, f)
		return err
	})
	return now, err
}

func (s *Stream) checkSchema(ctx context.Context, f *Fingerprint) (*Fingerprint, error) {
	glance, err := s.settledGlance(ctx, f)
	if err != nil || f.print.Unchanged(glance) {
		return f, err
	}
	return f.compare(ctx, s.observer, s.source.config.Publication)
}

// settledGlance waits a little for schema changes that are under way. A commit reaches the stream a moment
// before queries can see it, and nothing tells such a transaction from one that will stay open for an hour.
func (s *Stream) settledGlance(ctx context.Context, f *Fingerprint) (catalog.Glance, error) {
	glance, err := f.print.Glance(ctx, s.observer)
	first, deadline := glance.Writers, time.Now().Add(s.source.config.StallTimeout/150)
	awaited := func(xid uint32) bool { return slices.Contains(first, xid) }
	for err == nil && slices.ContainsFunc(glance.Writers, awaited) && time.Now().Before(deadline) {
		if err = pause(ctx, 5*time.Millisecond); err == nil {
			glance, err = f.print.Glance(ctx, s.observer)
		}
	}
	return glance, err
}

// observe takes its turn on the observer connection. ctx ends only the wait for the turn: to interrupt a query
// would close the connection, and it is never reopened, since it must be to the server that the stream comes from.
func (s *Stream) observe(ctx context.Context, work func(context.Context) error) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if s.life.Err() != nil {
		return context.Cause(s.life)
	}
	ctx, cancel := context.WithTimeout(s.life, s.source.config.StallTimeout)
	defer cancel()
	err := work(ctx)
	if _, changed := errors.AsType[*SchemaChange](err); err == nil || changed {
		return err
	}
	s.end(fmt.Errorf("checking PostgreSQL: %w", err))
	return context.Cause(s.life)
}

// horizon returns a position at or after every commit so far, at which a flushed record ends.
func (s *Stream) horizon(ctx context.Context) (position wal.Position, retained int64, err error) {
	var inserted, flushed, page, segment uint64
	err = s.observer.QueryRow(ctx, `
		SELECT (pg_current_wal_insert_lsn() - '0/0')::int8, (pg_current_wal_flush_lsn() - '0/0')::int8,
			current_setting('wal_block_size')::int8, pg_size_bytes(current_setting('wal_segment_size')),
			coalesce((SELECT pg_current_wal_lsn() - restart_lsn FROM pg_replication_slots WHERE slot_name = $1), 0)::int8`,
		s.source.config.Slot).Scan(&inserted, &flushed, &page, &segment, &retained)
	if err != nil {
		return 0, 0, err
	}
	if end := wal.LastRecordEnd(inserted, page, segment); end <= flushed {
		return wal.Position(end), retained, nil
	}
	// What is unflushed may hold asynchronous commits, and the stream waits for a flush. A commit of our own forces one.
	// The message is only there to give that commit something to write: we never ask for messages, so none can mislead us.
	err = s.observer.QueryRow(ctx, `SELECT (pg_logical_emit_message(true, 'allowset', '') - '0/0')::int8`).Scan(&position)
	return position, retained, err
}
