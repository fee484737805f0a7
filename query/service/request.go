package service

import (
	"context"
	"encoding/json"
	"errors"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// request is one that is being answered.
type request struct {
	wire.Request
	op            wire.Op
	caller, inbox string
	// room is reserved for a large reply, until it is sent.
	room reservation
	// feed is the subject of the reader's own feed, if it has one.
	feed    string
	arrived time.Time
	// progress is what the next sign of life will carry.
	progress atomic.Pointer[access.Progress]
}

// receive runs on the subscription's goroutine, so it leaves all slow work to another.
func (s *service) receive(ctx context.Context, op wire.Op, message *nats.Msg) {
	if !wire.MayReply(message.Subject, message.Reply) {
		return
	}
	r := &request{op: op, caller: wire.CallerOf(message.Subject), inbox: message.Reply, arrived: time.Now()}
	body, err := message.Data, error(nil)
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
	if err == nil && r.Feed != "" {
		r.feed = wire.OwnFeed(r.caller, r.Feed, s.self.Shard)
	}
	switch {
	case err != nil:
	case op == wire.Cancel:
		s.admin.cancel(r.Cancel)
	case op != wire.Renew:
		err = s.start(ctx, r)
	case r.feed == "":
		err = access.Errorf(access.Invalid, `a request to renew needs "feed"`)
	case s.leader.epoch() != 0:
		s.router.renew(r.feed, r.Unwanted)
	}
	if err != nil {
		s.send(r, &wire.Reply{Epoch: s.leader.epoch(), Error: toWireError(err)})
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
		defer s.keepAlive(r)()
		reply := s.answer(ctx, r)
		s.send(r, reply)
		s.flow.release(r.room)
		if reply != nil && s.options.OnReply != nil {
			s.options.OnReply(string(r.op), r.Fresh || r.After != 0, time.Since(r.arrived))
		}
	})
	if err != nil {
		release()
	}
	return err
}

// isBehind reports whether the reader has seen further than the index has come, so that its request must wait.
func (s *service) isBehind(r *request) bool {
	snapshot, err := s.index.Snapshot()
	return err == nil && s.goesBack(snapshot, r)
}

// keepAlive tells the caller that the request is in hand, until stop is called.
func (s *service) keepAlive(r *request) (stop func()) {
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
	forEveryWorker := r.op == wire.Status || r.op == wire.Reindex || r.op == wire.Move || r.op == wire.Teardown
	if !forEveryWorker && s.leader.epoch() == 0 {
		return s.noLeaderReply()
	}
	reply = &wire.Reply{}
	if forEveryWorker {
		s.listPeers(ctx, reply) // before a teardown deletes the list
	}
	if err := s.perform(ctx, r, reply); err != nil {
		reply.Error, reply.Sets = toWireError(err), nil
	}
	if !forEveryWorker && (reply.Error != nil || r.op.Admin() || r.op == wire.Rights) {
		s.listPeers(ctx, reply)
	}
	// The lease is read last, since the work may have outlasted it.
	if reply.Epoch = s.leader.epoch(); reply.Epoch == 0 && !forEveryWorker {
		return s.noLeaderReply()
	}
	return reply
}

func (s *service) noLeaderReply() *wire.Reply {
	against := s.leader.objection()
	if against.led {
		return nil
	}
	return &wire.Reply{
		Error:  toWireError(access.Errorf(access.Unavailable, "shard %s has no leader: %s", s.self.Shard, against.reason)),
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
		against, status := s.leader.objection(), s.index.Status()
		if reply.Vacant = against.reason != "" && !against.led; against.needsAdmin {
			status.Warnings = append(status.Warnings, "this worker is not allowed to lead: "+against.reason)
		}
		return into(reply)(wire.WorkerStatus{Lease: against.reason, Database: databaseID(s.origin()), Status: status}, nil)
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

func toWireError(err error) *access.Error {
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
	message, err := reply.Append((*buffer)[:0], r.Version)
	if err == nil {
		s.publish(r, message)
	} else {
		s.logger.Error("cannot encode a reply", "op", r.op, "error", err)
	}
	if cap(message) <= largestKeptBuffer {
		*buffer = message
		replyBuffers.Put(buffer)
	}
}

// publish sends a large message through the reader's window. A reader of version 1 acknowledges nothing, and so has none.
func (s *service) publish(r *request, message []byte) {
	send := func(piece []byte) error { return s.conn.Publish(r.inbox, piece) }
	if len(message) > smallReply && r.Version >= wire.Version2 {
		window := s.flow.windowOf(r.inbox)
		ackSubject := func(token string) string { return s.subjects.Ack(r.caller, token) }
		send = func(piece []byte) error {
			return s.flow.send(window, len(piece), ackSubject, func(ack string) error {
				if ack == "" {
					return s.conn.Publish(r.inbox, piece)
				}
				return s.conn.Conn().PublishRequest(r.inbox, ack, piece)
			})
		}
	}
	if err := wire.Split(message, s.conn.MaxPayload(), send); err != nil {
		s.logger.Debug("a reply was lost, and its reader will ask again", "error", err)
	}
}
