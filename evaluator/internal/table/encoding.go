package table

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// A block holds some rows of a table, as varints:
//
//	version, width, direct (0 or 1)
//	the ordinals: their count, then each one's distance from the one before
//	for each stored field: the count of distinct values, the values, then each row's value number
//
// A value is its kind, scale, number, and text with its length first.
// A journal is, for each changed table: its OID, the ordinals that are gone, and a block of the other changed rows.
const blockVersion = 1

var errDamaged = errors.New("stored rows are damaged")

// SegmentSize is the number of ordinals that are saved together.
const SegmentSize = volumeSize

// EncodeSegment returns a block of the rows in one range of ordinals, or nil if there are none.
func (t *Table) EncodeSegment(index uint16) []byte {
	rows := roaring.New()
	rows.AddRange(uint64(index)*SegmentSize, (uint64(index)+1)*SegmentSize)
	if rows.And(t.rows); rows.IsEmpty() {
		return nil
	}
	return t.appendBlock(nil, rows.ToArray())
}

// Journal encodes what differs from since, an earlier version. It gives up when more than limit rows do.
func (t *Tables) Journal(since *Tables, limit int) (journal []byte, ok bool) {
	for place, table := range t.tables {
		if table == since.tables[place] {
			continue
		}
		changed := since.tables[place].Changed(table)
		if limit -= int(changed.GetCardinality()); limit < 0 {
			return nil, false
		}
		if !changed.IsEmpty() {
			journal = binary.AppendUvarint(journal, uint64(table.Table.OID))
			journal = appendOrdinals(journal, roaring.AndNot(changed, table.rows).ToArray())
			journal = table.appendBlock(journal, roaring.And(changed, table.rows).ToArray())
		}
	}
	return journal, true
}

func (l *layout) header() []byte {
	header := binary.AppendUvarint([]byte{blockVersion}, uint64(l.width))
	if l.Direct {
		return append(header, 1)
	}
	return append(header, 0)
}

func (t *Table) appendBlock(data []byte, rows []uint32) []byte {
	data = slices.Grow(data, len(rows)*(8+2*t.width))
	data = appendOrdinals(append(data, t.header()...), rows)
	for _, column := range t.columns {
		classes := Classes{First: rows}
		if column.used < t.count {
			classes = Classify(rows, column)
		}
		data = binary.AppendUvarint(data, uint64(len(classes.First)))
		for _, row := range classes.First {
			data = AppendValue(data, column.Value(row))
		}
		for class := range rows {
			if classes.Of != nil {
				class = int(classes.Of[class])
			}
			data = binary.AppendUvarint(data, uint64(class))
		}
	}
	return data
}

func appendOrdinals(data []byte, rows []uint32) []byte {
	data = binary.AppendUvarint(data, uint64(len(rows)))
	previous := uint32(0)
	for _, row := range rows {
		data = binary.AppendUvarint(data, uint64(row-previous))
		previous = row
	}
	return data
}

// AppendValue appends an encoding of v that no other value's begins with.
func AppendValue(data []byte, v value.Value) []byte {
	data = binary.AppendUvarint(data, uint64(v.Kind))
	data = binary.AppendVarint(binary.AppendVarint(data, int64(v.Scale)), v.N)
	return append(binary.AppendUvarint(data, uint64(len(v.S))), v.S...)
}

// Restore adds the rows of a block that EncodeSegment gave.
func (l *RowLoad) Restore(block []byte) error {
	r := reader{data: block}
	rows := r.blockRows(l.layout)
	l.addOrdinals(rows...)
	var (
		values []value.Value
		codes  []Code
	)
	for field, column := range l.columns {
		values = r.values(values, l.layout, field)
		codes = slices.Grow(codes[:0], len(values))[:len(values)]
		l.internAll(column, values, codes)
		for _, row := range rows {
			if number := r.below(len(codes)); r.err == nil {
				column.Set(row, codes[number])
			}
		}
	}
	if len(r.data) > 0 {
		r.fail(errDamaged)
	}
	return r.err
}

// Replay applies a journal.
func (e *Edit) Replay(journal []byte) error {
	r := reader{data: journal}
	for len(r.data) > 0 {
		edit, err := e.Table(schema.OID(r.uvarint()))
		if err != nil {
			return err
		}
		for _, row := range r.ordinals() {
			edit.Remove(row)
		}
		rows := r.blockRows(edit.base.layout)
		width := edit.base.width
		cells := make([]value.Value, len(rows)*width)
		for field := range width {
			values := r.values(nil, edit.base.layout, field)
			for i := range rows {
				if number := r.below(len(values)); r.err == nil {
					cells[i*width+field] = values[number]
				}
			}
		}
		for i := 0; i < len(rows) && r.err == nil; i++ {
			edit.put(rows[i], cells[i*width:(i+1)*width])
		}
	}
	return r.err
}

// reader keeps its first error, and reads zeros after it.
type reader struct {
	data []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.data, r.err = nil, err
	}
}

func (r *reader) uvarint() uint64 {
	if len(r.data) > 0 && r.data[0] < 0x80 {
		n := r.data[0]
		r.data = r.data[1:]
		return uint64(n)
	}
	n, size := binary.Uvarint(r.data)
	if size <= 0 {
		r.fail(errDamaged)
		return 0
	}
	r.data = r.data[size:]
	return n
}

func (r *reader) varint() int64 {
	n := r.uvarint()
	return int64(n>>1) ^ -int64(n&1)
}

func (r *reader) below(limit int) int {
	n := r.uvarint()
	if n >= uint64(limit) {
		r.fail(errDamaged)
		return 0
	}
	return int(n)
}

// count reads the number of things that follow, each of at least a byte.
func (r *reader) count() int {
	n := r.uvarint()
	if n > uint64(len(r.data)) {
		r.fail(errDamaged)
		return 0
	}
	return int(n)
}

func (r *reader) bytes(size int) []byte {
	taken := r.data[:min(size, len(r.data))]
	r.data = r.data[len(taken):]
	return taken
}

func (r *reader) value() value.Value {
	return value.Value{Kind: value.Kind(r.uvarint()), Scale: int16(r.varint()), N: r.varint(), S: string(r.bytes(r.count()))}
}

// values reads a count and that many values of a field, into buffer if it has room.
func (r *reader) values(buffer []value.Value, of *layout, field int) []value.Value {
	count := r.count()
	values := slices.Grow(buffer[:0], count)[:count]
	for i := range values {
		v, err := r.value(), error(nil)
		if v.Kind >= value.KindArray && !v.Sound() {
			r.fail(errDamaged)
			v = value.Value{}
		}
		if v.Kind == value.KindText && field < len(of.types) {
			if v, err = of.types[field].Upgrade(v); err != nil {
				r.fail(fmt.Errorf("reading the stored rows of %s: %w", of.Table, err))
			}
		}
		values[i] = v
	}
	return values
}

func (r *reader) ordinals() []uint32 {
	rows := make([]uint32, r.count())
	previous := uint32(0)
	for i := range rows {
		previous += uint32(r.uvarint())
		rows[i] = previous
	}
	return rows
}

func (r *reader) blockRows(l *layout) []uint32 {
	if header := l.header(); string(r.bytes(len(header))) != string(header) {
		r.fail(fmt.Errorf("the stored rows of %s have another version or other columns", l.Table))
	}
	return r.ordinals()
}
