package service

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"golang.org/x/sync/semaphore"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/transport/wire"
)

// NATS has no flow control: it buffers what a reader has not taken, and then cuts the reader off. So large replies
// pass two limits here. A reservation bounds the replies that the worker holds in memory, and a sliding window
// bounds the bytes that are on their way to each reader.
//
// Say that a reader asks for 32 sets of 4 MB at once. One gets the reader's reservation, and the others wait with
// nothing in hand. Its pieces go out until 1 MiB is unacknowledged. Every 256 KiB a piece asks for an
// acknowledgement, which covers all before it, and lets as much more go.
const (
	// smallReply is the size up to which a reply passes neither limit. The limits on requests bound those.
	smallReply = 16 << 10
	// The bytes of replies in memory, for one reader and for all. A larger reply takes the whole of a limit.
	reservedForOne = 4 << 20
	reservedForAll = 64 << 20
	// windowBytes is small enough that a sign of life, queued behind it, arrives in time over a 10 Mbit/s link.
	windowBytes = 1 << 20
	ackEvery    = windowBytes / 4
	// ackPatience is how long a full window waits before the reader counts as gone.
	ackPatience = 5 * time.Second
	// idleWindow is how long a reader's window is kept after its last use.
	idleWindow = time.Minute
)

var errNoAck = errors.New("the reader does not acknowledge what it was sent")

// flow holds the limits of all readers.
type flow struct {
	reserved *semaphore.Weighted

	mu      sync.Mutex
	windows map[string]*window // by the prefix that a reader's reply subjects share
	marks   map[string]mark    // by the subject of the acknowledgement
	swept   time.Time
}

// mark is a piece that asked for an acknowledgement. sent counts the window's bytes up to its end.
type mark struct {
	window *window
	sent   int64
}

// window is one reader's. The flow's mutex guards every field from used on.
type window struct {
	reserved *semaphore.Weighted
	// sending is held from counting a piece until it is published, so that pieces travel in the order counted.
	sending sync.Mutex

	used time.Time
	// sent, marked and acked count bytes: all, those up to the last mark, and those up to the last acknowledged one.
	sent, marked, acked int64
	// opened is signalled when acked rises. abandoned says that the reader fell silent, so its replies are dropped.
	opened    chan struct{}
	abandoned bool
}

func newFlow() *flow {
	return &flow{reserved: semaphore.NewWeighted(reservedForAll), windows: map[string]*window{}, marks: map[string]mark{}}
}

// reservation is the room for one large reply. The zero value is none.
type reservation struct {
	window *window
	bytes  int64
}

func sizeOf(reply *wire.Reply) (bytes int64) {
	for _, set := range reply.Sets {
		for _, part := range set.Parts {
			bytes += int64(part.Keys.Bytes())
		}
	}
	return bytes + int64(len(reply.Result))
}

func (f *flow) windowOf(inbox string) *window {
	reader, now := inbox[:strings.LastIndexByte(inbox, '.')], time.Now()
	f.mu.Lock()
	defer f.mu.Unlock()
	if now.Sub(f.swept) > idleWindow {
		f.swept = now
		maps.DeleteFunc(f.windows, func(_ string, w *window) bool { return now.Sub(w.used) > idleWindow })
		maps.DeleteFunc(f.marks, func(_ string, m mark) bool { return now.Sub(m.window.used) > idleWindow })
	}
	w := f.windows[reader]
	if w == nil || w.abandoned {
		w = &window{reserved: semaphore.NewWeighted(reservedForOne), opened: make(chan struct{}, 1)}
		f.windows[reader] = w
	}
	w.used = now
	return w
}

// tryReserve returns the zero value if there is no room now.
func (f *flow) tryReserve(inbox string, bytes int64) reservation {
	w := f.windowOf(inbox)
	if !w.reserved.TryAcquire(min(bytes, reservedForOne)) {
		return reservation{}
	}
	if !f.reserved.TryAcquire(min(bytes, reservedForAll)) {
		w.reserved.Release(min(bytes, reservedForOne))
		return reservation{}
	}
	return reservation{w, bytes}
}

// reserve waits its turn. It takes the reader's room first, so that a slow reader's queue holds none of the others'.
func (f *flow) reserve(ctx context.Context, inbox string, bytes int64) (reservation, error) {
	w := f.windowOf(inbox)
	err := w.reserved.Acquire(ctx, min(bytes, reservedForOne))
	if err == nil {
		if err = f.reserved.Acquire(ctx, min(bytes, reservedForAll)); err == nil {
			return reservation{w, bytes}, nil
		}
		w.reserved.Release(min(bytes, reservedForOne))
	}
	return reservation{}, access.Errorf(access.Busy, "the reply waited too long behind other large ones: ask for fewer at once (%w)", err)
}

func (f *flow) release(r reservation) {
	if r.window != nil {
		f.reserved.Release(min(r.bytes, reservedForAll))
		r.window.reserved.Release(min(r.bytes, reservedForOne))
	}
}

// send waits for room in the window, and calls publish with the subject on which the piece must be acknowledged, or "".
// ackSubject makes such a subject from a token.
func (f *flow) send(w *window, bytes int, ackSubject func(token string) string, publish func(ack string) error) error {
	w.sending.Lock()
	defer w.sending.Unlock()
	if err := f.awaitRoom(w); err != nil {
		return err
	}
	f.mu.Lock()
	ack := ""
	if w.sent, w.used = w.sent+int64(bytes), time.Now(); w.sent-w.marked >= ackEvery {
		ack, w.marked = ackSubject(rand.Text()), w.sent
		f.marks[ack] = mark{w, w.sent}
	}
	f.mu.Unlock()
	return publish(ack)
}

func (f *flow) awaitRoom(w *window) error {
	for {
		f.mu.Lock()
		abandoned, full := w.abandoned, w.sent-w.acked >= windowBytes
		f.mu.Unlock()
		if abandoned {
			return errNoAck
		} else if !full {
			return nil
		}
		select {
		case <-w.opened:
		case <-time.After(ackPatience):
			f.mu.Lock()
			w.abandoned = true
			f.mu.Unlock()
		}
	}
}

// acknowledge takes a reader's acknowledgement. Every worker hears each, and only one knows its subject.
func (f *flow) acknowledge(message *nats.Msg) {
	f.mu.Lock()
	defer f.mu.Unlock()
	m, known := f.marks[message.Subject]
	if !known {
		return
	}
	delete(f.marks, message.Subject)
	m.window.acked = max(m.window.acked, m.sent)
	select {
	case m.window.opened <- struct{}{}:
	default:
	}
}
