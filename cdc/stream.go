package cdc

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/internal/core/wal"
)

// Stream yields committed transactions in commit order. It reads ahead by one batch, and keeps
// the connection alive however long the caller takes. One goroutine at a time may call Next or Poll.
type Stream struct {
	source *Source
	conn   *pgx.Conn
	// observer serves the checks, one at a time: whoever has put a token in turn may use it.
	observer *pgx.Conn
	turn     chan struct{}

	// life ends with Close, or with the first error.
	life    context.Context
	end     context.CancelCauseFunc
	running sync.WaitGroup
	queue   *queue

	// confirmed is what we tell the server. It is never zero, which pglogrepl would replace with received.
	confirmed, received atomic.Uint64
	// continuous is set once the stream has shown the history that the Mark came from. Until then nothing more is confirmed.
	continuous atomic.Bool
	// heard is set by each message, and cleared by each look for a stall.
	heard atomic.Bool
	// report asks for a status update.
	report chan struct{}
}

// Stream continues after from, which must be durable. ctx covers only the opening.
func (s *Source) Stream(ctx context.Context, origin Origin, from Mark) (*Stream, error) {
	if err := s.requireNames(); err != nil {
		return nil, err
	}
	stream := &Stream{source: s, turn: make(chan struct{}, 1), report: make(chan struct{}, 1), queue: newQueue()}
	stream.life, stream.end = context.WithCancelCause(context.Background())
	start, err := stream.open(ctx, origin, from)
	if err != nil {
		stream.Close()
		return nil, err
	}
	stream.confirmed.Store(uint64(start))
	stream.received.Store(uint64(start))
	stream.running.Go(func() { stream.end(newReceiver(stream, start, from).run()) })
	stream.running.Go(func() { stream.end(stream.sendStatus()) })
	stream.running.Go(func() {
		<-stream.life.Done()
		stream.conn.PgConn().Conn().Close()
		stream.queue.wake()
	})
	return stream, nil
}

// open starts where the slot is. That is before from when the last confirmation was lost, or the server's files were restored.
func (s *Stream) open(ctx context.Context, origin Origin, from Mark) (start wal.Position, err error) {
	source := s.source
	if s.observer, err = source.connect(ctx, ordinary); err != nil {
		return 0, err
	}
	if s.conn, err = source.connect(ctx, replication); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, source.config.StallTimeout)
	defer cancel()
	current, flushed, err := identify(ctx, s.conn)
	if err != nil {
		return 0, err
	}
	if err := current.continues(origin); err != nil {
		return 0, err
	}
	if flushed < from.Position {
		return 0, &ResumeError{Restored, fmt.Sprintf("the server's WAL ends at %s, and the local data is at %s", flushed, from.Position)}
	}
	// The checks run often, and planning one would cost more than running it.
	if _, err := s.observer.Exec(ctx, `SET plan_cache_mode = force_generic_plan; SET enable_seqscan = off`); err != nil {
		return 0, err
	}
	slot, err := source.idleSlot(ctx, s.observer)
	if err != nil {
		return 0, err
	}
	if err := source.resumable(slot, from); err != nil {
		return 0, err
	}
	startErr := pglogrepl.StartReplication(ctx, s.conn.PgConn(), `"`+source.config.Slot+`"`, pglogrepl.LSN(slot.confirmed), pglogrepl.StartReplicationOptions{
		Mode: pglogrepl.LogicalReplication, PluginArgs: []string{"proto_version '1'", "publication_names '" + source.publicationSQL() + "'"}})
	source.sender.Store(s.conn.PgConn().PID())
	// Only now that we hold the slot can nobody move it.
	if slot, err = source.readSlot(ctx, s.observer); err != nil {
		return 0, err
	}
	if err := source.resumable(slot, from); err != nil {
		return 0, err
	}
	if startErr != nil {
		return 0, fmt.Errorf("starting replication: %w", startErr)
	}
	if slot.holder != s.conn.PgConn().PID() {
		return 0, s.explainUnheldSlot()
	}
	return slot.confirmed, nil
}

