package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// trial is a built index, and PostgreSQL at the moment that it was built from.
type trial struct {
	Options
	worker   *worker.Worker
	index    *indexer.Snapshot
	postgres *cdc.Snapshot
	// spent is how long PostgreSQL has worked for the trial since the copy.
	spent time.Duration
}

// measure goes round the tables, one user at a time, so that each table has its share when the budget runs out.
func (t *trial) measure(ctx context.Context, report *Report) error {
	status := t.worker.Index.Status()
	report.Users, report.Rows, report.DiskBytes, report.Warnings = status.Users, status.Sizes.Rows, status.Sizes.DiskBytes, status.Warnings
	// Each work has a client of its own, so that each begins with a set that its client has never held.
	clients := make([]*query.Client, len(works))
	for i := range clients {
		var err error
		if clients[i], err = t.connect(ctx); err != nil {
			return err
		}
		defer clients[i].Close()
	}
	candidates := t.index.Users()
	rand.New(rand.NewPCG(1, 1)).Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	var tables []*Table
	progress, rounds := access.Progress{Task: "bench", Phase: access.Comparing}, 0
	for _, described := range t.index.Tables() {
		table := newTable(described, status)
		err := t.chooseUsers(table, candidates)
		// A table that has failed has no users, and may not exist.
		if err == nil && table.users != nil {
			err = t.findRelation(ctx, table)
		}
		if err != nil {
			return err
		}
		tables, rounds = append(tables, table), max(rounds, len(table.users))
		progress.Total += int64(len(table.users))
	}
	report.Tables = tables
	defer t.Progress(access.Progress{Task: "bench", Phase: access.Finished})
	for round := range rounds {
		for _, table := range tables {
			if round >= len(table.users) {
				continue
			}
			if t.spent >= t.Budget {
				report.OutOfBudget = true
				return nil
			}
			progress.Table = table.Name
			t.Progress(progress)
			progress.Done++
			asked, err := t.ruleFor(ctx, table, table.users[round])
			if err != nil {
				return err
			}
			for i, w := range works {
				if err := t.compare(ctx, clients[i], w, asked, table, &table.Works[i], table.users[round]); err != nil {
					return fmt.Errorf("%s of %s for user %s: %w", w.name, table.Name, table.users[round], err)
				}
			}
		}
	}
	return nil
}

// connect returns a client that has already found the worker.
func (t *trial) connect(ctx context.Context) (*query.Client, error) {
	config, err := t.worker.Remote()
	if err := errors.Join(err, t.worker.AwaitReady(ctx)); err != nil {
		return nil, err
	}
	return query.Connect(config.URL, query.Config{Name: config.Name, NATS: config.NATS, Timeout: 10 * time.Minute})
}

// findRelation has PostgreSQL quote the table's name, in which a dot may belong to the schema or to the table.
func (t *trial) findRelation(ctx context.Context, table *Table) error {
	return t.postgres.Use(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `
			SELECT format('%I.%I', nspname, relname) FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
			WHERE nspname || '.' || relname = $1 AND relkind <> 'i'`, table.Name).Scan(&table.relation)
	})
}

// chooseUsers prefers users who may read some row of the table, since an empty answer is quick on both sides.
func (t *trial) chooseUsers(table *Table, candidates []string) error {
	const mostTried = 200
	wanted := t.Sample
	if len(t.Users) > 0 {
		candidates, wanted = slices.Compact(slices.Sorted(slices.Values(t.Users))), len(t.Users)
	}
	var others []string
	for _, user := range candidates[:min(len(candidates), wanted+mostTried)] {
		set, err := t.index.Set(access.Target{User: user, Table: table.Name})
		switch {
		case access.CodeOf(err) == access.UnknownUser:
			return err
		case err != nil:
			table.note("user %s was left out: %v", user, err)
		case remote.Combine(set).IsEmpty():
			others = append(others, user)
		default:
			table.users = append(table.users, user)
		}
		if len(table.users) == wanted {
			return nil
		}
	}
	if len(t.Users) == 0 {
		// One such user still checks that PostgreSQL gives nothing either.
		others = others[:min(len(others), 1)]
	}
	table.users = append(table.users, others...)
	return nil
}

