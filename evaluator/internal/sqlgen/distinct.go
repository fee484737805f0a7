package sqlgen

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// PostgreSQL runs a correlated subquery once for each row, although a million documents may have only a few hundred pairs of
// organization and warehouse. So for a large table a term is judged once for each distinct tuple of the columns that it reads:
//
//	WHERE (d.organization, d.warehouse) IN (
//		SELECT … FROM (SELECT DISTINCT organization, warehouse FROM documents OFFSET 0) AS judged WHERE …)

// manyRows is the size from which that is worth a second pass over the table.
const manyRows = 50_000

// decidingColumns returns the columns of the protected row that a term reads, or nil if it should be judged row by row.
func decidingColumns(table *schema.Table, term []*tree.Restriction) (columns []int) {
	if table.EstimatedRows < manyRows {
		return nil
	}
	correlated := false
	for _, restriction := range term {
		tree.Walk(restriction.Condition, func(e tree.Expr) bool {
			if column, isColumn := e.(*tree.Column); isColumn && column.Source == restriction.Row && !slices.Contains(columns, column.Index) {
				columns = append(columns, column.Index)
			}
			// PostgreSQL turns a single EXISTS or IN into a join by itself. It gives up on one inside another.
			if _, subquery := tree.Operands(e); subquery != nil && !correlated {
				tree.Walk(&tree.Exists{Query: subquery}, func(inner tree.Expr) bool {
					_, nested := tree.Operands(inner)
					correlated = correlated || nested != nil && nested != subquery
					return !correlated
				})
			}
			return true
		})
	}
	// IN would miss a NULL, and DISTINCT would merge values that are equal and yet differ, such as 1.0 and 1.00.
	inexact := slices.ContainsFunc(columns, func(column int) bool {
		t := value.OfColumn(table, column)
		return !table.Columns[column].NotNull || !t.Plain() || t.Equatable() != nil
	})
	unique := slices.ContainsFunc(table.Unique, func(set []int) bool {
		return !slices.ContainsFunc(set, func(column int) bool { return !slices.Contains(columns, column) })
	})
	if !correlated || inexact || unique {
		return nil
	}
	return columns
}

// amongJudged writes the condition on row. conditions are written for the alias judged.
func (w *writer) amongJudged(table *schema.Table, columns []int, row, judged string, conditions []string) string {
	list := func(alias string) string {
		fields := make([]string, len(columns))
		for i, column := range columns {
			fields[i] = field(alias, table.Columns[column].Name)
		}
		return strings.Join(fields, ", ")
	}
	// OFFSET 0 keeps PostgreSQL from moving the conditions below the DISTINCT, or the subquery into a loop over the rows.
	tuples := "SELECT DISTINCT " + list(judged) + "\nFROM " + w.relation(table) + " AS " + judged + "\nOFFSET 0"
	return "(" + list(row) + ") IN " + nested("SELECT "+list(judged)+"\nFROM "+nested(tuples)+" AS "+judged+clause("WHERE", conditions)+"\nOFFSET 0")
}
