// Package tree is the typed intermediate representation of a rule: its names are resolved and its types are checked.
// The planner, explain and the SQL translation all start from it, and none of them changes it.
//
// It is smaller than either language. BETWEEN, IN lists, paths, list parameters, views and functions are all spelled
// with the nodes here. For example, WHERE client.region IN (1, 2) is
//
//	Or{Compare{=, Lookup{clients.region, by: Column{client}}, Const{1}}, Compare{=, Lookup{…}, Const{2}}}
//
// A switch that handles every kind of node panics in its default, and the linter then checks that it lists them all.
package tree

import (
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Restriction permits a row when Condition is true of it.
type Restriction struct {
	// Row is the protected row. It appears in no From: joins to it are inside an Exists,
	// where Unit takes its place.
	Row       *Source
	Condition Expr
	// Text is the expanded text that Spans point into.
	Text string
	// Parameters are those used as one value or declared unset, directly or through a list parameter.
	// A user for whom one of them has no value gets an error, whatever the rows hold.
	Parameters []*Parameter
	// Lists are the parameters that IN reads. Their queries are in Condition already; this is for explanations.
	Lists []*Parameter
	// Definitions has the stamp of each name in the database that its views and functions were resolved by; see schema.Definitions.
	Definitions map[string]string
}

// Span is a byte range of a Restriction's Text. It is empty for what the author did not write there.
type Span struct{ Start, End int }

// Parameter is a session parameter used as one value. Each has one instance for a policy.
type Parameter struct {
	Name string
	// Query has one column and may read the current user's Source. It is nil when declared unset.
	Query *Query
	Of    value.Type
}

// From is a *Source, a *Join or Unit.
//
//sumtype:decl
type From interface{ from() }

// Source is one use of a table, a subquery or an array. Columns refer to it by pointer.
type Source struct {
	Alias string
	// Exactly one of Table, Query, Elements and Previous is set.
	Table *schema.Table
	Query *Query
	// Elements is an array. The source has one column, and a row for each element; NULL has none.
	Elements Expr
	// Previous is the Recursive query in whose step this stands. The source has the rows that the round before added.
	Previous *Query
	// View is set only in the source of the current user, if its Table is a view. It gives that table's rows.
	View *Query
	// Names are a subquery's column names, for explanations. Some may be empty or missing.
	Names []string
	Span  Span
}

// ColumnType returns the type of one of the source's columns.
func (s *Source) ColumnType(index int) value.Type {
	switch {
	case s.Table != nil:
		return value.OfColumn(s.Table, index)
	case s.Elements != nil:
		return s.Elements.Info().Type.Element()
	case s.Previous != nil:
		return s.Previous.Columns()[index].Info().Type
	default:
		return s.Query.Columns()[index].Info().Type
	}
}

// Join is an inner or left outer join. On is never nil.
type Join struct {
	Left, Right From
	Outer       bool
	// Lateral says that Right reads the sources of Left.
	Lateral bool
	On      Expr
}

// Unit is one row with no columns.
type Unit struct{}

func (*Source) from() {}
func (*Join) from()   {}
func (Unit) from()    {}

// Query is a Select, or a union of them. Their columns have the same types.
type Query struct {
	// Either Select is set, or Left and Right are.
	Select      *Select
	Left, Right *Query
	// Recursive marks WITH RECURSIVE. Left is the seed, and Right is the step, which is repeated until it adds no row.
	// Past MostRounds the query is an error.
	Recursive bool
	// Distinct drops repeated rows: SELECT DISTINCT, or UNION without ALL.
	Distinct bool
	// Width is the number of visible columns. A Select's further columns serve only Order.
	Width int
	Order []Order
	// Limit is -1 for none. Rows that tie under Order are ranked by their visible columns, left to
	// right, ascending, in an order that needs no collation, so the result is always the same.
	Limit int64
}

// MostRounds bounds a recursion that does not end.
const MostRounds = 1000

// Select is one block of a query.
type Select struct {
	From From
	// Where is never nil.
	Where   Expr
	Columns []Expr
	// Groups is set when the block aggregates. Columns and Having then read the block's own rows
	// only through Grouped.
	Groups *Groups
}

// Groups is the GROUP BY of a block. With no Keys there is always exactly one group.
type Groups struct {
	Keys       []Expr
	Aggregates []Aggregate
	// Having is never nil.
	Having Expr
}

// Aggregate folds Argument over a group's rows, skipping NULLs. COUNT(*) counts the constant TRUE.
type Aggregate struct {
	Fold     *value.Fold
	Argument Expr
	Distinct bool
}

// Order sorts by one of a query's columns, with NULL above every value.
type Order struct {
	Column     int
	Descending bool
}

// Columns returns the expressions of the query's first block, which give it its column types.
func (q *Query) Columns() []Expr {
	if q.Select != nil {
		return q.Select.Columns
	}
	return q.Left.Columns()
}
