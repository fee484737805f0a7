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

// maxQualifier is the length of Kind.Object.Section.
const maxQualifier = 3

// path binds a name. As in SQL, an alias in any scope wins over a field of the same name.
func (b *binder) path(names syntax.Names) operand {
	if o, isVariable := b.variable(names); isVariable {
		return o
	}
	start := names[0].Start
	source, rest := b.qualified(names)
	if source != nil && (source.broken() || source.has(rest[0])) {
		return b.read(source, start, rest)
	}
	for s := b.scope; s != nil; s = s.parent {
		holders := s.filter(func(candidate *binding) bool { return candidate.offers(names[0]) })
		switch {
		case len(holders) == 1:
			return b.read(holders[0], start, names)
		case len(holders) > 1 && source == nil:
			return b.failf(names[0], "%q is a field of both %s and %s; put the alias before it", names[0].Text, holders[0], holders[1])
		case source == nil && len(s.filter((*binding).broken)) > 0:
			return invalid()
		}
	}
	if source != nil {
		return b.read(source, start, rest)
	}
	return b.unknown(names)
}

func (s *scope) filter(keep func(*binding) bool) (kept []*binding) {
	for _, candidate := range s.bindings[s.visible:] {
		if keep(candidate) {
			kept = append(kept, candidate)
		}
	}
	return kept
}

// qualified splits a name into a source and at least one name after it.
func (b *binder) qualified(names syntax.Names) (*binding, syntax.Names) {
	for s := b.scope; s != nil; s = s.parent {
		for n := min(len(names)-1, maxQualifier); n > 0; n-- {
			found := s.filter(func(candidate *binding) bool { return candidate.aliased(names[:n]) })
			if found == nil {
				found = s.filter(func(candidate *binding) bool { return candidate.answersTo(names[:n]) })
			}
			if len(found) > 1 {
				b.errorf(names, "%s is in this FROM more than once; give each its own alias", names[:n])
			}
			if found != nil {
				return found[0], names[n:]
			}
		}
	}
	return nil, nil
}

func (b *binder) unknown(names syntax.Names) operand {
	first := names[0]
	var known []string
	for s := b.scope; s != nil; s = s.parent {
		for i, source := range s.bindings {
			switch {
			case i < s.visible && source.answersTo(names[:1]):
				return b.failf(first, "%s is outside this join, so its ON cannot see it; move the condition to an outer ON or to WHERE", first.Text)
			case len(names) == 1 && source.answersTo(names):
				return b.failf(first, "%s is a whole row, which cannot be used as a value; name one of its fields", first.Text)
			case len(names) > 1:
				known = append(known, source.source.Alias)
			}
			known = append(known, source.names()...)
		}
	}
	if len(names) > 1 {
		return b.failf(first, "unknown alias or field %q%s", first.Text, diag.Suggest(first.Text, known))
	}
	return b.failf(first, "unknown field %q%s", first.Text, diag.Suggest(first.Text, known))
}

// read binds names, of which the first is a field of source, in a path that begins at the offset start.
func (b *binder) read(source *binding, start int, names syntax.Names) operand {
	source.used = true
	switch {
	case source.broken() || !b.mayRead(names[0], source, names[0].Text):
		return invalid()
	case source.object != nil:
		return b.walk(b.sourceRow(source, source, ""), start, names)
	}
	found := source.result.named(names[0])
	if len(found) > 1 {
		return b.failf(names[0], "%s has more than one column %q; rename one with AS", source, names[0].Text)
	}
	if found == nil {
		return b.failf(names[0], "%s has no column %q%s", source, names[0].Text, diag.Suggest(names[0].Text, source.names()))
	}
	o := source.result.read(source.source, found[0], b.span(syntax.Span{Start: start, End: names[0].End}))
	o.anchor, o.route = source, strconv.Itoa(found[0])
	return b.follow(o, start, names[1:])
}

// row is one row of an object, reached through a source or through a reference.
type row struct {
	object *Object
	// source is nil for a row reached through a reference.
	source *binding
	cell   func(column int, span tree.Span) tree.Expr
	// present is true when there is such a row. It is nil when no column can tell.
	present tree.Expr
	// anchor and route say how the path got here; see operand.
	anchor *binding
	route  string
}

