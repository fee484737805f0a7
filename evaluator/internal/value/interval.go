package value

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/bits"
	"strings"
)

const (
	microsPerMinute = 60 * microsPerSecond
	microsPerHour   = 60 * microsPerMinute
	// daysPerMonth is what PostgreSQL takes a month for when it compares or divides intervals.
	daysPerMonth = 30
)

// span is a decoded interval. The three parts are kept apart, because months and days differ in length.
type span struct{ months, days, micros int64 }

// PostgreSQL 17 added infinite intervals, which it keeps as the extremes of every part.
var (
	endlessSpan         = span{math.MaxInt32, math.MaxInt32, math.MaxInt64}
	negativeEndlessSpan = span{math.MinInt32, math.MinInt32, math.MinInt64}
)

var intervalOutOfRange = Error("interval out of range")

func (s span) endless() bool { return s == endlessSpan || s == negativeEndlessSpan }

func (s span) value() Value {
	v := Value{Kind: KindInterval, N: s.micros}
	if s.months != 0 || s.days != 0 {
		v.S = string(binary.AppendVarint(binary.AppendVarint(nil, s.months), s.days))
	}
	return v
}

// checked is value for a computed interval, whose parts may have outgrown PostgreSQL's.
func (s span) checked() Value {
	if !IntType.holds(s.months) || !IntType.holds(s.days) || s.endless() {
		return intervalOutOfRange
	}
	return s.value()
}

func (v Value) interval() span {
	if v.S == "" {
		return span{micros: v.N}
	}
	r := arrayReader(v.S)
	return span{r.number(), r.number(), v.N}
}

// key returns the equal span that has no months, and less than a day of microseconds.
func (s span) key() span {
	days, micros := floorDivide(s.micros, microsPerDay)
	return span{days: s.months*daysPerMonth + s.days + days, micros: micros}
}

func floorDivide(n, divisor int64) (quotient, remainder int64) {
	if quotient, remainder = n/divisor, n%divisor; remainder < 0 {
		return quotient - 1, remainder + divisor
	}
	return quotient, remainder
}

func (s span) compare(other span) int {
	a, b := s.key(), other.key()
	return cmp.Or(cmp.Compare(a.days, b.days), cmp.Compare(a.micros, b.micros))
}

// String prints s as IntervalStyle=postgres does: 1 year 2 mons -3 days +04:05:06.5.
func (s span) String() string {
	switch s {
	case endlessSpan:
		return "infinity"
	case negativeEndlessSpan:
		return "-infinity"
	}
	var parts []string
	plus := "" // A positive part has a sign when it follows a negative one.
	for i, n := range []int64{s.months / 12, s.months % 12, s.days} {
		if n == 0 {
			continue
		}
		part := fmt.Sprint(n, [...]string{" year", " mon", " day"}[i])
		if n != 1 {
			part += "s"
		}
		if n > 0 {
			parts, plus = append(parts, plus+part), ""
		} else {
			parts, plus = append(parts, part), "+"
		}
	}
	if s.micros != 0 || parts == nil {
		sign, size := plus, uint64(s.micros)
		if s.micros < 0 {
			sign, size = "-", -size
		}
		clock := fmt.Sprintf("%s%02d:%02d:%02d.%06d", sign, size/microsPerHour, size/microsPerMinute%60, size/microsPerSecond%60, size%microsPerSecond)
		parts = append(parts, trimFraction(clock))
	}
	return strings.Join(parts, " ")
}

// An interval's modifier has a bit for each of its fields in the upper half, and the digits of a second in the lower half.
const (
	allFields = 0x7fff
	allDigits = 0xffff

	monthField, yearField, dayField     = 1, 2, 3
	hourField, minuteField, secondField = 10, 11, 12
)

// intervalFields returns the first and the last field of a type such as interval day to minute.
func intervalFields(modifier int32) (first, last int) {
	fields := uint32(modifier >> 16)
	if fields == 1<<yearField|1<<monthField {
		return yearField, monthField
	}
	return bits.TrailingZeros32(fields), bits.Len32(fields) - 1
}

func intervalFieldsSQL(modifier int32) (spelled string) {
	names := map[int]string{yearField: " year", monthField: " month", dayField: " day", hourField: " hour", minuteField: " minute", secondField: " second"}
	first, last := intervalFields(modifier)
	if spelled = names[first]; spelled != "" && first != last {
		spelled += " to" + names[last]
	}
	if digits := modifier & allDigits; digits != allDigits {
		spelled += fmt.Sprintf("(%d)", digits)
	}
	return spelled
}

// fit drops what is finer than the modifier's last field, and rounds the seconds.
func (s span) fit(modifier int32) Value {
	if s.endless() {
		return s.value()
	}
	switch _, last := intervalFields(modifier); last {
	case yearField:
		s = span{months: s.months / 12 * 12}
	case monthField:
		s = span{months: s.months}
	case dayField:
		s.micros = 0
	case hourField:
		s.micros -= s.micros % microsPerHour
	case minuteField:
		s.micros -= s.micros % microsPerMinute
	}
	if digits := int(modifier & allDigits); digits != allDigits {
		unit := int64(math.Pow10(6 - digits))
		away := BigintType.integerArithmetic('+', s.micros, int64(cmp.Compare(s.micros, 0))*(unit/2))
		if away.IsError() {
			return Error("rounding the longest interval" + inexact)
		}
		s.micros = away.N / unit * unit
	}
	return s.value()
}
