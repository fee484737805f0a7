package bind

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// parameter is a declared session parameter.
type parameter struct {
	policy.Parameter
	bound *tree.Parameter
	// query is bound afresh for each IN. It is nil when the parameter is unset or wrong.
	query *syntax.Query
	// use is the parameter as one value, and needs are the parameters that must then have a value.
	use   operand
	needs []*tree.Parameter
	lists []*tree.Parameter
	// problems is set while NewModel has yet to bind it; busy while it is at it.
	problems *diag.List
	busy     bool
	// isClock marks one that is computed from now(). It has no value of its own, and is spelled out at each use.
	isClock bool
}

func (m *Model) declareParameters(declarations []policy.Parameter, problems *diag.List) {
	for _, d := range declarations {
		m.parameters[syntax.Fold(d.Name.Value)] = &parameter{Parameter: d, problems: problems}
	}
	if m.users != nil && len(m.users.Key()) == 1 {
		key := column(m.User, m.users.Key()[0], tree.Span{})
		m.currentUser = &tree.Parameter{Name: "CurrentUser", Query: selectFrom(tree.Unit{}, key), Of: key.Type}
	}
	for _, d := range declarations {
		m.define(m.parameters[syntax.Fold(d.Name.Value)])
	}
}

func (m *Model) define(p *parameter) {
	if p.problems == nil {
		return
	}
	problems := p.problems
	p.problems, p.busy = nil, true
	p.bound, p.use = &tree.Parameter{Name: p.Name.Value, Of: value.UnknownType}, invalid()
	p.needs = []*tree.Parameter{p.bound}
	own := []*tree.Parameter{p.bound}
	defer func() { p.busy, m.Parameters = false, append(m.Parameters, own...) }()
	if p.Unset {
		return
	}
	b := m.binderOf(p.Source)
	parsed, r := b.value(p.Source.Value, "a parameter")
	defer func() { *problems = append(*problems, b.problems...) }()
	if r == nil {
		return
	}
	maps.Copy(m.Definitions, b.definitions)
	if _, _, p.isClock = clockReading(r.columns[0].expr); p.isClock && r.lone() {
		p.use, p.needs, p.lists = r.columns[0].plain(), append(p.needs, b.values...), b.lists
		p.bound.Of, p.bound.Query = value.TextType, selectFrom(tree.Unit{}, text("the clock"))
		return
	}
	if !b.finish(parsed, &tree.Exists{Query: r.query}) {
		return
	}
	p.query, p.needs, p.lists = parsed, append(p.needs, b.values...), b.lists
	p.use = r.columns[0].detached()
	p.bound.Of = p.use.typ()
	p.bound.Query = r.project(0)
	if r.constant() {
		return
	}
	p.use.expr = &tree.ParameterValue{Node: tree.Node{Type: p.bound.Of}, Parameter: p.bound}
	if r.tags[0] >= 0 {
		tag := &tree.Parameter{Name: p.bound.Name, Query: r.project(r.tags[0]), Of: value.TextType}
		p.use.mixed.tag = &tree.ParameterValue{Node: tree.Node{Type: tag.Of}, Parameter: tag}
		p.needs, own = append(p.needs, tag), append(own, tag)
	}
}

// binderOf binds a text that is in the file as it stands, and that no Span points into.
func (m *Model) binderOf(text diag.Text) *binder {
	b := m.newBinder(plainText{text})
	b.foreign = true
	return b
}

// plainText is the Origin of a text that has no templates.
type plainText struct{ diag.Text }

func (t plainText) Errorf(offset int, format string, args ...any) *diag.Diagnostic {
	return diag.Errorf(t.At(offset), format, args...)
}

func (plainText) Verbatim(_, _ int) bool { return true }

// value binds a query of one column. The result is nil after an error.
func (b *binder) value(text, what string) (*syntax.Query, *result) {
	parsed, err := syntax.ParseValue(text)
	if fault, ok := errors.AsType[*syntax.Error](err); ok {
		b.errorf(fault.Span, "%v", fault)
		return nil, nil
	}
	r := b.query(parsed, true)
	if !r.broken && len(r.columns) != 1 {
		b.errorf(parsed, "%s needs one column, and this has %d", what, len(r.columns))
	}
	if r.broken || b.problems.Err() != nil || b.tooLarge(parsed, &tree.Exists{Query: r.query}) {
		return nil, nil
	}
	return parsed, r
}

// RoleQuery binds the query that gives a user's roles, as text. It also returns the parameters that it uses.
func (m *Model) RoleQuery(text diag.Text, problems *diag.List) (*tree.Query, []*tree.Parameter) {
	b := m.binderOf(text)
	defer func() { *problems = append(*problems, b.problems...) }()
	parsed, r := b.value(text.Value, "`roles`")
	if r == nil {
		return nil, nil
	}
	if maps.Copy(m.Definitions, b.definitions); !b.finish(parsed, &tree.Exists{Query: r.query}) {
		return nil, nil
	}
	columns, finish := r.view()
	return finish(b.asText(parsed, columns[0])), append(b.values, b.lists...)
}

