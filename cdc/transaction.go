package cdc

import (
	"fmt"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/cdc/internal/spool"
	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
)

// Batch is all the whole transactions that had arrived. With none, it only moves the position.
type Batch struct {
	Transactions []Transaction
	// Mark is at or after the last transaction.
	Mark Mark
	// Described says that PostgreSQL described a table anew, as it does before the first row after any DDL on it.
	Described bool
}

// Release frees the files of large transactions, which cannot be applied afterwards.
func (b *Batch) Release() {
	for i := range b.Transactions {
		b.Transactions[i].changes.Release()
	}
}

// Transaction is one committed transaction's changes to published tables.
type Transaction struct {
	// Mark.Position is the end of its commit.
	Mark      Mark
	Committed time.Time

	id        xid.ID
	changes   spool.Records
	relations []*relation
	// aborted is nil unless the transaction was streamed while it ran. Then each change begins with its subtransaction, and those in here do not count.
	aborted *roaring.Bitmap
}

// Sink takes changes. member is the partition or child that holds the row, or the table itself. Rows have a field for each
// selected column, in PostgreSQL's text and nil for NULL. They are valid only during the call, and must not be written to.
type Sink interface {
	Insert(table, member schema.OID, row [][]byte) error
	// Update has a nil old when the row kept its identity. Only old's identity columns mean anything, unless the member sends
	// whole rows. unchanged is nil, or marks the fields of row that PostgreSQL left out because they are large and the same.
	Update(table, member schema.OID, old, row [][]byte, unchanged []bool) error
	Delete(table, member schema.OID, old [][]byte) error
	Truncate(table, member schema.OID) error
}

// Apply gives the sink the changes that fall within the projection, in order. It may be called any number of times.
// If a row does not fit its selection, it stops there with a *SchemaChange that names the table.
func (t Transaction) Apply(p *Projection, sink Sink) error {
	p.skipCopied = p.held != nil && p.held(t)
	return t.each(func(tag uint32, message []byte) error {
		if message[0] == pgoutput.KindTruncate {
			return p.truncate(message, sink)
		}
		return p.change(t.relations[tag], message, sink)
	})
}

// each visits the changes that were not rolled back. tag is the index of a row's relation.
func (t Transaction) each(visit func(tag uint32, message []byte) error) error {
	return t.changes.Each(func(tag uint32, message []byte) error {
		if t.aborted != nil {
			var subtransaction xid.ID
			if subtransaction, message = pgoutput.SplitHoisted(message); t.aborted.Contains(subtransaction) {
				return nil
			}
		}
		return visit(tag, message)
	})
}

// Projection picks the selected columns out of transactions, by name. It is for one goroutine at a time.
type Projection struct {
	members map[schema.OID]*projectedMember
	parsed  pgoutput.Change
	// held is nil, or picks the transactions that the copied targets have already. skipCopied is its result for the one being applied.
	held       func(Transaction) bool
	skipCopied bool
}

// projectedMember has several targets when a table and one of its partitions are both selected.
type projectedMember struct{ targets []*target }

type target struct {
	schema.Selection
	// copied says that the rows came from the snapshot that made the projection.
	copied bool
	// relation is the description that the target is fitted to.
	relation *relation
	// fields says where in a tuple each selected column is.
	fields []int
	// identified says that an old tuple holds enough to find its row.
	identified bool
	old, row   [][]byte
	unchanged  []bool
}

// NewProjection prepares to read transactions for these selections.
func NewProjection(selections []schema.Selection) *Projection {
	p := &Projection{members: map[schema.OID]*projectedMember{}}
	for _, selection := range selections {
		n := len(selection.Columns)
		for _, member := range selection.Table.Members {
			if p.members[member] == nil {
				p.members[member] = &projectedMember{}
			}
			p.members[member].targets = append(p.members[member].targets, &target{
				Selection: selection, fields: make([]int, n), old: make([][]byte, n), row: make([][]byte, n), unchanged: make([]bool, n)})
		}
	}
	return p
}

