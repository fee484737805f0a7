package cdc

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
)

// restoreQuiet is how long the database must see no DDL before a publication that was dropped is made again.
const restoreQuiet = time.Second

// awaitRestore waits if a dump may be being restored into the database. The dump holds our publication too, and the restore
// fails if that exists already, or has a table already.
//
// pg_restore is known by its name. A script that psql runs is not, so where the publication has vanished under
// a slot, or has come back for tables that no longer exist, any DDL or COPY counts as a restore.
func (p *publication) awaitRestore(ctx context.Context) (err error) {
	var replaced bool
	switch {
	case p.Publication == nil:
		err = p.conn.QueryRow(ctx, `SELECT $2 OR EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1)`,
			p.source.config.Slot, p.source.published.Load()).Scan(&replaced)
	case p.ours():
		claimed := slices.Concat(slices.Collect(maps.Values(p.claims))...)
		if len(claimed) > 0 {
			err = p.conn.QueryRow(ctx, `SELECT NOT EXISTS (SELECT FROM pg_class WHERE oid = ANY($1))`, claimed).Scan(&replaced)
		}
	}
	if err != nil || p.Publication != nil && !replaced {
		return err
	}
	notice := p.source.notices.open()
	defer notice.set()
	for quietSince, before := time.Now(), ""; ; {
		objects, busy, err := restoreActivity(ctx, p.conn, replaced)
		if err != nil {
			return err
		}
		if len(busy) > 0 || objects != before {
			quietSince, before = time.Now(), objects
		}
		if len(busy) == 0 && (!replaced || time.Since(quietSince) >= restoreQuiet) {
			return nil
		}
		notice.waitFor(ctx, p.conn, "a dump may be being restored, so making the publication", busy)
		if err := pause(ctx, restoreQuiet/10); err != nil {
			return err
		}
	}
}

// restoreActivity returns a summary of the database's objects, which a restore keeps changing, and the processes that may be restoring.
func restoreActivity(ctx context.Context, conn *pgx.Conn, anyDDL bool) (objects string, busy []int32, err error) {
	err = conn.QueryRow(ctx, `
		SELECT concat_ws(' ', count(*), max(oid), (SELECT count(*) FROM pg_constraint), (SELECT count(*) FROM pg_publication_rel)),
			ARRAY(SELECT pid FROM pg_stat_activity a WHERE datname = current_database() AND application_name <> current_setting('application_name') AND (
				application_name = 'pg_restore'
				OR $1 AND pid IN (SELECT pid FROM pg_stat_progress_copy)
				OR $1 AND pid IN (SELECT pid FROM pg_locks l JOIN pg_class c ON c.oid = l.relation
					WHERE c.relpersistence <> 't' AND mode IN ('ShareLock', 'ShareRowExclusiveLock', 'AccessExclusiveLock'))))
		FROM pg_class WHERE relpersistence <> 't'`, anyDDL).Scan(&objects, &busy)
	return objects, busy, err
}
