package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

var comparisons = map[syntax.Operator]value.Op{
	syntax.Equal: value.Eq, syntax.NotEqual: value.Ne,
	syntax.Less: value.Lt, syntax.LessEqual: value.Le,
	syntax.Greater: value.Gt, syntax.GreaterEqual: value.Ge,
}

// compare compares references of several types as SQL compares the rows (key, type).
func (b *binder) compare(at syntax.Node, op value.Op, left, right operand) tree.Expr {
	span := b.span(at)
	if left.invalid || right.invalid {
		return placed(null(value.BoolType), span)
	}
	if op != value.Eq && op != value.Ne {
		if left.mixed.strict() || right.mixed.strict() || left.isType || right.isType {
			b.errorf(at, "types, and references of several types, have no order; use = or <>, or narrow with CAST(… AS Table)")
		}
		return b.compareValues(at, op, left, right)
	}
	if left.mixed.onlyUndefined {
		left, right = right, left
	}
	if right.mixed.onlyUndefined {
		if op == value.Ne {
			return not(span, placed(b.isUndefined(at, left), tree.Span{}))
		}
		return b.isUndefined(at, left)
	}
	lefts, rights := b.pair(at, left, right)
	terms := make([]tree.Expr, len(lefts))
	for i := range terms {
		terms[i] = b.comparison(at, tree.Span{}, op, lefts[i], rights[i])
	}
	if op == value.Ne {
		return placed(or(span, terms...), span)
	}
	return placed(and(span, terms...), span)
}

func (b *binder) compareValues(at syntax.Node, op value.Op, left, right operand) tree.Expr {
	l, r := b.coerce(at, op, left, right)
	return b.comparison(at, b.span(at), op, l, r)
}

func (b *binder) coerce(at syntax.Node, op value.Op, left, right operand) (l, r tree.Expr) {
	left, right = b.withOperators(at, left), b.withOperators(at, right)
	if b.sql != nil && left.untyped == nil {
		right = b.settle(at, right, b.zoned(left.typ()))
	}
	left, right = b.settlePair(at, asMixed(left, right), asMixed(right, left))
	toLeft, toRight, err := value.Coerce(op, b.collated(left.typ()), b.collated(right.typ()))
	if left.invalid || right.invalid || !b.check(at, err) {
		return null(value.TextType), null(value.TextType)
	}
	return apply(toLeft, left.expr), apply(toRight, right.expr)
}

// pair returns the expressions that are equal, one by one, when two operands are.
func (b *binder) pair(at syntax.Node, left, right operand) (lefts, rights []tree.Expr) {
	if left.isType != right.isType && !left.isNull() && !right.isNull() {
		b.errorf(at, "a type can be compared only with TYPE(…) or VALUETYPE(…)")
		left = invalid()
	}
	if left.emptyRef && right.nullable || right.emptyRef && left.nullable {
		b.warnf(at, "EmptyRef is the key's zero and not NULL, but this column can hold NULL; if NULL means empty there, write IS NULL, or ISNULL(column, VALUE(….EmptyRef))")
	}
	l, r := b.coerce(at, value.Eq, left, right)
	if leftType, rightType := b.typesToCompare(at, asMixed(left, right), asMixed(right, left)); leftType != nil {
		return []tree.Expr{l, leftType}, []tree.Expr{r, rightType}
	}
	return []tree.Expr{l}, []tree.Expr{r}
}

// distinct is IS DISTINCT FROM, spelled so that its negation holds the plain equality.
func (b *binder) distinct(at syntax.Node, left, right operand) tree.Expr {
	none := tree.Span{}
	same := placed(b.compare(at, value.Eq, left, right), none)
	decided := and(none, same, notNull(left.expr), notNull(right.expr))
	if left.mixed.strict() || right.mixed.strict() {
		decided = when(same, boolean(true), boolean(false)) // Its tag can be NULL when its key is not.
	}
	return not(b.span(at), or(none, decided, and(none, isNull(left.expr), isNull(right.expr))))
}

func (b *binder) in(e *syntax.In) tree.Expr {
	lefts := b.exprs(e.Left)
	tagged := slices.ContainsFunc(lefts, func(o operand) bool { return o.mixed.strict() })
	within := func(r *result) tree.Expr {
		if e.Hierarchy {
			return b.inHierarchy(e, lefts[0], r)
		}
		return b.inQuery(e, lefts, r)
	}
	if e.Query != nil {
		return within(b.query(e.Query, tagged))
	}
	var terms []tree.Expr
	for _, item := range e.List {
		var rows *result
		// Among other items a parameter is one value, so that an unset one is an error, which NOT IN cannot turn into a grant.
		if parameter, ok := item.(*syntax.Parameter); ok && len(e.List) == 1 {
			rows = b.list(parameter, tagged)
		}
		switch {
		case rows != nil:
			terms = append(terms, within(rows))
		case e.Hierarchy:
			terms = append(terms, within(single(b.expr(item))))
		default:
			terms = append(terms, b.compare(item, value.Eq, lefts[0], b.expr(item)))
		}
		if len(e.List) > 1 {
			placed(terms[len(terms)-1], tree.Span{})
		}
	}
	return placed(or(tree.Span{}, terms...), b.span(e))
}

