package value

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
)

// Dates and timestamps share one scale, so that they compare with no conversion. The dates past
// the last timestamp count on from timestampEnd in steps of one, which keeps their order.
const (
	microsPerSecond = 1_000_000
	secondsPerDay   = 86_400
	microsPerDay    = secondsPerDay * microsPerSecond

	epochUnix       = 946_684_800 // 2000-01-01
	firstDay        = -2_451_545  // 4714-11-24 BC
	timestampEndDay = 106_751_983 // 294277-01-01
	dateEndDay      = 2_145_031_949
	timestampEnd    = timestampEndDay * microsPerDay

	beforeAllTime = math.MinInt64
	afterAllTime  = math.MaxInt64
)

var (
	errTimeForm = errors.New("write it as 2024-12-31 or 2024-12-31 23:59:59; other forms depend on the session or the clock")
	errNoZone   = errors.New("with no offset it would depend on the session's time zone; add one, as in 2024-12-31 23:59:59+00")
)

func instant(micros int64) Value { return Value{Kind: KindTime, N: micros} }

func finiteTime(micros int64) bool { return micros != beforeAllTime && micros != afterAllTime }

// DateTime returns the timestamp that DATETIME(y, m, d, h, m, s) stands for.
func DateTime(year, month, day, hour, minute, second int) (Value, error) {
	return TimestampType.Input(fmt.Sprintf("%04d-%02d-%02d %02d:%02d:%02d", year, month, day, hour, minute, second))
}

// timeScanner reads the fields of an ISO date. After a mismatch it stays failed.
type timeScanner struct {
	rest   string
	failed bool
}

func (s *timeScanner) accept(prefix string) (found bool) {
	s.rest, found = strings.CutPrefix(s.rest, prefix)
	return found
}

func (s *timeScanner) number(prefix string, fewest, most int) (n int64) {
	found, digits := s.accept(prefix), 0
	for ; digits < min(most, len(s.rest)) && '0' <= s.rest[digits] && s.rest[digits] <= '9'; digits++ {
		n = n*10 + int64(s.rest[digits]-'0')
	}
	s.rest, s.failed = s.rest[digits:], s.failed || !found || digits < fewest
	return n
}

// clock reads a time of day, in microseconds.
func (s *timeScanner) clock() int64 {
	hour, minute := s.number("", 1, 2), s.number(":", 2, 2)
	var second, fraction int64
	if s.accept(":") {
		second = s.number("", 2, 2)
		if s.accept(".") {
			before := len(s.rest)
			fraction = s.number("", 1, 9)
			// PostgreSQL rounds further digits through a double.
			fraction = int64(math.RoundToEven(float64(fraction) / math.Pow10(before-len(s.rest)) * microsPerSecond))
		}
	}
	s.failed = s.failed || hour > 23 || minute > 59 || second > 59
	return ((hour*60+minute)*60+second)*microsPerSecond + fraction
}

// zone reads an offset from UTC, in microseconds.
func (s *timeScanner) zone() (offset int64, found bool) {
	if s.accept("Z") || s.accept(" UTC") {
		return 0, true
	}
	sign := int64(1)
	if s.accept("-") || s.accept(" -") {
		sign = -1
	} else if !s.accept("+") && !s.accept(" +") {
		return 0, false
	}
	hour := s.number("", 2, 2)
	var minute, second int64
	if s.accept(":") {
		if minute = s.number("", 2, 2); s.accept(":") {
			second = s.number("", 2, 2)
		}
	} else if s.rest != "" && s.rest[0] != ' ' {
		minute = s.number("", 2, 2)
	}
	s.failed = s.failed || hour > 15 || minute > 59 || second > 59
	return sign * ((hour*60+minute)*60 + second) * microsPerSecond, true
}

func (t Type) readTime(input string) (int64, error) {
	switch {
	case strings.EqualFold(input, "infinity"):
		return afterAllTime, nil
	case strings.EqualFold(input, "-infinity"):
		return beforeAllTime, nil
	}
	s := timeScanner{rest: input}
	year, month, day := s.number("", 4, 7), s.number("-", 1, 2), s.number("-", 1, 2)
	var clock, offset int64
	zoned := false
	if s.rest != " BC" && (s.accept(" ") || s.accept("T")) {
		clock = s.clock()
		offset, zoned = s.zone()
	}
	if year == 0 && !s.failed {
		return 0, errRange
	}
	if s.accept(" BC") {
		year = 1 - year
	}
	if s.failed || s.rest != "" {
		return 0, errTimeForm
	}
	midnight := time.Date(int(year), time.Month(month), int(day), 0, 0, 0, 0, time.UTC)
	days := (midnight.Unix() - epochUnix) / secondsPerDay
	switch {
	case int64(midnight.Month()) != month || days < firstDay || days >= dateEndDay:
		return 0, errRange
	case t.class == date && days > timestampEndDay:
		return timestampEnd + days - timestampEndDay, nil
	case t.class == date:
		return days * microsPerDay, nil
	case t.class == timestamptz && !zoned && !t.utc:
		return 0, errNoZone
	case t.class == timestamptz:
		clock -= offset
	}
	micros := days*microsPerDay + clock
	if days > timestampEndDay || micros < firstDay*microsPerDay || micros >= timestampEnd {
		return 0, errRange
	}
	return micros, nil
}

func splitDay(micros int64) (days, clock int64) {
	if micros >= timestampEnd {
		return timestampEndDay + micros - timestampEnd, 0
	}
	days, clock = micros/microsPerDay, micros%microsPerDay
	if clock < 0 {
		return days - 1, clock + microsPerDay
	}
	return days, clock
}

func (t Type) formatTime(micros int64) string {
	switch micros {
	case afterAllTime:
		return "infinity"
	case beforeAllTime:
		return "-infinity"
	}
	days, clock := splitDay(micros)
	moment := time.Unix(epochUnix+days*secondsPerDay, clock*1000).UTC()
	year, era := moment.Year(), ""
	if year <= 0 {
		year, era = 1-year, " BC"
	}
	layout := "-01-02"
	if t.class != date {
		layout += " 15:04:05.999999"
	}
	if t.class == timestamptz {
		layout += "-07"
	}
	digits := strconv.Itoa(year)
	return "000"[min(len(digits)-1, 3):] + digits + moment.Format(layout) + era
}

// roundTime keeps the given digits of a second, rounding away from 2000-01-01 as PostgreSQL does.
func roundTime(v Value, digits int) Value {
	if !finiteTime(v.N) {
		return v
	}
	unit := int64(math.Pow10(6 - digits))
	if v.N < 0 {
		return instant((v.N - unit/2) / unit * unit)
	}
	return instant((v.N + unit/2) / unit * unit)
}

func dateToTimestamp(v Value) Value {
	if finiteTime(v.N) && v.N >= timestampEnd {
		return Error("date out of range for timestamp")
	}
	return v
}

func timestampToDate(v Value) Value {
	if !finiteTime(v.N) {
		return v
	}
	days, _ := splitDay(v.N)
	return instant(days * microsPerDay)
}
