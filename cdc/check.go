package cdc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/wal"
)

// Report is the result of a Check.
type Report struct {
	// Fingerprint is the one given, or after a harmless change, the one to store and use from now on.
	Fingerprint *Fingerprint
	// Position includes every transaction that committed before the Check began. The stream will reach it unprompted.
	Position wal.Position
	// RetainedWAL and Time are as in a Watermark.
	RetainedWAL int64
	Time        time.Time
}

// Check does as Watermark, and then as CheckSchema.
func (s *Stream) Check(ctx context.Context, f *Fingerprint) (Report, error) {
	w, err := s.Watermark(ctx)
	if err == nil {
		f, err = s.CheckSchema(ctx, f)
	}
	if err != nil {
		f = nil
	}
	return Report{f, w.Position, w.RetainedWAL, w.Time}, err
}

// Watermark is how far a caller must come to have caught up with the server at one moment.
type Watermark struct {
	// Time is the moment, on the server's clock.
	Time time.Time
	// Position includes every transaction that had committed by then. The stream will reach it unprompted.
	Position wal.Position
	// RetainedWAL is how many bytes of WAL the slot keeps on the server.
	RetainedWAL int64
	// Detour is about how long the stream will take to reach Position, if it is far behind in WAL that is for other tables,
	// and a new slot could be had at once. Otherwise it is zero.
	Detour time.Duration

	// streamed is nil, or gets the position at which the stream has brought the watermark's marker.
	streamed *atomic.Uint64
}

// Due is the position that a caller must reach. It is Position, unless the stream has since shown that an earlier one will do.
func (w Watermark) Due() wal.Position {
	if w.streamed == nil || w.streamed.Load() == 0 {
		return w.Position
	}
	return min(w.Position, wal.Position(w.streamed.Load()))
}

// Watermark returns one for a moment during the call. On an idle database it writes no WAL.
func (s *Stream) Watermark(ctx context.Context) (w Watermark, err error) {
	err = s.observe(ctx, func(ctx context.Context) (err error) {
		if w, err = s.source.watermark(ctx, s.observer, s.markers); err == nil {
			w.Detour, err = s.measureDetour(ctx, w.Position)
		}
		return err
	})
	return w, err
}

// CheckSchema is Inspect for a caller that copies everything again after any change: it returns a *SchemaChange if a table is stopped.
func (s *Stream) CheckSchema(ctx context.Context, f *Fingerprint) (*Fingerprint, error) {
	now, err := s.Inspect(ctx, f)
	if err == nil {
		err = now.firstChange()
	}
	if err != nil {
		return nil, err
	}
	return now, nil
}

// Inspect looks for schema changes that committed before the call. It returns f itself if there is nothing new, or else the
// fingerprint to store and use from now on. The batches taken before the call hold for the tables that are not stopped there.
// A *SchemaChange is returned only for what ends the whole stream.
//
// It usually costs one round trip. Like Watermark it is safe for any goroutine, and if the connection fails, the stream ends too.
func (s *Stream) Inspect(ctx context.Context, f *Fingerprint) (now *Fingerprint, err error) {
	err = s.observe(ctx, func(ctx context.Context) (err error) {
		now, err = s.inspect(ctx, f)
		return err
	})
	return now, err
}

// watchesKept allows for a few fingerprints in use at once, as when an index is built beside the running one.
const watchesKept = 4

// watched is a fingerprint that this stream has compared with the catalog.
type watched struct {
	fingerprint *Fingerprint
	watch       *catalog.Watch
}

var errPathChanged = errors.New("the search_path of the database or the role was changed, and only a new connection can see it")

func (s *Stream) inspect(ctx context.Context, f *Fingerprint) (_ *Fingerprint, err error) {
	received, publication := wal.Position(s.received.Load()), s.source.config.Publication
	var watch *catalog.Watch
	if i := slices.IndexFunc(s.watches, func(w watched) bool { return w.fingerprint == f }); i >= 0 {
		watch = s.watches[i].watch
		s.watches = slices.Delete(s.watches, i, i+1)
	} else if f, watch, err = f.compare(ctx, s.observer, publication); err != nil {
		return nil, err
	}
	glance, overdue, err := s.settledGlance(ctx, watch, received)
	if err != nil {
		return nil, err
	}
	if glance.PathSettings != s.pathSettings {
		return nil, errPathChanged
	}
	if glance.Changed {
		if f, watch, err = f.compare(ctx, s.observer, publication); err != nil {
			return nil, err
		}
	}
	next := f.print.CheckFields(s.source.descriptions, received)
	if overdue {
		next = next.Spoil(next.Roots(), "a transaction that changes the schema was streamed, but its commit is still not visible; it may be waiting for a synchronous standby")
	}
	f = f.successor(next)
	s.watches = append(s.watches[max(0, len(s.watches)-watchesKept+1):], watched{f, watch})
	return f, nil
}

