package main

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"strconv"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// keyOf is new_key, as PostgreSQL prints it.
func (b *bench) keyOf(serial int) string {
	if b.workload.name != "uuid" {
		return strconv.Itoa(serial)
	}
	sum := md5.Sum([]byte(strconv.Itoa(serial)))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:])
}

// invoiceWrites alternates timed inserts, each for one of up to n users, with updates of random invoices.
func (b *bench) invoiceWrites(ctx context.Context, n int) (s script, err error) {
	if err := b.ensureWorker(ctx); err != nil {
		return s, err
	}
	originals := map[int]string{}
	for _, user := range b.staff(n) {
		set, err := b.worker.client.Set(ctx, invoicesOf(user))
		if err != nil {
			return s, err
		}
		for serial := 1; serial <= b.Rows/2 && originals[user] == ""; serial++ {
			if allowed, _ := query.Contains(set, b.keyOf(serial)); allowed {
				originals[user], s.users = b.keyOf(serial), append(s.users, user)
			}
		}
	}
	if len(s.users) == 0 {
		return s, errors.New("none of the sampled users may read an invoice: use more --rows")
	}
	users := s.users
	s.write = func(n int) write {
		serial, user := b.nextSerial(), users[n/2%len(users)]
		if n%2 == 1 {
			return write{sql: "SELECT " + returningXID + " FROM move_invoice($1)", args: []any{serial}}
		}
		return write{
			sql: "SELECT " + returningXID + " FROM copy_invoice($1, $2)", args: []any{serial, originals[user]},
			timed: true, user: user, key: b.keyOf(serial), granted: true,
		}
	}
	return s, nil
}

// compareWithBare runs a script twice: with only allowset following, and with only a bare reader.
func (b *bench) compareWithBare(ctx context.Context, clients, rate int, s script) (ours, bare loadRun, err error) {
	if ours, err = b.driveWatched(ctx, clients, rate, s); err == nil {
		bare, err = b.driveBare(ctx, rate, s)
	}
	return ours, bare, err
}

func (b *bench) latency(ctx context.Context) error {
	s, err := b.invoiceWrites(ctx, 10)
	if err != nil {
		return err
	}
	ours, bare, err := b.compareWithBare(ctx, 1, b.rate, s)
	if err != nil {
		return err
	}
	alone, err := b.drive(ctx, b.rate, s, func(write) {})
	if err != nil {
		return err
	}
	b.record(fmt.Sprintf("commit to visible, %d a second", b.rate), tailWithin(10), ours.visible, bare.visible)
	b.record("a writer's commit", tailWithin(0), ours.commits("with allowset"), alone.commits("with no follower"))
	return nil
}

func (b *bench) following(ctx context.Context) error {
	s, err := b.invoiceWrites(ctx, b.followers)
	if err != nil {
		return err
	}
	ours, bare, err := b.compareWithBare(ctx, b.followers, b.rate, s)
	if err == nil {
		b.record(fmt.Sprintf("commit to visible in %d clients", b.followers), tailWithin(0), ours.visible, bare.visible)
	}
	return err
}

// uncachedSet fetches a set from the worker, past every client's cache.
func (b *bench) uncachedSet(ctx context.Context, user int) ([]access.Set, error) {
	sets, _, err := b.worker.admin.Sets(ctx, remote.Wait{}, access.Target{User: strconv.Itoa(user), Table: "invoices"})
	return sets, err
}

// readsDuring fetches sets at a fixed rate for as long as work runs.
func (b *bench) readsDuring(ctx context.Context, name string, work func() error) (series, error) {
	const interval = 5 * time.Millisecond
	reads, users := timings(name), b.staff(b.samples)
	finished := make(chan struct{})
	var group errgroup.Group
	group.Go(func() error { defer close(finished); return work() })
	group.Go(func() error {
		for due := time.Now(); ; due = due.Add(interval) {
			time.Sleep(time.Until(due))
			if _, err := b.uncachedSet(ctx, users[len(reads.Samples)%len(users)]); err != nil {
				return err
			}
			reads.add(time.Since(due))
			select {
			case <-finished:
				return nil
			default:
			}
		}
	})
	return reads, group.Wait()
}

// interference shows whether reads wait for the writer. If they did, the slowest would take as long as the large
// transaction takes to index.
func (b *bench) interference(ctx context.Context) error {
	s, err := b.invoiceWrites(ctx, 10)
	if err != nil {
		return err
	}
	idle, err := b.readsDuring(ctx, "with no writes", func() error { time.Sleep(b.load); return nil })
	if err != nil {
		return err
	}
	loaded, err := b.readsDuring(ctx, "under load", func() error { _, err := b.drive(ctx, b.rate, s, func(write) {}); return err })
	if err != nil {
		return err
	}
	indexing := timings("indexing it")
	large := fmt.Sprintf("UPDATE invoices SET warehouse = warehouse %% 100 + 1 WHERE id > %d AND id <= %d", b.Rows/2, b.Rows/2+b.backlog)
	if err := b.exec(ctx, large); err != nil {
		return err
	}
	during, err := b.readsDuring(ctx, "", func() error { return indexing.time(func() error { return b.ensureWorker(ctx) }) })
	if err != nil {
		return err
	}
	b.record(fmt.Sprintf("reads during %d writes a second", b.rate), tailWithin(0), loaded, idle)
	b.record(fmt.Sprintf("slowest read during a %d-row transaction", b.backlog), timesAsMuch(0), single("slowest read", "ms", during.quantile(1)), indexing)
	return b.checkSets(ctx, b.worker.client, b.staff(10))
}
