package value

import (
	"fmt"
	"math"
	"time"
)

// Functions that take dates, timestamps and intervals apart, and put them together.
func init() {
	for _, t := range []Type{DateType, TimestampType, TimestamptzType, IntervalType} {
		declare(
			builtin{name: "extract", takes: []Type{TextType, t}, gives: NumericType, fallible: true, specialize: extraction},
			builtin{name: "date_part", takes: []Type{TextType, t}, gives: doubleType, fallible: true, specialize: extraction},
			builtin{name: "isfinite", takes: []Type{t}, gives: BoolType, apply: isFinite},
		)
	}
	for _, t := range []Type{TimestampType, TimestamptzType} {
		zoned := t.class == timestamptz
		declare(
			builtin{
				name: "date_trunc", takes: []Type{TextType, t}, gives: t, zoned: zoned, fallible: true, apply: dateTrunc, given: checkDateTrunc,
				rising: func(others []Value) bool { return others[1].IsNull() },
			},
			builtin{name: "date", takes: []Type{t}, gives: DateType, zoned: zoned, rising: always, apply: func(args []Value) Value { return timestampToDate(args[0]) }},
		)
	}
	declare(
		builtin{name: "make_date", takes: []Type{IntType, IntType, IntType}, gives: DateType, fallible: true, apply: makeDate},
		builtin{
			name: "make_interval", takes: []Type{IntType, IntType, IntType, IntType, IntType, IntType, doubleType}, optional: 7,
			gives: IntervalType, fallible: true, apply: makeInterval,
		},
		builtin{name: "to_timestamp", takes: []Type{doubleType}, gives: TimestamptzType, fallible: true, rising: always, apply: fromUnixTime},
	)
}

func isFinite(args []Value) Value {
	if args[0].Kind == KindInterval {
		return Bool(!args[0].interval().endless())
	}
	return Bool(finiteTime(args[0].N))
}

// moment is a finite date or timestamp, taken apart.
type moment struct {
	// Time is its midnight.
	time.Time
	// days count from 2000-01-01, and clock is the microseconds since midnight.
	days, clock int64
}

func momentOf(v Value) moment {
	days, clock := splitDay(v.N)
	return moment{midnight(days), days, clock}
}

// isoWeekday is 1 for Monday and 7 for Sunday.
func (m moment) isoWeekday() int { return (int(m.Weekday())+6)%7 + 1 }

// era numbers the years as people do, with no year 0: 1 BC is -1. With a size of 100, it numbers the centuries.
func era(year, size int) int {
	if year > 0 {
		return (year + size - 1) / size
	}
	return -((size - year) / size)
}

// timeField is something that extract can take from a date or a timestamp.
type timeField struct {
	// grows says that the field never wraps around, so it is infinite for an infinite time. Any other is NULL then.
	grows bool
	// ofClock marks the fields of the time of day, which a date lacks.
	ofClock bool
	of      func(moment) Value
}

func dateField(grows bool, of func(moment) int) timeField {
	return timeField{grows: grows, of: func(m moment) Value { return Int(int64(of(m))) }}
}

func clockField(u unit) timeField {
	return timeField{ofClock: true, of: func(m moment) Value { return clockPart(u, m.clock) }}
}

var fieldsByUnit = map[unit]timeField{
	microsecond: clockField(microsecond), millisecond: clockField(millisecond), second: clockField(second), minute: clockField(minute), hour: clockField(hour),

	day:        dateField(false, moment.Day),
	week:       dateField(false, func(m moment) int { _, n := m.ISOWeek(); return n }),
	month:      dateField(false, func(m moment) int { return int(m.Month()) }),
	quarter:    dateField(false, func(m moment) int { return (int(m.Month()) + 2) / 3 }),
	year:       dateField(true, func(m moment) int { return era(m.Year(), 1) }),
	decade:     dateField(true, func(m moment) int { n, _ := floorDivide(int64(m.Year()), 10); return int(n) }),
	century:    dateField(true, func(m moment) int { return era(m.Year(), 100) }),
	millennium: dateField(true, func(m moment) int { return era(m.Year(), 1000) }),
}

