package value

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

var (
	defaultCollation = schema.Collation{Name: "C.UTF-8", Default: true, Bytewise: true, CType: "C.UTF-8"}
	moods            = []string{"sad", "ok", "a b", "happy"}
)

func named(name string, modifier int32) schema.Type {
	return schema.Type{Name: name, SQL: name, Modifier: modifier, Collation: defaultCollation}
}

func collatedC(t schema.Type) schema.Type {
	t.Collation = schema.Collation{Name: "C", Bytewise: true}
	return t
}

func enumOf(name string, labels []string) schema.Type {
	t := named(name, -1)
	t.Labels = labels
	return t
}

func arrayOf(element schema.Type) schema.Type {
	return schema.Type{Name: "_" + element.Name, SQL: element.SQL + "[]", Modifier: element.Modifier, Element: &element, Collation: element.Collation}
}

// sample is a type with values that are likely to tell two implementations apart.
type sample struct {
	declaration string
	schema      schema.Type
	inputs      []string
}

func samples() []sample {
	words := strings.Fields
	texts := []string{"", " ", "a", "a ", "A", "ab", "a\t", "b", "я", "Я", "a%", "%", "_", "%b", `a\%`, `\\`, "_%_", "1", "it's"}
	times := []string{"infinity", "-infinity", "2000-01-01", "1999-12-31", "2024-02-29", "0001-01-01", "0001-12-31 BC", "4714-11-24 BC", "294276-12-31"}
	clocks := append(times[:len(times):len(times)], "2024-02-29 00:00:00.000001", "1999-12-31 23:59:59.5", "0044-03-15 12:30:00.25 BC")
	zoned := []string{"infinity", "2024-02-29 03:00:00+03", "2024-02-29T00:00:00Z", "2024-02-28 23:30:00.5-00:30", "0044-03-15 12:30:00+00 BC"}
	return []sample{
		{"boolean", named("bool", -1), words("t f")},
		{"smallint", named("int2", -1), words("0 1 -1 7 32767 -32768")},
		{"integer", named("int4", -1), words("0 1 -1 2 -7 16777217 2147483647 -2147483648")},
		{"bigint", named("int8", -1), words("0 1 -1 3 4294967301 9007199254740993 9223372036854775807 -9223372036854775808")},
		{"numeric", named("numeric", -1), words(`0 0.00 1 1.00 -1.5 2.5 0.1 3 10000 0.00001234 99.995 1e30 -1e-30 1e400 1e-400
			9223372036854775807.0 9223372036854775808 -9223372036854775808.00 922337203685477580.8 NaN Infinity -Infinity`)},
		{"numeric(5,2)", named("numeric", 5<<16|2+4), words("1 -0.005 999.994")},
		{"real", named("float4", -1), words("0 -0 1 0.1 -2.5 16777216 1234567 3e38 1e-44 NaN Infinity -Infinity")},
		{"double precision", named("float8", -1), words("0 -0 1 0.1 3.5 1e15 1e23 9007199254740992 9223372036854775808 1e308 5e-324 NaN Infinity -Infinity")},
		{"text", named("text", -1), texts},
		{"varchar(3)", named("varchar", 3+4), []string{"", "a", "a ", "A", "abc  ", "a%"}},
		{"char(3)", named("bpchar", 3+4), []string{"", "a", "A", "a\t", "я", "a%", "1"}},
		{"citext", named("citext", -1), []string{"", "a", "A", "a ", "B", "я", "Я", "A%", "_", "İ", "ΑΣ"}},
		{"uuid", named("uuid", -1), words("00000000-0000-0000-0000-000000000000 {A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11} a0eebc999c0b4ef8bb6d6bb9bd380a12")},
		{"bytea", named("bytea", -1), []string{"", `\x00`, `\xFF 01`, `\x0000`, `a\\\001`}},
		{"date", named("date", -1), append(times, "294277-01-01", "5874897-12-31")},
		{"timestamp", named("timestamp", -1), clocks},
		{"timestamp(0)", named("timestamp", 0), []string{"1999-12-31 23:59:59.5", "2024-01-01T10:00:00.5"}},
		{"timestamptz", named("timestamptz", -1), zoned},
		{"interval", named("interval", -1), []string{"0", "1 day", "24 hours", "1 mon", "30 days", "-1 year -2 mons +3 days -04:05:06.5", "8 s", "1.5 weeks ago", "P1Y2M3DT4H5M6.5S",
			"1.55 years 0.7 months", "1 12:00", "2562047788:00:54.775807", "178956970 years 7 mons", "-2147483648 days", "-0.000001", "@ 1h 2m 1.5ms"}},
		{"interval day", named("interval", 1<<3<<16|allDigits), []string{"1 day 23 hours", "1 mon"}},
		{"interval(1)", named("interval", allFields<<16|1), []string{"1.25 s", "-1.25 s"}},
		{"name", collatedC(named("name", -1)), []string{"", "a", "A", "a ", strings.Repeat("я", 40)}},
		{"mood", enumOf("mood", moods), moods},
		{"jsonb", named("jsonb", -1), []string{`null`, `true`, `false`, `1`, `1.0`, `1e2`, `-0`, `"a"`, `"1.0"`, `"\u00e9\n\/\ud83d\ude00\u001f"`, `[]`, `{}`, `[[]]`, `[null]`, `[1, "a"]`,
			`[1.0,"a"]`, `{"a": 1, "a": 2.50}`, `{"a": 2.5}`, `{"ab": {"b": [1]}, "b": null}`, `{"a": "x", "": true}`, `{"b": 0}`, `{"aa": 0}`}},
		{"json", named("json", -1), []string{`null`, ` 1.0e1 `, `"a\u0041"`, `[ ]`, `{}`, ` [1 , "a",null, [2 ]]`, `{"a": 1, "\u0061" : { "b" :"]\\"}, "b":null}`, `{"a": 1, "b": "\u0000"}`}},
		{"integer[]", arrayOf(named("int4", -1)), []string{"{}", "{1}", "{ 1 , 2 }", "{1,null}", "{NULL}", "{{1,2},{3,4}}", "{1,2,3,4}", "[0:1]={1,2}", "{{1},{2}}"}},
		{"numeric[]", arrayOf(named("numeric", -1)), []string{"{1}", "{1.0}", "{0.1,NaN}"}},
		{"text[]", arrayOf(named("text", -1)), []string{"{}", `{a,"b c"}`, `{"",NULL,"NULL"}`, `{"a\"\\","{}"}`, "{a}", `{"a "}`}},
		{"char(2)[]", arrayOf(named("bpchar", 2+4)), []string{"{a}", "{a,b}"}},
		{"citext[]", arrayOf(named("citext", -1)), []string{"{a}", "{A}", "{B}"}},
		{"mood[]", arrayOf(enumOf("mood", moods)), []string{"{ok}", `{happy,"a b"}`}},
	}
}

