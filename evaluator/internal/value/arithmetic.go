package value

import (
	"fmt"
	"math"
)

var divisionByZero = Error("division by zero")

// Arithmetic returns a op b, where op is one of + - * /. On strings, + concatenates.
func Arithmetic(op byte, a, b Type) (*Func, error) {
	if op == '+' && a.isString() && b.isString() {
		return concatenation(a, b)
	}
	var result Type
	switch {
	case a.IsNumber() && b.IsNumber():
		result = widerNumber(a, b)
	case a.IsNumber() && b.class == unknown:
		result = a.bare()
	case a.class == unknown && b.IsNumber():
		result = b.bare()
	case op == '+':
		return nil, fmt.Errorf("+ takes two numbers or two strings, not %s and %s", a, b)
	default:
		return nil, fmt.Errorf("%c takes two numbers, not %s and %s", op, a, b)
	}
	left, right := operand(a, result), operand(b, result)
	return &Func{
		Name: fmt.Sprintf("%s %c %s", a.SQL(), op, b.SQL()), Result: result, Fallible: true,
		Apply: func(args []Value) Value { return result.arithmetic(op, left(args[0]), right(args[1])) },
		SQL:   infix(string(op)),
	}, nil
}

// Negate returns unary minus.
func Negate(t Type) (*Func, error) {
	if !t.IsNumber() {
		return nil, fmt.Errorf("- takes a number, not %s", t)
	}
	return &Func{
		Name: "-" + t.SQL(), Result: t.bare(), Fallible: t.IsInteger(),
		Apply: func(args []Value) Value {
			if t.isFloat() {
				return float(-args[0].float())
			}
			return t.arithmetic('-', Int(0), args[0])
		},
		SQL: func(args []string) string { return "(- " + args[0] + ")" },
	}, nil
}

func infix(operator string) func([]string) string {
	return func(args []string) string { return "(" + args[0] + " " + operator + " " + args[1] + ")" }
}

func (t Type) arithmetic(op byte, a, b Value) Value {
	switch {
	case a.IsError():
		return a
	case b.IsError():
		return b
	case t.IsInteger():
		return t.integerArithmetic(op, a.N, b.N)
	case t.isFloat():
		return t.floatArithmetic(op, a.float(), b.float())
	default:
		return numericArithmetic(op, a, b)
	}
}

func (t Type) integerArithmetic(op byte, x, y int64) Value {
	var result int64
	var wrapped bool
	switch op {
	case '+':
		result = x + y
		wrapped = (result > x) != (y > 0)
	case '-':
		result = x - y
		wrapped = (result < x) != (y > 0)
	case '*':
		result = x * y
		wrapped = x != 0 && (result/x != y || x == -1 && y == math.MinInt64)
	default:
		if y == 0 {
			return divisionByZero
		}
		result = x / y
		wrapped = x == math.MinInt64 && y == -1
	}
	if wrapped || !t.holds(result) {
		return t.outOfRange()
	}
	return Int(result)
}
