package value

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// These tests are for what SQL writes with syntax of its own, so that it is not in the registry.

func trialOf(f *Func, args ...Value) trial {
	literals := make([]string, len(args))
	for i, arg := range args {
		literals[i] = f.Parameters[i].Literal(arg)
	}
	return trial{f: f, sql: f.SQL(literals), args: args, result: f.Call(args)}
}

func TestArraySyntaxMatchesPostgreSQL(t *testing.T) {
	o := newOracle(t, samples())
	var trials []trial
	for _, c := range o.columns {
		values := append(slices.Clone(c.values), Value{})
		trials = append(trials, trialOf(MakeArray(c.of, 0)))
		for i, v := range values {
			trials = append(trials, trialOf(MakeArray(c.of, 2), v, v), trialOf(MakeArray(c.of, 2), v, values[(i+1)%len(values)]))
			if !c.of.IsArray() {
				continue
			}
			for _, from := range []int64{math.MinInt32, 0, 1, 2} {
				trials = append(trials, trialOf(Subscript(c.of), v, Int(from)), trialOf(Slice(c.of), v, Int(from), Int(1)), trialOf(Slice(c.of), v, Int(from), Int(math.MaxInt32)))
			}
		}
	}
	checkPromises(t, trials)
	o.compare(t, trials)
}

func TestCastsMatchPostgreSQL(t *testing.T) {
	var targets []Type
	for _, spelled := range strings.Fields(`bool int2 int4 int8 numeric numeric,4,2 numeric,3 float4 float8 text varchar,2 bpchar bpchar,4 name uuid bytea json jsonb
		date timestamp timestamp,0 timestamptz interval interval,32767,2 interval,1024 interval,6 _int4 _numeric,3,1 _text _varchar,1 _mood`) {
		name, rest, _ := strings.Cut(spelled, ",")
		var modifiers []int
		for modifier := range strings.FieldsFuncSeq(rest, func(r rune) bool { return r == ',' }) {
			n, _ := IntType.Input(modifier)
			modifiers = append(modifiers, int(n.N))
		}
		target, err := BuiltinType(name, modifiers...)
		if name == "_mood" {
			target, err = ArrayOf(TypeOf(enumOf("mood", moods)))
		}
		if err != nil {
			t.Fatal(err)
		}
		targets = append(targets, target)
	}
	o := newOracle(t, append(samples(), randomNumbers()...))
	var trials []trial
	for _, c := range o.columns {
		before := len(trials)
		for _, target := range targets {
			f, err := Cast(c.of.InUTC(), target)
			if err != nil {
				continue
			}
			f.Parameters = []Type{c.of}
			var made []trial
			for _, v := range c.values {
				made = append(made, trialOf(f, v))
			}
			checkPromises(t, made)
			failed := slices.ContainsFunc(made, func(c trial) bool { return c.result.IsError() })
			hasExtremes := c.of.IsNumber() && !c.of.modified && len(c.values) < 30 // The random samples are the long ones.
			if f.Fallible && !failed && hasExtremes && !target.modified {
				t.Errorf("%s is Fallible, but never failed", f.Name)
			}
			trials = append(trials, made...)
		}
		if len(trials) == before {
			t.Errorf("%s has no cast", c.declaration)
		}
	}
	o.compare(t, trials)
}

func TestIntervalsAreReadAsPostgreSQLReadsThem(t *testing.T) {
	random := rand.New(rand.NewPCG(5, uint64(*callsEach)))
	pick := func(choices string) string {
		all := strings.Split(choices, "|")
		return all[random.IntN(len(all))]
	}
	const numbers = "1|2|-3|+4|0|1.5|-0.25|0.0000005|59.9999999|2.333|100000|2147483647|178956971"
	f, _ := Cast(TextType, IntervalType)
	f.Parameters = []Type{TextType}
	var trials []trial
	for range *callsEach * 30 {
		text := pick("||||@ ")
		for range random.IntN(4) {
			text += pick(numbers) + pick(" | |") + pick("us|ms|s|SECONDS|m|min|h|d|days|w|mon|y|decades|c|mil|qtr|microseconds") + " "
		}
		text += pick("|||4:05|-04:05:06|1 2:3:4.5|-1 +25:00|7") + pick("||| ago")
		if random.IntN(6) == 0 {
			text = fmt.Sprintf("P%s%s%s%s%s", pick(numbers), pick("Y|M|W|D"), pick("||T"), pick(numbers), pick("M|D|H|S"))
		}
		if c := trialOf(f, Text(text)); !c.result.IsError() {
			trials = append(trials, c)
		}
	}
	newOracle(t, nil).compare(t, trials)
}
