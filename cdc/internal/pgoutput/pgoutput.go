// Package pgoutput decodes version 2 of PostgreSQL's logical replication messages.
//
// pglogrepl's own decoder allocates for every field and panics on a short message. This one
// points into its input, reuses its output, and returns an error for anything malformed.
package pgoutput

import (
	"bytes"
	"encoding/binary"
	"errors"
	"time"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// The first byte of a message.
const (
	KindBegin    = 'B'
	KindCommit   = 'C'
	KindOrigin   = 'O'
	KindRelation = 'R'
	KindType     = 'Y'
	KindInsert   = 'I'
	KindUpdate   = 'U'
	KindDelete   = 'D'
	KindTruncate = 'T'
	KindMessage  = 'M'

	// A large transaction is streamed while it runs, in blocks between KindStreamStart and KindStreamStop.
	KindStreamStart  = 'S'
	KindStreamStop   = 'E'
	KindStreamCommit = 'c'
	KindStreamAbort  = 'A'
)

// ErrMalformed is the error for a message that is short, long or of an unknown form.
var ErrMalformed = errors.New("malformed replication message")

// ParseBegin returns the transaction that a begin message starts.
func ParseBegin(message []byte) (xid.ID, error) {
	r := reader{rest: message}
	r.take(1 + 8 + 8) // kind, the start of the commit record, its time
	id := r.uint32()
	return id, r.finish()
}

// ParseStreamStart returns the transaction that a block belongs to, and whether the block is its first.
func ParseStreamStart(message []byte) (id xid.ID, first bool, err error) {
	r := reader{rest: message}
	r.byte()
	id, first = r.uint32(), r.byte() == 1
	return id, first, r.finish()
}

// ParseStreamAbort returns a streamed transaction, and its subtransaction that was rolled back. They are equal if all of it was.
func ParseStreamAbort(message []byte) (id, aborted xid.ID, err error) {
	r := reader{rest: message}
	r.byte()
	id, aborted = r.uint32(), r.uint32()
	return id, aborted, r.finish()
}

// SubtransactionSize is the length of the ID that follows the kind of each message in a streamed block.
const SubtransactionSize = 4

// Hoist moves the subtransaction's ID to the front of a streamed message, in place, so that an ordinary message follows it.
func Hoist(message []byte) error {
	if len(message) <= SubtransactionSize {
		return ErrMalformed
	}
	kind := message[0]
	copy(message, message[1:1+SubtransactionSize])
	message[SubtransactionSize] = kind
	return nil
}

// SplitHoisted returns the two parts of a message that went through Hoist.
func SplitHoisted(hoisted []byte) (subtransaction xid.ID, message []byte) {
	return binary.BigEndian.Uint32(hoisted), hoisted[SubtransactionSize:]
}

// Commit ends a transaction.
type Commit struct {
	// ID is set only for a streamed transaction.
	ID   xid.ID
	End  wal.Position
	Time time.Time
}

// ParseCommit decodes a commit message, ordinary or streamed.
func ParseCommit(message []byte) (Commit, error) {
	const postgresEpoch = 946684800_000000 // 2000-01-01, in microseconds
	r := reader{rest: message}
	var c Commit
	if r.byte() == KindStreamCommit {
		c.ID = r.uint32()
	}
	r.take(1 + 8) // flags, the start of the commit record
	c.End, c.Time = wal.Position(r.uint64()), time.UnixMicro(int64(r.uint64())+postgresEpoch)
	return c, r.finish()
}

// Relation describes the tuples that follow for one table.
type Relation struct {
	OID schema.OID
	// Full says that updates and deletes carry the whole old row.
	Full    bool
	Columns []Column
}

// Column is one field of a Relation's tuples.
type Column struct {
	Name string
	// Type is the declared type, which may be a domain.
	Type schema.OID
	// Identity marks the fields of an old tuple that mean something. The others are false NULLs.
	Identity bool
}

// ParseRelation decodes a relation message. The result does not point into it.
func ParseRelation(message []byte) (*Relation, error) {
	r := reader{rest: message}
	r.byte()
	relation := &Relation{OID: r.uint32()}
	r.string() // schema
	r.string() // name
	relation.Full = r.byte() == 'f'
	for n := r.uint16(); n > 0 && !r.failed; n-- {
		relation.Columns = append(relation.Columns, Column{Identity: r.byte()&1 != 0, Name: r.string(), Type: r.uint32()})
		r.uint32() // modifier
	}
	return relation, r.finish()
}

// ParseType decodes a type message, which precedes a relation message for each type that is not built in.
// For a domain, base is the name of the type under it.
func ParseType(message []byte) (oid schema.OID, base string, err error) {
	r := reader{rest: message}
	r.byte()
	oid = r.uint32()
	r.string() // schema
	base = r.string()
	return oid, base, r.finish()
}

// ParseTruncate returns the tables that one TRUNCATE emptied.
func ParseTruncate(message []byte) (tables []schema.OID, err error) {
	r := reader{rest: message}
	r.byte()
	n := r.uint32()
	r.byte() // options
	for ; n > 0 && !r.failed; n-- {
		tables = append(tables, r.uint32())
	}
	return tables, r.finish()
}

// ParseMessage returns the content of a logical message. It points into the message.
func ParseMessage(message []byte) (content []byte, err error) {
	r := reader{rest: message}
	r.take(1 + 1 + 8) // kind, flags, position
	r.string()        // prefix
	content = r.take(int(int32(r.uint32())))
	return content, r.finish()
}

// TableOf returns the table of an insert, update or delete message.
func TableOf(message []byte) (schema.OID, error) {
	if len(message) < 5 {
		return 0, ErrMalformed
	}
	return binary.BigEndian.Uint32(message[1:]), nil
}

// Field is one value of a tuple.
type Field struct {
	// Text is nil for NULL, and for an unchanged value.
	Text []byte
	// Unchanged marks a TOAST value that an update left alone and PostgreSQL left out.
	Unchanged bool
}

// Change is an insert, update or delete.
type Change struct {
	Kind byte
	// HasOld is false for an insert, and for an update that kept its identity.
	HasOld   bool
	Old, New []Field
}

// Parse decodes a message into c, reusing its slices. The fields point into the message.
func (c *Change) Parse(message []byte) error {
	r := reader{rest: message}
	c.Kind, c.Old, c.New = r.byte(), c.Old[:0], c.New[:0]
	r.uint32()
	tag := r.byte()
	if c.HasOld = tag == 'K' || tag == 'O'; c.HasOld {
		c.Old = r.tuple(c.Old)
	}
	switch {
	case c.Kind == KindDelete && c.HasOld:
	case c.Kind == KindUpdate && c.HasOld && r.byte() == 'N', (c.Kind == KindInsert || c.Kind == KindUpdate) && tag == 'N':
		c.New = r.tuple(c.New)
	default:
		return ErrMalformed
	}
	return r.finish()
}

// reader yields zeros once it has run out of input, and remembers that.
type reader struct {
	rest   []byte
	failed bool
}

var zeros [8]byte

func (r *reader) take(n int) []byte {
	if n < 0 || n > len(r.rest) {
		r.rest, r.failed = nil, true
		return zeros[:]
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) byte() byte     { return r.take(1)[0] }
func (r *reader) uint16() uint16 { return binary.BigEndian.Uint16(r.take(2)) }
func (r *reader) uint32() uint32 { return binary.BigEndian.Uint32(r.take(4)) }
func (r *reader) uint64() uint64 { return binary.BigEndian.Uint64(r.take(8)) }

func (r *reader) string() string {
	text := string(r.take(bytes.IndexByte(r.rest, 0)))
	r.byte()
	return text
}

func (r *reader) tuple(fields []Field) []Field {
	for n := r.uint16(); n > 0 && !r.failed; n-- {
		switch r.byte() {
		case 'n':
			fields = append(fields, Field{})
		case 'u':
			fields = append(fields, Field{Unchanged: true})
		case 't':
			fields = append(fields, Field{Text: r.take(int(int32(r.uint32())))})
		default:
			r.failed = true
		}
	}
	return fields
}

func (r *reader) finish() error {
	if r.failed || len(r.rest) > 0 {
		return ErrMalformed
	}
	return nil
}
