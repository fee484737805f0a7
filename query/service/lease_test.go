package service

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
)

func TestWhoMayLead(t *testing.T) {
	onTimeline := func(c *candidate, timeline int32, history timelineHistory) {
		c.origin.Timeline, c.timelines = timeline, history
	}
	elsewhere := func(c *candidate) { c.origin.System = "other" }
	ofTheFirstRelease := func(held *lease) {
		*held = lease{}
		const written = `{"process":"A","home":"a","slot":"a","epoch":7,"policy":{"hash":"p","activated":"2026-01-02T03:04:05Z"},"serving":true}`
		if err := json.Unmarshal([]byte(written), held); err != nil {
			t.Fatal(err)
		}
	}
	// The leader followed timeline 2, which began at 100, and published its last change at 500.
	// alive and gone are the objections while it renews its lease and once it has stopped.
	for name, test := range map[string]struct {
		change      func(*candidate, *lease)
		alive, gone string
	}{
		"the same timeline":     {func(*candidate, *lease) {}, "standing by", ""},
		"behind on it":          {func(c *candidate, _ *lease) { c.position = 499 }, "standing by", "has not reached"},
		"another system":        {func(c *candidate, _ *lease) { elsewhere(c) }, "another PostgreSQL system", "another PostgreSQL system"},
		"another database":      {func(c *candidate, _ *lease) { c.origin.Database++ }, "another database", "another database"},
		"the former primary":    {func(c *candidate, _ *lease) { onTimeline(c, 1, timelineHistory{}) }, "older timeline", "older timeline"},
		"forked at the change":  {func(c *candidate, _ *lease) { onTimeline(c, 3, timelineHistory{1: 100, 2: 500}) }, "", ""},
		"forked twice":          {func(c *candidate, _ *lease) { onTimeline(c, 4, timelineHistory{1: 100, 2: 600, 3: 650}) }, "", ""},
		"forked before it":      {func(c *candidate, _ *lease) { onTimeline(c, 3, timelineHistory{1: 100, 2: 499}) }, "forked at", "forked at"},
		"a later sibling":       {func(c *candidate, _ *lease) { onTimeline(c, 3, timelineHistory{1: 900}) }, "another branch", "another branch"},
		"a sibling of a number": {func(c *candidate, _ *lease) { onTimeline(c, 2, timelineHistory{1: 90}) }, "another branch", "another branch"},
		"a sibling's child":     {func(c *candidate, _ *lease) { onTimeline(c, 3, timelineHistory{1: 90, 2: 600}) }, "another branch", "another branch"},
		"an unread history":     {func(c *candidate, _ *lease) { onTimeline(c, 3, nil) }, "not been read", "not been read"},
		"forked, with an old policy": {
			func(c *candidate, _ *lease) { onTimeline(c, 3, timelineHistory{1: 100, 2: 600}); c.policy.Hash = "old" }, "not known to be newer", "not known to be newer"},
		"an equal slot elsewhere": {func(c *candidate, _ *lease) { elsewhere(c); c.slot = "a" }, "another PostgreSQL system", "another PostgreSQL system"},
		"an equal slot on a fork, with an old policy": {
			func(c *candidate, _ *lease) {
				onTimeline(c, 3, timelineHistory{1: 100, 2: 600})
				c.slot, c.policy.Hash = "a", "old"
			}, "not known to be newer", "not known to be newer"},
		"the leader on a new disk, with a new policy": {func(c *candidate, _ *lease) { c.slot, c.policy.Hash = "a", "new" }, "standing by", ""},
		"the leader after an upgrade":                 {func(c *candidate, _ *lease) { elsewhere(c); c.slot, c.home = "a", "a" }, "", ""},
		"the same under a new host name":              {func(c *candidate, _ *lease) { elsewhere(c); c.slot, c.ledAs = "a", "A" }, "another PostgreSQL system", ""},
		"moved by an admin":                           {func(c *candidate, _ *lease) { elsewhere(c); c.moving = true }, "", ""},
		"a first-release lease whose slot is here": {
			func(c *candidate, held *lease) {
				ofTheFirstRelease(held)
				c.hasSlot = func(slot string) bool { return slot == "a" }
			}, "standing by", ""},
		"a first-release lease whose slot is not": {func(_ *candidate, held *lease) { ofTheFirstRelease(held) }, "not found there", "not found there"},
	} {
		origin, policy := cdc.Origin{System: "1", Database: 5, Timeline: 2}, access.PolicyVersion{Hash: "p"}
		held := lease{Process: "A", Home: "a", Slot: "a", Policy: policy, Serving: true, Database: database{origin, 100, 700, 500}}
		c := candidate{
			process: "B", home: "b", slot: "b", serving: true, policy: policy, origin: origin, position: 690, timelines: timelineHistory{1: 100},
			policies: func() []access.PolicyVersion { return nil }, hasSlot: func(string) bool { return false },
		}
		test.change(&c, &held)
		for _, want := range []string{test.alive, test.gone} {
			if got := c.weigh(&held).reason; !strings.Contains(got, want) || want == "" && got != "" {
				t.Errorf("%s, after %v of silence: got %q, want %q", name, c.silent, got, want)
			}
			c.silent, c.unserved = takeoverAfter, takeoverAfter
		}
	}
}

func TestOnlyChangesMoveTheLastChange(t *testing.T) {
	origin := cdc.Origin{System: "1", Timeline: 1}
	var d database
	for _, step := range []struct {
		event string
		mark  cdc.Mark
		want  uint64
	}{
		{"the first copy", cdc.Mark{Position: 110, LastEnd: 100}, 100},
		{"a change", cdc.Mark{Position: 210, LastEnd: 200}, 200},
		{"other tables' WAL", cdc.Mark{Position: 400, LastEnd: 200}, 200},
		{"a successor that copied at 300", cdc.Mark{Position: 410, LastEnd: 300}, 200},
		{"a copy past all that was followed", cdc.Mark{Position: 600, LastEnd: 500}, 500},
		{"a copy of a server that went back", cdc.Mark{Position: 560, LastEnd: 550}, 550},
	} {
		if d.advance(origin, step.mark, nil); uint64(d.Changed) != step.want {
			t.Errorf("after %s the last change is at %d, want %d", step.event, d.Changed, step.want)
		}
	}
}
