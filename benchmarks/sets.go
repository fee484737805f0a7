package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/query"
)

// sizeClass is a range of sizes of set.
type sizeClass struct {
	name        string
	least, most int
}

var (
	smallSets = sizeClass{"about 100 keys", 30, 300}
	largeSets = sizeClass{"5,000 keys or more", 5000, math.MaxInt}
	// A shape with neither small nor large sets is measured on these.
	otherSets = sizeClass{"other sizes", 0, math.MaxInt}
)

// survey sorts users' sets into classes by size. A class is taken from the first table that has enough of its sets.
func (b *bench) survey(ctx context.Context) (map[sizeClass][]query.Target, error) {
	classes := map[sizeClass][]query.Target{}
	// The first user's set is what clients connect with, so it is never new to them.
	users := b.users[1:]
	for _, tuned := range b.tuned {
		found := map[sizeClass][]query.Target{}
		for i, began := 0, time.Now(); i < len(users) && (i < b.samples || time.Since(began) < 2*b.budget); i++ {
			target := query.Target{User: users[i], Table: tuned.name}
			set, err := b.worker.client.Set(ctx, target)
			if err != nil {
				return nil, err
			}
			for _, class := range []sizeClass{smallSets, largeSets, otherSets} {
				if set.Len() >= class.least && set.Len() <= class.most {
					found[class] = append(found[class], target)
				}
			}
		}
		for class, targets := range found {
			if classes[class] == nil && len(targets) >= min(b.samples, 5) {
				classes[class] = first(targets, b.samples)
			}
		}
	}
	if len(classes) > 1 {
		delete(classes, otherSets)
	}
	return classes, nil
}

// fetches is what it took a connected client to get sets that it had never held.
type fetches struct {
	first, cached, bare, keys, bytes measure.Series
	sets                             []*query.Set
}

// fetch follows each set with a bare reply of as many bytes, so that both meet the machine in the same state.
func (b *bench) fetch(ctx context.Context, bare *responder, targets []query.Target) (f fetches, err error) {
	f = fetches{
		first: measure.Timings("allowset"), cached: measure.Timings("allowset"), bare: measure.Timings("bare reply"),
		keys: measure.Series{Name: "set", Unit: measure.Count}, bytes: measure.Series{Name: "reply", Unit: measure.Bytes},
	}
	var traffic meter
	client, err := b.newClient(nats.SetCustomDialer(&traffic))
	if err != nil {
		return f, err
	}
	defer client.Close()
	if _, err := client.Set(ctx, query.Target{User: b.users[0], Table: targets[0].Table}); err != nil {
		return f, err
	}
	ctx, cancel := context.WithTimeout(ctx, b.patience)
	defer cancel()
	for _, target := range targets {
		var (
			set  *query.Set
			keys int
		)
		get := func() (err error) {
			if set, err = client.Set(ctx, target); err == nil {
				keys = set.Len()
			}
			return err
		}
		before := traffic.received.Load()
		if err := f.first.Time(get); err != nil {
			return f, err
		}
		size := int(max(traffic.received.Load()-before, 1))
		if err := errors.Join(f.bare.Time(func() error { return bare.fetch(ctx, size) }), f.cached.TimeEach(100, get)); err != nil {
			return f, err
		}
		f.sets, f.keys.Samples, f.bytes.Samples = append(f.sets, set), append(f.keys.Samples, float64(keys)), append(f.bytes.Samples, float64(size))
	}
	return f, nil
}

func (b *bench) sets(ctx context.Context) (err error) {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	classes, err := b.survey(ctx)
	// The restart makes the worker forget the survey.
	if err := errors.Join(err, b.stopWorker(), b.ensureWorker(ctx)); err != nil {
		return err
	}
	bare, err := b.startResponder()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, bare.close()) }()
	for _, class := range []sizeClass{smallSets, largeSets, otherSets} {
		if targets := classes[class]; targets != nil {
			if err := b.compareSets(ctx, bare, class, targets); err != nil {
				return err
			}
		}
	}
	return nil
}

