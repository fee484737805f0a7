// Package syntax is the abstract syntax tree of a rule, and the parser of the policy language.
//
// The parser is recursive descent, with precedence climbing for operators. It reads English and Russian, after package
// macro has expanded the templates. It resolves no names, and knows no function. For example,
//
//	ГДЕ Owner.Team NOT IN (&Teams)
//
// gives
//
//	Restriction{Where: Not{In{Left: [Path{Owner.Team}], List: [Parameter{Teams}]}}}
//
// Every node carries the byte range that it was read from. Package pgsql spells the database's SQL in the same nodes.
package syntax

import "strings"

// Span is a byte range of the parsed text.
type Span struct{ Start, End int }

// Range returns the span, which makes every type that embeds one a Node.
func (s Span) Range() Span { return s }

// Node is anything with a place in the text.
type Node interface{ Range() Span }

// Name is one identifier as it was written.
type Name struct {
	Span
	Text string
	// Exact is set for a name in backticks, which matches only that very spelling.
	Exact bool
}

// Names is a dotted name.
type Names []Name

// String joins the parts with dots.
func (n Names) String() string {
	parts := make([]string, len(n))
	for i, name := range n {
		parts[i] = name.Text
	}
	return strings.Join(parts, ".")
}

// Range covers all the parts, of which there must be one.
func (n Names) Range() Span { return Span{n[0].Start, n[len(n)-1].End} }

// Restriction is one of the three shapes: WHERE …, Alias WHERE …, and Alias FROM … [WHERE …].
type Restriction struct {
	Span
	// Alias names the protected row. It is nil in the first shape, and may be the table's own dotted name.
	Alias Names
	// From is nil in the first two shapes.
	From From
	// Where may be nil in the third shape.
	Where Expr
}

// From is a *Table, a *Derived, a *Function or a *Join.
//
//sumtype:decl
type From interface {
	Node
	from()
}

// Table is a table used as a source.
type Table struct {
	Span
	Name Names
	// Alias has no Text if none was written.
	Alias Name
}

// Derived is a subquery used as a source.
type Derived struct {
	Span
	Query *Query
	// Alias has no Text if none was written.
	Alias Name
	// Columns rename the first columns.
	Columns Names
	// Lateral lets the query read the sources before it.
	Lateral bool
}

// Function is a call used as a source. Its arguments may read the sources before it.
type Function struct {
	Span
	Call *Call
	// Alias has no Text if none was written.
	Alias Name
	// Columns rename the first columns.
	Columns Names
}

// Join is an inner or left outer join. A RIGHT JOIN is read as a left one with its sides swapped.
type Join struct {
	Span
	Left, Right From
	Outer       bool
	// Swapped marks a RIGHT JOIN of the database's SQL.
	Swapped bool
	// On is nil for a comma, a CROSS JOIN, or a join that has Using.
	On    Expr
	Using Names
}

func (*Table) from()    {}
func (*Derived) from()  {}
func (*Function) from() {}
func (*Join) from()     {}

// Query is a Select, or the union of two queries.
type Query struct {
	Span
	// Either Select is set, or Left and Right are.
	Select      *Select
	Left, Right *Query
	// All is set for UNION ALL.
	All bool
	// Intersect and Except make it that operation, in place of a union. Only the database's SQL has them.
	Intersect, Except bool
	// OrderBy of a union can name only its columns.
	OrderBy []Order
	// Limit comes from TOP or LIMIT, and is -1 for none. In a union, TOP belongs to its own block.
	Limit int64
	With  []With
}

// With is one entry of a WITH clause.
type With struct {
	Name Name
	// Columns rename the first columns.
	Columns Names
	Query   *Query
	// Recursive says that the clause is WITH RECURSIVE, which does not mean that this entry reads itself.
	Recursive bool
}

// SelectOf returns SELECT with the given columns, of which there must be one, and nothing more.
func SelectOf(columns ...Expr) *Query {
	s := &Select{Span: columns[0].Range()}
	for _, e := range columns {
		s.Columns = append(s.Columns, Column{Expr: e})
	}
	return &Query{Span: s.Span, Select: s, Limit: -1}
}

// Lone returns the expression of a query that is SELECT of one expression and nothing more, or else nil.
func (q *Query) Lone() Expr {
	s := q.Select
	if s == nil || len(s.Columns) != 1 || s.From != nil || s.Where != nil || s.GroupBy != nil || s.Having != nil || q.Limit >= 0 || q.With != nil {
		return nil
	}
	return s.Columns[0].Expr
}

// Select is one block of a query.
type Select struct {
	Span
	Distinct bool
	Columns  []Column
	// From, Where and Having may be nil.
	From    From
	Where   Expr
	GroupBy []Expr
	Having  Expr
}

// Column is one result of a Select. Its Expr may be a *Star.
type Column struct {
	Expr Expr
	// Alias has no Text if none was written.
	Alias Name
}

// Order is one key of ORDER BY.
type Order struct {
	Expr       Expr
	Descending bool
}
