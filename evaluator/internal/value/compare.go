package value

import (
	"cmp"
	"strings"
)

// Key returns the one value that stands for all that SQL calls equal to v.
// It is for hashing and comparing, not for printing or computing.
func (v Value) Key() Value {
	if v.Kind < KindDecimal {
		return v
	}
	return v.canonical()
}

func (v Value) canonical() Value {
	switch v.Kind {
	case KindDecimal:
		for v.Scale > 0 && v.N%10 == 0 {
			v.N /= 10
			v.Scale--
		}
		return scaled(v.N, int(v.Scale))
	case KindWide:
		return plainNumeric(trimFraction(v.S))
	case KindFloat:
		if v.float() == 0 {
			return float(0)
		}
	case KindPadded:
		return Text(strings.TrimRight(v.S, " "))
	case KindMChar:
		return mcharKey(v)
	case KindCaseless:
		return Text(folding(v.Scale).lower(v.S))
	case KindArray:
		return arrayKey(v)
	case KindInterval:
		return v.interval().key().value()
	case KindJSON:
		return jsonKey(v)
	}
	return v
}

// Compare orders two values, neither NULL, of types that Coerce accepts together.
// Where Coerce allows ordering this is PostgreSQL's order. It is 0 exactly when the Keys are equal.
func Compare(a, b Value) int {
	switch a.Kind {
	case KindBool, KindTime, KindEnum:
		return cmp.Compare(a.N, b.N)
	case KindInt, KindDecimal, KindWide, KindNonFinite:
		if a.Kind == b.Kind && a.Scale == b.Scale && a.Kind != KindWide {
			return cmp.Compare(a.N, b.N)
		}
		return compareNumerics(a, b)
	case KindFloat:
		// cmp puts NaN first and PostgreSQL last.
		return cmp.Compare(-b.float(), -a.float())
	case KindInterval:
		return a.interval().compare(b.interval())
	case KindArray:
		return compareArrays(a.array(), b.array())
	case KindJSON:
		return compareDocuments(a.document(), b.document())
	default:
		return strings.Compare(a.Key().S, b.Key().S)
	}
}

// Op is a comparison operator.
type Op uint8

// The six comparisons.
const (
	Eq Op = iota
	Ne
	Lt
	Le
	Gt
	Ge
)

// Holds reports whether a o b, for values that are neither NULL nor errors.
func (o Op) Holds(a, b Value) bool {
	switch o {
	case Eq:
		return a.Key() == b.Key()
	case Ne:
		return a.Key() != b.Key()
	case Lt:
		return Compare(a, b) < 0
	case Le:
		return Compare(a, b) <= 0
	case Gt:
		return Compare(a, b) > 0
	default:
		return Compare(a, b) >= 0
	}
}

// Negate returns the operator that holds exactly when o does not.
func (o Op) Negate() Op { return [...]Op{Ne, Eq, Ge, Gt, Le, Lt}[o] }

// Flip returns the operator that says the same with its operands swapped.
func (o Op) Flip() Op { return [...]Op{Eq, Ne, Gt, Ge, Lt, Le}[o] }

// String returns the operator as SQL spells it.
func (o Op) String() string { return [...]string{"=", "<>", "<", "<=", ">", ">="}[o] }