func (b *binder) sourceRow(source, anchor *binding, route string) row {
	r := row{object: source.object, source: source, anchor: anchor, route: route, present: boolean(true)}
	r.cell = func(index int, span tree.Span) tree.Expr { return column(source.source, index, span) }
	if source.optional {
		r.present = nil
		if key := source.object.Table.Key; key != nil {
			r.present = notNull(r.cell(key[0], tree.Span{}))
		}
	}
	return r
}

func (b *binder) walk(r row, start int, names syntax.Names) operand {
	name := names[0]
	index, err := r.object.find(name)
	if !b.check(name, err) {
		return invalid()
	}
	if index >= 0 {
		o := b.cell(r, index, syntax.Span{Start: start, End: name.End})
		if o.self != nil && r.object.owner == nil && syntax.FoldField(name.Text) == "ref" {
			o.link = nil // Ref is the row itself, even where the key is also a foreign key.
		}
		return b.follow(applyReading(r.object.reading(name, index), o), start, names[1:])
	}
	section := r.object.Section(name.Text)
	if section == nil {
		return b.failf(name, "%v", r.object.unknown(name.Text))
	}
	if len(names) == 1 {
		return b.failf(name, "%s is a tabular section, not a value; name one of its fields", name.Text)
	}
	lines, ok := b.lines(r, section, syntax.Span{Start: start, End: name.End})
	if !ok {
		return invalid()
	}
	return b.walk(lines, start, names[1:])
}

func (b *binder) cell(r row, index int, at syntax.Span) operand {
	object, table := r.object, r.object.Table
	if r.source != nil && r.source.protected && object.dimensions != nil && !slices.Contains(object.dimensions, index) {
		return b.failf(at, "%s is not a dimension of %s, and a register's restrictions may read only its dimensions; add it to `dimensions` if it is one",
			object.fieldName(index), object.Name)
	}
	if !b.check(at, followableColumn(table, index)) {
		return invalid()
	}
	o := operand{
		expr: r.cell(index, b.span(at)), nullable: !table.Columns[index].NotNull,
		anchor: r.anchor, route: r.route + "." + strconv.Itoa(index), origin: &r,
	}
	if b.sql != nil {
		return o.plain()
	}
	if key := object.Key(); len(key) == 1 && key[0] == index {
		o.self, o.selfRow = object, &r
	}
	switch to := object.references[index]; {
	case to == nil:
	case to.types != nil && to.types.composite != nil:
		o.self, o.mixed = nil, mixed{targets: to.types.targets, declared: true, primitives: to.types.primitives}
		o.expr, o.mixed.tag = b.readComposite(at, r, index, to.types)
	case to.types != nil:
		b.check(at, followableColumn(table, to.types.column))
		tag := apply(to.types.toTag, r.cell(to.types.column, tree.Span{}))
		o.self, o.mixed = nil, mixed{targets: to.types.targets, tag: tag, declared: true, primitives: to.types.primitives, present: r.present}
	default:
		o.link = &link{target: to.target, keys: to.keys, rival: to.rival}
		for _, part := range to.columns {
			b.check(at, followableColumn(table, part))
			o.row = append(o.row, r.cell(part, tree.Span{}))
		}
	}
	return o
}

// follow goes from a value through the fields of what it refers to.
func (b *binder) follow(o operand, start int, names syntax.Names) operand {
	if len(names) == 0 || o.invalid {
		return o
	}
	name := names[0]
	if o.mixed.is() {
		return b.followMixed(o, start, names)
	}
	if o.self != nil && (o.link == nil || !o.link.target.has(name) && o.self.has(name)) {
		if o.selfRow != nil {
			return b.walk(*o.selfRow, start, names)
		}
		o.link, o.row = linkTo(o.self), nil
	}
	switch {
	case o.link == nil:
		return b.failf(name, "what comes before .%s is not a reference; give its column a foreign key or list it under `references`, or write CAST(… AS Table).%[1]s", name.Text)
	case o.link.rival != nil:
		return b.failf(name, "what comes before .%s points at both %s and %s; choose with CAST(… AS Table).%[1]s", name.Text, o.link.target.Name, o.link.rival.Name)
	}
	r, ok := b.lookup(o, name)
	if !ok {
		return invalid()
	}
	return b.walk(r, start, names)
}

