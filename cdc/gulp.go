package cdc

import (
	"bufio"
	"context"
	"io"
	"net"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// A WAL sender writes each row to its socket by itself. A reader that keeps up is woken for every one, which costs about
// half as much CPU as the sending, and slows the sender down. So a large transaction is left to pile up, and read in gulps.
const (
	// gulpFrom is how many bytes of a transaction, or of one block of it, come with no pause. A small one never waits.
	gulpFrom  = 256 << 10
	gulpSize  = 256 << 10
	gulpPause = 5 * time.Millisecond
)

// gulpReader pauses when it has emptied a socket in the middle of a large transaction.
type gulpReader struct {
	socket io.Reader
	// unbroken counts the bytes of the transaction or block that is arriving.
	unbroken *atomic.Int64
	emptied  bool
}

func (r *gulpReader) Read(p []byte) (int, error) {
	if r.emptied && r.unbroken.Load() >= gulpFrom {
		time.Sleep(gulpPause)
	}
	n, err := r.socket.Read(p)
	r.emptied = n < len(p)
	return n, err
}

type gulpConn struct {
	net.Conn
	reader *bufio.Reader
}

func (c gulpConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

// gulping works below TLS, which gives one record at a time however many have come.
func gulping(dial pgconn.DialFunc, unbroken *atomic.Int64) pgconn.DialFunc {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		// A Unix socket holds only some hundreds of writes, so a pause would hold the sender up.
		if err != nil || network == "unix" {
			return socket, err
		}
		return gulpConn{socket, bufio.NewReaderSize(&gulpReader{socket: socket, unbroken: unbroken}, gulpSize)}, nil
	}
}
