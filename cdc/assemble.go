package cdc

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/cdc/internal/charset"
	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/cdc/internal/spool"
	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
)

// The sizes in bytes from which a transaction is kept on disk. Many streamed ones can be open at once.
const (
	spoolFrom         = 4 << 20
	spoolStreamedFrom = 256 << 10
)

// relation is a table's columns as the stream described them. It is immutable.
type relation struct {
	pgoutput.Relation
	// baseTypes names, for each column of a type that is not built in, the type under any domains.
	baseTypes []string
	// decoder is nil if the rows are in UTF-8.
	decoder *charset.Decoder
}

func (r *relation) columnNames() []string {
	names := make([]string, len(r.Columns))
	for i, column := range r.Columns {
		names[i] = column.Name
	}
	return names
}

// assembler gathers pgoutput's messages into whole transactions, and leaves their rows undecoded.
//
// An ordinary transaction comes in one piece, after its commit. A large one is streamed in blocks while it runs,
// with other transactions in between, and may yet be rolled back in whole or in part.
type assembler struct {
	spoolDir string
	decoder  *charset.Decoder

	// relations only grows, and a spooled change is tagged with its index there.
	relations []*relation
	// latest finds the description that holds for ordinary transactions.
	latest    map[schema.OID]relationUse
	baseTypes map[schema.OID]string
	// arrivals counts the relation messages.
	arrivals uint64

	// current takes the messages that are arriving. It is nil between transactions and between blocks.
	current  *openTransaction
	ordinary openTransaction
	streamed map[xid.ID]*openTransaction
	// finished is the last transaction that committed.
	finished finished
}

// relationUse points at a description, and says when it was last sent.
type relationUse struct {
	tag     uint32
	arrival uint64
}

type openTransaction struct {
	id        xid.ID
	changes   spool.Writer
	described []*relation
	// message is the content of its last logical message, if that could be a marker's.
	message markerContent
	// latest is the assembler's own for an ordinary transaction. A streamed one has every table described to it anew.
	latest map[schema.OID]relationUse
	// writers and aborted hold the subtransactions that made changes, and those that were rolled back. They are nil unless it is streamed.
	writers, aborted *roaring.Bitmap
}

type finished struct {
	Transaction
	described []*relation
	message   markerContent
	// empty says that none of its changes is left.
	empty bool
}

func newAssembler(spoolDir string, decoder *charset.Decoder) *assembler {
	a := &assembler{spoolDir: spoolDir, decoder: decoder,
		latest: map[schema.OID]relationUse{}, baseTypes: map[schema.OID]string{}, streamed: map[xid.ID]*openTransaction{}}
	a.ordinary = openTransaction{changes: spool.Writer{Dir: spoolDir, Limit: spoolFrom}, latest: a.latest}
	return a
}

func (a *assembler) discardAll() {
	a.ordinary.changes.Discard()
	for _, open := range a.streamed {
		open.changes.Discard()
	}
}

func outOfPlace(message []byte) error {
	return fmt.Errorf("%w: %q is out of place", pgoutput.ErrMalformed, message[0])
}

// add takes a message, which it may overwrite. If that was a commit, the transaction is in a.finished.
func (a *assembler) add(message []byte) (committed bool, err error) {
	switch open, kind := a.current, message[0]; {
	case open == nil && kind == pgoutput.KindBegin:
		a.current, a.ordinary.described, a.ordinary.message = &a.ordinary, nil, ""
		a.ordinary.id, err = pgoutput.ParseBegin(message)
	case open == nil && kind == pgoutput.KindStreamStart:
		err = a.startBlock(message)
	case open == nil && kind == pgoutput.KindStreamAbort:
		err = a.abort(message)
	case open == nil && kind == pgoutput.KindStreamCommit, open == &a.ordinary && kind == pgoutput.KindCommit:
		return true, a.commit(message)
	case open == nil && kind == pgoutput.KindMessage: // no marker is outside a transaction
	case open == nil:
		err = outOfPlace(message)
	case kind == pgoutput.KindOrigin:
	case open == &a.ordinary:
		_, err = a.addContent(message, message)
	case kind == pgoutput.KindStreamStop:
		a.current = nil
	default:
		err = a.addStreamed(message)
	}
	return false, err
}

func (a *assembler) startBlock(message []byte) error {
	id, first, err := pgoutput.ParseStreamStart(message)
	if _, known := a.streamed[id]; err != nil || known == first {
		return outOfPlace(message)
	}
	if first {
		a.streamed[id] = &openTransaction{id: id, changes: spool.Writer{Dir: a.spoolDir, Limit: spoolStreamedFrom},
			latest: map[schema.OID]relationUse{}, writers: roaring.New(), aborted: roaring.New()}
	}
	a.current = a.streamed[id]
	return nil
}

