package value

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var callsEach = flag.Int("calls", 60, "how many calls of each overload to compare with PostgreSQL")

// modes are the strings that mean something to a function. They are tried at one place among its arguments, or else at all.
var modes = func() map[string]mode {
	words := strings.Fields
	fields := words("us milliseconds Second min hour day week month quarter year decade century millennium dow isodow doy isoyear epoch EPOCH julian fortnight")
	periodWords := words("second MINUTE час Day НЕДЕЛЯ TenDays month квартал HALFYEAR year")
	patterns := words(`a ^a.$ (a)(b?) [a-c]+ я+|b (?i)A \d \w+@ (.*)/(.*) \s*$ [^/]+ a*? (a|ab)+ \1 ( [[:upper:]] g i`)
	keys := words("a b ab 0 1 -1 +1 x 1.0")
	all := map[string]mode{
		"extract": {0, fields}, "date_part": {0, fields}, "date_trunc": {0, fields},
		"timezone":      {0, words("UTC utc Europe/Berlin Europe/Moscow America/New_York Australia/Lord_Howe Etc/GMT-3 CET +03 Mars/Base")},
		"BEGINOFPERIOD": {1, periodWords}, "ENDOFPERIOD": {1, periodWords}, "DATEADD": {1, periodWords}, "DATEDIFF": {2, periodWords},
		"encode": {1, words("hex BASE64 escape")}, "decode": {-1, words("hex hex base64 base64 00ff YQ== YWJj 0")},
		"convert_to": {1, words("UTF8 utf-8 LATIN1")}, "convert_from": {1, words("UTF8 utf-8 LATIN1")},
		"format": {0, words("%s %s/%s%% a %I %")}, "similar_to_escape": {-1, words(`%(a|b)_ [a_%]. \ # a#%\ []a]`)},
		"regexp_replace": {-1, append(words(`g gi <\1\&\\$1\x>`), patterns...)},
	}
	for _, name := range words("~ ~* !~ !~* substring regexp_like regexp_match regexp_split_to_array regexp_split_to_table") {
		all[name] = mode{-1, patterns}
	}
	for _, name := range words("-> ->> - ? jsonb_exists jsonb_extract_path jsonb_extract_path_text json_extract_path json_extract_path_text") {
		all[name] = mode{-1, keys}
	}
	return all
}()

type mode struct {
	at    int
	words []string
}

// failsRarely lists the Fallible functions that fail only for values too large to try here.
var failsRarely = strings.Fields("round(numeric) floor(numeric) ceil(numeric) ceiling(numeric)")

// pools holds the values to try for each type. Its first entry is for untyped literals.
type pools struct {
	types  []Type
	values [][]Value
}

func newPools(o *oracle) *pools {
	p := &pools{types: []Type{UnknownType}, values: [][]Value{{Text("1"), Text("a"), Text("{1}"), Text("1 day"), Text("2024-01-31 10:00")}}}
	for _, c := range o.columns {
		if at := slices.IndexFunc(p.types, c.of.Same); at >= 0 {
			p.values[at] = append(p.values[at], c.values...)
		} else {
			p.types, p.values = append(p.types, c.of.InUTC()), append(p.values, slices.Clone(c.values))
		}
	}
	p.types[0] = UnknownType.WithDefaultCollation(&defaultCollation).InUTC()
	return p
}

func (p *pools) pick(random *rand.Rand, name string, at int, t Type) Value {
	m, hasModes := modes[name]
	values := p.values[slices.IndexFunc(p.types, t.Same)]
	switch {
	case random.IntN(20) == 0:
		return Value{}
	case t.isString() && hasModes && (m.at == at || m.at < 0 && random.IntN(3) < 1+min(at, 1)):
		return t.textValue(m.words[random.IntN(len(m.words))])
	case t.IsInteger() && random.IntN(3) > 0:
		return Int(random.Int64N(7) - 2)
	default:
		return values[random.IntN(len(values))]
	}
}

