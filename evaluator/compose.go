package evaluator

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/internal/core/schema"
)

// Has reports whether a table is kept.
func (t *Tables) Has(oid schema.OID) bool { return t.kept.Table(oid) != nil }

// Only returns the tables that keep accepts, in the same order.
func (t *Tables) Only(keep func(schema.OID) bool) *Tables {
	return &Tables{t.kept.Holding(slices.DeleteFunc(slices.Clone(t.kept.All()), func(kept *table.Table) bool { return !keep(kept.Table.OID) }))}
}

// With returns the tables with other's in place of their namesakes, and then the rest of other's. The clock stays t's.
func (t *Tables) With(other *Tables) *Tables {
	all := slices.Clone(t.kept.All())
	for _, added := range other.kept.All() {
		if i := slices.IndexFunc(all, func(kept *table.Table) bool { return kept.Table.OID == added.Table.OID }); i >= 0 {
			all[i] = added
		} else {
			all = append(all, added)
		}
	}
	return &Tables{t.kept.Holding(all)}
}

// Refit returns one kept table, alone, under a later description of it and without the rows of the members that keep
// refuses. The caller vouches that the other rows have not changed. sameStorage says that it is encoded just as before,
// so that it counts as a later version for [Tables.Segments]. After an error only a new copy will do.
func (t *Tables) Refit(to schema.Selection, keep func(member schema.OID) bool) (_ *Tables, sameStorage bool, _ error) {
	old := t.kept.Table(to.Table.OID)
	if old == nil {
		return nil, false, fmt.Errorf("%s is not kept", to.Table)
	}
	refitted, sameStorage, err := old.Refit(to, keep)
	if err != nil {
		return nil, false, err
	}
	return &Tables{t.kept.Holding([]*table.Table{refitted})}, sameStorage, nil
}
