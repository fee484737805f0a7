package work

import (
	"cmp"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/core/cores"
)

// helpAfter is how long work stays on the caller's goroutine. Most changes are done by then, and waking another core would cost more than they do.
const helpAfter = time.Millisecond

// Parallel calls job with each number below count, on every core once that pays. A panic in job becomes its error.
func Parallel(count int, job func(int) error) error {
	var (
		next  atomic.Int64
		group errgroup.Group
	)
	drain := func() (err error) {
		defer func() {
			if cause := recover(); cause != nil {
				err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
			}
		}()
		for i := int(next.Add(1)) - 1; i < count && err == nil; i = int(next.Add(1)) - 1 {
			err = job(i)
		}
		return err
	}
	started := make(chan struct{})
	help := time.AfterFunc(helpAfter, func() {
		for range min(count, cores.Count()) - 1 {
			group.Go(drain)
		}
		close(started)
	})
	err := drain()
	if !help.Stop() {
		<-started
	}
	return cmp.Or(err, group.Wait())
}

// Share is Parallel for jobs that spend. Each gets a meter of its own with all that is left of this one, which must not
// be nil. Like Spend, it does not return if the work must stop.
func (m *Meter) Share(count int, job func(int, *Meter)) {
	if count == 1 {
		job(0, m)
		return
	}
	var spent atomic.Int64
	err := Parallel(count, func(i int) error {
		own := NewMeter(m.ctx, m.limit-m.spent)
		defer func() { spent.Add(int64(own.spent)) }()
		return own.Run(func() { job(i, own) })
	})
	if err != nil {
		panic(stop{err})
	}
	m.Spend(Units(spent.Load()))
}
