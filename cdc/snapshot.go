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
	// NoSlot gives a consistent view with no position. It needs only the right to read, and works through a pooler.
	NoSlot SnapshotKind = iota
	// TemporarySlot gives a view at an exact position, beside a running stream.
	TemporarySlot
	// NewSlot replaces the Source's slot with one that starts at the view's position. No stream may be open.
	NewSlot
	// joined is the kind that Recopy makes: an ordinary snapshot, joined to the stream by the transactions that it saw.
	joined
)

// Snapshot is the selections at one moment. It is for one goroutine. It holds an ACCESS SHARE lock on each table until that
// is copied or the snapshot is closed, and ends with [ErrGaveWay] as soon as the application waits for one.
type Snapshot struct {
	// Origin and Mark are zero with NoSlot. With a slot, the snapshot holds exactly the transactions that end at or before Mark.Position.
	// After Recopy it holds only some of those, and equals PostgreSQL once the others have been applied through its Projection.
	Origin      Origin
	Mark        Mark
	Fingerprint *Fingerprint
	// Time is on the server's clock. Every transaction that had committed by then is in the snapshot, or at or before its Mark.
	Time time.Time

	source     *Source
	kind       SnapshotKind
	selections []schema.Selection
	parts      []catalog.Part
	state      *catalog.State
	// conn is inside the snapshot, and process is its server process.
	conn    *pgx.Conn
	process int32
	// observer is outside the snapshot. Once giveWay runs, it is used under observing.
	observer  *pgx.Conn
	observing sync.Mutex
	// locked lists the tables that conn has locked, each in a savepoint inside that of the one before.
	locked []schema.Selection

	// life ends with Close, or with the reason why the snapshot had to be given up.
	life     context.Context
	end      context.CancelCauseFunc
	watching sync.WaitGroup
}

// errOvertaken is a race that another try settles.
var errOvertaken = errors.New("was truncated, rewritten or altered while its snapshot was taken")

const snapshotAttempts = 30

// Snapshot opens a view of the selections, which must be published unless kind is NoSlot.
// Making a slot waits, without blocking them, for all writing transactions that are open.
func (s *Source) Snapshot(ctx context.Context, kind SnapshotKind, selections []schema.Selection) (*Snapshot, error) {
	return s.openSnapshot(ctx, kind, func(snapshot *Snapshot) error { return snapshot.open(ctx, selections) })
}

func (s *Source) openSnapshot(ctx context.Context, kind SnapshotKind, open func(*Snapshot) error) (*Snapshot, error) {
	connection := poolable
	if kind != NoSlot {
		if err := s.requireNames(); err != nil {
			return nil, err
		}
		connection = ordinary
	}
	for attempt := 1; ; attempt++ {
		snapshot := &Snapshot{source: s, kind: kind}
		snapshot.life, snapshot.end = context.WithCancelCause(context.Background())
		var err error
		if snapshot.conn, err = s.connect(ctx, connection); err == nil {
			if snapshot.observer, err = s.connect(ctx, connection); err == nil {
				err = open(snapshot)
			}
		}
		if err == nil {
			return snapshot, nil
		}
		if snapshot.life.Err() != nil {
			err = context.Cause(snapshot.life)
		}
		snapshot.Close()
		if kind == NewSlot && snapshot.Mark.Position != 0 {
			s.abandonSlot(ctx)
		}
		if !errors.Is(err, errOvertaken) && !errors.Is(err, ErrGaveWay) || attempt == snapshotAttempts {
			return nil, err
		}
	}
}

// abandonSlot keeps a slot that nobody will read from holding WAL. If it fails, the next NewSlot drops the slot.
func (s *Source) abandonSlot(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = s.withConnection(ctx, ordinary, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := s.dropSlot(ctx, conn)
		return err
	})
}

func (s *Snapshot) open(ctx context.Context, selections []schema.Selection) error {
	if err := s.begin(ctx); err != nil {
		return err
	}
	return s.lockAndRead(ctx, nil, selections, selections)
}

