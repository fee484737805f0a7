package value

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/core/schema"
)

// castTargets names the types of CAST in SQL, and in 1C's English and Russian.
var castTargets = map[string]class{
	"boolean": boolean, "bool": boolean, "булево": boolean,
	"smallint": integer2, "int2": integer2, "integer": integer4, "int": integer4, "int4": integer4, "bigint": integer8, "int8": integer8,
	"numeric": numeric, "decimal": numeric, "number": numeric, "число": numeric,
	"real": float4, "float4": float4, "double precision": float8, "float8": float8,
	"text": text, "varchar": varchar, "character varying": varchar, "string": varchar, "строка": varchar,
	"char": bpchar, "character": bpchar,
	"uuid": uuid, "bytea": bytea, "jsonb": jsonb,
	"date": date, "timestamp": timestamp, "дата": timestamp, "timestamptz": timestamptz, "interval": interval,
}

const (
	maxPrecision = 1000
	maxLength    = 10 << 20
)

// TypeNamed returns the target of a CAST, such as NUMBER(10, 2).
func TypeNamed(name string, arguments ...int) (Type, error) {
	c, known := castTargets[strings.ToLower(name)]
	if !known {
		return Type{}, fmt.Errorf("CAST knows no type %q; use BOOLEAN, SMALLINT, INTEGER, BIGINT, NUMBER(p, s), REAL, FLOAT8, TEXT, STRING(n), CHAR(n), UUID, BYTEA, JSONB, DATE, TIMESTAMP, TIMESTAMPTZ or INTERVAL", name)
	}
	if len(arguments) == 0 && c == bpchar {
		arguments = []int{1}
	}
	return Type{class: c}.withModifiers(name, arguments)
}

// BuiltinType returns the type that has this name in pg_catalog, such as int4, bpchar or _text.
// The modifiers are those that PostgreSQL's parser gives it.
func BuiltinType(typname string, modifiers ...int) (Type, error) {
	scalar, isArray := strings.CutPrefix(typname, "_")
	t := Type{class: classOf(&schema.Type{Name: scalar})}
	if t.class == opaque || t.class == citext {
		return Type{}, fmt.Errorf("values of type %s cannot be matched exactly; keep what you need in a column of another type", typname)
	}
	if t.class == identifier {
		t = NameType
	}
	t, err := t.withModifiers(scalar, modifiers)
	if isArray {
		t = t.array()
	}
	return t, err
}

func (t Type) withModifiers(name string, arguments []int) (Type, error) {
	switch c := t.class; {
	case len(arguments) == 0:
		return t, nil
	case c == numeric && len(arguments) <= 2:
		precision, scale := arguments[0], 0
		if len(arguments) == 2 {
			scale = arguments[1]
		}
		if precision < 1 || precision > maxPrecision || scale < 0 || scale > precision {
			return t, fmt.Errorf("%s takes a precision from 1 to %d, and a scale from 0 to the precision", name, maxPrecision)
		}
		t.modifier = int32(precision<<16|scale) + modifierHeader
	case (c == varchar || c == bpchar) && len(arguments) == 1:
		if arguments[0] < 1 || arguments[0] > maxLength {
			return t, fmt.Errorf("%s takes a length from 1 to %d", name, maxLength)
		}
		t.modifier = int32(arguments[0]) + modifierHeader
	case (c == timestamp || c == timestamptz) && len(arguments) == 1 && arguments[0] >= 0:
		t.modifier = int32(min(arguments[0], 6))
	case c == interval && len(arguments) <= 2:
		t.modifier = int32(arguments[0]<<16 | allDigits)
		if len(arguments) == 2 {
			t.modifier = int32(arguments[0]<<16 | min(arguments[1], 6))
		}
	default:
		return t, fmt.Errorf("too many arguments for the type %s", name)
	}
	t.modified = true
	return t, nil
}

// Cast returns CAST(… AS to).
func Cast(from, to Type) (*Func, error) {
	to.utc = to.utc || from.utc
	convert, fallible := converter(from, to)
	source, target := from.scalar(), to.scalar()
	zoned := source.class == timestamptz && target.IsText() ||
		source.isTime() && target.isTime() && (source.class == timestamptz) != (target.class == timestamptz)
	switch {
	case from.class == opaque:
		return nil, from.Equatable()
	case zoned && !to.utc:
		return nil, fmt.Errorf("a cast from %s to %s depends on the session's time zone; name the zone with AT TIME ZONE or timezone()", from.SQL(), to.SQL())
	case convert == nil:
		return nil, fmt.Errorf("there is no cast from %s to %s", from.SQL(), to.SQL())
	}
	// Only a string hands an explicit collation on, and only to a string.
	if from.collation != nil && (from.collation.Default && target.class != identifier || from.collatable() && to.collatable()) {
		to.collation = from.collation
	}
	return &Func{
		Name: from.identity() + "::" + to.identity(), Result: to, Fallible: fallible || to.modified && (target.class == numeric || target.class == interval),
		Rising: risingCast(from, to),
		Apply:  func(args []Value) Value { return to.fit(convert(args[0]), true) },
		SQL:    func(args []string) string { return "CAST(" + args[0] + " AS " + to.String() + ")" },
	}, nil
}
