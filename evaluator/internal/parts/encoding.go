package parts

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// A stored family is the version byte, its work as a uint64, and then its parts to the end. A part is the values of
// its key, and two portable roaring bitmaps: the allowed rows, and those whose evaluation fails.
const (
	encodingVersion = 1
	headerBytes     = 9
)

var errDamaged = errors.New("stored parts are damaged")

// Encode returns the family's parts for [Set.Restore].
func (f *Family) Encode() []byte {
	out := bytes.NewBuffer(make([]byte, 0, f.bytes()))
	out.Write(binary.LittleEndian.AppendUint64([]byte{encodingVersion}, uint64(f.work)))
	for number := range roaring.Values(f.parts.Keys.Rows()) {
		for _, v := range f.parts.Keys.Tuple(number) {
			out.Write(table.AppendValue(out.AvailableBuffer(), v))
		}
		rows := f.parts.Rows(number)
		for _, bitmap := range [...]*roaring.Bitmap{rows.Held, rows.Failed} {
			if _, err := bitmap.WriteTo(out); err != nil {
				panic("parts: a corrupt bitmap: " + err.Error()) // a Buffer itself never fails
			}
		}
	}
	return out.Bytes()
}

// Restore returns the set with the parts that were stored for its snapshot's tables. load gives what Encode gave for a
// family's key, or nil. It is called on several goroutines.
func (s *Set) Restore(load func(key string) ([]byte, error)) (*Set, error) {
	next := s.clone()
	return next, work.Parallel(len(s.families), func(place int) error {
		data, err := load(s.families[place].Key())
		if err == nil && data != nil {
			next.families[place], err = s.families[place].decode(data)
		}
		return err
	})
}

func (f Family) decode(data []byte) (*Family, error) {
	if len(data) < headerBytes || data[0] != encodingVersion {
		return nil, errDamaged
	}
	f.parts, f.work = exec.Parts{Keys: table.NewDerived(f.plan.Keys)}, work.Units(binary.LittleEndian.Uint64(data[1:]))
	e, key := f.edit(), make([]value.Value, len(f.plan.Fields))
	for data = data[headerBytes:]; len(data) > 0; {
		var err error
		for i := range key {
			if key[i], data, err = table.CutValue(data); err != nil {
				return nil, err
			}
		}
		rows := exec.Rows{Held: roaring.New(), Failed: roaring.New()}
		for _, bitmap := range [...]*roaring.Bitmap{rows.Held, rows.Failed} {
			length, err := bitmap.FromBuffer(data) // it aliases data, and put copies it
			if err != nil {
				return nil, errors.Join(errDamaged, err)
			}
			data = data[length:]
		}
		if slices.ContainsFunc(key, value.Value.IsError) {
			return nil, errDamaged
		}
		e.put(e.keys.Add(func(column int) value.Value { return key[column] }), rows)
	}
	return e.commit(), nil
}
