package service

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/wire"
)

// routing is a router, and what it has sent to each feed.
type routing struct {
	*router
	t    *testing.T
	sent map[string][]*wire.Batch
}

func newRouting(t *testing.T) *routing {
	r := &routing{t: t, sent: map[string][]*wire.Batch{}}
	r.router = newRouter(func(subject string, data []byte) {
		batch, err := wire.DecodeBatch(slices.Clone(data))
		if err != nil {
			t.Fatal(err)
		}
		r.sent[subject] = append(r.sent[subject], batch)
	})
	r.route(wire.Link{Stamp: at(0)}, nil)
	return r
}

func at(sequence uint64) access.Stamp { return access.Stamp{Generation: "g", Sequence: sequence} }

func (r *routing) fetch(feed, user, view string, sequence uint64) (generation string, late bool) {
	set := access.Set{User: user, Table: access.Table{Name: "docs"}, Parts: []access.Part{{View: view}}}
	generation, late, err := r.attach(feed, wire.Version2, at(sequence), []access.Set{set})
	if err != nil {
		r.t.Fatal(err)
	}
	return generation, late
}

// grant routes one batch, which adds the key that is its sequence.
func (r *routing) grant(sequence uint64, view string, users ...string) {
	change := access.Change{Table: "docs", View: view, Users: users, Added: keyset.FromInts([]int64{int64(sequence)})}
	r.route(wire.Link{Previous: sequence - 1, Stamp: at(sequence)}, []access.Delta{{Changes: []access.Change{change}}})
}

// expect compares what a feed has carried, leaving out heartbeats, and checks that its chain is whole.
func (r *routing) expect(feed, want string) {
	r.t.Helper()
	var got []string
	for i, batch := range r.sent[feed] {
		if i > 0 && batch.Stamp.Generation == r.sent[feed][i-1].Stamp.Generation && batch.Previous != r.sent[feed][i-1].Stamp.Sequence {
			r.t.Errorf("feed %s has a gap before %d", feed, batch.Stamp.Sequence)
		}
		update, err := batch.Update()
		if err != nil {
			r.t.Fatal(err)
		}
		for _, change := range update.Changes {
			got = append(got, fmt.Sprint(slices.Collect(change.Added.All()), change.Users))
		}
		for _, user := range update.Reset {
			got = append(got, "reset "+user)
		}
	}
	if strings.Join(got, "; ") != want {
		r.t.Errorf("feed %s carried %q, want %q", feed, got, want)
	}
}

func (r *routing) last(feed string) access.Stamp { return r.sent[feed][len(r.sent[feed])-1].Stamp }

func TestAFeedCarriesOnlyItsOwnUsers(t *testing.T) {
	r := newRouting(t)
	r.fetch("a", "anna", "read", 0)
	r.fetch("a", "boris", "read", 0)
	r.fetch("b", "boris", "read", 0)
	r.fetch("c", "admin", access.AllRows, 0)
	r.grant(1, "read", "anna", "vera")
	r.grant(2, "read", "anna", "boris")
	r.grant(3, access.AllRows)
	r.route(wire.Link{Previous: 3, Stamp: at(4)}, []access.Delta{{Reset: []string{"anna", "vera"}}})
	r.expect("a", "[1] [anna]; [2] [anna boris]; reset anna")
	r.expect("b", "[2] [boris]")
	r.expect("c", "[3] [admin]")
}

func TestASetThatAChangeHasPassedIsReadAgain(t *testing.T) {
	r := newRouting(t)
	r.grant(1, "read", "anna")
	for request := range 2 { // the second finds the interest that the first left
		if _, late := r.fetch("a", "anna", "read", 0); !late {
			t.Errorf("request %d would miss a change", request)
		}
	}
	r.grant(2, "read", "anna")
	if _, late := r.fetch("a", "anna", "read", 1); late {
		t.Error("the feed has the change after this set")
	}
}

func TestAFeedComesAsFarAsAReply(t *testing.T) {
	r := newRouting(t)
	r.fetch("a", "anna", "read", 0)
	r.grant(1, "read", "vera")
	r.fetch("a", "boris", "read", 1)
	behind := r.last("a").Sequence
	r.fetch("a", "boris", "read", 2)
	r.grant(2, "read", "vera")
	if ahead := r.last("a").Sequence; behind != 1 || ahead != 2 {
		t.Errorf("the feed came to %d and %d, want 1 and 2", behind, ahead)
	}
}

func TestAnUnwantedUserGoesWithAResetThatFollowsEveryFetch(t *testing.T) {
	r := newRouting(t)
	r.fetch("a", "anna", "read", 1)
	r.renew("a", []string{"anna"})
	for sequence := range uint64(3) {
		r.grant(sequence+1, "read", "anna")
	}
	r.expect("a", "[1] [anna]; reset anna")
}

func TestAReaderIsToldWhenItsSetsAreNotFollowed(t *testing.T) {
	for name, fault := range map[string]func(*routing){
		"a batch that was not published": func(r *routing) { r.grant(2, "read", "vera") },
		"too many changes":               func(r *routing) { r.route(wire.Link{Stamp: at(1)}, []access.Delta{{ResetAll: true}}) },
		"a new leader":                   func(r *routing) { clear(r.followers); r.renew("a", nil) },
		"a long silence": func(r *routing) {
			r.followers["a"].heardAt = r.followers["a"].heardAt.Add(-2 * followerMemory)
			r.grant(1, "read", "vera")
		},
	} {
		r := newRouting(t)
		generation, _ := r.fetch("a", "anna", "read", 0)
		if fault(r); r.last("a").Generation == generation {
			t.Errorf("after %s the generation is still %s", name, generation)
		}
	}
}
