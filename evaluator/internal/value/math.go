package value

import (
	"math"

	"github.com/cockroachdb/apd/v3"
)

// Functions of numbers, other than + - * /. Those that round differently on different machines, such as power and ln, are left out.
func init() {
	integers := []Type{smallintType, IntType, BigintType}
	for _, t := range append(integers, NumericType) {
		declareAs([]string{"%", "mod"}, builtin{takes: []Type{t, t}, gives: t, fallible: true, apply: remainder, given: safeWhen(1, isNotZero)})
	}
	for _, t := range append(integers, NumericType, realType, doubleType) {
		declare(
			builtin{name: "abs", takes: []Type{t}, gives: t, fallible: t.IsInteger(), apply: t.absolute},
			builtin{name: "+", usage: "one number", takes: []Type{t}, gives: t, apply: func(args []Value) Value { return args[0] }},
		)
	}
	for _, t := range integers {
		declareBitwise(t)
	}
	declareRounding([]string{"round"}, math.RoundToEven, exact.at, "ОКР")
	declareRounding([]string{"trunc"}, math.Trunc, exact.truncated, "ЦЕЛ")
	declareRounding([]string{"floor"}, math.Floor, func(e exact, _ int) exact { return e.toward(-1) })
	declareRounding([]string{"ceil", "ceiling"}, math.Ceil, func(e exact, _ int) exact { return e.toward(1) })
	for _, t := range []Type{IntType, BigintType} {
		declare(builtin{name: "generate_series", takes: []Type{t, t, t}, optional: 1, gives: t.array(), set: true, fallible: true, apply: series})
	}
	for _, t := range []Type{NumericType, doubleType} {
		declare(builtin{name: "sign", takes: []Type{t}, gives: t, apply: signOf})
	}
	declare(builtin{name: "div", takes: []Type{NumericType, NumericType}, gives: NumericType, fallible: true, apply: wholeQuotient})
	for name, counted := range map[string]bool{"num_nulls": true, "num_nonnulls": false} {
		declare(builtin{name: name, takes: []Type{anyValue}, variadic: true, gives: IntType, calledOnNull: true, apply: func(args []Value) Value {
			var n int64
			for _, arg := range args {
				n += Bool(arg.IsNull() == counted).N
			}
			return Int(n)
		}})
	}
}

func always([]Value) bool { return true }

func isNotZero(v Value) bool { return sign(v) != 0 }

func (t Type) absolute(args []Value) Value {
	switch v := args[0]; {
	case t.isFloat():
		return float(math.Abs(v.float()))
	case sign(v) < 0:
		return t.arithmetic('-', Int(0), v)
	default:
		return v
	}
}

func signOf(args []Value) Value {
	switch v := args[0]; {
	case v.Kind == KindFloat:
		return float(float64(Bool(v.float() > 0).N - Bool(v.float() < 0).N))
	case v == notANumber:
		return v
	default:
		return Int(int64(sign(v)))
	}
}

func remainder(args []Value) Value {
	a, b := args[0], args[1]
	switch {
	case a == notANumber || b == notANumber:
		return notANumber
	case sign(b) == 0:
		return divisionByZero
	case a.Kind == KindInt && b.Kind == KindInt:
		return Int(a.N % b.N)
	case a.Kind == KindNonFinite:
		return notANumber
	case b.Kind == KindNonFinite:
		return a
	}
	x, y := exactOf(a), exactOf(b)
	scale := max(x.scale, y.scale)
	return exact{new(apd.BigInt).Rem(x.at(scale).coefficient, y.at(scale).coefficient), scale}.value()
}

func wholeQuotient(args []Value) Value {
	a, b := args[0], args[1]
	if a.Kind == KindNonFinite || b.Kind == KindNonFinite || sign(b) == 0 {
		return numericArithmetic('/', a, b)
	}
	x, y := exactOf(a), exactOf(b)
	scale := max(x.scale, y.scale)
	return exact{new(apd.BigInt).Quo(x.at(scale).coefficient, y.at(scale).coefficient), 0}.value()
}