var fieldsByName = map[string]timeField{
	"dow":     dateField(false, func(m moment) int { return int(m.Weekday()) }),
	"isodow":  dateField(false, moment.isoWeekday),
	"doy":     dateField(false, moment.YearDay),
	"isoyear": dateField(true, func(m moment) int { n, _ := m.ISOWeek(); return era(n, 1) }),
	"epoch":   {grows: true, of: func(m moment) Value { return plusMicros(m.Unix(), m.clock) }},
}

// clockPart gives the seconds with their fraction, in the unit that is asked for.
func clockPart(u unit, micros int64) Value {
	switch u {
	case hour:
		return Int(micros / microsPerHour)
	case minute:
		return Int(micros % microsPerHour / microsPerMinute)
	default:
		return scaled(micros%microsPerMinute, 3*int(u-microsecond))
	}
}

func plusMicros(seconds, micros int64) Value {
	return numericArithmetic('+', Int(seconds), scaled(micros, 6))
}

func (field timeField) from(v Value) Value {
	switch {
	case finiteTime(v.N):
		return field.of(momentOf(v))
	case !field.grows:
		return Value{}
	case v.N < 0:
		return negativeInfinity
	default:
		return infinity
	}
}

// extractor returns extract(name FROM …) for the type t, or date_part if asFloat is set.
func (t Type) extractor(name string, asFloat bool) (func(Value) Value, error) {
	name = foldASCII.lower(name)
	u := unitNamed(name)
	field, known := fieldsByUnit[u]
	if !known {
		field, known = fieldsByName[name]
	}
	exact := field.from
	switch {
	case t.class == interval:
		exact = intervalField(name)
		known = exact != nil
	case t.class == timestamptz && name != "epoch" && !t.utc:
		return nil, fmt.Errorf("%w, or the result%s", zoneError("the "+excerpt(name)+" of a timestamptz"), inexact)
	case t.class == date && field.ofClock && !asFloat:
		known = false
	case t.class == date && name == "epoch":
		exact = func(v Value) Value { return field.from(v).Key() } // It has no fraction.
	}
	switch {
	case !known:
		return nil, fmt.Errorf("the field %s of %s is unknown or%s", excerpt(name), t.SQL(), inexact)
	case !asFloat:
		return exact, nil
	}
	return func(v Value) Value {
		if t.class == date {
			if v = dateToTimestamp(v); v.IsError() {
				return v
			}
		}
		return fieldAsFloat(name, v, exact(v))
	}, nil
}

// fieldAsFloat rounds where date_part does: it adds a fraction to whole seconds, and divides microseconds for an epoch.
func fieldAsFloat(name string, source, field Value) Value {
	switch {
	case field.IsNull() || field.IsError():
		return field
	case name == "epoch" && source.Kind == KindInterval:
		s := source.interval()
		return float(float64(s.micros)/microsPerSecond + float64(secondsPerYear*(s.months/12)) + float64(daysPerMonth*secondsPerDay*(s.months%12)) + float64(secondsPerDay*s.days))
	case name == "epoch" && field.Kind == KindDecimal:
		return float(float64(field.N) / microsPerSecond)
	case name == "epoch" && field.Kind == KindInt && source.N < math.MaxInt64-epochUnix*microsPerSecond:
		return float(float64(field.N*microsPerSecond) / microsPerSecond)
	case name == "epoch" && field.Kind != KindNonFinite:
		return float((float64(source.N) + epochUnix*microsPerSecond) / microsPerSecond)
	case field.Kind == KindDecimal:
		perUnit := math.Pow10(int(field.Scale))
		return float(float64(field.N/microsPerSecond*microsPerSecond)/perUnit + float64(field.N%microsPerSecond)/perUnit)
	default:
		return doubleType.fromNumber(NumericType, field)
	}
}

const secondsPerYear = 36525 * secondsPerDay / 100

// intervalField returns nil for a field that is not known.
func intervalField(name string) func(Value) Value {
	var of func(span) Value
	switch u := unitNamed(name); {
	case name == "epoch":
		of = func(s span) Value {
			return plusMicros(s.months/12*secondsPerYear+(s.months%12*daysPerMonth+s.days)*secondsPerDay, s.micros)
		}
	case microsecond <= u && u <= hour:
		of = func(s span) Value { return clockPart(u, s.micros) }
	case u == day:
		of = func(s span) Value { return Int(s.days) }
	case u == month:
		of = func(s span) Value { return Int(s.months % 12) }
	case u >= year:
		of = func(s span) Value { return Int(s.months / units[u].size.months) }
	default:
		return nil
	}
	return func(v Value) Value {
		if v.interval().endless() {
			return endlessInterval
		}
		return of(v.interval())
	}
}

