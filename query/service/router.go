package service

import (
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
	"github.com/allowset/allowset/query/internal/multimap"
)

const (
	maxFollowers = 10_000
	// followerMemory is how long a follower lasts after it was last heard from.
	followerMemory = 30 * time.Second
)

// router gives each reader that asks for one a feed of its own, with only the changes of the users whose sets it has fetched.
// It repeats only what the stream has taken, so the stream's fence holds for these feeds too.
type router struct {
	send func(subject string, batch []byte)

	mu        sync.Mutex
	head      wire.Link            // of the last batch routed
	followers map[string]*follower // by subject
	byUser    interests
	byAllRows interests // by table
	buffer    []byte
}

type interests = multimap.Map[string, *interest]

type follower struct {
	subject string
	// version is the latest that the reader has asked a question in.
	version wire.Version
	// id is appended to the generation that the reader is told. It changes when the interests are forgotten, so that the reader fetches again.
	id        string
	interests map[string]*interest // by user
	// sent is the sequence that the reader has been brought to, and awaited one that it has seen in a reply.
	sent, awaited   uint64
	sentAt, heardAt time.Time
	// pending is the reader's share of the batch being routed, and last the change that the end of it came from.
	pending access.Delta
	last    *access.Change
}

// interest says that a follower has fetched sets of a user.
type interest struct {
	*follower
	user string
	// tables lists those of the sets, and allRows those where one of the sets is every row.
	tables, allRows []string
	// since is the sequence after which every change has been passed on, and fetched that of the latest fetch.
	since, fetched uint64
	unwanted       bool
}

func newRouter(send func(subject string, batch []byte)) *router {
	return &router{send: send, followers: map[string]*follower{}, byUser: interests{}, byAllRows: interests{}}
}

// hear finds or makes a follower. A new one is told at once, since its reader may hold sets that nobody follows any more.
func (r *router) hear(subject string) (*follower, error) {
	f := r.followers[subject]
	if f == nil {
		if len(r.followers) >= maxFollowers {
			return nil, access.Errorf(access.Busy, "the worker has %d following readers, which is its limit: share one client in each process", maxFollowers)
		}
		f = &follower{subject: subject, version: wire.Version1}
		r.followers[subject] = f
		r.restart(f, r.head.Stamp.Sequence)
		r.flush(f)
	}
	f.heardAt = time.Now()
	return f, nil
}

func (r *router) restart(f *follower, from uint64) {
	for _, held := range f.interests {
		r.forget(held)
	}
	f.id, f.interests, f.sent, f.awaited, f.sentAt = rand.Text()[:12], map[string]*interest{}, from, 0, time.Time{}
}

func (r *router) forget(gone *interest) {
	delete(gone.interests, gone.user)
	r.byUser.Remove(gone.user, gone)
	for _, table := range gone.allRows {
		r.byAllRows.Remove(table, gone)
	}
}

// attach makes a feed carry on from a reply, and returns the reply's generation as the feed's reader must see it.
// late says that changes to one of the sets may have gone by, so that they must be read again.
func (r *router) attach(subject string, version wire.Version, stamp access.Stamp, sets []access.Set) (generation string, late bool, _ error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f, err := r.hear(subject)
	if err != nil && len(sets) == 0 {
		return stamp.Generation, false, nil // this answer needs no feed
	} else if err != nil {
		return "", false, err
	}
	f.version = max(f.version, version)
	var since uint64
	for _, set := range sets {
		since = max(since, r.addInterest(f, set, stamp.Sequence).since)
	}
	if stamp.Generation == r.head.Stamp.Generation {
		if stamp.Sequence < since {
			return "", true, nil
		}
		// The reader will not use its other sets until they have come as far as this reply.
		if f.awaited = max(f.awaited, stamp.Sequence); f.isAwaiting(r.head) {
			r.flush(f)
		}
	}
	return f.generation(stamp), false, nil
}

func (r *router) addInterest(f *follower, set access.Set, sequence uint64) *interest {
	held := f.interests[set.User]
	if held == nil {
		held = &interest{follower: f, user: set.User, since: r.head.Stamp.Sequence}
		f.interests[set.User] = held
		r.byUser.Add(set.User, held)
	}
	held.fetched, held.unwanted = max(held.fetched, sequence), false
	table := set.Table.Name
	if !slices.Contains(held.tables, table) {
		held.tables, held.since = append(held.tables, table), r.head.Stamp.Sequence
	}
	if set.ReadsAllRows() && !slices.Contains(held.allRows, table) {
		held.allRows, held.since = append(held.allRows, table), r.head.Stamp.Sequence
		r.byAllRows.Add(table, held)
	}
	return held
}

