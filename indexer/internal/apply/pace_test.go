package apply

import (
	"testing"
	"time"
)

func TestTheGapFollowsTheCatalogQuery(t *testing.T) {
	const ms = time.Millisecond
	var p pacer
	began := time.Now()
	if p.next().After(began) {
		t.Error("the first batch waits")
	}
	for _, step := range []struct {
		name       string
		query, gap time.Duration
	}{
		{"a small catalog", ms / 10, 4 * ms},
		{"one slow query", 2000 * ms, 4 * ms},
		{"a large catalog", 30 * ms, 120 * ms},
		{"a very large one", 90 * ms, 120 * ms},
		{"and again", 90 * ms, 200 * ms},
		{"a small one again", ms / 10, 4 * ms},
	} {
		if p.note(began, step.query); p.next().Sub(began) != step.gap {
			t.Errorf("after %s the gap is %s, want %s", step.name, p.next().Sub(began), step.gap)
		}
	}
}
