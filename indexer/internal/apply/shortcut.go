package apply

import (
	"fmt"
	"time"

	"github.com/allowset/allowset/internal/core/clock"
)

// What a build is taken to cost until this process has timed one. It errs on the slow side.
const leastBuild, buildPerRow = time.Second, 5 * time.Microsecond

// buildTime is what a build from nothing took. The zero value stands for none.
type buildTime struct {
	took time.Duration
	rows int64
}

// scaled estimates a build of another size.
func (b buildTime) scaled(rows int64) time.Duration {
	grown := buildPerRow * time.Duration(max(0, rows-b.rows))
	if b.took == 0 {
		return leastBuild + grown
	}
	return b.took + grown
}

// shortcutError gives up a head that is right, but too far behind.
type shortcutError struct {
	detour time.Duration
	// bridged says that the head goes on answering while the next is built. Both are then in memory, so the build must be short.
	bridged bool
}

func (e shortcutError) Error() string {
	return fmt.Sprintf("PostgreSQL would take another %s to read past a large statement on other tables, and a new copy is quicker", e.detour.Round(time.Second))
}

// shortcut gives the head up if a build from a new slot would leave readers without answers for less time than the stream will.
// detour is how long the stream needs for WAL that has nothing for us.
func (l *Loop) shortcut(detour time.Duration) error {
	if detour == 0 {
		return nil
	}
	var bound, grace time.Duration
	if fresh := l.config.Reads.Load().FreshAsOf; !fresh.IsZero() {
		bound = l.config.Reads.MaxStaleness()
		grace = bound - clock.Since(fresh)
	}
	if taken, bridged := weighShortcut(detour, l.lastBuild.scaled(l.head.Rows()), bound, grace); taken {
		return rebuildRequiredError{shortcutError{detour, bridged}}
	}
	return nil
}

// weighShortcut compares the two outages. grace is how long the head would answer if it stood still.
func weighShortcut(detour, build, bound, grace time.Duration) (taken, bridged bool) {
	// At the end of the detour the head is as old as the detour is long. The margins allow for a busy machine.
	following, building := detour*5/4-bound, 2*build
	if bridged = build < grace; bridged {
		building = max(0, building-grace)
	}
	return building < following, bridged
}
