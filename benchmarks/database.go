package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
)

// server is a PostgreSQL on which the suite is a superuser.
type server struct {
	url  *url.URL
	conn *pgx.Conn
}

func connectServer(ctx context.Context, address string) (*server, error) {
	parsed, err := url.Parse(address)
	if err != nil || parsed.Scheme == "" {
		return nil, errors.New("--postgres must be a URL like postgres://user@host/postgres")
	}
	conn, err := pgx.Connect(ctx, address)
	return &server{parsed, conn}, err
}

func (s *server) urlOf(database string) string {
	address := *s.url
	address.Path = "/" + database
	return address.String()
}

// exec is not interrupted, since that would close the connection that cleans up.
func (s *server) exec(sql string) error {
	_, err := s.conn.Exec(context.Background(), sql)
	return err
}

// drop also drops the database's replication slots.
func (s *server) drop(database string) error {
	return errors.Join(
		s.exec("SELECT pg_terminate_backend(active_pid, 10000) FROM pg_replication_slots WHERE database = "+quote(database)),
		s.exec("DROP DATABASE IF EXISTS "+database+" WITH (FORCE)"))
}

// dataset is a shape at one size.
type dataset struct {
	*shape
	// size is a scale, or the name of one of the shape's own sizes.
	size  string
	sizes variables
}

// dataset works out a shape's sizes. It returns nil if the size is a name that the shape does not have.
func (s *server) dataset(ctx context.Context, of *shape, size string) (*dataset, error) {
	overrides := variables{}
	scale, err := strconv.ParseFloat(size, 64)
	if err != nil {
		for _, e := range entries(of.section("size: "+size), " = ") {
			overrides[e.name] = e.text
		}
		if scale = 1; len(overrides) == 0 {
			return nil, nil
		}
	}
	d := &dataset{shape: of, size: size, sizes: variables{"scale": strconv.FormatFloat(scale, 'f', -1, 64)}}
	for _, e := range entries(of.section("sizes"), " = ") {
		if override, found := overrides[e.name]; found {
			e.text = override
		}
		var value string
		if err := s.conn.QueryRow(ctx, "SELECT ("+d.sizes.expand(e.text)+")::bigint::text").Scan(&value); err != nil {
			return nil, fmt.Errorf("the size %s of %s: %w", e.name, of.name, err)
		}
		d.sizes[e.name] = value
	}
	return d, nil
}

// script creates and fills the dataset's tables.
func (d *dataset) script() string {
	common, _ := shapeFiles.ReadFile("shapes/common.sql") // it is embedded
	return string(common) + d.sizes.expand(d.section("schema"))
}

// template names the database that `prepare` leaves for a dataset. An edit of the script gives another name.
func (d *dataset) template() string {
	sum := sha256.Sum256([]byte(d.script()))
	return fmt.Sprintf("allowset_shape_%x", sum[:8])
}

func (s *server) hasTemplate(ctx context.Context, d *dataset) (found bool, err error) {
	err = s.conn.QueryRow(ctx, "SELECT EXISTS (SELECT FROM pg_database WHERE datname = $1)", d.template()).Scan(&found)
	return found, err
}

// create makes a database that holds a dataset, as a copy of its template if there is one.
func (s *server) create(ctx context.Context, d *dataset, database string) error {
	prepared, err := s.hasTemplate(ctx, d)
	if err != nil {
		return err
	} else if prepared {
		return s.exec("CREATE DATABASE " + database + " STRATEGY FILE_COPY TEMPLATE " + d.template())
	}
	if err := s.exec("CREATE DATABASE " + database); err != nil {
		return err
	}
	conn, err := pgx.Connect(ctx, s.urlOf(database))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	// The checkpoint keeps the load's writes out of the first measurements.
	for _, sql := range []string{d.script(), "VACUUM (FREEZE, ANALYZE)", "CHECKPOINT"} {
		if _, err := conn.Exec(ctx, sql); err != nil {
			return fmt.Errorf("loading the schema: %w", err)
		}
	}
	return nil
}

// prepare loads a dataset's template. It gets its name last, so that nobody copies half of it.
func (s *server) prepare(ctx context.Context, d *dataset) error {
	if prepared, err := s.hasTemplate(ctx, d); prepared || err != nil {
		return err
	}
	loading := d.template() + "_loading"
	if err := s.create(ctx, d, loading); err != nil {
		return errors.Join(err, s.drop(loading))
	}
	return s.exec("ALTER DATABASE " + loading + " RENAME TO " + d.template())
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// querier is a pool, a connection or a transaction.
type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// column returns the one column of a query.
func column[T any](ctx context.Context, db querier, sql string, args ...any) ([]T, error) {
	rows, err := db.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, pgx.RowTo[T])
}
