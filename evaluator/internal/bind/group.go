package bind

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// folds collects a block's aggregates. Until the keys are known, the Index of each use counts aggregates only.
type folds struct {
	groups *tree.Groups
	uses   []*tree.Grouped
}

func (b *binder) aggregate(e *syntax.Call, builtin *value.Builtin) operand {
	if len(e.Arguments) != 1 && (!e.Star || !builtin.TakesStar) {
		return b.failf(e.Name, "%s takes one argument", e.Name)
	}
	var found *folds
	if b.scope != nil {
		found = b.scope.folds
	}
	if found == nil {
		return b.failf(e, "%s can stand only in a subquery's SELECT, HAVING or ORDER BY, and not inside another aggregate", e.Name)
	}
	argument := operand{expr: boolean(true)}
	if len(e.Arguments) > 0 {
		b.scope.folds = nil
		argument = b.expr(e.Arguments[0])
		b.scope.folds = found
	}
	if e.Filter != nil {
		b.scope.folds = nil
		argument.expr = when(b.condition(e.Filter, "FILTER"), argument.expr, null(argument.typ()))
		b.scope.folds = found
	}
	if e.Distinct && argument.mixed.strict() {
		return b.failf(e, "DISTINCT in an aggregate needs a value of one type; narrow it with CAST(… AS Table), or count the rows of a SELECT DISTINCT")
	}
	if e.Distinct {
		b.checkDistinct(e, []operand{argument})
	}
	fold, err := builtin.Fold(argument.typ())
	if argument.invalid || !b.check(e, err) {
		found.uses = append(found.uses, &tree.Grouped{})
		return invalid()
	}
	use := found.use(tree.Aggregate{Fold: fold, Argument: argument.expr, Distinct: e.Distinct}, b.span(e))
	switch {
	case !fold.Picks:
		return operand{expr: use}
	case argument.mixed.primitives:
		ofRanks, err := builtin.Fold(value.BigintType)
		if !b.check(e, err) {
			return invalid()
		}
		return pickMixed(argument, use, func(rank tree.Expr) tree.Expr {
			return found.use(tree.Aggregate{Fold: ofRanks, Argument: rank}, tree.Span{})
		})
	}
	o := argument.derived(use)
	o.mixed.tag, o.mixed.onlyUndefined = nil, false
	return o
}

// use returns an aggregate's value. One that the block has already is not computed twice.
func (f *folds) use(aggregate tree.Aggregate, span tree.Span) tree.Expr {
	index := slices.IndexFunc(f.groups.Aggregates, func(other tree.Aggregate) bool {
		return other.Fold.Name == aggregate.Fold.Name && other.Distinct == aggregate.Distinct && sameExpr(other.Argument, aggregate.Argument)
	})
	if index < 0 {
		index, f.groups.Aggregates = len(f.groups.Aggregates), append(f.groups.Aggregates, aggregate)
	}
	use := &tree.Grouped{Node: tree.Node{Type: aggregate.Fold.Result, Span: span}, Groups: f.groups, Index: index}
	f.uses = append(f.uses, use)
	return use
}

// groupKeys binds GROUP BY. As in PostgreSQL, a bare name is a source's field before it is a selected column's alias.
func (b *binder) groupKeys(written *syntax.Select, r *result, groups *tree.Groups) {
	for _, e := range written.GroupBy {
		names := pathOf(e)
		isField := names != nil && b.scope.filter(func(s *binding) bool { return s.has(names[0]) }) != nil
		var key operand
		if index := b.output(e, r); index >= 0 && !isField {
			key = r.columns[index]
			tree.Walk(key.expr, func(inner tree.Expr) bool {
				if use, ok := inner.(*tree.Grouped); ok && use.Groups == groups {
					b.errorf(e, "GROUP BY cannot use an aggregate")
				}
				return true
			})
		} else {
			b.quotedColumn(e)
			key = b.expr(e)
		}
		b.checkDistinct(e, []operand{key})
		groups.Keys = append(groups.Keys, key.expr)
		if key.mixed.strict() && key.mixed.tag != nil {
			groups.Keys = append(groups.Keys, key.mixed.tag)
		}
	}
}

