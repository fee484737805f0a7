package service

import (
	"sync"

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
}

// start runs work on a goroutine of its own, unless count, one of f's, has reached limit.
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
	f.all.Go(func() {
		work()
		f.mu.Lock()
		defer f.mu.Unlock()
		*count--
	})
	return nil
}

func (f *inFlight) open() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.admitting = true
}

// close waits for those already admitted.
func (f *inFlight) close() {
	f.mu.Lock()
	f.admitting = false
	f.mu.Unlock()
	f.all.Wait()
}
