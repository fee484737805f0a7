package cdc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const oldestVersion = 150000

// pinned are set on every connection, so that COPY and the stream print a value alike whatever the role's defaults are.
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
	// A barrier must be flushed, and need not wait for a standby.
	"synchronous_commit": "local",
	// Longer than deadlock_timeout, after which autovacuum gives way. Slot creation lifts it.
	"lock_timeout":                        "3s",
	"jit":                                 "off",
	"statement_timeout":                   "0",
	"transaction_timeout":                 "0",
	"idle_session_timeout":                "0",
	"idle_in_transaction_session_timeout": "0",
	"default_transaction_read_only":       "off",
	"default_transaction_isolation":       "read committed",
}

type connectionKind bool

const (
	ordinary    connectionKind = false
	replication connectionKind = true
)

func (s *Source) connect(ctx context.Context, kind connectionKind) (*pgx.Conn, error) {
	config, settings := s.connection.Copy(), maps.Clone(pinned)
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 5 * time.Second, Count: 3}}
	config.DialFunc = dialer.DialContext
	config.RuntimeParams["client_encoding"] = pinned["client_encoding"]
	delete(config.RuntimeParams, "replication")
	if kind == replication {
		config.RuntimeParams["replication"] = "database"
		config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
		// A busy sender looks at its socket at half this interval, and a deserted one lets go of the slot after it.
		settings["wal_sender_timeout"] = strconv.FormatInt(s.config.StallTimeout.Milliseconds(), 10)
		settings["lock_timeout"] = "0"
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, s.explainConnect(ctx, err)
	}
	ctx, cancel := context.WithTimeout(ctx, s.config.StallTimeout)
	defer cancel()
	if err := pin(ctx, conn, settings); err != nil {
		hangUp(conn)
		return nil, err
	}
	return conn, nil
}

// pin passes over settings that this version lacks.
func pin(ctx context.Context, conn *pgx.Conn, settings map[string]string) error {
	// The values are our own, and simple-protocol parameters would need some of them in force already.
	sql := `SELECT pg_catalog.current_setting('server_version_num')::int`
	for name, value := range settings {
		sql += fmt.Sprintf(`, CASE WHEN pg_catalog.current_setting('%s', true) IS NOT NULL THEN pg_catalog.set_config('%[1]s', '%s', false) END`, name, value)
	}
	results, err := conn.PgConn().Exec(ctx, sql).ReadAll()
	if err != nil {
		return fmt.Errorf("setting up a PostgreSQL session: %w", err)
	}
	if version, _ := strconv.Atoi(string(results[0].Rows[0][0])); version < oldestVersion {
		return refuse("this is PostgreSQL %d, and allowset needs %d or later", version/10000, oldestVersion/10000)
	}
	return nil
}

func (s *Source) explainConnect(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	c := s.connection
	address := net.JoinHostPort(c.Host, strconv.Itoa(int(c.Port)))
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch server.Code {
		case codeNotAuthorized, codeWrongPassword:
			return refuse("PostgreSQL at %s refused the login: %s. Check the user and password in the URL, and pg_hba.conf", address, server.Message)
		case codeUndefinedDatabase:
			return refuse("PostgreSQL at %s says: %s. Check the database name in the URL", address, server.Message)
		case codeInsufficientPrivilege:
			return refuse("PostgreSQL at %s says: %s. The role needs CONNECT on the database, and: ALTER ROLE %s REPLICATION;",
				address, server.Message, pgx.Identifier{c.User}.Sanitize())
		}
		return fmt.Errorf("%w at %s: %w", ErrUnreachable, address, server)
	}
	if network, ok := errors.AsType[*net.OpError](err); ok {
		err = network.Err
	}
	return fmt.Errorf("%w at %s (%w): check that it runs, and the host and port in the URL", ErrUnreachable, address, err)
}

// hangUp closes a connection, and waits a little for the driver to cancel a statement that was interrupted.
func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	conn.Close(ctx)
	select {
	case <-conn.PgConn().CleanupDone():
	case <-ctx.Done():
	}
}

// withConnection runs short work on a connection of its own, under a deadline that only a stalled connection meets.
func (s *Source) withConnection(ctx context.Context, work func(context.Context, *pgx.Conn) error) error {
	conn, err := s.connect(ctx, ordinary)
	if err != nil {
		return err
	}
	defer hangUp(conn)
	ctx, cancel := context.WithTimeout(ctx, s.patience())
	defer cancel()
	return work(ctx, conn)
}

// patience bounds a step that should take a moment, but involves real work on the server.
func (s *Source) patience() time.Duration { return 8 * s.config.StallTimeout }

// atOneMoment runs reads in one repeatable-read transaction.
func atOneMoment(ctx context.Context, conn *pgx.Conn, read func() error) error {
	options := pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}
	return pgx.BeginTxFunc(ctx, conn, options, func(pgx.Tx) error { return read() })
}

// pause sleeps between two looks at something that PostgreSQL does not announce.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
