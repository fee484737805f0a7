package cdc

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// pinned are in force for all our queries, so that COPY and the stream print a value alike whatever the role's defaults are.
var pinned = map[string]string{
	"DateStyle":                   "ISO, YMD",
	"IntervalStyle":               "postgres",
	"TimeZone":                    "UTC",
	"bytea_output":                "hex",
	"extra_float_digits":          "3",
	"client_encoding":             "UTF8",
	"lc_monetary":                 "C",
	"search_path":                 "pg_catalog",
	"quote_all_identifiers":       "off",
	"standard_conforming_strings": "on",
	"array_nulls":                 "on",
	"transform_null_equals":       "off",
	// An error, where PostgreSQL would silently leave rows out.
	"row_security": "off",
	// A marker must be flushed, and need not wait for a standby.
	"synchronous_commit": "local",
	// Slot creation lifts it, and altering the publication shortens it.
	"lock_timeout":                        "3s",
	"jit":                                 "off",
	"statement_timeout":                   "0",
	"transaction_timeout":                 "0",
	"idle_session_timeout":                "0",
	"idle_in_transaction_session_timeout": "0",
	"default_transaction_read_only":       "off",
	"default_transaction_isolation":       "read committed",
}

// startupOption shows whether a session is ours alone. A pooler refuses the option, drops it, or replays it with SET.
// Only a server process that was started for our connection reports that the setting came from the client.
const startupOption = "-c lock_timeout=3s"

const poolerProblem = "the URL leads to a connection pooler, and this needs a session of its own: connect to PostgreSQL directly"

// setSQL makes settings for the session, or for the transaction if local is set. It passes over those that this version lacks.
func setSQL(settings map[string]string, local bool) string {
	var calls []string
	// The values are our own, and parameters would need some of them to be in force already.
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		calls = append(calls, fmt.Sprintf(`CASE WHEN pg_catalog.current_setting('%s', true) IS NOT NULL THEN pg_catalog.set_config('%[1]s', '%s', %t) END`,
			name, settings[name], local))
	}
	return "SELECT " + strings.Join(calls, ", ")
}

// pinLocally puts our settings in force until the transaction ends.
var pinLocally = setSQL(pinned, true)

// startSession makes settings for the whole session, once it has made sure that no other client will get that session.
func startSession(ctx context.Context, conn *pgx.Conn, settings map[string]string) error {
	results, err := conn.PgConn().Exec(ctx, `
		SELECT source, pg_catalog.pg_backend_pid() FROM pg_catalog.pg_settings WHERE name OPERATOR(pg_catalog.=) 'lock_timeout'`).ReadAll()
	if err == nil {
		row := results[0].Rows[0]
		if string(row[0]) != "client" {
			return refuse(poolerProblem)
		}
		conn.PgConn().CustomData()[processKey], _ = strconv.Atoi(string(row[1]))
		err = conn.PgConn().Exec(ctx, setSQL(settings, false)).Close()
	}
	if err != nil {
		return fmt.Errorf("setting up a PostgreSQL session: %w", err)
	}
	return nil
}

const processKey = "process"

// processOf returns the server process of a session. The number that the driver knows may have been made up by a proxy.
func processOf(conn *pgx.Conn) int32 {
	process, _ := conn.PgConn().CustomData()[processKey].(int)
	return int32(process)
}

const beginSnapshot = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

// inSnapshot runs reads in one repeatable-read transaction, with our settings.
func inSnapshot(ctx context.Context, conn *pgx.Conn, read func() error) error {
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: beginSnapshot + "; " + pinLocally}, func(pgx.Tx) error { return read() })
}
