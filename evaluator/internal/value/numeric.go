package value

import (
	"cmp"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// PostgreSQL's limits on the digits of a numeric.
const (
	maxWholeDigits = 131072
	maxScale       = 16383
)

var (
	negativeInfinity = Value{Kind: KindNonFinite, N: -1}
	infinity         = Value{Kind: KindNonFinite, N: 1}
	notANumber       = Value{Kind: KindNonFinite, N: 2}
)

var decimalPattern = regexp.MustCompile(`^([-+]?)(\d*)\.?(\d*)(?:[eE]([-+]?\d+))?$`)

// Number reads a numeric literal, and types it as PostgreSQL does: integer, bigint or numeric.
func Number(literal string) (Value, Type, error) {
	for _, t := range []Type{IntType, BigintType} {
		if v, err := t.Input(literal); err == nil {
			return v, t, nil
		}
	}
	v, err := NumericType.Input(literal)
	return v, NumericType, err
}

func scaled(coefficient int64, scale int) Value {
	if scale == 0 {
		return Int(coefficient)
	}
	return Value{Kind: KindDecimal, N: coefficient, Scale: int16(scale)}
}

// shortNumber reads up to 18 digits with an optional minus sign and point, without allocating.
func shortNumber(output []byte) (Value, bool) {
	sign := int64(1)
	if len(output) > 0 && output[0] == '-' {
		sign, output = -1, output[1:]
	}
	if len(output) == 0 || len(output) > 18 {
		return Value{}, false
	}
	var n int64
	scale := 0
	for i, c := range output {
		switch {
		case '0' <= c && c <= '9':
			n = n*10 + int64(c-'0')
		case c == '.' && scale == 0 && i+1 < len(output):
			scale = len(output) - i - 1
		default:
			return Value{}, false
		}
	}
	return scaled(sign*n, scale), true
}

func readNonFinite(input string) (Value, bool) {
	switch foldASCII.lower(input) {
	case "nan":
		return notANumber, true
	case "infinity", "+infinity", "inf", "+inf":
		return infinity, true
	case "-infinity", "-inf":
		return negativeInfinity, true
	default:
		return Value{}, false
	}
}

func readNumeric(input string) (Value, error) {
	parts := decimalPattern.FindStringSubmatch(input)
	if parts == nil || parts[2] == "" && parts[3] == "" {
		if v, ok := readNonFinite(input); ok {
			return v, nil
		}
		return Value{}, errSyntax
	}
	scale := len(parts[3])
	if parts[4] != "" {
		exponent, err := strconv.Atoi(parts[4])
		if err != nil || exponent > maxWholeDigits+maxScale || exponent < -maxScale {
			return Value{}, errRange
		}
		scale -= exponent
	}
	v := fromDigits(parts[1] == "-", parts[2]+parts[3], scale)
	if v.IsError() {
		return Value{}, errRange
	}
	return v, nil
}

// fromDigits returns ±digits / 10^scale in its one representation, or an error past PostgreSQL's limits.
func fromDigits(negative bool, digits string, scale int) Value {
	if scale < 0 {
		digits, scale = digits+strings.Repeat("0", -scale), 0
	}
	digits = strings.TrimLeft(digits, "0")
	if scale > maxScale || len(digits)-scale > maxWholeDigits {
		return Error("value overflows numeric format")
	}
	sign := ""
	if negative {
		sign = "-"
	}
	if len(digits) <= 19 {
		if n, err := strconv.ParseInt(sign+"0"+digits, 10, 64); err == nil {
			return scaled(n, scale)
		}
	}
	return Value{Kind: KindWide, S: sign + withPoint(digits, scale)}
}

// plainNumeric reads what formatNumeric printed of a finite number.
func plainNumeric(printed string) Value {
	negative, whole, fraction := splitNumeric(printed)
	return fromDigits(negative, whole+fraction, len(fraction))
}

func splitNumeric(printed string) (negative bool, whole, fraction string) {
	printed, negative = strings.CutPrefix(printed, "-")
	whole, fraction, _ = strings.Cut(printed, ".")
	return negative, whole, fraction
}

func withPoint(digits string, scale int) string {
	if scale == 0 {
		return digits
	}
	digits = strings.Repeat("0", max(0, scale+1-len(digits))) + digits
	return digits[:len(digits)-scale] + "." + digits[len(digits)-scale:]
}

func trimFraction(printed string) string {
	if !strings.Contains(printed, ".") {
		return printed
	}
	return strings.TrimSuffix(strings.TrimRight(printed, "0"), ".")
}

func formatNumeric(v Value) string {
	switch {
	case v.Kind == KindWide:
		return v.S
	case v == notANumber:
		return "NaN"
	case v == infinity:
		return "Infinity"
	case v == negativeInfinity:
		return "-Infinity"
	}
	digits := strconv.FormatInt(v.N, 10)
	if v.N < 0 && v.Scale > 0 {
		return "-" + withPoint(digits[1:], int(v.Scale))
	}
	return withPoint(digits, int(v.Scale))
}

// sign is -1, 0 or 1, for any numeric but NaN.
func sign(v Value) int {
	switch {
	case v.Kind != KindWide:
		return cmp.Compare(v.N, 0)
	case v.S[0] == '-':
		return -1
	default:
		return 1
	}
}

// aligned returns the coefficients of two numerics at their larger scale, if both fit.
func aligned(a, b Value) (x, y int64, scale int, ok bool) {
	scale = int(max(a.Scale, b.Scale))
	raise := func(v Value) (int64, bool) {
		for range scale - int(v.Scale) {
			if v.N > math.MaxInt64/10 || v.N < math.MinInt64/10 {
				return 0, false
			}
			v.N *= 10
		}
		return v.N, v.Kind == KindInt || v.Kind == KindDecimal
	}
	x, xFits := raise(a)
	y, yFits := raise(b)
	return x, y, scale, xFits && yFits
}

func compareNumerics(a, b Value) int {
	if x, y, _, ok := aligned(a, b); ok {
		return cmp.Compare(x, y)
	}
	if a.Kind == KindNonFinite || b.Kind == KindNonFinite {
		rank := func(v Value) int64 {
			if v.Kind == KindNonFinite {
				return v.N
			}
			return 0
		}
		return cmp.Compare(rank(a), rank(b))
	}
	_, aWhole, aFraction := splitNumeric(trimFraction(formatNumeric(a)))
	_, bWhole, bFraction := splitNumeric(trimFraction(formatNumeric(b)))
	magnitude := cmp.Or(cmp.Compare(len(aWhole), len(bWhole)), cmp.Compare(aWhole, bWhole), cmp.Compare(aFraction, bFraction))
	return cmp.Or(cmp.Compare(sign(a), sign(b)), sign(a)*magnitude)
}
