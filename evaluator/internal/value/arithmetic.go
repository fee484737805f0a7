package value

import "math"

var divisionByZero = Error("division by zero")

func init() {
	for _, op := range []byte("+-*/") {
		declare(builtin{
			name: string(op), usage: "two numbers", fallible: true,
			match: two(func(a, b Type) (Type, Type, bool) {
				a, b = a.orElse(b), b.orElse(a)
				if a.isFloat() && b.class == numeric || a.class == numeric && b.isFloat() {
					// This conversion can fail, even when the other operand is NULL.
					return doubleType, doubleType, true
				}
				return a, b, a.IsNumber() && b.IsNumber()
			}),
			specialize: func(f *Func) error {
				result := widerNumber(f.Parameters[0], f.Parameters[1])
				left, right := operand(f.Parameters[0], result), operand(f.Parameters[1], result)
				f.Result, f.Apply = result, func(args []Value) Value { return result.arithmetic(op, left(args[0]), right(args[1])) }
				f.Fallible = !staysInRange(op, f.Parameters[0], f.Parameters[1])
				f.Rising = risingArithmetic(op, result)
				if op == '/' && result.IsInteger() {
					f.given = safeWhen(1, func(divisor Value) bool { return divisor.N != 0 && divisor.N != -1 })
				}
				return nil
			},
		})
	}
	declare(builtin{name: "-", usage: "one number", match: oneNumber, specialize: negation})
}

// staysInRange covers a float and a narrower number, which meet as double precision.
// Their sum cannot overflow, and nor can the product of a real and an integer.
func staysInRange(op byte, a, b Type) bool {
	wider := max(a.class, b.class)
	return a.class != b.class && wider >= float4 && (op == '+' || op == '-' || op == '*' && wider == float4)
}

// risingArithmetic covers x + c, c + x, x - c, and a product or a quotient with a positive c.
func risingArithmetic(op byte, result Type) func([]Value) bool {
	return func(others []Value) bool {
		constant := others[1]
		if constant.IsNull() && (op == '+' || op == '*') {
			constant = others[0]
		}
		if constant.Kind == KindFloat {
			constant = floatToNumeric(constant.float(), 1)
		}
		switch {
		case constant.IsNull() || constant.Kind == KindNonFinite:
			return false
		case op == '/' && result.class == numeric:
			return false // The digits that a quotient keeps vary with the dividend.
		default:
			return op == '+' || op == '-' || sign(constant) > 0
		}
	}
}

func oneNumber(args []Type) []Type {
	if len(args) != 1 || !args[0].orElse(NumericType).IsNumber() {
		return nil
	}
	return []Type{args[0].orElse(NumericType)}
}

func negation(f *Func) error {
	t := f.Parameters[0].bare()
	f.Result, f.Fallible = t, t.IsInteger()
	f.Apply = func(args []Value) Value {
		if t.isFloat() {
			return float(-args[0].float())
		}
		return t.arithmetic('-', Int(0), args[0])
	}
	return nil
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
