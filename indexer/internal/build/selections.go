package build

import (
	"maps"
	"reflect"
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// sameConstraints reports whether the needs rely only on constraints that the kept tables were copied with.
// The copy's fingerprint would not notice a newer one being dropped again.
func sameConstraints(kept, needs []schema.Selection) bool {
	return !slices.ContainsFunc(needs, func(need schema.Selection) bool {
		then, now := kept[indexOfTable(kept, need.Table.OID)].Table, need.Table
		return !reflect.DeepEqual(then.Unique, now.Unique) || !reflect.DeepEqual(then.ForeignKeys, now.ForeignKeys) ||
			slices.ContainsFunc(need.Columns, func(i int) bool { return then.Columns[i].NotNull != now.Columns[i].NotNull })
	})
}

// followsDefinitions reports whether a kept table has the stamps of all the views, functions and policies that need uses.
// Changes are noticed only for the stamps that a table was taken with.
func followsDefinitions(kept []schema.Selection, need schema.Selection) bool {
	followed := kept[indexOfTable(kept, need.Table.OID)].Definitions
	for name, stamp := range need.Definitions {
		if old, ok := followed[name]; !ok || old != stamp {
			return false
		}
	}
	return true
}

func indexOfTable(selections []schema.Selection, table schema.OID) int {
	return slices.IndexFunc(selections, func(s schema.Selection) bool { return s.Table.OID == table })
}

// mergeSelections unites two lists from the same catalog.
func mergeSelections(some, more []schema.Selection) []schema.Selection {
	merged := slices.Clone(some)
	for _, selection := range more {
		if i := indexOfTable(merged, selection.Table.OID); i < 0 {
			merged = append(merged, selection)
		} else {
			merged[i].Columns = slices.Compact(slices.Sorted(slices.Values(slices.Concat(merged[i].Columns, selection.Columns))))
			if selection.Definitions != nil {
				all := maps.Clone(selection.Definitions)
				maps.Copy(all, merged[i].Definitions)
				merged[i].Definitions = all
			}
		}
	}
	return merged
}

func tablesOf(selections []schema.Selection) (tables []schema.OID) {
	for _, selection := range selections {
		tables = append(tables, selection.Table.OID)
	}
	return tables
}

func estimatedRows(selections []schema.Selection) (rows int64) {
	for _, selection := range selections {
		rows += max(0, selection.Table.EstimatedRows)
	}
	return rows
}
