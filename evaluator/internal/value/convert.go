package value

import (
	"fmt"
	"math"
	"slices"
)

// Coerce returns the conversions, nil for none, after which Op.Holds and Key compare as PostgreSQL's op does.
func Coerce(op Op, a, b Type) (left, right *Func, err error) {
	shared, err := comparedAs(a, b)
	if err != nil {
		return nil, nil, err
	}
	if op == Eq || op == Ne {
		err = shared.Equatable()
	} else {
		err = shared.Orderable()
	}
	if err != nil {
		return nil, nil, err
	}
	if shared.class == mchar {
		return a.checkedMChar(), b.checkedMChar(), nil
	}
	conversion := func(from Type) (*Func, error) {
		// The Keys of these already meet those of the shared type.
		if from.isTime() || from.class == bpchar || from.isFloat() {
			return nil, nil
		}
		return Convert(from, shared)
	}
	if left, err = conversion(a); err != nil {
		return nil, nil, err
	}
	right, err = conversion(b)
	return left, right, err
}

// comparedAs returns the type whose operators PostgreSQL picks to compare a with b.
func comparedAs(a, b Type) (shared Type, err error) {
	switch {
	case a.class == opaque:
		return a, nil
	case b.class == opaque:
		return b, nil
	case a.class == mchar && b.class == mchar:
		return a, nil
	case a.IsNumber() && b.IsNumber():
		return widerNumber(a, b), nil
	case a.class == array && b.class == array && !a.Same(b):
		return shared, fmt.Errorf("cannot compare %s with %s: the types of their elements do not match", a, b)
	case a.IsText() && b.IsText() && a.class != b.class:
		shared = TextType
		if min(a.class, b.class) == varchar && max(a.class, b.class) == bpchar {
			shared.class = bpchar
		}
		shared.collation, err = sharedCollation(a, b)
		return shared, err
	}
	if shared, err = Common(a, b); err != nil {
		return shared, fmt.Errorf("cannot compare %s with %s: %w", a, b, err)
	}
	return shared, nil
}

// widerNumber returns the type in which PostgreSQL's operators combine two numbers.
func widerNumber(a, b Type) Type {
	if a.class != b.class && (a.isFloat() || b.isFloat()) {
		return a.as(float8)
	}
	return a.as(max(a.class, b.class))
}

// Common returns the type that CASE, COALESCE or UNION gives to values of these types.
// Among strings the first one wins, and PostgreSQL counts a CASE's ELSE first.
func Common(types ...Type) (Type, error) {
	var common Type
	utc := anyInUTC(types)
	for _, t := range types {
		t.utc = utc
		collation, err := sharedCollation(common, t)
		switch {
		case err != nil:
			return Type{}, err
		case t.class == unknown || common.Same(t):
		case common.class == unknown || widens(common, t) && !widens(t, common):
			common = t.bare()
		case !widens(t, common):
			return Type{}, mismatch(common, t)
		}
		common.collation, common.utc = collation, t.utc
	}
	if common.class == unknown {
		return common.as(text), nil
	}
	return common, nil
}

// widens reports whether PostgreSQL converts between two different types without being asked.
func widens(from, to Type) bool {
	switch {
	case from.IsNumber() && to.IsNumber():
		return from.class < to.class
	case from.class == array && to.class == array:
		return widens(from.Element(), to.Element())
	case from.class == identifier:
		return to.class == text
	case to.class == identifier:
		return from.IsText() && from.class != citext
	case from.isTime() && to.class == timestamptz:
		return from.class != timestamptz && (from.utc || to.utc)
	case from.IsText() && to.IsText():
		return to.class != citext && (from.class != citext || to.class != bpchar)
	default:
		return from.class == date && to.class == timestamp
	}
}

func anyInUTC(types []Type) bool {
	return slices.ContainsFunc(types, func(t Type) bool { return t.utc })
}

func mismatch(a, b Type) error {
	if a.scalar().isTime() && b.scalar().isTime() {
		return fmt.Errorf("the result of mixing %s and %s depends on the session's time zone; use one type, or a string with an offset such as \"2024-12-31 00:00:00+00\"", a.SQL(), b.SQL())
	}
	return fmt.Errorf("the types %s and %s do not match", a.SQL(), b.SQL())
}

// Convert returns the conversion that PostgreSQL makes by itself, or nil if it leaves every value as it is.
func Convert(from, to Type) (*Func, error) {
	to = to.bare()
	switch {
	case from.Same(to):
		return nil, nil
	case from.class != unknown && !widens(from, to):
		return nil, mismatch(from, to)
	case from.IsInteger() && !to.isFloat(), from.isFloat(), from.isVarying() && to.isVarying():
		return nil, nil
	}
	convert, fallible := converter(from, to)
	return &Func{
		Name: from.identity() + " as " + to.identity(), Result: to, Implicit: true, Fallible: fallible, Rising: risingCast(from, to),
		Apply: func(args []Value) Value { return convert(args[0]) },
		SQL:   func(args []string) string { return "CAST(" + args[0] + " AS " + to.SQL() + ")" },
	}, nil
}