func extraction(f *Func) error {
	t, asFloat := f.Parameters[1], f.Result.isFloat()
	f.Apply = func(args []Value) Value {
		extract, err := t.extractor(args[0].S, asFloat)
		if err != nil {
			return Error(err.Error())
		}
		return extract(args[1])
	}
	f.Rising = func(others []Value) bool {
		name := foldASCII.lower(others[0].S)
		return t.class != interval && (fieldsByName[name].grows || fieldsByUnit[unitNamed(name)].grows)
	}
	f.given = func(f *Func, constants []Value) error {
		if constants[0].IsNull() {
			return nil
		}
		extract, err := t.extractor(constants[0].S, asFloat)
		f.Name += " of " + Quote(constants[0].S)
		f.Fallible = t.class == interval || t.class == date && asFloat
		f.Apply = func(args []Value) Value { return extract(args[1]) }
		return err
	}
	return nil
}

func dateTrunc(args []Value) Value {
	u := unitNamed(args[0].S)
	if u == noUnit {
		return Error("the unit " + excerpt(args[0].S) + " of date_trunc is unknown or" + inexact)
	}
	return truncateTime(args[1], u)
}

// checkDateTrunc keeps Fallible for months and more, since the first month of PostgreSQL's range begins before the range does.
func checkDateTrunc(f *Func, constants []Value) error {
	if !constants[0].IsNull() && unitNamed(constants[0].S) <= week {
		f.cannotFail()
	}
	return refusedBy(0, dateTrunc)(f, constants)
}

// truncateTime returns the start of the unit that a timestamp lies in. Weeks start on Monday, and centuries in a year that ends in 01.
func truncateTime(v Value, u unit) Value {
	if !finiteTime(v.N) {
		return v
	}
	m, size := momentOf(v), units[u].size
	switch {
	case u < day:
		return instant(v.N - m.clock%size.micros)
	case u == day:
		return timestampValue(m.days, 0)
	case u == week:
		return timestampValue(m.days-int64(m.isoWeekday()-1), 0)
	case u >= century:
		return m.startOfMonths(size.months, 1)
	default:
		return m.startOfMonths(size.months, 0)
	}
}

// startOfMonths returns the start of m's period, where periods of a number of months are counted from a year.
func (m moment) startOfMonths(months int64, firstYear int) Value {
	_, past := floorDivide(int64((m.Year()-firstYear)*12+int(m.Month())-1), months)
	return timestampValue(dayNumber(m.Year(), m.Month()-time.Month(past), 1), 0)
}

func makeDate(args []Value) Value {
	y, m, d := int(args[0].N), time.Month(args[1].N), int(args[2].N)
	if y < 0 {
		y++
	}
	days := dayNumber(y, m, d)
	if made := midnight(days); args[0].N == 0 || made.Year() != y || made.Month() != m {
		return Error(fmt.Sprintf("date field value out of range: %d-%02d-%02d", args[0].N, m, d))
	}
	return dateValue(days)
}

// makeInterval takes years, months, weeks, days, hours, minutes and seconds.
func makeInterval(args []Value) Value {
	var b spanBuilder
	for i, u := range []unit{year, month, week, day, hour, minute}[:min(len(args), 6)] {
		b.add(formatNumeric(args[i]), u)
	}
	if len(args) == 7 {
		micros := BigintType.fromNumber(doubleType, float(args[6].float()*microsPerSecond))
		if b.addTo(&b.micros, micros.N, 1, BigintType); micros.IsError() {
			b.err = errRange
		}
	}
	if b.err != nil {
		return Error("an interval that is out of range" + inexact) // Before PostgreSQL 17, it wraps around.
	}
	return b.checked()
}

func fromUnixTime(args []Value) Value {
	switch seconds := args[0].float() - epochUnix; {
	case math.IsInf(seconds, 1):
		return instant(afterAllTime)
	case math.IsInf(seconds, -1):
		return instant(beforeAllTime)
	case seconds >= firstDay*secondsPerDay && seconds < timestampEndDay*secondsPerDay:
		return timestampValue(0, int64(math.RoundToEven(seconds*microsPerSecond)))
	default:
		return timestampOutOfRange
	}
}
