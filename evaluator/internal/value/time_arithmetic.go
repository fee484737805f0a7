package value

import (
	"errors"
	"math"
	"slices"
	"time"
)

var (
	timestampOutOfRange = Error("timestamp out of range")
	dateOutOfRange      = Error("date out of range")
	// PostgreSQL 17 computes with infinite intervals, where earlier releases fail.
	endlessInterval = Error("arithmetic with an infinite interval" + inexact)
)

// The operators of dates, timestamps and intervals.
func init() {
	declareSumAndDifference(builtin{takes: []Type{DateType, IntType}, gives: DateType, rising: always}, func(a, b Value, sign int64) Value {
		return addDays(a, sign*b.N)
	})
	for _, t := range []Type{DateType, TimestampType, TimestamptzType} {
		shift := builtin{takes: []Type{t, IntervalType}, gives: Type{class: max(t.class, timestamp)}, rising: t.shiftRises}
		if t.class == timestamptz {
			shift.specialize = shiftInAnyZone
		}
		declareSumAndDifference(shift, func(a, b Value, sign int64) Value { return addInterval(a, b.interval(), sign) })
		difference := builtin{name: "-", takes: []Type{t, t}, gives: IntervalType, fallible: true, rising: firstRises, apply: elapsed}
		if t.class == date {
			difference.gives, difference.apply = IntType, daysBetween
		}
		declare(difference)
	}
	twoIntervals := []Type{IntervalType, IntervalType}
	declare(
		builtin{name: "+", takes: twoIntervals, gives: IntervalType, fallible: true, rising: always, apply: func(args []Value) Value { return addIntervals(args[0], args[1], '+') }},
		builtin{name: "-", takes: twoIntervals, gives: IntervalType, fallible: true, rising: firstRises, apply: func(args []Value) Value { return addIntervals(args[0], args[1], '-') }},
		builtin{name: "-", takes: []Type{IntervalType}, gives: IntervalType, fallible: true, apply: func(args []Value) Value { return addIntervals(span{}.value(), args[0], '-') }},
		builtin{
			name: "/", takes: []Type{IntervalType, doubleType}, gives: IntervalType, fallible: true,
			apply: func(args []Value) Value { return args[0].interval().scaled('/', args[1].float()) },
		},
	)
	declareCommutative(builtin{
		name: "*", takes: []Type{IntervalType, doubleType}, gives: IntervalType, fallible: true,
		apply: func(args []Value) Value { return args[0].interval().scaled('*', args[1].float()) },
	})
}

func firstRises(others []Value) bool { return others[0].IsNull() }

// declareCommutative declares an operator for its operands in both orders. Its rising and specialize must suit both.
func declareCommutative(b builtin) {
	swapped := b
	swapped.takes = []Type{b.takes[1], b.takes[0]}
	swapped.apply = func(args []Value) Value { return b.apply([]Value{args[1], args[0]}) }
	declare(b, swapped)
}

// declareSumAndDifference declares time + step, step + time and time - step.
func declareSumAndDifference(b builtin, add func(time, step Value, sign int64) Value) {
	b.name, b.fallible, b.apply = "+", true, func(args []Value) Value { return add(args[0], args[1], 1) }
	declareCommutative(b)
	rising := b.rising
	b.name, b.apply = "-", func(args []Value) Value { return add(args[0], args[1], -1) }
	b.rising = func(others []Value) bool { return others[0].IsNull() && rising(others) }
	declare(b)
}

// intervalAmong returns the first interval among the operands.
func intervalAmong(args []Value) (s span, found bool) {
	if at := slices.IndexFunc(args, func(v Value) bool { return v.Kind == KindInterval }); at >= 0 {
		return args[at].interval(), true
	}
	return span{}, false
}

// shiftRises excludes months: a month after 23:00 on January 30 is later than a month after 01:00 on January 31.
func (t Type) shiftRises(others []Value) bool {
	s, found := intervalAmong(others)
	return found && (s.months == 0 || t.class == date)
}

var errCalendarShift = errors.New("days and months added to a timestamptz depend on the session's time zone, so they" + inexact +
	"; write hours, as in '24 hours', or add them to the time AT TIME ZONE of your choice")

// shiftInAnyZone limits timestamptz ± interval, where the zone is not known, to what gives one result in every zone.
func shiftInAnyZone(f *Func) error {
	if f.Parameters[0].utc {
		return nil
	}
	check := func(_ *Func, args []Value) error {
		if s, _ := intervalAmong(args); s.months != 0 || s.days != 0 {
			return errCalendarShift
		}
		return nil
	}
	shift := f.Apply
	f.given, f.Apply = check, func(args []Value) Value {
		if err := check(f, args); err != nil {
			return Error(err.Error())
		}
		return shift(args)
	}
	return nil
}

// midnight returns the start of a day, which is counted from 2000-01-01.
func midnight(days int64) time.Time { return time.Unix(epochUnix+days*secondsPerDay, 0).UTC() }

