package macro

import (
	"errors"
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Environment answers a directive's questions. An error from it is reported as a diagnostic at the directive.
type Environment interface {
	// Parameter gives an Error value for a parameter that is unset.
	Parameter(name string) (value.Value, value.Type, error)
	// Value gives the text that VALUE(name) stands for. It is not asked about EmptyRef.
	Value(name string) (string, error)
}

// ParameterError says that an evaluated directive read a parameter whose Value is NULL or an Error.
type ParameterError struct {
	Name  string
	Value value.Value
}

func (e *ParameterError) Error() string {
	if e.Value.IsNull() {
		return fmt.Sprintf("the parameter &%s is NULL, and a directive reads it", e.Name)
	}
	return fmt.Sprintf("a directive reads the parameter &%s, which has no value: %s", e.Name, e.Value.S)
}

// operand is a value in a condition. A string literal has the unknown type until it meets another operand.
type operand struct {
	value.Value
	of                  value.Type
	emptyRef, undefined bool
}

func truth(b bool) operand { return operand{Value: value.Bool(b), of: value.BoolType} }

func (o operand) isString() bool {
	return !o.emptyRef && !o.undefined && (o.of.IsUnknown() || o.of.IsText())
}

// holds evaluates every term, with no short cut, so that an unset parameter is an error wherever it stands.
func holds(e syntax.Expr, env Environment) (bool, error) {
	o, err := evaluate(e, env)
	if err != nil {
		return false, err
	}
	return o.truth()
}

func (o operand) truth() (bool, error) {
	if !o.of.IsBool() {
		return false, errors.New("this condition needs TRUE or FALSE where it has another kind of value; compare it with = or <>")
	}
	return o.Value == value.Bool(true), nil
}

func evaluate(e syntax.Expr, env Environment) (operand, error) {
	parts, _ := operands(e)
	values := make([]operand, len(parts))
	for i, part := range parts {
		var err error
		if values[i], err = evaluate(part, env); err != nil {
			return operand{}, err
		}
	}
	switch e := e.(type) {
	case *syntax.Literal:
		return literal(e)
	case *syntax.Parameter:
		v, of, err := env.Parameter(e.Name)
		if err == nil && (v.IsNull() || v.IsError()) {
			err = &ParameterError{Name: e.Name, Value: v}
		}
		return operand{Value: v, of: of}, err
	case *syntax.Value:
		if syntax.IsEmptyRef(e.Names[len(e.Names)-1].Text) {
			return operand{emptyRef: true}, nil
		}
		text, err := env.Value(e.Names.String())
		return operand{Value: value.Text(text)}, err
	case *syntax.Not:
		b, err := values[0].truth()
		return truth(!b), err
	case *syntax.Logic:
		result := !e.Or
		for _, term := range values {
			b, err := term.truth()
			if err != nil {
				return operand{}, err
			}
			if b == e.Or {
				result = e.Or
			}
		}
		return truth(result), nil
	case *syntax.Binary:
		if op, ok := comparisons[e.Operator]; ok {
			b, err := compare(op, values[0], values[1])
			return truth(b), err
		}
	default:
	}
	return stringOperation(e, values[0], values[1])
}

func literal(e *syntax.Literal) (operand, error) {
	switch e.Kind {
	case syntax.Bool:
		return truth(e.Text == "true"), nil
	case syntax.Undefined:
		return operand{undefined: true}, nil
	case syntax.Number:
		v, of, err := value.Number(e.Text)
		return operand{Value: v, of: of}, err
	case syntax.DateTime:
		v, err := value.TimestampType.Input(e.Text)
		return operand{Value: v, of: value.TimestampType}, err
	}
	return operand{Value: value.Text(e.Text)}, nil
}

// stringOperation is + or StrContains.
func stringOperation(e syntax.Expr, a, b operand) (operand, error) {
	if !a.isString() || !b.isString() {
		return operand{}, errors.New("in a directive, + and StrContains take only strings")
	}
	name := "StrContains"
	if _, adds := e.(*syntax.Binary); adds {
		name = "+"
	}
	operation, err := value.Policy.Lookup(name).Resolve(a.of, b.of)
	if err != nil {
		return operand{}, err
	}
	return operand{Value: operation.Apply([]value.Value{a.Value, b.Value}), of: operation.Result}, nil
}

func compare(op value.Op, a, b operand) (bool, error) {
	if a.emptyRef || a.of.IsUnknown() && !b.emptyRef {
		op, a, b = op.Flip(), b, a
	}
	if a.of.IsUnknown() {
		a.of = value.TextType
	}
	// 1C's libraries set a parameter of any type to "" or UNDEFINED to say "not ready", and test for that.
	blank := b.of.IsUnknown() && b.Value == value.Text("") && !a.isString()
	if (a.undefined || b.undefined || blank || a.emptyRef) && (op == value.Eq || op == value.Ne) {
		return (a.undefined && b.undefined || a.emptyRef && b.emptyRef) == (op == value.Eq), nil
	}
	var err error
	switch {
	case a.undefined || b.undefined || a.emptyRef:
		return false, errors.New("UNDEFINED and EmptyRef have no order")
	case b.emptyRef:
		var ok bool
		if b.Value, ok = a.of.Zero(); !ok {
			return false, fmt.Errorf("a value of type %s has no EmptyRef", a.of.SQL())
		}
		b.of = a.of
	case b.of.IsUnknown():
		if b.Value, err = a.of.Input(b.S); err != nil {
			return false, err
		}
		b.of = a.of
	}
	left, right, err := value.Coerce(op, a.of, b.of)
	if err != nil {
		return false, err
	}
	x, y := converted(left, a.Value), converted(right, b.Value)
	for _, v := range []value.Value{x, y} {
		if v.IsError() {
			return false, errors.New(v.S)
		}
	}
	return op.Holds(x, y), nil
}

func converted(conversion *value.Func, v value.Value) value.Value {
	if conversion == nil {
		return v
	}
	return conversion.Apply([]value.Value{v})
}
