package bind

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// operand is a bound expression, with what the tree does not keep: where it points, and whether its type is settled.
type operand struct {
	expr tree.Expr
	// invalid stands for an error that has been reported, or for an unset parameter. It fits anywhere, as NULL.
	invalid bool
	// untyped is set while the operand can still take the other side's type.
	untyped *untypedLiteral

	// link is where a reference of one type points. row holds all the columns of one that has several.
	link *link
	row  []tree.Expr
	// self is the object whose primary key this is, and selfRow is that very row when it is at hand.
	self    *Object
	selfRow *row
	mixed   mixed
	// origin is the row that it was read from, while that is at hand. A reference points into that row's data area.
	origin *row
	// isType marks the result of TYPE or VALUETYPE.
	isType bool

	nullable, emptyRef bool
	// anchor is the source where a path began and route is the way from there. Paths that agree on both share their sections.
	anchor *binding
	route  string
}

type link struct {
	target, rival *Object
	keys          []int
}

func linkTo(target *Object) *link { return &link{target: target, keys: target.Key()} }

// untypedLiteral describes a value that has no type yet, like PostgreSQL's "unknown": a string, NULL, or a CASE of those.
// It is bound as text, and settle reads it again once the other operand's type is known.
type untypedLiteral struct {
	texts []string
	// zero says that the empty text stands for the type's zero.
	zero bool
	// quoted says that it is a string as written, which PostgreSQL takes for text once it passes through CASE or SELECT.
	quoted bool
}

func invalid() operand {
	return operand{expr: null(value.TextType), invalid: true, untyped: &untypedLiteral{}}
}

func (o operand) typ() value.Type { return o.expr.Info().Type }

// isNull reports whether the operand is NULL whatever the data.
func (o operand) isNull() bool { return o.untyped != nil && len(o.untyped.texts) == 0 }

// plain forgets all that only the policy language knows of an operand, such as where it points.
func (o operand) plain() operand {
	return operand{expr: o.expr, invalid: o.invalid, untyped: o.untyped}
}

// detached forgets what holds only where the operand was bound.
func (o operand) detached() operand {
	if o.row != nil {
		o.link, o.row = nil, nil
	}
	o.selfRow, o.origin, o.anchor, o.route, o.mixed.present = nil, nil, nil, "", nil
	return o
}

// derived is detached for a value that comes out of a subquery or an aggregate.
func (o operand) derived(expr tree.Expr) operand {
	o = o.detached()
	if o.expr = expr; o.untyped != nil && o.untyped.quoted {
		o.untyped = nil
	}
	return o
}

// settle gives an untyped operand a type, and leaves any other as it is.
func (b *binder) settle(at syntax.Node, o operand, t value.Type) operand {
	if o.untyped == nil {
		return o
	}
	span, from := o.expr.Info().Span, o.untyped
	choice := &tree.Case{Node: tree.Node{Type: t, Span: span}, Else: null(t)}
	changed := false
	for _, literal := range from.texts {
		v, err := from.read(literal, t)
		if err != nil {
			if span != (tree.Span{}) {
				at = syntax.Span(span)
			}
			b.errorf(at, "%v", err)
			return operand{expr: null(t), invalid: true}
		}
		changed = changed || v != value.Text(literal)
		choice.Arms = append(choice.Arms, tree.Arm{When: equal(o.expr, text(literal)), Then: constant(v, t, tree.Span{})})
	}
	_, fixed := o.expr.(*tree.Const)
	switch o.untyped = nil; {
	case len(choice.Arms) == 0:
		o.expr = constant(value.Value{}, t, span)
	case fixed:
		o.expr = placed(choice.Arms[0].Then, span)
	case changed || !t.Same(value.TextType):
		o.expr = choice
	}
	return o
}

func (o *untypedLiteral) read(literal string, t value.Type) (value.Value, error) {
	if literal != "" || !o.zero {
		return t.Input(literal)
	}
	zero, ok := t.Zero()
	if !ok {
		return zero, fmt.Errorf("type %s has no empty value; test for NULL instead", t.SQL())
	}
	return zero, nil
}

// settlePair gives each of two operands the other's type, if it has none yet.
func (b *binder) settlePair(at syntax.Node, left, right operand) (operand, operand) {
	if left.untyped != nil && right.untyped != nil {
		return left, right
	}
	return b.settle(at, left, right.typ()), b.settle(at, right, left.typ())
}

// union is what the arms of a CASE, the operands of COALESCE or the sides of a UNION have in common.
type union struct {
	// operand lacks expr and mixed.tag, which the caller makes from values and tags.
	operand
	of     value.Type
	values []tree.Expr
	// tags is nil unless the result is a reference of several types whose type is known.
	tags []tree.Expr
}

// unite finds the common type as PostgreSQL does, which depends on the part that it considers first.
func (b *binder) unite(at syntax.Node, parts []operand, first int) union {
	u := union{of: value.TextType}
	if i := slices.IndexFunc(parts, func(o operand) bool { return o.mixed.primitives }); i >= 0 {
		parts = slices.Clone(parts)
		for j := range parts {
			parts[j] = asMixed(parts[j], parts[i])
		}
	}
	var types []value.Type
	literals, quoted := &untypedLiteral{}, false
	for _, part := range slices.Concat(parts[first:], parts[:first]) {
		u.invalid, u.nullable, u.isType = u.invalid || part.invalid, u.nullable || part.nullable, u.isType || part.isType
		if part.untyped == nil {
			types = append(types, part.typ())
			continue
		}
		literals.texts = including(literals.texts, part.untyped.texts...)
		literals.zero, quoted = literals.zero || part.untyped.zero, quoted || part.untyped.quoted
	}
	if types != nil {
		var err error
		if u.of, err = value.Common(types...); err != nil {
			b.errorf(at, "%v", err)
			u.invalid, u.of = true, value.TextType
		}
	} else if !quoted {
		u.untyped = literals
	}
	if u.invalid {
		u.operand, u.of = invalid(), value.TextType
		u.values = slices.Repeat([]tree.Expr{u.expr}, len(parts))
		return u
	}
	for _, part := range parts {
		u.values = append(u.values, b.convert(at, part, u.of))
	}
	b.uniteReferences(&u, parts)
	return u
}

func (b *binder) convert(at syntax.Node, o operand, t value.Type) tree.Expr {
	if o.mixed.onlyUndefined {
		zero, _ := t.Zero() // Where there is no zero, NULL serves: only the tag is read.
		return constant(zero, t, o.expr.Info().Span)
	}
	o = b.settle(at, o, t)
	f, err := value.Convert(o.typ(), t)
	if !b.check(at, err) {
		return null(t)
	}
	return apply(f, o.expr)
}

// choose is a CASE. results has one more member than conditions, for ELSE.
func (b *binder) choose(at syntax.Node, conditions []tree.Expr, results []operand) operand {
	u := b.unite(at, results, len(conditions))
	if u.invalid {
		return invalid()
	}
	u.expr = choice(conditions, u.values, tree.Node{Type: u.of, Span: b.span(at)})
	if u.tags != nil {
		u.mixed.tag = choice(conditions, u.tags, tree.Node{Type: value.TextType})
	}
	return u.operand
}

func choice(conditions, results []tree.Expr, node tree.Node) tree.Expr {
	c := &tree.Case{Node: node, Else: results[len(conditions)]}
	for i, condition := range conditions {
		c.Arms = append(c.Arms, tree.Arm{When: condition, Then: results[i]})
	}
	return c
}
