package apply

import (
	"testing"
	"time"
)

func TestAShortcutIsTakenOnlyForAShorterOutage(t *testing.T) {
	const s = time.Second
	for name, c := range map[string]struct {
		detour, build, bound, grace time.Duration
		taken, bridged              bool
	}{
		"a detour well within the bound":       {7 * s, s, 10 * s, 8 * s, false, true},
		"one that may just pass it":            {9 * s, 2 * s, 10 * s, 7 * s, true, true},
		"the same, with no time left to build": {9 * s, 4 * s, 10 * s, 2 * s, false, false},
		"a long detour and a long build":       {60 * s, 20 * s, 10 * s, 7 * s, true, false},
		"a build that is nearly as long":       {60 * s, 40 * s, 10 * s, 7 * s, false, false},
		"a worker that has not answered yet":   {7 * s, 2 * s, 0, 0, true, false},
	} {
		if taken, bridged := weighShortcut(c.detour, c.build, c.bound, c.grace); taken != c.taken || bridged != c.bridged {
			t.Errorf("%s: taken is %v and bridged %v", name, taken, bridged)
		}
	}
}

func TestABuildIsEstimatedFromTheLast(t *testing.T) {
	last := buildTime{2 * time.Second, 1_000_000}
	for name, c := range map[string]struct{ got, want time.Duration }{
		"none was timed": {buildTime{}.scaled(1_000_000), 6 * time.Second},
		"fewer rows":     {last.scaled(10), 2 * time.Second},
		"more rows":      {last.scaled(2_000_000), 7 * time.Second},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %v, want %v", name, c.got, c.want)
		}
	}
}
