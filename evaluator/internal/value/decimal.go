package value

import (
	"strings"

	"github.com/cockroachdb/apd/v3"
)

// exact is a finite numeric: coefficient / 10^scale. PostgreSQL's rules for the scale of a
// result are not those of apd's contexts, so only apd's integers are used.
type exact struct {
	coefficient *apd.BigInt
	scale       int
}

func exactOf(v Value) exact {
	if v.Kind != KindWide {
		return exact{apd.NewBigInt(v.N), int(v.Scale)}
	}
	whole, fraction, _ := strings.Cut(v.S, ".")
	coefficient, _ := new(apd.BigInt).SetString(whole+fraction, 10)
	return exact{coefficient, len(fraction)}
}

func (e exact) value() Value {
	if e.coefficient.IsInt64() && 0 <= e.scale && e.scale <= maxScale {
		return scaled(e.coefficient.Int64(), e.scale)
	}
	return fromDigits(e.coefficient.Sign() < 0, e.digits(), e.scale)
}

func (e exact) digits() string { return strings.TrimPrefix(e.coefficient.String(), "-") }

func powerOfTen(exponent int) *apd.BigInt {
	return new(apd.BigInt).Exp(apd.NewBigInt(10), apd.NewBigInt(int64(exponent)), nil)
}

// at returns e with the given scale, rounded half away from zero.
func (e exact) at(scale int) exact {
	if scale >= e.scale {
		return exact{new(apd.BigInt).Mul(e.coefficient, powerOfTen(scale-e.scale)), scale}
	}
	return exact{roundedQuotient(e.coefficient, powerOfTen(e.scale-scale)), scale}
}

func roundedQuotient(dividend, divisor *apd.BigInt) *apd.BigInt {
	var quotient, remainder apd.BigInt
	quotient.QuoRem(dividend, divisor, &remainder)
	if remainder.Add(&remainder, &remainder).CmpAbs(divisor) >= 0 {
		quotient.Add(&quotient, apd.NewBigInt(int64(dividend.Sign()*divisor.Sign())))
	}
	return &quotient
}

// leadingGroup returns the weight and value of the first digit in base 10,000, as PostgreSQL stores it.
func (e exact) leadingGroup() (weight, group int) {
	if e.coefficient.Sign() == 0 {
		return 0, 0
	}
	digits := e.digits()
	exponent := len(digits) - 1 - e.scale
	for _, digit := range (digits + "000")[:exponent&3+1] {
		group = group*10 + int(digit-'0')
	}
	return exponent >> 2, group
}

// quotientScale gives a quotient at least 16 significant digits, by PostgreSQL's estimate.
func quotientScale(a, b exact) int {
	aWeight, aGroup := a.leadingGroup()
	bWeight, bGroup := b.leadingGroup()
	weight := aWeight - bWeight
	if aGroup <= bGroup {
		weight--
	}
	return min(max(16-4*weight, a.scale, b.scale), 1000)
}

func numericArithmetic(op byte, a, b Value) Value {
	switch {
	case a == notANumber || b == notANumber:
		return notANumber
	case op == '/' && sign(b) == 0:
		return divisionByZero
	case a.Kind == KindNonFinite || b.Kind == KindNonFinite:
		return infiniteArithmetic(op, a, b)
	}
	if x, y, scale, ok := aligned(a, b); ok && (op == '+' || op == '-') {
		if result := BigintType.integerArithmetic(op, x, y); !result.IsError() {
			return scaled(result.N, scale)
		}
	}
	x, y := exactOf(a), exactOf(b)
	result := exact{new(apd.BigInt), max(x.scale, y.scale)}
	switch op {
	case '+':
		result.coefficient.Add(x.at(result.scale).coefficient, y.at(result.scale).coefficient)
	case '-':
		result.coefficient.Sub(x.at(result.scale).coefficient, y.at(result.scale).coefficient)
	case '*':
		result = exact{result.coefficient.Mul(x.coefficient, y.coefficient), x.scale + y.scale}
		result = result.at(min(result.scale, maxScale))
	default:
		result.scale = quotientScale(x, y)
		shared := max(x.scale, y.scale)
		result.coefficient = roundedQuotient(x.at(shared+result.scale).coefficient, y.at(shared).coefficient)
	}
	return result.value()
}

// infiniteArithmetic follows IEEE 754, where only the sign of a finite operand matters.
func infiniteArithmetic(op byte, a, b Value) Value {
	stand := func(v Value) float64 {
		if v.Kind == KindNonFinite {
			return nonFiniteFloat(v)
		}
		return float64(sign(v))
	}
	return floatToNumeric(ieee(op, stand(a), stand(b)), 1)
}

func (t Type) fitNumeric(v Value) Value {
	if v == notANumber {
		return v
	}
	if v.Kind != KindNonFinite {
		precision, scale := t.precisionAndScale()
		if rounded := exactOf(v).at(scale); len(rounded.digits()) <= precision {
			return rounded.value()
		}
	}
	return Error("numeric field overflow: the value does not fit " + t.String())
}
