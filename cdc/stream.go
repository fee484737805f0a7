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
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/cdc/internal/charset"
	"github.com/allowset/allowset/internal/core/wal"
)

// Stream yields committed transactions in commit order. It reads ahead by one batch, and keeps
// the connection alive however long the caller takes. One goroutine at a time may call Next or Poll.
type Stream struct {
	source *Source
	conn   *pgx.Conn
	origin Origin
	// decoder is nil if the stream comes in UTF-8.
	decoder *charset.Decoder
	markers *markers
	// unbroken is written by the receiver, for the connection's gulpReader.
	unbroken atomic.Int64

	// observer serves the checks, one at a time: whoever has put a token in turn may use it.
	observer *pgx.Conn
	turn     chan struct{}
	// pathSettings are the search_path settings that the observer began with.
	pathSettings string
	// watches belong to the holder of the turn.
	watches []watched
	unseen  unseenTransactions
	// lastProgress belongs to the holder of the turn too. sent counts the bytes of changes that have come.
	lastProgress progressSample
	sent         atomic.Uint64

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
	// report asks for a status update, and probe for a look at whether the sender is busy.
	report, probe chan struct{}
}

// Stream continues after from, which must be durable. ctx covers only the opening.
func (s *Source) Stream(ctx context.Context, origin Origin, from Mark) (*Stream, error) {
	if err := s.requireNames(); err != nil {
		return nil, err
	}
	stream := &Stream{source: s, turn: make(chan struct{}, 1), report: make(chan struct{}, 1), probe: make(chan struct{}, 1), queue: newQueue()}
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
	stream.running.Go(stream.probeSender)
	stream.running.Go(func() {
		<-stream.life.Done()
		stream.conn.PgConn().Conn().Close()
		stream.queue.wake()
	})
	s.lastStream.Store(stream)
	s.published.Store(true)
	signal(s.streamOpened)
	return stream, nil
}

// Origin is the history that the stream's positions belong to. After a failover with no loss it has a later timeline than
// the one that the stream was opened with. Store it with the positions from here on.
func (s *Stream) Origin() Origin { return s.origin }

// open starts where the slot is. That is before from when the last confirmation was lost, or the server's files were restored.
func (s *Stream) open(ctx context.Context, origin Origin, from Mark) (start wal.Position, err error) {
	source := s.source
	config, err := source.config.parseURL()
	if err != nil {
		return 0, err
	}
	config.DialFunc = gulping(config.DialFunc, &s.unbroken)
	if s.conn, err = source.connectTo(ctx, config, replication); err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, source.config.StallTimeout)
	defer cancel()
	// These are read before the observer connects, so that no change can fall between the two unseen.
	if err := s.conn.QueryRow(ctx, catalog.PathSettingsQuery).Scan(&s.pathSettings); err != nil {
		return 0, err
	}
	if s.observer, err = source.connect(ctx, ordinary); err != nil {
		return 0, err
	}
	var flushed wal.Position
	if s.origin, flushed, err = identify(ctx, s.conn); err != nil {
		return 0, err
	}
	if err := s.origin.continues(ctx, s.conn, origin, from.Position); err != nil {
		return 0, err
	}
	if flushed < from.Position {
		return 0, cannotResume(Restored, "the server's WAL ends at %s, and the local data is at %s", flushed, from.Position)
	}
	// A sender holds a transaction back until it has this much of it. With the default of 64 MB it spends much of its time allocating memory.
	_, err = s.conn.Exec(ctx, `SELECT set_config('logical_decoding_work_mem', '4MB', false) WHERE pg_size_bytes(current_setting('logical_decoding_work_mem')) > 4 << 20`)
	if err != nil {
		return 0, err
	}
	if err := s.chooseEncoding(ctx); err != nil {
		return 0, err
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
	if err := source.enableFailover(ctx, s.conn, slot); err != nil {
		return 0, err
	}
	if s.markers, err = markersIfNeeded(ctx, s.observer); err != nil {
		return 0, err
	}
	arguments := []string{"proto_version '2'", "streaming 'on'", "publication_names '" + source.publicationSQL() + "'"}
	if s.markers != nil {
		arguments = append(arguments, "messages 'on'")
	}
	startErr := pglogrepl.StartReplication(ctx, s.conn.PgConn(), `"`+source.config.Slot+`"`, pglogrepl.LSN(slot.confirmed), pglogrepl.StartReplicationOptions{
		Mode: pglogrepl.LogicalReplication, PluginArgs: arguments})
	source.sender.Store(processOf(s.conn))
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
	if slot.holder != processOf(s.conn) {
		return 0, s.explainUnheldSlot()
	}
	return slot.confirmed, nil
}

// chooseEncoding has a database that is not in UTF-8 stream its text unconverted. If the server cannot
// list its characters, as where PL/pgSQL is revoked, it goes on doing the conversion itself.
func (s *Stream) chooseEncoding(ctx context.Context) (err error) {
	encoding := s.conn.PgConn().ParameterStatus("server_encoding")
	if encoding == "UTF8" {
		return nil
	}
	decoder := s.source.decoder.Load()
	if decoder == nil || decoder.Encoding != encoding {
		if decoder, err = charset.Load(ctx, s.observer); sqlState(err) != "" {
			return nil
		} else if err != nil {
			return err
		}
		s.source.decoder.Store(decoder)
	}
	s.decoder = decoder
	return s.conn.PgConn().Exec(ctx, `SELECT set_config('client_encoding', current_setting('server_encoding'), false)`).Close()
}

// explainUnheldSlot looks for the error of a sender that failed at once, which it sends before it lets the slot go.
func (s *Stream) explainUnheldSlot() error {
	conn := s.conn.PgConn()
	for err := conn.Conn().SetReadDeadline(time.Now().Add(s.source.config.StallTimeout / 15)); err == nil; {
		var message pgproto3.BackendMessage
		message, err = conn.Frontend().Receive()
		if failure, failed := message.(*pgproto3.ErrorResponse); failed {
			return s.explainError(failure)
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
			if silence >= timeout/3 {
				signal(s.probe)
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

// probeSender tells a busy sender from a dead connection. While it works through a large transaction
// that has nothing for us, a sender says nothing, and a new one would have to start that transaction over.
func (s *Stream) probeSender() {
	notice := s.source.notices.open()
	defer notice.set()
	var lapse <-chan time.Time
	for {
		select {
		case <-s.life.Done():
			return
		case <-lapse:
			notice.set()
		case <-s.probe:
			// If this fails, the stream ends with its error.
			_ = s.observe(s.life, func(ctx context.Context) error {
				// A sender that waits for its client, or idles, would have answered us.
				var busy bool
				err := s.observer.QueryRow(ctx, `
					SELECT EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1 AND coalesce(wait_event_type, '') NOT IN ('Client', 'Activity'))`,
					processOf(s.conn)).Scan(&busy)
				if busy {
					s.heard.Store(true)
					notice.set(fmt.Sprintf("the stream waits for PostgreSQL process %d, its WAL sender, which is busy, probably with a large transaction", processOf(s.conn)))
					lapse = time.After(s.source.config.StallTimeout / 2)
				}
				return err
			})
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
