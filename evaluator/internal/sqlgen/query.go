package sqlgen

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
)

// query writes q with its visible columns only.
func (w *writer) query(q *tree.Query) string {
	rows, columns := w.unsorted(q), q.Columns()
	limit := ""
	if q.Limit >= 0 {
		limit = "\nLIMIT " + strconv.FormatInt(q.Limit, 10)
	}
	varies := slices.ContainsFunc(columns, func(e tree.Expr) bool { _, constant := e.(*tree.Const); return !constant })
	if len(columns) == q.Width && (q.Limit < 0 || !varies && q.Select != nil) {
		return rows + limit
	}
	alias := w.name("ranked")
	var visible, order []string
	for _, o := range q.Order {
		term := field(alias, columnName(q, o.Column))
		if o.Descending {
			term += " DESC"
		}
		order = append(order, term)
	}
	for i, column := range columns[:q.Width] {
		visible = append(visible, field(alias, columnName(q, i)))
		order = append(order, column.Info().Type.RankSQL(visible[i]))
	}
	text := "SELECT " + strings.Join(visible, ", ") + "\nFROM " + nested(rows) + " AS " + alias
	if q.Limit < 0 {
		return text
	}
	return text + "\nORDER BY " + strings.Join(order, ", ") + limit
}

// unsorted writes all of q's columns, before its order and limit.
func (w *writer) unsorted(q *tree.Query) string {
	if q.Select == nil {
		operator := "UNION ALL"
		if q.Distinct {
			operator = "UNION"
		}
		if q.Recursive {
			w.recursions[q] = w.name("recursion")
		}
		union := nested(w.query(q.Left)) + "\n" + operator + "\n" + nested(w.query(q.Right))
		if q.Recursive {
			return "WITH RECURSIVE " + w.recursions[q] + " AS " + nested(union) + "\nTABLE " + w.recursions[q]
		}
		return union
	}
	var source string
	if q.Select.Groups == nil {
		source = w.fromClause(q.Select.From) + clause("WHERE", w.conjuncts(q.Select.Where))
	} else {
		source = w.grouped(q.Select)
	}
	columns := make([]string, len(q.Select.Columns))
	for i, column := range q.Select.Columns {
		columns[i] = labelled(w.expr(column), columnName(q, i))
	}
	if q.Distinct {
		return "SELECT DISTINCT " + strings.Join(columns, ", ") + source
	}
	return "SELECT " + strings.Join(columns, ", ") + source
}

func labelled(expression, name string) string {
	if strings.HasSuffix(expression, "."+identifier(name)) {
		return expression
	}
	return expression + " AS " + identifier(name)
}

// columnName names a query's column after the field that it reads, where that is unambiguous.
func columnName(q *tree.Query, index int) string {
	name := func(e tree.Expr) string {
		if column, ok := e.(*tree.Column); ok && column.Source.Table != nil {
			if name := column.Source.Table.Columns[column.Index].Name; !strings.HasPrefix(name, "value_") {
				return name
			}
		}
		return ""
	}
	columns := q.Columns()
	own := name(columns[index])
	if own == "" || slices.ContainsFunc(columns[:index], func(e tree.Expr) bool { return name(e) == own }) {
		return numbered("value", index+1)
	}
	return own
}

// grouped writes the FROM and WHERE that give one row for each group that passes HAVING.
// The groups are a subquery, because PostgreSQL lets no subquery read a grouped expression.
func (w *writer) grouped(s *tree.Select) string {
	from := w.fromClause(s.From)
	var columns, keys []string
	for i, key := range s.Groups.Keys {
		columns, keys = append(columns, w.expr(key)), append(keys, strconv.Itoa(i+1))
	}
	for _, aggregate := range s.Groups.Aggregates {
		before := len(w.reads)
		argument := w.expr(aggregate.Argument)
		_, constant := aggregate.Argument.(*tree.Const)
		if !constant && !slices.ContainsFunc(w.reads[before:], func(read *tree.Source) bool { return declares(s.From, read) }) {
			// PostgreSQL would give an aggregate of outer columns to the outer query.
			alias, keyword := w.name("outer"), "\nCROSS JOIN "
			if from == "" {
				keyword = "\nFROM "
			}
			from += keyword + nested("SELECT "+argument+" AS value") + " AS " + alias
			argument = alias + ".value"
		}
		columns = append(columns, aggregate.Fold.SQL(argument, aggregate.Distinct))
	}
	for i := range columns {
		columns[i] += " AS " + numbered("value", i+1)
	}
	rows := "SELECT " + strings.Join(columns, ", ") + from + clause("WHERE", w.conjuncts(s.Where))
	if len(keys) > 0 {
		rows += "\nGROUP BY " + strings.Join(keys, ", ")
	} else if len(columns) == 0 {
		rows += "\nGROUP BY ()"
	}
	w.groups[s.Groups] = w.name("groups")
	return "\nFROM " + nested(rows) + " AS " + w.groups[s.Groups] + clause("WHERE", w.conjuncts(s.Groups.Having))
}

func declares(from tree.From, source *tree.Source) bool {
	if join, ok := from.(*tree.Join); ok {
		return declares(join.Left, source) || declares(join.Right, source)
	}
	return from == tree.From(source)
}

func (w *writer) fromClause(from tree.From) string {
	if _, none := from.(tree.Unit); none {
		return ""
	}
	return "\nFROM " + w.from(from)
}

func (w *writer) from(from tree.From) string {
	switch from := from.(type) {
	case tree.Unit:
		return "(SELECT) AS " + w.name("one_row")
	case *tree.Source:
		var rows string
		switch {
		case from.Table != nil:
			rows = w.relation(from.Table)
		case from.Elements != nil:
			rows = "(SELECT pg_catalog.unnest(" + w.expr(from.Elements) + ") AS element)"
		case from.Previous != nil:
			rows = w.recursions[from.Previous]
		case w.lateral:
			rows = "LATERAL " + nested(w.query(from.Query))
		default:
			rows = nested(w.query(from.Query))
		}
		w.aliases[from] = w.name(from.Alias)
		return rows + " AS " + w.aliases[from]
	case *tree.Join:
		left, outside := w.from(from.Left), w.lateral
		w.lateral = outside || from.Lateral
		right, keyword := w.from(from.Right), "\nJOIN "
		w.lateral = outside
		if from.Outer {
			keyword = "\nLEFT JOIN "
		}
		if _, inner := from.Right.(*tree.Join); inner {
			right = nested(right)
		}
		conditions := w.conjuncts(from.On)
		if len(conditions) == 0 {
			conditions = []string{"TRUE"}
		}
		return left + keyword + right + " " + strings.TrimPrefix(clause("ON", conditions), "\n")
	default:
		panic(fmt.Sprintf("sqlgen: unexpected source %T", from))
	}
}