// dayNumber counts from 2000-01-01. A month or a day past the end runs over into the next.
func dayNumber(year int, month time.Month, day int) int64 {
	return (time.Date(year, month, day, 0, 0, 0, 0, time.UTC).Unix() - epochUnix) / secondsPerDay
}

func dateValue(days int64) Value {
	switch {
	case days < firstDay || days >= dateEndDay:
		return dateOutOfRange
	case days > timestampEndDay:
		return instant(timestampEnd + days - timestampEndDay)
	default:
		return instant(days * microsPerDay)
	}
}

// timestampValue returns the time that is any number of microseconds from the start of a day.
func timestampValue(days, micros int64) Value {
	more, micros := floorDivide(micros, microsPerDay)
	if days += more; days < firstDay || days >= timestampEndDay {
		return timestampOutOfRange
	}
	return instant(days*microsPerDay + micros)
}

func addDays(date Value, n int64) Value {
	if !finiteTime(date.N) {
		return date
	}
	days, _ := splitDay(date.N)
	return dateValue(days + n)
}

func daysBetween(args []Value) Value {
	if !finiteTime(args[0].N) || !finiteTime(args[1].N) {
		return Error("cannot subtract infinite dates")
	}
	a, _ := splitDay(args[0].N)
	b, _ := splitDay(args[1].N)
	return Int(a - b)
}

// addInterval adds the months, then the days, then the rest. Each step must stay in range.
// A day that the new month lacks becomes its last day.
func addInterval(v Value, s span, sign int64) Value {
	switch v = dateToTimestamp(v); {
	case v.IsError():
		return v
	case s.endless():
		return endlessInterval
	case sign < 0 && (s.months == math.MinInt32 || s.days == math.MinInt32 || s.micros == math.MinInt64):
		return Error("the negative of " + s.String() + inexact)
	case !finiteTime(v.N):
		return v
	}
	days, clock := splitDay(v.N)
	if s.months != 0 {
		year, month, day := midnight(days).Date()
		month += time.Month(sign * s.months)
		if days = min(dayNumber(year, month, day), dayNumber(year, month+1, 0)); timestampValue(days, 0).IsError() {
			return timestampOutOfRange
		}
	}
	if days += sign * s.days; timestampValue(days, 0).IsError() {
		return timestampOutOfRange
	}
	more, micros := floorDivide(sign*s.micros, microsPerDay)
	return timestampValue(days+more, clock+micros)
}

// elapsed is timestamp - timestamp, in days of 24 hours and a rest.
func elapsed(args []Value) Value {
	micros := BigintType.integerArithmetic('-', args[0].N, args[1].N)
	if !finiteTime(args[0].N) || !finiteTime(args[1].N) || micros.IsError() {
		return Error("the difference of timestamps that are infinite, or over 292,000 years apart," + inexact)
	}
	return span{days: micros.N / microsPerDay, micros: micros.N % microsPerDay}.value()
}

func addIntervals(a, b Value, op byte) Value {
	x, y := a.interval(), b.interval()
	micros := BigintType.integerArithmetic(op, x.micros, y.micros)
	switch {
	case x.endless() || y.endless():
		return endlessInterval
	case micros.IsError():
		return intervalOutOfRange
	}
	return span{BigintType.integerArithmetic(op, x.months, y.months).N, BigintType.integerArithmetic(op, x.days, y.days).N, micros.N}.checked()
}

// scaled multiplies or divides s. Fractions of months spill into days, and those of days into seconds, with PostgreSQL's roundings.
func (s span) scaled(op byte, factor float64) Value {
	switch {
	case op == '/' && factor == 0:
		return divisionByZero
	case s.endless() || math.IsInf(factor, 0):
		return endlessInterval
	}
	toMicrosecond := func(x float64) float64 { return math.RoundToEven(x*microsPerSecond) / microsPerSecond }
	months, monthFraction := math.Modf(ieee(op, float64(s.months), factor))
	days, dayFraction := math.Modf(ieee(op, float64(s.days), factor))
	spilledDays := toMicrosecond(monthFraction * daysPerMonth)
	seconds := toMicrosecond((dayFraction + spilledDays - math.Trunc(spilledDays)) * secondsPerDay)
	wholeDays := math.Trunc(seconds / secondsPerDay)
	seconds -= wholeDays * secondsPerDay
	days += wholeDays + math.Trunc(spilledDays)
	micros := math.RoundToEven(ieee(op, float64(s.micros), factor) + float64(seconds*microsPerSecond))
	if !(math.Abs(months) < math.MaxInt32 && math.Abs(days) < math.MaxInt32 && math.Abs(micros) < math.MaxInt64) {
		// Releases of PostgreSQL differ at the very ends of the range.
		return Error("an interval that is out of range, or at its end," + inexact)
	}
	return span{int64(months), int64(days), int64(micros)}.value()
}
