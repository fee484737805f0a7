package value

import (
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// unit is a unit of time, as intervals, extract and date_trunc name it.
type unit uint8

const (
	noUnit unit = iota
	microsecond
	millisecond
	second
	minute
	hour
	day
	week
	month
	quarter
	year
	decade
	century
	millennium
)

// units gives each unit its size, and its names. PostgreSQL reads only the first ten letters of a name.
var units = [...]struct {
	size  span
	names string
}{
	microsecond: {span{micros: 1}, "us usec usecs usecond useconds microsecon"},
	millisecond: {span{micros: 1000}, "ms msec msecs msecond mseconds millisecon"},
	second:      {span{micros: microsPerSecond}, "s sec secs second seconds"},
	minute:      {span{micros: microsPerMinute}, "m min mins minute minutes"},
	hour:        {span{micros: microsPerHour}, "h hr hrs hour hours"},
	day:         {span{days: 1}, "d day days"},
	week:        {span{days: 7}, "w week weeks"},
	month:       {span{months: 1}, "mon mons month months"},
	quarter:     {span{months: 3}, "qtr quarter"},
	year:        {span{months: 12}, "y yr yrs year years"},
	decade:      {span{months: 120}, "dec decs decade decades"},
	century:     {span{months: 1200}, "c cent century centuries"},
	millennium:  {span{months: 12000}, "mil mils millennia millennium"},
}

var unitsByName = func() map[string]unit {
	byName := map[string]unit{}
	for u := range units {
		for name := range strings.FieldsSeq(units[u].names) {
			byName[name] = unit(u)
		}
	}
	return byName
}()

func unitNamed(name string) unit { return unitsByName[foldASCII.lower(name[:min(len(name), 10)])] }

var errIntervalForm = errors.New("write it as '1 year 2 months 3 days 04:05:06', with each unit once, or as 'P1Y2M3DT4H5M6S'")

var (
	quantityPattern = regexp.MustCompile(`^([-+]?\d+(?:\.\d+)?) *([a-z]+)(?: +|$)`)
	clockPattern    = regexp.MustCompile(`^(?:([-+]?\d+) +)?([-+]?)(\d+):([0-5]?\d)(?::([0-5]?\d(?:\.\d{1,6})?))?$`)
	secondsPattern  = regexp.MustCompile(`^[-+]?\d+(?:\.\d+)?$`)
	isoPattern      = regexp.MustCompile(strings.ReplaceAll(`^P(?:(N)Y)?(?:(N)M)?(?:(N)W)?(?:(N)D)?(?:T(?:(N)H)?(?:(N)M)?(?:(N)S)?)?$`, "N", `-?\d{1,9}(?:\.\d{1,6})?`))
)

// spanBuilder adds up the fields of an interval's text. After an error it stays failed.
type spanBuilder struct {
	span
	// seen has a bit for each unit that was given, since none may be given twice.
	seen int
	err  error
}

func (b *spanBuilder) claim(first, last unit) {
	for u := first; u <= last; u++ {
		if b.seen&(1<<u) != 0 || u == noUnit || u == quarter {
			b.err = errIntervalForm
		}
		b.seen |= 1 << u
	}
}

func (b *spanBuilder) addTo(part *int64, n, size int64, limit Type) {
	sum := limit.arithmetic('+', Int(*part), limit.integerArithmetic('*', n, size))
	if *part = sum.N; sum.IsError() {
		b.err = errRange
	}
}

// add adds a quantity such as -1.5 of a unit. A fraction spills into the smaller parts, but that of a year only into months.
func (b *spanBuilder) add(quantity string, u unit) {
	whole, digits, _ := strings.Cut(quantity, ".")
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil {
		b.err = errRange
	}
	fraction, _ := strconv.ParseFloat("0."+digits, 64)
	if whole[0] == '-' {
		fraction = -fraction
	}
	size := units[u].size
	b.addTo(&b.months, n, size.months, IntType)
	b.addTo(&b.days, n, size.days, IntType)
	b.addTo(&b.micros, n, size.micros, BigintType)
	switch {
	case u >= year:
		b.addTo(&b.months, int64(math.RoundToEven(fraction*float64(size.months/12)*12)), 1, IntType)
		return
	case u >= day:
		days, rest := math.Modf(fraction * float64(size.key().days))
		b.addTo(&b.days, int64(days), 1, IntType)
		fraction = rest * microsPerDay
	default:
		fraction *= float64(size.micros)
	}
	// Half a microsecond is dropped.
	micros, rest := math.Modf(fraction)
	if math.Abs(rest) > 0.5 {
		micros += math.Copysign(1, rest)
	}
	b.addTo(&b.micros, int64(micros), 1, BigintType)
}

// readInterval reads PostgreSQL's own style, and ISO 8601's with designators.
func (t Type) readInterval(input string) (Value, error) {
	var b spanBuilder
	switch iso := isoPattern.FindStringSubmatch(input); {
	case input == "infinity":
		return endlessSpan.value(), nil
	case input == "-infinity":
		return negativeEndlessSpan.value(), nil
	case iso != nil && len(input) > 2:
		for i, u := range []unit{year, month, week, day, hour, minute, second} {
			if iso[i+1] != "" {
				b.add(iso[i+1], u)
			}
		}
	case secondsPattern.MatchString(input):
		b.add(input, t.lastUnit())
	default:
		rest, ago := strings.CutSuffix(strings.TrimPrefix(foldASCII.lower(input), "@ "), " ago")
		b.readFields(rest, t)
		if ago {
			sum := b.span
			b.span = span{}
			b.addTo(&b.months, sum.months, -1, IntType)
			b.addTo(&b.days, sum.days, -1, IntType)
			b.addTo(&b.micros, sum.micros, -1, BigintType)
		}
	}
	return b.value(), b.err
}

// lastUnit is what a bare number counts: days in INTERVAL '1' DAY, and otherwise seconds.
func (t Type) lastUnit() unit {
	_, last := intervalFields(t.modifier)
	if u, ok := map[int]unit{yearField: year, monthField: month, dayField: day, hourField: hour, minuteField: minute}[last]; ok {
		return u
	}
	return second
}

func (b *spanBuilder) readFields(rest string, t Type) {
	for {
		field := quantityPattern.FindStringSubmatch(rest)
		if field == nil {
			break
		}
		u := unitNamed(field[2])
		if b.claim(u, u); u == second && strings.Contains(field[1], ".") {
			b.claim(microsecond, millisecond)
		}
		b.add(field[1], u)
		if rest = rest[len(field[0]):]; rest == "" {
			return
		}
	}
	clock := clockPattern.FindStringSubmatch(rest)
	// In an interval minute to second, 1:02 is not an hour and two minutes.
	if first, _ := intervalFields(t.modifier); clock == nil || clock[5] == "" && first == minuteField {
		b.err = errIntervalForm
		return
	}
	if clock[1] != "" {
		b.claim(day, day)
		b.add(clock[1], day)
	}
	b.claim(microsecond, hour)
	for i, u := range []unit{hour, minute, second} {
		if clock[3+i] != "" {
			b.add(clock[2]+clock[3+i], u)
		}
	}
}
