package clock

import (
	"testing"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// The instants must agree with the comparison itself at every time, here each quarter of an hour around both changes of summer time.
func TestCrossingsAgreeWithTheComparison(t *testing.T) {
	step := func(name string, at int, types ...value.Type) Step {
		f, err := value.PostgreSQL.Lookup(name).Resolve(types...)
		if err != nil {
			t.Fatal(err)
		}
		return Step{Func: f, Arguments: len(types), At: at}
	}
	read := func(of value.Type, text string) value.Value {
		v, err := of.Input(text)
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
	toDate, _ := value.Cast(value.TimestampType, value.DateType)
	earlier, local := step("-", 0, value.TimestamptzType, value.IntervalType), step("timezone", 1, value.TextType, value.TimestamptzType)
	hour, berlin := read(value.IntervalType, "1 hour"), value.Text("Europe/Berlin")
	const quarter = 900_000_000
	for name, c := range map[string]struct {
		steps  []Step
		others []value.Value
	}{
		"now":                    {},
		"an hour ago":            {[]Step{earlier}, []value.Value{hour}},
		"local time":             {[]Step{local}, []value.Value{berlin}},
		"local time an hour ago": {[]Step{earlier, local}, []value.Value{hour, berlin}},
		"the local date":         {[]Step{local, {Func: toDate, Arguments: 1}}, []value.Value{berlin}},
	} {
		reading, err := NewReading(c.steps, c.others)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		for _, midnight := range []string{"2025-03-30", "2025-10-26"} {
			start := read(value.TimestampType, midnight).N
			for _, op := range []value.Op{value.Ge, value.Gt} {
				for x := (value.Value{Kind: value.KindTime, N: start}); x.N < start+20*quarter; x.N += quarter {
					instants := reading.solve(op, x, c.others)
					if len(c.steps) == 0 && op == value.Ge {
						instants = [3]value.Value{x, x, x}
					}
					for quarters := int64(-12); quarters < 110; quarters++ {
						for now := start + quarters*quarter - 1; now <= start+quarters*quarter+1; now++ {
							got := now >= instants[0].N && now < instants[1].N || now >= instants[2].N
							if want := op.Holds(through(reading.calls(c.others), now), x); got != want {
								t.Fatalf("%s %s %s at %s: got %t", name, op, value.TimestampType.Format(x), value.TimestamptzType.Format(value.Value{Kind: value.KindTime, N: now}), got)
							}
						}
					}
				}
			}
		}
	}
}
