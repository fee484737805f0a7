package cdc

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/schema"
)

// keylessQuery lists the tables of our own publication that PostgreSQL will not let the application update: those with no replica
// identity, and those with FULL and a virtual column. It reads only catalogs, so no lock on a table can hold it up.
const keylessQuery = `
	SELECT c.oid, format('%I.%I', n.nspname, c.relname), p.pubupdate OR p.pubdelete
	FROM pg_publication p JOIN pg_publication_rel r ON r.prpubid = p.oid JOIN pg_class c ON c.oid = r.prrelid JOIN pg_namespace n ON n.oid = c.relnamespace
	WHERE p.pubname = $1 AND (SELECT starts_with(obj_description(oid, 'pg_publication'), $2) AND pg_has_role(pubowner, 'USAGE') FROM pg_publication WHERE pubname = $1)
		AND c.relkind = 'r' AND CASE c.relreplident
			WHEN 'f' THEN EXISTS (SELECT FROM pg_attribute WHERE attrelid = c.oid AND attgenerated = 'v' AND NOT attisdropped)
			ELSE NOT EXISTS (SELECT FROM pg_index WHERE indrelid = c.oid AND indisvalid AND indimmediate
				AND CASE c.relreplident WHEN 'd' THEN indisprimary WHEN 'i' THEN indisreplident END) END`

// keylessTimeout is how long the application's updates may go on failing while we try for the lock on a table.
const keylessTimeout = 500 * time.Millisecond

// releaseKeyless takes the tables that have lost their replica identity out of our publication, and returns their names.
// Where a lock prevents that, it stops the publication altogether, which needs no lock on any table, and returns a *lockedError.
func (s *Source) releaseKeyless(ctx context.Context, conn *pgx.Conn) (released []string, err error) {
	type keyless struct {
		Table      schema.OID
		Name       string
		Publishing bool
	}
	rows, _ := conn.Query(ctx, keylessQuery, s.config.Publication, claimsPrefix) // CollectRows returns the error.
	tables, err := pgx.CollectRows(rows, pgx.RowToStructByPos[keyless])
	if err != nil {
		return nil, err
	}
	var stuck error
	stopped := false
	for _, table := range tables {
		err := s.alterPublication(ctx, conn, "DROP", table.Table, table.Name, keylessTimeout)
		locked, isLocked := errors.AsType[*lockedError](err)
		_, gone := errors.AsType[*SchemaChange](err)
		switch {
		case err == nil:
			released = append(released, table.Name)
		case gone, sqlState(err) == codeUndefinedObject: // Another worker was quicker.
		case !isLocked:
			return released, err
		case locked.blocksWrites && table.Publishing:
			// The application cannot write to the table anyway, and the holder may be giving it a new key.
			stuck = fmt.Errorf("%s has lost its replica identity: %w", table.Name, err)
		default:
			if table.Publishing && !stopped {
				if _, err := conn.Exec(ctx, "ALTER PUBLICATION "+s.publicationSQL()+" SET (publish = '')"); err != nil {
					return released, fmt.Errorf("stopping publication %s: %w", s.config.Publication, err)
				}
				stopped = true
			}
			stuck = fmt.Errorf("nothing is published, so that the application can update %s, which has lost its replica identity: %w", table.Name, err)
		}
	}
	return released, stuck
}
