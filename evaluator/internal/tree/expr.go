package tree

import (
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Expr is a typed expression. Operands already have the types that their operator needs.
//
//sumtype:decl
type Expr interface {
	Info() *Node
	expr()
}

// Node is what every expression has.
type Node struct {
	Type value.Type
	Span Span
	// Label names the function or the policy of the database that the expression is the body of, for explanations.
	Label string
}

// Info returns the expression's type and place.
func (n *Node) Info() *Node { return n }

// Const is a literal. It holds an error where a function raises one.
type Const struct {
	Node
	Value value.Value
}

// Column reads a Source: Index counts the table's columns, or the subquery's.
// &CurrentUser is the key column of the one Source that stands for the user.
type Column struct {
	Node
	Source *Source
	Index  int
}

// Grouped reads a group: Index counts its Keys and then its Aggregates.
type Grouped struct {
	Node
	Groups *Groups
	Index  int
}

// ParameterValue is the one value of a parameter.
type ParameterValue struct {
	Node
	Parameter *Parameter
}

// Lookup follows a reference: Column of the row of Table whose unique Keys equal Arguments, else NULL.
type Lookup struct {
	Node
	Table     *schema.Table
	Keys      []int
	Arguments []Expr
	Column    int
}

// Call applies any function, operator or cast. Func says all that there is to know about it.
type Call struct {
	Node
	Func      *value.Func
	Arguments []Expr
}

// Compare is one of the six comparisons.
type Compare struct {
	Node
	Op          value.Op
	Left, Right Expr
}

// And is true when all of its terms are.
type And struct {
	Node
	Terms []Expr
}

// Or is true when one of its terms is.
type Or struct {
	Node
	Terms []Expr
}

// Not negates, keeping NULL.
type Not struct {
	Node
	Operand Expr
}

// IsNull is never NULL itself.
type IsNull struct {
	Node
	Operand Expr
}

// Case is the Then of its first true When, or Else, which is never nil.
type Case struct {
	Node
	Arms []Arm
	Else Expr
}

// Arm is one branch of a Case.
type Arm struct{ When, Then Expr }

// Coalesce is its first operand that is not NULL.
type Coalesce struct {
	Node
	Operands []Expr
}

// Exists is true when the query has a row.
type Exists struct {
	Node
	Query *Query
}

// In compares Left with each row of the query, as SQL's IN does.
type In struct {
	Node
	Left  []Expr
	Query *Query
	// Hierarchy, when set, widens the query's one column to all that descends from it.
	Hierarchy *Hierarchy
}

// Hierarchy is a table whose Parent column holds the unique Key of another of its rows.
type Hierarchy struct {
	Table       *schema.Table
	Key, Parent int
}

// Scalar is the one column of the query's one row: NULL with none, an error with more.
type Scalar struct {
	Node
	Query *Query
	// Keyed says that unique keys rule a second row out.
	Keyed bool
}

// Reached is now() >= Instant, which is NULL when Instant is. It is the only node that reads the clock.
type Reached struct {
	Node
	Instant Expr
	// Written is nil if Instant is as the author wrote it. Otherwise Instant is a Call that solves a comparison for the
	// clock, and Written gives that comparison in SQL, from the clock and from the Call's arguments.
	Written func(now string, arguments []string) string
}

func (*Const) expr()          {}
func (*Column) expr()         {}
func (*Grouped) expr()        {}
func (*ParameterValue) expr() {}
func (*Lookup) expr()         {}
func (*Call) expr()           {}
func (*Compare) expr()        {}
func (*And) expr()            {}
func (*Or) expr()             {}
func (*Not) expr()            {}
func (*IsNull) expr()         {}
func (*Case) expr()           {}
func (*Coalesce) expr()       {}
func (*Exists) expr()         {}
func (*In) expr()             {}
func (*Scalar) expr()         {}
func (*Reached) expr()        {}
