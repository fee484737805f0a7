package clock

import (
	"testing"
	"time"
)

func TestSuspendedTimeCounts(t *testing.T) {
	const s, h = time.Second, time.Hour
	var clock tracker
	first := clock.at(0, 0)
	for _, step := range []struct {
		event                 string
		monotonic, wall, want time.Duration
	}{
		{"running", 10 * s, 10 * s, 10 * s},
		{"noise", 11 * s, 11*s + tolerance/2, 11 * s},
		{"a suspension", 12 * s, h + 12*s, h + 12*s},
		{"a reading that began before it", 11 * s, 11 * s, h + 11*s},
		{"running on", 13 * s, h + 13*s, h + 13*s},
		{"the wall clock set back", 14 * s, 14*s - 5*h, h + 14*s},
		{"a suspension after that", 15 * s, 15*s - 4*h, 2*h + 15*s},
	} {
		if got := clock.at(step.monotonic, step.wall).Sub(first); got != step.want {
			t.Errorf("after %s, %v have elapsed, want %v", step.event, got, step.want)
		}
	}
}
