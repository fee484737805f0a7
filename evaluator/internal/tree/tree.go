// Package tree is a restriction with its names resolved and its types checked.
// The planner and the SQL translation both start from it, and neither changes it.
//
// It is smaller than the language: BETWEEN, IN lists, IS DISTINCT FROM, simple CASE, VALUE,
// REFS, tabular paths and list parameters are all spelled with the nodes here.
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
type From interface{ from() }

// Source is one use of a table or of a subquery. Columns refer to it by pointer.
type Source struct {
	Alias string
	// Exactly one of Table and Query is set.
	Table *schema.Table
	Query *Query
	// Names are a subquery's column names, for explanations. Some may be empty or missing.
	Names []string
	Span  Span
}

// Join is an inner or left outer join. On is never nil.
type Join struct {
	Left, Right From
	Outer       bool
	On          Expr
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
	// Distinct drops repeated rows: SELECT DISTINCT, or UNION without ALL.
	Distinct bool
	// Width is the number of visible columns. A Select's further columns serve only Order.
	Width int
	Order []Order
	// Limit is -1 for none. Rows that tie under Order are ranked by their visible columns, left to
	// right, ascending, in an order that needs no collation, so the result is always the same.
	Limit int64
}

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
