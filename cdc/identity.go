package cdc

import (
	"context"
	"fmt"
	"time"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// setIdentities gives a replica identity to each member of the selections that lacks one and that our role owns.
// It reports whether it altered any. busy has an error for each table whose lock was not to be had.
func (p *publication) setIdentities(ctx context.Context, state *catalog.State, selections []schema.Selection) (altered bool, busy map[schema.OID]error, err error) {
	busy = map[schema.OID]error{}
	// Tables that are locked share one wait, so that many of them do not add up.
	deadline := time.Now().Add(alterTimeout)
	for _, selection := range selections {
		if readProblems(state, selection) != nil || followProblems(selection) != nil {
			continue // It is refused anyway, so it is left as it is.
		}
		for _, fault := range state.IdentityFaults(selection.Table.OID) {
			if fault.SetIdentity == "" || !fault.Member.Owned {
				continue
			}
			switch err := p.alterTable(ctx, fault.SetIdentity, deadline); sqlState(err) {
			case codeLockNotAvailable:
				busy[selection.Table.OID] = fmt.Errorf("giving %s a replica identity needs a moment in which no transaction uses it: %w", fault.Member, err)
			case codeUndefinedTable, codeUndefinedSchema, codeUndefinedObject:
				altered = true // Someone else has altered it, so the catalog must be read again all the same.
			default:
				if err != nil {
					return altered, busy, fmt.Errorf("giving %s a replica identity: %w", fault.Member, err)
				}
				altered = true
			}
		}
	}
	return altered, busy, nil
}

// alterTable runs a statement that needs an exclusive lock. The application's own queries queue behind a statement that
// waits for one, so each wait is short, and is followed by a longer pause in which they go through.
func (p *publication) alterTable(ctx context.Context, statement string, deadline time.Time) error {
	const breather = 200 * time.Millisecond
	for {
		// Statements that are sent together are one transaction.
		_, err := p.conn.Exec(ctx, `SELECT set_config('lock_timeout', least(50, setting::int / 2 + 1)::text, true)
			FROM pg_settings WHERE name = 'deadlock_timeout'; `+statement)
		if sqlState(err) != codeLockNotAvailable || time.Now().After(deadline) {
			return err
		}
		if err := pause(ctx, breather); err != nil {
			return err
		}
	}
}

// refusePasswords refuses a DBA's publication that carries 1C's table of users, whose rows would reach the worker.
func (p *publication) refusePasswords(ctx context.Context) error {
	var published bool
	err := p.conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_publication_tables WHERE pubname = $1 AND tablename = $2)`,
		p.name, catalog.PasswordTable).Scan(&published)
	if err != nil || !published {
		return err
	}
	return refuse("publication %s includes %s, which holds 1C's password hashes and must not be streamed. "+
		"Make it again with only the tables that `allowset policy setup` lists", p.name, catalog.PasswordTable)
}
