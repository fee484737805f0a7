package main

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/app/measure"
	"github.com/allowset/allowset/query"
)

// probeEvery makes every fifth write of a watched load a probe: a new row that a watched user may read.
const probeEvery = 5

// write is one transaction of a load.
type write struct {
	seed int64
	// Time counts from when the write was due, so that a stall delays every write behind it, and all of that shows.
	due, committed time.Time
	xid            uint32
	// grant is zero unless the write was a probe that added a row.
	grant grant
}

// grant is a key in a user's set.
type grant struct{ user, key string }

func commitTimes(name string, writes []write) measure.Series {
	times := measure.Timings(name)
	for _, w := range writes {
		times.Add(w.committed.Sub(w.due))
	}
	return times
}

// drive calls a write function at a fixed rate for the length of a load, whether or not the earlier calls have finished.
// Probes for the watched users, if any, come in between. A lead-in of a fifth as many writes comes first and is not
// returned, since a connection's first statements and a process's first pages are slow.
func (b *bench) drive(ctx context.Context, function string, watched []string) ([]write, error) {
	count := max(probeEvery, int(b.load.Seconds()*float64(b.rate)))
	writes := make([]write, count/5+count)
	group, ctx := errgroup.WithContext(ctx)
	queue := make(chan int, len(writes))
	for range writers {
		group.Go(func() (err error) {
			for n := range queue {
				if w := &writes[n]; n%probeEvery == 0 && watched != nil {
					err = b.probe(ctx, w, watched[n/probeEvery%len(watched)])
				} else {
					err = b.exec(ctx, "SELECT "+function+"($1)", w.seed)
				}
				if writes[n].committed = time.Now(); err != nil {
					return err
				}
			}
			return nil
		})
	}
	seed, start := b.takeSeeds(len(writes)), time.Now()
	for n := 0; n < len(writes) && ctx.Err() == nil; n++ {
		writes[n] = write{seed: seed + int64(n), due: start.Add(time.Duration(n) * time.Second / time.Duration(b.rate))}
		time.Sleep(time.Until(writes[n].due))
		queue <- n
	}
	close(queue)
	return writes[count/5:], group.Wait()
}

func (b *bench) probe(ctx context.Context, w *write, user string) error {
	var key *string
	err := b.pool.QueryRow(ctx, "SELECT probe($1, $2), "+currentXID, w.seed, user).Scan(&key, &w.xid)
	if key != nil {
		w.grant = grant{user, *key}
	}
	return err
}

// watchable returns up to n users for whom the shape's probe can add a row.
func (b *bench) watchable(ctx context.Context, n int) (users []string, err error) {
	for _, user := range b.users {
		w := write{seed: b.takeSeeds(1)}
		if err := b.probe(ctx, &w, user); err != nil {
			return nil, fmt.Errorf("the probe: %w", err)
		}
		if w.grant != (grant{}) {
			if users = append(users, user); len(users) == n {
				break
			}
		}
	}
	if users == nil {
		return nil, errors.New("the probe adds a row for none of the sampled users")
	}
	return users, nil
}

// sightings notes when each thing was first seen.
type sightings[T comparable] struct {
	mutex sync.Mutex
	times map[T]time.Time
	// noted gets a token after each sighting. There is one waiter.
	noted chan struct{}
}

func newSightings[T comparable]() *sightings[T] {
	return &sightings[T]{times: map[T]time.Time{}, noted: make(chan struct{}, 1)}
}

func (s *sightings[T]) note(thing T, at time.Time) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if _, seen := s.times[thing]; !seen {
		s.times[thing] = at
	}
	if len(s.noted) == 0 {
		s.noted <- struct{}{}
	}
}

func (s *sightings[T]) await(ctx context.Context, thing T) (time.Time, error) {
	for {
		s.mutex.Lock()
		at, seen := s.times[thing]
		s.mutex.Unlock()
		if seen {
			return at, nil
		}
		select {
		case <-s.noted:
		case <-ctx.Done():
			return at, fmt.Errorf("waiting to see %v: %w", thing, context.Cause(ctx))
		}
	}
}

