package remote

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/cenkalti/backoff/v5"
	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// silence is how long a request may go with no sign of life before its worker counts as gone.
const silence = 4 * wire.Heartbeat

var (
	errSilent   = access.Errorf(access.Unavailable, "the worker does not reply: see `allowset status` and the worker's log")
	errNoWorker = access.Errorf(access.Unavailable, "no worker is running: start `allowset serve`, with the same NATS and name")
)

// call is a request that awaits replies. The Conn's mutex guards arrivals.
type call struct {
	subject, reply string
	arrivals       []arrival
	wake           chan struct{}
}

type arrival struct {
	piece []byte
	err   error
}

func (c *call) push(next arrival) {
	c.arrivals = append(c.arrivals, next)
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

func (c *Conn) receive(message *nats.Msg) {
	if message.Reply != "" && c.subjects.IsAck(c.caller, message.Reply) {
		_ = c.link.Publish(message.Reply, nil) // If this is lost, the worker gives the reply up, and the call asks again.
	}
	next := arrival{piece: message.Data}
	if len(message.Data) == 0 && message.Header.Get("Status") == "503" {
		next.err = errNoWorker
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if call := c.calls[message.Subject]; call != nil {
		call.push(next)
	}
}

// exchange sends a request once and gives accept each reply, until accept returns true or the workers fall silent.
func (c *Conn) exchange(ctx context.Context, shard string, op wire.Op, request wire.Request, accept func(*wire.Reply) bool) error {
	body, err := request.Encode()
	if err != nil {
		return err
	}
	call := c.open(c.subjects.Request(c.caller, shard, op))
	defer c.forget(call)
	if refusal := c.link.Refusal(""); refusal != nil {
		return c.notPermitted(refusal)
	}
	if err := c.send(op, call.subject, call.reply, body); err != nil {
		return err
	}
	var joiner wire.Joiner
	quiet := time.NewTimer(silence)
	defer quiet.Stop()
	for {
		select {
		case <-call.wake:
		case <-quiet.C:
			return errSilent
		case <-c.closed:
			return ErrClosed
		case <-ctx.Done():
			if op.Admin() {
				c.cancel(shard, call)
			}
			return context.Cause(ctx)
		}
		for _, next := range c.take(call) {
			reply, err := next.reply(&joiner)
			if err != nil {
				return err
			}
			if reply == nil || reply.Epoch != 0 && !c.admit(reply.Shard, reply.Epoch, reply.Stamp.Position) {
				continue
			}
			if accept(reply) {
				return nil
			}
		}
		quiet.Reset(silence)
	}
}

// reply returns nil until the last piece of one.
func (a arrival) reply(joiner *wire.Joiner) (*wire.Reply, error) {
	if a.err != nil {
		return nil, a.err
	}
	message, err := joiner.Add(a.piece)
	if errors.Is(err, wire.ErrPieceLost) {
		return nil, errSilent
	} else if message == nil {
		return nil, err
	}
	return wire.DecodeReply(message)
}

func (c *Conn) open(subject string) *call {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.callCount++
	opened := &call{subject: subject, reply: c.inbox + strconv.FormatUint(c.callCount, 36), wake: make(chan struct{}, 1)}
	c.calls[opened.reply] = opened
	return opened
}

func (c *Conn) forget(call *call) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.calls, call.reply)
}

func (c *Conn) take(call *call) (arrivals []arrival) {
	c.mu.Lock()
	defer c.mu.Unlock()
	arrivals, call.arrivals = call.arrivals, nil
	return arrivals
}

func (c *Conn) send(op wire.Op, subject, reply string, body []byte) (err error) {
	conn := c.link.Conn()
	publish := func(data []byte) error { return conn.PublishRequest(subject, reply, data) }
	switch {
	case c.isClosed():
		return ErrClosed
	case !conn.IsConnected():
		err = nats.ErrNoServers
		if last := conn.LastError(); errors.Is(last, nats.ErrAuthorization) {
			err = last
		}
	case len(body) > c.requestLimit(op):
		return access.Errorf(access.Invalid, "the request takes %d bytes, and the limit is %d", len(body), c.requestLimit(op))
	case op.Admin():
		err = wire.Split(body, conn.MaxPayload(), publish)
	default:
		err = publish(body)
	}
	if err != nil {
		return access.Errorf(access.Unavailable, "cannot reach NATS at %s: is `allowset serve` running? (%w)", c.hosts, err)
	}
	return nil
}

func (c *Conn) isClosed() bool {
	select {
	case <-c.closed:
		return true
	default:
		return false
	}
}

func (c *Conn) requestLimit(op wire.Op) int {
	if op.Admin() {
		return wire.MaxAdminRequest
	}
	return min(wire.MaxRequest, int(c.link.Conn().MaxPayload()))
}

// cancel tells the workers to stop, as far as NATS allows: the caller has already stopped waiting.
func (c *Conn) cancel(shard string, call *call) {
	body, err := wire.Request{Cancel: call.reply}.Encode()
	if err == nil && c.send(wire.Cancel, c.subjects.Request(c.caller, shard, wire.Cancel), call.reply, body) == nil {
		_ = c.link.Conn().FlushTimeout(time.Second)
	}
}

// newBackoff returns pauses that double up to longest. Their jitter keeps readers who failed together from retrying together.
func newBackoff(longest time.Duration) *backoff.ExponentialBackOff {
	return &backoff.ExponentialBackOff{InitialInterval: 10 * time.Millisecond, MaxInterval: longest, Multiplier: 2, RandomizationFactor: 0.25}
}

// pause waits before another try. When ctx ends first, the error says what was still wrong.
func (c *Conn) pause(ctx context.Context, length time.Duration, last error) error {
	select {
	case <-time.After(length):
		return nil
	case <-c.closed:
		return ErrClosed
	case <-ctx.Done():
		return fmt.Errorf("%w (gave up: %w)", last, context.Cause(ctx))
	}
}
