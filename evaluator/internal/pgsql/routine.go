package pgsql

import (
	"regexp"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Routine is the body of a PL/pgSQL function that has no loops.
type Routine struct {
	// Variables are the function's parameters, then FOUND, then those that it declares. Statements name them by index.
	Variables []Variable
	// Label is the outermost block's, which may stand before a variable's name.
	Label string
	// Conflict says what a name means that is both a column and a variable: "error", "use_column" or "use_variable".
	Conflict string
	Body     []Statement
}

// Variable is a parameter or a declared variable. One with no Name is a placeholder that keeps the indexes right.
type Variable struct {
	syntax.Span
	Name string
	// At most one of these gives its type: a type's name, table.column%TYPE, or table%ROWTYPE.
	// With none, it is a parameter, or takes the type of what is assigned to it.
	Type          *syntax.TypeName
	Column, RowOf syntax.Names
	// Record marks a variable that holds a row.
	Record  bool
	Default syntax.Expr
}

// Statement is one step of a Routine.
//
//sumtype:decl
type Statement interface {
	syntax.Node
	statement()
}

// Assign is variable := Value.
type Assign struct {
	syntax.Span
	Variable int
	Value    syntax.Expr
}

// SelectInto puts the first row of Query into Variables, and sets FOUND. With no Variables it is PERFORM.
type SelectInto struct {
	syntax.Span
	Query     *syntax.Query
	Variables []int
	// Strict makes any number of rows but one an error.
	Strict bool
}

// If runs Then when Condition is true, and Else when it is false or NULL. ELSIF and CASE are nested Ifs.
type If struct {
	syntax.Span
	Condition  syntax.Expr
	Then, Else []Statement
}

// Return ends the function. Value is nil where the result is the OUT parameters, or the rows that were yielded.
type Return struct {
	syntax.Span
	Value syntax.Expr
}

// Yield adds rows to the result: RETURN QUERY or RETURN NEXT. With no Query it adds the OUT parameters.
type Yield struct {
	syntax.Span
	Query *syntax.Query
	// SetsFound is set for RETURN QUERY.
	SetsFound bool
}

// Raise ends the function with an error.
type Raise struct {
	syntax.Span
	Message string
}

// Refused stands for a statement that cannot be indexed. It is an error only in a call that can reach it.
type Refused struct {
	syntax.Span
	Reason string
}

func (*Refused) statement()    {}
func (*Assign) statement()     {}
func (*SelectInto) statement() {}
func (*If) statement()         {}
func (*Return) statement()     {}
func (*Yield) statement()      {}
func (*Raise) statement()      {}

var conflictOption = regexp.MustCompile(`(?i)^(?:\s|--.*\n|/\*(?s:.*?)\*/|#print_strict_params\s+\w+)*#variable_conflict\s+(\w+)`)

func conflictOf(body string) string {
	if match := conflictOption.FindStringSubmatch(body); match != nil {
		return strings.ToLower(match[1])
	}
	return "error"
}
