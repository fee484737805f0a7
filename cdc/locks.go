package cdc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// A snapshot looks every giveWayInterval for a statement that has waited giveWayAfter for one of its locks.
// The short grace lets the copy of a small table finish.
const (
	giveWayInterval = 30 * time.Millisecond
	giveWayAfter    = 50 * time.Millisecond
)

// lock takes ACCESS SHARE on all the tables or on none. It never waits while it holds a lock, since a deadlock could be settled against the application.
//
// Each lock has a savepoint of its own, with the smallest table innermost. Copy works from the inside out, and releases each lock when it is done.
// A small table that is truncated every second thus cannot keep a large one from ever being copied.
func (s *Snapshot) lock(ctx context.Context, selections []schema.Selection) error {
	if len(selections) == 0 {
		return nil
	}
	selections = slices.Clone(selections)
	slices.SortStableFunc(selections, func(a, b schema.Selection) int { return cmp.Compare(b.Table.EstimatedRows, a.Table.EstimatedRows) })
	var sql strings.Builder
	for i, selection := range selections {
		fmt.Fprintf(&sql, "SAVEPOINT lock%d; LOCK TABLE %s IN ACCESS SHARE MODE NOWAIT;", i, pgx.Identifier{selection.Table.Schema, selection.Table.Name}.Sanitize())
	}
	notice := s.source.notices.open()
	defer notice.set()
	for deadline := time.Now().Add(s.source.config.StallTimeout); ; {
		_, refused := s.conn.Exec(ctx, sql.String())
		if refused == nil {
			s.locked = selections
		}
		if sqlState(refused) == "" {
			return refused
		}
		if err := s.unlockFrom(ctx, 0); err != nil {
			return err
		}
		if sqlState(refused) != codeLockNotAvailable {
			return refused
		}
		holders, err := s.exclusiveHolders(ctx, selections)
		if err != nil {
			return err
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("cannot copy a table while %s changes its schema: %w", holders, refused)
		}
		notice.set("a copy waits for the schema change of " + holders)
		if err := pause(ctx, 20*time.Millisecond); err != nil {
			return err
		}
	}
}

// exclusiveHolders names the processes that hold or want ACCESS EXCLUSIVE on the selections.
func (s *Snapshot) exclusiveHolders(ctx context.Context, selections []schema.Selection) (names string, err error) {
	s.observing.Lock()
	defer s.observing.Unlock()
	err = inSnapshot(ctx, s.observer, func() error {
		var processes []int32
		err := s.observer.QueryRow(ctx, `SELECT ARRAY(SELECT coalesce(pid, 0) FROM `+relationLocks+` AND mode = 'AccessExclusiveLock')`,
			append(tablesOf(selections), membersOf(selections)...)).Scan(&processes)
		names = nameProcesses(ctx, s.observer, processes)
		return err
	})
	return names, err
}

// relationLocks follows FROM, and gives the locks on the relations in $1.
const relationLocks = `pg_locks WHERE locktype = 'relation' AND relation = ANY($1)
	AND database = (SELECT oid FROM pg_database WHERE datname = current_database())`

// unlockFrom releases the lock at a place in s.locked, and those after it.
func (s *Snapshot) unlockFrom(ctx context.Context, place int) error {
	s.locked = s.locked[:place]
	_, err := s.conn.Exec(ctx, fmt.Sprintf("ROLLBACK TO lock%d; RELEASE lock%[1]d", place))
	return err
}

// relock takes the locks again that a Copy released.
func (s *Snapshot) relock(ctx context.Context) error {
	copied := selectionsOf(s.parts, s.selections)
	if len(s.locked) >= len(copied) {
		return nil
	}
	if len(s.locked) > 0 {
		if err := s.unlockFrom(ctx, 0); err != nil {
			return err
		}
	}
	if err := s.lock(ctx, copied); err != nil {
		return err
	}
	return s.requireSameFiles(ctx)
}

// giveWay ends the snapshot once a TRUNCATE or ALTER TABLE waits for one of its locks, because
// all the application's queries on that table queue behind the waiter.
func (s *Snapshot) giveWay() {
	for pause(s.life, giveWayInterval) == nil {
		if err := s.giveWayIfWanted(); err != nil {
			s.end(fmt.Errorf("lost PostgreSQL during a snapshot: %w", err))
		}
	}
}

func (s *Snapshot) giveWayIfWanted() error {
	s.observing.Lock()
	defer s.observing.Unlock()
	// Not under s.life: an interrupted query takes a second connection to cancel.
	ctx, cancel := context.WithTimeout(context.Background(), s.source.config.StallTimeout)
	defer cancel()
	defer context.AfterFunc(s.life, func() { time.AfterFunc(time.Second, cancel) })()
	// This may go through a pooler, outside any transaction. So it is one message, which relies on no setting.
	var table string
	err := s.observer.QueryRow(ctx, fmt.Sprintf(`
		SELECT (pg_catalog.pg_identify_object('pg_catalog.pg_class'::pg_catalog.regclass, relation, 0)).identity FROM pg_catalog.pg_locks
		WHERE locktype = 'relation' AND NOT granted AND waitstart < pg_catalog.clock_timestamp() - interval '%d ms'
			AND %d = ANY(pg_catalog.pg_blocking_pids(pid)) LIMIT 1`, giveWayAfter.Milliseconds(), s.process), pgx.QueryExecModeExec).Scan(&table)
	if errors.Is(err, pgx.ErrNoRows) || s.life.Err() != nil {
		return nil
	} else if err != nil {
		return err
	}
	s.end(fmt.Errorf("%w to alter or truncate %s", ErrGaveWay, table))
	// The caller may be busy elsewhere. If this fails, its Close releases the locks.
	_, _ = s.observer.Exec(ctx, fmt.Sprintf(`SELECT pg_catalog.pg_terminate_backend(%d)`, s.process))
	return nil
}
