package service

import (
	"slices"
	"time"

	"github.com/allowset/allowset/internal/core/access"
)

// The indexer's deltas come unspelled: they can say what changed for any user, but have not worked it out.
// Doing so for everyone can cost users times rows, so this file decides how much of it the leader does.

const (
	// The shared feed may take spellingBurst of work at once, and in the long run one part in spellingShare of the time.
	// Work is counted in steps, and a busy worker takes up to four times as long over them, so this is a tenth of a core at most.
	spellingBurst = 100 * time.Millisecond
	spellingShare = 40
	// leastSpelling is the smallest allowance that is worth a try. A try that fails overruns by its last step, which is
	// not counted, so tries must be few.
	leastSpelling = 5 * time.Millisecond

	// followedSpelling bounds the time that one message's deltas are spelled for the readers' own feeds, since the
	// leader renews no lease meanwhile. usersAtOnce keeps each step of that short.
	followedSpelling = time.Second
	usersAtOnce      = 2000
)

// spellingBudget is a token bucket of work time for the shared feed. The zero value is full.
type spellingBudget struct {
	spent    time.Duration
	refilled time.Time
}

// spell works deltas out for all users, in place, as far as the budget goes. It returns what the shared feed
// must carry: the deltas themselves, or a reset if it could not spell them all.
func (b *spellingBudget) spell(deltas []access.Delta, now time.Time) (shared []access.Delta) {
	b.spent, b.refilled = max(0, b.spent-now.Sub(b.refilled)/spellingShare), now
	reset := []access.Delta{{ResetAll: true}}
	// A message cannot reset one table. Its readers take it to refresh every set, so they must drop them all.
	if slices.ContainsFunc(deltas, func(d access.Delta) bool { return d.ResetAll || len(d.ResetTables) > 0 }) {
		return reset
	}
	for i, delta := range deltas {
		allowance := spellingBurst - b.spent
		if delta.Effects != nil && allowance < leastSpelling {
			return reset
		}
		spelled, took, exact := delta.Within(allowance)
		if b.spent += took; !exact {
			return reset
		}
		deltas[i] = spelled
	}
	return deltas
}

// followedDeltas spells deltas out for only the users that readers follow.
type followedDeltas struct {
	deltas   []access.Delta
	deadline time.Time
	// shares holds, for each delta that is unspelled, what it changed for each group of the covered users.
	shares  [][]access.Delta
	covered map[string]bool
}

// newFollowedDeltas returns nil if all the deltas are spelled already.
func newFollowedDeltas(deltas []access.Delta) *followedDeltas {
	if !slices.ContainsFunc(deltas, func(d access.Delta) bool { return d.Effects != nil }) {
		return nil
	}
	return &followedDeltas{
		deltas: deltas, deadline: time.Now().Add(followedSpelling),
		shares: make([][]access.Delta, len(deltas)), covered: map[string]bool{},
	}
}

// cover adds the changes of the users that are not covered yet. Those that there is no time for are reset.
func (f *followedDeltas) cover(users []string) {
	users = slices.DeleteFunc(users, func(user string) bool { return f.covered[user] })
	for group := range slices.Chunk(users, usersAtOnce) {
		for _, user := range group {
			f.covered[user] = true
		}
		for i, delta := range f.deltas {
			if delta.Effects == nil {
				continue
			}
			if time.Now().After(f.deadline) {
				f.shares[i] = append(f.shares[i], access.Delta{Reset: group})
				break
			}
			f.shares[i] = append(f.shares[i], delta.Effects.UpdateFor(group))
		}
	}
}

// spelled returns the deltas in order, each followed by its shares.
func (f *followedDeltas) spelled() (all []access.Delta) {
	for i, delta := range f.deltas {
		all = append(append(all, delta), f.shares[i]...)
	}
	return all
}
