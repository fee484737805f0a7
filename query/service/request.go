package service

import (
	"context"
	"encoding/json"
	"errors"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/micro"

	"github.com/allowset/allowset/internal/access"
	"github.com/allowset/allowset/internal/wire"
)

// The limits on requests in flight. Each kind has its own, so that one cannot crowd out another.
const (
	maxWorking = 1024
	maxWaiting = 4096
	maxAdmin   = 16
)

// request is one that is being answered.
type request struct {
	wire.Request
	op      wire.Op
	inbox   string
	arrived time.Time
	// progress is what the next sign of life will carry.
	progress atomic.Pointer[access.Progress]
}

// receive runs on the subscription's goroutine, so it leaves all slow work to another.
func (s *service) receive(ctx context.Context, op wire.Op, message micro.Request) {
	if !wire.MayReply(message.Subject(), message.Reply()) {
		return
	}
	r := &request{op: op, inbox: message.Reply(), arrived: time.Now()}
	body, err := message.Data(), error(nil)
	if op.Admin() {
		if body, err = s.admin.join(body); body == nil && err == nil {
			return
		}
	} else if len(body) > wire.MaxRequest {
		err = access.Errorf(access.Invalid, "the request takes %d bytes, and the limit is %d", len(body), wire.MaxRequest)
	}
	if err == nil {
		r.Request, err = wire.DecodeRequest(body)
	}
	if err == nil && op == wire.Cancel {
		s.admin.cancel(r.Cancel)
		return
	}
	if err == nil {
		err = s.start(ctx, r)
	}
	if err != nil {
		s.send(r, &wire.Reply{Epoch: s.leader.epoch(), Error: classed(err)})
	}
}

func (s *service) start(ctx context.Context, r *request) error {
	count, limit := &s.inFlight.working, maxWorking
	release := func() {}
	if r.op.Admin() {
		count, limit = &s.inFlight.admin, maxAdmin
		ctx, release = s.admin.track(ctx, r.inbox)
	} else if r.Fresh || r.After != 0 || s.isBehind(r) {
		count, limit = &s.inFlight.waiting, maxWaiting
	}
	err := s.inFlight.start(count, limit, func() {
		defer release()
		defer s.showLife(r)()
		s.send(r, s.answer(ctx, r))
	})
	if err != nil {
		release()
	}
	return err
}

// isBehind reports whether the reader has seen further than the index has come, so that its request must wait.
func (s *service) isBehind(r *request) bool {
	snapshot, err := s.index.Snapshot()
	return err == nil && snapshot.Stamp().Position < r.Seen[s.self.Shard]
}

// showLife tells the caller that the request is in hand, until stop is called.
func (s *service) showLife(r *request) (stop func()) {
	var (
		mu      sync.Mutex
		timer   *time.Timer
		stopped bool
	)
	first, interval := wire.Heartbeat, wire.Heartbeat
	if r.op.Admin() {
		first, interval = 0, 100*time.Millisecond // for a progress bar
	}
	mu.Lock()
	defer mu.Unlock()
	timer = time.AfterFunc(first, func() {
		mu.Lock()
		defer mu.Unlock()
		if !stopped {
			s.send(r, &wire.Reply{Working: true, Progress: r.progress.Swap(nil)})
			timer.Reset(interval)
		}
	})
	return func() {
		mu.Lock()
		defer mu.Unlock()
		stopped = true
		timer.Stop()
	}
}

// answer returns nil when the request is the leader's, and there is one.
func (s *service) answer(ctx context.Context, r *request) (reply *wire.Reply) {
	forEveryWorker := r.op == wire.Status || r.op == wire.Reindex || r.op == wire.Teardown
	if !forEveryWorker && s.leader.epoch() == 0 {
		return s.standAside()
	}
	reply = &wire.Reply{}
	if forEveryWorker {
		s.listPeers(ctx, reply) // before a teardown deletes the list
	}
	if err := s.perform(ctx, r, reply); err != nil {
		reply.Error, reply.Sets = classed(err), nil
	}
	if !forEveryWorker && (reply.Error != nil || r.op.Admin() || r.op == wire.Rights) {
		s.listPeers(ctx, reply)
	}
	// The lease is read last, since the work may have outlasted it.
	if reply.Epoch = s.leader.epoch(); reply.Epoch == 0 && !forEveryWorker {
		return s.standAside()
	}
	return reply
}

func (s *service) standAside() *wire.Reply {
	why, led := s.leader.standing()
	if led {
		return nil
	}
	return &wire.Reply{
		Error:  classed(access.Errorf(access.Unavailable, "shard %s has no leader: %s", s.self.Shard, why)),
		Shards: s.knownShards(),
	}
}

// perform contains a panic, so that one question cannot take the worker from all its readers.
func (s *service) perform(ctx context.Context, r *request, reply *wire.Reply) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			s.logger.Error("a request panicked", "op", r.op, "panic", cause, "stack", string(debug.Stack()))
			err = access.Errorf(access.Internal, "the worker failed on this request: see its log")
		}
	}()
	switch {
	case r.op == wire.Status:
		why, _ := s.leader.standing()
		return into(reply)(wire.WorkerStatus{Lease: why, Status: s.index.Status()}, nil)
	case r.op.Admin():
		return s.administer(ctx, r, reply)
	default:
		return s.read(ctx, r, reply)
	}
}

// into returns a function that takes a call's results, and makes its value the reply's.
func into(reply *wire.Reply) func(value any, err error) error {
	return func(value any, err error) error {
		if err == nil {
			reply.Result, err = json.Marshal(value)
		}
		return err
	}
}

func classed(err error) *access.Error {
	code := access.CodeOf(err)
	if code == access.Internal && (errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)) {
		code = access.Unavailable
	}
	return &access.Error{Code: code, Message: err.Error()}
}

// largestKeptBuffer keeps one huge set from pinning its memory.
const largestKeptBuffer = 4 << 20

var replyBuffers = sync.Pool{New: func() any { return new([]byte) }}

func (s *service) send(r *request, reply *wire.Reply) {
	if reply == nil {
		return
	}
	reply.Peer = s.self
	buffer := replyBuffers.Get().(*[]byte)
	message, err := reply.Append((*buffer)[:0])
	if err == nil {
		err = wire.Split(message, s.conn.MaxPayload(), func(piece []byte) error { return s.conn.Publish(r.inbox, piece) })
	}
	if err != nil {
		s.logger.Debug("a reply was lost, and its caller will ask again", "op", r.op, "error", err)
	}
	if cap(message) <= largestKeptBuffer {
		*buffer = message
		replyBuffers.Put(buffer)
	}
}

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
