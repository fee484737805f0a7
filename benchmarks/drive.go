package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/query"
)

// write is one transaction.
type write struct {
	// sql is one statement that returns one row, with the transaction's ID.
	sql  string
	args []any
	// A timed write makes key appear in user's set, or leave it.
	timed   bool
	user    int
	key     string
	granted bool

	// Time counts from when the write was due, so that a stall delays every write behind it, and all of that shows.
	due, committed time.Time
	xid            uint32
}

const returningXID = "pg_current_xact_id()::xid"

// script gives the nth write of a run, and names the users whose sets its timed writes change.
type script struct {
	users []int
	write func(n int) write
}

// loadRun is the writes of one run, and the delay until each timed one was seen.
type loadRun struct {
	writes  []write
	visible series
}

func (r loadRun) commits(name string) series {
	s := timings(name)
	for _, w := range r.writes {
		s.add(w.committed.Sub(w.due))
	}
	return s
}

// drive sends writes at a fixed rate for the length of a load, whether or not the earlier ones have finished. A lead-in
// of a fifth as many comes first and is not timed, since a connection's first statements and a process's first pages are slow.
func (b *bench) drive(ctx context.Context, rate int, s script, sending func(write)) (loadRun, error) {
	// An even count leaves nothing half done where every second write undoes the one before.
	pairs := max(1, int(b.load.Seconds()*float64(rate)/2))
	leadIn := 2 * (pairs / 5)
	writes := make([]write, leadIn+2*pairs)
	group, ctx := errgroup.WithContext(ctx)
	queue := make(chan *write, len(writes))
	for range writers {
		group.Go(func() error {
			for w := range queue {
				if err := b.pool.QueryRow(ctx, w.sql, w.args...).Scan(&w.xid); err != nil {
					return fmt.Errorf("%s: %w", w.sql, err)
				}
				w.committed = time.Now()
			}
			return nil
		})
	}
	start := time.Now()
	for n := 0; n < len(writes) && ctx.Err() == nil; n++ {
		writes[n] = s.write(n)
		writes[n].timed = writes[n].timed && n >= leadIn
		writes[n].due = start.Add(time.Duration(n) * time.Second / time.Duration(rate))
		time.Sleep(time.Until(writes[n].due))
		sending(writes[n])
		queue <- &writes[n]
	}
	close(queue)
	return loadRun{writes: writes[leadIn:]}, group.Wait()
}

// driveBare runs a script with the worker stopped, and times its writes to a bare reader.
func (b *bench) driveBare(ctx context.Context, rate int, s script) (run loadRun, err error) {
	if err := b.stopWorker(); err != nil {
		return run, err
	}
	reader, err := b.newBareReader(ctx)
	if err != nil {
		return run, err
	}
	defer reader.close()
	type arrival struct {
		xid uint32
		at  time.Time
	}
	arrivals := make(chan arrival, 2*int(b.load.Seconds()+1)*rate)
	following, stop := context.WithCancelCause(ctx)
	var follower sync.WaitGroup
	defer follower.Wait()
	defer stop(nil)
	follower.Go(func() {
		stop(reader.follow(following, func(xid uint32) bool { arrivals <- arrival{xid, time.Now()}; return true }))
	})
	// A new reader first goes through old WAL. That must not count against it, as a start does not against the worker.
	if err := b.exec(ctx, fmt.Sprintf("SELECT add_invoice(%d)", b.nextSerial())); err != nil {
		return run, err
	}
	select {
	case <-arrivals:
	case <-following.Done():
		return run, context.Cause(following)
	}
	if run, err = b.drive(ctx, rate, s, func(write) {}); err != nil {
		return run, err
	}
	run.visible = timings("bare reader")
	seen := map[uint32]time.Time{}
	for _, w := range run.writes {
		for w.timed && seen[w.xid].IsZero() {
			select {
			case next := <-arrivals:
				seen[next.xid] = next.at
			case <-following.Done():
				return run, context.Cause(following)
			}
		}
		if w.timed {
			run.visible.add(seen[w.xid].Sub(w.due))
		}
	}
	return run, nil
}

// sighting says when a write that was due at one time showed in a client.
type sighting struct{ due, at time.Time }

// watcher times writes until they show in one user's set in one client.
type watcher struct {
	mutex   sync.Mutex
	pending []write
	seen    []sighting
	// drained gets a token whenever nothing is pending.
	drained chan struct{}
}

func (w *watcher) expect(timed write) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.pending = append(w.pending, timed)
}

func (w *watcher) watch(ctx context.Context, client *query.Client, user int) error {
	for change, err := range client.Watch(ctx, invoicesOf(user)) {
		if err != nil {
			return err
		}
		now := time.Now()
		w.mutex.Lock()
		w.pending = slices.DeleteFunc(w.pending, func(timed write) bool {
			present, err := query.Contains(change.Allowed, timed.key)
			if err == nil && present == timed.granted {
				w.seen = append(w.seen, sighting{timed.due, now})
			}
			return err == nil && present == timed.granted
		})
		if len(w.pending) == 0 && len(w.drained) == 0 {
			w.drained <- struct{}{}
		}
		w.mutex.Unlock()
	}
	return nil
}

// drain waits for the first set, and then for whatever is pending.
func (w *watcher) drain(ctx context.Context, started bool) error {
	for {
		w.mutex.Lock()
		done := started && len(w.pending) == 0
		w.mutex.Unlock()
		if done {
			return nil
		}
		select {
		case <-w.drained:
			started = true
		case <-ctx.Done():
			return fmt.Errorf("a write did not show in a client: %w", context.Cause(ctx))
		}
	}
}

// driveWatched runs a script, and times its writes until they show in the sets that some clients follow.
// The script's users are dealt out among the clients.
func (b *bench) driveWatched(ctx context.Context, clients, rate int, s script) (run loadRun, err error) {
	if err := b.ensureWorker(ctx); err != nil {
		return run, err
	}
	watching, stop := context.WithCancelCause(ctx)
	var group sync.WaitGroup
	defer group.Wait()
	defer stop(nil)
	followers := make([]*query.Client, clients)
	for i := range followers {
		if followers[i], err = b.newClient(); err != nil {
			return run, err
		}
		defer followers[i].Close()
	}
	watchers := map[int]*watcher{}
	for i, user := range s.users {
		w := &watcher{drained: make(chan struct{}, 1)}
		watchers[user] = w
		group.Go(func() { stop(w.watch(watching, followers[i%clients], user)) })
		if err := w.drain(watching, false); err != nil {
			return run, err
		}
	}
	run, err = b.drive(watching, rate, s, func(w write) {
		if w.timed {
			watchers[w.user].expect(w)
		}
	})
	run.visible = timings("allowset")
	var seen []sighting
	draining, cancel := context.WithTimeout(watching, time.Minute)
	defer cancel()
	for _, user := range s.users {
		if err = errors.Join(err, watchers[user].drain(draining, true)); err != nil {
			return run, errors.Join(err, context.Cause(watching))
		}
		seen = append(seen, watchers[user].seen...)
	}
	for _, w := range slices.SortedFunc(slices.Values(seen), func(a, b sighting) int { return a.due.Compare(b.due) }) {
		run.visible.add(w.at.Sub(w.due))
	}
	// These sets were fetched before the load, and have been kept by deltas alone.
	return run, b.checkSets(ctx, followers[0], s.users[:1])
}
