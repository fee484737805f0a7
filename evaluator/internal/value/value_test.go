package value

import (
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/schema"
)

func collated(name string, collation schema.Collation) Type {
	t := named(name, -1)
	t.Collation = collation
	return TypeOf(t)
}

func TestRefusalsGiveTheirReason(t *testing.T) {
	var (
		english  = collated("text", schema.Collation{Name: "en_US.UTF-8", Default: true})
		german   = collated("text", schema.Collation{Name: "de_DE"})
		bytewise = collated("varchar", schema.Collation{Name: "C", Bytewise: true})
		loose    = collated("text", schema.Collation{Name: "ignore_case", Nondeterministic: true})
		turkish  = collated("citext", schema.Collation{Default: true, CType: "tr_TR.UTF-8"})
		document = collated("jsonb", schema.Collation{Name: "en_US.UTF-8", Default: true})
		zoned    = TypeOf(named("timestamptz", -1))
		address  = TypeOf(named("inet", -1))
		impostor = TypeOf(schema.Type{OID: 20000, Name: "date", SQL: "mine.date"})
	)
	compare := func(op Op, a, b Type) error { _, _, err := Coerce(op, a, b); return err }
	other := func(_ *Func, err error) error { return err }
	_, floatSum := sum(TypeOf(named("float8", -1)))
	_, englishMin := Policy.Lookup("min").Fold(english)
	_, money := TypeNamed("money")
	_, tooPrecise := TypeNamed("NUMBER", 2, 3)
	for i, c := range []struct {
		err  error
		want string
	}{
		{compare(Eq, english, UnknownType), ""},
		{compare(Lt, english, UnknownType), `order under the collation "en_US.UTF-8"`},
		{compare(Lt, english, bytewise), ""},
		{compare(Lt, UnknownType, UnknownType), "come from no column"},
		{compare(Eq, german, bytewise), "conflict"},
		{compare(Eq, english, loose), "nondeterministic"},
		{other(Policy.Lookup("LIKE").Resolve(loose, UnknownType)), "nondeterministic"},
		{compare(Eq, turkish, UnknownType), "tr_TR"},
		{compare(Eq, document, document), ""},
		{compare(Lt, document, document), "order of jsonb"},
		{document.Rankable(), "order of jsonb"},
		{compare(Eq, zoned, TimestampType), "time zone"},
		{other(Cast(zoned, TextType)), "time zone"},
		{other(Cast(TimestampType, zoned)), "time zone"},
		{compare(Eq, address, address), "type inet"},
		{compare(Eq, impostor, UnknownType), "type mine.date"},
		{compare(Eq, IntType, english), "cannot compare integer with text"},
		{compare(Eq, TypeOf(enumOf("a", moods)), TypeOf(enumOf("b", moods))), "do not match"},
		{other(Policy.Lookup("+").Resolve(IntType, english)), "two numbers"},
		{floatSum, "order of the rows"},
		{englishMin, "collation"},
		{money, `no type "money"`},
		{tooPrecise, "scale"},
	} {
		if c.want == "" && c.err != nil || c.want != "" && (c.err == nil || !strings.Contains(c.err.Error(), c.want)) {
			t.Errorf("case %d: got %v, want %q", i, c.err, c.want)
		}
	}
}

// callWithLiterals makes a call whose arguments are all literals of one type. It returns the result's text, or why there is none.
func callWithLiterals(t *testing.T, b *Builtin, of Type, literals ...string) string {
	f, err := b.Resolve(slices.Repeat([]Type{of}, len(literals))...)
	if err != nil {
		return err.Error()
	}
	args := make([]Value, len(literals))
	for i, literal := range literals {
		if args[i], err = f.Parameters[i].Input(literal); err != nil {
			t.Fatal(err)
		}
	}
	if f, err = f.Given(args); err != nil {
		return err.Error()
	}
	return f.Result.Format(f.Call(args))
}

