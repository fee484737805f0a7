package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
)

// result is a bound query. Its tree has the columns as written, then the tags of those that have several types.
type result struct {
	query   *tree.Query
	names   []string
	columns []operand
	// synonyms, unless nil, has a second name for each column.
	synonyms []string
	// tags gives the tree's column for each column's tag, or -1.
	tags []int
	// broken says that not even the columns are known, after an error.
	broken bool
}

// lay fills in tags and returns the tree's columns.
func (r *result) lay() []tree.Expr {
	var values, tags []tree.Expr
	r.tags = nil
	for _, o := range r.columns {
		values, r.tags = append(values, o.expr), append(r.tags, -1)
		if o.mixed.tag != nil {
			r.tags[len(r.tags)-1] = len(r.columns) + len(tags)
			tags = append(tags, o.mixed.tag)
		}
	}
	return append(values, tags...)
}

// single is SELECT o.
func single(o operand) *result {
	r := &result{names: []string{""}, columns: []operand{o}}
	r.query = selectFrom(tree.Unit{}, r.lay()...)
	return r
}

// plainResult wraps a query whose columns are no references.
func plainResult(q *tree.Query, names []string) *result {
	r := &result{query: q, names: names}
	for _, e := range q.Columns()[:q.Width] {
		r.columns = append(r.columns, operand{expr: e})
	}
	r.lay()
	return r
}

// named returns the columns that a name can mean.
func (r *result) named(name syntax.Name) (found []int) {
	for _, translated := range []bool{false, true} {
		for i, actual := range r.names {
			if matches(name, actual) || translated && r.synonyms != nil && matches(name, r.synonyms[i]) || translated && !name.Exact && syntax.FoldField(actual) == syntax.FoldField(name.Text) {
				found = append(found, i)
			}
		}
		if found != nil {
			break
		}
	}
	return found
}

// read returns a column as it is seen from outside, through source.
func (r *result) read(source *tree.Source, index int, span tree.Span) operand {
	o := r.columns[index].derived(column(source, index, span))
	o.mixed.onlyUndefined = false
	if r.tags[index] >= 0 {
		o.mixed.tag = column(source, r.tags[index], tree.Span{})
	}
	return o
}

// wrapped is SELECT * FROM (r), which can be changed while r stays as it is.
func (r *result) wrapped() *result {
	source := &tree.Source{Query: r.query, Names: r.names}
	outer := &result{names: r.names}
	for i := range r.columns {
		outer.columns = append(outer.columns, r.read(source, i, tree.Span{}))
	}
	outer.query = selectFrom(source, outer.lay()...)
	return outer
}

// view returns the columns, and a function that makes the query give expressions over them instead.
// Where that would change which rows there are, as under DISTINCT or TOP, the query is wrapped in another.
func (r *result) view() ([]operand, func(...tree.Expr) *tree.Query) {
	q := r.query
	if q.Select != nil && !q.Distinct && q.Limit < 0 {
		return r.columns, func(columns ...tree.Expr) *tree.Query {
			q.Select.Columns, q.Width = columns, len(columns)
			return q
		}
	}
	outer := r.wrapped()
	same := outer.query.Select.Columns
	columns, finish := outer.view()
	return columns, func(columns ...tree.Expr) *tree.Query {
		if slices.Equal(columns, same) {
			return q
		}
		return finish(columns...)
	}
}

// project returns a query of one of the tree's columns, and leaves r as it is.
func (r *result) project(index int) *tree.Query {
	if r.query.Width == 1 {
		return r.query
	}
	source := &tree.Source{Query: r.query, Names: r.names}
	return selectFrom(source, column(source, index, tree.Span{}))
}

// lone reports whether the query always has exactly one row, which it computes from no table.
func (r *result) lone() bool {
	block := r.query.Select
	if block == nil || block.From != (tree.Unit{}) || block.Groups != nil || r.query.Limit == 0 {
		return false
	}
	where, unfiltered := block.Where.(*tree.Const)
	return unfiltered && where.Value.IsTrue()
}

// constant reports whether the query is one literal and nothing more.
func (r *result) constant() bool { return r.lone() && isConst(r.columns[0]) }

// selectsConstants reports whether all of the query's rows are alike.
func (r *result) selectsConstants() bool {
	return r.query.Select != nil && !slices.ContainsFunc(r.columns, func(o operand) bool { return !isConst(o) })
}

func isConst(o operand) bool {
	fixed, is := o.expr.(*tree.Const)
	return is && !fixed.Value.IsError()
}
