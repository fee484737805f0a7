package apply

import (
	"fmt"
	"time"

	"github.com/allowset/allowset/internal/core/clock"
)

// What a build is taken to cost until this process has timed one. It errs on the slow side.
const leastBuild, buildPerRow = time.Second, 5 * time.Microsecond

// shortcut gives the head up if a build from a new slot would end an outage much sooner than the stream will.
// detour is how long the stream needs for WAL that has nothing for us.
func (l *Loop) shortcut(detour time.Duration) error {
	if detour == 0 {
		return nil
	}
	var grace time.Duration
	if fresh := l.config.Reads.Load().FreshAsOf; !fresh.IsZero() {
		grace = max(0, l.config.Reads.MaxStaleness()-clock.Since(fresh))
	}
	build := max(l.lastBuild, leastBuild+buildPerRow*time.Duration(l.head.Rows()))
	if detour-grace <= 2*build {
		return nil
	}
	return rebuildRequiredError{fmt.Errorf("PostgreSQL would take another %s to read past a large statement on other tables, and a new copy is quicker", detour.Round(time.Second))}
}
