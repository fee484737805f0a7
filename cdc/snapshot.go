package cdc

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// SnapshotKind says how a snapshot is tied to the stream.
type SnapshotKind int

const (
	// NoSlot gives a consistent view with no position. It needs only the right to read.
	NoSlot SnapshotKind = iota
	// TemporarySlot gives a view at an exact position, beside a running stream.
	TemporarySlot
	// NewSlot replaces the Source's slot with one that starts at the view's position. No stream may be open.
	NewSlot
)

// Snapshot is the selections at one moment. It is for one goroutine, and holds ACCESS SHARE locks until it is closed.
type Snapshot struct {
	// Origin and Mark are zero with NoSlot. Otherwise the snapshot holds exactly the transactions that end at or before Mark.Position.
	Origin      Origin
	Mark        Mark
	Fingerprint *Fingerprint

	source     *Source
	selections []schema.Selection
	state      *catalog.State
	// conn is inside the snapshot, and observer outside it.
	conn, observer *pgx.Conn
	// life ends with Close, or with the reason why the snapshot had to be given up.
	life     context.Context
	end      context.CancelCauseFunc
	watching sync.WaitGroup
}

// errRewritten is a race that another try settles.
var errRewritten = errors.New("was truncated or rewritten while its snapshot was taken")

const snapshotAttempts = 30

// Snapshot opens a view of the selections, which must be published unless kind is NoSlot.
// Making a slot waits, without blocking them, for all writing transactions that are open.
func (s *Source) Snapshot(ctx context.Context, kind SnapshotKind, selections []schema.Selection) (*Snapshot, error) {
	if kind != NoSlot {
		if err := s.requireNames(); err != nil {
			return nil, err
		}
	}
	for attempt := 1; ; attempt++ {
		snapshot := &Snapshot{source: s}
		snapshot.life, snapshot.end = context.WithCancelCause(context.Background())
		err := snapshot.open(ctx, kind, selections)
		if err == nil {
			snapshot.watching.Go(snapshot.giveWay)
			return snapshot, nil
		}
		if kind == NewSlot && snapshot.Mark.Position != 0 {
			s.abandonSlot(ctx)
		}
		snapshot.Close()
		if !errors.Is(err, errRewritten) || attempt == snapshotAttempts {
			return nil, err
		}
	}
}

// abandonSlot keeps a slot that nobody will read from holding WAL. If it fails, the next NewSlot drops the slot.
func (s *Source) abandonSlot(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = s.withConnection(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := s.dropSlot(ctx, conn)
		return err
	})
}

func (s *Snapshot) open(ctx context.Context, kind SnapshotKind, selections []schema.Selection) (err error) {
	if s.conn, err = s.source.connect(ctx, ordinary); err != nil {
		return err
	}
	if s.observer, err = s.source.connect(ctx, ordinary); err != nil {
		return err
	}
	if err := s.begin(ctx, kind); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, s.source.patience())
	defer cancel()
	// Locking comes first, to leave a TRUNCATE little time. If a table is gone or forbidden, the catalog says so better.
	lockErr := s.lock(ctx, selections)
	if lockErr != nil && !slices.Contains([]string{codeUndefinedTable, codeUndefinedSchema, codeInsufficientPrivilege}, sqlState(lockErr)) {
		return lockErr
	}
	if s.state, s.selections, err = readSelected(ctx, s.conn, selections); err != nil {
		return err
	}
	if err := refuseAll(readProblems(s.state, s.selections)); err != nil {
		return err
	}
	var publication *catalog.Publication
	var publicationName string
	if kind != NoSlot {
		publicationName = s.source.config.Publication
		if publication, err = catalog.ReadPublication(ctx, s.conn, publicationName); err != nil {
			return err
		}
		if change := s.state.StreamingChange(publicationName, publication, s.selections); change != "" {
			return &SchemaChange{change}
		}
	}
	then, err := catalog.Take(ctx, s.conn, s.state, publication, s.selections)
	if err != nil {
		return err
	}
	s.Fingerprint = &Fingerprint{*then}
	if lockErr != nil {
		return &SchemaChange{"a table was dropped or renamed while its snapshot was taken"}
	}
	// A table that was rewritten before we locked it would look empty.
	now, err := s.Fingerprint.compare(ctx, s.observer, publicationName)
	if err != nil {
		return err
	}
	if table := then.Rewritten(&now.print); table != "" {
		return fmt.Errorf("%s %w", table, errRewritten)
	}
	return nil
}