// explainUnheldSlot looks for the error of a sender that failed at once, which it sends before it lets the slot go.
func (s *Stream) explainUnheldSlot() error {
	conn := s.conn.PgConn()
	for err := conn.Conn().SetReadDeadline(time.Now().Add(s.source.config.StallTimeout / 15)); err == nil; {
		var message pgproto3.BackendMessage
		message, err = conn.Frontend().Receive()
		if failure, failed := message.(*pgproto3.ErrorResponse); failed {
			return explainStreamError(pgconn.ErrorResponseToPgError(failure))
		}
	}
	return errors.New("the replication connection and an ordinary one reached different servers: connect directly, not through a pooler or balancer")
}

// Next waits for a batch. If ctx ends first, the stream is unharmed.
func (s *Stream) Next(ctx context.Context) (*Batch, error) {
	for {
		if batch, err := s.Poll(); batch != nil || err != nil {
			return batch, err
		}
		select {
		case <-s.Ready():
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Ready receives when Poll may have something new to return.
func (s *Stream) Ready() <-chan struct{} { return s.queue.ready }

// Poll returns all that has arrived, or else the error that ended the stream, or else neither.
func (s *Stream) Poll() (*Batch, error) {
	batch := s.queue.take()
	if s.life.Err() != nil {
		s.queue.wake()
	}
	if batch != nil {
		return batch, nil
	}
	return nil, context.Cause(s.life)
}

// Confirm lets PostgreSQL forget everything up to a position that a batch has reached. The caller must have
// made it durable. Confirm position-only batches too, or an idle slot holds WAL back. It never blocks.
func (s *Stream) Confirm(position wal.Position) {
	for s.continuous.Load() {
		old := s.confirmed.Load()
		if uint64(position) <= old {
			return
		}
		if s.confirmed.CompareAndSwap(old, uint64(position)) {
			signal(s.report)
			return
		}
	}
}

// sendStatus is the connection's only writer. On each tick it asks for a keepalive, which
// shows that the server lives, and how far it has read when nothing there is for us.
func (s *Stream) sendStatus() error {
	timeout := s.source.config.StallTimeout
	interval := min(time.Second, timeout/5)
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for silence := time.Duration(0); ; {
		ask := false
		select {
		case <-s.life.Done():
			return nil
		case <-s.report:
		case <-ticker.C:
			// While the receiver waits for our caller, silence is our own doing.
			ask = !s.queue.full()
			if silence += interval; s.heard.Swap(false) || !ask {
				silence = 0
			}
			if silence >= timeout {
				return fmt.Errorf("the replication connection has been silent for %s", timeout)
			}
		}
		confirmed := s.confirmed.Load()
		err := s.conn.PgConn().Conn().SetWriteDeadline(time.Now().Add(timeout))
		if err == nil {
			err = pglogrepl.SendStandbyStatusUpdate(s.life, s.conn.PgConn(), pglogrepl.StandbyStatusUpdate{
				WALWritePosition: pglogrepl.LSN(max(s.received.Load(), confirmed)), WALFlushPosition: pglogrepl.LSN(confirmed),
				WALApplyPosition: pglogrepl.LSN(confirmed), ReplyRequested: ask})
		}
		if err != nil {
			return fmt.Errorf("lost the replication connection: %w", err)
		}
	}
}

// Close ends the stream. Batches that it has yielded stay readable. It may be called again.
func (s *Stream) Close() {
	s.end(errors.New("the stream is closed"))
	s.running.Wait()
	s.turn <- struct{}{}
	defer func() { <-s.turn }()
	for _, conn := range []*pgx.Conn{s.conn, s.observer} {
		if conn != nil {
			hangUp(conn)
		}
	}
	if batch := s.queue.take(); batch != nil {
		batch.Release()
	}
}

// signal leaves a token in a channel of capacity one, unless one is there.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
