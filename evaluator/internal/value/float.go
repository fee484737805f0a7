package value

import (
	"math"
	"math/big"
	"strconv"
	"strings"
)

func float(f float64) Value {
	if math.IsNaN(f) {
		f = math.NaN()
	}
	return Value{Kind: KindFloat, N: int64(math.Float64bits(f))}
}

func (v Value) float() float64 { return math.Float64frombits(uint64(v.N)) }

// floatShape returns the size of a float type, and the decimal digits that it always keeps.
func (t Type) floatShape() (bits, digits int) {
	if t.class == float4 {
		return 32, 6
	}
	return 64, 15
}

func nonFiniteFloat(v Value) float64 {
	if v == notANumber {
		return math.NaN()
	}
	return math.Inf(int(v.N))
}

func (t Type) readFloat(input string) (Value, error) {
	if v, ok := readNonFinite(input); ok {
		return float(nonFiniteFloat(v)), nil
	}
	if strings.Trim(input, "0123456789+-.eE") != "" {
		return Value{}, errSyntax
	}
	bits, _ := t.floatShape()
	f, err := strconv.ParseFloat(input, bits)
	mantissa, _, _ := strings.Cut(strings.ToLower(input), "e")
	switch {
	case math.IsInf(f, 0) || err == nil && f == 0 && strings.ContainsAny(mantissa, "123456789"):
		return Value{}, errRange
	case err != nil:
		return Value{}, errSyntax
	}
	return float(f), nil
}

func (t Type) formatFloat(f float64) string {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return formatNumeric(floatToNumeric(f, 1))
	}
	bits, digits := t.floatShape()
	printed := strconv.FormatFloat(f, 'e', -1, bits)
	mantissa, power, _ := strings.Cut(printed, "e")
	if exponent, _ := strconv.Atoi(power); -4 <= exponent && exponent < digits {
		return strconv.FormatFloat(f, 'f', -1, bits)
	}
	// Go may print the point halfway to the next float, as in 1e+23. PostgreSQL takes more digits instead.
	for precision := len(strings.Trim(strings.Replace(mantissa, ".", "", 1), "-")); !strictlyNearest(printed, f, bits); precision++ {
		printed = strconv.FormatFloat(f, 'e', precision, bits)
	}
	return printed
}

// strictlyNearest reports whether printed is nearer to f than to either neighbour of f.
func strictlyNearest(printed string, f float64, bits int) bool {
	decimal, _ := new(big.Rat).SetString(printed)
	distance := func(to float64) *big.Rat {
		difference := new(big.Rat).SetFloat64(to)
		return difference.Abs(difference.Sub(difference, decimal))
	}
	for _, direction := range []float64{math.Inf(-1), math.Inf(1)} {
		neighbour := math.Nextafter(f, direction)
		if bits == 32 {
			neighbour = float64(math.Nextafter32(float32(f), float32(direction)))
		}
		if !math.IsInf(neighbour, 0) && distance(neighbour).Cmp(distance(f)) <= 0 {
			return false
		}
	}
	return true
}

// floatToNumeric keeps the given number of significant digits.
func floatToNumeric(f float64, digits int) Value {
	v, _ := readNumeric(strconv.FormatFloat(f, 'g', digits, 64))
	return v
}

func ieee(op byte, x, y float64) float64 {
	switch op {
	case '+':
		return x + y
	case '-':
		return x - y
	case '*':
		return x * y
	default:
		return x / y
	}
}

func (t Type) floatArithmetic(op byte, x, y float64) Value {
	if op == '/' && y == 0 && !math.IsNaN(x) {
		return divisionByZero
	}
	result := ieee(op, x, y)
	if t.class == float4 {
		result = float64(float32(result))
	}
	switch {
	case math.IsInf(result, 0) && !math.IsInf(x, 0) && !math.IsInf(y, 0):
		return Error("value out of range: overflow")
	case result == 0 && x != 0 && (op == '*' && y != 0 || op == '/' && !math.IsInf(y, 0)):
		return Error("value out of range: underflow")
	default:
		return float(result)
	}
}