func (s *Snapshot) begin(ctx context.Context, kind SnapshotKind) error {
	sql := "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
	if kind != NoSlot {
		// The exported snapshot lasts until this connection's next command, and a temporary slot until its end.
		exporter, err := s.source.connect(ctx, replication)
		if err != nil {
			return err
		}
		defer hangUp(exporter)
		name, err := s.createSlot(ctx, exporter, kind)
		if err != nil {
			return err
		}
		sql += "; SET TRANSACTION SNAPSHOT '" + name + "'"
	}
	ctx, cancel := context.WithTimeout(ctx, s.source.patience())
	defer cancel()
	_, err := s.conn.Exec(ctx, sql+"; SELECT") // The first query fixes the moment.
	return err
}

func (s *Snapshot) createSlot(ctx context.Context, exporter *pgx.Conn, kind SnapshotKind) (snapshotName string, err error) {
	brief, cancel := context.WithTimeout(ctx, s.source.patience())
	defer cancel()
	if s.Origin, _, err = identify(brief, exporter); err != nil {
		return "", err
	}
	name := s.source.config.Slot
	if kind == TemporarySlot {
		name = fmt.Sprintf("%.48s_copy_%.8s", name, strings.ToLower(rand.Text()))
	} else if _, err := s.source.dropSlot(brief, s.observer); err != nil {
		return "", err
	}
	slot, err := pglogrepl.CreateReplicationSlot(ctx, exporter.PgConn(), `"`+name+`"`, "pgoutput", pglogrepl.CreateReplicationSlotOptions{
		Temporary: kind == TemporarySlot, Mode: pglogrepl.LogicalReplication, SnapshotAction: "(SNAPSHOT 'export')"})
	if sqlState(err) == codeLimitExceeded {
		return "", refuse(noFreeSlot)
	} else if err != nil {
		return "", fmt.Errorf("making replication slot %s: %w", name, err)
	}
	if s.Mark.Position, err = wal.Parse(slot.ConsistentPoint); kind == NewSlot {
		s.Mark.LastEnd = s.Mark.Position
	}
	return slot.SnapshotName, err
}

// lock never waits while it holds a lock, since a deadlock could be settled against the application.
func (s *Snapshot) lock(ctx context.Context, selections []schema.Selection) error {
	var tables []string
	for _, selection := range selections {
		tables = append(tables, pgx.Identifier{selection.Table.Schema, selection.Table.Name}.Sanitize())
	}
	if len(tables) == 0 {
		return nil
	}
	for deadline := time.Now().Add(s.source.config.StallTimeout); ; {
		_, refused := s.conn.Exec(ctx, "SAVEPOINT locks; LOCK TABLE "+strings.Join(tables, ", ")+" IN ACCESS SHARE MODE NOWAIT; RELEASE locks")
		if sqlState(refused) == "" {
			return refused
		}
		if _, err := s.conn.Exec(ctx, "ROLLBACK TO locks; RELEASE locks"); err != nil {
			return err
		}
		if sqlState(refused) != codeLockNotAvailable {
			return refused
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("cannot copy a table while a schema change holds it: %w", refused)
		}
		if err := pause(ctx, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

// giveWay ends the snapshot once a TRUNCATE or ALTER TABLE has waited for its locks for a third of
// StallTimeout, because all the application's queries on that table queue behind the waiter.
func (s *Snapshot) giveWay() {
	limit, pid := s.source.config.StallTimeout/3, int32(s.conn.PgConn().PID())
	for pause(s.life, limit/5) == nil {
		ctx, cancel := context.WithTimeout(s.life, s.source.config.StallTimeout)
		var table string
		err := s.observer.QueryRow(ctx, `
			SELECT relation::regclass::text FROM pg_locks
			WHERE locktype = 'relation' AND NOT granted AND waitstart < clock_timestamp() - $2::interval AND $1 = ANY(pg_blocking_pids(pid))
			LIMIT 1`, pid, limit).Scan(&table)
		if err == nil {
			s.end(fmt.Errorf("gave up a snapshot, because the application was waiting to alter or truncate %s", table))
			// The caller may be busy elsewhere. If this fails, its Close releases the locks.
			prompt, stop := context.WithTimeout(context.Background(), limit)
			_, _ = s.observer.Exec(prompt, `SELECT pg_terminate_backend($1)`, pid)
			stop()
		} else if !errors.Is(err, pgx.ErrNoRows) {
			s.end(fmt.Errorf("lost PostgreSQL during a snapshot: %w", err))
		}
		cancel()
	}
}

// during runs work until either ctx or the snapshot ends, and then gives the reason for that.
func (s *Snapshot) during(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	err := work(ctx)
	if err != nil && s.life.Err() != nil {
		return context.Cause(s.life)
	}
	return err
}

// Close ends the snapshot and releases its locks. It may be called again.
func (s *Snapshot) Close() {
	s.end(errors.New("the snapshot is closed"))
	s.watching.Wait()
	for _, conn := range []*pgx.Conn{s.conn, s.observer} {
		if conn != nil {
			hangUp(conn)
		}
	}
}
