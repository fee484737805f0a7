package cdc

import (
	"context"
	"fmt"
	"slices"
	"strings"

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

// fixedMinors are the releases from which a table that is added to a publication loses no changes of the transactions that are open then.
var fixedMinors = map[int]int{15: 13, 16: 9, 17: 5}

// serverWarnings lists the settings under which following works but may harm the database, and says if the slot is about to be lost.
func (s *Source) serverWarnings(ctx context.Context, conn *pgx.Conn) (warnings []string, err error) {
	var (
		version, spareSlots, spareSenders, spareConnections int
		standbys, application                               string
		keepLimit                                           int64
		keepLeft                                            *int64
	)
	// Our own slot and sender count as taken whether or not they exist yet, and our short-lived ones do not count.
	err = conn.QueryRow(ctx, `
		SELECT current_setting('server_version_num')::int, current_setting('synchronous_standby_names'), current_setting('application_name'),
			pg_size_bytes(current_setting('max_slot_wal_keep_size')), (SELECT safe_wal_size FROM pg_replication_slots WHERE slot_name = $1),
			current_setting('max_replication_slots')::int - 1 - (SELECT count(*) FROM pg_replication_slots WHERE slot_name <> $1 AND NOT temporary),
			current_setting('max_wal_senders')::int - 1 - (SELECT count(*) FROM pg_stat_replication WHERE application_name <> current_setting('application_name')),
			current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int - (
				SELECT count(*) FROM pg_stat_activity WHERE datid IS NOT NULL AND usesysid IS NOT NULL AND application_name <> current_setting('application_name'))`,
		s.config.Slot).Scan(&version, &standbys, &application, &keepLimit, &keepLeft, &spareSlots, &spareSenders, &spareConnections)
	if err != nil {
		return nil, err
	}
	warn := func(applies bool, format string, args ...any) {
		if applies {
			warnings = append(warnings, fmt.Sprintf(format, args...))
		}
	}
	major, minor := version/10000, version%10000
	warn(minor < fixedMinors[major], "PostgreSQL %d.%d can leave changes out of the stream: update to %[1]d.%[3]d or later", major, minor, fixedMinors[major])
	warn(keepLimit < 0, "max_slot_wal_keep_size is not set, so a stopped worker makes PostgreSQL keep WAL until its disk is full: set it to what that disk can spare")
	warn(keepLeft != nil && *keepLeft < keepLimit/4, "replication slot %s is about to be lost: it keeps over three quarters of max_slot_wal_keep_size. "+
		"Raise that, or end the transaction that holds the slot back; otherwise everything must be copied again", s.config.Slot)
	warn(namesStandby(standbys, application), "synchronous_standby_names is %q, so PostgreSQL may take the worker for a standby and make commits wait for it: "+
		"list the standbys by name, and leave out %s", standbys, application)
	warn(spareSlots == 0, "max_replication_slots leaves no slot to spare, and verify needs one: raise it")
	warn(spareSenders == 0, "max_wal_senders leaves no sender to spare, and verify needs one: raise it")
	warn(spareConnections < connectionsNeeded, "max_connections leaves fewer than the %d connections that the worker needs during a copy: raise it", connectionsNeeded)
	return warnings, nil
}

// connectionsNeeded counts those of a stream's checks, of Watch, and of a snapshot.
const connectionsNeeded = 4

// namesStandby reports whether a value of synchronous_standby_names, such as ANY 1 (a, "b"), matches an application name.
func namesStandby(setting, application string) bool {
	names := strings.FieldsFunc(setting, func(r rune) bool { return strings.ContainsRune(",()", r) })
	return slices.ContainsFunc(names, func(name string) bool {
		name = strings.Trim(strings.TrimSpace(name), `"`)
		return name == "*" || strings.EqualFold(name, application)
	})
}

// readProblems lists what keeps this role from reading every row of the selections.
func readProblems(state *catalog.State, selections ...schema.Selection) (problems []string) {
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

// followProblems lists the parts of a selection that PostgreSQL never streams.
func followProblems(selection schema.Selection) (problems []string) {
	table := selection.Table
	if table.Unfollowable != "" {
		return []string{fmt.Sprintf("%s cannot be followed: %s", table, table.Unfollowable)}
	}
	for _, i := range selection.Columns {
		if column := table.Columns[i]; column.Unfollowable != "" {
			problems = append(problems, fmt.Sprintf("column %s of %s cannot be followed: %s", column.Name, table, column.Unfollowable))
		}
	}
	return problems
}

// tableProblems lists all that keeps a selection from being copied and streamed, apart from the publication.
func tableProblems(state *catalog.State, selection schema.Selection) []string {
	problems := append(readProblems(state, selection), followProblems(selection)...)
	if selection.Table.Unfollowable == "" {
		for _, fault := range state.IdentityFaults(selection.Table.OID) {
			problems = append(problems, fault.String())
		}
	}
	return problems
}