// randomNumbers adds numerics and floats of every size, for the rules of scale and of printing.
func randomNumbers() []sample {
	random := rand.New(rand.NewPCG(1, 2))
	all := []sample{{"numeric", named("numeric", -1), nil}, {"real", named("float4", -1), nil}, {"double precision", named("float8", -1), nil}}
	for range 60 {
		digits := fmt.Sprint(random.Int64()-math.MaxInt64/2, random.Uint64())
		digits = strings.ReplaceAll(digits, " ", "")
		all[0].inputs = append(all[0].inputs, fmt.Sprintf("%se%d", digits[:2+random.IntN(25)], random.IntN(30)-22))
		all[1].inputs = append(all[1].inputs, strconv.FormatFloat(random.NormFloat64()*math.Pow10(random.IntN(20)-8), 'g', random.IntN(9)+1, 64))
		all[2].inputs = append(all[2].inputs, strconv.FormatFloat(random.NormFloat64()*math.Pow10(random.IntN(36)-10), 'g', random.IntN(17)+1, 64))
	}
	return all
}

// column is a sample as PostgreSQL stores it, in a table with the columns n and v.
type column struct {
	sample
	table  string
	of     Type
	values []Value
}

// oracle is a database that holds samples.
type oracle struct {
	*pgtest.DB
	t       *testing.T
	columns []column
}