// signatures returns lists of argument types for a name. own has some for each overload, with no conversion needed.
// converted has those that differ from them in one type, and so test the choice of an overload.
func (p *pools) signatures(random *rand.Rand, b *Builtin) (own, converted [][]Type) {
	seen := map[string]bool{}
	for _, overload := range b.overloads {
		if strings.HasPrefix(overload.usage, mcharUsage) {
			continue // PostgreSQL lacks the type. See TestStringFunctionsKeepMVarchar.
		}
		found := 0
		for _, args := range p.attempts(random, overload) {
			best := b.best(args)
			if len(best) != 1 || best[0].builtin != overload || !slices.EqualFunc(args, best[0].parameters, Type.Same) || seen[TypeList(args)] {
				continue
			}
			if _, err := b.Resolve(args...); err == nil && found < 6 {
				seen[TypeList(args)], own = true, append(own, args)
				found++
			}
		}
		if found == 0 {
			panic(fmt.Sprintf("no call reaches %s%s%s", b.Name, overload.signature(), overload.usage))
		}
	}
	for _, args := range own {
		for at := range args {
			for _, t := range p.types {
				changed := slices.Concat(args[:at], []Type{t}, args[at+1:])
				if _, err := b.Resolve(changed...); err == nil && !seen[TypeList(changed)] {
					seen[TypeList(changed)], converted = true, append(converted, changed)
				}
			}
		}
	}
	return own, converted
}

// attempts returns random lists of types, in which each parameter of a fixed type has that type.
func (p *pools) attempts(random *rand.Rand, overload *builtin) (all [][]Type) {
	fixed := func(t Type) Type { return p.types[slices.IndexFunc(p.types, t.Same)] }
	likely := []Type{TextType, TimestampType, TimestamptzType, NumericType}
	tries := 200
	if overload.match != nil {
		tries = 2000
	}
	for range tries {
		count := len(overload.takes) - random.IntN(overload.optional+1)
		if overload.match != nil {
			count = 1 + random.IntN(3)
		} else if overload.variadic && count > 0 {
			count += random.IntN(4)
		}
		shared := p.types[1+random.IntN(len(p.types)-1)]
		args := make([]Type, count)
		for i := range args {
			args[i] = p.types[1+random.IntN(len(p.types)-1)]
			if overload.match != nil {
				if random.IntN(4) > 0 {
					args[i] = fixed(likely[random.IntN(len(likely))])
				}
				continue
			}
			switch declared := overload.takes[min(i, len(overload.takes)-1)]; declared {
			case anyArray, compatibleArray:
				args[i] = shared
			case compatible:
				args[i] = fixed(shared.scalar())
			case anyValue, anyScalar:
			default:
				args[i] = fixed(declared)
			}
		}
		all = append(all, args)
	}
	return all
}

// trial is one call, with what it gave here.
type trial struct {
	f       *Func
	sql     string
	args    []Value
	result  Value
	untyped bool
}

// try makes a call as a binder would: it converts the arguments, and shows Given some of them.
func try(random *rand.Rand, b *Builtin, f *Func, types []Type, values []Value, asWritten bool) trial {
	args, constants, literals := make([]Value, len(values)), make([]Value, len(values)), make([]string, len(values))
	for i, v := range values {
		conversion, _ := Convert(types[i], f.Parameters[i])
		args[i], literals[i] = conversion.convert(v), types[i].Literal(v)
		if conversion != nil && !asWritten {
			literals[i] = conversion.SQL(literals[i : i+1])
		}
		if m, hasModes := modes[b.Name]; hasModes && m.at == i && isPolicyOnly(b) || random.IntN(2) == 0 {
			constants[i] = args[i]
		}
	}
	given, err := f.Given(constants)
	if err != nil || given.given != nil && isPolicyOnly(b) {
		return trial{}
	}
	if containsNull(args) && b.Name == "DATEADD" {
		return trial{} // Its SQL fails for a count that is out of range, even beside a NULL.
	}
	sql := given.SQL(literals)
	if asWritten && !f.Set {
		sql = callSQL(b.Name)(literals)
	}
	return trial{given, sql, args, given.Call(args), asWritten && slices.ContainsFunc(types, Type.IsUnknown)}
}

func isPolicyOnly(b *Builtin) bool { return PostgreSQL.Lookup(b.Name) == nil }