// group makes what a block computes after grouping read its rows only through the groups.
func (b *binder) group(at syntax.Node, block *tree.Select, found *folds, lists ...[]operand) {
	groups := block.Groups
	places := []*tree.Expr{&groups.Having}
	for _, list := range lists {
		for i := range list {
			if places = append(places, &list[i].expr); list[i].mixed.tag != nil {
				places = append(places, &list[i].mixed.tag)
			}
		}
	}
	for _, place := range places {
		if b.tooLarge(at, *place) {
			return
		}
	}
	own := tree.Sources(block.From)
	var rewrite func(place *tree.Expr)
	rewrite = func(place *tree.Expr) {
		e := *place
		if _, fixed := e.(*tree.Const); fixed {
			return
		}
		key := keyIndex(groups, e)
		if c, ok := e.(*tree.Column); ok && key < 0 && slices.Contains(own, c.Source) {
			if !groupedByKey(groups, c.Source) {
				b.ungrouped(at, c)
				return
			}
			key, groups.Keys = len(groups.Keys), append(groups.Keys, c)
		}
		if key >= 0 {
			*place = &tree.Grouped{Node: *e.Info(), Groups: groups, Index: key}
			return
		}
		operands, subquery := tree.Operands(e)
		if subquery != nil {
			operands = append(operands, subquery.Roots()...)
		}
		for _, operand := range operands {
			rewrite(operand)
		}
	}
	for _, place := range places {
		rewrite(place)
	}
	for _, use := range found.uses {
		use.Index += len(groups.Keys)
	}
}

func keyIndex(groups *tree.Groups, e tree.Expr) int {
	return slices.IndexFunc(groups.Keys, func(key tree.Expr) bool { return sameExpr(key, e) })
}

// groupedByKey reports whether the groups' keys settle all of a source's columns.
func groupedByKey(groups *tree.Groups, source *tree.Source) bool {
	return source.Table != nil && source.Table.Key != nil && len(source.Table.Unique) > 0 &&
		!slices.ContainsFunc(source.Table.Key, func(key int) bool { return keyIndex(groups, column(source, key, tree.Span{})) < 0 })
}

func (b *binder) ungrouped(at syntax.Node, c *tree.Column) {
	if c.Span != (tree.Span{}) {
		at = syntax.Span(c.Span)
	}
	name := "this column"
	if c.Source.Table != nil {
		name = c.Source.Alias + "." + c.Source.Table.Columns[c.Index].Name
	}
	b.errorf(at, "%s must be in GROUP BY or inside an aggregate", name)
}

// sameExpr reports whether two expressions compute the same thing in the same way. Subqueries written twice count as different.
func sameExpr(a, b tree.Expr) bool {
	if a == b {
		return true
	}
	if reflect.TypeOf(a) != reflect.TypeOf(b) || !a.Info().Type.Same(b.Info().Type) || !sameNode(a, b) {
		return false
	}
	left, subquery := tree.Operands(a)
	right, _ := tree.Operands(b)
	return subquery == nil && slices.EqualFunc(left, right, func(a, b *tree.Expr) bool { return sameExpr(*a, *b) })
}

// sameNode compares two nodes of one kind without their operands.
func sameNode(a, other tree.Expr) bool {
	switch a := a.(type) {
	case *tree.Const:
		return a.Value == other.(*tree.Const).Value
	case *tree.Column:
		b := other.(*tree.Column)
		return a.Source == b.Source && a.Index == b.Index
	case *tree.Grouped:
		b := other.(*tree.Grouped)
		return a.Groups == b.Groups && a.Index == b.Index
	case *tree.ParameterValue:
		return a.Parameter == other.(*tree.ParameterValue).Parameter
	case *tree.Lookup:
		b := other.(*tree.Lookup)
		return a.Table == b.Table && a.Column == b.Column && slices.Equal(a.Keys, b.Keys)
	case *tree.Call:
		return a.Func.Name == other.(*tree.Call).Func.Name
	case *tree.Compare:
		return a.Op == other.(*tree.Compare).Op
	case *tree.And, *tree.Or, *tree.Not, *tree.IsNull, *tree.Case, *tree.Coalesce, *tree.Exists, *tree.In, *tree.Scalar, *tree.Reached:
		return true
	default:
		panic(fmt.Sprintf("bind: unexpected expression %T", a))
	}
}
