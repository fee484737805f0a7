package value

import (
	"regexp"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // For a machine that has no time zone database of its own.
)

// timezone(zone, time) is how PostgreSQL spells time AT TIME ZONE zone.
func init() {
	declareZoneChange(TimestamptzType, TimestampType, toWallClock)
	declareZoneChange(TimestampType, TimestamptzType, fromWallClock)
}

func declareZoneChange(from, to Type, shift func(zone *time.Location, at time.Time) (seconds int)) {
	apply := func(args []Value) Value {
		zone := zoneNamed(args[0].S)
		switch {
		case zone == nil:
			return Error("the time zone " + excerpt(args[0].S) + " is unknown or" + inexact + "; write UTC, or a name such as Europe/Berlin")
		case !finiteTime(args[1].N):
			return args[1]
		}
		m := momentOf(args[1])
		return timestampValue(m.days, m.clock+int64(shift(zone, m.Add(time.Duration(m.clock)*time.Microsecond)))*microsPerSecond)
	}
	declare(builtin{
		name: "timezone", takes: []Type{TextType, from}, gives: to, fallible: true, apply: apply,
		rising: func(others []Value) bool { return hasFixedOffset(zoneNamed(others[0].S)) },
		given: func(f *Func, constants []Value) error {
			if zoneNamed(constants[0].S) == time.UTC {
				f.cannotFail()
			}
			return refusedBy(0, apply)(f, constants)
		},
	})
}

// zonePattern admits the names of the IANA database. PostgreSQL reads a name with no slash, such as CET, as an abbreviation,
// whose meaning is a setting of the session.
var zonePattern = regexp.MustCompile(`^[A-Z][A-Za-z]+(/[A-Z][\w+-]*)+$`)

// zones holds each *time.Location that was found, under its name.
var zones sync.Map

// zoneNamed returns nil for a zone that is not known.
func zoneNamed(name string) *time.Location {
	if strings.EqualFold(name, "UTC") || strings.EqualFold(name, "GMT") {
		return time.UTC
	}
	if zone, found := zones.Load(name); found {
		return zone.(*time.Location)
	}
	if !zonePattern.MatchString(name) {
		return nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil
	}
	zones.Store(name, zone)
	return zone
}

func hasFixedOffset(zone *time.Location) bool {
	if zone == nil {
		return false
	}
	start, end := time.Unix(0, 0).In(zone).ZoneBounds()
	return start.IsZero() && end.IsZero()
}

func toWallClock(zone *time.Location, at time.Time) (seconds int) {
	_, seconds = at.In(zone).Zone()
	return seconds
}

// fromWallClock takes a wall-clock time as if it were in UTC. As in PostgreSQL, a time that the clocks skipped is read with
// the offset before the change, and one that they showed twice with the offset after it.
func fromWallClock(zone *time.Location, wall time.Time) (seconds int) {
	dayBefore := wall.Add(-24 * time.Hour).In(zone)
	_, offset := dayBefore.Zone()
	if _, change := dayBefore.ZoneBounds(); !change.IsZero() {
		if _, after := change.Zone(); !wall.Add(-time.Duration(after) * time.Second).Before(change) {
			offset = after
		}
	}
	return -offset
}
