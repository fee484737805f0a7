// Package onecref converts between the two spellings of a 1C reference: the UUID that 1C shows, and the 16 bytes
// that it stores. The UUID a-b-c-d-e is stored as d e c b a. For example,
//
//	5c88e23c-0886-4c82-a6c3-727099638519 is stored as \xa6c37270996385194c8208865c88e23c.
package onecref

import (
	"regexp"
	"strings"
)

const (
	uuidGroups   = `([[:xdigit:]]{8})-([[:xdigit:]]{4})-([[:xdigit:]]{4})-([[:xdigit:]]{4})-([[:xdigit:]]{12})`
	storedGroups = `([[:xdigit:]]{4})([[:xdigit:]]{12})([[:xdigit:]]{4})([[:xdigit:]]{4})([[:xdigit:]]{8})`
)

var (
	wholeUUID   = regexp.MustCompile(`^` + uuidGroups + `$`)
	wholeStored = regexp.MustCompile(`^\\x` + storedGroups + `$`)
	// storedField is a bytea inside a key of several columns, where PostgreSQL quotes it and doubles its backslash.
	storedField = regexp.MustCompile(`^"\\\\x` + storedGroups + `"$`)
)

// ToStored turns each UUID in a key into a bytea as PostgreSQL prints it. The key may have several columns,
// as in (0,5c88e23c-…,1). All else in it stays as it is.
func ToStored(key string) string {
	return convert(key, wholeUUID, `\x$4$5$3$2$1`, wholeUUID, `"\\x$4$5$3$2$1"`)
}

// ToUUID is the inverse of ToStored. It converts each bytea of 16 bytes.
func ToUUID(key string) string {
	return convert(key, wholeStored, `$5-$4-$3-$1-$2`, storedField, `$5-$4-$3-$1-$2`)
}

func convert(key string, whole *regexp.Regexp, wholeForm string, field *regexp.Regexp, fieldForm string) string {
	if whole.MatchString(key) {
		return strings.ToLower(whole.ReplaceAllString(key, wholeForm))
	}
	if len(key) < 2 || key[0] != '(' || key[len(key)-1] != ')' {
		return key
	}
	fields := splitRecord(key[1 : len(key)-1])
	for i, text := range fields {
		if field.MatchString(text) {
			fields[i] = strings.ToLower(field.ReplaceAllString(text, fieldForm))
		}
	}
	return "(" + strings.Join(fields, ",") + ")"
}

// splitRecord cuts at the commas that are outside quotes, and keeps each field as it is written.
func splitRecord(record string) (fields []string) {
	start, quoted := 0, false
	for i := 0; i < len(record); i++ {
		switch c := record[i]; {
		case c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case c == ',' && !quoted:
			fields, start = append(fields, record[start:i]), i+1
		}
	}
	return append(fields, record[start:])
}
