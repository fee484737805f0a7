package evaluator

import (
	"slices"
	"strconv"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/keyset"
)

// findKey returns the rows that have a key. There are several only where inheritance lets keys repeat.
func findKey(t *table.Table, key string) ([]uint32, error) {
	format := keyset.FormatOf(t.Table)
	canonical, err := format.Canonical(key)
	if err != nil {
		return nil, err
	}
	fields := []string{canonical}
	if len(format) > 1 {
		if fields, err = keyset.SplitRecord(canonical); err != nil {
			return nil, err
		}
	}
	values := make([]value.Value, len(fields))
	for i, field := range fields {
		if values[i], err = parseKeyField(t.Type(t.Table.Key[i]), field); err != nil {
			return nil, err
		}
	}
	return t.Find(nil, t.Table.Key, values), nil
}

func parseKeyField(of value.Type, text string) (value.Value, error) {
	if of.IsInteger() {
		// A number too wide for the column is not a mistake. It names no row.
		number, err := strconv.ParseInt(text, 10, 64)
		return value.Int(number), err
	}
	if of.Equatable() != nil {
		return of.Parse([]byte(text))
	}
	return of.Input(text)
}

func keyValues(t *table.Table, row uint32) []value.Value {
	values := make([]value.Value, len(t.Table.Key))
	for i, column := range t.Table.Key {
		values[i] = t.Column(column).Value(row)
	}
	return values
}

// printKey returns a row's key as PostgreSQL prints it.
func printKey(t *table.Table, row uint32) string {
	key := t.Table.Key
	if len(key) == 1 {
		return t.Type(key[0]).Format(t.Column(key[0]).Value(row))
	}
	fields := make([]string, len(key))
	for i, column := range key {
		fields[i] = t.Type(column).Format(t.Column(column).Value(row))
	}
	return keyset.Record(fields)
}

// ordinalsAreKeys reports whether the rows need no translation.
func ordinalsAreKeys(t *table.Table, rows *roaring.Bitmap) bool {
	return t.Direct && (rows.IsEmpty() || rows.Maximum() < table.FirstAssigned)
}

// keysOf returns the keys of some rows, which may be nil.
func keysOf(t *table.Table, rows *roaring.Bitmap) keyset.Set {
	switch {
	case rows == nil || rows.IsEmpty():
		return keyset.Set{}
	case ordinalsAreKeys(t, rows):
		return keyset.FromBitmap(rows)
	case len(t.Table.Key) != 1:
		return printedKeys(t, rows)
	}
	column, of := t.Column(t.Table.Key[0]), t.Type(t.Table.Key[0])
	switch {
	case of.IsInteger() && t.Direct && rows.Minimum() < table.FirstAssigned:
		direct := rows.Clone()
		direct.RemoveRange(table.FirstAssigned, 1<<32)
		return keyset.AdoptInts(column.Numbers(roaring.AndNot(rows, direct))).Union(keyset.FromBitmap(direct))
	case of.IsInteger():
		return keyset.AdoptInts(column.Numbers(rows))
	case of.IsText():
		return storedKeys(column, keyset.Text, rows)
	case column.Value(rows.Minimum()).Kind == value.KindBytes:
		return storedKeys(column, keyset.FormatOf(t.Table)[0], rows)
	default:
		return printedKeys(t, rows)
	}
}

// storedKeys serves the kinds of key that a set holds just as their column does.
func storedKeys(column *table.Column, kind keyset.Kind, rows *roaring.Bitmap) keyset.Set {
	keys := keyset.NewBuilder(kind, int(rows.GetCardinality()))
	for batch := range column.Texts(rows) {
		keys.Add(batch...)
	}
	return keys.Set()
}

func printedKeys(t *table.Table, rows *roaring.Bitmap) keyset.Set {
	keys := keyset.NewBuilder(keyset.Text, int(rows.GetCardinality()))
	for row := range roaring.Values(rows) {
		keys.Add(printKey(t, row))
	}
	return keys.Set()
}

func sortedKeys(t *table.Table, rows *roaring.Bitmap) []string {
	return slices.AppendSeq([]string{}, keysOf(t, rows).All())
}
