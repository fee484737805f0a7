package value

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/core/schema"
)

// class is a type without its modifier or collation. Numbers are listed from narrow to wide.
type class uint8

const (
	unknown class = iota
	boolean
	integer2
	integer4
	integer8
	numeric
	float4
	float8
	text
	varchar
	bpchar
	identifier // the type name, which current_user has
	citext
	uuid
	bytea
	date
	timestamp
	timestamptz
	interval
	jsonText // the type json, which keeps its text as it was written
	jsonb
	enum
	array
	mchar // 1C's mchar and mvarchar
	opaque
)

// builtins gives each class its pg_type.typname and its name in a cast.
var builtins = [...]struct{ typname, sql string }{
	unknown: {"unknown", "unknown"}, boolean: {"bool", "boolean"},
	integer2: {"int2", "smallint"}, integer4: {"int4", "integer"}, integer8: {"int8", "bigint"},
	numeric: {"numeric", "numeric"}, float4: {"float4", "real"}, float8: {"float8", "double precision"},
	text: {"text", "text"}, varchar: {"varchar", "varchar"}, bpchar: {"bpchar", "bpchar"}, citext: {"citext", "citext"},
	uuid: {"uuid", "uuid"}, bytea: {"bytea", "bytea"},
	date: {"date", "date"}, timestamp: {"timestamp", "timestamp"}, timestamptz: {"timestamptz", "timestamptz"},
	identifier: {"name", "name"}, interval: {"interval", "interval"}, jsonText: {"json", "json"}, jsonb: {"jsonb", "jsonb"},
}

// Type is the type of a column or an expression. The zero Type is UnknownType.
type Type struct {
	class class
	// element is the class of an array's elements.
	element class
	// utc says that the sessions which compute with this type are known to have TimeZone=UTC.
	utc bool
	// encoding is the database's. Like utc, it is set by a binder on the operands of a call.
	encoding encoding
	// modified says that modifier holds an atttypmod.
	modified bool
	modifier int32
	// collation is nil for a type that came from no column.
	collation *schema.Collation
	// definition is set for what has no fixed name: citext, enums, arrays, mchar and opaque types.
	definition *schema.Type
}

// The types of literals and of what operators return.
var (
	// UnknownType belongs to NULL and to a string literal, until the other operand gives it a type.
	UnknownType     = Type{}
	BoolType        = Type{class: boolean}
	IntType         = Type{class: integer4}
	BigintType      = Type{class: integer8}
	NumericType     = Type{class: numeric}
	TextType        = Type{class: text}
	DateType        = Type{class: date}
	TimestampType   = Type{class: timestamp}
	TimestamptzType = Type{class: timestamptz}
	IntervalType    = Type{class: interval}
	JSONBType       = Type{class: jsonb}
	// NameType is the type of current_user.
	NameType = Type{class: identifier, collation: &schema.Collation{Name: "C", Bytewise: true}}

	smallintType  = Type{class: integer2}
	realType      = Type{class: float4}
	doubleType    = Type{class: float8}
	byteaType     = Type{class: bytea}
	jsonType      = Type{class: jsonText}
	textArrayType = TextType.array()
)

// firstUserOID is where the objects that initdb did not make begin.
const firstUserOID = 16384

// TypeOf returns the Type of a column. One that cannot be matched exactly is opaque:
// its values can be keys and be tested for NULL, and anything else is refused.
func TypeOf(s schema.Type) Type { return typeAt(&s) }

// OfColumn is TypeOf for a column of a table. It points into the table, and so allocates nothing.
func OfColumn(table *schema.Table, column int) Type { return typeAt(&table.Columns[column].Type) }

func typeAt(s *schema.Type) Type {
	t := Type{class: classOf(s), modified: s.Modifier > 0 || s.Modifier == 0 && strings.Contains(s.Name, "timestamp"), collation: &s.Collation}
	if t.modified {
		t.modifier = s.Modifier
	}
	if t.class == citext || t.class >= enum {
		t.definition = s
	}
	if t.class == array {
		t.element = classOf(s.Element)
	}
	return t
}

func classOf(s *schema.Type) class {
	switch {
	case s.Labels != nil:
		return enum
	case s.Element != nil:
		if classOf(s.Element) >= array {
			return opaque
		}
		return array
	case s.Name == "mchar" || s.Name == "mvarchar":
		// Their OIDs vary, and old infobases have them outside any extension.
		return mchar
	}
	for c := boolean; c <= jsonb; c++ {
		// A user's own type may share a built-in's name.
		if builtins[c].typname == s.Name && (c == citext || s.OID < firstUserOID) {
			return c
		}
	}
	return opaque
}

// Element returns the type of an array's elements, which share its modifier and collation.
func (t Type) Element() Type {
	t.class, t.element = t.element, unknown
	if t.class == citext || t.class >= enum {
		t.definition = t.definition.Element
	} else {
		t.definition = nil
	}
	return t
}

// ArrayOf returns the type of ARRAY[…] over elements of type t. An array of arrays has the type of its parts, with one more dimension.
func ArrayOf(t Type) (Type, error) {
	if t.class == opaque {
		return Type{}, t.Equatable()
	}
	return t.orElse(t.as(text)).array(), nil
}