func newOracle(t *testing.T, samples []sample) *oracle {
	shared := pgtest.New(t)
	name := shared.Name + "_utf8"
	shared.Exec("CREATE DATABASE " + name + " TEMPLATE template0 ENCODING 'UTF8' LOCALE 'C.UTF-8'")
	o := &oracle{DB: pgtest.Open(t, shared.Server, name), t: t}
	o.Exec(`CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('sad', 'ok', 'a b', 'happy'); SET TimeZone = UTC; SET DateStyle = ISO; SET jit = off`)
	for i, s := range samples {
		c := column{sample: s, table: fmt.Sprint("sample", i), of: TypeOf(s.schema)}
		rows := make([]string, len(s.inputs))
		for n, input := range s.inputs {
			rows[n] = fmt.Sprintf("(%d, %s)", n, Quote(input))
		}
		o.Exec(fmt.Sprintf("CREATE TABLE %[1]s (n int, v %[2]s); INSERT INTO %[1]s VALUES %[3]s", c.table, s.declaration, strings.Join(rows, ", ")))
		for _, output := range o.Strings("SELECT v FROM " + c.table + " ORDER BY n") {
			v, err := c.of.Parse([]byte(output))
			if err != nil {
				t.Fatal(err)
			}
			if printed := c.of.Format(v); printed != output {
				t.Errorf("%s: PostgreSQL's %s is printed as %s", s.declaration, output, printed)
			}
			c.values = append(c.values, v)
		}
		o.columns = append(o.columns, c)
	}
	return o
}

const failed = "ERROR"

func shown(t Type, v Value) string {
	if v.IsError() {
		return failed
	}
	return t.Format(v)
}

// check compares compute with an expression over a.v and b.v, in type and on every pair of values.
func (o *oracle) check(a, b column, expression string, result Type, fallible bool, compute func(x, y Value) Value) {
	o.t.Helper()
	where := fmt.Sprintf("%s with a %s, b %s", expression, a.declaration, b.declaration)
	tables := fmt.Sprintf("%s a, %s b", a.table, b.table)
	probe, err := o.Query(fmt.Sprintf("SELECT pg_typeof((SELECT %s FROM %s LIMIT 0)), pg_typeof(%s)", expression, tables, result.Literal(Value{})))
	if err != nil {
		o.t.Errorf("%s: accepted, but PostgreSQL says: %v", where, err)
		return
	}
	if probe[0][0] != probe[0][1] {
		o.t.Errorf("%s: type %s, want %s", where, probe[0][1], probe[0][0])
	}
	printed := fmt.Sprintf("CASE WHEN %[1]s IS NOT NULL THEN format('%%s', %[1]s) END", expression)
	if fallible {
		o.Exec(fmt.Sprintf(`CREATE OR REPLACE FUNCTION attempt(a %s, b %s) RETURNS text LANGUAGE plpgsql AS
			$$BEGIN RETURN %s; EXCEPTION WHEN data_exception OR feature_not_supported THEN RETURN '%s'; END$$`, a.table, b.table, printed, failed))
		printed = "attempt(a, b)"
	}
	for i, want := range o.Strings(fmt.Sprintf("SELECT %s FROM %s ORDER BY a.n, b.n", printed, tables)) {
		x, y := a.values[i/len(b.values)], b.values[i%len(b.values)]
		v := compute(x, y)
		if got := shown(result, v); got != want {
			o.t.Errorf("%s: on %.50q and %.50q got %.80q, want %.80q", where, a.of.Format(x), b.of.Format(y), got, want)
			return
		}
		if reread, err := result.Parse([]byte(want)); !v.IsNull() && !v.IsError() && (err != nil || reread != v) {
			o.t.Errorf("%s: %.80q is %+v when computed and %+v when parsed (%v)", where, want, v, reread, err)
			return
		}
	}
}

// refuses reports whether PostgreSQL rejects an expression over a.v and b.v for its types.
func (o *oracle) refuses(a, b column, expression string) bool {
	_, err := o.Query(fmt.Sprintf("SELECT %s FROM %s a, %s b LIMIT 0", expression, a.table, b.table))
	return err != nil
}

func (o *oracle) pairs(visit func(a, b column)) {
	for _, a := range o.columns {
		for _, b := range o.columns {
			visit(a, b)
		}
	}
}
