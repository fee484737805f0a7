package value

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// The date functions of the 1C query language. PostgreSQL lacks them, so the SQL of each is its definition.
func init() {
	extracted := func(name, russian, field string, of timeField) {
		declareDatePart(name, russian, "extract("+field+" FROM %[1]s)", of)
	}
	extracted("YEAR", "ГОД", "year", fieldsByUnit[year])
	extracted("QUARTER", "КВАРТАЛ", "quarter", fieldsByUnit[quarter])
	extracted("MONTH", "МЕСЯЦ", "month", fieldsByUnit[month])
	extracted("DAYOFYEAR", "ДЕНЬГОДА", "doy", fieldsByName["doy"])
	extracted("DAY", "ДЕНЬ", "day", fieldsByUnit[day])
	extracted("WEEKDAY", "ДЕНЬНЕДЕЛИ", "isodow", fieldsByName["isodow"])
	extracted("HOUR", "ЧАС", "hour", fieldsByUnit[hour])
	extracted("MINUTE", "МИНУТА", "minute", fieldsByUnit[minute])
	declareDatePart("SECOND", "СЕКУНДА", "floor(extract(second FROM %[1]s))", timeField{ofClock: true, of: func(m moment) Value {
		return Int(m.clock / microsPerSecond % 60)
	}})
	// Unlike in ISO 8601, the first week is the one with January 1.
	declareDatePart("WEEK", "НЕДЕЛЯ", "div(extract(doy FROM %[1]s) - extract(isodow FROM %[1]s) + 13, 7)", dateField(false, func(m moment) int {
		return (m.YearDay() - m.isoWeekday() + 13) / 7
	}))

	declarePeriodFunction("BEGINOFPERIOD", "НАЧАЛОПЕРИОДА", "a date and a period", []Type{TimestampType, TextType}, beginOfPeriod)
	declarePeriodFunction("ENDOFPERIOD", "КОНЕЦПЕРИОДА", "a date and a period", []Type{TimestampType, TextType}, endOfPeriod)
	declarePeriodFunction("DATEADD", "ДОБАВИТЬКДАТЕ", "a date, a period and a number", []Type{TimestampType, TextType, NumericType}, dateAdd)
	declarePeriodFunction("DATEDIFF", "РАЗНОСТЬДАТ", "two dates and a period", []Type{TimestampType, TimestampType, TextType}, dateDiff)
}

// timesAs is the builtin.match for takes, where a timestamp parameter also takes a timestamptz as it is.
func timesAs(takes []Type) func([]Type) []Type {
	return func(args []Type) []Type {
		parameters := slices.Clone(takes)
		for i := range parameters {
			if parameters[i].class == timestamp && slices.ContainsFunc(args, TimestamptzType.Same) {
				parameters[i] = TimestamptzType
			}
		}
		return parameters
	}
}

func needsKnownZone(f *Func, name string) error {
	if t := f.Parameters[0]; t.class == timestamptz && !t.utc {
		return zoneError(name + " of a timestamptz")
	}
	return nil
}

func declareDatePart(name, russian, sql string, field timeField) {
	declare(builtin{
		policyNames: []string{name, russian}, usage: "a date", gives: NumericType,
		match: func(args []Type) []Type {
			if len(args) == 1 && args[0].class == date && !field.ofClock {
				return args
			}
			return timesAs([]Type{TimestampType})(args)
		},
		apply:      func(args []Value) Value { return field.from(args[0]) },
		sql:        func(args []string) string { return fmt.Sprintf(sql, args[0]) },
		rising:     func([]Value) bool { return field.grows },
		specialize: func(f *Func) error { return needsKnownZone(f, name) },
	})
}

// period is a word such as MONTH in DATEADD(x, MONTH, 1).
type period struct {
	name, russian string
	// unit is noUnit for the two periods that date_trunc lacks.
	unit unit
	size span
}

var (
	tenDays  = period{"TENDAYS", "ДЕКАДА", noUnit, span{days: 10}}
	halfYear = period{"HALFYEAR", "ПОЛУГОДИЕ", noUnit, span{months: 6}}
	periods  = []period{
		periodOf("SECOND", "СЕКУНДА", second), periodOf("MINUTE", "МИНУТА", minute), periodOf("HOUR", "ЧАС", hour),
		periodOf("DAY", "ДЕНЬ", day), periodOf("WEEK", "НЕДЕЛЯ", week), tenDays,
		periodOf("MONTH", "МЕСЯЦ", month), periodOf("QUARTER", "КВАРТАЛ", quarter), halfYear, periodOf("YEAR", "ГОД", year),
	}
)

func periodOf(name, russian string, u unit) period { return period{name, russian, u, units[u].size} }

var errPeriod = errors.New("the period must be one of the words SECOND, MINUTE, HOUR, DAY, WEEK, TENDAYS, MONTH, QUARTER, HALFYEAR and YEAR")

