package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// mostRowsRead bounds the work for one interpreter, to some seconds.
const mostRowsRead = 3_000_000

// Exhausted reports whether the interpreter gave up, so that its results mean nothing.
func (in *Interpreter) Exhausted() bool { return in.rowsRead > mostRowsRead }

func conjuncts(e tree.Expr) (terms []tree.Expr) {
	switch e := e.(type) {
	case *tree.And:
		for _, term := range e.Terms {
			terms = append(terms, conjuncts(term)...)
		}
		return terms
	case *tree.Const:
		if e.Value.IsTrue() {
			return nil
		}
	default:
	}
	return []tree.Expr{e}
}

// joined lists the conditions of a FROM's inner joins, outside the right sides of its outer ones.
func joined(from tree.From) []tree.Expr {
	join, isJoin := from.(*tree.Join)
	switch {
	case !isJoin:
		return nil
	case join.Outer:
		return joined(join.Left)
	}
	return slices.Concat(joined(join.Left), joined(join.Right), conjuncts(join.On))
}

func conditionsOf(s *tree.Select) []tree.Expr {
	return slices.Concat(joined(s.From), conjuncts(s.Where))
}

// link asks a column of a table's row to equal a value that is known already.
type link struct {
	column int
	wanted tree.Expr
}

func (in *Interpreter) links(source *tree.Source, conditions []tree.Expr) (links []link) {
	for _, condition := range conditions {
		compare, isCompare := condition.(*tree.Compare)
		if !isCompare || compare.Op != value.Eq || source.Table == nil {
			continue
		}
		for _, sides := range [][2]tree.Expr{{compare.Left, compare.Right}, {compare.Right, compare.Left}} {
			if column, isColumn := sides[0].(*tree.Column); isColumn && column.Source == source && in.isKnown(sides[1]) {
				links = append(links, link{column.Index, sides[1]})
			}
		}
	}
	return links
}

func (in *Interpreter) isKnown(e tree.Expr) bool {
	for _, read := range tree.Outer(e) {
		if column, isColumn := read.(*tree.Column); isColumn {
			if _, bound := in.bound[column.Source]; !bound {
				return false
			}
		}
	}
	return !in.value(e).IsError()
}

func (in *Interpreter) isLinked(from tree.From, conditions []tree.Expr) bool {
	return slices.ContainsFunc(tree.Sources(from), func(source *tree.Source) bool { return len(in.links(source, conditions)) > 0 })
}

// candidates is a nested-loop join. It binds the sources of a FROM to each combination of rows, until visit returns false.
// It uses the equalities among the conditions to look rows up, but the caller must test all the conditions, those of the
// inner joins included. If an error means that some combinations may be missing, it is put in failure.
func (in *Interpreter) candidates(from tree.From, conditions []tree.Expr, failure *value.Value, visit func() bool) bool {
	switch from := from.(type) {
	case *tree.Source:
		return in.rowsOf(from, conditions, failure, visit)
	case *tree.Join:
		first, second := from.Left, from.Right
		if !from.Outer && !from.Lateral && !in.isLinked(first, conditions) && in.isLinked(second, conditions) {
			first, second = second, first
		}
		return in.candidates(first, conditions, failure, func() bool {
			if from.Outer {
				return in.optional(from, failure, visit)
			}
			return in.candidates(second, conditions, failure, visit)
		})
	case tree.Unit:
		return visit()
	default:
		panic(fmt.Sprintf("explain: unexpected source %T", from))
	}
}

func (in *Interpreter) rowsOf(source *tree.Source, conditions []tree.Expr, failure *value.Value, visit func() bool) bool {
	var bindings []binding
	if source.Table == nil {
		rows := in.rowsOfSource(source)
		if rows.failure.IsError() {
			*failure = rows.failure
		}
		for _, tuple := range rows.tuples {
			bindings = append(bindings, binding{tuple: tuple})
		}
	} else {
		for _, row := range in.find(source, in.links(source, conditions)) {
			bindings = append(bindings, binding{row: row})
		}
	}
	defer delete(in.bound, source)
	in.rowsRead += len(bindings)
	for _, b := range bindings {
		if in.bound[source] = b; in.Exhausted() || !visit() {
			return false
		}
	}
	return true
}

func (in *Interpreter) find(source *tree.Source, links []link) []uint32 {
	rows := in.tables.Table(source.Table.OID)
	if len(links) == 0 {
		return rows.Rows().ToArray()
	}
	columns, values := make([]int, len(links)), make([]value.Value, len(links))
	for i, link := range links {
		columns[i], values[i] = link.column, in.value(link.wanted)
	}
	return rows.Find(nil, columns, values)
}

// optional binds the right side of an outer join to each match, or else to nothing.
func (in *Interpreter) optional(join *tree.Join, failure *value.Value, visit func() bool) bool {
	on, matched := slices.Concat(joined(join.Right), conjuncts(join.On)), false
	more := in.candidates(join.Right, on, failure, func() bool {
		verdict := in.all(on)
		if verdict.IsError() {
			*failure = verdict
		}
		matched = matched || verdict.IsTrue()
		return !verdict.IsTrue() || visit()
	})
	if matched || !more {
		return more
	}
	absence := in.absence(join.Right, on)
	for _, source := range tree.Sources(join.Right) {
		in.bound[source] = binding{absence: absence}
		defer delete(in.bound, source)
	}
	return visit()
}

// absence says what was looked for in vain.
func (in *Interpreter) absence(from tree.From, conditions []tree.Expr) string {
	sources := tree.Sources(from)
	if len(sources) != 1 || sources[0].Table == nil {
		var names []string
		for _, source := range sources {
			names = append(names, in.nameOf(source))
		}
		return "no row of " + strings.Join(names, " joined to ") + " fits"
	}
	source := sources[0]
	links := in.links(source, conditions)
	var asked []string
	for _, link := range links {
		asked = append(asked, fmt.Sprintf("%s = %s", in.Names.ColumnName(source.Table, link.column), in.literal(link.wanted)))
	}
	if len(links) == 0 || len(in.find(source, links)) > 0 {
		for _, condition := range conditions {
			if len(in.links(source, []tree.Expr{condition})) == 0 && in.words(condition) != "" {
				asked = append(asked, in.words(condition))
			}
		}
	}
	if len(asked) == 0 {
		return in.Names.TableName(source.Table) + " has no such row"
	}
	return in.Names.TableName(source.Table) + " has no row with " + strings.Join(asked, ", ")
}

func (in *Interpreter) nameOf(source *tree.Source) string {
	if source.Table != nil {
		return in.Names.TableName(source.Table)
	}
	return "the subquery " + source.Alias
}
