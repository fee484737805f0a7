package bind

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/clock"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

const clockName = "now()"

const clockAdvice = "the clock can only be compared, perhaps after adding an interval, changing its time zone or cutting it to a date; " +
	"write a comparison such as expires_at > now()"

var clockFunc = &value.Func{Name: clockName, Result: value.TimestamptzType}

// sessionFunction binds a call whose value comes from no argument and no row, and reports whether e is one.
func (b *binder) sessionFunction(e *syntax.Call, name string) (operand, bool) {
	if b.sql == nil {
		name = strings.ToLower(name)
	}
	if len(e.Arguments) == 0 && slices.Contains([]string{"now", "current_timestamp", "transaction_timestamp", "statement_timestamp"}, name) {
		return b.placeholder(e, clockFunc), true
	}
	if o, is := b.sessionValue(e, name); is {
		return o, true
	}
	if b.sql != nil && (name == "current_date" || name == "localtimestamp") && len(e.Name) == 2 {
		to := map[string]value.Type{"current_date": value.DateType, "localtimestamp": value.TimestampType}[name]
		return b.assign(e, b.placeholder(e, clockFunc), to), true
	}
	return operand{}, false
}

// clockReading takes an expression apart into the calls that lead to it from now(), first call first. It also returns their
// other arguments. It reports false if the expression is not the clock, or not in that form.
func clockReading(e tree.Expr) (steps []clock.Step, others []tree.Expr, ok bool) {
	call, isCall := e.(*tree.Call)
	if !isCall || call.Func == clockFunc {
		return nil, nil, isCall
	}
	for at, argument := range call.Arguments {
		if steps, others, ok = clockReading(argument); ok {
			step := clock.Step{Func: call.Func, Arguments: len(call.Arguments), At: at}
			return append(steps, step), slices.Concat(others, call.Arguments[:at], call.Arguments[at+1:]), true
		}
	}
	return nil, nil, false
}

// comparison makes left op right. Where one side is the clock, it makes the instants at which that turns true or false.
func (b *binder) comparison(at syntax.Node, span tree.Span, op value.Op, left, right tree.Expr) tree.Expr {
	steps, others, isClock := clockReading(left)
	if !isClock {
		if steps, others, isClock = clockReading(right); !isClock {
			return &tree.Compare{Node: predicate(span), Op: op, Left: left, Right: right}
		}
		op, right = op.Flip(), left
	}
	constants := make([]value.Value, len(others))
	for i, other := range others {
		if fixed, isConst := other.(*tree.Const); isConst {
			constants[i] = fixed.Value
		}
	}
	reading, err := clock.NewReading(steps, constants)
	if !b.check(at, err) {
		return null(value.BoolType)
	}
	arguments, none := append([]tree.Expr{right}, others...), tree.Span{}
	passed := func(op value.Op) tree.Expr {
		var reached []tree.Expr
		for _, crossing := range reading.Crossings(op) {
			instant := right
			if crossing.Instant != nil {
				instant = call(crossing.Instant, none, arguments...)
			}
			reached = append(reached, &tree.Reached{Node: predicate(none), Instant: instant, Written: crossing.Written})
		}
		if len(reached) == 1 {
			return reached[0]
		}
		return or(none, and(none, reached[0], not(none, reached[1])), reached[2])
	}
	switch op {
	case value.Ge, value.Gt:
		return placed(passed(op), span)
	case value.Lt, value.Le:
		return not(span, passed(op.Negate()))
	case value.Eq:
		return and(span, passed(value.Ge), not(none, passed(value.Gt)))
	default:
		return or(span, not(none, passed(value.Ge)), passed(value.Gt))
	}
}