// renew keeps a feed alive. An unwanted user is dropped only with a reset, since a fetch may have crossed the request.
func (r *router) renew(subject string, unwanted []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f, err := r.hear(subject)
	if err != nil {
		return // its sets go stale, and the next fetch says why
	}
	for _, user := range unwanted {
		if held := f.interests[user]; held != nil {
			held.unwanted = true
		}
	}
}

// route sends each follower its share of a batch. Those with no share hear only a heartbeat, or what they await.
func (r *router) route(link wire.Link, updates []access.Delta) {
	// Spelling can be slow, and fetches need the lock. So only the users who are fetched meanwhile are spelled under it.
	followed := newFollowedDeltas(updates)
	if followed != nil {
		followed.cover(r.followedUsers())
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if followed != nil {
		followed.cover(slices.Collect(maps.Keys(r.byUser)))
		updates = followed.spelled()
	}
	broken := link.Stamp.Generation != r.head.Stamp.Generation || link.Previous > r.head.Stamp.Sequence ||
		slices.ContainsFunc(updates, func(update access.Delta) bool { return update.ResetAll })
	r.head = link
	if !broken && len(r.followers) > 0 {
		r.deal(updates)
	}
	now := time.Now()
	for _, f := range r.followers {
		expired := now.Sub(f.heardAt) > followerMemory
		if broken || expired {
			r.restart(f, link.Stamp.Sequence)
		}
		if len(f.pending.Changes)+len(f.pending.Reset) > 0 || f.isAwaiting(link) || now.Sub(f.sentAt) >= wire.Heartbeat/2 {
			r.flush(f)
		}
		if expired {
			delete(r.followers, f.subject)
		}
	}
}

func (r *router) followedUsers() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Collect(maps.Keys(r.byUser))
}

// resetTables has readers fetch again for each user of whom they hold a set of one of the tables.
// That is the only way to make a client of protocol 1 drop a set, and it costs the user's other sets a fetch.
func (r *router) resetTables(tables []string) {
	for user, audience := range r.byUser {
		for held := range audience {
			if slices.ContainsFunc(held.tables, func(table string) bool { return slices.Contains(tables, table) }) {
				held.pending.Reset = append(held.pending.Reset, user)
			}
		}
	}
}

func (r *router) deal(updates []access.Delta) {
	var unwanted []*interest
	give := func(change *access.Change, audience map[*interest]struct{}) {
		for held := range audience {
			if !held.unwanted || held.fetched >= r.head.Stamp.Sequence {
				held.take(change, held.user)
			} else if held.interests[held.user] != nil {
				delete(held.interests, held.user)
				unwanted = append(unwanted, held)
			}
		}
	}
	for _, update := range updates {
		if len(update.ResetTables) > 0 {
			r.resetTables(update.ResetTables)
		}
		for _, user := range update.Reset {
			for held := range r.byUser[user] {
				held.pending.Reset = append(held.pending.Reset, user)
			}
		}
		for i := range update.Changes {
			change := &update.Changes[i]
			if change.View == access.AllRows {
				give(change, r.byAllRows[change.Table])
			}
			for _, user := range change.Users {
				give(change, r.byUser[user])
			}
		}
	}
	for _, gone := range unwanted {
		gone.pending.Reset = append(gone.pending.Reset, gone.user)
		r.forget(gone)
	}
}

func (f *follower) take(change *access.Change, user string) {
	if f.last != change {
		f.last, f.pending.Changes = change, append(f.pending.Changes, *change)
		f.pending.Changes[len(f.pending.Changes)-1].Users = nil
	}
	share := &f.pending.Changes[len(f.pending.Changes)-1]
	share.Users = append(share.Users, user)
}

func (f *follower) isAwaiting(head wire.Link) bool {
	return f.sent < f.awaited && f.awaited <= head.Stamp.Sequence
}

func (f *follower) generation(stamp access.Stamp) string {
	if stamp.Generation == "" {
		return ""
	}
	return stamp.Generation + "." + f.id
}

// flush brings a follower to the head.
func (r *router) flush(f *follower) {
	link := r.head
	link.Previous, link.Stamp.Generation = f.sent, f.generation(link.Stamp)
	batch := wire.AppendBatch(r.buffer[:0], f.version, link, []access.Delta{f.pending})
	r.send(f.subject, batch)
	if cap(batch) <= largestKeptBuffer {
		r.buffer = batch
	}
	f.sent, f.sentAt, f.pending, f.last = link.Stamp.Sequence, time.Now(), access.Delta{}, nil
}
