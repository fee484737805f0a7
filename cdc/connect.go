package cdc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const oldestVersion = 150000

type connectionKind int

const (
	// ordinary has a server session to itself, with our settings.
	ordinary connectionKind = iota
	// replication is like ordinary, and also takes replication commands.
	replication
	// poolable may go through a pooler, which hands the server's session to the application between two transactions.
	// So it sets and prepares nothing that outlasts a transaction.
	poolable
)

// parseURL reads the password file and the certificates too. It runs for each connection, so that they can be rotated.
func (c Config) parseURL() (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(c.URL)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, refuseFor(file, "a file that the PostgreSQL URL names cannot be read: %v", file)
	} else if err != nil {
		// The driver's error quotes the URL, and cannot always find the password in a malformed one. So it is not kept.
		return nil, refuse("the PostgreSQL URL cannot be read, or names a certificate file that cannot: write it like " +
			"postgres://user:password@host:5432/database, with any of @ : / ? # %% in the password percent-encoded")
	}
	dialer := net.Dialer{KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 15 * time.Second, Interval: 5 * time.Second, Count: 3}}
	config.DialFunc = dialer.DialContext
	config.ConnectTimeout = cmp.Or(config.ConnectTimeout, c.StallTimeout)
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], c.Slot, "allowset")
	config.RuntimeParams["client_encoding"] = "UTF8"
	delete(config.RuntimeParams, "replication")
	if config.ValidateConnect == nil && len(addresses(config)) > 1 {
		config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsPrimary
	}
	return config, nil
}

// attempts lists the ways to reach a server. Each host may be listed twice, with TLS and without.
func attempts(config *pgx.ConnConfig) []*pgconn.FallbackConfig {
	return append([]*pgconn.FallbackConfig{{Host: config.Host, Port: config.Port, TLSConfig: config.TLSConfig}}, config.Fallbacks...)
}

func addressOf(attempt *pgconn.FallbackConfig) string {
	return net.JoinHostPort(attempt.Host, strconv.Itoa(int(attempt.Port)))
}

// addresses lists the servers of a URL.
func addresses(config *pgx.ConnConfig) (list []string) {
	for _, attempt := range attempts(config) {
		list = append(list, addressOf(attempt))
	}
	return slices.Compact(list)
}

// connect reaches the primary, if the URL has several hosts.
func (s *Source) connect(ctx context.Context, kind connectionKind) (*pgx.Conn, error) {
	config, err := s.config.parseURL()
	if err != nil {
		return nil, err
	}
	return s.connectTo(ctx, config, kind)
}

func (s *Source) connectTo(ctx context.Context, config *pgx.ConnConfig, kind connectionKind) (*pgx.Conn, error) {
	settings := maps.Clone(pinned)
	switch kind {
	case poolable:
		config.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	case replication:
		config.RuntimeParams["replication"] = "database"
		config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
		// A busy sender looks at its socket at half this interval, and a deserted one lets go of the slot after it.
		settings["wal_sender_timeout"] = strconv.FormatInt(s.config.StallTimeout.Milliseconds(), 10)
		settings["lock_timeout"] = "0"
		fallthrough
	case ordinary:
		config.RuntimeParams["options"] = strings.TrimSpace(config.RuntimeParams["options"] + " " + startupOption)
	}
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, explainConnect(ctx, config, err)
	}
	ctx, cancel := context.WithTimeout(ctx, s.config.StallTimeout)
	defer cancel()
	if err = requireVersion(conn); err == nil && kind != poolable {
		err = startSession(ctx, conn, settings)
	}
	if err != nil {
		hangUp(conn)
		return nil, err
	}
	return conn, nil
}

func majorVersion(conn *pgx.Conn) (major int) {
	_, _ = fmt.Sscanf(conn.PgConn().ParameterStatus("server_version"), "%d", &major) // What is not a number is refused as 0.
	return major
}

func requireVersion(conn *pgx.Conn) error {
	if major := majorVersion(conn); major < oldestVersion/10000 {
		return refuse("this is PostgreSQL %d, and allowset needs %d or later", major, oldestVersion/10000)
	}
	return nil
}

func explainConnect(ctx context.Context, config *pgx.ConnConfig, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	address := strings.Join(addresses(config), ", ")
	if errors.Is(err, pgconn.ErrStandbyConnection) {
		return fmt.Errorf("%w at %s: none of them answers as a primary (%w)", ErrUnreachable, address, pgconn.ErrStandbyConnection)
	}
	if server, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch {
		case server.Code == codeNotAuthorized, server.Code == codeWrongPassword:
			return refuseFor(server, "PostgreSQL at %s refused the login: %s. Check the user and password in the URL, and pg_hba.conf", address, server.Message)
		case server.Code == codeUndefinedDatabase:
			return refuseFor(server, "PostgreSQL at %s says: %s. Check the database name in the URL", address, server.Message)
		case server.Code == codeInsufficientPrivilege:
			return refuseFor(server, "PostgreSQL at %s says: %s. The role needs CONNECT on the database, and: ALTER ROLE %s REPLICATION;",
				address, server.Message, pgx.Identifier{config.User}.Sanitize())
		case strings.Contains(server.Message, "unsupported startup parameter"):
			return refuseFor(server, "%s (%s says: %s)", poolerProblem, address, server.Message)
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
func (s *Source) withConnection(ctx context.Context, kind connectionKind, work func(context.Context, *pgx.Conn) error) error {
	return s.withConnectionFor(ctx, kind, s.stepTimeout(), work)
}

// withConnectionFor is withConnection for work that may take longer.
func (s *Source) withConnectionFor(ctx context.Context, kind connectionKind, timeout time.Duration, work func(context.Context, *pgx.Conn) error) error {
	conn, err := s.connect(ctx, kind)
	if err != nil {
		return err
	}
	defer hangUp(conn)
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	return work(ctx, conn)
}

// stepTimeout bounds a step that should take a moment, but involves real work on the server.
func (s *Source) stepTimeout() time.Duration { return 8 * s.config.StallTimeout }

// pause sleeps between two looks at something that PostgreSQL does not announce.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