func (b *bench) compareSets(ctx context.Context, bare *responder, class sizeClass, targets []query.Target) error {
	cold, err := b.fetch(ctx, bare, targets)
	// The peers are timed warm. A new process pays for each page of its heap once, so other clients ask first.
	warm := cold
	for i := 0; i < 3 && err == nil; i++ {
		warm, err = b.fetch(ctx, bare, targets)
	}
	if err != nil {
		return err
	}
	table, asked := targets[0].Table, allPeers
	if table != b.mainTable() {
		asked = []peer{tunedPeer}
	}
	peers, err := b.askAll(ctx, asked, len(targets), func(i int) question { return wholeSet(targets[i], warm.sets[i]) })
	if err != nil {
		return err
	}
	againstTuned, againstBare := timesFaster(0), timesAsMuch(0)
	if class == smallSets {
		againstBare = timesAsMuch(2)
	} else if speedUp, err := strconv.ParseFloat(strings.TrimSpace(b.data.section("speed-up")), 64); class == largeSets && err == nil {
		againstTuned = timesFaster(speedUp)
	} else if class == largeSets {
		againstTuned = timesFasterOrNear(10, 2, warm.bare)
	}
	b.record(cell{setsTable, class.name, "Keys"}, plain, warm.keys)
	b.record(cell{setsTable, class.name, "Reply"}, plain, warm.bytes)
	b.recordAgainst(cell{setsTable, class.name, "Against `tuned`"}, againstTuned, warm.first, peers, tunedPeer)
	b.record(cell{setsTable, class.name, "Against a bare reply"}, againstBare, warm.first, warm.bare)
	b.record(cell{setsTable, class.name, "First after a start"}, plain, cold.first)
	b.record(cell{setsTable, class.name, "From the client's cache"}, plain, warm.cached)
	return nil
}

func wholeSet(target query.Target, set *query.Set) question {
	return question{user: target.User, table: target.Table, answer: slices.Collect(set.All()), sql: func(allowed, tuned string) string {
		if tuned != "" {
			return tuned
		}
		return "SELECT id FROM " + target.Table + " WHERE " + allowed
	}}
}

// storedPairs compares with a table of (user, row) pairs, such as triggers would keep. It is filled for the sampled
// users only, which flatters it, and its size for all users is an estimate.
func (b *bench) storedPairs(ctx context.Context) error {
	if err := b.ensureWorker(ctx); err != nil {
		return err
	}
	conn, err := pgx.Connect(ctx, b.url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	users := first(b.users[1:], min(b.samples, 10))
	fill := "CREATE TABLE pairs AS SELECT u.id AS user_id, t.key FROM users u, LATERAL (" + b.sql(b.tuned[0].text, "u.id", "") +
		") t (key) WHERE u.id::text = ANY($1)"
	_, err = conn.Exec(ctx, fill, users)
	if err := errors.Join(err, b.exec(ctx, "ALTER TABLE pairs ADD PRIMARY KEY (user_id, key)"), b.exec(ctx, "VACUUM ANALYZE pairs")); err != nil {
		return fmt.Errorf("filling the table of pairs: %w", err)
	}
	ours, stored := measure.Timings("allowset"), measure.Timings("stored pairs")
	for _, user := range users {
		set, err := b.worker.client.Set(ctx, b.target(user))
		if err == nil {
			err = timeStatement(ctx, &stored, conn, slices.Collect(set.All()), "SELECT key FROM pairs WHERE user_id = $1::"+b.userType, user)
		}
		if err := errors.Join(err, timeWarm(&ours, func() error { return b.uncachedSet(ctx, user) })); err != nil {
			return err
		}
	}
	var size int64
	if err := conn.QueryRow(ctx, "SELECT pg_total_relation_size('pairs') * count(*) / $1 FROM users", len(users)).Scan(&size); err != nil {
		return err
	}
	b.record(cell{pairsTable, "", "A whole set"}, timesFaster(0), ours, stored)
	b.record(cell{pairsTable, "", "The table's size for all users"}, plain, measure.Single(stored.Name, measure.Bytes, size))
	return b.exec(ctx, "DROP TABLE pairs")
}
