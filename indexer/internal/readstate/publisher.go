package readstate

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
)

// Publisher holds the current State. One goroutine at a time may call Update, Stop and Notify; any may call the rest.
type Publisher struct {
	maxStaleness time.Duration
	current      atomic.Pointer[State]
	// checkWanted holds a token while some reader waits for a check. One check serves any number of readers.
	checkWanted chan struct{}

	// mu guards listeners, and is held while they are called.
	mu        sync.Mutex
	listeners []*func(access.Delta)
}

// NewPublisher begins with a State that says that the worker is starting.
func NewPublisher(maxStaleness time.Duration) *Publisher {
	p := &Publisher{maxStaleness: maxStaleness, checkWanted: make(chan struct{}, 1)}
	p.current.Store(&State{Phase: access.Starting, Reason: "the worker is starting", superseded: make(chan struct{})})
	return p
}

// Load returns the current State, whether it answers or not.
func (p *Publisher) Load() *State { return p.current.Load() }

// Update publishes a changed copy of the current State, and returns it.
func (p *Publisher) Update(change func(*State)) *State {
	old := p.Load()
	next := *old
	next.superseded = make(chan struct{})
	change(&next)
	p.current.Store(&next)
	close(old.superseded)
	return &next
}

// Stop publishes the last State, which answers nothing and ends every wait.
func (p *Publisher) Stop() {
	p.Update(func(s *State) {
		s.Version, s.FreshAsOf, s.Phase, s.Reason = nil, time.Time{}, access.Stopped, "the worker has stopped"
	})
}

// RequestCheck asks the apply loop to check PostgreSQL now, rather than on its timer.
func (p *Publisher) RequestCheck() { work.Offer(p.checkWanted, struct{}{}) }

// CheckRequests is where the apply loop receives those requests.
func (p *Publisher) CheckRequests() <-chan struct{} { return p.checkWanted }

// Ready returns the current State if it answers. Its error is access.Unavailable, with the reason.
func (p *Publisher) Ready() (*State, error) {
	s := p.Load()
	return s, p.unready(s)
}

func (p *Publisher) unready(s *State) error {
	if state, reason := s.Condition(p.maxStaleness); state != access.Ready {
		return access.Errorf(access.Unavailable, "the index is not ready (%s): %s", state, reason)
	}
	return nil
}

// Fresh waits for a State that answers and includes everything committed before the call.
func (p *Publisher) Fresh(ctx context.Context) (*State, error) {
	called := time.Now()
	return p.AwaitReady(ctx, called, "a fresh answer", func(s *State) bool { return s.FreshAsOf.After(called) })
}

// AwaitReady is Await for a State that also answers. what names the thing awaited, for the error.
func (p *Publisher) AwaitReady(ctx context.Context, called time.Time, what string, enough func(*State) bool) (*State, error) {
	var (
		last    *State
		unready error
	)
	err := p.Await(ctx, called, func(s *State) bool {
		last, unready = s, p.unready(s)
		return unready == nil && enough(s)
	})
	switch {
	case err == nil:
		return last, nil
	case unready == nil:
		unready = fmt.Errorf("the index is at %s", last.Version.Mark.Position)
	}
	return nil, access.Errorf(access.Unavailable, "gave up waiting for %s: %w", what, unready)
}

// Await returns once the State is enough. Meanwhile it asks for a check that begins after called.
func (p *Publisher) Await(ctx context.Context, called time.Time, enough func(*State) bool) error {
	for {
		s := p.Load()
		if enough(s) {
			return nil
		}
		if s.Phase == access.Stopped {
			return access.Errorf(access.Unavailable, "%s", s.Reason)
		}
		if !s.Checked.After(called) {
			p.RequestCheck()
		}
		select {
		case <-s.superseded:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Subscribe has listen called with each later delta. listen must not block, subscribe or cancel.
func (p *Publisher) Subscribe(listen func(access.Delta)) (cancel func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.listeners = append(p.listeners, &listen)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.listeners = slices.DeleteFunc(p.listeners, func(other *func(access.Delta)) bool { return other == &listen })
	}
}

// Notify gives the subscribers the delta that led to the current State.
func (p *Publisher) Notify(delta access.Delta) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, listen := range p.listeners {
		(*listen)(delta)
	}
}
