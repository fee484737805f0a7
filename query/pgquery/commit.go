package pgquery

import (
	"context"
	"fmt"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/query"
)

// AfterCommit returns a context under which every answer includes all that was committed before the call,
// asynchronous commits too. Call it on the primary, once Commit has returned. It does not wait for the worker:
// the first question under the context does, and later ones cost nothing.
//
// The position carries the same promise to a later request or another process, through query.After.
// With an error the context is query.Fresh, which keeps the promise at a higher cost.
func AfterCommit(ctx context.Context, db DB) (context.Context, query.Position, error) {
	// An asynchronous commit may lie beyond pg_current_wal_lsn, but never beyond the insert position.
	const statement = `SELECT (pg_current_wal_insert_lsn() - '0/0')::int8, current_setting('wal_block_size')::int8,
		pg_size_bytes(current_setting('wal_segment_size')), pg_current_xact_id_if_assigned() IS NOT NULL`
	var (
		inserted, page, segment uint64
		uncommitted             bool
	)
	err := db.each(ctx, statement, nil, func(row scanner) error { return row.Scan(&inserted, &page, &segment, &uncommitted) })
	switch {
	case err != nil:
		return query.Fresh(ctx), 0, fmt.Errorf("reading PostgreSQL's position: %w", err)
	case uncommitted:
		return query.Fresh(ctx), 0, access.Errorf(query.Invalid, "AfterCommit was called inside a transaction that has written: commit it first")
	}
	position := query.Position(wal.LastRecordEnd(inserted, page, segment))
	return query.After(ctx, position), position, nil
}
