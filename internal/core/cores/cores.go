// Package cores says how many goroutines should compute at once, and keeps Go's scheduler open to others meanwhile.
package cores

import (
	"os"
	"runtime"
)

var count = runtime.GOMAXPROCS(0)

// Count is how many cores the process may use.
func Count() int { return count }

// KeepSpare lets Go run more threads than there are cores, unless GOMAXPROCS is set. While every thread computes, Go looks at
// the network only every 10 ms, and a request waits that long at each step. The kernel lets a thread that wakes run at once.
func KeepSpare() {
	const spare = 2
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(count + spare)
	}
}
