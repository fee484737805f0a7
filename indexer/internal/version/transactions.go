package version

import (
	"context"
	"errors"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// TableError says that one local table and PostgreSQL's changes disagree, so that only a new copy of it will do.
type TableError struct {
	Table schema.OID
	Err   error
}

func (e *TableError) Error() string { return e.Err.Error() }

// Unwrap returns what went wrong.
func (e *TableError) Unwrap() error { return e.Err }

// Changes is some transactions, with how to read them.
type Changes struct {
	Transactions cdc.Transactions
	// Projection picks the tables that they are applied to.
	Projection *cdc.Projection
	// Applies, if set, says whether the transaction that ends at a position is applied to a table.
	Applies func(table schema.OID, end wal.Position) bool
	// Watch, if set, hears from time to time how many changes a table has had. Its error ends Apply.
	Watch func(table schema.OID, changes int) error
}

// Apply returns the tables after the changes, and how many rows changed in each. A table's own fault is a *TableError.
func (c Changes) Apply(ctx context.Context, tables *evaluator.Tables) (_ *evaluator.Tables, counts map[schema.OID]int, err error) {
	defer work.Recover(&err)
	s := &sink{ctx: ctx, changes: c, edit: tables.Edit(), counts: map[schema.OID]int{}}
	err = c.Transactions(func(transaction cdc.Transaction) error {
		s.end = transaction.Mark.Position
		return transaction.Apply(c.Projection, s)
	})
	if change, ok := errors.AsType[*cdc.SchemaChange](err); ok && change.Table != 0 {
		err = &TableError{change.Table, err}
	}
	if err != nil {
		return nil, nil, err
	}
	return s.edit.Commit(), s.counts, nil
}

// sink is the cdc.Sink of one Apply.
type sink struct {
	ctx     context.Context
	changes Changes
	edit    *evaluator.Edit
	counts  map[schema.OID]int
	// end is the position of the transaction that is being applied.
	end wal.Position
}

func (s *sink) change(table schema.OID, apply func() error) error {
	const watchEvery = 1 << 12
	if s.changes.Applies != nil && !s.changes.Applies(table, s.end) {
		return nil
	}
	if err := apply(); err != nil {
		return &TableError{table, err}
	}
	if s.counts[table]++; s.counts[table]%watchEvery != 0 {
		return nil
	}
	if err := s.ctx.Err(); err != nil || s.changes.Watch == nil {
		return err
	}
	return s.changes.Watch(table, s.counts[table])
}

func (s *sink) Insert(table, member schema.OID, row [][]byte) error {
	return s.change(table, func() error { return s.edit.Insert(table, member, row) })
}

func (s *sink) Update(table, member schema.OID, old, row [][]byte, unchanged []bool) error {
	return s.change(table, func() error { return s.edit.Update(table, member, old, row, unchanged) })
}

func (s *sink) Delete(table, member schema.OID, old [][]byte) error {
	return s.change(table, func() error { return s.edit.Delete(table, member, old) })
}

func (s *sink) Truncate(table, member schema.OID) error {
	return s.change(table, func() error { return s.edit.Truncate(table, member) })
}