// lockAndRead locks the tables to be copied and fingerprints all the selections, as the successor of old if that is not nil.
func (s *Snapshot) lockAndRead(ctx context.Context, old *catalog.Fingerprint, selections, copied []schema.Selection) error {
	ctx, cancel := context.WithTimeout(ctx, s.source.stepTimeout())
	defer cancel()
	// Locking comes first, to leave a TRUNCATE little time. If a table is gone or forbidden, the catalog says so better.
	lockErr := s.lock(ctx, copied)
	if lockErr != nil && !slices.Contains([]string{codeUndefinedTable, codeUndefinedSchema, codeInsufficientPrivilege}, sqlState(lockErr)) {
		return lockErr
	}
	s.watching.Go(s.giveWay)
	read, err := s.read(ctx, s.conn, old, selections)
	if err != nil {
		return err
	}
	s.state, s.selections, s.parts, s.Fingerprint = read.state, read.selections, read.parts, read.fingerprint
	if lockErr != nil {
		return &SchemaChange{What: "a table was dropped or renamed while its snapshot was taken", cause: lockErr}
	}
	return s.requireSameFiles(ctx)
}

// reading is the selections as one transaction sees them.
type reading struct {
	state       *catalog.State
	selections  []schema.Selection
	fingerprint *Fingerprint
	// parts are those that the earlier fingerprint does not vouch for.
	parts []catalog.Part
}

// read fingerprints the selections in conn's transaction, unless they have changed or cannot be followed.
func (s *Snapshot) read(ctx context.Context, conn *pgx.Conn, old *catalog.Fingerprint, selections []schema.Selection) (r reading, err error) {
	// The old fingerprint's tables are read too, for the foreign keys that lead to them.
	if r.state, err = catalog.Read(ctx, conn, append(tablesOf(selections), old.Roots()...)); err != nil {
		return r, err
	}
	var changes []catalog.Change
	if r.selections, changes = r.state.Reselect(selections); len(changes) > 0 {
		return r, schemaChange(changes[0])
	}
	if changes, err = catalog.Redefined(ctx, conn, selections); err != nil {
		return r, err
	} else if len(changes) > 0 {
		return r, schemaChange(changes[0])
	}
	if err := refuseAll(readProblems(r.state, r.selections...)); err != nil {
		return r, err
	}
	var publication *catalog.Publication
	if name := s.publication(); name != "" {
		if publication, err = catalog.ReadPublication(ctx, conn, name); err != nil {
			return r, err
		}
		if publication == nil {
			return r, &SchemaChange{What: fmt.Sprintf("publication %s was dropped", name)}
		}
		for _, selection := range r.selections {
			if change := r.state.StreamingChange(name, publication, selection); change != "" {
				return r, &SchemaChange{What: change, Table: selection.Table.OID}
			}
		}
	}
	taken, err := catalog.Take(ctx, conn, r.state, publication, r.selections)
	if err != nil {
		return r, err
	}
	r.parts, r.fingerprint = taken.Succeed(old, r.state), &Fingerprint{*taken}
	return r, nil
}

// publication is empty for a snapshot that no stream will continue.
func (s *Snapshot) publication() string {
	if s.kind == NoSlot {
		return ""
	}
	return s.source.config.Publication
}

// requireSameFiles exists because a table that was rewritten after the snapshot, and before we locked it, would look empty.
func (s *Snapshot) requireSameFiles(ctx context.Context) error {
	if len(s.parts) == 0 {
		return nil
	}
	s.observing.Lock()
	defer s.observing.Unlock()
	now, _, err := s.Fingerprint.compare(ctx, s.observer, s.publication())
	if err == nil {
		err = now.firstChange()
	}
	if err != nil {
		return err
	}
	if table := s.Fingerprint.print.Rewritten(&now.print, s.parts); table != "" {
		return fmt.Errorf("%s %w", table, errOvertaken)
	}
	return nil
}

