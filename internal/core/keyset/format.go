package keyset

import (
	"cmp"
	"fmt"
	"strconv"

	"github.com/allowset/allowset/internal/core/schema"
)

// Kind says how one column of a key is written.
type Kind string

// The kinds of key column.
const (
	Integer   Kind = "integer"
	UUID      Kind = "uuid"
	Bytea     Kind = "bytea"
	Text      Kind = "text"
	Boolean   Kind = "boolean"
	Date      Kind = "date"
	Timestamp Kind = "timestamp"
	Instant   Kind = "timestamptz"
	// Other columns must be written exactly as PostgreSQL prints them.
	Other Kind = "other"
)

// These kinds end in a number: the digits after the point, and the length to pad to.
const (
	decimalKind = "decimal:"
	paddedKind  = "char:"
)

// Format lists the kinds of a key's columns.
type Format []Kind

// FormatOf returns the format of a table's primary key.
func FormatOf(table *schema.Table) Format {
	format := make(Format, len(table.Key))
	for i, column := range table.Key {
		format[i] = kindOf(table.Columns[column].Type)
	}
	return format
}

var kinds = map[string]Kind{
	"int2": Integer, "int4": Integer, "int8": Integer, "uuid": UUID, "bytea": Bytea, "text": Text, "varchar": Text,
	"bool": Boolean, "date": Date, "timestamp": Timestamp, "timestamptz": Instant,
}

func kindOf(t schema.Type) Kind {
	const header = 4 // a modifier counts the length word of a value too
	switch size := int(t.Modifier) - header; {
	case t.Labels != nil: // an enum may have any name
		return Other
	case t.Name == "numeric" && size >= 0:
		scale := (size&0x7ff ^ 0x400) - 0x400 // eleven bits, signed
		return Kind(decimalKind + strconv.Itoa(max(0, scale)))
	case t.Name == "bpchar" && size >= 0:
		return Kind(paddedKind + strconv.Itoa(size))
	default:
		return cmp.Or(kinds[t.Name], Other)
	}
}

// Integer reports whether the key is one integer column, so that its sets hold integers.
func (f Format) Integer() bool { return len(f) == 1 && f[0] == Integer }

// Canonical returns a key as PostgreSQL prints it. It takes the other usual spellings
// of each Kind and of rows, and refuses what is not a key of this format.
func (f Format) Canonical(text string) (string, error) {
	if len(f) == 1 {
		return f[0].canonical(text)
	}
	fields, err := SplitRecord(text)
	if err != nil {
		return "", err
	}
	if len(fields) != len(f) {
		return "", fmt.Errorf("key %q has %d columns, and the table's key has %d", text, len(fields), len(f))
	}
	for i, kind := range f {
		if fields[i], err = kind.canonical(fields[i]); err != nil {
			return "", fmt.Errorf("in key %q: %w", text, err)
		}
	}
	return Record(fields), nil
}
