package pgquery

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// source is the caller's query, in the direction of travel.
type source struct {
	columns, from, where string
	args                 []any
	key                  key
	order                order
}

// window is the part of a source that one statement reads.
type window struct {
	// after is nil for the start, and keys for every row.
	after place
	keys  *keyArrays
	limit int
	// placesOnly leaves out the caller's columns, so that an index alone may answer.
	placesOnly bool
}

// arguments are a statement's parameters.
type arguments []any

func (a *arguments) add(value any) string {
	*a = append(*a, value)
	return "$" + strconv.Itoa(len(*a))
}

// statement selects the caller's columns, the value of each term of the order, and then each of those as text.
// For placesOnly it selects only the last. The texts are made outside the sort, for the rows that it keeps.
func (s source) statement(w window) (string, []any) {
	args := arguments(slices.Clone(s.args))
	var columns, sorting, outputs, with []string
	switch {
	case !w.placesOnly:
		columns, outputs = []string{s.columns + "\n"}, []string{"*"}
	case strings.Contains(s.columns, "$"):
		// PostgreSQL wants every parameter used. It reads this and does not run it.
		with = append(with, fmt.Sprintf("allowset_unused AS (SELECT %s\nFROM %s\n)", s.columns, s.from))
	}
	for i, t := range s.order {
		name := fmt.Sprint("allowset_", i)
		columns = append(columns, enclosed(t.By)+" AS "+name)
		sorting = append(sorting, name+t.direction())
		outputs = append(outputs, fmt.Sprintf("%s AS %s_text", t.text(name), name))
	}

	conditions := []string{"true"}
	if strings.TrimSpace(s.where) != "" {
		conditions[0] = enclosed(s.where)
	}
	if w.keys != nil {
		conditions = append(conditions, s.key.within(w.keys, &args))
	}
	limit := strconv.Itoa(w.limit) // A prepared statement would plan a parameter as a tenth of the table.
	ending := "ORDER BY " + list(sorting) + " LIMIT " + limit
	where := func(more ...string) string {
		return fmt.Sprintf("SELECT %s FROM %s\nWHERE %s %s", list(columns), s.from, strings.Join(slices.Concat(conditions, more), " AND "), ending)
	}

	rows := where()
	if w.after != nil {
		near, far := s.order.past(w.after, &args)
		if rows = where(near); far != "" {
			// The far rows are looked for only if the near ones run out.
			with = append(with, "allowset_near AS ("+rows+")")
			rows = "TABLE allowset_near UNION ALL (" + where(far, "(SELECT count(*) FROM allowset_near) < "+limit) + ")"
		}
	}
	statement := fmt.Sprintf("SELECT %s FROM (%s) AS page %s", list(outputs), rows, ending)
	if with != nil {
		statement = "WITH " + list(with) + " " + statement
	}
	return statement, args
}
