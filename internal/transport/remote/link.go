package remote

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
)

// mendInterval is the time between a Link's tries to get back a connection or a subscription.
const mendInterval = 500 * time.Millisecond

// Link is a NATS connection, with its subscriptions, that recovers from the two faults that nats.go does not.
//
// nats.go closes a connection for good on a server error that it does not know, such as a message above a lowered
// max_payload. A Link then opens another with the same options. And a server forgets a subscription that it has
// refused, even once the permission is mended. A Link asks for it again.
type Link struct {
	conn    atomic.Pointer[nats.Conn]
	options nats.Options
	// borrowed is a connection that belongs to the Link's maker, and that Close leaves open.
	borrowed *nats.Conn
	onError  func(error)
	closed   chan struct{}
	close    func()

	mu            sync.Mutex
	subscriptions map[*subscription]struct{}
	// repliesRefused says that the server refused the subscription that nats.go makes for its own requests.
	repliesRefused bool
}

type subscription struct {
	subject      string
	handler      nats.MsgHandler
	pendingBytes int
	current      *nats.Subscription
	// refusal is the server's, if it has refused current. asking says that the server has yet to judge current.
	refusal error
	asking  bool
}

// Borrow returns a Link that starts with conn, and never closes it. onError, if not nil, hears of the server's errors.
func Borrow(conn *nats.Conn, onError func(error)) *Link {
	l := &Link{borrowed: conn, onError: onError, closed: make(chan struct{}), subscriptions: map[*subscription]struct{}{}}
	theirs := conn.ErrorHandler()
	conn.SetErrorHandler(func(conn *nats.Conn, subscription *nats.Subscription, err error) {
		l.noteError(err)
		if theirs != nil {
			theirs(conn, subscription, err)
		}
	})
	l.options = conn.Opts
	l.options.RetryOnFailedConnect, l.options.ClosedCB = true, nil // The maker's handler expects one call.
	l.conn.Store(conn)
	var mending sync.WaitGroup
	mending.Go(l.mend)
	l.close = sync.OnceFunc(func() {
		close(l.closed)
		mending.Wait()
		l.release()
	})
	return l
}

// Another returns a Link with a new connection like conn. Traffic on one does not delay the other.
func Another(conn *nats.Conn, onError func(error)) (*Link, error) {
	options := conn.Opts
	options.RetryOnFailedConnect = true
	options.ClosedCB, options.ConnectedCB, options.DisconnectedCB, options.DisconnectedErrCB, options.ReconnectedCB = nil, nil, nil, nil, nil
	options.AsyncErrorCB = func(*nats.Conn, *nats.Subscription, error) {}
	second, err := options.Connect()
	if err != nil {
		return nil, fmt.Errorf("opening a second connection to NATS: %w", err)
	}
	l := Borrow(second, onError)
	closeLink := l.close
	l.close = func() { closeLink(); second.Close() }
	return l, nil
}

// Conn returns the present connection. Call it for each use, since it can be replaced.
func (l *Link) Conn() *nats.Conn { return l.conn.Load() }

// Publish sends a message on the present connection.
func (l *Link) Publish(subject string, data []byte) error { return l.Conn().Publish(subject, data) }

// MaxPayload is the size of the largest message that the server takes.
func (l *Link) MaxPayload() int64 { return l.Conn().MaxPayload() }

// Close ends the subscriptions, and any connection that the Link opened.
func (l *Link) Close() { l.close() }

func (l *Link) release() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for s := range l.subscriptions {
		_ = s.current.Unsubscribe() // It fails only when the connection is closed.
	}
	clear(l.subscriptions)
	if conn := l.Conn(); conn != l.borrowed {
		conn.Close()
	}
}

// Subscribe calls handler with each message on a subject until stop is called. Messages are lost while the Link mends.
func (l *Link) Subscribe(subject string, handler nats.MsgHandler) (stop func(), _ error) {
	return l.subscribe(&subscription{subject: subject, handler: handler, pendingBytes: nats.DefaultSubPendingBytesLimit})
}

func (l *Link) subscribe(s *subscription) (stop func(), _ error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := s.start(l.Conn()); err != nil && !errors.Is(err, nats.ErrConnectionClosed) {
		return nil, fmt.Errorf("subscribing to %s on NATS: %w", s.subject, err)
	}
	l.subscriptions[s] = struct{}{}
	return func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.subscriptions, s)
		_ = s.current.Unsubscribe() // It fails only when the connection is closed.
	}, nil
}

func (s *subscription) start(conn *nats.Conn) (err error) {
	_ = s.current.Unsubscribe() // There may be none, or its connection may be closed.
	if s.current, err = conn.Subscribe(s.subject, s.handler); err != nil {
		return err
	}
	return s.current.SetPendingLimits(nats.DefaultSubPendingMsgsLimit, s.pendingBytes)
}

// Refusal returns the server's error for a subscription under a prefix that it does not permit now, or nil.
func (l *Link) Refusal(prefix string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for s := range l.subscriptions {
		if s.refusal != nil && strings.HasPrefix(s.subject, prefix) {
			return s.refusal
		}
	}
	return nil
}

// noteError finds the subscription that an error is about. Only the error's text names it.
func (l *Link) noteError(err error) {
	isNews := true
	if errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), "Subscription") {
		l.mu.Lock()
		ours := false
		for s := range l.subscriptions {
			if strings.Contains(err.Error(), strconv.Quote(s.subject)) {
				ours, isNews, s.refusal, s.asking = true, s.refusal == nil, err, false
			}
		}
		l.repliesRefused = l.repliesRefused || !ours && strings.Contains(err.Error(), `"_INBOX.`)
		l.mu.Unlock()
	}
	if isNews && l.onError != nil {
		l.onError(err)
	}
}

func (l *Link) mend() {
	ticker := time.NewTicker(mendInterval)
	defer ticker.Stop()
	for {
		select {
		case <-l.closed:
			return
		case <-ticker.C:
		}
		// A connection that its owner closed has no error.
		if conn := l.Conn(); conn.IsClosed() && conn.LastError() != nil {
			l.reopen(conn.LastError())
		} else if conn.IsConnected() {
			l.resubscribe(conn)
		}
	}
}

func (l *Link) reopen(cause error) {
	conn, err := l.options.Connect()
	if err != nil {
		return // The next tick tries again.
	}
	if l.onError != nil {
		l.onError(fmt.Errorf("the server closed the connection, and another was opened: %w", cause))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for s := range l.subscriptions {
		_ = s.start(conn) // It fails only if this connection is closed too.
	}
	l.conn.Store(conn)
}

// resubscribe asks again for the refused subscriptions. The server does not confirm one, so a
// subscription counts as permitted when a whole interval has passed with no new refusal.
func (l *Link) resubscribe(conn *nats.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for s := range l.subscriptions {
		if s.asking {
			s.refusal, s.asking = nil, false
		} else if s.refusal != nil {
			s.asking = s.start(conn) == nil
		}
	}
	if l.repliesRefused {
		l.repliesRefused = false
		_ = conn.ForceReconnect() // A reconnection sends every subscription again. It fails only on a closed connection.
	}
}
