package value

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode"
)

func dependsOnZone(err error) bool { return strings.Contains(err.Error(), "time zone") }

func TestComparisonsMatchPostgreSQL(t *testing.T) {
	o := newOracle(t, samples())
	o.pairs(func(a, b column) {
		// The other four are checked against these two.
		for _, op := range []Op{Eq, Lt} {
			expression := fmt.Sprintf("(a.v %s b.v)", op)
			left, right, err := Coerce(op, a.of, b.of)
			if err != nil {
				if !dependsOnZone(err) && !o.refuses(a, b, expression) {
					t.Errorf("%s %s %s is refused, but PostgreSQL takes it: %v", a.declaration, op, b.declaration, err)
				}
				return
			}
			o.check(a, b, expression, BoolType, left != nil && left.Fallible || right != nil && right.Fallible, func(x, y Value) Value {
				x, y = left.convert(x), right.convert(y)
				if x.IsError() || y.IsError() {
					return Error("")
				}
				for op := Eq; op <= Ge; op++ {
					if holds := op.Holds(x, y); (Compare(x, y) == 0) != (x.Key() == y.Key()) || op.Flip().Holds(y, x) != holds || op.Negate().Holds(x, y) == holds {
						t.Errorf("Key, Compare, Flip and Negate disagree on %+v %s %+v", x, op, y)
					}
				}
				return Bool(op.Holds(x, y))
			})
		}
	})
}

func TestCommonTypesMatchPostgreSQL(t *testing.T) {
	o := newOracle(t, samples())
	o.pairs(func(a, b column) {
		const expression = "(CASE WHEN a.n >= 0 THEN b.v ELSE a.v END)"
		common, err := Common(a.of, b.of)
		if err != nil {
			if !dependsOnZone(err) && !o.refuses(a, b, expression) {
				t.Errorf("%s and %s are refused, but PostgreSQL takes them: %v", a.declaration, b.declaration, err)
			}
			return
		}
		convert, err := Convert(b.of, common)
		if err != nil {
			t.Fatal(err)
		}
		o.check(a, b, expression, common, convert != nil && convert.Fallible, func(_, y Value) Value { return convert.convert(y) })
	})
}

func TestAnyMatchesPostgreSQL(t *testing.T) {
	o := newOracle(t, samples())
	accepted := 0
	o.pairs(func(a, b column) {
		for _, op := range []Op{Eq, Lt} {
			if f, err := Any(op, a.of, b.of); err == nil {
				accepted++
				o.check(a, b, f.SQL([]string{"a.v", "b.v"}), f.Result, f.Fallible, func(x, y Value) Value { return f.Apply([]Value{x, y}) })
			}
		}
	})
	for _, c := range o.columns {
		if c.of.IsArray() {
			f := HasElements(c.of)
			o.check(c, o.columns[0], f.SQL([]string{"a.v"}), f.Result, f.Fallible, func(x, _ Value) Value { return f.convert(x) })
		}
	}
	if accepted < len(o.columns) {
		t.Errorf("only %d tests were accepted", accepted)
	}
}

// The rules for the scale of a result need many more numbers than the test of the whole registry tries.
func TestArithmeticMatchesPostgreSQL(t *testing.T) {
	o := newOracle(t, append(randomNumbers(), slices.DeleteFunc(samples(), func(s sample) bool { return !TypeOf(s.schema).IsNumber() })...))
	o.pairs(func(a, b column) {
		for _, symbol := range []string{"+", "-", "*", "/"} {
			f, err := PostgreSQL.Lookup(symbol).Resolve(a.of, b.of)
			if err != nil {
				t.Fatal(err)
			}
			left, _ := Convert(a.of, f.Parameters[0])
			right, _ := Convert(b.of, f.Parameters[1])
			o.check(a, b, f.SQL([]string{"a.v", "b.v"}), f.Result, f.Fallible, func(x, y Value) Value { return f.Call([]Value{left.convert(x), right.convert(y)}) })
		}
	})
}

