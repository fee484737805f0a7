package bind

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file resolves names in the database's own SQL: the text of its views and functions.
//
// Such a text is bound by a binder of its own, whose sql field is set, and its tree is pasted in where it is used.
// So nothing after bind knows that there was a view or a function.

// sqlContext is what the names in one text of the database mean.
type sqlContext struct {
	// path is the search path for this text's names. It is nil in a printed text, where all but pg_catalog's have their schema.
	path []string
	// printed marks a text that PostgreSQL printed from names that it had resolved already.
	printed bool
	// runtimePath is the search path while the text runs, which a function that sets none of its own inherits.
	runtimePath []string
	actor
	// within lists the views and functions that led here, this one last, each with the role that it was entered as.
	within []string

	variables map[string]variable
	// qualifiers may stand before a variable: the function's name, and its block's label.
	qualifiers []string
	// conflict settles a name that is both a column and a variable; see pgsql.Routine.
	conflict string
}

func (b *binder) dialect() value.Dialect {
	if b.sql != nil {
		return value.PostgreSQL
	}
	return value.Policy
}

func (b *binder) searchPath() []string {
	if b.sql != nil {
		return b.sql.path
	}
	return b.model.catalog.SearchPath
}

// dependOn records that the tree holds only as long as a name means what it means now.
func (b *binder) dependOn(name string) { b.definitions[name] = b.model.catalog.Stamps[name] }

// mostNested bounds views and functions that use one another.
const mostNested = 32

// enter returns a binder for the text of a view or a function that is used at a place in b's text, or nil after an error.
func (b *binder) enter(at syntax.Node, what, text string) *binder {
	context := &sqlContext{runtimePath: b.model.catalog.SearchPath}
	if b.sql != nil {
		context.runtimePath, context.within, context.actor = b.sql.runtimePath, b.sql.within, b.sql.actor
	}
	switch {
	case slices.Contains(context.within, what+context.reader):
		b.errorf(at, "%s uses itself, which is not supported; say the same with WITH RECURSIVE", what)
		return nil
	case len(context.within) >= mostNested:
		b.errorf(at, "views and functions use one another more than %d deep here, which is the limit", mostNested)
		return nil
	}
	context.within = append(slices.Clip(context.within), what+context.reader)
	origin := inlinedText{caller: b.text, at: at.Range().Start, file: &diag.File{Name: what, Text: text}}
	return &binder{job: b.job, model: b.model, text: origin, foreign: true, sql: context, scope: &scope{front: &binding{}}}
}

// inlinedText is the Origin of a view's or a function's text. An error in it stands where the policy uses it,
// with a note for its place inside.
type inlinedText struct {
	caller Origin
	at     int
	file   *diag.File
}

func (t inlinedText) Errorf(offset int, format string, args ...any) *diag.Diagnostic {
	return t.caller.Errorf(t.at, "in "+strings.ReplaceAll(t.file.Name, "%", "%%")+": "+format, args...).
		Notef(diag.Position{File: t.file, Offset: min(offset, len(t.file.Text))}, "here")
}

// Verbatim is false, since the policy's author did not write the text, and is not warned about it.
func (inlinedText) Verbatim(_, _ int) bool { return false }

// parsed reports a text that does not parse, and returns whether all is well.
func (b *binder) parsed(err error) bool {
	if fault, failed := errors.AsType[*syntax.Error](err); failed {
		b.errorf(fault.Span, "%v", fault)
	}
	return err == nil
}

// parseOnce parses each text of the database once for a model. The trees are shared, so nothing may change them.
func parseOnce[T any](m *Model, kind, text string, parse func(string) (T, error)) (T, error) {
	type parsing func() (T, error)
	key := [2]string{kind, text}
	if known, ok := m.parsed.Load(key); ok {
		return known.(parsing)()
	}
	tree, err := parse(text)
	m.parsed.Store(key, parsing(func() (T, error) { return tree, err }))
	return tree, err
}

// schemasFor returns the schemas in which a name is looked for, best first.
func (b *binder) schemasFor(names syntax.Names) (schemas []syntax.Name) {
	if len(names) > 1 {
		schemas = append(schemas, names[len(names)-2])
	} else {
		for _, name := range b.searchPath() {
			schemas = append(schemas, syntax.Name{Text: name, Exact: true})
		}
	}
	return slices.DeleteFunc(schemas, func(name syntax.Name) bool { return !b.mayName(name.Text) })
}

