package value

import (
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"unicode"
)

// Format prints v as PostgreSQL does under DateStyle=ISO, TimeZone=UTC and bytea_output=hex.
// NULL prints as NULL, and an error as its message.
func (t Type) Format(v Value) string {
	switch v.Kind {
	case KindNull:
		return "NULL"
	case KindBool:
		return "ft"[v.N : v.N+1]
	case KindInt, KindDecimal, KindWide, KindNonFinite:
		return formatNumeric(v)
	case KindFloat:
		return t.formatFloat(v.float())
	case KindBytes:
		digits := hex.EncodeToString([]byte(v.S))
		if t.class != uuid {
			return `\x` + digits
		}
		return digits[:8] + "-" + digits[8:12] + "-" + digits[12:16] + "-" + digits[16:20] + "-" + digits[20:]
	case KindTime:
		return t.formatTime(v.N)
	case KindInterval:
		return v.interval().String()
	case KindEnum:
		return t.definition.Labels[v.N]
	case KindArray:
		return v.array().format(t.Element())
	default:
		return v.S
	}
}

// Literal returns SQL for v that has type t and can stand as any operand.
func (t Type) Literal(v Value) string {
	switch {
	case v.IsNull() && t.class == unknown:
		return "NULL"
	case v.IsNull():
		return "NULL::" + t.SQL()
	case t.class == unknown:
		return Quote(v.S)
	case t.class == boolean:
		return strings.ToUpper(strconv.FormatBool(v.IsTrue()))
	case v.N >= 0 && (t.class == integer4 || v.Kind == KindDecimal):
		return t.Format(v)
	default:
		return Quote(t.Format(v)) + "::" + t.SQL()
	}
}

// Quote returns s as an SQL string that reads the same whatever standard_conforming_strings
// is, and that holds no control character for a terminal to act on.
func Quote(s string) string {
	s = strings.ReplaceAll(s, "'", "''")
	if !strings.ContainsFunc(s, func(r rune) bool { return r == '\\' || unicode.IsControl(r) }) {
		return "'" + s + "'"
	}
	var quoted strings.Builder
	for _, r := range s {
		switch {
		case r == '\\':
			quoted.WriteString(`\\`)
		case unicode.IsControl(r):
			fmt.Fprintf(&quoted, `\u%04x`, r)
		default:
			quoted.WriteRune(r)
		}
	}
	return "E'" + quoted.String() + "'"
}
