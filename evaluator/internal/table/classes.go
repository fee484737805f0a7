package table

import "github.com/RoaringBitmap/roaring/v2"

// Classes sorts rows by the values that they hold in some columns.
type Classes struct {
	// Of gives the class of each row. First gives the first row of each class.
	Of, First []uint32
}

// Classify puts two rows in one class when they agree in every column.
func Classify(rows []uint32, columns ...*Column) Classes {
	classes := Classes{Of: make([]uint32, len(rows)), First: rows[:min(1, len(rows))]}
	for _, column := range columns {
		if len(classes.First) < len(rows) {
			classes.First = column.refine(rows, classes)
		}
	}
	return classes
}

// refine splits the classes by this column, in place, and returns their new first rows.
func (c *Column) refine(rows []uint32, classes Classes) (first []uint32) {
	width := uint64(c.dictionary.limit())
	var (
		dense  []uint32
		sparse map[uint64]uint32
	)
	if pairs := uint64(len(classes.First)) * width; pairs <= 32*uint64(len(rows)) {
		dense = make([]uint32, pairs)
	} else {
		sparse = make(map[uint64]uint32, min(len(rows), 1024))
	}
	for i, row := range rows {
		pair := uint64(classes.Of[i])*width + uint64(c.Code(row))
		var count uint32
		if dense != nil {
			if dense[pair] == 0 {
				first = append(first, row)
				dense[pair] = uint32(len(first))
			}
			count = dense[pair]
		} else if count = sparse[pair]; count == 0 {
			first = append(first, row)
			count = uint32(len(first))
			sparse[pair] = count
		}
		classes.Of[i] = count - 1
	}
	return first
}

// fewValues is as many as are quicker to find in the index than by reading the rows.
const fewValues = 8

// Partition splits rows into the largest sets that agree in every column.
func Partition(rows *roaring.Bitmap, columns ...*Column) []*roaring.Bitmap {
	if rows.IsEmpty() {
		return nil
	}
	if len(columns) == 0 {
		return []*roaring.Bitmap{rows}
	}
	if c := columns[0]; len(columns) == 1 && c.Spread() < int(rows.GetCardinality()) && c.used <= fewValues {
		var parts []*roaring.Bitmap
		unplaced := rows.GetCardinality()
		for code := range c.Codes() {
			if part := roaring.And(c.Rows(code), rows); !part.IsEmpty() {
				parts, unplaced = append(parts, part), unplaced-part.GetCardinality()
			}
		}
		if unplaced == 0 {
			return parts
		}
	}
	listed, release := borrowRows(rows)
	defer release()
	classes := Classify(listed, columns...)
	sizes := make([]int, len(classes.First))
	for _, class := range classes.Of {
		sizes[class]++
	}
	members, room := make([][]uint32, len(sizes)), make([]uint32, len(listed))
	for class, size := range sizes {
		members[class], room = room[:0], room[size:]
	}
	for i, row := range listed {
		members[classes.Of[i]] = append(members[classes.Of[i]], row)
	}
	parts := make([]*roaring.Bitmap, len(members))
	for class, rows := range members {
		parts[class] = FromSorted(rows)
	}
	return parts
}
