package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/query"
)

const (
	// writers is the number of connections that send transactions.
	writers = 16
	// candidates is the number of users among whom samples are chosen.
	candidates = 1000
)

// bench is one dataset in a scratch database, and the worker that follows it.
type bench struct {
	*suite
	data    *dataset
	machine machine

	// name is the scratch database's, and the worker's.
	name, url, dir string
	pool           *pgxpool.Pool
	// policies are the spellings of the shape's policy. The first is the usual one.
	policies []entry
	// tuned has the hand-written query for each protected table. The other peers are for the first of them.
	tuned []entry
	// copied lists what the policy reads, as COPY takes it.
	copied []string
	// users are some of the users' keys, in an order that is random but the same in every run.
	users    []string
	userType string
	// seed is the last number given out for a write to pick its values by.
	seed int64

	worker *process
	// launches counts the workers started, so that each has profiles of its own.
	launches int

	// These belong to the scenario that is running.
	scenario  string
	recorded  []result
	peakBytes int64
}

func newBench(s *suite, d *dataset) *bench {
	name := "allowset_bench_" + strings.ToLower(rand.Text()[:8])
	// Seeds start above those that any shape's rows were made from.
	return &bench{suite: s, data: d, name: name, url: s.server.urlOf(name), tuned: d.all("tuned"), policies: d.all("policy"), seed: 1 << 32}
}

func (b *bench) open(ctx context.Context) (err error) {
	if b.dir, err = os.MkdirTemp("", "allowset-bench-"); err != nil {
		return err
	}
	if err := b.server.create(ctx, b.data, b.name); err != nil {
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
	const facts = "SELECT current_setting('server_version'), pg_typeof(id)::text FROM users LIMIT 1"
	b.machine = thisMachine()
	if err := b.pool.QueryRow(ctx, facts).Scan(&b.machine.PostgreSQL, &b.userType); err != nil {
		return fmt.Errorf("reading the table users: %w", err)
	}
	if b.users, err = column[string](ctx, b.pool, "SELECT id::text FROM users ORDER BY md5(id::text) LIMIT $1", candidates); err != nil {
		return err
	}
	reads, err := b.text(ctx, "reads")
	b.copied = lines(reads)
	if b.policies == nil && err == nil {
		b.policies = make([]entry, 1)
		b.policies[0].text, err = b.text(ctx, "policy")
	}
	if err != nil {
		return err
	}
	return errors.Join(b.writePolicy(b.policies[0].text), b.defineWrites(ctx), b.defineRowSecurity(ctx))
}

// close drops all that the bench made, also after an interrupt.
func (b *bench) close() (err error) {
	if b.nats != "" {
		// Only a worker can remove what it keeps on a NATS server that outlives it.
		ctx, cancel := context.WithTimeout(context.Background(), b.patience)
		defer cancel()
		err = b.discardIndex(ctx)
	}
	b.killWorker()
	if b.pool != nil {
		b.pool.Close()
	}
	return errors.Join(err, b.server.drop(b.name), os.RemoveAll(b.dir))
}

// text returns a section of the shape, which may be given by a query.
func (b *bench) text(ctx context.Context, section string) (string, error) {
	sql := b.data.section(section + byQuery)
	if sql == "" {
		return b.data.section(section), nil
	}
	rows, err := column[string](ctx, b.pool, b.data.sizes.expand(sql))
	return strings.Join(rows, "\n") + "\n", err
}

// sql fills in a piece of the shape's SQL. user and seed are SQL expressions.
func (b *bench) sql(text, user, seed string) string {
	return variables{"user": user + "::" + b.userType, "seed": seed}.expand(b.data.sizes.expand(text))
}

func (b *bench) exec(ctx context.Context, sql string, args ...any) error {
	_, err := b.pool.Exec(ctx, sql, args...)
	return err
}

func (b *bench) writePolicy(text string) error {
	return os.WriteFile(filepath.Join(b.dir, "policy.yaml"), []byte(text), 0o600)
}

// takeSeeds returns the first of n seeds that no write has used.
func (b *bench) takeSeeds(n int) int64 {
	b.seed += int64(n)
	return b.seed - int64(n) + 1
}

func (b *bench) nextSeed() string { return strconv.FormatInt(b.takeSeeds(1), 10) }

// mainTable is the protected table that pages, filters and probes are about.
func (b *bench) mainTable() string { return b.tuned[0].name }

func (b *bench) target(user string) query.Target {
	return query.Target{User: user, Table: b.mainTable()}
}

func first[T any](all []T, n int) []T { return all[:min(n, len(all))] }

// checkSample compares a few users' sets with PostgreSQL's. The writers must have stopped.
func (b *bench) checkSample(ctx context.Context) error {
	return b.checkSets(ctx, b.worker.client, first(b.users, 3)...)
}

func (b *bench) checkSets(ctx context.Context, client *query.Client, users ...string) error {
	for _, user := range users {
		for _, tuned := range b.tuned {
			set, err := client.Set(query.Fresh(ctx), query.Target{User: user, Table: tuned.name})
			if err != nil {
				return err
			}
			want, err := column[string](ctx, b.pool, b.sql(tuned.text, "$1", ""), user)
			if err != nil {
				return err
			}
			if err := measure.SameKeys(slices.Collect(set.All()), want); err != nil {
				return fmt.Errorf("user %s on %s: %w", user, tuned.name, err)
			}
		}
	}
	return nil
}
