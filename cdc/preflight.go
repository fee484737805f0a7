package cdc

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// serverProblems lists what keeps this role from streaming from this server.
func (s *Source) serverProblems(ctx context.Context, conn *pgx.Conn) (problems []string, err error) {
	var (
		level, role           string
		standby, mayReplicate bool
		slots, taken, senders int
	)
	// Managed services grant replication through a role of their own, so there only a connection can tell.
	err = conn.QueryRow(ctx, `
		SELECT current_setting('wal_level'), pg_is_in_recovery(), quote_ident(rolname), rolreplication OR rolsuper,
			current_setting('max_replication_slots')::int, (SELECT count(*) FROM pg_replication_slots WHERE slot_name <> $1),
			current_setting('max_wal_senders')::int
		FROM pg_roles WHERE rolname = current_user`, s.config.Slot).Scan(&level, &standby, &role, &mayReplicate, &slots, &taken, &senders)
	if err != nil {
		return nil, err
	}
	if standby {
		problems = append(problems, "this server is a standby: point the URL at the primary")
	}
	if level != "logical" {
		problems = append(problems, fmt.Sprintf("wal_level is %s, and must be logical. Run: ALTER SYSTEM SET wal_level = logical; and restart PostgreSQL", level))
	}
	if taken >= slots {
		problems = append(problems, noFreeSlot)
	}
	if senders == 0 {
		problems = append(problems, "max_wal_senders is 0. Run: ALTER SYSTEM SET max_wal_senders = 10; and restart PostgreSQL")
	}
	if !mayReplicate {
		probe, err := s.connect(ctx, replication)
		if err != nil {
			return append(problems, fmt.Sprintf("role %s lacks the replication privilege. Run: ALTER ROLE %[1]s REPLICATION;", role)), nil
		}
		hangUp(probe)
	}
	return problems, nil
}

const noFreeSlot = "PostgreSQL has no free replication slot: drop an unused one (see pg_replication_slots), or raise max_replication_slots and restart it"

// readProblems lists what keeps this role from reading every row of the selections.
func readProblems(state *catalog.State, selections []schema.Selection) (problems []string) {
	for _, selection := range selections {
		r := state.Relation(selection.Table.OID)
		if !r.Readable {
			problems = append(problems, fmt.Sprintf("role %s lacks the privilege to read %s. Run: GRANT USAGE ON SCHEMA %s TO %[1]s; GRANT SELECT ON %[2]s TO %[1]s;",
				state.Role, r, r.SchemaSQL))
		}
		if r.Hidden {
			problems = append(problems, fmt.Sprintf("row security on %s hides rows from role %s, and the index must see them all. Run: ALTER ROLE %[2]s BYPASSRLS;",
				r, state.Role))
		}
	}
	return problems
}

// streamProblems lists what keeps changes to the selections from being streamed, and the members that must not be published.
func streamProblems(state *catalog.State, selections []schema.Selection) (problems []string, harmed []*catalog.Relation) {
	for _, selection := range selections {
		table := selection.Table
		if table.Unfollowable != "" {
			problems = append(problems, fmt.Sprintf("%s cannot be followed: %s", table, table.Unfollowable))
			continue
		}
		for _, i := range selection.Columns {
			if column := table.Columns[i]; column.Unfollowable != "" {
				problems = append(problems, fmt.Sprintf("column %s of %s cannot be followed: %s", column.Name, table, column.Unfollowable))
			}
		}
		for _, fault := range state.IdentityFaults(table.OID) {
			problems = append(problems, fault.Advice)
			if fault.BreaksWrites {
				harmed = append(harmed, fault.Member)
			}
		}
	}
	return problems, harmed
}
