package cdc

import (
	"testing"
	"time"
)

func TestADetourIsOnlyThroughOthersWAL(t *testing.T) {
	const mb = 1 << 20
	earlier := progressSample{at: time.Unix(100, 0), position: 100 * mb, sent: 5000, running: 7, newest: 9, turnover: time.Unix(100, 0)}
	for name, c := range map[string]struct {
		change func(earlier, now *progressSample)
		want   time.Duration
	}{
		"20 MB a second, and 600 MB to go":    {func(_, _ *progressSample) {}, 30 * time.Second},
		"the first sample":                    {func(earlier, _ *progressSample) { *earlier = progressSample{} }, 0},
		"a sender that stands still":          {func(earlier, now *progressSample) { now.position = earlier.position }, 0},
		"a bulk load of our own table":        {func(_, now *progressSample) { now.sent += 10 * mb }, 0},
		"a transaction that is still open":    {func(_, now *progressSample) { now.running = 8 }, 0},
		"a long one that has only just ended": {func(earlier, _ *progressSample) { earlier.turnover = time.Unix(95, 0) }, 0},
	} {
		earlier, now := earlier, progressSample{at: time.Unix(102, 0), position: 140 * mb, sent: 9000, running: 10, newest: 11}
		if c.change(&earlier, &now); now.detour(earlier, 740*mb) != c.want {
			t.Errorf("%s: got %v, want %v", name, now.detour(earlier, 740*mb), c.want)
		}
	}
}
