package onec

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// sqlType is a column's type.
type sqlType struct {
	name string
	// internal is its name in pg_type, and empty is what 1C keeps where nothing was entered.
	internal, empty string
}

const emptyRef = "00000000-0000-0000-0000-000000000000"

var (
	uuidType   = sqlType{"uuid", "uuid", "'" + emptyRef + "'"}
	textType   = sqlType{"text", "text", "''"}
	bytesType  = sqlType{"bytea", "bytea", "''"}
	serialType = sqlType{name: "bigint", internal: "int8"}

	primitives = map[string]sqlType{
		"Boolean": {"boolean", "bool", "false"},
		"Number":  {"numeric", "numeric", "0"},
		"Date":    {"timestamp", "timestamp", "'0001-01-01'"},
		"String":  textType,
		"UUID":    uuidType,
	}
)

// resolvedType is a type with its defined types and characteristics spelled out.
type resolvedType struct {
	// targets are the policy's names of objects, or Kind.* for all of a kind.
	targets []string
	// references counts the types of reference, those whose objects are not in the policy too.
	references int
	// plain lists the other types.
	plain []string
}

func (c resolvedType) composite() bool {
	return c.references+len(c.plain) > 1 || slices.ContainsFunc(c.targets, isWholeKind)
}

func isWholeKind(target string) bool { return strings.HasSuffix(target, ".*") }

func (l *layout) resolveType(t dump.Type) (c resolvedType) {
	seen := map[string]bool{}
	for queue := slices.Clone(t); len(queue) > 0; queue = queue[1:] {
		name := queue[0]
		if seen[name] {
			continue
		}
		seen[name] = true
		first, object, _ := strings.Cut(name, ".")
		stem, isReference := strings.CutSuffix(first, "Ref")
		switch kind := dump.KindNamed(stem); {
		case first == "DefinedType", first == "Characteristic":
			queue = append(queue, l.source.Types[dump.Fold(name)]...)
		case name == "AnyRef", name == "AnyIBRef":
			for _, kind := range dump.Kinds {
				if kind.Referable {
					queue = append(queue, kind.English+"Ref")
				}
			}
		case !isReference:
			c.plain = append(c.plain, name)
		case kind != nil && object == "":
			if c.references++; l.kindsPresent[kind] {
				c.targets = append(c.targets, l.nameOf(kind, "*"))
			}
		default:
			if c.references++; l.byName[dump.Fold(stem+"."+object)] != nil {
				c.targets = append(c.targets, l.byName[dump.Fold(stem+"."+object)].object)
			}
		}
	}
	slices.Sort(c.targets)
	return c
}

// sqlType is that of the column that holds the value, or a reference's key.
func (c resolvedType) sqlType() sqlType {
	switch {
	case c.references > 0 || c.composite():
		return uuidType
	case len(c.plain) == 1 && primitives[c.plain[0]].name != "":
		return primitives[c.plain[0]]
	case len(c.plain) == 1:
		return bytesType
	}
	return textType // Its type is unknown.
}
