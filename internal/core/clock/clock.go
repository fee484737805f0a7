// Package clock measures elapsed time, including the time for which the machine was suspended.
//
// On Linux and macOS, Go's monotonic clock stops during a suspension. A staleness bound or a lease that is measured
// with time.Since would therefore still hold after an hour's sleep. The wall clock does move on, so this package
// watches the difference between the two, and counts each rise in it as elapsed time.
//
// For example, one reading finds the monotonic clock at 50 s and the wall clock at 12:00:00, and the next finds
// 51 s and 13:00:01. The second Instant is then an hour and a second after the first.
//
// A wall clock that is set forward looks like a suspension, which only makes a bound lapse early.
// One that is set back has no effect.
package clock

import (
	"sync"
	"sync/atomic"
	"time"
)

// Instant is a reading of this process's clock. The zero value stands for "never", and is before every reading.
type Instant struct{ sinceZero time.Duration }

// Now reads the clock.
func Now() Instant {
	now := time.Now()
	return system.at(now.Sub(started), time.Duration(now.UnixNano()-started.UnixNano()))
}

// Since returns the time that has elapsed since i.
func Since(i Instant) time.Duration { return Now().Sub(i) }

// Skip moves the clock forward as a suspension of the machine does. Tests use it, since they cannot suspend theirs.
func Skip(d time.Duration) { system.suspended.Add(int64(d)) }

// Add returns the instant d after i.
func (i Instant) Add(d time.Duration) Instant { return Instant{i.sinceZero + d} }

// Sub returns the time from earlier to i.
func (i Instant) Sub(earlier Instant) time.Duration { return i.sinceZero - earlier.sinceZero }

// After reports whether i is later than other.
func (i Instant) After(other Instant) bool { return i.sinceZero > other.sinceZero }

// Before reports whether i is earlier than other.
func (i Instant) Before(other Instant) bool { return i.sinceZero < other.sinceZero }

// IsZero reports whether i is the zero value.
func (i Instant) IsZero() bool { return i == Instant{} }

const (
	// firstReading keeps readings far from the zero value, so that subtracting an age from one never reaches it.
	firstReading = 50 * 365 * 24 * time.Hour
	// tolerance is the change in skew that counts as noise. The two clocks are not read at exactly the same moment.
	tolerance = 100 * time.Millisecond
)

var (
	started = time.Now()
	system  tracker
)

// tracker adds up suspensions. Readers take its mutex only when the skew has moved.
type tracker struct {
	mu sync.Mutex
	// skew is the wall clock's lead over the monotonic one, as of its last move. It is stored after suspended,
	// so that whoever sees the new skew also sees the time that it added.
	skew      atomic.Int64
	suspended atomic.Int64
	// movedAt is the monotonic reading that last moved skew.
	movedAt time.Duration
}

// at takes how far each clock has run since the process started.
func (t *tracker) at(monotonic, wall time.Duration) Instant {
	if skew := wall - monotonic; (skew - time.Duration(t.skew.Load())).Abs() > tolerance {
		t.move(monotonic, skew)
	}
	return Instant{firstReading + monotonic + time.Duration(t.suspended.Load())}
}

func (t *tracker) move(monotonic, skew time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if monotonic < t.movedAt {
		return // This reading was taken before the move, and would undo it.
	}
	t.suspended.Add(max(0, int64(skew)-t.skew.Load()))
	t.skew.Store(int64(skew))
	t.movedAt = monotonic
}