func declareBitwise(t Type) {
	for symbol, combine := range map[string]func(a, b int64) int64{
		"&": func(a, b int64) int64 { return a & b },
		"|": func(a, b int64) int64 { return a | b },
		"#": func(a, b int64) int64 { return a ^ b },
	} {
		declare(builtin{name: symbol, takes: []Type{t, t}, gives: t, apply: func(args []Value) Value { return Int(combine(args[0].N, args[1].N)) }})
	}
	declare(builtin{name: "~", takes: []Type{t}, gives: t, apply: func(args []Value) Value { return Int(^args[0].N) }})

	width := map[class]int64{integer2: 16, integer4: 32, integer8: 64}[t.class]
	// C leaves a shift by the width or more to the processor.
	inRange := func(places Value) bool { return 0 <= places.N && places.N < width }
	for symbol, shift := range map[string]func(n, places int64) int64{
		"<<": func(n, places int64) int64 { return n << places << (64 - width) >> (64 - width) },
		">>": func(n, places int64) int64 { return n >> places },
	} {
		declare(builtin{name: symbol, takes: []Type{t, IntType}, gives: t, fallible: true, given: safeWhen(1, inRange), apply: func(args []Value) Value {
			if !inRange(args[1]) {
				return Error("a shift of " + t.SQL() + " by " + formatNumeric(args[1]) + " places" + inexact)
			}
			return Int(shift(args[0].N, args[1].N))
		}})
	}
}

// declareRounding declares a function for double precision and for numeric. Those that have a 1C name also take the digits to keep.
func declareRounding(names []string, roundFloat func(float64) float64, round func(e exact, scale int) exact, policyNames ...string) {
	declareAs(names, builtin{
		takes: []Type{doubleType}, gives: doubleType, rising: always,
		apply: func(args []Value) Value { return float(roundFloat(args[0].float())) },
	})
	const mostDigits = 1000 // Releases of PostgreSQL clamp larger scales differently.
	// Rounding up a number of 131,072 nines overflows, so only trunc can be safe.
	var given func(*Func, []Value) error
	if names[0] == "trunc" {
		given = safeWhen(1, func(scale Value) bool { return -mostDigits <= scale.N && scale.N <= mostDigits })
	}
	declareAs(names, builtin{
		policyNames: policyNames, takes: []Type{NumericType, IntType}[:1+len(policyNames)], optional: len(policyNames), gives: NumericType,
		fallible: true, given: given, rising: firstRises,
		apply: func(args []Value) Value {
			scale := 0
			if len(args) == 2 {
				scale = int(args[1].N)
			}
			switch {
			case args[0].Kind == KindNonFinite:
				return args[0]
			case scale < -mostDigits || scale > mostDigits:
				return Error("rounding to " + formatNumeric(args[1]) + " digits" + inexact)
			default:
				return round(exactOf(args[0]), scale).value()
			}
		},
	})
}

// truncated returns e with the given scale, rounded toward zero.
func (e exact) truncated(scale int) exact {
	if scale >= e.scale {
		return e.at(scale)
	}
	return exact{new(apd.BigInt).Quo(e.coefficient, powerOfTen(e.scale-scale)), scale}
}

// toward returns the nearest whole number that is not above e, for a direction of -1, or not below it, for 1.
func (e exact) toward(direction int) exact {
	whole := e.truncated(0)
	if e.coefficient.Cmp(whole.at(e.scale).coefficient) == direction {
		whole.coefficient.Add(whole.coefficient, apd.NewBigInt(int64(direction)))
	}
	return whole
}

func series(args []Value) Value {
	step := int64(1)
	if len(args) == 3 {
		step = args[2].N
	}
	if step == 0 {
		return Error("step size cannot equal zero")
	}
	first, last := args[0].N, args[1].N
	distance, stride := uint64(last-first), uint64(step)
	if step < 0 {
		distance, stride = -distance, -stride
	}
	switch {
	case step > 0 && first > last || step < 0 && first < last:
		return List(nil)
	case distance/stride >= maxComputed:
		return tooLarge
	}
	rows := make([]Value, distance/stride+1)
	for i := range rows {
		rows[i] = Int(first + int64(i)*step)
	}
	return List(rows)
}