// compare has both sides do one work for one user. PostgreSQL goes first, and runs twice: once for the answer to check,
// which also warms its pages, and once for the time.
func (t *trial) compare(ctx context.Context, client *query.Client, w work, asked rule, table *Table, result *Work, user string) error {
	const mostTimeouts, queryCanceled, quick = 2, "57014", 100 * time.Millisecond
	if result.Timeouts >= mostTimeouts {
		return nil
	}
	statements := w.sql(asked, table.key)
	var ours, theirs []string
	postgres, fetched, cached := measure.Timings("PostgreSQL"), measure.Timings("allowset"), measure.Timings("allowset")
	err := t.onServer(ctx, func(ctx context.Context, conn *pgx.Conn) (err error) {
		if err := asked.setUp(ctx, conn); err != nil {
			return err
		}
		began := time.Now()
		rows, _ := conn.Query(ctx, statements.checked) // CollectRows reports the error.
		if theirs, err = pgx.CollectRows(rows, pgx.RowTo[string]); err != nil {
			return err
		}
		drain := func() error {
			rows, _ := conn.Query(ctx, statements.timed) // Err reports the error.
			rows.Close()
			return rows.Err()
		}
		// Planning would be much of a quick statement's first run, so that run is not the one to time.
		if statements.timed != statements.checked && time.Since(began) < quick {
			if err := drain(); err != nil {
				return err
			}
		}
		return postgres.Time(drain)
	})
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	timedOut := refused && refusal.Code == queryCanceled
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case timedOut:
		// The time is then a lower bound, and the answer is not checked.
		result.Timeouts++
		postgres.Add(t.StatementTimeout)
	case refused && refusal.Severity == "ERROR":
		table.note("PostgreSQL could not give %s for user %s: %s", w.name, user, refusal.Message)
		return nil
	case err != nil:
		return err
	}
	err = t.onServer(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		var answer func() []string
		run := func() error {
			set, err := client.Set(ctx, query.Target{User: user, Table: table.Name})
			if err == nil {
				answer, err = w.ours(ctx, conn, set, table)
			}
			return err
		}
		err := errors.Join(fetched.Time(run), cached.Time(run))
		if err == nil {
			ours = answer()
		}
		return err
	})
	if refusal, refused := errors.AsType[*pgconn.PgError](err); refused && refusal.Severity == "ERROR" && ctx.Err() == nil {
		table.note("allowset's side of %s failed in PostgreSQL for user %s: %s", w.name, user, refusal.Message)
		return nil
	} else if err != nil {
		return err
	}
	result.add(postgres, fetched, cached)
	if w.name == wholeSet {
		table.Keys.Samples = append(table.Keys.Samples, float64(len(ours)))
	}
	if timedOut {
		return nil
	}
	result.Checked++
	if err := measure.SameKeys(ours, theirs); err != nil {
		table.Differences = append(table.Differences, fmt.Sprintf("%s for user %s: %v", w.name, user, err))
	}
	return nil
}

// onServer runs statements in the snapshot, on one core of the server and under the statement timeout, and counts their time.
func (t *trial) onServer(ctx context.Context, statements func(context.Context, *pgx.Conn) error) error {
	defer func(began time.Time) { t.spent += time.Since(began) }(time.Now())
	return t.postgres.Use(ctx, func(ctx context.Context, conn *pgx.Conn) error {
		limits := fmt.Sprintf("SET LOCAL max_parallel_workers_per_gather = 0; SET LOCAL statement_timeout = %d", t.StatementTimeout.Milliseconds())
		if _, err := conn.Exec(ctx, limits); err != nil {
			return err
		}
		return statements(ctx, conn)
	})
}
