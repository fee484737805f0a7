package macro

import (
	"errors"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// condition is a directive's parsed test. It is immutable, and shared by all directives with the same text.
type condition struct {
	text string
	expr syntax.Expr
	err  *syntax.Error
	// waits is set if the test reads a parameter or a VALUE.
	waits      bool
	parameters []string
	formula    *formula
}

// always is the test of an #Else.
var always = &condition{formula: constant(true)}

func newCondition(text string) *condition {
	c := &condition{text: text}
	var err error
	if c.expr, err = syntax.ParseExpression(text); err != nil {
		c.err, _ = errors.AsType[*syntax.Error](err)
		return c
	}
	if c.check(c.expr); c.err == nil {
		c.waits, c.formula = dependsOnData(c.expr), c.abstract(c.expr)
	}
	return c
}

var comparisons = map[syntax.Operator]value.Op{
	syntax.Equal: value.Eq, syntax.NotEqual: value.Ne,
	syntax.Less: value.Lt, syntax.LessEqual: value.Le, syntax.Greater: value.Gt, syntax.GreaterEqual: value.Ge,
}

// operands returns the parts of a node, and false for a node that a directive cannot have.
func operands(e syntax.Expr) ([]syntax.Expr, bool) {
	switch e := e.(type) {
	case *syntax.Parameter, *syntax.Value:
		return nil, true
	case *syntax.Literal:
		return nil, e.Kind != syntax.Null
	case *syntax.Logic:
		return e.Terms, true
	case *syntax.Not:
		return []syntax.Expr{e.Operand}, true
	case *syntax.Binary:
		_, compares := comparisons[e.Operator]
		return []syntax.Expr{e.Left, e.Right}, compares || e.Operator == syntax.Add
	case *syntax.Call:
		return e.Arguments, isStrContains(e)
	default:
		return nil, false
	}
}

func isStrContains(e *syntax.Call) bool {
	name := syntax.Fold(e.Name.String())
	return (name == "strcontains" || name == "стрсодержит") && len(e.Arguments) == 2 && !e.Distinct
}

// check refuses what a directive cannot have, and collects the parameters.
func (c *condition) check(e syntax.Expr) {
	parts, ok := operands(e)
	if !ok && c.err == nil {
		c.err = &syntax.Error{Span: e.Range(), Message: "a directive is settled before any row is read, so its condition has only " +
			"&parameters, literals, VALUE(…), comparisons, AND, OR, NOT, + and StrContains"}
	}
	if parameter, ok := e.(*syntax.Parameter); ok {
		c.parameters = append(c.parameters, parameter.Name)
	}
	for _, part := range parts {
		c.check(part)
	}
}

func dependsOnData(e syntax.Expr) bool {
	switch e.(type) {
	case *syntax.Parameter, *syntax.Value:
		return true
	default:
		parts, _ := operands(e)
		return slices.ContainsFunc(parts, dependsOnData)
	}
}
