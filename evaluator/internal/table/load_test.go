package table

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/evaluator/internal/value"
)

// keysInBulk reads the keys of a table as a set does.
func keysInBulk(table *Table) (keys []value.Value) {
	if table.Type(0).IsInteger() {
		for _, number := range table.Column(0).Numbers(table.Rows()) {
			keys = append(keys, value.Int(number))
		}
		return keys
	}
	kind := table.Column(0).Value(table.Rows().Minimum()).Kind
	for batch := range table.Column(0).Texts(table.Rows()) {
		for _, text := range batch {
			keys = append(keys, value.Value{Kind: kind, S: text})
		}
	}
	return keys
}

func TestACopyKeepsEachRowWholeAndPutsTheRowsInKeyOrder(t *testing.T) {
	for keyType, keyOf := range map[string]func(n int) string{
		"int8": func(n int) string { return strconv.Itoa(n * []int{1, -1, 1 << 40}[n%3]) },
		"uuid": uuidOf,
		"text": func(n int) string { return strings.Repeat("k", n%(longestPacked+10)) + strconv.Itoa(n) },
	} {
		t.Run(keyType, func(t *testing.T) {
			const count = 13_000 // enough for the hash tables to be sized ahead and prefetched
			selections := selection(keyType)
			selections[0].Table.EstimatedRows = count
			load, want := NewLoad(selections), model{}
			for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(count) {
				want[keyOf(n)] = [2]string{[]string{"", "1", "-2"}[n%3], "v" + strconv.Itoa(n/2)}
				if err := must(load.Table(oid)).Add(oid, fields(keyOf(n), want[keyOf(n)])); err != nil {
					t.Fatal(err)
				}
			}
			tables := must(load.Finish())
			for _, version := range []*Tables{tables, restored(t, tables)} {
				table := version.Table(oid)
				var keys, assigned []value.Value
				got := model{}
				for row := range roaring.Values(table.Rows()) {
					key := table.Column(0).Value(row)
					if found := table.Find(nil, []int{0}, []value.Value{key}); !slices.Equal(found, []uint32{row}) {
						t.Fatalf("the key of row %d finds %v", row, found)
					}
					got[table.text(0, row)] = [2]string{table.text(1, row), table.text(2, row)}
					if keys = append(keys, key); row >= table.firstOrdinal() {
						assigned = append(assigned, key)
					}
				}
				if !maps.Equal(got, want) {
					t.Errorf("(-want +got):\n%s", cmp.Diff(want, got))
				}
				if !slices.IsSortedFunc(assigned, value.Compare) || len(assigned) < count/2 {
					t.Errorf("the %d rows with assigned ordinals are not in key order", len(assigned))
				}
				if !slices.Equal(keysInBulk(table), keys) {
					t.Error("the keys differ when they are read in bulk")
				}
			}
		})
	}
}

func TestACopyThatHoldsARowTwiceIsAnError(t *testing.T) {
	load := NewLoad(selection("int8"))
	for _, key := range []string{"2", "1", "2"} {
		if err := must(load.Table(oid)).Add(oid, fields(key, [2]string{})); err != nil {
			t.Fatal(err)
		}
	}
	if _, err := load.Finish(); err == nil {
		t.Error("no error")
	}
}

// Every version, and every value that was read from a draft, must stay as it was while slots are packed and used again.
func TestDictionaryMatchesAModel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	anyValue := func() value.Value {
		n := random.IntN(900)
		return []value.Value{
			value.Text(strings.Repeat("x", n%(2*longestPacked))), value.Text(strconv.Itoa(n)), value.Int(int64(-n)),
			{Kind: value.KindDecimal, Scale: 1, N: int64(-10 * n)}, {Kind: value.KindCaseless, Scale: 1, S: "A" + strconv.Itoa(n)},
		}[random.IntN(5)]
	}
	type version struct {
		dictionary
		codes map[value.Value]Code
	}
	versions := []version{{codes: map[value.Value]Code{}}}
	for range 30 {
		// An edit may start from a version that has a later one already.
		next, by := versions[max(0, len(versions)-1-random.IntN(2))], new(owner)
		next.codes = maps.Clone(next.codes)
		for range 300 {
			v := anyValue()
			if code, held := next.codes[v]; held && random.IntN(2) == 0 {
				next.release(by, code)
				delete(next.codes, v)
			} else if got := next.intern(by, v); held && got != code {
				t.Fatalf("%v had code %d, and now has %d", v, code, got)
			} else {
				next.codes[next.value(got)] = got
			}
		}
		versions = append(versions, next)
	}
	for number, each := range versions {
		equal := map[value.Value][]Code{}
		for v, code := range each.codes {
			equal[v.Key()] = append(equal[v.Key()], code)
		}
		for v, code := range each.codes {
			if got := each.appendEqual(nil, v); each.value(code) != v || !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(equal[v.Key()]))) {
				t.Fatalf("version %d: code %d is %v, want %v; its equals are %v, want %v", number, code, each.value(code), v, got, equal[v.Key()])
			}
		}
		if int(each.size) != len(each.codes) {
			t.Fatalf("version %d counts %d values, want %d", number, each.size, len(each.codes))
		}
	}
}

func TestIntervalsThatWereStoredAsTextAreReadAsIntervals(t *testing.T) {
	for stored, valid := range map[string]bool{"1 day 02:00:00": true, "no interval": false} {
		asText := must(NewLoad(selection("text")).Finish())
		edit := asText.Edit()
		if err := must(edit.Table(oid)).Insert(oid, fields(stored, [2]string{})); err != nil {
			t.Fatal(err)
		}
		one := edit.Commit()
		journal, _ := one.Journal(asText, 1)
		load, replay := NewLoad(selection("interval")), must(NewLoad(selection("interval")).Finish()).Edit()
		restoreErr, replayErr := must(load.Table(oid)).Restore(one.Table(oid).EncodeSegment(0)), replay.Replay(journal)
		if valid != (restoreErr == nil) || valid != (replayErr == nil) {
			t.Fatalf("%q: Restore gives %v, and Replay %v", stored, restoreErr, replayErr)
		} else if !valid {
			continue
		}
		for _, tables := range []*Tables{must(load.Finish()), replay.Commit()} {
			table := tables.Table(oid)
			if equal := must(table.Type(0).Input("26:00:00")); len(table.Find(nil, []int{0}, []value.Value{equal})) != 1 {
				t.Errorf("%v is not found by an equal interval", table.Column(0).Value(0))
			}
		}
	}
}
