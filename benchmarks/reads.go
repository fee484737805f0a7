package main

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/allowset/allowset/query"
)

// warm times the second of two runs of a peer's query, so that its pages and its plan are cached.
func warm(ctx context.Context, times *series, db querier, sql string, args ...any) (keys []int64, err error) {
	if _, err := column[int64](ctx, db, sql, args...); err != nil {
		return nil, err
	}
	return keys, times.time(func() error {
		keys, err = column[int64](ctx, db, sql, args...)
		return err
	})
}

// wholeSet times a peer's answer for a user, and checks ours against it.
func (b *bench) wholeSet(ctx context.Context, times *series, db querier, user int, sql string, args ...any) error {
	want, err := warm(ctx, times, db, sql, args...)
	if err != nil {
		return err
	}
	set, err := b.worker.client.Set(ctx, invoicesOf(user))
	if err != nil {
		return err
	}
	got, err := query.Page(set, query.Range[int64]{})
	return errors.Join(err, sameKeys(user, times.Name, got, want))
}

// fetchTimes times, for each user, a set that a connected client has never held, and then the same from its cache.
func (b *bench) fetchTimes(ctx context.Context, users []int) (uncached, cached series, err error) {
	uncached, cached = timings("allowset"), timings("allowset")
	if err := b.ensureWorker(ctx); err != nil {
		return uncached, cached, err
	}
	client, err := b.newClient()
	if err != nil {
		return uncached, cached, err
	}
	defer client.Close()
	_, err = client.Set(ctx, invoicesOf(1))
	for i := 0; i < len(users) && err == nil; i++ {
		target := invoicesOf(users[i])
		fetch := func() error { _, err := client.Set(ctx, target); return err }
		err = errors.Join(uncached.time(fetch), cached.timeEach(100, fetch))
	}
	return uncached, cached, err
}

// slowSamples is how many users a peer that takes seconds is asked about.
const slowSamples = 3

func (b *bench) sets(ctx context.Context) error {
	users := b.staff(b.samples)
	first, _, err := b.fetchTimes(ctx, users)
	if err != nil {
		return err
	}
	perQuery, tuned := timings("per_query"), timings("tuned")
	for _, user := range users[:min(slowSamples, len(users))] {
		if err := perQuery.time(func() error { _, err := column[string](ctx, b.pool, "SELECT per_query($1)::text", user); return err }); err != nil {
			return err
		}
	}
	b.record("whole set, the first time that anyone asks", timesFaster(0), first, perQuery)
	if !b.workload.isReference() {
		return b.checkSets(ctx, b.worker.client, users)
	}
	// The peers are timed warm. A new process pays for each page of its heap once, so other clients ask for every set first.
	for range 3 {
		if _, _, err := b.fetchTimes(ctx, b.staff(b.Users)); err != nil {
			return err
		}
	}
	uncached, cached, err := b.fetchTimes(ctx, users)
	if err != nil {
		return err
	}
	conn, err := b.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	for _, user := range users {
		if err := b.wholeSet(ctx, &tuned, conn, user, "SELECT * FROM tuned($1)", user); err != nil {
			return err
		}
	}
	b.record("whole set, the first time that anyone asks", timesFaster(0), first, tuned)
	b.record("whole set, not in the client's cache", timesFaster(40), uncached, tuned)
	b.record("whole set, from the client's cache", timesFaster(1000), cached, tuned)
	return nil
}

// reading is one thing that a read service does, our way and per_query's. Both give keys.
type reading struct {
	name   string
	target float64
	// repeats is above one for what is too quick for the clock.
	repeats int
	keys    int
	ours    func(ctx context.Context, db querier, user int, keys []int64) ([]int64, error)
	peer    string
}

func (b *bench) reads(ctx context.Context) error {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	filter := func(ctx context.Context, _ querier, user int, keys []int64) ([]int64, error) {
		set, err := b.worker.client.Set(ctx, invoicesOf(user))
		if err != nil {
			return nil, err
		}
		return query.Filter(set, keys)
	}
	filterFresh := func(ctx context.Context, db querier, user int, keys []int64) ([]int64, error) {
		return filter(query.Fresh(ctx), db, user, keys)
	}
	const byKeys = "SELECT id FROM per_query($1) id WHERE id = ANY($2)"
	for _, r := range []reading{
		{name: "filter 1,000 keys, cached", target: 75, repeats: 10, keys: 1000, ours: filter, peer: byKeys},
		{name: "newest 50 rows, fetched by key", target: 30, repeats: 1, ours: b.newest,
			peer: "SELECT id FROM invoices WHERE id = ANY(ARRAY(SELECT id FROM per_query($1) id ORDER BY id DESC LIMIT 50)) AND amount + length(note) > 0"},
		{name: "check one key, cached", repeats: 100, keys: 1, ours: filter, peer: byKeys},
		{name: "check one key, fresh", repeats: 1, keys: 1, ours: filterFresh, peer: byKeys},
	} {
		if err := b.compareReading(ctx, r); err != nil {
			return err
		}
	}
	return nil
}

// newest reads the rows too, as the peer does: the condition on them is always true.
func (b *bench) newest(ctx context.Context, db querier, user int, _ []int64) ([]int64, error) {
	set, err := b.worker.client.Set(ctx, invoicesOf(user))
	if err != nil {
		return nil, err
	}
	keys, err := query.Page(set, query.Range[int64]{Limit: 50, Descending: true})
	if err != nil {
		return nil, err
	}
	return column[int64](ctx, db, "SELECT id FROM invoices WHERE id = ANY($1) AND amount + length(note) > 0", keys)
}

// compareReading times the second run on both sides.
func (b *bench) compareReading(ctx context.Context, r reading) error {
	conn, err := b.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	defer conn.Release()
	ours, peer := timings("allowset"), timings("per_query")
	random := rand.New(rand.NewPCG(1, 1))
	for _, user := range b.staff(b.samples) {
		var keys, got, want []int64
		for range r.keys {
			keys = append(keys, 1+random.Int64N(int64(b.Rows)))
		}
		keys = slices.Compact(slices.Sorted(slices.Values(keys)))
		random.Shuffle(len(keys), func(i, j int) { keys[i], keys[j] = keys[j], keys[i] })
		run := func() (err error) { got, err = r.ours(ctx, conn, user, keys); return err }
		if err := errors.Join(run(), ours.timeEach(r.repeats, run)); err != nil {
			return err
		}
		if r.keys == 0 {
			want, err = warm(ctx, &peer, conn, r.peer, user)
		} else {
			want, err = warm(ctx, &peer, conn, r.peer, user, keys)
		}
		if err := errors.Join(err, sameKeys(user, peer.Name, got, want)); err != nil {
			return err
		}
	}
	b.record(r.name, timesFaster(r.target), ours, peer)
	return nil
}
