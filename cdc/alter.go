package cdc

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// alterTimeout is how long Publish and Trim try for the lock on one table.
const alterTimeout = 3 * time.Second

// lockedError says that a table could not be added to the publication, or taken out, for another process's lock.
type lockedError struct {
	publication, table, holders string
	// blocksWrites says that the lock keeps the application from writing to the table too.
	blocksWrites bool
	cause        error
}

func (e *lockedError) Error() string {
	return fmt.Sprintf("cannot alter publication %s while %s holds a lock on %s", e.publication, e.holders, e.table)
}

func (e *lockedError) Unwrap() error { return e.cause }

// alterPublication adds or drops one table. That takes SHARE UPDATE EXCLUSIVE on it, which neither blocks nor queues reads and writes.
//
// Each wait for that lock is shorter than deadlock_timeout. CREATE INDEX CONCURRENTLY holds the lock and waits for older snapshots, ours
// among them, so a longer wait could have PostgreSQL cancel the DBA's statement. Autovacuum, though, gives way only to a longer wait.
func (s *Source) alterPublication(ctx context.Context, conn *pgx.Conn, verb string, table schema.OID, name string, timeout time.Duration) error {
	const (
		brief       = "least(100, setting::int / 2 + 1)"
		outwaitAuto = "least(3000, setting::int + 300)"
	)
	notice := s.notices.open()
	defer notice.set()
	for deadline, wait := time.Now().Add(timeout), brief; ; {
		// Statements that are sent together are one transaction.
		_, refused := conn.Exec(ctx, fmt.Sprintf(`SELECT set_config('lock_timeout', (%s)::text, true) FROM pg_settings WHERE name = 'deadlock_timeout';
			ALTER PUBLICATION %s %s TABLE ONLY %s`, wait, s.publicationSQL(), verb, name))
		switch sqlState(refused) {
		case codeUndefinedTable, codeUndefinedSchema:
			return &SchemaChange{What: fmt.Sprintf("table %s was dropped or renamed", name), cause: refused}
		case codeLockNotAvailable:
		default:
			return refused
		}
		var holders []int32
		var onlyAutovacuum bool
		locked := &lockedError{publication: s.config.Publication, table: name, cause: refused}
		err := conn.QueryRow(ctx, `
			SELECT array_agg(coalesce(pid, 0)), coalesce(bool_or(granted AND mode <> 'ShareUpdateExclusiveLock'), false),
				coalesce(bool_and(EXISTS (SELECT FROM pg_stat_activity a WHERE a.pid = pg_locks.pid AND usesysid IS NULL)), false)
			FROM `+relationLocks+` AND mode NOT IN ('AccessShareLock', 'RowShareLock', 'RowExclusiveLock')`,
			[]schema.OID{table}).Scan(&holders, &locked.blocksWrites, &onlyAutovacuum)
		if err != nil {
			return err
		}
		locked.holders = nameProcesses(ctx, conn, holders)
		if time.Now().After(deadline) {
			return locked
		}
		notice.set(fmt.Sprintf("altering the publication waits for %s, which holds a lock on %s", locked.holders, name))
		if wait = brief; onlyAutovacuum {
			wait = outwaitAuto
		}
		if err := pause(ctx, 20*time.Millisecond); err != nil {
			return err
		}
	}
}