// declarePeriodFunction declares a function whose one text argument is a period. It has no Apply and no SQL until Given has seen the period.
func declarePeriodFunction(name, russian, usage string, takes []Type, complete func(*Func, period) error) {
	at := slices.Index(takes, TextType)
	declare(builtin{
		policyNames: []string{name, russian}, usage: usage, match: timesAs(takes), fallible: true,
		apply: func([]Value) Value { return Error(errPeriod.Error()) },
		specialize: func(f *Func) error {
			if f.Result = f.Parameters[0]; at == 2 {
				f.Result = NumericType
			}
			return needsKnownZone(f, name)
		},
		given: func(f *Func, constants []Value) error {
			for _, p := range periods {
				if word := constants[at].S; strings.EqualFold(word, p.name) || strings.EqualFold(word, p.russian) {
					f.Name += " by " + p.name
					return complete(f, p)
				}
			}
			return errPeriod
		},
	})
}

// start returns the start of the period that a timestamp lies in. A month has three periods of TENDAYS, from the 1st, the 11th and the 21st.
func (p period) start(v Value) Value {
	switch {
	case v.IsError() || !finiteTime(v.N):
		return v
	case p == tenDays:
		return addInterval(truncateTime(v, month), span{days: int64(min((momentOf(v).Day()-1)/10, 2) * 10)}, 1)
	case p == halfYear:
		return addInterval(truncateTime(v, year), span{months: int64(momentOf(v).Month()-1) / 6 * 6}, 1)
	default:
		return truncateTime(v, p.unit)
	}
}

func (p period) startSQL(timestamp string) string {
	switch p {
	case tenDays:
		return fmt.Sprintf("(date_trunc('month', %[1]s) + least(div(extract(day FROM %[1]s) - 1, 10), 2) * interval '10 days')", timestamp)
	case halfYear:
		return fmt.Sprintf("(date_trunc('year', %[1]s) + least(div(extract(month FROM %[1]s) - 1, 6), 1) * interval '6 months')", timestamp)
	default:
		return fmt.Sprintf("date_trunc('%s', %s)", strings.ToLower(p.name), timestamp)
	}
}

func beginOfPeriod(f *Func, p period) error {
	f.Fallible, f.Rising = p.unit == noUnit || p.unit > week, firstRises
	f.Apply = func(args []Value) Value { return p.start(args[0]) }
	f.SQL = func(args []string) string { return p.startSQL(args[0]) }
	return nil
}

// endOfPeriod is the last whole second of the period: a second before the next one starts.
func endOfPeriod(f *Func, p period) error {
	intoNext := p.size
	if p == tenDays {
		intoNext.days = 11 // The last one of a month may be that long.
	}
	f.Rising = firstRises
	f.Apply = func(args []Value) Value {
		return addInterval(p.start(addInterval(p.start(args[0]), intoNext, 1)), units[second].size, -1)
	}
	f.SQL = func(args []string) string {
		return fmt.Sprintf("(%s - interval '1 second')", p.startSQL(fmt.Sprintf("(%s + interval '%s')", p.startSQL(args[0]), intoNext)))
	}
	return nil
}

// dateAdd ignores the fraction of the count.
func dateAdd(f *Func, p period) error {
	f.Rising = func(others []Value) bool { return others[0].IsNull() && p.size.months == 0 }
	f.Apply = func(args []Value) Value {
		count := args[2]
		if count.Kind == KindDecimal || count.Kind == KindWide {
			count = exactOf(count).truncated(0).value()
		}
		if count = doubleType.fromNumber(NumericType, count); count.IsError() {
			return count
		}
		step := p.size.scaled('*', count.float())
		if step.IsError() {
			return step
		}
		return addInterval(args[0], step.interval(), 1)
	}
	f.SQL = func(args []string) string {
		return fmt.Sprintf("(%s + trunc(%s::numeric) * interval '%s')", args[0], args[2], p.size)
	}
	return nil
}

// dateDiff counts the starts of a period that lie after the first date, up to the second. It is NULL for an infinite date.
func dateDiff(f *Func, p period) error {
	if p.unit == noUnit || p.unit == week {
		return errors.New("DATEDIFF counts by SECOND, MINUTE, HOUR, DAY, MONTH, QUARTER or YEAR")
	}
	// The periods are numbered in order, and the result is the difference of two numbers.
	number := func(v Value) int64 {
		n, _ := floorDivide(v.N, p.size.days*microsPerDay+p.size.micros)
		return n
	}
	numberSQL := fmt.Sprintf("div(extract(epoch FROM date_trunc('%s', %%[1]s) - '2000-01-01'), %d)", strings.ToLower(p.name), p.size.days*secondsPerDay+p.size.micros/microsPerSecond)
	if months := p.size.months; months > 0 {
		number = func(v Value) int64 {
			m := momentOf(v)
			return int64(era(m.Year(), 1))*(12/months) + int64(m.Month()-1)/months
		}
		numberSQL = fmt.Sprintf("(extract(year FROM %%[1]s) * %d + div(extract(month FROM %%[1]s) - 1, %d))", 12/months, months)
	}
	f.Fallible, f.Rising = false, func(others []Value) bool { return others[1].IsNull() }
	f.Apply = func(args []Value) Value {
		if !finiteTime(args[0].N) || !finiteTime(args[1].N) {
			return Value{}
		}
		return Int(number(args[1]) - number(args[0]))
	}
	f.SQL = func(args []string) string {
		return fmt.Sprintf("(CASE WHEN isfinite(%s) AND isfinite(%s) THEN %s - %s END)", args[0], args[1], fmt.Sprintf(numberSQL, args[1]), fmt.Sprintf(numberSQL, args[0]))
	}
	return nil
}
