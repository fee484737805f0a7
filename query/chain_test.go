package query

import (
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/internal/transport/wire"
)

// NATS drops what a slow reader cannot take, so the chain must show every gap, and only gaps.
func TestAGapDropsWhatWasFetchedBeforeIt(t *testing.T) {
	at := func(generation string, sequence uint64) access.Stamp {
		return access.Stamp{Generation: generation, Sequence: sequence}
	}
	for name, test := range map[string]struct {
		next wire.Link
		kept bool
	}{
		"the next batch":   {wire.Link{Previous: 5, Stamp: at("a", 7)}, true},
		"a heartbeat":      {wire.Link{Previous: 5, Stamp: at("a", 5)}, true},
		"a lost batch":     {wire.Link{Previous: 6, Stamp: at("a", 7)}, false},
		"a lost last one":  {wire.Link{Previous: 6, Stamp: at("a", 6)}, false},
		"a new generation": {wire.Link{Previous: 5, Stamp: at("b", 5)}, false},
	} {
		c := newCache(1<<20, time.Minute, func(string) Position { return 0 })
		c.follow("main", &wire.Batch{Link: wire.Link{Previous: 5, Stamp: at("a", 5)}})
		fetched := &entry{stamp: at("a", 5)}
		if !c.chain("main").replay(fetched) {
			t.Fatal("a set at the head cannot join the chain")
		}
		c.follow("main", &wire.Batch{Link: test.next})
		if c.chain("main").replay(fetched) != test.kept {
			t.Errorf("after %s, want the set to be usable: %t", name, test.kept)
		}
	}
}

// A reply that shows a table back can overtake the feed's reset of the sets that were fetched while it was stopped.
func TestAStoppedSetWaitsForTheFeedToPassTheLastReply(t *testing.T) {
	reply := func(sequence uint64, stopped bool) remote.Answer {
		return remote.Answer{Shard: "main", Stamp: access.Stamp{Generation: "a", Sequence: sequence}, FreshAsOf: clock.Now(), Stopped: stopped}
	}
	c, keys := newCache(1<<20, time.Minute, func(string) Position { return 0 }), []cacheKey{{user: "ann", table: "files"}}
	c.hear(reply(5, true))
	c.admit(keys, []access.Set{{User: "ann"}}, reply(5, true))
	expect := func(when string, answers bool) {
		if sets, behind := c.lookUp(keys, &access.Stamp{}); (sets != nil) != answers || (behind == nil) != answers {
			t.Errorf("%s: got %v, and waits: %t", when, sets, behind != nil)
		}
	}
	expect("as fetched", true)
	c.hear(reply(6, false))
	expect("after a later reply", false)
	c.follow("main", &wire.Batch{Link: wire.Link{Previous: 5, Stamp: reply(6, false).Stamp}})
	expect("once the feed has passed it with no reset", true)
}