func (t Type) isVarying() bool { return t.class == text || t.class == varchar }

// converter returns the function from one type to another, ignoring modifiers, or nil if there is none.
func converter(from, to Type) (convert func(Value) Value, fallible bool) {
	switch {
	case from.Same(to):
		return func(v Value) Value { return v }, false
	case to.IsText():
		return func(v Value) Value { return to.textValue(from.castToText(v, to)) }, false
	case from.class == unknown || from.IsText():
		if from.IsText() {
			to = to.bare() // Only a literal is read with the modifier, which makes INTERVAL '1' DAY a day.
		}
		return func(v Value) Value { return orError(to.Input(v.S)) }, to.class != mchar
	case from.IsNumber() && to.IsNumber():
		return func(v Value) Value { return to.fromNumber(from, v) }, narrows(from, to)
	case from.class == array && to.class == array:
		if convert, fallible = converter(from.Element(), to.Element()); convert == nil {
			return nil, false
		}
		each := convert
		return func(v Value) Value { return v.mapElements(each) }, fallible
	case from.class == date && to.isTime():
		return dateToTimestamp, true
	case from.isTime() && to.class == date:
		return timestampToDate, false
	case from.isTime() && to.isTime():
		return func(v Value) Value { return v }, false
	case from.class == jsonb && to.class == jsonText:
		return func(v Value) Value { return Text(v.S) }, false
	case from.class == jsonText && to.class == jsonb:
		return func(v Value) Value { return orError(to.Input(v.S)) }, true
	case from.class == jsonb && (to.class == boolean || to.IsNumber()):
		return func(v Value) Value { return to.fromJSONScalar(v) }, true
	case from.class == boolean && to.class == integer4:
		return func(v Value) Value { return Int(v.N) }, false
	case from.class == integer4 && to.class == boolean:
		return func(v Value) Value { return Bool(v.N != 0) }, false
	default:
		return nil, false
	}
}

// narrows reports whether one number type has values that another lacks the range for.
func narrows(from, to Type) bool {
	if from.class == numeric {
		return true
	}
	return to.class != numeric && to.class < from.class
}

// risingCast is Func.Rising for a conversion.
func risingCast(from, to Type) func([]Value) bool {
	if from.isTime() && to.isTime() || from.IsNumber() && to.IsNumber() {
		return func([]Value) bool { return true }
	}
	return nil
}

// fromJSONScalar casts a jsonb number or boolean to t.
func (t Type) fromJSONScalar(v Value) Value {
	if v.S == "null" {
		// PostgreSQL 18 gives NULL, and earlier releases fail.
		return Error("a cast of jsonb's null to " + t.SQL() + inexact + "; take the value with ->> and cast that")
	}
	if t.class == boolean && (v.S == "true" || v.S == "false") {
		return Bool(v.S == "true")
	}
	if number, err := readNumeric(v.S); err == nil && t.IsNumber() {
		return t.fromNumber(NumericType, number)
	}
	return Error("cannot cast jsonb " + excerpt(v.S) + " to type " + t.SQL())
}

func orError(v Value, err error) Value {
	if err != nil {
		return Error(err.Error())
	}
	return v
}

func (t Type) castToText(v Value, to Type) string {
	switch {
	case t.class == boolean && to.class != identifier:
		return fmt.Sprint(v.IsTrue())
	case t.class == bpchar && to.class != bpchar:
		return asText(v)
	default:
		return t.Format(v)
	}
}

// fromNumber converts v, a number of another type, to the number type t.
func (t Type) fromNumber(from Type, v Value) Value {
	switch {
	case t.IsInteger():
		if from.isFloat() {
			if f := math.RoundToEven(v.float()); math.MinInt64 <= f && f < -math.MinInt64 {
				v = Int(int64(f))
			}
		} else if v.Kind == KindDecimal || v.Kind == KindWide {
			v = exactOf(v).at(0).value()
		}
		if v.Kind != KindInt || !t.holds(v.N) {
			return t.outOfRange()
		}
		return v
	case t.class == numeric && from.isFloat():
		_, digits := from.floatShape()
		return floatToNumeric(v.float(), digits)
	case t.class == numeric:
		return v
	case from.isFloat():
		return t.floatArithmetic('*', v.float(), 1)
	default:
		return orError(t.read(formatNumeric(v)))
	}
}

func (t Type) outOfRange() Value { return Error(t.SQL() + " out of range") }

// operand returns a function that brings values of one type to another, which an operator needs.
func operand(from, to Type) func(Value) Value {
	convert, _ := converter(from, to)
	return convert
}