// Parameter finds a parameter that a directive reads, &CurrentUser among them.
func (m *Model) Parameter(name string) (*tree.Parameter, error) {
	if syntax.IsCurrentUser(name) {
		if m.currentUser == nil {
			return nil, errCompositeUser
		}
		return m.currentUser, nil
	}
	p, err := m.parameter(name)
	if err != nil {
		return nil, err
	}
	if p.isClock {
		return nil, fmt.Errorf("&%s is the clock, which a directive cannot read; compare it in the restriction, or in another parameter", p.Name.Value)
	}
	return p.bound, nil
}

// Uses returns the parameters that p is computed from.
func (m *Model) Uses(p *tree.Parameter) []*tree.Parameter {
	if declared := m.parameters[syntax.Fold(p.Name)]; declared != nil {
		return slices.Concat(declared.needs, declared.lists)
	}
	return nil
}

var errCompositeUser = errors.New("&CurrentUser is one value only when the users table has a primary key of one column; name a column, as in &CurrentUser.id")

func (m *Model) parameter(name string) (*parameter, error) {
	p := m.parameters[syntax.Fold(name)]
	if p == nil {
		known := []string{"&CurrentUser", "&ТекущийПользователь"}
		for _, p := range m.parameters {
			known = append(known, "&"+p.Name.Value)
		}
		suggestion := diag.Suggest("&"+name, known)
		if suggestion == "" {
			suggestion = "; declare it under `parameters`"
		}
		return nil, fmt.Errorf("unknown parameter &%s%s", name, suggestion)
	}
	if p.busy {
		return nil, fmt.Errorf("&%s is defined in terms of itself", p.Name.Value)
	}
	m.define(p)
	return p, nil
}

func (b *binder) parameter(e *syntax.Parameter) operand {
	if syntax.IsCurrentUser(e.Name) {
		user := b.currentUser(e)
		if user.row != nil {
			return b.failf(e, "%v", errCompositeUser)
		}
		return user
	}
	p, err := b.model.parameter(e.Name)
	if err != nil {
		return b.failf(e, "%v", err)
	}
	b.values, b.lists = including(b.values, p.needs...), including(b.lists, p.lists...)
	use := p.use
	use.route = "&" + p.bound.Name
	// Each use gets a node of its own, to carry its own span.
	switch shared := use.expr.(type) {
	case *tree.Const:
		own := constant(shared.Value, shared.Type, b.span(e))
		use.expr, b.fromParameters[own] = own, true
	case *tree.ParameterValue:
		use.expr = &tree.ParameterValue{Node: tree.Node{Type: shared.Type, Span: b.span(e)}, Parameter: shared.Parameter}
	case *tree.Call:
		use.expr = call(shared.Func, b.span(e), shared.Arguments...)
	default:
	}
	return use
}

func (b *binder) currentUser(at syntax.Node) operand {
	users := b.model.users
	if users == nil {
		return invalid()
	}
	user := operand{route: "&", link: &link{target: users, keys: users.Key()}}
	user.origin = &row{object: users, cell: func(index int, span tree.Span) tree.Expr { return column(b.model.User, index, span) }}
	for _, key := range users.Key() {
		user.row = append(user.row, column(b.model.User, key, b.span(at)))
	}
	if user.expr = user.row[0]; len(user.row) == 1 {
		user.row = nil
	}
	return user
}

// maxLists stops list parameters that each use another twice from growing without bound.
const maxLists = 10_000

// list binds the rows of a parameter in IN. It returns nil where the parameter is better read as one value.
func (b *binder) list(e *syntax.Parameter, tagged bool) *result {
	if syntax.IsCurrentUser(e.Name) {
		return nil
	}
	p, _ := b.model.parameter(e.Name)
	if p == nil || p.query == nil {
		return nil
	}
	if _, fixed := p.use.expr.(*tree.Const); fixed {
		return nil
	}
	if b.listsBound++; b.listsBound > maxLists {
		b.errorf(e, "list parameters are expanded more than %d times here; make fewer of them use one another", maxLists)
		return &result{broken: true}
	}
	inner := b.model.binderOf(p.Source)
	inner.listsBound = b.listsBound
	r := inner.query(p.query, tagged)
	b.inlined = append(b.inlined, inner.inlined...)
	if b.listsBound = inner.listsBound; b.listsBound > maxLists {
		b.problems = append(b.problems, inner.problems...)
	}
	b.values, b.lists = including(b.values, inner.values...), including(b.lists, append(inner.lists, p.bound)...)
	return r
}

func including[T comparable](list []T, more ...T) []T {
	for _, item := range more {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}
