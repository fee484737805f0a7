package cdc

import (
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/cdc/internal/spool"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// spoolFrom is the size in bytes from which a transaction is kept on disk.
const spoolFrom = 4 << 20

var errShutdown = errors.New("PostgreSQL is ending the replication stream, as it does when it shuts down")

// relation is a table's columns as the stream last described them. It is immutable.
type relation struct {
	pgoutput.Relation
	// baseTypes names, for each column of a type that is not built in, the type under any domains.
	baseTypes []string
}

// receiver is the connection's only reader. It gathers messages into transactions, and leaves rows undecoded.
type receiver struct {
	stream *Stream
	// mark is where the caller will be once it has taken all that is queued.
	mark Mark
	// replayed is the last transaction at or before the caller's Mark that was sent again; unseen says that one must be.
	replayed *Mark
	unseen   bool

	// relations only grows, and a spooled change is tagged with its index there. latest finds a table's newest.
	relations []*relation
	latest    map[schema.OID]uint32
	baseTypes map[schema.OID]string

	inTransaction, described bool
	changes                  spool.Writer
	// asked is when the server last demanded a reply.
	asked time.Time
}

func newReceiver(s *Stream, start wal.Position, from Mark) *receiver {
	s.continuous.Store(start == from.Position)
	return &receiver{stream: s, mark: from, unseen: start < from.LastEnd,
		latest: map[schema.OID]uint32{}, baseTypes: map[schema.OID]string{},
		changes: spool.Writer{Dir: s.source.config.SpoolDir, Limit: spoolFrom}}
}

func (r *receiver) run() error {
	defer r.changes.Discard()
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
			return explainStreamError(pgconn.ErrorResponseToPgError(message))
		case *pgproto3.CopyDone, *pgproto3.CommandComplete:
			return errShutdown
		}
	}
}

// explainStreamError picks out the errors that the same WAL would cause again on every retry.
func explainStreamError(err *pgconn.PgError) error {
	switch err.Code {
	case codeUndefinedObject:
		return &SchemaChange{err.Message}
	case "58P01", "XX001": // a WAL segment is missing or damaged
		return &ResumeError{SlotLost, err.Message}
	case "22021", "22P05": // a value, in any column, has no form in UTF-8
		return &ResumeError{Unreadable, err.Message}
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
			return pgoutput.ErrMalformed
		}
		return r.message(record.WALData)
	case pglogrepl.PrimaryKeepaliveMessageByteID:
		keepalive, err := pglogrepl.ParsePrimaryKeepaliveMessage(data[1:])
		if err != nil {
			return pgoutput.ErrMalformed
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

func (r *receiver) message(message []byte) error {
	if begins := message[0] == pgoutput.KindBegin; begins == r.inTransaction {
		return fmt.Errorf("%w: %q is out of place", pgoutput.ErrMalformed, message[0])
	}
	switch message[0] {
	case pgoutput.KindBegin:
		r.inTransaction = true
		return nil
	case pgoutput.KindOrigin:
		return nil
	case pgoutput.KindType:
		oid, base, err := pgoutput.ParseType(message)
		r.baseTypes[oid] = base
		return err
	case pgoutput.KindRelation:
		return r.describe(message)
	case pgoutput.KindInsert, pgoutput.KindUpdate, pgoutput.KindDelete:
		table, err := pgoutput.TableOf(message)
		tag, known := r.latest[table]
		if err != nil || !known {
			return fmt.Errorf("%w: a change to a table that was not described", pgoutput.ErrMalformed)
		}
		return r.changes.Append(tag, message)
	case pgoutput.KindTruncate:
		return r.changes.Append(0, message)
	case pgoutput.KindCommit:
		r.inTransaction = false
		return r.commit(message)
	}
	return fmt.Errorf("%w: unknown kind %q", pgoutput.ErrMalformed, message[0])
}

func (r *receiver) describe(message []byte) error {
	parsed, err := pgoutput.ParseRelation(message)
	if err != nil {
		return err
	}
	described := &relation{Relation: *parsed}
	for _, column := range parsed.Columns {
		described.baseTypes = append(described.baseTypes, r.baseTypes[column.Type])
	}
	r.described = true
	// Every VACUUM and ANALYZE has the table described again.
	if tag, known := r.latest[parsed.OID]; !known || !reflect.DeepEqual(r.relations[tag], described) {
		r.latest[parsed.OID] = uint32(len(r.relations))
		r.relations = append(r.relations, described)
	}
	return nil
}

func (r *receiver) commit(message []byte) error {
	commit, err := pgoutput.ParseCommit(message)
	if err != nil {
		return err
	}
	mark := Mark{Position: commit.End, LastEnd: commit.End, LastTime: commit.Time.UnixMicro()}
	if commit.End <= r.mark.Position {
		r.changes.Discard()
		r.replayed = &Mark{LastEnd: mark.LastEnd, LastTime: mark.LastTime}
		return nil
	}
	if err := r.verifyHistory(); err != nil {
		return err
	}
	changes, err := r.changes.Finish()
	if err != nil {
		return err
	}
	described := r.described
	r.mark, r.described = mark, false
	r.stream.received.Store(uint64(mark.Position))
	return r.stream.queue.add(r.stream.life, Transaction{Mark: mark, Committed: commit.Time, changes: changes, relations: r.relations}, described)
}

// progress takes a keepalive's position. Every transaction that ends by then has been sent.
func (r *receiver) progress(position wal.Position) error {
	if r.inTransaction || position < r.mark.Position {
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
	same := !r.unseen
	if r.replayed != nil {
		same = r.replayed.LastEnd == r.mark.LastEnd && r.replayed.LastTime == r.mark.LastTime
	}
	if !same && r.mark.LastEnd != 0 {
		return &ResumeError{Restored, fmt.Sprintf("the server's transactions up to %s are not those that were indexed", r.mark.Position)}
	}
	r.stream.continuous.Store(true)
	return nil
}
