package main

import (
	"context"
	"errors"
	"fmt"
)

// otherPeers compares with PostgreSQL's own row security, and with a table of (user, row) pairs that triggers keep.
func (b *bench) otherPeers(ctx context.Context) error {
	const keptUsers = 50
	users := b.staff(keptUsers)
	uncached, _, err := b.fetchTimes(ctx, users)
	if err != nil {
		return err
	}
	if err := b.rowSecurity(ctx, users[:min(slowSamples, len(users))], uncached); err != nil {
		return err
	}
	return b.keptPairs(ctx, users, uncached)
}

func (b *bench) rowSecurity(ctx context.Context, users []int, ours series) error {
	tx, err := b.pool.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback(ctx) }()
	if _, err := tx.Exec(ctx, b.file("row_security.sql")); err != nil {
		return err
	}
	native := timings("native row security")
	for _, user := range users {
		if _, err := tx.Exec(ctx, fmt.Sprintf("SET LOCAL app.who = %d", user)); err != nil {
			return err
		}
		if err := b.wholeSet(ctx, &native, tx, user, "SELECT id FROM invoices"); err != nil {
			return err
		}
	}
	b.record("whole set, not in the client's cache", timesFaster(0), ours, native)
	return nil
}

func (b *bench) keptPairs(ctx context.Context, users []int, ours series) error {
	const name = "trigger-kept table"
	if _, err := b.pool.Exec(ctx, "CREATE TABLE kept_users AS SELECT unnest($1::int[]) AS id", users); err != nil {
		return err
	}
	next, err := b.invoiceWrites(ctx, 10)
	if err != nil {
		return err
	}
	with, err := b.driveWatched(ctx, 1, b.rate, next)
	if err != nil {
		return err
	}
	if err := b.stopWorker(); err != nil {
		return err
	}
	filling, reading := timings(name), timings(name)
	if err := errors.Join(filling.time(func() error { return b.exec(ctx, b.file("kept_pairs.sql")) }), b.exec(ctx, "VACUUM ANALYZE kept_pairs, kept_users")); err != nil {
		return err
	}
	var bytes int64
	if err := b.pool.QueryRow(ctx, "SELECT pg_total_relation_size('kept_pairs')").Scan(&bytes); err != nil {
		return err
	}
	triggered, err := b.drive(ctx, b.rate, next, func(write) {})
	if err := errors.Join(err, b.exec(ctx, "VACUUM ANALYZE kept_pairs"), b.ensureWorker(ctx)); err != nil {
		return err
	}
	for _, user := range users {
		if err := b.wholeSet(ctx, &reading, b.pool, user, "SELECT invoice FROM kept_pairs WHERE user_id = $1", user); err != nil {
			return err
		}
	}
	b.record("whole set, not in the client's cache", timesFaster(0), ours, reading)
	b.record("a writer's commit", timesFaster(0), with.commits("allowset"), triggered.commits(name))
	b.record(fmt.Sprintf("%s for %d users: build", name, len(users)), atMost(0, "ms"), filling)
	b.record(fmt.Sprintf("%s for %d users: disk", name, len(users)), atMost(0, "MB"), single(name, "MB", megabytes(bytes)))
	return b.exec(ctx, "DROP FUNCTION keep_invoice CASCADE; DROP TABLE kept_pairs, kept_users")
}
