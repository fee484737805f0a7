// Package work has the small concurrency helpers that the parts of the indexer share.
package work

import (
	"context"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// Go runs a function on another goroutine. The channel receives its result.
func Go(run func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- run() }()
	return result
}

// Offer sends a value unless the channel is full, and reports whether it did.
func Offer[T any](c chan<- T, value T) bool {
	select {
	case c <- value:
		return true
	default:
		return false
	}
}

// Every calls run until ctx ends, with a pause of one interval before each call.
func Every(ctx context.Context, interval time.Duration, run func()) {
	timer := time.NewTimer(interval)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
			run()
			timer.Reset(interval)
		}
	}
}

// Recover turns a panic into an error, when deferred. A transaction that makes the evaluator panic would crash the
// worker again after each restart. As an error it leads to a new copy, which gets past that transaction.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
	}
}

// Paced returns a function for background work to call between its steps. The function sleeps so that the work takes
// at most a quarter of one core, in bursts too short to delay the apply loop or a reader. It returns ctx's error.
func Paced(ctx context.Context) (proceed func() error) {
	const longestBurst, sleepFactor = time.Millisecond, 3
	since := time.Now()
	return func() error {
		if burst := time.Since(since); burst >= longestBurst {
			select {
			case <-time.After(sleepFactor * burst):
			case <-ctx.Done():
			}
			since = time.Now()
		}
		return ctx.Err()
	}
}

// Backoff returns the pauses between the tries of something that fails. They double from shortest to longest, with
// jitter, so that workers which failed together do not all try again together.
func Backoff(shortest, longest time.Duration) backoff.BackOff {
	return &backoff.ExponentialBackOff{InitialInterval: shortest, MaxInterval: longest, Multiplier: 2, RandomizationFactor: 0.25}
}

// Mutex is a lock that a caller can stop waiting for.
type Mutex chan struct{}

// NewMutex returns an unlocked Mutex.
func NewMutex() Mutex { return make(Mutex, 1) }

// Lock waits for the lock, or returns the cause of ctx's end.
func (m Mutex) Lock(ctx context.Context) error {
	select {
	case m <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// TryLock takes the lock if it is free, and reports whether it did.
func (m Mutex) TryLock() bool { return Offer(m, struct{}{}) }

// Unlock frees the lock.
func (m Mutex) Unlock() { <-m }
