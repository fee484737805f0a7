package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Data separation divides a table into areas, and a user sees only the rows of their own, inside restrictions too.
// A reference is unique only within its area. With the separator column area and the parameter Area,
//
//	D FROM Orders AS D JOIN Grants AS G ON G.Store = D.Store.Parent
//
// is bound as if Orders and Grants each had the condition area = &Area, and the store is looked up by (D.area, D.Store).

// separator is a column that says which area a row is in. The parameter holds the user's area.
type separator struct {
	column    int
	parameter diag.Text
}

func (o *Object) declareSeparators(declared []policy.Pair, problems *diag.List) {
	for _, d := range declared {
		if column, err := o.Column(d.Name.Value); err != nil {
			problems.Errorf(d.Name.Position, "%v", err)
		} else {
			o.separators = append(o.separators, separator{column, d.Value})
		}
	}
}

// checkSeparators reports a separator whose parameter is unknown, once for each name.
func (m *Model) checkSeparators(problems *diag.List) {
	checked := map[string]bool{}
	for _, object := range m.declared {
		for _, s := range object.separators {
			if checked[s.parameter.Value] {
				continue
			}
			checked[s.parameter.Value] = true
			if _, err := m.parameter(s.parameter.Value); err != nil {
				problems.Errorf(s.parameter.Position, "%v", err)
			}
		}
	}
}

// Key returns the columns that a reference to the object holds. They are the table's key without its separators.
func (o *Object) Key() []int {
	if o.separators == nil {
		return o.Table.Key
	}
	return slices.DeleteFunc(slices.Clone(o.Table.Key), func(column int) bool {
		return slices.ContainsFunc(o.separators, func(s separator) bool { return s.column == column })
	})
}

// area returns the user's area, as a value for a separator's column in target. from may be nil. If it is a row with
// the same separator, its own area is taken: that is the user's too, and a look-up by it is the same for all users.
func (b *binder) area(at syntax.Node, target *Object, s separator, from *row) tree.Expr {
	of := value.OfColumn(target.Table, s.column)
	b.check(at, followableColumn(target.Table, s.column))
	var area operand
	if from != nil {
		for _, own := range from.object.separators {
			if syntax.SameName(own.parameter.Value, s.parameter.Value) {
				area.expr = from.cell(own.column, tree.Span{})
			}
		}
	}
	if area.expr == nil {
		area = b.settle(at, b.parameter(&syntax.Parameter{Span: at.Range(), Name: s.parameter.Value}), of)
		area.expr.Info().Span = tree.Span{}
	}
	if key := b.asKey(at, area.expr, of); key != nil {
		return key
	}
	return null(of)
}

// inArea lists the conditions under which a row of source is in the user's area. There are none without separators.
func (b *binder) inArea(at syntax.Node, source *tree.Source, object *Object, from *row) (conditions []tree.Expr) {
	for _, s := range object.separators {
		conditions = append(conditions, equal(column(source, s.column, tree.Span{}), b.area(at, object, s, from)))
	}
	return conditions
}

// Separated reports whether the object's rows are divided into data areas.
func (o *Object) Separated() bool { return o.separators != nil }

// Confine narrows a restriction on a separated object to the user's area. A nil restriction permits every row.
// The restriction of any other object is returned as it is.
func (m *Model) Confine(object *Object, r *tree.Restriction) (*tree.Restriction, diag.List) {
	if !object.Separated() {
		return r, nil
	}
	confined := unrestricted(object)
	if r != nil {
		*confined = *r
	}
	b := m.binderOf(object.separators[0].parameter)
	b.values, b.lists = slices.Clone(confined.Parameters), slices.Clone(confined.Lists)
	conditions := b.inArea(syntax.Span{}, confined.Row, object, nil)
	if r != nil {
		conditions = append(conditions, r.Condition)
	}
	confined.Condition, confined.Parameters, confined.Lists = and(tree.Span{}, conditions...), b.values, b.lists
	return confined, b.problems
}

func unrestricted(object *Object) *tree.Restriction {
	return &tree.Restriction{Row: &tree.Source{Table: object.Table}, Condition: constant(value.Bool(true), value.BoolType, tree.Span{})}
}