func TestInputsAndLiteralsMatchPostgreSQL(t *testing.T) {
	o := newOracle(t, append(samples(), randomNumbers()...))
	for _, c := range o.columns {
		var literals, want []string
		for i, input := range c.inputs {
			raw, _ := json.Marshal(input)
			switch c.of.class {
			case jsonText:
				input = "null" // FromJSON trims the spaces that a literal keeps.
			case jsonb:
				raw = []byte(" " + input)
			}
			if v, err := c.of.FromJSON(raw); input != "null" && (err != nil || v != c.values[i]) {
				t.Errorf("%s: FromJSON(%s) = %+v, %v; PostgreSQL stores %+v", c.declaration, raw, v, err, c.values[i])
			}
			if c.of.Plain() && c.values[i].Key() != c.values[i] {
				t.Errorf("%s is Plain, but %s is not its own Key", c.declaration, input)
			}
			literal := c.of.Literal(c.values[i])
			literals = append(literals, fmt.Sprintf("%s, pg_typeof(%[1]s) = pg_typeof(NULL::%[2]s)", literal, c.declaration))
			want = append(want, c.of.Format(c.values[i]), "t")
		}
		if got := o.Rows("SELECT " + strings.Join(literals, ", "))[0]; !slices.Equal(got, want) {
			t.Errorf("%s: literals read back as %q, want %q", c.declaration, got, want)
		}
	}
}

func TestFoldsAndRanksMatchPostgreSQL(t *testing.T) {
	o := newOracle(t, append(samples(), randomNumbers()...))
	for _, c := range o.columns {
		if c.of.class == jsonText {
			continue // It has no order.
		}
		var folds []*Fold
		for _, name := range []string{"count", "min", "max", "sum"} {
			if fold, err := Policy.Lookup(name).Fold(c.of); err == nil {
				folds = append(folds, fold)
			}
		}
		if len(folds) < 3 {
			t.Errorf("%s has no MIN or MAX", c.declaration)
		}
		for _, fold := range folds {
			for _, count := range []int{0, len(c.values) / 2, len(c.values)} {
				forward, backward := fold.Empty, fold.Empty
				for i := range count {
					forward, backward = fold.Step(forward, c.values[i]), fold.Step(backward, c.values[count-1-i])
				}
				query := fmt.Sprintf("SELECT %s IS NOT DISTINCT FROM %s AND pg_typeof(%[1]s) = pg_typeof(%[2]s) FROM %[3]s WHERE n < %[4]d",
					fold.SQL("v", false), fold.Result.Literal(forward), c.table, count)
				if forward != backward || o.Value(query) != "t" {
					t.Errorf("%s of %s: %+v forward, %+v backward, in %s", fold.Name, c.declaration, forward, backward, query)
				}
			}
		}
		var got []string
		for _, v := range slices.SortedStableFunc(slices.Values(c.values), Compare) {
			got = append(got, c.of.Format(v))
		}
		if want := o.Strings("SELECT v FROM " + c.table + " ORDER BY " + c.of.RankSQL("v") + ", n"); !slices.Equal(got, want) {
			t.Errorf("%s sorts as %q, want %q", c.declaration, got, want)
		}
	}
}

func TestCitextFoldsEveryCasedLetterAsPostgreSQL(t *testing.T) {
	var letters []rune
	for r := range unicode.MaxRune {
		if unicode.IsUpper(r) || unicode.IsLower(r) || unicode.ToLower(r) != r {
			letters = append(letters, r)
		}
	}
	o := newOracle(t, nil)
	for f, collation := range map[folding]string{foldASCII: `"C"`, foldUnicode: `"default"`} {
		want := []rune(o.Value("SELECT lower(" + Quote(string(letters)) + " COLLATE " + collation + ")"))
		for i, got := range []rune(f.lower(string(letters))) {
			if got != want[i] {
				t.Errorf("under %s, %U folds to %U, want %U", collation, letters[i], got, want[i])
			}
		}
	}
}

func TestLikeMatchesPostgreSQLOnEveryShortPattern(t *testing.T) {
	spell := func(alphabet []string, length int) []string {
		all, last := []string{""}, []string{""}
		for range length {
			var next []string
			for _, prefix := range last {
				for _, letter := range alphabet {
					next = append(next, prefix+letter)
				}
			}
			all, last = append(all, next...), next
		}
		return all
	}
	o := newOracle(t, []sample{
		{"text", named("text", -1), spell([]string{"a", "я", "%"}, 3)},
		{"text", named("text", -1), spell([]string{"a", "я", "%", "_", `\%`}, 4)},
	})
	o.check(o.columns[0], o.columns[1], "(a.v LIKE b.v)", BoolType, false, func(x, y Value) Value { return like(x.S, y.S) })
}