// settledGlance deals with the moment in which a commit has been streamed but is not yet visible to queries.
//
// If such a transaction streamed rows and holds the locks of DDL, it is waited for, since its rows must not be shown without
// its DDL. overdue says that the wait was given up.
//
// A transaction with DDL alone is not streamed, and cannot be told from one that will stay open for an hour. So the WAL is moved past
// received instead. Whoever runs that DDL then reads a later position once it has returned, and waits for a later check.
func (s *Stream) settledGlance(ctx context.Context, watch *catalog.Watch, received wal.Position) (g catalog.Glance, overdue bool, err error) {
	streamed, deadline := s.unseen.take(), time.Now().Add(s.source.config.StallTimeout/15)
	defer func() { s.unseen.add(streamed...) }()
	isStreamed := func(id xid.ID) bool { return slices.Contains(streamed, id) }
	for locks := false; err == nil; {
		if g, err = watch.Glance(ctx, s.observer, received, locks); err != nil {
			break
		}
		streamed = slices.DeleteFunc(streamed, g.Snapshot.Sees)
		switch {
		case len(streamed) > 0 && g.LogAhead && !locks:
			locks = true
		case slices.ContainsFunc(g.DDL, isStreamed) && time.Now().Before(deadline):
			err = pause(ctx, 2*time.Millisecond)
		case len(g.DDL) > 0 && !g.LogAhead:
			_, err = commitMarker(ctx, s.observer, "")
		default:
			streamed = slices.DeleteFunc(streamed, func(id xid.ID) bool { return !slices.Contains(g.WatchedDDL, id) })
			return g, len(streamed) > 0, nil
		}
	}
	return g, false, err
}

// unseenTransactions lists the streamed transactions that no check has found visible yet.
type unseenTransactions struct {
	mu  sync.Mutex
	ids []xid.ID
}

func (u *unseenTransactions) add(ids ...xid.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	// A caller that checks after each batch never comes near this bound.
	if u.ids = append(u.ids, ids...); len(u.ids) > 8*batchTransactions {
		u.ids = slices.Delete(u.ids, 0, len(u.ids)/2)
	}
}

func (u *unseenTransactions) take() (ids []xid.ID) {
	u.mu.Lock()
	defer u.mu.Unlock()
	ids, u.ids = u.ids, nil
	return ids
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

// watermark makes sure that the WAL is flushed up to the position that it returns. m may be nil.
func (s *Source) watermark(ctx context.Context, conn *pgx.Conn, m *markers) (w Watermark, err error) {
	var flushed, inserted, page, segment uint64
	err = conn.QueryRow(ctx, `
		SELECT clock_timestamp(), (pg_current_wal_flush_lsn() - '0/0')::int8, (pg_current_wal_insert_lsn() - '0/0')::int8,
			current_setting('wal_block_size')::int8, pg_size_bytes(current_setting('wal_segment_size')),
			coalesce((SELECT pg_current_wal_lsn() - restart_lsn FROM pg_replication_slots WHERE slot_name = $1), 0)::int8`,
		s.config.Slot).Scan(&w.Time, &flushed, &inserted, &page, &segment, &w.RetainedWAL)
	if err != nil {
		return Watermark{}, err
	}
	before := wal.Position(flushed)
	if w.Position = wal.Position(wal.LastRecordEnd(inserted, page, segment)); w.Position == before {
		return w, nil
	}
	// What is unflushed may hold asynchronous commits, and the stream waits for a flush.
	var content markerContent
	content, w.streamed = m.expect()
	after, err := commitMarker(ctx, conn, content)
	// The flushed position is only the second choice, since it may lie inside a record that the stream cannot read yet.
	// It serves where the server counts insert positions apart from those of the stream.
	if w.Position < before || w.Position > after {
		w.Position = after
	}
	return w, err
}
