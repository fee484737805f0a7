package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// firstRow binds one column of a query's first row, as an SQL function or SELECT INTO reads it. It is NULL with no rows.
//
// With no ORDER BY, PostgreSQL takes whichever row its plan meets first. That cannot be matched, so the value is then
// an error unless all the rows agree on it.
func (b *binder) firstRow(q *syntax.Query, pick func(*result) int) operand {
	first := *q
	if q.Limit != 0 && q.OrderBy != nil {
		first.Limit = 1
	} else if q.Limit != 0 {
		first.Limit = -1
	}
	r := b.query(&first, false)
	if r.broken {
		return invalid()
	}
	index := pick(r)
	if index < 0 || index >= len(r.columns) {
		return b.failf(q, "this query does not give the column that is read from it")
	}
	o := r.columns[index]
	if o.invalid || r.lone() {
		return o
	}
	several := !atMostOneRow(r.query)
	columns, finish := r.view()
	rows := finish(columns[index].expr)
	rows.Distinct = rows.Distinct || several && o.typ().Equatable() == nil
	return o.derived(&tree.Scalar{Node: tree.Node{Type: o.typ()}, Query: rows, Keyed: !several && rows.Limit < 0})
}

func columnAt(index int) func(*result) int { return func(*result) int { return index } }

func onlyColumn(r *result) int {
	if len(r.columns) != 1 {
		return -1
	}
	return 0
}

// hasOneRow is the test that a query gives exactly one row.
func (b *binder) hasOneRow(q *syntax.Query) tree.Expr {
	r := b.query(q, false)
	if r.broken {
		return null(value.BoolType)
	}
	if atMostOneRow(r.query) {
		return &tree.Exists{Node: predicate(tree.Span{}), Query: r.query}
	}
	count, _ := value.PostgreSQL.Lookup("count").Fold(value.BoolType) // It takes any type.
	groups := &tree.Groups{Aggregates: []tree.Aggregate{{Fold: count, Argument: boolean(true)}}}
	groups.Having = equal(&tree.Grouped{Node: tree.Node{Type: count.Result}, Groups: groups}, constant(value.Int(1), count.Result, tree.Span{}))
	counted := selectFrom(&tree.Source{Query: r.query, Names: r.names}, boolean(true))
	counted.Select.Groups = groups
	return &tree.Exists{Node: predicate(tree.Span{}), Query: counted}
}

// atMostOneRow reports whether a query's form, and the unique keys of its tables, show that it never has two rows.
func atMostOneRow(q *tree.Query) bool {
	block := q.Select
	switch {
	case q.Limit == 0 || q.Limit == 1:
		return true
	case block == nil:
		return false
	case block.Groups != nil:
		return len(block.Groups.Keys) == 0
	}
	conditions := conjuncts(block.Where)
	var collect func(tree.From)
	collect = func(from tree.From) {
		if join, isJoin := from.(*tree.Join); isJoin {
			collect(join.Left)
			collect(join.Right)
			// An outer join's condition does not limit the rows of its left side.
			if !join.Outer {
				conditions = append(conditions, conjuncts(join.On)...)
			}
		}
	}
	collect(block.From)
	// A source is settled once a unique key of it is equal to values that no unsettled source gives.
	open := tree.Sources(block.From)
	for len(open) > 0 {
		settled := slices.IndexFunc(open, func(source *tree.Source) bool { return isKeyed(source, conditions, open) })
		if settled < 0 {
			return false
		}
		open = slices.Delete(open, settled, settled+1)
	}
	return true
}

func isKeyed(source *tree.Source, conditions []tree.Expr, open []*tree.Source) bool {
	var fixed []int
	for _, condition := range conditions {
		compare, isCompare := condition.(*tree.Compare)
		if !isCompare || compare.Op != value.Eq {
			continue
		}
		for _, sides := range [][2]tree.Expr{{compare.Left, compare.Right}, {compare.Right, compare.Left}} {
			if c, isColumn := sides[0].(*tree.Column); isColumn && c.Source == source && !reads(sides[1], open) {
				fixed = append(fixed, c.Index)
			}
		}
	}
	return source.Table != nil && (&Object{Table: source.Table}).identifies(fixed)
}

func conjuncts(e tree.Expr) (terms []tree.Expr) {
	all, isAnd := e.(*tree.And)
	if !isAnd {
		return []tree.Expr{e}
	}
	for _, term := range all.Terms {
		terms = append(terms, conjuncts(term)...)
	}
	return terms
}

// reads reports whether an expression reads one of the sources.
func reads(e tree.Expr, sources []*tree.Source) bool {
	return slices.ContainsFunc(tree.Outer(e), func(read tree.Expr) bool {
		c, isColumn := read.(*tree.Column)
		return isColumn && slices.Contains(sources, c.Source)
	})
}
