package keyset

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
)

// Kind says how one column of a key is written.
type Kind string

// The kinds of key column.
const (
	Integer Kind = "integer"
	UUID    Kind = "uuid"
	Bytea   Kind = "bytea"
	Text    Kind = "text"
	// Other columns must be written exactly as PostgreSQL prints them.
	Other Kind = "other"
)

// Format lists the kinds of a key's columns.
type Format []Kind

// FormatOf returns the format of a key from its columns' pg_type.typname; for a domain, its base type's.
func FormatOf(typeNames ...string) Format {
	format := make(Format, len(typeNames))
	for i, name := range typeNames {
		switch name {
		case "int2", "int4", "int8":
			format[i] = Integer
		case "uuid":
			format[i] = UUID
		case "bytea":
			format[i] = Bytea
		case "text", "varchar":
			format[i] = Text
		default:
			format[i] = Other
		}
	}
	return format
}

// Integer reports whether the key is one integer column, so that its sets hold integers.
func (f Format) Integer() bool { return len(f) == 1 && f[0] == Integer }

// Canonical returns a key as PostgreSQL prints it. It takes the other usual spellings of integers, UUIDs,
// bytea and rows, and refuses what is not a key of this format.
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

// space is what PostgreSQL takes for white space.
const space = " \t\n\r\v\f"

func (k Kind) canonical(text string) (string, error) {
	switch k {
	case Integer:
		number, err := strconv.ParseInt(strings.Trim(text, space), 10, 64)
		if err != nil {
			return "", fmt.Errorf("key %q is not an integer of at most 64 bits", text)
		}
		return strconv.FormatInt(number, 10), nil
	case UUID:
		return canonicalUUID(text)
	case Bytea:
		digits, prefixed := strings.CutPrefix(strings.Trim(text, space), `\x`)
		if _, err := hex.DecodeString(digits); !prefixed || err != nil {
			return "", fmt.Errorf(`key %q is not a bytea: write \x and pairs of hex digits, quoted against the shell`, text)
		}
		return `\x` + strings.ToLower(digits), nil
	default:
		return text, nil
	}
}

func canonicalUUID(text string) (string, error) {
	if isCanonicalUUID(text) {
		return text, nil
	}
	digits := strings.Trim(text, space)
	if strings.HasPrefix(digits, "{") && strings.HasSuffix(digits, "}") {
		digits = digits[1 : len(digits)-1]
	}
	groups := strings.Split(digits, "-")
	raw, err := hex.DecodeString(strings.Join(groups, ""))
	valid := err == nil && len(raw) == 16
	for _, group := range groups {
		valid = valid && group != "" && len(group)%4 == 0
	}
	if !valid {
		return "", fmt.Errorf("key %q is not a UUID", text)
	}
	return fmt.Sprintf("%x-%x-%x-%x-%x", raw[:4], raw[4:6], raw[6:8], raw[8:10], raw[10:]), nil
}

func isCanonicalUUID(text string) bool {
	const shape = "00000000-0000-0000-0000-000000000000"
	if len(text) != len(shape) {
		return false
	}
	for i := range len(shape) {
		if uuidShapes[text[i]] != shape[i] {
			return false
		}
	}
	return true
}

// uuidShapes maps lower-case hex digits to '0', and the hyphen to itself.
var uuidShapes = func() (shapes [256]byte) {
	for _, digit := range "0123456789abcdef" {
		shapes[digit] = '0'
	}
	shapes['-'] = '-'
	return shapes
}()