func TestFromJSON(t *testing.T) {
	for _, c := range []struct {
		of        schema.Type
		raw, want string
	}{
		{named("int4", -1), `7`, "7"},
		{named("int8", -1), `"9223372036854775807"`, "9223372036854775807"},
		{named("int4", -1), `null`, "NULL"},
		{named("int4", -1), `1.5`, `"1.5" is not a valid integer`},
		{named("int2", -1), `40000`, `"40000" is out of range for smallint`},
		{named("bool", -1), `true`, "t"},
		{named("numeric", 5<<16|2+4), `499.995`, "500.00"},
		{named("numeric", 5<<16|2+4), `999.995`, "numeric field overflow"},
		{named("numeric", 3<<16|0x7fe+4), `1250`, "1300"},
		{named("varchar", 2+4), `"abc"`, "value too long for type varchar(2)"},
		{named("text", -1), `{"a": 1}`, "not a valid text"},
		{named("text", -1), `"\ud83d"`, "half of a surrogate pair"},
		{named("text", -1), `"\u0000"`, "cannot store"},
		{named("date", -1), `"today"`, "depend on the session or the clock"},
		{named("date", -1), `"01/02/2024"`, "write it as 2024-12-31"},
		{named("date", -1), `"2023-02-29"`, "out of range"},
		{named("timestamptz", -1), `"2024-01-01 10:00"`, "time zone"},
		{enumOf("mood", moods), `"glad"`, "its labels are"},
		{arrayOf(named("int4", -1)), `[[1, null], ["3", 4]]`, "{{1,NULL},{3,4}}"},
		{arrayOf(named("int4", -1)), `[[1], 2]`, "differ in length or depth"},
		{named("jsonb", -1), `{"b": 1, "a": [1e1]}`, `{"a": [10], "b": 1}`},
		{named("jsonb", -1), `{`, "not valid JSON"},
	} {
		v, err := TypeOf(c.of).FromJSON([]byte(c.raw))
		if err != nil && !strings.Contains(err.Error(), c.want) || err == nil && TypeOf(c.of).Format(v) != c.want {
			t.Errorf("%s from %s: got %+v, %v; want %s", c.of.Name, c.raw, v, err, c.want)
		}
	}
}

func TestNumberIsTypedAsPostgreSQLTypesIt(t *testing.T) {
	for literal, want := range map[string]Type{"2147483647": IntType, "2147483648": BigintType, "9223372036854775808": NumericType, "1.0": NumericType, "1e3": NumericType} {
		if _, got, err := Number(literal); err != nil || got != want {
			t.Errorf("%s is a %s (%v), want %s", literal, got, err, want)
		}
	}
}

func TestParseDoesNotAllocateForFixedSizeValues(t *testing.T) {
	for name, output := range map[string][]byte{"int8": []byte("-123456789012"), "numeric": []byte("500.01"), "bool": []byte("t")} {
		of := TypeOf(named(name, -1))
		if allocations := testing.AllocsPerRun(10, func() { _, _ = of.Parse(output) }); allocations > 0 {
			t.Errorf("%s: %v allocations", name, allocations)
		}
	}
}

func TestDocumentsAndListsAreReadInPlace(t *testing.T) {
	field, err := PostgreSQL.Lookup("->>").Resolve(JSONBType, TextType)
	if err != nil {
		t.Fatal(err)
	}
	integers, document, list := IntType.array(), []byte(`{"tag": [1.5, "a.0"], "owner": "ann"}`), []byte("{1,NULL,300}")
	args := []Value{{}, Text("owner")}
	allocations := testing.AllocsPerRun(10, func() {
		args[0], _ = JSONBType.Parse(document)
		readers, _ := integers.Parse(list)
		if field.Apply(args) != Text("ann") || args[0].Key() != args[0] || readers.Key() != readers {
			t.Error("wrong values")
		}
	})
	if allocations > 2 {
		t.Errorf("%v allocations, want one for each value's own text", allocations)
	}
}

// FuzzInput checks that no input panics, and that whatever is accepted survives printing.
func FuzzInput(f *testing.F) {
	all := samples()
	for i, s := range all {
		for _, input := range s.inputs {
			f.Add(uint8(i), input)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, input string) {
		of := TypeOf(all[int(which)%len(all)].schema)
		_, _ = of.FromJSON([]byte(input))
		_, _ = of.Parse([]byte(input))
		v, err := of.Input(input)
		if err != nil {
			return
		}
		if again, err := of.Parse([]byte(of.Format(v))); err != nil || again != v {
			t.Fatalf("%s %q: %+v reads back as %+v, %v", of, input, v, again, err)
		}
		if v.Kind == KindJSON && !documentContains([]Value{v, v.Key()}).IsTrue() {
			t.Fatalf("%q does not contain itself", input)
		}
		if key := v.Key(); key.Key() != key || Compare(v, key) != 0 {
			t.Fatalf("%s %q: %+v has the Key %+v", of, input, v, key)
		}
	})
}
