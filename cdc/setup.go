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

// SetupStep is some statements for the DBA to run, with the reason for them.
type SetupStep struct {
	Purpose string `json:"purpose"`
	// Statements is empty for a step that SQL alone cannot take.
	Statements []string `json:"statements"`
}

// Setup lists the steps after which a role that may only read can follow the selections, in the order in which they are safe to take.
// It changes nothing itself, and needs no privilege. It refuses tables that no statement can make followable.
func (s *Source) Setup(ctx context.Context, role string, selections []schema.Selection) (steps []SetupStep, err error) {
	if s.config.Publication == "" || role == "" {
		return nil, refuse("a setup takes the names of a role and a publication")
	}
	err = s.withConnection(ctx, poolable, func(ctx context.Context, conn *pgx.Conn) error {
		return inSnapshot(ctx, conn, func() (err error) {
			steps, err = s.setup(ctx, conn, role, selections)
			return err
		})
	})
	return steps, err
}

func (s *Source) setup(ctx context.Context, conn *pgx.Conn, role string, selections []schema.Selection) (steps []SetupStep, err error) {
	state, err := catalog.Read(ctx, conn, tablesOf(selections))
	if err != nil {
		return nil, err
	}
	selections, changes := state.Reselect(selections)
	if len(changes) > 0 {
		return nil, schemaChange(changes[0])
	}
	identities, err := identityStatements(state, selections)
	if err != nil {
		return nil, err
	}
	publication, err := catalog.ReadPublication(ctx, conn, s.config.Publication)
	if err != nil {
		return nil, err
	}
	var roleExists, logical, bounded, onRDS bool
	var publicationSQL string
	err = conn.QueryRow(ctx, `
		SELECT quote_ident($1), EXISTS (SELECT FROM pg_roles WHERE rolname = $1), quote_ident($2),
			current_setting('wal_level') = 'logical', current_setting('max_slot_wal_keep_size') <> '-1',
			EXISTS (SELECT FROM pg_roles WHERE rolname = 'rds_replication')`,
		role, s.config.Publication).Scan(&role, &roleExists, &publicationSQL, &logical, &bounded, &onRDS)
	if err != nil {
		return nil, err
	}
	add := func(purpose string, statements ...string) {
		steps = append(steps, SetupStep{purpose, append([]string{}, statements...)})
	}
	if !logical {
		add("Set wal_level to logical, and restart PostgreSQL.")
	}
	if !bounded {
		add("Set max_slot_wal_keep_size to what the WAL disk can spare, or a stopped worker will fill it.")
	}
	if len(identities) > 0 {
		add("Replica identities come first: a published table that has none rejects UPDATE and DELETE.", identities...)
	}
	purpose, verb := "The worker's role. Give it a password afterwards.", "CREATE"
	if roleExists {
		purpose, verb = "The worker's role.", "ALTER"
	}
	if onRDS {
		add(purpose, verb+" ROLE "+role+" LOGIN;", "GRANT rds_replication TO "+role+";")
	} else {
		add(purpose, verb+" ROLE "+role+" LOGIN REPLICATION;")
	}
	add("It reads these tables, all their rows included.", grantStatements(state, role, selections)...)
	if statements := publicationStatements(state, publication, publicationSQL, selections); len(statements) > 0 {
		add("The publication.", statements...)
	}
	return steps, nil
}

func identityStatements(state *catalog.State, selections []schema.Selection) (statements []string, err error) {
	var problems []string
	for _, selection := range selections {
		problems = append(problems, followProblems(selection)...)
		for _, fault := range state.IdentityFaults(selection.Table.OID) {
			if fault.Manual {
				problems = append(problems, fault.String())
			}
			statements = appendNew(statements, fault.Remedy)
		}
	}
	return statements, refuseAll(problems)
}

func grantStatements(state *catalog.State, role string, selections []schema.Selection) (statements []string) {
	for _, selection := range selections {
		r := state.Relation(selection.Table.OID)
		statements = appendNew(statements, fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s;", r.SchemaSQL, role))
		statements = append(statements, fmt.Sprintf("GRANT SELECT ON %s TO %s;", r, role))
		if r.Secured {
			statements = appendNew(statements, fmt.Sprintf("ALTER ROLE %s BYPASSRLS;", role))
		}
	}
	return statements
}

func publicationStatements(state *catalog.State, existing *catalog.Publication, name string, selections []schema.Selection) (statements []string) {
	if existing == nil {
		return []string{createPublication(state, name, selections)}
	}
	for _, lack := range existing.Shortfalls(name, state, selections) {
		statements = appendNew(statements, lack.Remedy)
	}
	return statements
}

// createPublication names each partition and child, so that none can leave the stream unseen. It also names a
// partitioned table that has a primary key, since that publishes its later partitions, and they will have the key too.
func createPublication(state *catalog.State, name string, selections []schema.Selection) string {
	var tables []string
	for _, selection := range selections {
		if root := state.Relation(selection.Table.OID); root.KeysNewPartitions() {
			tables = append(tables, "ONLY "+root.SQL)
		}
	}
	for _, member := range membersOf(selections) {
		tables = append(tables, "ONLY "+state.Relation(member).SQL)
	}
	sql := "CREATE PUBLICATION " + name
	if len(tables) > 0 {
		sql += " FOR TABLE " + strings.Join(tables, ", ")
	}
	return sql + generatedOption(state) + ";"
}

func appendNew(list []string, item string) []string {
	if slices.Contains(list, item) {
		return list
	}
	return append(list, item)
}
