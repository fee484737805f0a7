package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"
	"sync/atomic"

	"github.com/nats-io/nats.go"

	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/transport/broker"
)

// respond answers a request for n bytes with n zeros. It is the floor for fetching a set, so it runs as the worker
// does: in a process of its own, and beside an embedded server unless one is given.
func respond(s childSettings, dismissed <-chan struct{}) error {
	url, options := s.NATS, []nats.Option(nil)
	if url == "" {
		embedded, err := broker.Start(broker.Config{Listen: worker.FreePort, StoreDir: filepath.Join(s.Dir, "responder")})
		if err != nil {
			return err
		}
		defer embedded.Close()
		url, options = embedded.URL(), embedded.Options()
	}
	conn, err := nats.Connect(url, options...)
	if err != nil {
		return err
	}
	defer conn.Close()
	zeros := make([]byte, conn.MaxPayload()/2)
	_, err = conn.Subscribe(s.Name, func(request *nats.Msg) {
		// A request that fails here runs into the asker's deadline.
		for left, _ := strconv.Atoi(string(request.Data)); left > 0; left -= len(zeros) {
			_ = request.Respond(first(zeros, left))
		}
	})
	if err := errors.Join(err, conn.Flush()); err != nil {
		return err
	}
	fmt.Println(url)
	<-dismissed
	return nil
}

// responder is the asking side of respond.
type responder struct {
	*child
	conn    *nats.Conn
	subject string
	replies *nats.Subscription
}

func (b *bench) startResponder() (r *responder, err error) {
	r = &responder{subject: b.name + "_bare"}
	if r.child, err = startChild(childSettings{Responder: true, NATS: b.nats, Name: r.subject, Dir: b.dir}, b.output); err != nil {
		return nil, err
	}
	if r.conn, err = nats.Connect(r.natsURL); err == nil {
		r.replies, err = r.conn.SubscribeSync(nats.NewInbox())
	}
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func (r *responder) close() error {
	r.conn.Close()
	return r.stop()
}

// fetch returns once size bytes have arrived.
func (r *responder) fetch(ctx context.Context, size int) error {
	if err := r.conn.PublishRequest(r.subject, r.replies.Subject, []byte(strconv.Itoa(size))); err != nil {
		return err
	}
	for size > 0 {
		reply, err := r.replies.NextMsgWithContext(ctx)
		if err != nil {
			return err
		}
		size -= len(reply.Data)
	}
	return nil
}

// meter is a NATS dialer that counts the bytes received. That gives a reply's size without knowing the protocol.
type meter struct{ received atomic.Int64 }

func (m *meter) Dial(network, address string) (net.Conn, error) {
	conn, err := net.Dial(network, address)
	return meteredConn{conn, m}, err
}

type meteredConn struct {
	net.Conn
	meter *meter
}

func (c meteredConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	c.meter.received.Add(int64(n))
	return n, err
}
