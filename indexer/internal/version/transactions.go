package version

import (
	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// ApplyTransactions returns the tables after the transactions, and how many row changes those held for each table.
func ApplyTransactions(tables *evaluator.Tables, projection *cdc.Projection, transactions []cdc.Transaction) (_ *evaluator.Tables, changes map[schema.OID]int, err error) {
	defer work.Recover(&err)
	sink := &countingSink{Edit: tables.Edit(), changes: map[schema.OID]int{}}
	for _, transaction := range transactions {
		if err := transaction.Apply(projection, sink); err != nil {
			return nil, nil, err
		}
	}
	return sink.Commit(), sink.changes, nil
}

type countingSink struct {
	*evaluator.Edit
	changes map[schema.OID]int
}

func (s *countingSink) Insert(table, member schema.OID, row [][]byte) error {
	s.changes[table]++
	return s.Edit.Insert(table, member, row)
}

func (s *countingSink) Update(table, member schema.OID, old, row [][]byte, unchanged []bool) error {
	s.changes[table]++
	return s.Edit.Update(table, member, old, row, unchanged)
}

func (s *countingSink) Delete(table, member schema.OID, old [][]byte) error {
	s.changes[table]++
	return s.Edit.Delete(table, member, old)
}
