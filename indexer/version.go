package indexer

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/sets"
	"github.com/allowset/allowset/indexer/internal/store"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// generation is what all the versions between one start, rebuild or reindex and the next have in common.
type generation struct {
	id      string
	storage *storage
	definition
}

// definition is all that it takes to compile the same program and load the same tables again. It is stored as JSON.
type definition struct {
	Policy  access.PolicyVersion `json:"policy"`
	Shard   []string             `json:"shard"`
	Catalog *schema.Catalog      `json:"catalog"`
	// Selections may come from an earlier catalog, and hold more than the policy reads.
	Selections []schema.Selection `json:"selections"`
	Views      []evaluator.View   `json:"views"`
	Origin     cdc.Origin         `json:"origin"`
	Slot       string             `json:"slot"`
}

// version is the whole index at one position. It never changes once another goroutine can see it.
type version struct {
	*generation
	state *evaluator.State
	sets  *sets.Directory
	mark  cdc.Mark
}

// set is the version's evaluator.Sets.
func (v *version) set(view int, user uint32) (*roaring.Bitmap, error) {
	rows, err := v.sets.Get(v.storage.cache, view, user)
	if err == nil {
		return rows, nil
	}
	if errors.Is(err, store.ErrDamaged) {
		offer(v.storage.damage, err)
	}
	return nil, access.Errorf(access.Unavailable, "%v; ask again once it is rebuilt", err)
}

// advance returns the version for later tables. The delta is nil when they are the same.
func (v version) advance(ctx context.Context, tables *evaluator.Tables, mark cdc.Mark) (_ *version, delta *evaluator.Delta, err error) {
	defer contain(&err)
	if v.mark = mark; tables == v.state.Tables() {
		return &v, nil, nil
	}
	if v.state, delta, err = v.state.Advance(ctx, tables); err != nil {
		return nil, nil, err
	}
	if len(delta.Stored) > 0 {
		edit := v.sets.Edit()
		for _, change := range delta.Stored {
			edit.Change(change.View, change.Users, change.Added, change.Removed)
		}
		v.sets = edit.Commit()
	}
	return &v, delta, nil
}

// contain, when deferred, turns a panic into an error. A transaction that trips the evaluator would
// otherwise do so again after each restart, whereas a new copy gets past it.
func contain(err *error) {
	if cause := recover(); cause != nil {
		*err = fmt.Errorf("internal error, please report it: %v\n%s", cause, debug.Stack())
	}
}

// table finds a protected table by the name that the state gives it.
func (v *version) table(name string) *schema.Table {
	return v.Catalog.Tables[slices.IndexFunc(v.Catalog.Tables, func(t *schema.Table) bool { return t.String() == name })]
}

func (v *version) rows() (count int64) {
	for _, selection := range v.Selections {
		count += int64(v.state.Tables().Rows(selection.Table.OID))
	}
	return count
}

// applyTransactions returns the tables after the transactions, and how many row changes those held.
func applyTransactions(tables *evaluator.Tables, projection *cdc.Projection, transactions []cdc.Transaction) (_ *evaluator.Tables, changes int, err error) {
	defer contain(&err)
	sink := &countingSink{Edit: tables.Edit()}
	for _, transaction := range transactions {
		if err := transaction.Apply(projection, sink); err != nil {
			return nil, 0, err
		}
	}
	return sink.Commit(), sink.changes, nil
}

type countingSink struct {
	*evaluator.Edit
	changes int
}

func (s *countingSink) Insert(table, member schema.OID, row [][]byte) error {
	s.changes++
	return s.Edit.Insert(table, member, row)
}

func (s *countingSink) Update(table, member schema.OID, old, row [][]byte, unchanged []bool) error {
	s.changes++
	return s.Edit.Update(table, member, old, row, unchanged)
}

func (s *countingSink) Delete(table, member schema.OID, old [][]byte) error {
	s.changes++
	return s.Edit.Delete(table, member, old)
}