func (b *binder) lookup(o operand, at syntax.Node) (row, bool) {
	target, keys := o.link.target, o.link.keys
	if !b.check(at, followable(target.Table)) {
		return row{}, false
	}
	arguments := slices.Clone(o.row)
	if arguments == nil {
		arguments = []tree.Expr{o.expr}
	}
	for _, s := range target.separators {
		if !slices.Contains(keys, s.column) {
			keys, arguments = append(slices.Clip(keys), s.column), append(arguments, b.area(at, target, s, o.origin))
		}
	}
	if !target.identifies(keys) {
		b.errorf(at, "a key of %s can name several rows, since its constraints are deferred or do not span its inheritance children; write a JOIN instead", target.Table)
		return row{}, false
	}
	for i, key := range keys {
		if arguments[i] = b.asKey(at, arguments[i], value.OfColumn(target.Table, key)); arguments[i] == nil {
			return row{}, false
		}
	}
	r := row{object: target, anchor: o.anchor}
	if o.route != "" {
		r.route = o.route + ">" + target.Name
	}
	r.cell = func(index int, span tree.Span) tree.Expr {
		node := tree.Node{Type: value.OfColumn(target.Table, index), Span: span}
		return &tree.Lookup{Node: node, Table: target.Table, Keys: keys, Arguments: slices.Clone(arguments), Column: index}
	}
	r.present = notNull(r.cell(keys[0], tree.Span{}))
	return r, true
}

// asKey readies e to be looked up in a column, which must need no conversion itself. It returns nil after an error.
func (b *binder) asKey(at syntax.Node, e tree.Expr, key value.Type) tree.Expr {
	left, right, err := value.Coerce(value.Eq, e.Info().Type, key)
	if !b.check(at, err) {
		return nil
	}
	if right != nil {
		b.errorf(at, "a value of type %s cannot be looked up in a key of type %s; write a JOIN instead", e.Info().Type.SQL(), key.SQL())
		return nil
	}
	return apply(left, e)
}

// lines returns the one outer join to a section that all paths by the same route share.
func (b *binder) lines(r row, section *Section, at syntax.Span) (row, bool) {
	route, anchor := r.route+"/"+section.Name, r.anchor
	holders := []*binding{anchor}
	if anchor == nil {
		anchor, holders = b.scope.front, nil
		for s := b.scope; s != nil; s = s.parent {
			holders = append(holders, s.front)
		}
	}
	for _, holder := range holders {
		for _, joined := range holder.sections {
			if joined.route == route {
				return b.sourceRow(joined.lines, holder, route), true
			}
		}
	}
	if r.anchor == nil && (!strings.HasPrefix(route, "&") || b.scope.inOn && !anchor.protected) {
		b.errorf(at, "the tabular section %s cannot be reached from here; join %s instead", section.Name, section.Lines.Name)
		return row{}, false
	}
	table := section.Lines.Table
	if !b.check(at, followable(table)) || !b.check(at, followableColumn(table, section.Owner)) {
		return row{}, false
	}
	lines := &binding{source: &tree.Source{Alias: section.Name, Table: table, Span: b.span(at)}, object: section.Lines, optional: true}
	owner := operand{expr: column(lines.source, section.Owner, tree.Span{})}
	on := b.compareValues(at, value.Eq, owner, operand{expr: r.cell(r.object.Key()[0], tree.Span{})})
	on.Info().Span = tree.Span{}
	on = and(tree.Span{}, append([]tree.Expr{on}, b.inArea(at, lines.source, section.Lines, &r)...)...)
	anchor.sections = append(anchor.sections, joinedSection{route: route, lines: lines, on: on})
	return b.sourceRow(lines, anchor, route), true
}