func (p *Projection) truncate(message []byte, sink Sink) error {
	oids, err := pgoutput.ParseTruncate(message)
	if err != nil {
		return err
	}
	for _, oid := range oids {
		if member := p.members[oid]; member != nil {
			for _, t := range member.targets {
				if t.copied && p.skipCopied {
					continue
				}
				if err := sink.Truncate(t.Table.OID, oid); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (p *Projection) change(r *relation, message []byte, sink Sink) error {
	member := p.members[r.OID]
	if member == nil {
		return nil
	}
	c := &p.parsed
	if err := c.Parse(message); err != nil {
		return err
	}
	if c.HasOld && len(c.Old) != len(r.Columns) || c.Kind != pgoutput.KindDelete && len(c.New) != len(r.Columns) {
		return pgoutput.ErrMalformed
	}
	for _, t := range member.targets {
		if t.copied && p.skipCopied {
			continue
		}
		if err := t.fit(r); err != nil {
			return err
		}
		if err := t.apply(c, sink); err != nil {
			return err
		}
	}
	return nil
}

// fit finds the selected columns in a description, unless that is done already.
func (t *target) fit(r *relation) error {
	if t.relation == r {
		return nil
	}
	t.relation, t.identified = nil, t.Table.Identity != nil || r.Full
	for i, position := range t.Columns {
		column := t.Table.Columns[position]
		field := slices.IndexFunc(r.Columns, func(c pgoutput.Column) bool { return c.Name == column.Name })
		switch {
		case field < 0:
			return tableChanged(t.Table, "column %s of %s was dropped or renamed", column.Name, t.Table)
		case !catalog.SameText(r.Columns[field].Type, column.Type.OID) && r.baseTypes[field] != column.Type.Name:
			return tableChanged(t.Table, "column %s of %s changed its type", column.Name, t.Table)
		case r.OID == t.Table.OID && i > 0 && field < t.fields[i-1]:
			return tableChanged(t.Table, "columns of %s were replaced, or swapped their names", t.Table)
		}
		t.fields[i] = field
		if slices.Contains(t.Table.Identity, position) && !r.Full && !r.Columns[field].Identity {
			t.identified = false
		}
	}
	t.relation = r
	return nil
}

func (t *target) apply(c *pgoutput.Change, sink Sink) error {
	table, member := t.Table.OID, t.relation.OID
	if c.Kind != pgoutput.KindInsert && !t.identified {
		return tableChanged(t.Table, "the replica identity of %s changed", t.Table)
	}
	var old [][]byte
	if c.HasOld {
		old = t.old
		if partial, err := t.pick(old, c.Old); err != nil {
			return err
		} else if partial {
			return fmt.Errorf("%w: an old row of %s lacks a value", pgoutput.ErrMalformed, t.Table)
		}
	}
	if c.Kind == pgoutput.KindDelete {
		return sink.Delete(table, member, old)
	}
	partial, err := t.pick(t.row, c.New)
	if err == nil {
		err = t.checkNotNull()
	}
	switch {
	case err != nil:
		return err
	case c.Kind == pgoutput.KindUpdate && partial:
		return sink.Update(table, member, old, t.row, t.unchanged)
	case c.Kind == pgoutput.KindUpdate:
		return sink.Update(table, member, old, t.row, nil)
	case partial:
		return fmt.Errorf("%w: a new row of %s lacks a value", pgoutput.ErrMalformed, t.Table)
	}
	return sink.Insert(table, member, t.row)
}

// pick fills row and t.unchanged from a tuple, and reports whether any field was left out.
func (t *target) pick(row [][]byte, tuple []pgoutput.Field) (partial bool, err error) {
	for i, field := range t.fields {
		var converted bool
		if row[i], converted = t.relation.decoder.Decode(tuple[field].Text); !converted {
			return false, tableChanged(t.Table, "a value in column %s of %s has no form in UTF-8", t.Table.Columns[t.Columns[i]].Name, t.Table)
		}
		t.unchanged[i] = tuple[field].Unchanged
		partial = partial || t.unchanged[i]
	}
	return partial, nil
}

// checkNotNull catches a NOT NULL that was dropped and set again between two looks at the catalog.
func (t *target) checkNotNull() error {
	for i, value := range t.row {
		if column := &t.Table.Columns[t.Columns[i]]; value == nil && column.NotNull && !t.unchanged[i] {
			return tableChanged(t.Table, "column %s of %s is no longer NOT NULL", column.Name, t.Table)
		}
	}
	return nil
}