// TestEveryBuiltinMatchesPostgreSQL needs no change for a new function, unless that has modes. Pass -calls 2000 for a deeper run.
func TestEveryBuiltinMatchesPostgreSQL(t *testing.T) {
	o := newOracle(t, append(samples(), moreSamples()...))
	p := newPools(o)
	tested := map[*builtin]bool{}
	isNew := func(overload *builtin) bool { return !tested[overload] }
	names := slices.Concat(slices.Sorted(maps.Keys(registry[PostgreSQL])), slices.Sorted(maps.Keys(registry[Policy])))
	for _, name := range names {
		b := Policy.Lookup(name)
		if !slices.ContainsFunc(b.overloads, isNew) {
			continue
		}
		for _, overload := range b.overloads {
			tested[overload] = true
		}
		t.Run(strings.ReplaceAll(name, "/", "divide"), func(t *testing.T) {
			random := rand.New(rand.NewPCG(uint64(len(name)), uint64(*callsEach)))
			own, converted := p.signatures(random, b)
			var trials []trial
			for i, types := range slices.Concat(own, converted) {
				f, _ := b.Resolve(types...)
				isOwn := i < len(own)
				// Far more calls are made here than in PostgreSQL, which gets the first of them, and the first that fails.
				var made []trial
				for len(made) < *callsEach*10 && (isOwn || len(made) < 1+*callsEach/50) {
					values := make([]Value, len(types))
					for at, typ := range types {
						values[at] = p.pick(random, b.Name, at, typ)
					}
					made = append(made, try(random, b, f, types, values, !isOwn && !isPolicyOnly(b) && !strings.HasPrefix(f.Name, "+(")))
				}
				made = slices.DeleteFunc(made, func(c trial) bool { return c.f == nil })
				checkPromises(t, made)
				failing := slices.IndexFunc(made, func(c trial) bool { return c.result.IsError() })
				if failing >= 0 {
					trials = append(trials, made[failing])
				} else if isOwn && f.Fallible && b.overloads[0].match == nil && f.given == nil && len(types) > 0 && !mayNeverFail(f) {
					t.Errorf("%s is Fallible, but never failed", f.Name)
				}
				trials = append(trials, made[:min(len(made), *callsEach)]...)
			}
			o.compare(t, trials)
		})
	}
}

// mayNeverFail also excuses arrays, which fail only with shapes that few of the sample types have.
func mayNeverFail(f *Func) bool {
	return slices.Contains(failsRarely, f.Name) || slices.ContainsFunc(f.Parameters, Type.IsArray)
}

// checkPromises tests what the engine relies on: Fallible, Terms and Rising. Where a Func is Rising, all the trials must have its types.
func checkPromises(t *testing.T, trials []trial) {
	for i, c := range trials {
		if c.result.IsError() && !c.f.Fallible && !slices.ContainsFunc(c.args, Value.IsError) {
			t.Errorf("%s is not Fallible, but %s fails: %s", c.f.Name, c.sql, c.result.S)
			return
		}
		if containsNull(c.args) || slices.ContainsFunc(c.args, Value.IsError) {
			continue
		}
		if terms := c.f.Terms; terms != nil {
			shared := slices.ContainsFunc(terms.Of[0](c.args[0]), func(term Value) bool { return slices.Contains(terms.Of[1](c.args[1]), term) })
			if c.result.IsTrue() && !shared || terms.Exact && shared && !c.result.IsTrue() {
				t.Errorf("%s is %v, but sharing a term is %v", c.sql, c.result.IsTrue(), shared)
				return
			}
		}
		for at, low := range c.args {
			others := slices.Concat(c.args[:at], []Value{{}}, c.args[at+1:])
			if c.f.Rising == nil || low.Kind == KindText || !c.f.Rising(others) {
				continue
			}
			others[at] = trials[(i+1)%len(trials)].args[at]
			other := c.f.Call(others)
			if other.Kind > KindError && c.result.Kind > KindError && Compare(low, others[at])*Compare(c.result, other) < 0 {
				t.Errorf("%s is Rising, but falls between %s and %s", c.sql, c.f.Parameters[at].Format(low), c.f.Parameters[at].Format(others[at]))
				return
			}
		}
	}
}