// functionsNamed lists the database's functions that a name can mean, in the order of the search path.
func (b *binder) functionsNamed(names syntax.Names) (found []*schema.Function) {
	name := names[len(names)-1]
	if b.sql != nil {
		b.dependOn(name.Text)
	}
	for _, in := range b.schemasFor(names) {
		for _, function := range b.model.functions[syntax.Fold(name.Text)] {
			if matches(in, function.Schema) && matches(name, function.Name) {
				b.dependOn(function.Name)
				found = append(found, function)
			}
		}
	}
	return found
}

// relation finds a table or a view by PostgreSQL's rules, with none of the policy's names. It returns nil after an error.
func (b *binder) relation(names syntax.Names) *Object {
	if table := b.findRelation(names); table != nil {
		return &Object{Name: table.String(), Table: table}
	}
	if name := names[len(names)-1].Text; strings.HasPrefix(name, "pg_") || names[0].Text == "information_schema" {
		b.errorf(names, "%s is refused: PostgreSQL does not stream changes to its catalogs; keep what you need in a table", names)
	} else {
		b.errorf(names, "unknown table %q, with the search path %q and the schemas that the role may use", names.String(), strings.Join(b.searchPath(), ", "))
	}
	return nil
}

func (b *binder) findRelation(names syntax.Names) *schema.Table {
	name := names[len(names)-1]
	b.dependOn(name.Text)
	for _, in := range b.schemasFor(names) {
		for _, table := range b.model.tables[syntax.Fold(name.Text)] {
			if table.Schema == in.Text && table.Name == name.Text {
				return table
			}
		}
	}
	return nil
}

// sqlType finds the type that a cast or a declaration names.
func (b *binder) sqlType(name syntax.TypeName) (t value.Type, err error) {
	last := name.Names[len(name.Names)-1].Text
	if len(name.Names) == 1 || name.Names[0].Text == "pg_catalog" {
		t, err = value.BuiltinType(last, name.Modifiers...)
	} else {
		err = fmt.Errorf("the type %s is unknown or not supported; keep what you need in a column of another type", name.Names)
	}
	if err != nil {
		named := b.namedType(name.Names)
		switch {
		case named == nil:
			return t, err
		case named.Checked:
			return t, fmt.Errorf("the constraints of the domain %s are not evaluated; use the type that it is built on, %s", name.Names, named.Type.SQL)
		}
		t, err = value.TypeOf(named.Type), nil
	}
	if name.Array {
		t, err = value.ArrayOf(t)
	}
	return b.collated(t), err
}

func (b *binder) namedType(names syntax.Names) *schema.NamedType {
	name := names[len(names)-1].Text
	b.dependOn(name)
	for _, in := range b.schemasFor(names) {
		for i, named := range b.model.catalog.Types {
			if named.Schema == in.Text && named.Name == name {
				return &b.model.catalog.Types[i]
			}
		}
	}
	return nil
}

// withOperators casts a citext to text where PostgreSQL would, since the search path hides citext's own operators.
func (b *binder) withOperators(at syntax.Node, o operand) operand {
	if b.sql == nil || b.sql.printed || o.untyped != nil || !isCitext(o.typ()) || b.namedType(syntax.Names{{Text: "citext", Exact: true}}) != nil {
		return o
	}
	if binary, isBinary := at.(*syntax.Binary); isBinary && binary.Qualified {
		return o
	}
	if o.typ().IsArray() {
		return b.failf(at, "the search path here hides the operators of citext; add its schema to the function's search_path")
	}
	return operand{expr: b.asText(at, o)}
}

func isCitext(t value.Type) bool {
	return strings.HasSuffix(strings.TrimSuffix(t.SQL(), "[]"), "citext") && (t.IsText() || t.IsArray())
}

// view binds a view's query in place of the view.
func (b *binder) view(at syntax.Node, object *Object, definition string) *result {
	table := object.Table
	b.dependOn(table.Name)
	inner := b.enter(at, "the view "+table.String(), definition)
	if inner == nil {
		return &result{broken: true}
	}
	inner.sql.printed, inner.sql.actor = true, inner.sql.inView(table)
	q, err := parseOnce(b.model, "query", definition, b.model.parser.Query)
	if !inner.parsed(err) {
		return &result{broken: true}
	}
	r := inner.query(q, false)
	if len(r.columns) != len(table.Columns) && !r.broken {
		b.errorf(at, "the view %s changed while it was being read; try again", table)
		r.broken = true
	}
	r.names = nil
	for i, c := range table.Columns {
		r.names, r.synonyms = append(r.names, c.Name), append(r.synonyms, object.fieldName(i))
	}
	return r
}
