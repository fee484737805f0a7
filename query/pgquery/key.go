package pgquery

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/query"
)

// key is the set's key, as a query reaches it.
type key []keyColumn

type keyColumn struct{ expression, sqlType string }

func keyOf(allowed *query.Set, expressions []string) (key, error) {
	columns := allowed.KeyColumns()
	if expressions != nil && len(expressions) != len(columns) {
		return nil, access.Errorf(query.Invalid, "Key has %d expressions, and the set's key is %v", len(expressions), columns)
	}
	k := make(key, len(columns))
	for i, column := range columns {
		k[i] = keyColumn{pgx.Identifier{column.Name}.Sanitize(), column.Type}
		if expressions != nil {
			k[i].expression = expressions[i]
		}
	}
	return k, nil
}

// spellings has, by type, SQL that writes a value as sets do, whatever the session's settings.
var spellings = map[string]string{
	"smallint": plain, "integer": plain, "bigint": plain, "numeric": plain, "uuid": plain, "text": plain, "character varying": plain,
	"boolean": uncast, "bpchar": uncast,
	"bytea":                       `E'\\x' || encode(%s, 'hex')`,
	"date":                        `to_json(%s) #>> '{}'`,
	"timestamp without time zone": `replace(to_json(%s) #>> '{}', 'T', ' ')`,
	"timestamp with time zone":    `regexp_replace(to_json(%s AT TIME ZONE 'UTC') #>> '{}', 'T([0-9:.]+)', E' \\1+00')`,
}

const (
	plain = "%s::text"
	// uncast is for types whose cast to text differs from what they print.
	uncast = "CASE WHEN %[1]s IS NOT NULL THEN concat(%[1]s) END"
)

// spelled reports whether a candidate's key can be looked up in the set. If not, only PostgreSQL can compare them.
func (k key) spelled() bool {
	return !slices.ContainsFunc(k, func(column keyColumn) bool { return spellings[column.sqlType] == "" })
}

// sortsAsSet reports whether PostgreSQL orders the key as query.Page does. Text follows a collation.
func (k key) sortsAsSet() bool {
	return len(k) == 1 && slices.Contains([]string{"smallint", "integer", "bigint", "uuid", "bytea"}, k[0].sqlType)
}

// at returns the key of the row at a place.
func (k key) at(p place) string {
	if len(k) == 1 {
		return p[len(p)-1].String
	}
	fields := make([]string, len(k))
	for i, value := range p[len(p)-len(k):] {
		fields[i] = value.String
	}
	return keyset.Record(fields)
}

// keyArrays is some keys, as an array literal for each column. Every driver can send text.
type keyArrays struct {
	literals []string
	count    int
}

var elementEscaper = strings.NewReplacer(`"`, `\"`, `\`, `\\`)

func (k key) arrays(keys iter.Seq[string]) (_ *keyArrays, err error) {
	elements, fields, count := make([][]byte, len(k)), make([]string, 1), 0
	for text := range keys {
		if len(k) == 1 {
			fields[0] = text
		} else if fields, err = keyset.SplitRecord(text); err != nil {
			return nil, err
		}
		for i, field := range fields {
			elements[i] = append(append(append(elements[i], `,"`...), elementEscaper.Replace(field)...), '"')
		}
		count++
	}
	arrays := &keyArrays{count: count}
	for _, list := range elements {
		arrays.literals = append(arrays.literals, "{"+strings.TrimPrefix(string(list), ",")+"}")
	}
	return arrays, nil
}

// within returns the condition that a row has one of the keys.
func (k key) within(keys *keyArrays, args *arguments) string {
	// ANY is the quickest to plan, but a prepared statement may search its array from the start for every row.
	if len(k) == 1 && k.spelled() && keys.count <= smallSet {
		return fmt.Sprintf("%s = ANY(%s::%s[])", enclosed(k[0].expression), args.add(keys.literals[0]), k[0].sqlType)
	}
	var expressions, values, arrays, names []string
	for i, column := range k {
		element := column.sqlType
		if spellings[element] == "" {
			element = "text" // Not every type has arrays.
		}
		name := fmt.Sprint("k", i)
		expressions = append(expressions, enclosed(column.expression))
		values = append(values, name+"::"+column.sqlType)
		arrays = append(arrays, args.add(keys.literals[i])+"::"+element+"[]")
		names = append(names, name)
	}
	return fmt.Sprintf("(%s) IN (SELECT %s FROM unnest(%s) AS allowed (%s))", list(expressions), list(values), list(arrays), list(names))
}
