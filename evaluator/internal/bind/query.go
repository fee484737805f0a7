package bind

import (
	"slices"
	"strconv"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// query binds a subquery. Unless tagged is set, its user compares a mix of plain references by key alone, and needs no tag for it.
func (b *binder) query(q *syntax.Query, tagged bool) *result {
	defer b.declareWith(q.With)()
	bind := b.union
	if q.Select != nil {
		bind = b.block
	}
	r := bind(q, tagged)
	if b.sql != nil && q.Limit > 0 && q.OrderBy == nil && !r.broken {
		unlimited := *r.query
		if unlimited.Limit = -1; !atMostOneRow(&unlimited) && !r.selectsConstants() {
			b.errorf(q, "LIMIT with no ORDER BY takes whichever rows PostgreSQL meets first, which cannot be matched; add ORDER BY")
		}
	}
	if q.Limit >= 0 {
		for _, o := range r.columns {
			b.check(q, o.typ().Rankable())
		}
	}
	return r
}

func (b *binder) union(q *syntax.Query, tagged bool) *result {
	left, right := b.query(q.Left, tagged), b.query(q.Right, tagged)
	if left.broken || right.broken {
		return &result{broken: true}
	}
	if len(left.columns) != len(right.columns) {
		b.errorf(q.Right, "the sides of UNION need the same number of columns, and have %d and %d", len(left.columns), len(right.columns))
		return &result{broken: true}
	}
	lefts, finishLeft := left.view()
	rights, finishRight := right.view()
	r := &result{names: left.names}
	other := &result{}
	for i := range lefts {
		u := b.unite(q.Right, []operand{lefts[i], rights[i]}, 0)
		sides := [2]operand{u.operand, u.operand}
		for side := range sides {
			sides[side].expr = u.values[side]
			if u.tags != nil && (tagged || u.mixed.strict()) {
				sides[side].mixed.tag = u.tags[side]
			}
		}
		r.columns, other.columns = append(r.columns, sides[0]), append(other.columns, sides[1])
	}
	r.query = &tree.Query{Left: finishLeft(r.lay()...), Right: finishRight(other.lay()...), Distinct: !q.All, Limit: q.Limit}
	r.query.Width = r.query.Left.Width
	if !q.All {
		b.checkDistinct(q, r.columns)
	}
	if q.Intersect || q.Except {
		r = b.filtered(q, r.query.Left, r.query.Right, r.names)
	}
	for _, order := range q.OrderBy {
		if index := b.output(order.Expr, r); index >= 0 {
			b.orderBy(r.query, order, index, r.columns[index])
		} else {
			b.errorf(order.Expr, "ORDER BY after UNION can name only the union's columns")
		}
	}
	return r
}

// filtered spells INTERSECT or EXCEPT as the distinct rows of left that right has, or lacks. NULLs count as equal.
func (b *binder) filtered(q *syntax.Query, left, right *tree.Query, names []string) *result {
	kept, other := &tree.Source{Query: left, Names: names}, &tree.Source{Query: right, Names: names}
	var columns, same []tree.Expr
	for i := range left.Width {
		columns = append(columns, column(kept, i, tree.Span{}))
		same = append(same, not(tree.Span{}, b.distinct(q, operand{expr: column(kept, i, tree.Span{})}, operand{expr: column(other, i, tree.Span{})})))
	}
	rows := selectFrom(kept, columns...)
	rows.Distinct, rows.Limit, rows.Select.Where = true, q.Limit, exists(other, and(tree.Span{}, same...), tree.Span{})
	if q.Except {
		rows.Select.Where = not(tree.Span{}, rows.Select.Where)
	}
	return plainResult(rows, names)
}

func (b *binder) block(q *syntax.Query, tagged bool) *result {
	written := q.Select
	s := &scope{parent: b.scope, front: &binding{}}
	b.scope = s
	defer func() { b.scope = s.parent }()
	block := &tree.Select{From: tree.Unit{}}
	if written.From != nil {
		block.From = b.from(written.From)
	}
	block.Where = b.optional(written.Where, "WHERE")

	found := &folds{groups: &tree.Groups{}}
	s.folds = found
	s.inColumns = true
	r := b.columns(written.Columns)
	s.inColumns = false
	found.groups.Having = b.optional(written.Having, "HAVING")
	sorted := make([]operand, len(q.OrderBy))
	for i, order := range q.OrderBy {
		if index := b.output(order.Expr, r); index >= 0 {
			sorted[i] = r.columns[index]
		} else {
			b.quotedColumn(order.Expr)
			sorted[i] = b.expr(order.Expr)
		}
	}
	s.folds = nil
	b.groupKeys(written, r, found.groups)

	block.From = s.withSections(block.From)
	if front := s.front.withSections(tree.Unit{}); block.From == (tree.Unit{}) {
		block.From = front
	} else if front != (tree.Unit{}) {
		block.From = &tree.Join{Left: front, Right: block.From, On: boolean(true)}
	}
	grouped := written.GroupBy != nil || written.Having != nil || found.uses != nil
	if s.expanded != nil && grouped {
		b.errorf(written, "a function that returns a set cannot stand in the SELECT list beside GROUP BY or an aggregate; put it in FROM")
	} else if s.expanded != nil {
		block.From = &tree.Join{Left: block.From, Right: s.expanded, Lateral: b.readsBeside(s.expanded, block.From), On: boolean(true)}
	}
	for i, o := range r.columns {
		if !o.mixed.strict() && (grouped || !tagged) {
			r.columns[i].mixed.tag = nil
		}
	}
	if grouped {
		block.Groups = found.groups
		b.group(written, block, found, r.columns, sorted)
	}
	block.Columns = r.lay()
	r.query = &tree.Query{Select: block, Distinct: written.Distinct, Width: len(block.Columns), Limit: q.Limit}
	if written.Distinct {
		b.checkDistinct(written, r.columns)
	}
	for i, order := range q.OrderBy {
		index := slices.IndexFunc(block.Columns, func(e tree.Expr) bool { return sameExpr(e, sorted[i].expr) })
		if index < 0 && written.Distinct && !sorted[i].invalid {
			b.errorf(order.Expr, "with DISTINCT, ORDER BY can use only what is selected")
		}
		if index < 0 && q.Limit >= 0 {
			index, block.Columns = len(block.Columns), append(block.Columns, sorted[i].expr)
		}
		b.orderBy(r.query, order, index, sorted[i])
	}
	return r
}

func (b *binder) columns(columns []syntax.Column) *result {
	r := &result{}
	for _, c := range columns {
		if star, ok := c.Expr.(*syntax.Star); ok {
			b.star(star, r)
			continue
		}
		name := c.Alias.Text
		if name == "" {
			b.quotedColumn(c.Expr)
		}
		if names := pathOf(c.Expr); name == "" && names != nil {
			name = names[len(names)-1].Text
		}
		r.names, r.columns = append(r.names, name), append(r.columns, b.expr(c.Expr))
	}
	if r.columns == nil {
		r.broken, r.names, r.columns = true, []string{""}, []operand{invalid()}
	}
	return r
}

func pathOf(e syntax.Expr) syntax.Names {
	switch e := e.(type) {
	case *syntax.Path:
		return e.Names
	case *syntax.Field:
		return e.Names
	default:
		return nil
	}
}

func (b *binder) star(star *syntax.Star, r *result) {
	sources := b.scope.filter(func(s *binding) bool { return star.Of == nil || s.answersTo(star.Of) })
	if sources == nil {
		b.errorf(star, "* stands for no table here")
	} else if star.Of == nil && b.scope.reordered {
		b.errorf(star, "* over JOIN … USING or RIGHT JOIN is not supported; list the columns")
	}
	for _, source := range sources {
		switch {
		case source.broken() || source.unreadable != nil && !b.mayRead(star, source, source.unreadable[0]):
			r.broken = true
		case source.object != nil:
			for i := range source.object.Table.Columns {
				r.names = append(r.names, source.object.fieldName(i))
				r.columns = append(r.columns, b.cell(b.sourceRow(source, source, ""), i, star.Span))
			}
		default:
			for i, name := range source.result.names {
				r.names, r.columns = append(r.names, name), append(r.columns, source.result.read(source.source, i, b.span(star)))
			}
		}
	}
}

// output returns the result column that e names by its alias or its number, or -1.
func (b *binder) output(e syntax.Expr, r *result) int {
	switch e := e.(type) {
	case *syntax.Path:
		if found := r.named(e.Names[0]); len(e.Names) == 1 && found != nil {
			if len(found) > 1 && !sameExpr(r.columns[found[0]].expr, r.columns[found[1]].expr) {
				b.errorf(e, "more than one selected column is named %q", e.Names[0].Text)
			}
			return found[0]
		}
	case *syntax.Literal:
		if n, err := strconv.Atoi(e.Text); e.Kind == syntax.Number && err == nil {
			if n >= 1 && n <= len(r.columns) {
				return n - 1
			}
			b.errorf(e, "there is no selected column number %d", n)
			return 0
		}
	default:
	}
	return -1
}

// orderBy keeps an order only where it chooses rows.
func (b *binder) orderBy(q *tree.Query, order syntax.Order, index int, key operand) {
	if q.Limit < 0 || key.invalid {
		return
	}
	if key.mixed.strict() {
		b.errorf(order.Expr, "a reference of several types has no order; narrow it with CAST(… AS Table)")
	}
	b.check(order.Expr, key.typ().Orderable())
	q.Order = append(q.Order, tree.Order{Column: index, Descending: order.Descending})
}

func (b *binder) checkDistinct(at syntax.Node, columns []operand) {
	for _, o := range columns {
		b.check(at, o.typ().Equatable())
	}
}

// exists ignores the columns of SELECT *, so that they are neither copied nor refused.
func (b *binder) exists(e *syntax.Exists) tree.Expr {
	q := *e.Query
	if b.sql != nil && q.Limit > 0 {
		q.Limit, q.OrderBy = -1, nil
	}
	if q.Select != nil && q.OrderBy == nil && q.Select.GroupBy == nil && len(q.Select.Columns) == 1 {
		if star, ok := q.Select.Columns[0].Expr.(*syntax.Star); ok && star.Of == nil {
			block := *q.Select
			block.Columns = []syntax.Column{{Expr: &syntax.Literal{Span: star.Span, Kind: syntax.Bool, Text: "true"}}}
			q.Select = &block
		}
	}
	r := b.query(&q, false)
	if r.broken {
		return null(value.BoolType)
	}
	return &tree.Exists{Node: predicate(b.span(e)), Query: r.query}
}

func (b *binder) scalar(e *syntax.Subquery) operand {
	if b.sql != nil && e.Query.Limit == 1 {
		return b.firstRow(e.Query, onlyColumn)
	}
	r := b.query(e.Query, true)
	if r.broken {
		return invalid()
	}
	if len(r.columns) != 1 {
		return b.failf(e, "a subquery used as a value needs one column, and this has %d", len(r.columns))
	}
	first := r.columns[0]
	if _, _, isClock := clockReading(first.expr); r.lone() && (b.sql != nil || isClock) {
		return first.derived(first.expr)
	}
	o := first.derived(&tree.Scalar{Node: tree.Node{Type: first.typ(), Span: b.span(e)}, Query: r.project(0), Keyed: r.query.Limit < 0 && atMostOneRow(r.query)})
	o.mixed.onlyUndefined = false
	if r.tags[0] >= 0 {
		o.mixed.tag = &tree.Scalar{Node: tree.Node{Type: value.TextType}, Query: r.project(r.tags[0])}
	}
	return o
}
