package service

import (
	"sync"
	"sync/atomic"

	"github.com/allowset/allowset/internal/core/access"
)

// The limits on requests in flight. Each kind has its own, so that one cannot crowd out another.
const (
	maxWorking = 1024
	maxWaiting = 4096
	maxAdmin   = 16
)

// inFlight counts the requests being answered. It admits none before open or after close.
type inFlight struct {
	mu                      sync.Mutex
	admitting               bool
	working, waiting, admin int
	all                     sync.WaitGroup
	// A goroutine that has answered waits on next for more work, unless maxIdle others do.
	// A new one would have to grow its stack, which takes longer than most answers.
	next chan func()
	idle atomic.Int32
}

const maxIdle = 4

// start runs work on another goroutine, unless count, one of f's, has reached limit.
func (f *inFlight) start(count *int, limit int, work func()) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if !f.admitting {
		return access.Errorf(access.Unavailable, "the worker is starting or stopping")
	}
	if *count >= limit {
		return access.Errorf(access.Busy, "the worker has %d such requests in flight, which is its limit: try again", limit)
	}
	*count++
	counted := func() {
		work()
		f.mu.Lock()
		defer f.mu.Unlock()
		*count--
	}
	select {
	case f.next <- counted:
	default:
		f.all.Go(func() { f.serve(counted) })
	}
	return nil
}

func (f *inFlight) serve(work func()) {
	for work != nil {
		work()
		if work = nil; f.idle.Add(1) <= maxIdle {
			work = <-f.next
		}
		f.idle.Add(-1)
	}
}

func (f *inFlight) open() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.admitting, f.next = true, make(chan func())
}

// close waits for those already admitted.
func (f *inFlight) close() {
	f.mu.Lock()
	f.admitting = false
	close(f.next)
	f.mu.Unlock()
	f.all.Wait()
}
