package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// folded is constant folding. It reports false for an expression that depends on any row or user, or that fails.
func folded(e tree.Expr) (v value.Value, ok bool) {
	switch e := e.(type) {
	case *tree.Const:
		return e.Value, !e.Value.IsError()
	case *tree.Call:
		if arguments, ok := allFolded(e.Arguments...); ok && e.Func.Apply != nil {
			v = e.Func.Call(arguments)
			return v, !v.IsError()
		}
	case *tree.Compare:
		sides, ok := allFolded(e.Left, e.Right)
		if !ok || slices.ContainsFunc(sides, value.Value.IsNull) {
			return value.Value{}, ok
		}
		return value.Bool(e.Op.Holds(sides[0], sides[1])), true
	case *tree.IsNull:
		v, ok = folded(e.Operand)
		return value.Bool(v.IsNull()), ok
	case *tree.Not:
		if v, ok = folded(e.Operand); v.IsNull() {
			return v, ok
		}
		return value.Bool(!v.IsTrue()), ok
	case *tree.And:
		return foldedJunction(e.Terms, false)
	case *tree.Or:
		return foldedJunction(e.Terms, true)
	case *tree.Case:
		for _, arm := range e.Arms {
			if v, ok = folded(arm.When); !ok {
				return v, false
			} else if v.IsTrue() {
				return folded(arm.Then)
			}
		}
		return folded(e.Else)
	case *tree.Coalesce:
		for _, operand := range e.Operands {
			if v, ok = folded(operand); !ok || !v.IsNull() {
				break
			}
		}
		return v, ok
	default:
	}
	return value.Value{}, false
}

func allFolded(list ...tree.Expr) (values []value.Value, ok bool) {
	values = make([]value.Value, len(list))
	for i, e := range list {
		if values[i], ok = folded(e); !ok {
			return nil, false
		}
	}
	return values, true
}

// foldedJunction takes the truth value that decides an AND or an OR by itself.
func foldedJunction(terms []tree.Expr, decisive bool) (result value.Value, ok bool) {
	result, ok = value.Bool(!decisive), true
	for _, term := range terms {
		switch v, isConstant := folded(term); {
		case !isConstant:
			ok = false
		case v.IsNull():
			result = v
		case v.IsTrue() == decisive:
			return v, true
		}
	}
	return result, ok
}