// addStreamed keeps the subtransaction's ID in front of a change, so that the change can be skipped if that is rolled back.
func (a *assembler) addStreamed(record []byte) error {
	if err := pgoutput.Hoist(record); err != nil {
		return err
	}
	subtransaction, message := pgoutput.SplitHoisted(record)
	spooled, err := a.addContent(message, record)
	if spooled {
		a.current.writers.Add(subtransaction)
	}
	return err
}

// addContent takes a message from inside a transaction. If that is a change, it spools record.
func (a *assembler) addContent(message, record []byte) (spooled bool, err error) {
	switch message[0] {
	case pgoutput.KindType:
		oid, base, err := pgoutput.ParseType(message)
		a.baseTypes[oid] = decodeName(a.decoder, base)
		return false, err
	case pgoutput.KindRelation:
		return false, a.describe(message)
	case pgoutput.KindInsert, pgoutput.KindUpdate, pgoutput.KindDelete:
		table, err := pgoutput.TableOf(message)
		use, known := a.current.latest[table]
		if err != nil || !known {
			return false, fmt.Errorf("%w: a change to a table that was not described", pgoutput.ErrMalformed)
		}
		return true, a.current.changes.Append(use.tag, record)
	case pgoutput.KindMessage:
		content, err := pgoutput.ParseMessage(message)
		if len(content) <= longestMarker {
			a.current.message = markerContent(content)
		}
		return false, err
	case pgoutput.KindTruncate:
		return true, a.current.changes.Append(0, record)
	}
	return false, outOfPlace(message)
}

func (a *assembler) describe(message []byte) error {
	parsed, err := pgoutput.ParseRelation(message)
	if err != nil {
		return err
	}
	described := &relation{Relation: *parsed, decoder: a.decoder}
	for i, column := range described.Columns {
		described.Columns[i].Name = decodeName(a.decoder, column.Name)
		described.baseTypes = append(described.baseTypes, a.baseTypes[column.Type])
	}
	// Every VACUUM and ANALYZE has the table described again, so most descriptions are known already.
	use, known := a.current.latest[parsed.OID]
	if !known {
		use, known = a.latest[parsed.OID]
	}
	if !known || !reflect.DeepEqual(a.relations[use.tag], described) {
		use.tag = uint32(len(a.relations))
		a.relations = append(a.relations, described)
	}
	a.arrivals++
	a.current.latest[parsed.OID] = relationUse{use.tag, a.arrivals}
	a.current.described = append(a.current.described, a.relations[use.tag])
	return nil
}

// abort ignores a transaction that it does not know, which PostgreSQL can report after sending none of it.
func (a *assembler) abort(message []byte) error {
	id, aborted, err := pgoutput.ParseStreamAbort(message)
	switch open := a.streamed[id]; {
	case err != nil || open == nil:
	case aborted == id:
		open.changes.Discard()
		delete(a.streamed, id)
	default:
		open.aborted.Add(aborted)
	}
	return err
}

func (a *assembler) commit(message []byte) error {
	commit, err := pgoutput.ParseCommit(message)
	if err != nil {
		return err
	}
	open := a.current
	if a.current = nil; open == nil {
		if open = a.streamed[commit.ID]; open == nil {
			return outOfPlace(message)
		}
		// From here on the server counts its descriptions as sent to ordinary transactions too.
		for table, use := range open.latest {
			if use.arrival > a.latest[table].arrival {
				a.latest[table] = use
			}
		}
	}
	changes, err := open.changes.Finish()
	if err != nil {
		return err
	}
	delete(a.streamed, open.id)
	a.finished = finished{
		Transaction: Transaction{
			Mark: Mark{Position: commit.End, LastEnd: commit.End, LastTime: commit.Time.UnixMicro()}, Committed: commit.Time,
			id: open.id, changes: changes, relations: a.relations, aborted: open.aborted,
		},
		described: open.described,
		message:   open.message,
		empty:     changes.Size() == 0 || open.aborted != nil && roaring.AndNot(open.writers, open.aborted).IsEmpty(),
	}
	return nil
}

// decodeName converts a name or a message as well as it can. One that has no form in UTF-8 cannot be that of a selected column.
func decodeName(decoder *charset.Decoder, name string) string {
	if converted, ok := decoder.Decode([]byte(name)); ok {
		return string(converted)
	}
	return strings.ToValidUTF8(name, "\uFFFD")
}