func (t Type) array() Type {
	if t.class != array {
		t.definition = &schema.Type{SQL: t.SQL() + "[]", Element: t.definition}
		t.class, t.element = array, t.class
	}
	return t
}

// scalar returns the element type of an array, and any other type as it is.
func (t Type) scalar() Type {
	if t.class == array {
		return t.Element()
	}
	return t
}

// WithDefaultCollation gives the database's collation to a type that came from no column, such as a literal's.
// Without it, lower('A') and 'a' < 'b' are refused. It gives any type the database's encoding.
func (t Type) WithDefaultCollation(collation *schema.Collation) Type {
	if t.collation == nil {
		t.collation = collation
	}
	t.encoding = encodingNamed(collation.Encoding)
	return t
}

// InUTC declares that the database's sessions have TimeZone=UTC. Whatever depends on the session's time zone, such as
// a cast from timestamptz to date, is accepted when one of its operands has such a type, and is refused otherwise.
func (t Type) InUTC() Type {
	t.utc = true
	return t
}

// bare drops the modifier, as every operator does.
func (t Type) bare() Type {
	t.modified, t.modifier = false, 0
	return t
}

// as returns a built-in type under t's collation.
func (t Type) as(c class) Type {
	if c == t.class {
		return t.bare()
	}
	return Type{class: c, collation: t.collation, utc: t.utc}
}

// Same reports whether t and u are one type, whatever their modifiers and collations.
func (t Type) Same(u Type) bool {
	if t.class == array && u.class == array {
		return t.Element().Same(u.Element())
	}
	return t.class == u.class && (t.class < enum || t.definition.OID == u.definition.OID && t.definition.SQL == u.definition.SQL)
}

// IsUnknown reports whether t is the type of NULL or of a string literal.
func (t Type) IsUnknown() bool { return t.class == unknown }

// IsBool reports whether t is boolean.
func (t Type) IsBool() bool { return t.class == boolean }

// IsInteger reports whether t is smallint, integer or bigint.
func (t Type) IsInteger() bool { return integer2 <= t.class && t.class <= integer8 }

// IsNumber reports whether t is an integer, numeric or a float.
func (t Type) IsNumber() bool { return integer2 <= t.class && t.class <= float8 }

// IsText reports whether t is text, varchar, char(n), name or citext.
func (t Type) IsText() bool { return text <= t.class && t.class <= citext }

// IsArray reports whether t is an array of a supported type.
func (t Type) IsArray() bool { return t.class == array }

func (t Type) isFloat() bool { return t.class == float4 || t.class == float8 }

func (t Type) isTime() bool { return date <= t.class && t.class <= timestamptz }

// Plain reports whether every value of t is its own Key.
func (t Type) Plain() bool {
	switch t.class {
	case numeric, float4, float8, bpchar, citext, interval, jsonb, mchar:
		return false
	case array:
		return t.Element().Plain()
	default:
		return true
	}
}

// SQL spells t for a cast, without its modifier.
func (t Type) SQL() string {
	switch {
	case t.class == array && t.Element().class == bpchar:
		return "bpchar[]" // character[] would mean char(1)[]
	case t.definition != nil && t.definition.SQL != "":
		return t.definition.SQL
	case t.definition != nil:
		return t.definition.Name
	default:
		return builtins[t.class].sql
	}
}

// String spells t with its modifier.
func (t Type) String() string {
	if !t.modified {
		return t.SQL()
	}
	switch t.class {
	case numeric:
		precision, scale := t.precisionAndScale()
		return fmt.Sprintf("numeric(%d,%d)", precision, scale)
	case varchar:
		return fmt.Sprintf("varchar(%d)", t.length())
	case bpchar:
		return fmt.Sprintf("char(%d)", t.length())
	case timestamp, timestamptz:
		return fmt.Sprintf("%s(%d)", t.SQL(), t.modifier)
	case interval:
		return t.SQL() + intervalFieldsSQL(t.modifier)
	case array:
		return t.Element().String() + "[]"
	default:
		return t.SQL()
	}
}

// identity is String with all else that decides how a value is read or printed, such as an enum's labels. It goes into the Name of a Func.
func (t Type) identity() string {
	switch scalar := t.scalar(); {
	case scalar.class == enum:
		return fmt.Sprintf("%s%q", t, scalar.definition.Labels)
	case scalar.class == timestamptz && t.utc:
		return t.String() + " in UTC"
	}
	return t.String()
}

// modifierHeader is what PostgreSQL adds to the modifiers of numerics and strings.
const modifierHeader = 4

func (t Type) length() int { return int(t.modifier - modifierHeader) }

func (t Type) precisionAndScale() (precision, scale int) {
	packed := int(t.modifier - modifierHeader)
	// The scale is a signed field of 11 bits.
	return packed >> 16 & 0xffff, (packed&0x7ff ^ 1024) - 1024
}

// Zero returns the value of an empty reference, if t has one.
func (t Type) Zero() (Value, bool) {
	switch {
	case t.IsInteger() || t.class == numeric:
		return Int(0), true
	case t.IsText():
		return t.textValue(""), true
	case t.class == uuid || t.class == bytea:
		return Value{Kind: KindBytes, S: strings.Repeat("\x00", 16)}, true
	default:
		return Value{}, false
	}
}
