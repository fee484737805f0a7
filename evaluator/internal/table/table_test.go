package table

import (
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/RoaringBitmap/roaring/v2"
	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

const oid = 7

func selection(keyType string) []schema.Selection {
	column := func(name, of string) schema.Column {
		return schema.Column{Name: name, Type: schema.Type{Name: of, SQL: of, Modifier: -1}}
	}
	return []schema.Selection{{
		Table: &schema.Table{
			OID: oid, Schema: "public", Name: "t", Key: []int{0}, Identity: []int{0}, Unique: [][]int{{0}}, Members: []schema.OID{oid},
			Columns: []schema.Column{column("id", keyType), column("few", "int4"), column("many", "text")},
		},
		Columns: []int{0, 1, 2},
	}}
}

// model is the naive twin of a table: the other fields by key, with "" for NULL.
type model map[string][2]string

func fields(key string, rest [2]string) [][]byte {
	row := [][]byte{[]byte(key), nil, nil}
	for i, text := range rest {
		if text != "" {
			row[i+1] = []byte(text)
		}
	}
	return row
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func (t *Table) text(column int, row uint32) string {
	if v := t.Column(column).Value(row); !v.IsNull() {
		return t.Type(column).Format(v)
	}
	return ""
}

// contents reads a table back, and checks every index against the rows.
func contents(t *testing.T, tables *Tables) model {
	t.Helper()
	table, got := tables.Table(oid), model{}
	for row := range roaring.Values(table.Rows()) {
		got[table.text(0, row)] = [2]string{table.text(1, row), table.text(2, row)}
	}
	for number := range 3 {
		column, holders := table.Column(number), map[value.Value][]uint32{}
		for row := range roaring.Values(table.Rows()) {
			holders[column.Value(row)] = append(holders[column.Value(row)], row)
		}
		for v, want := range holders {
			codes := column.AppendEqual(nil, v)
			if v.IsNull() {
				codes = []Code{Null}
			}
			if rows := column.Select(codes, table.Rows(), table.Rows(), nil).ToArray(); !slices.Equal(rows, want) || column.Count(codes...) != len(want) {
				t.Errorf("column %d, value %v: the index has rows %v, want %v", number, v, rows, want)
			}
		}
		if column.Distinct() != len(holders) || int(column.dictionary.size) > len(holders) {
			t.Errorf("column %d counts %d values and stores %d, with %d in use", number, column.Distinct(), column.dictionary.size, len(holders))
		}
	}
	return got
}

func mutate(t *testing.T, random *rand.Rand, edit *RowEdit, rows model) {
	t.Helper()
	anyKey := func() string {
		return strconv.FormatInt([]int64{1, 1, 97, -1, 1 << 33}[random.IntN(5)]*random.Int64N(400), 10)
	}
	key, rest := anyKey(), [2]string{[]string{"", "1", "2"}[random.IntN(3)], "v" + strconv.Itoa(random.IntN(500))}
	_, exists := rows[key]
	var err error
	switch roll := random.IntN(3000); {
	case roll == 0:
		edit.Truncate(oid)
		clear(rows)
	case !exists:
		err, rows[key] = edit.Insert(oid, fields(key, rest)), rest
	case roll < 900:
		err = edit.Delete(oid, fields(key, [2]string{}))
		delete(rows, key)
	default:
		renamed := anyKey()
		if _, taken := rows[renamed]; taken {
			renamed = key
		}
		rest[1] = rows[key][1]
		err = edit.Update(oid, fields(key, [2]string{}), fields(renamed, [2]string{rest[0], ""}), []bool{false, false, true})
		delete(rows, key)
		rows[renamed] = rest
	}
	if err != nil {
		t.Fatal(err)
	}
}

func restored(t *testing.T, tables *Tables) *Tables {
	t.Helper()
	table := tables.Table(oid)
	load := NewLoad([]schema.Selection{table.Selection})
	segments := map[uint16]bool{}
	for row := range roaring.Values(table.Rows()) {
		segments[uint16(row/SegmentSize)] = true
	}
	for index := range segments {
		if err := must(load.Table(oid)).Restore(table.EncodeSegment(index)); err != nil {
			t.Fatal(err)
		}
	}
	return must(load.Finish())
}

// Each version must match the model while later ones are made from it, and survive both of its encodings.
func TestVersionsMatchModel(t *testing.T) {
	for _, keyType := range []string{"int8", "text"} {
		t.Run(keyType, func(t *testing.T) {
			random, rows := rand.New(rand.NewPCG(1, 2)), model{}
			current := must(NewLoad(selection(keyType)).Finish())
			replica := current
			var readers sync.WaitGroup
			defer readers.Wait()
			for round := range 80 {
				edit := current.Edit()
				for range 1 + random.IntN(150) {
					mutate(t, random, must(edit.Table(oid)), rows)
				}
				next, want := edit.Commit(), maps.Clone(rows)
				checkChanged(t, current.Table(oid), next.Table(oid))

				journal, _ := next.Journal(current, 1<<20)
				replay := replica.Edit()
				if err := replay.Replay(journal); err != nil {
					t.Fatal(err)
				}
				if replica = replay.Commit(); round%10 == 0 {
					replica = restored(t, replica)
				}
				for _, version := range []*Tables{next, replica} {
					readers.Go(func() {
						if diff := cmp.Diff(want, contents(t, version)); diff != "" {
							t.Errorf("round %d (-want +got):\n%s", round, diff)
						}
					})
				}
				current = next
			}
		})
	}
}

func checkChanged(t *testing.T, before, after *Table) {
	t.Helper()
	want := roaring.Xor(before.Rows(), after.Rows())
	if !before.Lifecycle(after).Equals(want) {
		t.Errorf("Lifecycle = %v, want %v", before.Lifecycle(after), want)
	}
	for row := range roaring.Values(roaring.And(before.Rows(), after.Rows())) {
		if before.text(0, row) != after.text(0, row) {
			t.Errorf("ordinal %d went from key %s to %s in one edit", row, before.text(0, row), after.text(0, row))
		}
		if before.text(1, row) != after.text(1, row) || before.text(2, row) != after.text(2, row) {
			want.Add(row)
		}
	}
	if !before.Changed(after).Equals(want) {
		t.Errorf("Changed = %v, want %v", before.Changed(after), want)
	}
}

func TestChangesThatDisagreeWithTheCopyAreErrors(t *testing.T) {
	edit := must(must(NewLoad(selection("int8")).Finish()).Edit().Table(oid))
	row := fields("5", [2]string{"1", "a"})
	if edit.Delete(oid, row) == nil || edit.Update(oid, nil, row, nil) == nil {
		t.Error("changing a row that is not there succeeded")
	}
	if err := edit.Insert(oid, row); err != nil {
		t.Fatal(err)
	}
	if edit.Insert(oid, row) == nil {
		t.Error("inserting a key twice succeeded")
	}
}

func FuzzDecode(f *testing.F) {
	empty := must(NewLoad(selection("int8")).Finish())
	edit := empty.Edit()
	if err := must(edit.Table(oid)).Insert(oid, fields("5", [2]string{"1", "a"})); err != nil {
		f.Fatal(err)
	}
	one := edit.Commit()
	journal, _ := one.Journal(empty, 10)
	f.Add(journal)
	f.Add(one.Table(oid).EncodeSegment(0))
	f.Fuzz(func(t *testing.T, data []byte) {
		replay := empty.Edit()
		if replay.Replay(data) == nil {
			if table := replay.Commit().Table(oid); table.Len() != int(table.Rows().GetCardinality()) {
				t.Errorf("%d rows are counted as %d", table.Rows().GetCardinality(), table.Len())
			}
		}
		load := must(NewLoad(selection("int8")).Table(oid))
		if load.Restore(data) == nil && len(load.ordinals) > len(data) {
			t.Errorf("%d bytes gave %d rows", len(data), len(load.ordinals))
		}
	})
}

func TestFromSortedIsTheSameBitmapAndIsNeverWrittenTo(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, count := range []int{0, 1, 3, 4096, 4097, 30_000} {
		want := roaring.New()
		for want.GetCardinality() < uint64(count) {
			want.Add(random.Uint32N(1 << 16))
		}
		want.AddMany([]uint32{1 << 16, 1<<17 - 1, 1<<32 - 1}[:min(count, 3)])
		got := FromSorted(want.ToArray())
		twin := fork(got)
		twin.Flip(0, 1<<17)
		if err := got.Validate(); err != nil || !got.Equals(want) {
			t.Errorf("%d rows: got %d, %v", count, got.GetCardinality(), err)
		}
	}
}
