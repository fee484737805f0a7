package table

import (
	"crypto/md5"
	"fmt"
	"math/rand/v2"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/cputime"
)

// shape is some tables of the same columns, the first of which is the key.
type shape struct {
	name         string
	tables, rows int
	types        []string
	row          func(n int, random *rand.Rand) []string
}

func uuidOf(n int) string {
	sum := md5.Sum([]byte(strconv.Itoa(n)))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:])
}

var shapes = []shape{
	{"sparse", 1, 2_000_000, []string{"int8", "int4", "timestamptz"}, func(n int, random *rand.Rand) []string {
		sent := time.UnixMicro(1.7e15 + int64(n)*15_768_123).UTC()
		key := (sent.UnixMilli()-1.4e12)<<22 | random.Int64N(1<<22)
		return []string{strconv.FormatInt(key, 10), strconv.Itoa(random.IntN(5000)), sent.Format("2006-01-02 15:04:05.999999-07")}
	}},
	{"uuid", 1, 1_000_000, []string{"uuid", "uuid"}, func(n int, random *rand.Rand) []string {
		return []string{uuidOf(n), uuidOf(-random.IntN(400_000))}
	}},
	{"text", 1, 1_000_000, []string{"text", "int4"}, func(n int, random *rand.Rand) []string {
		return []string{"doc-" + uuidOf(n)[:random.IntN(8)] + "/" + strconv.Itoa(n), strconv.Itoa(random.IntN(5000))}
	}},
	{"numeric", 1, 500_000, []string{"int8", "numeric"}, func(n int, random *rand.Rand) []string {
		return []string{strconv.Itoa(n), fmt.Sprintf("%d.%02d", random.IntN(1_000_000), random.IntN(100))}
	}},
	{"documents", 1, 500_000, []string{"int4", "_int4", "jsonb"}, func(n int, random *rand.Rand) []string {
		readers := fmt.Sprintf("{%d,%d,%d}", random.IntN(5000), random.IntN(5000), random.IntN(5000))
		return []string{strconv.Itoa(n), readers, fmt.Sprintf(`{"tag": %d, "owner": %d}`, n, random.IntN(5000))}
	}},
	{"wide", 200, 5000, []string{"int8", "int4", "int4"}, func(n int, random *rand.Rand) []string {
		return []string{strconv.Itoa(n), strconv.Itoa(random.IntN(50)), strconv.Itoa(random.IntN(2000))}
	}},
}

func (s shape) selections() (selections []schema.Selection) {
	for number := range schema.OID(s.tables) {
		of := &schema.Table{
			OID: oid + number, Schema: "public", Name: "t", Key: []int{0}, Identity: []int{0}, Unique: [][]int{{0}},
			Members: []schema.OID{oid + number}, EstimatedRows: int64(s.rows),
		}
		selection := schema.Selection{Table: of}
		for i, name := range s.types {
			column := schema.Column{Name: strconv.Itoa(i), Type: schema.Type{Name: name, SQL: name, Modifier: -1}}
			if name[0] == '_' {
				column.Type.Element = &schema.Type{Name: name[1:], Modifier: -1}
			}
			of.Columns, selection.Columns = append(of.Columns, column), append(selection.Columns, i)
		}
		selections = append(selections, selection)
	}
	return selections
}

// copier returns a function that loads the tables. Their text has no pointers, so that it costs the collector nothing.
func (s shape) copier() func() *Tables {
	var (
		text   = make([]byte, 0, 40*s.rows*len(s.types))
		ends   = make([]int32, 1, 1+s.rows*len(s.types))
		random = rand.New(rand.NewPCG(1, 1))
	)
	for n := range s.rows {
		for _, field := range s.row(n, random) {
			text = append(text, field...)
			ends = append(ends, int32(len(text)))
		}
	}
	return func() *Tables {
		load, row := NewLoad(s.selections()), make([][]byte, len(s.types))
		for number := range schema.OID(s.tables) {
			into := must(load.Table(oid + number))
			for at := 0; at < len(ends)-1; at += len(row) {
				for i := range row {
					row[i] = text[ends[at+i]:ends[at+i+1]]
				}
				if err := into.Add(oid+number, row); err != nil {
					panic(err)
				}
			}
		}
		return must(load.Finish())
	}
}

func encodeAll(tables *Tables) map[schema.OID][][]byte {
	blocks := map[schema.OID][][]byte{}
	for _, table := range tables.All() {
		last := -1
		table.Rows().Iterate(func(row uint32) bool {
			if index := int(row / SegmentSize); index != last {
				blocks[table.Table.OID], last = append(blocks[table.Table.OID], table.EncodeSegment(uint16(index))), index
			}
			return true
		})
	}
	return blocks
}

func liveBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

// BenchmarkTables gives the processor time of each stage in the life of some tables, and the memory that they hold.
func BenchmarkTables(b *testing.B) {
	for _, s := range shapes {
		b.Run(s.name, func(b *testing.B) {
			load := s.copier()
			before := liveBytes()
			tables := load()
			held, blocks := liveBytes()-before, encodeAll(tables)
			b.Run("copy", func(b *testing.B) {
				cputime.Loop(b, func() { load() })
				b.ReportMetric(held/float64(s.tables*s.rows), "held-B/row")
			})
			b.Run("encode", func(b *testing.B) { cputime.Loop(b, func() { encodeAll(tables) }) })
			b.Run("restore", func(b *testing.B) {
				cputime.Loop(b, func() {
					load := NewLoad(s.selections())
					for table, saved := range blocks {
						for _, block := range saved {
							if err := must(load.Table(table)).Restore(block); err != nil {
								b.Fatal(err)
							}
						}
					}
					must(load.Finish())
				})
			})
			b.Run("collect", func(b *testing.B) { cputime.Loop(b, runtime.GC) })
			b.Run("decode", func(b *testing.B) {
				column, rows := tables.Table(oid).Column(len(s.types)-1), tables.Table(oid).Rows().ToArray()
				cputime.Loop(b, func() {
					for _, row := range rows {
						if column.Value(row).IsNull() {
							b.Fatal("a value is lost")
						}
					}
				})
			})
			b.Run("insert", func(b *testing.B) {
				var row [][]byte
				for _, field := range s.row(s.rows, rand.New(rand.NewPCG(2, 2))) {
					row = append(row, []byte(field))
				}
				b.ReportAllocs()
				cputime.Loop(b, func() {
					edit := tables.Edit()
					if err := must(edit.Table(oid)).Insert(oid, row); err != nil {
						b.Fatal(err)
					}
					edit.Commit()
				})
			})
		})
	}
}
