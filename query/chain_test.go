package query

import (
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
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