// begin starts the snapshot's transaction, at the position of a new slot if its kind has one.
func (s *Snapshot) begin(ctx context.Context) error {
	err := s.step(ctx, func(ctx context.Context) error {
		// A pooled session may print times in any style.
		var microseconds int64
		err := s.conn.QueryRow(ctx, `SELECT (extract(epoch FROM pg_catalog.clock_timestamp()) * 1000000)::int8`, pgx.QueryExecModeExec).Scan(&microseconds)
		s.Time = time.UnixMicro(microseconds)
		return err
	})
	if err != nil {
		return err
	}
	sql := beginSnapshot
	if s.kind == NewSlot || s.kind == TemporarySlot {
		// The exported snapshot lasts until this connection's next command, and a temporary slot until its end.
		exporter, err := s.source.connect(ctx, replication)
		if err != nil {
			return err
		}
		defer hangUp(exporter)
		name, err := s.createSlot(ctx, exporter)
		if err != nil {
			return err
		}
		sql += "; SET TRANSACTION SNAPSHOT '" + name + "'"
	}
	ctx, cancel := context.WithTimeout(ctx, s.source.stepTimeout())
	defer cancel()
	if _, err := s.conn.Exec(ctx, sql+"; "+pinLocally); err != nil { // The first query fixes the moment.
		return err
	}
	return s.conn.QueryRow(ctx, `SELECT pg_backend_pid()`).Scan(&s.process)
}

func (s *Snapshot) createSlot(ctx context.Context, exporter *pgx.Conn) (snapshotName string, err error) {
	brief, cancel := context.WithTimeout(ctx, s.source.stepTimeout())
	defer cancel()
	if s.Origin, _, err = identify(brief, exporter); err != nil {
		return "", err
	}
	name, options := s.source.config.Slot, "(SNAPSHOT 'export')"
	if s.kind == TemporarySlot {
		name = fmt.Sprintf("%.48s_copy_%.8s", name, strings.ToLower(rand.Text()))
	} else {
		if _, err := s.source.dropSlot(brief, s.observer); err != nil {
			return "", err
		}
		s.source.descriptions.Clear()
		if majorVersion(exporter) >= failoverSlotsFrom {
			options = "(SNAPSHOT 'export', FAILOVER)"
		}
	}
	defer s.nameBlockers("making a replication slot", processOf(exporter))()
	slot, err := pglogrepl.CreateReplicationSlot(ctx, exporter.PgConn(), `"`+name+`"`, "pgoutput", pglogrepl.CreateReplicationSlotOptions{
		Temporary: s.kind == TemporarySlot, Mode: pglogrepl.LogicalReplication, SnapshotAction: options})
	if sqlState(err) == codeLimitExceeded {
		return "", refuseFor(err, noFreeSlot)
	} else if err != nil {
		return "", fmt.Errorf("making replication slot %s: %w", name, err)
	}
	if s.Mark.Position, err = wal.Parse(slot.ConsistentPoint); s.kind == NewSlot {
		s.Mark.LastEnd = s.Mark.Position
	}
	return slot.SnapshotName, err
}

// nameBlockers keeps a notice of what another of our processes is waiting for, until stop is called. It takes the observer meanwhile.
func (s *Snapshot) nameBlockers(step string, process int32) (stop func()) {
	waiting, cancel := context.WithCancel(s.life)
	var looking sync.WaitGroup
	looking.Go(func() {
		notice := s.source.notices.open()
		defer notice.set()
		for pause(waiting, 250*time.Millisecond) == nil {
			// Not under waiting, since an interrupted query would close the observer.
			ctx, cancel := context.WithTimeout(s.life, s.source.config.StallTimeout)
			var blockers []int32
			if s.observer.QueryRow(ctx, `SELECT pg_blocking_pids($1)`, process).Scan(&blockers) == nil {
				notice.waitFor(ctx, s.observer, step, blockers)
			}
			cancel()
		}
	})
	return func() {
		cancel()
		looking.Wait()
	}
}

// during runs work until either ctx or the snapshot ends, and then gives the reason for that.
func (s *Snapshot) during(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.life, cancel)()
	err := s.relock(ctx)
	if err == nil {
		err = work(ctx)
	}
	if err != nil && s.life.Err() != nil {
		return context.Cause(s.life)
	}
	return err
}

// Close ends the snapshot and releases its locks. It may be called again.
func (s *Snapshot) Close() {
	s.end(errors.New("the snapshot is closed"))
	if s.conn != nil {
		hangUp(s.conn)
	}
	s.watching.Wait()
	if s.observer != nil {
		hangUp(s.observer)
	}
}
