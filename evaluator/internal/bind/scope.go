package bind

import (
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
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
	// inColumns is set while the SELECT list is being bound, and expanded is the set-returning call in it, if any.
	inColumns bool
	expanded  *tree.Source
	// reordered says that a USING or a RIGHT JOIN has put the columns in another order than that of bindings.
	reordered bool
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
	// inArea holds for the rows of the user's data area. It is nil for a table that is not separated.
	inArea []tree.Expr
	// sections are the joins that paths from this source have added.
	sections []joinedSection
	// merged are the columns that USING has made one with those of a source to its left.
	merged []string
	// unreadable are the columns that the role has no privilege on, under row security.
	unreadable []string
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

// offers reports whether a name with no alias before it can mean one of the source's fields.
func (s *binding) offers(name syntax.Name) bool {
	return s.has(name) && !slices.Contains(s.merged, name.Text)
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
	if s.inArea != nil {
		from = &tree.Join{Left: tree.Unit{}, Right: from, On: and(tree.Span{}, s.inArea...)}
	}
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
	default:
	}
	return from
}

func (b *binder) from(from syntax.From) tree.From {
	switch from := from.(type) {
	case *syntax.Table:
		return b.table(from)
	case *syntax.Derived:
		// It sees the enclosing queries, but not the sources beside it unless it is LATERAL.
		own := b.scope
		if !from.Lateral {
			b.scope = own.parent
		}
		r := b.query(from.Query, true)
		b.scope = own
		return b.subquerySource(r, from, from.Alias, from.Columns)
	case *syntax.Function:
		return b.functionSource(from)
	case *syntax.Join:
		return b.join(from)
	default:
		panic(fmt.Sprintf("bind: unexpected source %T", from))
	}
}

// subquerySource adds a source whose rows a query gives.
func (b *binder) subquerySource(r *result, at syntax.Node, alias syntax.Name, columns syntax.Names) *tree.Source {
	r = b.renamed(r, columns)
	if _, written := at.(*syntax.Derived); !r.broken && (b.sql != nil || !written) {
		b.inlined = append(b.inlined, r.query)
	}
	return b.add(&binding{source: &tree.Source{Query: r.query, Names: r.names}, result: r}, at, alias)
}

func (b *binder) table(table *syntax.Table) tree.From {
	if row := b.scope.front; row.place == table {
		b.scope.bindings = append(b.scope.bindings, row)
		return tree.Unit{}
	}
	name := table.Name[len(table.Name)-1]
	inPlace := func(r *result) tree.From {
		if table.Alias.Text != "" {
			return b.subquerySource(r, table, table.Alias, nil)
		}
		source := b.subquerySource(r, table, syntax.Name{}, nil)
		source.Alias, b.scope.bindings[len(b.scope.bindings)-1].aliases = name.Text, []syntax.Names{{name}, table.Name}
		return source
	}
	if r := b.commonTable(table); r != nil {
		return inPlace(r)
	}
	s := &binding{source: &tree.Source{Alias: name.Text}, object: b.object(table.Name)}
	if s.object != nil {
		s.unreadable = b.readable(table, s.object.Table)
		if definition, isView := b.model.catalog.Views[s.object.Table.OID]; isView {
			source := inPlace(b.view(table, s.object, definition))
			b.scope.bindings[len(b.scope.bindings)-1].unreadable = s.unreadable
			return source
		}
		s.source.Table = s.object.Table
		b.check(table, followable(s.object.Table))
		s.inArea = b.inArea(table, s.source, s.object, nil)
	} else if table.Alias.Text == "" {
		s.aliases = []syntax.Names{table.Name}
	}
	return b.secured(table, b.add(s, table, table.Alias))
}

// object returns nil after an error.
func (b *binder) object(names syntax.Names) *Object {
	if b.sql != nil {
		return b.relation(names)
	}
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
	if join.Using != nil {
		on = b.using(join, s.bindings[first:middle], s.bindings[middle:])
	}
	s.reordered = s.reordered || join.Swapped || join.Using != nil
	s.visible, s.inOn = 0, false
	// Only the matched rows of an outer join hold the protected row, when that is on its right.
	outer := join.Outer && !slices.ContainsFunc(s.bindings[middle:], func(s *binding) bool { return s.protected })
	for _, source := range s.bindings[middle:] {
		source.optional = source.optional || outer
	}
	return &tree.Join{Left: left, Right: right, Outer: outer, Lateral: b.readsBeside(right, left), On: on}
}

// readsBeside reports whether a subquery on the right of a join reads a source on its left.
func (b *binder) readsBeside(right, left tree.From) bool {
	return b.problems.Err() == nil && slices.ContainsFunc(tree.Sources(right), func(source *tree.Source) bool {
		rows := &tree.Exists{Query: source.Query}
		return source.Query != nil && !b.tooLarge(syntax.Span{}, rows) && reads(rows, tree.Sources(left))
	})
}

// using returns the condition of JOIN … USING. From then on, a column that it lists means the one on the left.
func (b *binder) using(join *syntax.Join, left, right []*binding) tree.Expr {
	var terms []tree.Expr
	for _, name := range join.Using {
		offers := func(s *binding) bool { return s.broken() || s.offers(name) }
		l, r := slices.IndexFunc(left, offers), slices.IndexFunc(right, offers)
		if l < 0 || r < 0 {
			b.errorf(name, "USING needs a column %q on both sides of the join", name.Text)
			return null(value.BoolType)
		}
		terms = append(terms, b.compare(name, value.Eq, b.read(left[l], name.Start, syntax.Names{name}), b.read(right[r], name.Start, syntax.Names{name})))
		right[r].merged = append(right[r].merged, name.Text)
	}
	return and(tree.Span{}, terms...)
}

func sourcesOf(from syntax.From) []syntax.From {
	switch from := from.(type) {
	case nil:
		return nil
	case *syntax.Join:
		return append(sourcesOf(from.Left), sourcesOf(from.Right)...)
	default:
		return []syntax.From{from}
	}
}

func aliasOf(source syntax.From) syntax.Name {
	switch source := source.(type) {
	case *syntax.Table:
		return source.Alias
	case *syntax.Derived:
		return source.Alias
	case *syntax.Function:
		return source.Alias
	default:
		return syntax.Name{}
	}
}
