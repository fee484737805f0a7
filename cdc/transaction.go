package cdc

import (
	"fmt"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc/internal/pgoutput"
	"github.com/allowset/allowset/cdc/internal/spool"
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

	changes   spool.Records
	relations []*relation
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
func (t Transaction) Apply(p *Projection, sink Sink) error {
	return t.changes.Each(func(tag uint32, message []byte) error {
		if message[0] == pgoutput.KindTruncate {
			return p.truncate(message, sink)
		}
		return p.change(t.relations[tag], message, sink)
	})
}

// Projection picks the selected columns out of transactions, by name. It is for one goroutine at a time.
type Projection struct {
	members map[schema.OID]*projectedMember
	parsed  pgoutput.Change
}

// projectedMember has several targets when a table and one of its partitions are both selected.
type projectedMember struct {
	// relation is the description that the targets are fitted to.
	relation *relation
	targets  []*target
}

type target struct {
	schema.Selection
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
	if member.relation != r {
		member.relation = nil
		for _, t := range member.targets {
			if err := t.fit(r); err != nil {
				return err
			}
		}
		member.relation = r
	}
	c := &p.parsed
	if err := c.Parse(message); err != nil {
		return err
	}
	if c.HasOld && len(c.Old) != len(r.Columns) || c.Kind != pgoutput.KindDelete && len(c.New) != len(r.Columns) {
		return pgoutput.ErrMalformed
	}
	for _, t := range member.targets {
		if err := t.apply(r.OID, c, sink); err != nil {
			return err
		}
	}
	return nil
}

func (t *target) fit(r *relation) error {
	t.identified = t.Table.Identity != nil || r.Full
	for i, position := range t.Columns {
		column := t.Table.Columns[position]
		field := slices.IndexFunc(r.Columns, func(c pgoutput.Column) bool { return c.Name == column.Name })
		switch {
		case field < 0:
			return &SchemaChange{fmt.Sprintf("column %s of %s was dropped or renamed", column.Name, t.Table)}
		case r.Columns[field].Type != column.Type.OID && r.baseTypes[field] != column.Type.Name:
			return &SchemaChange{fmt.Sprintf("column %s of %s changed its type", column.Name, t.Table)}
		case r.OID == t.Table.OID && i > 0 && field < t.fields[i-1]:
			return &SchemaChange{fmt.Sprintf("columns of %s were replaced, or swapped their names", t.Table)}
		}
		t.fields[i] = field
		if slices.Contains(t.Table.Identity, position) && !r.Full && !r.Columns[field].Identity {
			t.identified = false
		}
	}
	return nil
}

func (t *target) apply(member schema.OID, c *pgoutput.Change, sink Sink) error {
	table := t.Table.OID
	if c.Kind != pgoutput.KindInsert && !t.identified {
		return &SchemaChange{fmt.Sprintf("the replica identity of %s changed", t.Table)}
	}
	var old [][]byte
	if c.HasOld {
		if old = t.old; t.pick(old, c.Old) {
			return fmt.Errorf("%w: an old row of %s lacks a value", pgoutput.ErrMalformed, t.Table)
		}
	}
	if c.Kind == pgoutput.KindDelete {
		return sink.Delete(table, member, old)
	}
	partial := t.pick(t.row, c.New)
	switch {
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
func (t *target) pick(row [][]byte, tuple []pgoutput.Field) (partial bool) {
	for i, field := range t.fields {
		row[i], t.unchanged[i] = tuple[field].Text, tuple[field].Unchanged
		partial = partial || t.unchanged[i]
	}
	return partial
}
