package bind

import (
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file inlines the database's functions. With
//
//	CREATE FUNCTION is_member(who int, org int) RETURNS boolean LANGUAGE sql
//	AS 'SELECT EXISTS (SELECT FROM seats WHERE user_id = who AND org_id = org)'
//
// the call is_member(&CurrentUser, docs.org) is bound as
//
//	EXISTS (SELECT FROM seats WHERE user_id = &CurrentUser AND org_id = docs.org)

// variable is a parameter or a PL/pgSQL variable. It is bound afresh at each use, so that no two uses share a node.
type variable struct {
	// value is nil for a record, and field is nil for anything else.
	value func() operand
	field func(name syntax.Name) operand
}

// variable binds a name that stands for a variable, and reports whether it does.
func (b *binder) variable(names syntax.Names) (operand, bool) {
	if b.sql == nil {
		return operand{}, false
	}
	rest := names
	if len(names) > 1 && slices.Contains(b.sql.qualifiers, names[0].Text) {
		rest = names[1:]
	}
	v, declared := b.sql.variables[rest[0].Text]
	if !declared || len(rest) > 1 && v.field == nil {
		return operand{}, false
	}
	switch isColumn := b.isColumn(names); {
	case isColumn && b.sql.conflict == "use_column":
		return operand{}, false
	case isColumn && b.sql.conflict != "use_variable":
		return b.failf(names, "%s may mean a column or a variable, which is an error in PostgreSQL too; rename the variable", names), true
	case len(rest) == 2:
		return v.field(rest[1]), true
	case v.value == nil:
		return b.failf(names, "the record %s can be read only one field at a time; test FOUND to see whether there was a row", rest[0].Text), true
	default:
		return v.value(), true
	}
}

// isColumn reports whether a name can mean a column that is in scope.
func (b *binder) isColumn(names syntax.Names) bool {
	if source, rest := b.qualified(names); len(names) > 1 {
		return source != nil && source.has(rest[0])
	}
	for s := b.scope; s != nil; s = s.parent {
		if s.filter(func(source *binding) bool { return source.has(names[0]) }) != nil {
			return true
		}
	}
	return false
}

// with returns a binder for the same text, in which some variables have other values.
func (b *binder) with(changed map[string]variable) *binder {
	next, context := *b, *b.sql
	context.variables = maps.Clone(context.variables)
	maps.Copy(context.variables, changed)
	next.sql, next.scope = &context, &scope{front: &binding{}}
	return &next
}

// inline binds a function's body in place of a call. bound holds the call's arguments, each bound once already.
func (b *binder) inline(e *syntax.Call, chosen *overloadOf, bound []operand) (operand, *result) {
	function := chosen.function
	if function.Language != "sql" && function.Language != "plpgsql" {
		return b.failf(e.Name, "%s is written in %s, and only SQL and PL/pgSQL can be indexed; keep its result in a column and read that", function, function.Language), nil
	}
	if function.Unreadable != "" {
		return b.failf(e.Name, "%s cannot be used: %s", function, function.Unreadable), nil
	}
	done, ok := b.watchSteps(e, function)
	if !ok {
		return invalid(), nil
	}
	defer done()
	body := b.enter(e, "the function "+signature(function), function.Body)
	if body == nil || !b.mayCall(e, function, body) || !body.takeSettings(function) {
		return invalid(), nil
	}
	body.sql.variables, body.sql.qualifiers, body.sql.conflict = map[string]variable{}, []string{function.Name}, "use_column"
	var arguments []variable
	for i, p := range function.Parameters {
		if !p.In {
			continue
		}
		v := b.argument(e, p, chosen.arguments[len(arguments)], bound)
		// In PL/pgSQL the numbers count the OUT parameters too.
		if arguments = append(arguments, v); function.Language == "sql" {
			i = len(arguments) - 1
		}
		body.sql.variables["$"+strconv.Itoa(i+1)], body.sql.variables[p.Name] = v, v
	}
	var out outcome
	if function.Language == "sql" {
		out = body.sqlBody(function)
	} else {
		out = body.routine(function)
	}
	if function.Strict && len(arguments) > 0 {
		out = branch(func() tree.Expr {
			tests := make([]tree.Expr, len(arguments))
			for i, argument := range arguments {
				tests[i] = not(tree.Span{}, throughArrays(argument.value().expr, isNullArray))
			}
			return and(tree.Span{}, tests...)
		}, out, nothing(function, null))
	}
	if function.Set {
		return operand{}, body.rowsOf(out, function)
	}
	if out.broken {
		return invalid(), nil
	}
	return operand{expr: labelled(out.value, b.span(e), function.String()+"(…)")}, nil
}

// labelled gives an inlined body the span and the name of its call. An argument that the body returns as it is keeps its own span.
func labelled(e tree.Expr, span tree.Span, label string) tree.Expr {
	if node := e.Info(); node.Span == (tree.Span{}) {
		node.Span, node.Label = span, label
	}
	return e
}

// argument returns the variable for a parameter, whose argument has the given index in the call, or is left out.
func (b *binder) argument(e *syntax.Call, p schema.Parameter, index int, bound []operand) variable {
	t := value.TypeOf(p.Type)
	if index < 0 {
		return variable{value: func() operand {
			inner := b.enter(e, "the default of "+e.Name.String()+"."+p.Name, p.Default)
			if inner == nil {
				return invalid()
			}
			inner.sql.printed = true
			written, err := parseOnce(b.model, "expression", p.Default, b.model.parser.Expression)
			if !inner.parsed(err) {
				return invalid()
			}
			return inner.assign(written, inner.expr(written), t)
		}}
	}
	given := spareThen(bound[index], func() operand { return b.expr(e.Arguments[index]) })
	return variable{value: func() operand {
		o := given()
		if o.invalid {
			return o
		}
		if t.IsText() && o.untyped == nil && !o.typ().Same(t) {
			return b.assign(e, o.plain(), t)
		}
		return operand{expr: b.convert(e.Arguments[index], o.plain(), t)}
	}}
}

// harmlessSettings are those that a function may set, since they change nothing that can be indexed.
var harmlessSettings = []string{"enable_", "statement_timeout", "lock_timeout", "work_mem", "jit", "plan_cache_mode", "client_min_messages", "log_", "max_parallel_", "row_security"}

// takeSettings applies the SET clauses of a function to the binder of its body.
func (b *binder) takeSettings(function *schema.Function) bool {
	for _, setting := range function.Settings {
		name, list, _ := strings.Cut(setting, "=")
		switch {
		case name == "search_path":
			b.sql.runtimePath = nil
			for item := range strings.SplitSeq(list, ",") {
				item = strings.TrimSpace(item)
				if quoted := splitName(item)[0]; quoted.Exact {
					item = quoted.Text
				}
				if item == "$user" && function.Definer {
					item = function.Owner
				} else if item == "$user" {
					item = b.sql.user
				}
				b.sql.runtimePath = append(b.sql.runtimePath, item)
			}
		case !slices.ContainsFunc(harmlessSettings, func(prefix string) bool { return strings.HasPrefix(name, prefix) }):
			b.errorf(syntax.Span{}, "it sets %s, which may change its result and is not supported; remove that SET clause", name)
			return false
		}
	}
	if b.sql.printed = function.Standard; !function.Standard {
		b.sql.path = b.sql.runtimePath
	}
	return true
}

// outcome is what a function's body, or the rest of it, gives: a value, or the rows of a set.
type outcome struct {
	// value is nil for a set.
	value  tree.Expr
	rows   []*tree.Query
	broken bool
}

// nothing is the outcome that has no rows, or the value that `of` makes for the function's type.
func nothing(function *schema.Function, of func(value.Type) tree.Expr) outcome {
	if function.Set {
		return outcome{}
	}
	return outcome{value: of(value.TypeOf(function.Result))}
}

// branch gives then where a condition is true, and otherwise where it is false or NULL.
func branch(condition func() tree.Expr, then, otherwise outcome) outcome {
	switch {
	case then.broken || otherwise.broken:
		return outcome{broken: true}
	case then.value != nil:
		return outcome{value: when(condition(), then.value, otherwise.value)}
	}
	var both outcome
	for i, rows := range slices.Concat(then.rows, otherwise.rows) {
		guard := condition()
		if i >= len(then.rows) {
			guard = when(guard, boolean(false), boolean(true))
		}
		if rows.Select == nil || rows.Select.Groups != nil {
			rows = plainResult(rows, nil).wrapped().query
		}
		rows.Select.Where = and(tree.Span{}, guard, rows.Select.Where)
		both.rows = append(both.rows, rows)
	}
	return both
}

func (b *binder) sqlBody(function *schema.Function) outcome {
	kind, parse := "query", b.model.parser.Query
	if function.Standard {
		kind, parse = "standard body", b.model.parser.StandardBody
	}
	q, err := parseOnce(b.model, kind, function.Body, parse)
	switch {
	case !b.parsed(err):
		return outcome{broken: true}
	case function.Set:
		return b.yield(q, function)
	}
	return b.returned(q, function, func() operand { return b.firstRow(q, onlyColumn) })
}

// returned converts a value to the function's type.
func (b *binder) returned(at syntax.Node, function *schema.Function, bind func() operand) outcome {
	if len(b.resultColumns(function)) > 1 {
		b.errorf(at, "it returns one row of several columns, which is not supported; declare it RETURNS TABLE or SETOF")
		return outcome{broken: true}
	}
	o := b.assign(at, bind(), value.TypeOf(function.Result))
	return outcome{value: o.expr, broken: o.invalid}
}

// resultColumns lists the columns of a function's rows.
func (b *binder) resultColumns(function *schema.Function) (columns []schema.Column) {
	for i, p := range function.Parameters {
		if p.Out {
			columns = append(columns, schema.Column{Name: nameOr(p.Name, "column"+strconv.Itoa(i+1)), Type: p.Type})
		}
	}
	if object := b.model.views[function.ResultOf]; columns == nil && object != nil {
		return object.Table.Columns
	} else if columns == nil {
		return []schema.Column{{Name: function.Name, Type: function.Result}}
	}
	return columns
}

func nameOr(name, fallback string) string {
	if name == "" {
		return fallback
	}
	return name
}

// yield binds a query as rows of the function's result.
func (b *binder) yield(q *syntax.Query, function *schema.Function) outcome {
	r, wanted := b.query(q, false), b.resultColumns(function)
	if !r.broken && len(r.columns) != len(wanted) {
		b.errorf(q, "this gives %d columns, and the function returns %d", len(r.columns), len(wanted))
	}
	if r.broken || len(r.columns) != len(wanted) {
		return outcome{broken: true}
	}
	columns, finish := r.view()
	converted := make([]tree.Expr, len(columns))
	for i, o := range columns {
		converted[i] = b.assign(q, o, value.TypeOf(wanted[i].Type)).expr
	}
	return outcome{rows: []*tree.Query{finish(converted...)}}
}

// rowsOf unites the rows of a set-returning function.
func (b *binder) rowsOf(out outcome, function *schema.Function) *result {
	if out.broken {
		return &result{broken: true}
	}
	var names []string
	for _, c := range b.resultColumns(function) {
		names = append(names, c.Name)
	}
	if out.rows == nil {
		return plainResult(b.nullRow(function, boolean(false)), names)
	}
	all := out.rows[0]
	for _, next := range out.rows[1:] {
		all = &tree.Query{Left: all, Right: next, Width: all.Width, Limit: -1}
	}
	return plainResult(all, names)
}

// nullRow is SELECT NULL, … WHERE condition, with the function's columns.
func (b *binder) nullRow(function *schema.Function, condition tree.Expr) *tree.Query {
	var columns []tree.Expr
	for _, c := range b.resultColumns(function) {
		columns = append(columns, null(value.TypeOf(c.Type)))
	}
	q := selectFrom(tree.Unit{}, columns...)
	q.Select.Where = condition
	return q
}

// assign converts a value as an assignment or a RETURN does.
func (b *binder) assign(at syntax.Node, o operand, t value.Type) operand {
	if o = b.settle(at, o, t); o.invalid {
		return o
	}
	if o.typ().Same(t) && (t.String() == t.SQL() || t.String() == o.typ().String()) {
		return operand{expr: o.expr}
	}
	f, err := value.Cast(b.collated(o.typ()), t)
	if !b.check(at, err) {
		return invalid()
	}
	return operand{expr: apply(f, o.expr)}
}