// compare evaluates all the calls in one query. A call that is refused here as inexact may give anything there.
func (o *oracle) compare(t *testing.T, trials []trial) {
	o.Exec(`CREATE OR REPLACE FUNCTION evaluate(expression text, type text, OUT result text) LANGUAGE plpgsql AS $$
		BEGIN
			EXECUTE format('SELECT CASE WHEN pg_typeof(v) <> pg_typeof(NULL::%s) THEN ''a '' || pg_typeof(v) WHEN v IS NOT NULL THEN format(''%%s'', v) END
				FROM (SELECT %s) t(v)', type, expression) INTO result;
		EXCEPTION
			WHEN data_exception OR feature_not_supported OR program_limit_exceeded OR internal_error THEN result := 'ERROR';
			WHEN ambiguous_function OR datatype_mismatch THEN result := 'UNTYPED';
			WHEN OTHERS THEN result := SQLERRM;
		END $$`)
	trials = slices.DeleteFunc(trials, func(c trial) bool { return c.result.IsError() && strings.Contains(c.result.S, inexact) })
	if len(trials) == 0 {
		t.Fatal("every call was refused")
	}
	rows := make([]string, len(trials))
	for i, c := range trials {
		rows[i] = fmt.Sprintf("(%s, %s)", Quote(c.sql), Quote(c.f.Result.SQL()))
	}
	wrong := map[string]bool{}
	for i, want := range o.Strings("SELECT evaluate(e, t) FROM (VALUES " + strings.Join(rows, ", ") + ") calls(e, t)") {
		c := trials[i]
		got := shown(c.f.Result, c.result)
		if c.f.Set && c.result.IsNull() {
			got = "{}"
		}
		// An argument that is not in a form that Input takes is an error here, whatever PostgreSQL makes of it.
		// And some untyped literals get a type here where PostgreSQL asks for a cast.
		if slices.ContainsFunc(c.args, Value.IsError) || c.untyped && want == "UNTYPED" || wrong[c.f.Name] {
			continue
		}
		if got != want {
			wrong[c.f.Name] = true
			t.Errorf("%.300s gives %.100q (%.60v), want %.100q", c.sql, got, c.result.asError(), want)
		} else if reread, err := c.f.Result.Parse([]byte(want)); c.result.Kind > KindError && (err != nil || reread != c.result) {
			wrong[c.f.Name] = true
			t.Errorf("%.300s is %+v when computed and %+v when parsed (%v)", c.sql, c.result, reread, err)
		}
	}
}

// moreSamples are for functions alone, since the tests of comparisons try every pair of samples.
func moreSamples() []sample {
	words := strings.Fields
	wallClocks := []string{"2024-01-30 23:00", "2024-01-31 01:00", "2024-03-31 02:30", "2024-10-27 02:30", "2024-10-27 00:59:59.999999", "2024-10-27 01:00",
		"2024-12-30 12:34:56.789012", "2021-01-03", "2014-10-26 01:30", "1900-07-11 05:00", "2100-11-07 01:30", "2023-02-21 10:00", "2023-05-20 23:59:59"}
	var zoned []string
	for _, clock := range wallClocks[:7] {
		zoned = append(zoned, clock+"+00")
	}
	return []sample{
		{"text", named("text", -1), []string{"a,b,,c", ",", "abab", " я ab ", "Ann@One.test", "home/7/f", "a\nb", "ß", strings.Repeat("x", 57)}},
		{"bytea", named("bytea", -1), []string{"abc", strings.Repeat("y", 57), strings.Repeat("z", 115)}},
		{"integer", named("int4", -1), words("2024 12 31 55296 1103")},
		{"numeric", named("numeric", -1), words("-2.5 1234.5678 0.5 -0.04 7")},
		{"double precision", named("float8", -1), words("2.5 -0.3 1.7 86400.0000005 1700000000.25")},
		{"date", named("date", -1), words("2024-01-31 2023-03-21 2021-01-03")},
		{"timestamp", named("timestamp", -1), wallClocks},
		{"timestamptz", named("timestamptz", -1), append(zoned, "-infinity", "294276-12-31 23:59:59+00", "4714-11-24 00:00+00 BC")},
		{"jsonb", named("jsonb", -1), []string{`["a", "b", 1]`, `[[1, 2], {"a": 1}]`, `[{"a": 1.0, "b": 2}]`, `[{}]`, `{"a": [1, "a"], "b": 0}`, `{"a": 1}`, `{"a": []}`, `{"ab": {}}`, `[1]`, `["a"]`}},
		{"text[]", arrayOf(named("text", -1)), words("{ab,b,0} {a,-1} {0,1} {b,a} {{a},{b}} {1}")},
		{"integer[]", arrayOf(named("int4", -1)), words("{2,1,2} {3,4} [2147483646:2147483646]={1}")},
		{"jsonb[]", arrayOf(named("jsonb", -1)), []string{`{1,"[1.0]"}`, "{1.0}"}},
	}
}
