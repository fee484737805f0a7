package pgquery

import (
	"fmt"
	"slices"
	"strings"
)

// order is the caller's terms and then the key's columns, which run the same way as the term before them.
type order []term

type term struct {
	Order
	// key is nil for a term of the caller's.
	key *keyColumn
}

func orderOf(terms []Order, k key, descending bool) order {
	var (
		o    order
		last Order
	)
	for _, last = range terms {
		o = append(o, term{Order: last})
	}
	for _, column := range k {
		o = append(o, term{Order{By: column.expression, Descending: last.Descending}, &column})
	}
	if descending {
		return o.reversed()
	}
	return o
}

func (o order) reversed() order {
	o = slices.Clone(o)
	for i := range o {
		o[i].Descending = !o[i].Descending
	}
	return o
}

func (t term) nullsFirst() bool { return t.Descending != t.NullsLow }

func (t term) direction() string {
	direction, nulls := " ASC", " NULLS LAST"
	if t.Descending {
		direction = " DESC"
	}
	if t.nullsFirst() {
		nulls = " NULLS FIRST"
	}
	return direction + nulls
}

func (t term) onward() string {
	if t.Descending {
		return " <"
	}
	return " >"
}

// text returns SQL that writes the term's value, held in a column, so that any session reads the same value back.
// Unless it is a key as sets spell it, it starts with "b" for a bytea, and with "t" for anything else.
func (t term) text(column string) string {
	if spelling := t.spelling(); spelling != "" {
		return fmt.Sprintf(spelling, column)
	}
	// JSON has ISO dates under any DateStyle, and COALESCE turns a domain into its base type.
	return fmt.Sprintf(`CASE WHEN %[2]s = ANY('{date,timestamp,timestamptz}'::regtype[]) THEN 't' || (to_json(%[1]s) #>> '{}')
		WHEN %[2]s = 'bytea'::regtype THEN 'b' || %[1]s::text ELSE 't' || %[1]s::text END`, column, "pg_typeof(COALESCE("+column+", NULL))")
}

func (t term) spelling() string {
	if t.key == nil {
		return ""
	}
	return spellings[t.key.sqlType]
}

// parameter reads back what text wrote. PostgreSQL infers the type, except for a bytea:
// some drivers would take its text for the bytes themselves.
func (t term) parameter(text string, args *arguments) string {
	isBytea := t.key != nil && t.key.sqlType == "bytea"
	if t.spelling() == "" {
		if text, isBytea = strings.CutPrefix(text, "b"); !isBytea {
			text = strings.TrimPrefix(text, "t")
		}
	}
	if isBytea {
		return args.add(text) + "::text::bytea"
	}
	return args.add(text)
}

// past returns the conditions for the rows that follow a place. near is for those whose first term is NULL if the
// place's is, and has a value if that has. far is for the others, and is empty if they come earlier.
// Each is one range of an index on the order, which the two joined by OR would not be.
func (o order) past(p place, args *arguments) (near, far string) {
	first, expression := o[0], enclosed(o[0].By)
	if !p[0].Valid {
		if first.nullsFirst() {
			far = expression + " IS NOT NULL"
		}
		return expression + " IS NULL AND " + either(o[1:].past(p[1:], args)), far
	}
	if first.key == nil && !first.nullsFirst() {
		far = expression + " IS NULL"
	}
	if first.key == nil && o[1].key == nil {
		value := first.parameter(p[0].String, args)
		return fmt.Sprintf("%[1]s%[2]s= %[3]s AND (%[1]s%[2]s %[3]s OR %[4]s)", expression, first.onward(), value, either(o[1:].past(p[1:], args))), far
	}
	// Only the key follows, which has no NULL and runs the same way, so a comparison of rows says it all.
	var expressions, values []string
	for i, t := range o {
		expressions, values = append(expressions, enclosed(t.By)), append(values, t.parameter(p[i].String, args))
	}
	return fmt.Sprintf("(%s)%s (%s)", list(expressions), first.onward(), list(values)), far
}

func either(near, far string) string {
	if far == "" {
		return "(" + near + ")"
	}
	return "(" + near + " OR " + far + ")"
}

func list(items []string) string { return strings.Join(items, ", ") }

// enclosed keeps a caller's expression whole, even if it ends in a comment.
func enclosed(expression string) string { return "(" + expression + "\n)" }
