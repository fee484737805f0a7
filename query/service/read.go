package service

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/allowset/allowset/indexer"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/wire"
)

const (
	defaultWait = 30 * time.Second
	// longestWait bounds how long a caller who has gone can hold a place. One who is still there asks again.
	longestWait = 5 * time.Minute
)

// read answers a reader's question, and has its feed carry on from there.
func (s *service) read(ctx context.Context, r *request, reply *wire.Reply) error {
	snapshot, fresh, err := s.snapshot(ctx, r)
	reply.Fresh = fresh
	defer func() {
		// A reader of version 1 would take each heartbeat to refresh these sets. It does not follow those of another generation.
		if reply.Stopped && r.Version < wire.Version2 {
			reply.Stamp.Generation += ".stopped"
		}
	}()
	for ; err == nil; snapshot, err = s.index.Snapshot() {
		failure := s.readFrom(snapshot, r, reply)
		if waited, err := s.reserve(ctx, r, reply); err != nil {
			return err
		} else if waited {
			continue
		}
		if r.feed == "" {
			return failure
		}
		generation, late, err := s.router.attach(r.feed, r.Version, reply.Stamp, reply.Sets)
		if !late {
			reply.Stamp.Generation = generation
			return cmp.Or(failure, err)
		}
	}
	return err
}

// reserve makes room for a large reply. If it must wait, it drops the reply's content first, and that must be read again.
func (s *service) reserve(ctx context.Context, r *request, reply *wire.Reply) (waited bool, err error) {
	size := sizeOf(reply)
	if size <= smallReply || r.room != (reservation{}) {
		return false, nil
	}
	if r.room = s.flow.tryReserve(r.inbox, size); r.room != (reservation{}) {
		return false, nil
	}
	reply.Sets, reply.Result = nil, nil
	ctx, cancel := r.waiting(ctx)
	defer cancel()
	r.room, err = s.flow.reserve(ctx, r.inbox, size)
	return true, err
}

// waiting returns a context that ends when the request's caller has stopped waiting.
func (r *request) waiting(ctx context.Context) (context.Context, context.CancelFunc) {
	wait := defaultWait
	if r.WaitMillis > 0 {
		wait = time.Duration(min(r.WaitMillis, longestWait.Milliseconds())) * time.Millisecond
	}
	return context.WithDeadline(ctx, r.arrived.Add(wait))
}

func (s *service) readFrom(snapshot *indexer.Snapshot, r *request, reply *wire.Reply) error {
	now := time.Now()
	reply.Stamp, reply.Age, reply.Sets, reply.Stopped = snapshot.Stamp(), snapshot.Age(), nil, false
	reply.Clock, reply.Held = now.Sub(s.started), now.Sub(r.arrived)
	snapshot, err := snapshot.For(r.tables()...)
	if err != nil {
		return err
	}
	// The sequence stays the shard's, so that the feed's reset reaches the sets when the table is back.
	if snapshot.Stamp() != reply.Stamp {
		reply.Stamp.Position, reply.Stopped = snapshot.Stamp().Position, true
	}
	reply.Age = snapshot.Age()
	switch r.op {
	case wire.Filter:
		return into(reply)(snapshot.Filter(r.Target, r.Keys))
	case wire.Check:
		return into(reply)(snapshot.CheckRow(r.Target, access.Proposal{Key: r.Key, Row: r.Row}))
	case wire.Holds:
		return into(reply)(snapshot.Holds(r.Target))
	case wire.Who:
		return into(reply)(snapshot.Who(r.Target, r.Key))
	case wire.Rights:
		return into(reply)(snapshot.Rights(r.Target.User))
	case wire.Explain:
		return into(reply)(snapshot.Explain(r.Target, r.Key))
	case wire.SQL:
		return into(reply)(snapshot.SQL(r.Target))
	}
	if len(r.Targets) == 0 {
		return access.Errorf(access.Invalid, `a request for sets needs "targets"`)
	}
	s.reading <- struct{}{}
	defer func() { <-s.reading }()
	for _, target := range r.Targets {
		set, err := snapshot.Set(target)
		if err != nil {
			return err
		}
		reply.Sets = append(reply.Sets, set)
	}
	return nil
}

// tables lists those that a question is about, each once. A question about a user's rights names none.
func (r *request) tables() (names []string) {
	if r.op != wire.Sets && r.op != wire.Rights {
		return []string{r.Target.Table}
	}
	for _, target := range r.Targets {
		if !slices.Contains(names, target.Table) {
			names = append(names, target.Table)
		}
	}
	return names
}

// goesBack reports whether an answer from a snapshot would be from before what the reader has already seen.
//
// A stopped table is answered from its last right version, while the reader's other tables move on. Version 1 promises
// that positions never go back, so its reader must wait for the table. In version 2 that holds for each table, so a question
// about one table need not wait, provided that no other leader can have answered it from a later version.
func (s *service) goesBack(snapshot *indexer.Snapshot, r *request) bool {
	seen, tables := r.Seen[s.self.Shard], r.tables()
	if snapshot.Stamp().Position < seen {
		return true
	}
	right, err := snapshot.For(tables...)
	if err != nil || right.Stamp().Position >= seen {
		return false
	}
	return r.Version < wire.Version2 || len(tables) != 1 || right.Stamp().Position < wal.Position(s.leader.ledFrom.Load())
}

// snapshot waits as the request says. A reader that has seen further, through another worker, gets a
// fresh snapshot: that is at or past anything seen, unless PostgreSQL itself has gone back.
func (s *service) snapshot(ctx context.Context, r *request) (snapshot *indexer.Snapshot, fresh bool, err error) {
	if !r.Fresh && r.After == 0 {
		if snapshot, err = s.index.Snapshot(); err != nil || !s.goesBack(snapshot, r) {
			return snapshot, false, err
		}
	}
	ctx, cancel := r.waiting(ctx)
	defer cancel()
	if r.After != 0 {
		snapshot, err = s.index.AfterFor(ctx, r.After, r.tables()...)
	}
	if fresh = err == nil && (r.Fresh || s.goesBack(snapshot, r)); fresh {
		snapshot, err = s.index.FreshFor(ctx, r.tables()...)
	}
	if err != nil && ctx.Err() != nil && access.CodeOf(err) == access.Internal {
		status := s.index.Status()
		err = access.Errorf(access.Unavailable, "the index did not get that far in time: the worker is %s at %s. %s",
			status.State, status.Stamp.Position, status.Reason)
	}
	return snapshot, fresh, err
}
