package service

import (
	"slices"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/transport/wire"
)

// grantToAll is Effects that give every user the key 9, and that take cost to spell for everyone.
type grantToAll struct {
	cost time.Duration
	// meanwhile, if set, runs during each UpdateFor.
	meanwhile func()
}

func (g grantToAll) UpdateWithin(limit time.Duration) (access.Delta, time.Duration, bool) {
	return access.Delta{ResetAll: g.cost > limit}, min(g.cost, limit), g.cost <= limit
}

func (g grantToAll) UpdateFor(users []string) access.Delta {
	if g.meanwhile != nil {
		g.meanwhile()
	}
	change := access.Change{Table: "docs", View: "read", Users: slices.Clone(users), Added: keyset.FromInts([]int64{9})}
	return access.Delta{Changes: []access.Change{change}}
}

func TestTheSharedFeedTakesOnlyItsShareOfTheTime(t *testing.T) {
	var budget spellingBudget
	now := time.Now()
	for i, step := range []struct {
		after, cost time.Duration
		reset       bool
	}{
		{0, 60 * time.Millisecond, false},
		{0, 60 * time.Millisecond, true},
		{0, time.Microsecond, true},
		{400 * time.Millisecond, 9 * time.Millisecond, false},
		{time.Hour, 101 * time.Millisecond, true},
	} {
		now = now.Add(step.after)
		deltas := []access.Delta{{Effects: grantToAll{cost: step.cost}}}
		if shared := budget.spell(deltas, now); shared[0].ResetAll != step.reset || deltas[0].ResetAll {
			t.Errorf("step %d: the shared feed is reset: %t, and readers' own: %t", i, shared[0].ResetAll, deltas[0].ResetAll)
		}
	}
	if shared := budget.spell([]access.Delta{{}}, now); shared[0].ResetAll {
		t.Error("a delta that only moves the position needs no budget")
	}
}

func TestAUserFetchedWhileADeltaIsSpelledStillGetsIt(t *testing.T) {
	r := newRouting(t)
	r.fetch("a", "anna", "read", 0)
	fetched := false
	r.route(wire.Link{Stamp: at(1)}, []access.Delta{{Effects: grantToAll{meanwhile: func() {
		if !fetched {
			fetched = true
			r.fetch("b", "boris", "read", 0)
		}
	}}}})
	r.expect("a", "[9] [anna]")
	r.expect("b", "[9] [boris]")
}

func TestAStoppedTableResetsOnlyItsReaders(t *testing.T) {
	r := newRouting(t)
	r.fetch("a", "anna", "read", 0)
	notes := []access.Set{{User: "boris", Table: access.Table{Name: "notes"}}}
	if _, _, err := r.attach("b", wire.Version2, at(0), notes); err != nil {
		t.Fatal(err)
	}
	deltas := []access.Delta{{ResetTables: []string{"docs"}}}
	if shared := new(spellingBudget).spell(deltas, time.Now()); !shared[0].ResetAll {
		t.Error("the shared feed would go on refreshing the table's sets")
	}
	r.route(wire.Link{Stamp: at(1)}, deltas)
	r.expect("a", "reset anna")
	r.expect("b", "")
	if _, late := r.fetch("b", "boris", "read", 0); !late {
		t.Error("a set that was read before the table stopped would be followed past that")
	}
}
