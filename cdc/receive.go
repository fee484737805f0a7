package cdc

import (
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/internal/core/wal"
)

var errShutdown = errors.New("PostgreSQL is ending the replication stream, as it does when it shuts down")

// receiver is the connection's only reader. It queues the transactions that follow the caller's Mark.
type receiver struct {
	stream    *Stream
	assembler *assembler
	// mark is where the caller will be once it has taken all that is queued.
	mark Mark
	// replayed is the last transaction at or before the caller's Mark that was sent again. replayDue says that there must be one.
	replayed  *Mark
	replayDue bool
	// asked is when the server last demanded a reply.
	asked time.Time
}

func newReceiver(s *Stream, start wal.Position, from Mark) *receiver {
	s.continuous.Store(start == from.Position)
	return &receiver{stream: s, mark: from, replayDue: start < from.LastEnd, assembler: newAssembler(s.source.config.SpoolDir, s.decoder)}
}

func (r *receiver) run() error {
	defer r.assembler.discardAll()
	// PgConn.ReceiveMessage would claim the whole connection, and sendStatus writes to it meanwhile.
	frontend := r.stream.conn.PgConn().Frontend()
	for {
		message, err := frontend.Receive()
		if err != nil {
			return fmt.Errorf("lost the replication connection: %w", err)
		}
		r.stream.heard.Store(true)
		switch message := message.(type) {
		case *pgproto3.CopyData:
			if err := r.copyData(message.Data); err != nil {
				return err
			}
		case *pgproto3.ErrorResponse:
			return r.stream.explainError(message)
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errShutdown
		}
	}
}

// explainError picks out the errors that the same WAL would cause again on every retry.
func (s *Stream) explainError(response *pgproto3.ErrorResponse) error {
	err := pgconn.ErrorResponseToPgError(response)
	err.Message = decodeName(s.decoder, err.Message)
	switch err.Code {
	case codeUndefinedObject:
		return &SchemaChange{What: err.Message, cause: err}
	case codeUndefinedFile, codeDataCorrupted: // a WAL segment is missing or damaged
		return &ResumeError{Reason: SlotLost, Detail: err.Message, cause: err}
	case codeInvalidCharacter, codeUntranslatable: // only when the server does the converting
		return &ResumeError{Reason: Unreadable, Detail: err.Message, cause: err}
	}
	return fmt.Errorf("replication failed: %w", err)
}

func (r *receiver) copyData(data []byte) error {
	if len(data) == 0 {
		return pgoutput.ErrMalformed
	}
	switch data[0] {
	case pglogrepl.XLogDataByteID:
		record, err := pglogrepl.ParseXLogData(data[1:])
		if err != nil || len(record.WALData) == 0 {
			return errors.Join(pgoutput.ErrMalformed, err)
		}
		r.stream.sent.Add(uint64(len(record.WALData)))
		committed, err := r.assembler.add(record.WALData)
		if r.stream.unbroken.Add(int64(len(data))); r.assembler.current == nil {
			r.stream.unbroken.Store(0)
		}
		if err != nil || !committed {
			return err
		}
		return r.commit(r.assembler.finished)
	case pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return errors.Join(pgoutput.ErrMalformed, err)
		}
		if keepalive.ReplyRequested {
			// A server that is shutting down asks again and again until all that it sent is confirmed. It need not wait for our caller.
			if time.Since(r.asked) < r.stream.source.config.StallTimeout/10 {
				return errShutdown
			}
			r.asked = time.Now()
			signal(r.stream.report)
		}
		return r.progress(wal.Position(keepalive.ServerWALEnd))
	}
	return pgoutput.ErrMalformed
}

func (r *receiver) commit(f finished) error {
	mark := f.Mark
	r.stream.markers.found(f.message, mark.Position)
	for _, relation := range f.described {
		r.stream.source.descriptions.Add(relation.OID, relation.columnNames(), f.id, mark.Position)
	}
	switch {
	case f.empty:
		// Whether a transaction with no rows for us is sent at all depends on the server's memory. So it must not count as the last one.
		f.changes.Release()
		return r.progress(mark.Position)
	case mark.Position <= r.mark.Position:
		f.changes.Release()
		r.replayed = &Mark{LastEnd: mark.LastEnd, LastTime: mark.LastTime}
		return nil
	}
	if err := r.verifyHistory(); err != nil {
		f.changes.Release()
		return err
	}
	r.mark = mark
	r.stream.unseen.add(f.id)
	r.stream.received.Store(uint64(mark.Position))
	return r.stream.queue.add(r.stream.life, f.Transaction, len(f.described) > 0)
}

// progress takes a position by which every transaction that ends has been sent.
func (r *receiver) progress(position wal.Position) error {
	if r.assembler.current != nil || position < r.mark.Position {
		return nil
	}
	first := !r.stream.continuous.Load()
	if err := r.verifyHistory(); err != nil {
		return err
	}
	if first {
		r.stream.Confirm(r.mark.Position)
	}
	if position > r.mark.Position {
		r.mark.Position = position
		r.stream.received.Store(uint64(position))
		r.stream.queue.advance(r.mark)
	}
	return nil
}

// verifyHistory runs when the stream first passes the caller's Mark. What was sent again must have ended with the Mark's last transaction.
func (r *receiver) verifyHistory() error {
	if r.stream.continuous.Load() {
		return nil
	}
	same := !r.replayDue
	if r.replayed != nil {
		same = r.replayed.LastEnd == r.mark.LastEnd && r.replayed.LastTime == r.mark.LastTime
	}
	if !same && r.mark.LastEnd != 0 {
		return cannotResume(Restored, "the server's transactions up to %s are not those that were indexed", r.mark.Position)
	}
	r.stream.continuous.Store(true)
	return nil
}
