package service

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

func (s *service) administer(ctx context.Context, r *request, reply *wire.Reply) error {
	switch r.op {
	case wire.Reindex:
		report, err := s.index.Reindex(ctx, r.Reindex, func(progress access.Progress) { r.progress.Store(&progress) })
		if err == nil && r.Reindex.Force {
			s.leader.vouchFor(report.Policy.Hash)
		}
		return into(reply)(report, err)
	case wire.Plan:
		return into(reply)(s.index.Plan(ctx, r.PolicyName, r.Policy))
	case wire.Verify:
		return into(reply)(s.index.Verify(ctx, r.Verify))
	case wire.Move:
		return into(reply)(s.leader.move(ctx, r.Database))
	case wire.History:
		return into(reply)(s.index.History())
	default:
		return s.tearDown(ctx)
	}
}

// tearDown outlives ctx, which the worker ends as soon as its indexer stops.
func (s *service) tearDown(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	defer s.stop()
	if err := s.index.Teardown(ctx); err != nil {
		return fmt.Errorf("the worker has stopped, but its slot %s may still hold WAL back: run `allowset teardown --postgres URL` (%w)", s.self.Slot, err)
	}
	s.stopLeading() // or it would make the stream again
	return s.stream.delete(ctx)
}

// adminRequests joins the pieces of admins' requests, and lets one request cancel another.
type adminRequests struct {
	mu      sync.Mutex
	joiner  wire.Joiner
	running map[string]context.CancelFunc // by reply subject
}

func (a *adminRequests) join(piece []byte) ([]byte, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.joiner.Limit = wire.MaxAdminRequest
	body, err := a.joiner.Add(piece)
	if err != nil {
		return nil, access.Errorf(access.Invalid, "%w", err)
	}
	return body, nil
}

func (a *adminRequests) track(ctx context.Context, inbox string) (_ context.Context, release func()) {
	ctx, cancel := context.WithCancel(ctx)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.running == nil {
		a.running = map[string]context.CancelFunc{}
	}
	a.running[inbox] = cancel
	return ctx, func() {
		cancel()
		a.mu.Lock()
		defer a.mu.Unlock()
		delete(a.running, inbox)
	}
}

func (a *adminRequests) cancel(inbox string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if cancel := a.running[inbox]; cancel != nil {
		cancel()
	}
}
