package keyset

import (
	"fmt"
	"strings"
)

var recordEscaper = strings.NewReplacer(`"`, `""`, `\`, `\\`)

// Record prints the fields of a composite key as PostgreSQL prints a row: (7,"a b").
func Record(fields []string) string {
	var record strings.Builder
	record.WriteByte('(')
	for i, field := range fields {
		if i > 0 {
			record.WriteByte(',')
		}
		if field == "" || strings.ContainsAny(field, `"\(),`+space) {
			field = `"` + recordEscaper.Replace(field) + `"`
		}
		record.WriteString(field)
	}
	record.WriteByte(')')
	return record.String()
}

// SplitRecord reads a row as PostgreSQL does. It refuses a NULL field, which no key has.
func SplitRecord(text string) ([]string, error) {
	malformed := func(why string) error {
		return fmt.Errorf(`key %q %s: write a key of several columns like (7,"a b")`, text, why)
	}
	rest, opened := strings.CutPrefix(strings.TrimLeft(text, space), "(")
	if !opened {
		return nil, malformed("does not start with a parenthesis")
	}
	var (
		fields []string
		field  []byte
		quoted bool
		start  int
	)
	for i := 0; i < len(rest); i++ {
		switch c := rest[i]; {
		case i+1 < len(rest) && (c == '\\' || quoted && c == '"' && rest[i+1] == '"'):
			i++
			field = append(field, rest[i])
		case c == '"':
			quoted = !quoted
		case quoted || c != ',' && c != ')':
			field = append(field, c)
		case i == start:
			return nil, malformed("has a column with no value")
		case c == ',':
			fields, field, start = append(fields, string(field)), field[:0], i+1
		case strings.Trim(rest[i+1:], space) != "":
			return nil, malformed("goes on after its closing parenthesis")
		default:
			return append(fields, string(field)), nil
		}
	}
	return nil, malformed("is not closed")
}
