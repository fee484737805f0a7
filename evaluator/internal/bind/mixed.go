package bind

import (
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// A reference of several types is bound as two expressions: its key, and a text tag that names its table.
// Each table has one tag in a whole policy, so tags from different columns compare directly.

const (
	undefinedTag = ""
	// untypedTag marks an arm of a CASE that is no reference, beside arms that are.
	untypedTag = "*"
)

// typeColumn is the column beside a reference of several types.
type typeColumn struct {
	column  int
	targets []*Object
	// toTag is nil when the column holds the tags themselves, as it usually does.
	toTag      *value.Func
	primitives bool
	// composite stands in place of column and toTag for a field as the 1C platform stores it.
	composite *composite
}

// columns lists the columns that the field has besides its own.
func (t *typeColumn) columns() []int {
	if t.composite != nil {
		return t.composite.columns()
	}
	return []int{t.column}
}

// mixed is what is known of a value whose type varies.
type mixed struct {
	targets []*Object
	// tag is nil when the type was lost on the way, in an aggregate. lost says how much one that is left no longer tells.
	tag  tree.Expr
	lost typeLoss
	// declared says that some of it comes from a column with a type column. A mere CASE over plain references
	// is not declared, and compares by key as it does in PostgreSQL.
	declared bool
	// primitives says that it may be no reference at all, and onlyBoolean that it is a boolean; see asMixed.
	primitives, onlyBoolean bool
	// undefined and untyped say that the tag can be undefinedTag and untypedTag; onlyUndefined is UNDEFINED itself.
	undefined, onlyUndefined, untyped bool
	// present is true where a NULL tag is a stored one, and not that of a missing row. It may be nil.
	present tree.Expr
}

// typeLoss orders what a tag can fail to tell. Any tag tells a boolean from all else.
type typeLoss int

const (
	nothingLost typeLoss = iota
	tableLost            // see pickMixed
	undefinedLost
)

func (m mixed) is() bool { return m.targets != nil || m.strict() }

// strict reports whether two values with the same key can differ.
func (m mixed) strict() bool { return m.declared || m.undefined }

func (m *Model) tag(object *Object) string {
	if tag, ok := m.tags[object.Table]; ok {
		return tag
	}
	return object.Table.String()
}

// tagLabels returns the function from a type column's labels to tags. The first label that a table is given becomes its tag.
func (m *Model) tagLabels(t value.Type, labels []value.Value, types *typeColumn) (*value.Func, error) {
	if err := t.Equatable(); err != nil {
		return nil, err
	}
	left, _, err := value.Coerce(value.Eq, t, value.TextType)
	native := err == nil && left == nil && t.Plain()
	tags := map[value.Value]string{}
	var arms strings.Builder
	add := func(label value.Value, tag string) {
		if _, ok := tags[label.Key()]; !ok {
			tags[label.Key()], native = tag, native && label == value.Text(tag)
			arms.WriteString(" WHEN " + t.Literal(label) + " THEN " + value.TextType.Literal(value.Text(tag)))
		}
	}
	for i, target := range types.targets {
		if _, ok := m.tags[target.Table]; !ok {
			tag := t.Format(labels[i])
			if tag == undefinedTag || tag == untypedTag || m.tagsTaken[tag] {
				tag = target.Table.String()
			}
			m.tags[target.Table], m.tagsTaken[tag] = tag, true
		}
		add(labels[i], m.tag(target))
	}
	for i := 0; i < len(primitiveTags) && types.primitives; i++ {
		if label, err := t.Input(primitiveTags[i]); err == nil {
			add(label, primitiveTags[i])
		}
	}
	if zero, ok := t.Zero(); ok {
		add(zero, undefinedTag)
	}
	if native {
		return nil, nil
	}
	return &value.Func{
		Name: "tag of " + t.SQL() + arms.String(), Result: value.TextType,
		Apply: func(args []value.Value) value.Value {
			if tag, ok := tags[args[0].Key()]; ok {
				return value.Text(tag)
			}
			return value.Text("?" + t.Format(args[0]))
		},
		SQL: func(args []string) string {
			return "(CASE " + args[0] + arms.String() + " ELSE '?' || (" + args[0] + ")::text END)"
		},
	}, nil
}

// identities lists the tables whose primary key a plain reference is. A key that is also a foreign key has two.
func (o operand) identities() []*Object {
	var objects []*Object
	if o.link != nil && o.row == nil && slices.Equal(o.link.keys, o.link.target.Key()) {
		objects = append(objects, o.link.target)
	}
	if o.self != nil {
		objects = append(objects, o.self)
	}
	return objects
}

// targets lists the tables that the operand can be a row of.
func (o operand) targets() []*Object {
	if o.mixed.is() {
		return o.mixed.targets
	}
	return o.identities()
}

func among(objects []*Object, object *Object) bool {
	return slices.ContainsFunc(objects, func(other *Object) bool { return other.Table == object.Table })
}

// identity picks the table of a plain reference that one of wanted stands for, or else its first. It is nil for any other value.
func (o operand) identity(wanted []*Object) *Object {
	identities := o.identities()
	for _, candidate := range identities {
		if among(wanted, candidate) {
			return candidate
		}
	}
	if identities == nil {
		return nil
	}
	return identities[0]
}

// tagBeside returns the operand's tag, for use beside its key.
func (b *binder) tagBeside(o operand, wanted []*Object) tree.Expr {
	switch identity := o.identity(wanted); {
	case o.mixed.is():
		return o.mixed.tag
	case o.isNull():
		return null(value.TextType)
	case identity != nil:
		return text(b.model.tag(identity))
	}
	return text(untypedTag)
}

func (b *binder) uniteReferences(u *union, parts []operand) {
	var references []operand
	for _, part := range parts {
		if part.mixed.is() || part.link != nil || part.self != nil {
			references = append(references, part)
		}
	}
	if references == nil {
		return
	}
	if !slices.ContainsFunc(references, func(o operand) bool { return o.mixed.is() }) {
		for _, candidate := range references[0].identities() {
			if !slices.ContainsFunc(references, func(o operand) bool { return !among(o.identities(), candidate) }) {
				u.link = linkTo(candidate)
				return
			}
		}
		if len(references) == 1 {
			u.link = references[0].detached().link
			return
		}
	}
	m := &u.mixed
	for _, part := range parts {
		targets := part.mixed.targets
		if identity := part.identity(m.targets); identity != nil {
			targets = []*Object{identity}
		}
		for _, target := range targets {
			if !among(m.targets, target) {
				m.targets = append(m.targets, target)
			}
		}
		m.declared, m.undefined = m.declared || part.mixed.declared, m.undefined || part.mixed.undefined
		m.primitives, m.lost = m.primitives || part.mixed.primitives, max(m.lost, part.mixed.lost)
		m.untyped = m.untyped || part.mixed.untyped || targets == nil && !part.mixed.is() && !part.isNull()
		u.tags = append(u.tags, b.tagBeside(part, m.targets))
	}
	for i, tag := range u.tags {
		if tag == nil && m.primitives { // A reference that has lost its tag is still no boolean.
			u.tags[i], m.lost = when(notNull(u.values[i]), text(untypedTag), null(value.TextType)), undefinedLost
		}
	}
	if slices.Contains(u.tags, nil) || !m.is() {
		u.tags = nil
	}
}

// typed reports whether a mixed operand's tag tells its table, and says why not.
func (b *binder) typed(at syntax.Node, o operand) bool {
	switch {
	case !o.mixed.is():
	case o.mixed.tag == nil, o.mixed.lost != nothingLost:
		b.errorf(at, "a reference of several types loses its type in an aggregate or a GROUP BY; narrow it first with CAST(… AS Table)")
		return false
	case o.mixed.untyped:
		b.errorf(at, "this mixes references with values that point at no table, so its type is unknown; list those under `references`, or write CAST(… AS Table)")
		return false
	}
	return true
}

// typesToCompare returns what must be equal, besides their keys, for two operands to be equal. Both are nil when the keys suffice.
func (b *binder) typesToCompare(at syntax.Node, left, right operand) (l, r tree.Expr) {
	if left.isNull() || right.isNull() || !left.mixed.strict() && !right.mixed.strict() {
		return nil, nil
	}
	if (left.mixed.onlyBoolean || right.mixed.onlyBoolean) && left.mixed.tag != nil && right.mixed.tag != nil {
		return left.mixed.tag, right.mixed.tag // Even a tag that cannot name a table tells a boolean.
	}
	declared := left.mixed.declared || right.mixed.declared
	if declared && (left.targets() != nil || left.mixed.primitives) && (right.targets() != nil || right.mixed.primitives) {
		if !b.typed(at, left) || !b.typed(at, right) {
			return nil, nil
		}
		shared := slices.ContainsFunc(left.targets(), func(target *Object) bool { return among(right.targets(), target) })
		if !shared && !left.mixed.primitives && !right.mixed.primitives {
			b.warnf(at, "these are never equal: one points at %s, and the other at %s", listed(left.targets()), listed(right.targets()))
		}
		return b.tagBeside(left, right.targets()), b.tagBeside(right, left.targets())
	}
	if declared && left.typ().IsInteger() && right.typ().IsInteger() {
		b.warnf(at, "only keys are compared here, so rows of different tables can match: one side has several types and the other points at no table; list it under `references`, or write CAST(… AS Table)")
	}
	if !left.mixed.undefined && !right.mixed.undefined {
		return nil, nil
	}
	isUndefined := func(o operand) tree.Expr {
		if o.mixed.strict() && o.mixed.tag != nil {
			return equal(o.mixed.tag, text(undefinedTag))
		}
		return boolean(false)
	}
	return isUndefined(left), isUndefined(right)
}

func listed(objects []*Object) string {
	const shown = 3
	var names []string
	for _, object := range objects[:min(len(objects), shown)] {
		names = append(names, object.Name)
	}
	if len(objects) > shown {
		names = append(names, strconv.Itoa(len(objects)-shown)+" more")
	}
	return strings.Join(names, " or ")
}

// isUndefined is o = UNDEFINED. A stored reference is UNDEFINED when its type column is empty or NULL.
func (b *binder) isUndefined(at syntax.Node, o operand) tree.Expr {
	if !o.mixed.strict() {
		return and(b.span(at), isNull(o.expr), null(value.BoolType))
	}
	if o.mixed.tag == nil || o.mixed.lost == undefinedLost {
		b.typed(at, o)
		return null(value.BoolType)
	}
	empty := equal(o.mixed.tag, text(undefinedTag))
	if o.mixed.present == nil {
		return placed(empty, b.span(at))
	}
	return or(b.span(at), empty, and(tree.Span{}, isNull(o.mixed.tag), o.mixed.present))
}

// narrow is CAST(o AS target): the key where o is a row of target, and NULL elsewhere.
func (b *binder) narrow(at syntax.Node, o operand, target *Object) operand {
	if len(target.Key()) != 1 {
		return b.failf(at, "nothing can point at %s, since it lacks a primary key of one column", target.Name)
	}
	key := value.OfColumn(target.Table, target.Key()[0])
	narrowed := operand{link: linkTo(target), nullable: o.nullable, anchor: o.anchor, route: o.route, origin: o.origin}
	switch identity := o.identity([]*Object{target}); {
	case o.mixed.is() && !b.typed(at, o):
		return invalid()
	case o.mixed.is() && among(o.mixed.targets, target):
		narrowed.expr = placed(when(equal(o.mixed.tag, text(b.model.tag(target))), o.expr, null(o.typ())), b.span(at))
	case o.mixed.is(), identity != nil && identity.Table != target.Table && o.link != nil && o.link.rival == nil:
		narrowed.expr = placed(null(key), b.span(at))
	default:
		if narrowed.expr = b.asKey(at, b.settle(at, o, key).expr, key); narrowed.expr == nil {
			return invalid()
		}
	}
	return narrowed
}

// followMixed reads a field from whichever table the reference points at; it is NULL for those that lack the field.
func (b *binder) followMixed(o operand, start int, names syntax.Names) operand {
	if !b.typed(names[0], o) {
		return invalid()
	}
	var conditions []tree.Expr
	var results []operand
	for _, target := range o.mixed.targets {
		if !target.has(names[0]) {
			continue
		}
		if target.Section(names[0].Text) != nil {
			return b.failf(names[0], "a tabular section needs a reference of one type; write CAST(… AS %s).%s", target.Name, names[0].Text)
		}
		conditions = append(conditions, equal(o.mixed.tag, text(b.model.tag(target))))
		results = append(results, b.follow(operand{expr: o.expr, link: linkTo(target), origin: o.origin}, start, names[:1]))
	}
	if results == nil {
		var known []string
		for _, target := range o.mixed.targets {
			known = append(known, target.names()...)
		}
		return b.failf(names[0], "no table that this can point at has a field %q%s", names[0].Text, diag.Suggest(names[0].Text, known))
	}
	field := b.choose(syntax.Span{Start: start, End: names[0].End}, conditions, append(results, nullOperand()))
	if o.route != "" {
		field.anchor, field.route = o.anchor, o.route+"."+syntax.FoldField(names[0].Text)
	}
	return b.follow(field, start, names[1:])
}

// typeOf is VALUETYPE(o). wanted settles which table a key that is also a foreign key stands for.
func (b *binder) typeOf(at syntax.Node, o operand, wanted ...*Object) operand {
	if o.invalid || !b.typed(at, o) {
		return invalid()
	}
	if o.mixed.is() {
		return operand{expr: o.mixed.tag, isType: true}
	}
	tag := primitiveOf(o.typ())
	if identity := o.identity(wanted); identity != nil {
		tag = b.model.tag(identity)
	}
	return operand{expr: placed(when(notNull(o.expr), text(tag), null(value.TextType)), b.span(at)), isType: true}
}

func (b *binder) refs(e *syntax.Refs) operand {
	o, target := b.expr(e.Operand), b.object(e.Table)
	if o.invalid || target == nil {
		return invalid()
	}
	if !o.mixed.is() && o.identities() == nil && !o.isNull() {
		return b.failf(e, "REFS needs a reference; give the column a foreign key, or list it under `references`")
	}
	return operand{expr: placed(equal(b.typeOf(e, o, target).expr, text(b.model.tag(target))), b.span(e))}
}
