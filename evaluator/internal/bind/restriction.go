package bind

import (
	"errors"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
)

// ErrorAt makes an error at a byte of the text being bound.
type ErrorAt func(offset int, format string, args ...any) *diag.Diagnostic

// Origin knows where each byte of the text being bound was written.
type Origin interface {
	// Errorf makes an error at a byte of the text.
	Errorf(offset int, format string, args ...any) *diag.Diagnostic
	// Verbatim reports whether the policy's author wrote a range of the text in one piece, with nothing pasted into it.
	Verbatim(start, end int) bool
}

// binder binds one text: a restriction, a parameter, or the text of a view or a function that one of them uses.
type binder struct {
	*job
	model *Model
	text  Origin
	// foreign is set for a text other than the restriction's own, whose places would mean nothing as Spans.
	foreign bool
	// sql is set for a text of the database, and nil for one of the policy file.
	sql *sqlContext

	scope *scope
	// commonTables is the last WITH entry in scope.
	commonTables *commonTable
}

// job is what the binders of one restriction or parameter share.
type job struct {
	problems diag.List
	// row is the protected row. It is nil in a parameter.
	row *tree.Source
	// values and lists are the parameters used so far, as one value and in IN.
	values, lists []*tree.Parameter
	// definitions is as in tree.Restriction.
	definitions map[string]string
	// inlined are the queries that stand for views, functions and WITH entries.
	inlined []*tree.Query
	// placeholders makes the error for each placeholder, at the place where it was written.
	placeholders      map[tree.Expr]func(message string) *diag.Diagnostic
	steps, listsBound int
	// keys are the expressions that turned out to be keys or references, and fromParameters the constants that parameters gave.
	keys           map[syntax.Expr]bool
	fromParameters map[*tree.Const]bool
}

func (m *Model) newBinder(text Origin) *binder {
	return &binder{model: m, text: text, job: &job{
		definitions: map[string]string{}, placeholders: map[tree.Expr]func(string) *diag.Diagnostic{},
		keys: map[syntax.Expr]bool{}, fromParameters: map[*tree.Const]bool{},
	}}
}

// Restriction parses and binds an expanded text. The result is nil if the text is empty or the list holds an error;
// otherwise the list holds warnings.
func (m *Model) Restriction(protected *Object, text string, origin Origin) (*tree.Restriction, diag.List) {
	parsed, err := syntax.ParseRestriction(text)
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		return nil, diag.List{origin.Errorf(fault.Start, "%v", fault)}
	}
	if parsed == nil {
		return nil, nil
	}
	b := m.newBinder(origin)
	places := b.placesOfRow(protected, parsed)
	var place *syntax.Table
	if len(places) == 1 && places[0].certain {
		place = places[0].table
	}
	restriction, row := b.restriction(protected, parsed, place)
	if place == nil && !row.used && len(places) > 0 {
		// The leading name is never used, so the FROM's own mention of the table is the row under another alias.
		b = m.newBinder(origin)
		restriction, _ = b.restriction(protected, parsed, places[0].table)
		if len(places) > 1 {
			b.errorf(parsed.Alias, "%s is in FROM more than once; start with the alias of the one that is the protected row", protected.Name)
		}
	}
	if !b.finish(parsed, restriction.Condition) {
		return nil, b.problems
	}
	restriction.Text, restriction.Definitions = text, b.definitions
	return restriction, b.problems
}

// place is a table in FROM that may be the protected row. It is certain when it bears the leading name.
type place struct {
	table   *syntax.Table
	certain bool
}

func (b *binder) placesOfRow(protected *Object, parsed *syntax.Restriction) []place {
	var places []place
	for _, source := range sourcesOf(parsed.From) {
		table, _ := source.(*syntax.Table)
		var object *Object
		if table != nil {
			object = b.model.known(table.Name)
		}
		alias := aliasOf(source)
		leads := len(parsed.Alias) == 1 && matches(parsed.Alias[0], alias.Text) ||
			alias.Text == "" && object != nil && object.answersTo(parsed.Alias)
		same := object != nil && object.Table == protected.Table
		switch {
		case leads && (same || object != nil && b.model.tolerate.AliasOnOtherTable):
			return []place{{table, true}}
		case table != nil && object == nil && len(table.Name) == 1 && len(parsed.Alias) == 1 && matches(parsed.Alias[0], table.Name[0].Text):
			// In T FROM T the leading name stands for the table too.
			return []place{{table, true}}
		case leads && (table == nil || object != nil):
			b.errorf(source, "%s stands for the protected row, so it must be a row of %s", parsed.Alias, protected.Name)
			return nil
		case same:
			places = append(places, place{table: table})
		}
	}
	return places
}

// restriction binds with the protected row standing at place in the FROM, or beside it if place is nil.
func (b *binder) restriction(protected *Object, parsed *syntax.Restriction, place *syntax.Table) (*tree.Restriction, *binding) {
	row := &binding{source: &tree.Source{Table: protected.Table}, object: protected, protected: true, place: place}
	b.row = row.source
	if parsed.Alias != nil {
		row.source.Alias, row.source.Span = parsed.Alias.String(), b.span(parsed.Alias)
		row.aliases = append(row.aliases, parsed.Alias)
	}
	if place != nil && place.Alias.Text != "" {
		row.aliases = append(row.aliases, syntax.Names{place.Alias})
	}
	// The row and the sections reached from it stand outside the FROM, where every ON can see them.
	b.scope = &scope{bindings: []*binding{row}, front: row}
	var from tree.From = tree.Unit{}
	if parsed.From != nil {
		b.scope = &scope{parent: b.scope, front: row}
		from = b.from(parsed.From)
	}
	condition := b.optional(parsed.Where, "WHERE")
	if from = b.scope.withSections(from); from != (tree.Unit{}) {
		condition = exists(from, condition, b.span(parsed))
	}
	if sections := row.withSections(tree.Unit{}); sections != (tree.Unit{}) {
		condition = exists(sections, condition, b.span(parsed))
	}
	return &tree.Restriction{Row: row.source, Condition: condition, Parameters: b.values, Lists: b.lists}, row
}

func (b *binder) errorf(at syntax.Node, format string, args ...any) *diag.Diagnostic {
	d := b.text.Errorf(at.Range().Start, format, args...)
	b.problems = append(b.problems, d)
	return d
}

func (b *binder) warnf(at syntax.Node, format string, args ...any) {
	b.errorf(at, format, args...).Warning = true
}

// failf reports an error and returns an operand that causes no more of them.
func (b *binder) failf(at syntax.Node, format string, args ...any) operand {
	b.errorf(at, format, args...)
	return invalid()
}

func (b *binder) span(at syntax.Node) tree.Span {
	if b.foreign {
		return tree.Span{}
	}
	return tree.Span(at.Range())
}
