package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allowset/allowset/query"
)

// writers is the number of connections that send transactions.
const writers = 16

// bench is one workload, loaded into a scratch database, and the worker that follows it.
type bench struct {
	options
	workload workload
	report   *report
	progress io.Writer
	scenario string

	// name is the scratch database's, and the worker's.
	name, url, dir string
	pool           *pgxpool.Pool
	worker         *process
	peakBytes      int64
	// launches counts the workers of each scenario, so that each has profiles of its own.
	launches map[string]int
	// serial numbers the invoices, and seeds the changes to them.
	serial int
}

func newBench(ctx context.Context, o options, w workload, r *report, progress io.Writer) (b *bench, err error) {
	b = &bench{options: o, workload: w, report: r, progress: progress, serial: o.Rows, launches: map[string]int{}}
	b.name = "allowset_bench_" + strings.ToLower(rand.Text()[:8])
	server, err := url.Parse(o.postgres)
	if err != nil || server.Scheme == "" {
		return nil, errors.New("--postgres must be a URL like postgres://user@host/postgres")
	}
	server.Path = "/" + b.name
	b.url = server.String()
	if err := b.onServer(ctx, "CREATE DATABASE "+b.name); err != nil {
		return nil, err
	}
	if err := b.fill(ctx); err != nil {
		return nil, errors.Join(err, b.close())
	}
	return b, nil
}

func (b *bench) fill(ctx context.Context) (err error) {
	b.step(fmt.Sprintf("loading %d rows and %d users", b.Rows, b.Users))
	if b.dir, err = os.MkdirTemp("", "allowset-bench-"); err != nil {
		return err
	}
	config, err := pgxpool.ParseConfig(b.url)
	if err != nil {
		return err
	}
	config.MaxConns, config.MinConns = writers, writers
	if b.pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return err
	}
	for _, file := range slices.DeleteFunc([]string{"erp.sql", "peers.sql", "writes.sql", b.workload.variation}, func(name string) bool { return name == "" }) {
		if err := b.exec(ctx, b.file(file)); err != nil {
			return fmt.Errorf("%s: %w", file, err)
		}
	}
	return errors.Join(
		b.exec(ctx, "VACUUM ANALYZE"),
		b.pool.QueryRow(ctx, "SHOW server_version").Scan(&b.report.PostgreSQL),
		os.WriteFile(filepath.Join(b.dir, "policy.yaml"), []byte(b.file(b.workload.policy)), 0o600))
}

// close drops all that the bench made, also after an interrupt.
func (b *bench) close() error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	failures := []error{b.discardIndex(ctx)}
	if b.pool != nil {
		b.pool.Close()
	}
	return errors.Join(append(failures, b.onServer(ctx, "DROP DATABASE "+b.name+" WITH (FORCE)"), os.RemoveAll(b.dir))...)
}

func (b *bench) onServer(ctx context.Context, sql string) error {
	conn, err := pgx.Connect(ctx, b.postgres)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

func (b *bench) exec(ctx context.Context, sql string) error {
	_, err := b.pool.Exec(ctx, sql)
	return err
}

func (b *bench) step(what string) {
	fmt.Fprintf(b.progress, "%6.0fs  %-8s %s\n", time.Since(b.report.Started).Seconds(), b.workload.name, what)
}

func (b *bench) nextSerial() int {
	b.serial++
	return b.serial
}

func invoicesOf(user int) query.Target {
	return query.Target{User: strconv.Itoa(user), Table: "invoices"}
}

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

// truth is the cheapest peer that gives a Staff user's whole set.
func (b *bench) truth() string {
	if b.workload.isReference() {
		return "tuned"
	}
	return "per_query"
}

// checkSets compares some users' sets with PostgreSQL's, once the writers have stopped.
func (b *bench) checkSets(ctx context.Context, client *query.Client, users []int) error {
	if !b.workload.isReference() {
		users = users[:min(len(users), 2)]
	}
	for _, user := range users {
		set, err := client.Set(query.Fresh(ctx), invoicesOf(user))
		if err != nil {
			return err
		}
		want, err := column[string](ctx, b.pool, "SELECT id::text FROM "+b.truth()+"($1) id", user)
		if err != nil {
			return err
		}
		if err := sameKeys(user, b.truth(), slices.Collect(set.All()), want); err != nil {
			return err
		}
	}
	return nil
}

func sameKeys[K query.Key](user int, peer string, ours, theirs []K) error {
	if !slices.Equal(slices.Sorted(slices.Values(ours)), slices.Sorted(slices.Values(theirs))) {
		return fmt.Errorf("WRONG ANSWER for user %d: allowset's %d keys are not %s's %d", user, len(ours), peer, len(theirs))
	}
	return nil
}