// observe returns a context for a load and its observers. start runs an observer, whose failure ends the context.
// finish stops the observers and waits for them.
func (b *bench) observe(parent context.Context) (ctx context.Context, start func(func() error), finish func()) {
	ctx, cancel := context.WithTimeout(parent, b.load+b.patience)
	ctx, fail := context.WithCancelCause(ctx)
	var observers sync.WaitGroup
	start = func(observer func() error) { observers.Go(func() { fail(observer()) }) }
	return ctx, start, func() { cancel(); observers.Wait() }
}

// driveBare runs a load with the worker stopped, and times its probes until a bare reader gets them.
func (b *bench) driveBare(ctx context.Context, watched []string) (measure.Series, error) {
	visible := measure.Timings("bare reader")
	if err := b.stopWorker(); err != nil {
		return visible, err
	}
	reader, err := b.newBareReader(ctx)
	if err != nil {
		return visible, err
	}
	defer reader.close()
	ctx, start, finish := b.observe(ctx)
	defer finish()
	commits := newSightings[uint32]()
	start(func() error {
		return reader.follow(ctx, func(xid uint32) bool { commits.note(xid, time.Now()); return true })
	})
	// A new reader first goes through old WAL. That must not count against it, as a start does not against the worker.
	xid, err := b.writeAtOnce(ctx, marker)
	if err != nil {
		return visible, err
	}
	if _, err := commits.await(ctx, xid); err != nil {
		return visible, err
	}
	writes, err := b.drive(ctx, usualWrite, watched)
	for i := 0; i < len(writes) && err == nil; i++ {
		if w := writes[i]; w.grant != (grant{}) {
			var at time.Time
			at, err = commits.await(ctx, w.xid)
			visible.Add(at.Sub(w.due))
		}
	}
	return visible, err
}

// driveWatched runs a load, and times its probes until they show in the sets that some clients follow.
// The watched users are dealt out among the clients.
func (b *bench) driveWatched(ctx context.Context, clients int, watched []string) (visible measure.Series, writes []write, err error) {
	if err := b.ensureWorker(ctx); err != nil {
		return visible, nil, err
	}
	followers := make([]*query.Client, clients)
	for i := range followers {
		if followers[i], err = b.newClient(); err != nil {
			return visible, nil, err
		}
		defer followers[i].Close()
	}
	ctx, start, finish := b.observe(ctx)
	defer finish()
	grants := newSightings[grant]()
	for i, user := range watched {
		start(func() error { return b.watch(ctx, followers[i%clients], user, grants) })
		if _, err := grants.await(ctx, grant{user: user}); err != nil {
			return visible, nil, err
		}
	}
	if writes, err = b.drive(ctx, usualWrite, watched); err != nil {
		return visible, nil, errors.Join(err, context.Cause(ctx))
	}
	if visible, err = b.visibleTimes(ctx, writes, grants); err != nil {
		return visible, nil, err
	}
	// This set was fetched before the load, and has been kept by deltas alone.
	return visible, writes, b.checkSets(ctx, followers[0], watched[0])
}

// watch notes the user's first set as a grant with no key, and then each key that the user gains.
func (b *bench) watch(ctx context.Context, client *query.Client, user string, grants *sightings[grant]) error {
	started := false
	for change, err := range client.Watch(ctx, b.target(user)) {
		now := time.Now()
		if err != nil {
			return err
		} else if !started {
			started = true
			grants.note(grant{user: user}, now)
			continue
		}
		for key := range change.Granted.All() {
			grants.note(grant{user, key}, now)
		}
	}
	return nil
}

// visibleTimes leaves out the probes whose rows the mix has hidden again, since a client may never have seen those.
func (b *bench) visibleTimes(ctx context.Context, writes []write, grants *sightings[grant]) (measure.Series, error) {
	visible, final := measure.Timings("allowset"), map[string]*query.Set{}
	for _, w := range writes {
		if w.grant == (grant{}) {
			continue
		}
		if final[w.grant.user] == nil {
			set, err := b.worker.client.Set(query.Fresh(ctx), b.target(w.grant.user))
			if err != nil {
				return visible, err
			}
			final[w.grant.user] = set
		}
		if query.Check(final[w.grant.user], w.grant.key) == nil {
			at, err := grants.await(ctx, w.grant)
			if err != nil {
				return visible, err
			}
			visible.Add(at.Sub(w.due))
		}
	}
	if len(visible.Samples) == 0 {
		return visible, errors.New("no probe's row is in its user's set")
	}
	return visible, nil
}