// fits reports whether IN's two sides are sound and equally wide.
func (b *binder) fits(at syntax.Node, lefts []operand, r *result) bool {
	if r.broken {
		return false
	}
	if len(r.columns) != len(lefts) {
		b.errorf(at, "IN has %d on its left and %d in its subquery; they need the same number of columns", len(lefts), len(r.columns))
		return false
	}
	return !slices.ContainsFunc(slices.Concat(lefts, r.columns), func(o operand) bool { return o.invalid })
}

func (b *binder) inQuery(at syntax.Node, lefts []operand, r *result) tree.Expr {
	if !b.fits(at, lefts, r) {
		return null(value.BoolType)
	}
	in := &tree.In{Node: predicate(b.span(at))}
	rights, finish := r.view()
	var columns, leftTypes, rightTypes []tree.Expr
	for i, left := range lefts {
		l, r := b.pair(at, left, rights[i].derived(rights[i].expr))
		in.Left, leftTypes = append(in.Left, l[0]), append(leftTypes, l[1:]...)
		columns, rightTypes = append(columns, r[0]), append(rightTypes, r[1:]...)
	}
	in.Left, in.Query = append(in.Left, leftTypes...), finish(append(columns, rightTypes...)...)
	return in
}

func (b *binder) inHierarchy(at syntax.Node, left operand, r *result) tree.Expr {
	if !b.fits(at, []operand{left}, r) {
		return null(value.BoolType)
	}
	right := r.columns[0]
	if left.mixed.is() {
		return b.inHierarchies(at, left, r)
	}
	candidates := left.identities()
	if left.link != nil {
		candidates = including(candidates, left.link.target)
	}
	if candidates == nil && !right.mixed.is() {
		candidates = right.identities()
	}
	for _, object := range candidates {
		if _, _, ok := object.Parent(); ok {
			return b.under(at, left, r, object)
		}
	}
	if candidates == nil {
		b.errorf(at, "IN HIERARCHY needs a reference; give the column a foreign key, or list it under `references`")
	} else {
		b.errorf(at, "%s has no hierarchy: it needs a field Parent, or exactly one foreign key to itself", candidates[0].Name)
	}
	return null(value.BoolType)
}

// inHierarchies tests a reference of several types in the hierarchy of the table that it points at.
func (b *binder) inHierarchies(at syntax.Node, left operand, r *result) tree.Expr {
	if !b.typed(at, left) {
		return null(value.BoolType)
	}
	terms := []tree.Expr{boolean(false)}
	for _, target := range left.mixed.targets {
		if others := r.columns[0].targets(); others == nil || among(others, target) {
			isTarget := equal(left.mixed.tag, text(b.model.tag(target)))
			within := b.under(at, operand{expr: left.expr}, r.wrapped(), target)
			terms = append(terms, and(tree.Span{}, isTarget, within))
		}
	}
	return or(b.span(at), terms...)
}

// under tests left against the items of r that are rows of object, and against all that descends from them.
func (b *binder) under(at syntax.Node, left operand, r *result, object *Object) tree.Expr {
	in := &tree.In{Node: predicate(b.span(at))}
	key := object.Key()
	if parent, parentKey, ok := object.Parent(); ok {
		key, in.Hierarchy = []int{parentKey}, &tree.Hierarchy{Table: object.Table, Key: parentKey, Parent: parent}
		b.check(at, followable(object.Table))
		b.check(at, followableColumn(object.Table, parent))
		if !object.identifies(key) {
			b.errorf(at, "IN HIERARCHY needs a key that is unique at every moment, which %s lacks", object.Table)
		}
	}
	if r.columns[0].mixed.strict() {
		if !b.typed(at, r.columns[0]) {
			return null(value.BoolType)
		}
		r = r.wrapped()
		r.query.Select.Where = equal(r.columns[0].mixed.tag, text(b.model.tag(object)))
	}
	t := value.OfColumn(object.Table, key[0])
	items, finish := r.view()
	sought, item := b.asKey(at, b.settle(at, left, t).expr, t), b.asKey(at, b.settle(at, items[0], t).expr, t)
	if sought == nil || item == nil {
		return null(value.BoolType)
	}
	in.Left, in.Query = []tree.Expr{sought}, finish(item)
	return in
}
