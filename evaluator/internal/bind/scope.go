package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
)

// scope is the names that one block of a query adds.
type scope struct {
	parent   *scope
	bindings []*binding
	// The ON being bound can see bindings[visible:].
	visible int
	inOn    bool
	// front holds the tabular sections of paths that start at no source, such as &CurrentUser.Groups.
	front *binding
	// folds is set where an aggregate may stand.
	folds *folds
}

// binding is a source under its names: an object, or a subquery's columns.
type binding struct {
	source  *tree.Source
	aliases []syntax.Names
	object  *Object
	result  *result
	// protected marks the restriction's row, and place is where the FROM names it, if it does.
	protected bool
	place     *syntax.Table
	used      bool
	// optional is set on the right of an outer join.
	optional bool
	// sections are the joins that paths from this source have added.
	sections []joinedSection
}

type joinedSection struct {
	route string
	lines *binding
	on    tree.Expr
}

// broken reports whether the source is wrong, which has been reported.
func (s *binding) broken() bool { return s.object == nil && (s.result == nil || s.result.broken) }

func (s *binding) aliased(names syntax.Names) bool {
	return slices.ContainsFunc(s.aliases, func(alias syntax.Names) bool {
		if len(alias) == 1 && len(names) == 1 {
			return matches(names[0], alias[0].Text)
		}
		return syntax.FoldObject(alias.String()) == syntax.FoldObject(names.String())
	})
}

// answersTo reports whether names can stand for the source. A table with no alias goes by its own names, and so does the protected row.
func (s *binding) answersTo(names syntax.Names) bool {
	return s.aliased(names) || s.object != nil && (s.protected || len(s.aliases) == 0) && s.object.answersTo(names)
}

func (s *binding) has(name syntax.Name) bool {
	if s.object != nil {
		return s.object.has(name)
	}
	return s.result != nil && len(s.result.named(name)) > 0
}

func (s *binding) names() []string {
	switch {
	case s.object != nil:
		return s.object.names()
	case s.result != nil:
		return s.result.names
	}
	return nil
}

func (s *binding) String() string {
	switch {
	case s.source.Alias != "":
		return s.source.Alias
	case s.object != nil:
		return s.object.Name
	}
	return "the subquery"
}

func (s *binding) withSections(from tree.From) tree.From {
	for _, section := range s.sections {
		from = &tree.Join{Left: from, Right: section.lines.source, Outer: true, On: section.on}
	}
	return from
}

// withSections joins each source to the tabular sections that paths from it went through.
func (s *scope) withSections(from tree.From) tree.From {
	switch from := from.(type) {
	case *tree.Join:
		from.Left, from.Right = s.withSections(from.Left), s.withSections(from.Right)
	case *tree.Source:
		owner := slices.IndexFunc(s.bindings, func(candidate *binding) bool { return candidate.source == from })
		return s.bindings[owner].withSections(from)
	}
	return from
}

func (b *binder) from(from syntax.From) tree.From {
	switch from := from.(type) {
	case *syntax.Table:
		return b.table(from)
	case *syntax.Derived:
		// It sees the enclosing queries, but not the sources beside it.
		own := b.scope
		b.scope = own.parent
		r := b.query(from.Query, true)
		b.scope = own
		return b.add(&binding{source: &tree.Source{Query: r.query, Names: r.names}, result: r}, from, from.Alias)
	}
	return b.join(from.(*syntax.Join))
}

func (b *binder) table(table *syntax.Table) tree.From {
	if row := b.scope.front; row.place == table {
		b.scope.bindings = append(b.scope.bindings, row)
		return tree.Unit{}
	}
	s := &binding{source: &tree.Source{Alias: table.Name[len(table.Name)-1].Text}, object: b.object(table.Name)}
	if s.object != nil {
		s.source.Table = s.object.Table
		b.check(table, followable(s.object.Table))
	} else if table.Alias.Text == "" {
		s.aliases = []syntax.Names{table.Name}
	}
	return b.add(s, table, table.Alias)
}

// object returns nil after an error.
func (b *binder) object(names syntax.Names) *Object {
	object, err := b.model.object(names)
	b.check(names, err)
	return object
}

// check reports err, if there is one, and returns whether all is well.
func (b *binder) check(at syntax.Node, err error) bool {
	if err != nil {
		b.errorf(at, "%v", err)
	}
	return err == nil
}

func (b *binder) add(s *binding, at syntax.Node, alias syntax.Name) *tree.Source {
	s.source.Span = b.span(at)
	if alias.Text != "" {
		s.source.Alias, s.aliases = alias.Text, []syntax.Names{{alias}}
		if slices.ContainsFunc(b.scope.bindings, func(other *binding) bool { return other.aliased(s.aliases[0]) }) {
			b.errorf(alias, "the alias %s is used twice in this FROM", alias.Text)
		}
	}
	b.scope.bindings = append(b.scope.bindings, s)
	return s.source
}

func (b *binder) join(join *syntax.Join) tree.From {
	s := b.scope
	first := len(s.bindings)
	left := b.from(join.Left)
	middle := len(s.bindings)
	right := b.from(join.Right)
	s.visible, s.inOn = first, true
	on := b.optional(join.On, "ON")
	s.visible, s.inOn = 0, false
	// Only the matched rows of an outer join hold the protected row, when that is on its right.
	outer := join.Outer && !slices.ContainsFunc(s.bindings[middle:], func(s *binding) bool { return s.protected })
	for _, source := range s.bindings[middle:] {
		source.optional = source.optional || outer
	}
	return &tree.Join{Left: left, Right: right, Outer: outer, On: on}
}

func sourcesOf(from syntax.From) []syntax.From {
	switch from := from.(type) {
	case nil:
		return nil
	case *syntax.Join:
		return append(sourcesOf(from.Left), sourcesOf(from.Right)...)
	}
	return []syntax.From{from}
}

func aliasOf(source syntax.From) syntax.Name {
	if table, ok := source.(*syntax.Table); ok {
		return table.Alias
	}
	return source.(*syntax.Derived).Alias
}
