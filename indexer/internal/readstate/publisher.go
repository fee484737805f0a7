package readstate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/clock"
	"github.com/allowset/allowset/internal/core/wal"
)

// Publisher holds the current State. One goroutine at a time may call Update, Stop and Notify; any may call the rest.
type Publisher struct {
	maxStaleness time.Duration
	current      atomic.Pointer[State]
	// checkWanted holds a token while some reader waits for a check. One check serves any number of readers.
	checkWanted chan struct{}
	// repairWanted holds a token while some reader waits for a failed table to be tried again.
	repairWanted chan struct{}

	// mu guards listeners, and is held while they are called.
	mu        sync.Mutex
	listeners []*func(access.Delta)
}

// NewPublisher begins with a State that says that the worker is starting.
func NewPublisher(maxStaleness time.Duration) *Publisher {
	p := &Publisher{maxStaleness: maxStaleness, checkWanted: make(chan struct{}, 1), repairWanted: make(chan struct{}, 1)}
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
	if change(&next); !p.bridges(&next) {
		next.Outgoing = nil
	}
	p.current.Store(&next)
	close(old.superseded)
	return &next
}

// Stop publishes the last State, which answers nothing and ends every wait.
func (p *Publisher) Stop() {
	p.Update(func(s *State) {
		s.Withdraw()
		s.Phase, s.Reason = access.Stopped, "the worker has stopped"
	})
}

// RequestCheck asks the apply loop to check PostgreSQL now, rather than on its timer.
func (p *Publisher) RequestCheck() { work.Offer(p.checkWanted, struct{}{}) }

// CheckRequests is where the apply loop receives those requests.
func (p *Publisher) CheckRequests() <-chan struct{} { return p.checkWanted }

// RepairRequests receives when a reader wants the failed tables tried again now, rather than on the timer.
func (p *Publisher) RepairRequests() <-chan struct{} { return p.repairWanted }

// MaxStaleness is how long a State answers after it was last known to have caught up.
func (p *Publisher) MaxStaleness() time.Duration { return p.maxStaleness }

// Shown is the State that a reader gets without waiting: the current one, or the outgoing one while that answers for it.
func (p *Publisher) Shown() *State {
	s := p.Load()
	if p.bridges(s) {
		return s.Outgoing
	}
	return s
}

func (p *Publisher) bridges(s *State) bool {
	return s.Outgoing != nil && s.FreshAsOf.IsZero() && s.Phase != access.Stopped && p.unready(s.Outgoing) == nil
}

// Ready returns the State that is shown, if it answers. Its error is access.Unavailable, with the reason.
func (p *Publisher) Ready() (*State, error) {
	s := p.Shown()
	return s, p.unready(s)
}

func (p *Publisher) unready(s *State) error {
	if state, reason := s.Condition(p.maxStaleness); state != access.Ready {
		return access.Errorf(access.Unavailable, "the index is not ready (%s): %s", state, reason)
	}
	return nil
}

// Scope says which tables a wait is for.
type Scope struct {
	// Tables are any of their names. With none, the wait is for [Users].
	Tables []string
	// All waits for every table instead, but does without those that have failed.
	All bool
}

// firstStop finds the stopped table that a wait depends on. For All it prefers one that is being brought back, and gives no error.
func (scope Scope) firstStop(s *State) (stop Stop, _ error) {
	if !scope.All {
		return s.FirstStop(scope.Tables...)
	}
	for _, each := range s.Stopped {
		if stop.Phase != access.Building {
			stop = each
		}
	}
	return stop, nil
}

// isUncompiled reports whether some user's text for one of the tables does not compile. The State must have a version.
func (scope Scope) isUncompiled(s *State) bool {
	return slices.ContainsFunc(s.Version.State.Uncompiled(), func(name string) bool {
		return scope.All || slices.ContainsFunc(scope.Tables, func(table string) bool { return s.Version.State.NameOf(table) == name })
	})
}

// Fresh waits for a State that answers for the tables, and includes everything committed before the call.
func (p *Publisher) Fresh(ctx context.Context, scope Scope) (*State, error) {
	called := clock.Now()
	return p.awaitTables(ctx, called, "a fresh answer", scope, func(s *State) bool { return s.FreshAsOf.After(called) })
}

// After waits for a State that answers for the tables at or past a position.
func (p *Publisher) After(ctx context.Context, position wal.Position, scope Scope) (*State, error) {
	called := clock.Now()
	return p.awaitTables(ctx, called, "position "+position.String(), scope, func(s *State) bool {
		return s.Checked.After(called) && s.Version.Mark.Position >= position
	})
}

// awaitTables waits for a table that is being brought back. One that has failed, even for only some users, gets one
// more try, since its cause may just have been mended, and then the wait ends.
func (p *Publisher) awaitTables(ctx context.Context, called clock.Instant, what string, scope Scope, enough func(*State) bool) (*State, error) {
	var (
		last     *State
		obstacle error
	)
	err := p.Await(ctx, called, func(s *State) bool {
		unready := p.unready(s)
		stop, stopped := scope.firstStop(s)
		last, obstacle = s, cmp.Or(stopped, unready)
		switch {
		case unready != nil && !s.AllStopped, s.FreshAsOf.IsZero(), !enough(s):
			return false
		case (stop.Phase == access.Failed || scope.isUncompiled(s)) && !s.RepairTried.After(called):
			work.Offer(p.repairWanted, struct{}{})
			return false
		case stop.Phase == access.Building:
			obstacle = cmp.Or(obstacle, errors.New(stop.Reason))
			return false
		}
		return obstacle == nil || stop.Phase == access.Failed
	})
	return outcome(last, what, obstacle, err)
}

// AwaitReady is Await for a State that also answers. what names the thing awaited, for the error.
func (p *Publisher) AwaitReady(ctx context.Context, called clock.Instant, what string, enough func(*State) bool) (*State, error) {
	var (
		last    *State
		unready error
	)
	err := p.Await(ctx, called, func(s *State) bool {
		last, unready = s, p.unready(s)
		return unready == nil && enough(s)
	})
	return outcome(last, what, unready, err)
}

// outcome puts the end of a wait into words. obstacle is why the last State would not do, if it is more than its age.
func outcome(last *State, what string, obstacle, waitErr error) (*State, error) {
	switch {
	case waitErr == nil && obstacle == nil:
		return last, nil
	case waitErr == nil:
		return nil, obstacle
	case obstacle == nil:
		obstacle = fmt.Errorf("the index is at %s", last.Version.Mark.Position)
	}
	return nil, access.Errorf(access.Unavailable, "gave up waiting for %s: %w", what, obstacle)
}

// Await returns once the State is enough. Meanwhile it asks for a check that begins after called.
func (p *Publisher) Await(ctx context.Context, called clock.Instant, enough func(*State) bool) error {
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
