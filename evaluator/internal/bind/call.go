package bind

import (
	"cmp"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// function binds a call that stands as a value.
func (b *binder) function(e *syntax.Call) operand {
	o, rows := b.invoke(e)
	if rows != nil {
		return b.expand(e, rows)
	}
	return o
}

// invoke binds a call. It returns rows for a function that returns a set, and otherwise a value.
func (b *binder) invoke(e *syntax.Call) (operand, *result) {
	name := e.Name[len(e.Name)-1].Text
	inCatalog := len(e.Name) == 1 || len(e.Name) == 2 && matches(e.Name[0], "pg_catalog")
	var builtin *value.Builtin
	if inCatalog {
		builtin = b.dialect().Lookup(name)
		if o, is := b.sessionFunction(e, name); is {
			return o, nil
		}
	}
	if inCatalog && (name == "jsonb_each" || name == "jsonb_each_text") && len(e.Arguments) == 1 {
		return operand{}, b.members(e, name == "jsonb_each_text")
	}
	if builtin != nil && builtin.IsAggregate() {
		return b.aggregate(e, builtin), nil
	}
	functions := b.functionsNamed(e.Name)
	switch {
	case builtin == nil && functions == nil:
		return b.unknownFunction(e, name), nil
	case e.Star || e.Distinct || e.Filter != nil:
		return b.failf(e, "%s is not an aggregate, so it takes no *, DISTINCT or FILTER", name), nil
	case builtin == nil && inCatalog && functions[0].Namesake:
		return b.failf(e.Name, "%s may mean PostgreSQL's own function, which is not supported, or %s; put the schema before it", name, functions[0]), nil
	}
	arguments := b.exprs(e.Arguments)
	types, sound := callTypes(arguments)
	if !sound {
		return invalid(), nil
	}
	chosen, ok := b.overload(e, builtin, functions, types)
	switch {
	case !ok:
		return invalid(), nil
	case chosen != nil:
		return b.inline(e, chosen, arguments)
	}
	if len(arguments) == 1 && builtin.Name == "unnest" {
		if rows := rowsOfArray(arguments[0].expr); rows != nil {
			return operand{}, plainResult(rows, []string{name})
		}
	}
	o := b.builtin(e, builtin, arguments)
	if call, isCall := o.expr.(*tree.Call); isCall && call.Func.Set {
		source := &tree.Source{Alias: name, Elements: call}
		return operand{}, plainResult(selectFrom(source, column(source, 0, tree.Span{})), []string{setColumn(name)})
	}
	return o, nil
}

// members binds jsonb_each(j) as SELECT key, j -> key AS value FROM jsonb_object_keys(j) AS key.
func (b *binder) members(e *syntax.Call, asText bool) *result {
	keys := b.builtin(e, value.PostgreSQL.Lookup("jsonb_object_keys"), b.exprs(e.Arguments))
	if keys.invalid {
		return &result{broken: true}
	}
	source, field := &tree.Source{Alias: "members", Elements: keys.expr}, "->"
	if asText {
		field = "->>"
	}
	key := func() tree.Expr { return column(source, 0, tree.Span{}) }
	document := b.assign(e, b.expr(e.Arguments[0]), value.JSONBType)
	return plainResult(selectFrom(source, key(), b.operator(e, field, document, operand{expr: key()}).expr), []string{"key", "value"})
}

// setColumn is the name of the column that a built-in set-returning function has in FROM.
func setColumn(function string) string {
	if slices.Contains([]string{"jsonb_array_elements", "jsonb_array_elements_text", "json_array_elements", "json_array_elements_text"}, function) {
		return "value"
	}
	return function
}

func (b *binder) unknownFunction(e *syntax.Call, name string) operand {
	if reason := syntax.Unindexable(name); reason != "" {
		return b.failf(e.Name, "%s is refused: %s", name, reason)
	}
	known := b.dialect().Names()
	if b.sql == nil {
		known = append(known, syntax.Forms...)
	}
	for _, function := range b.model.catalog.Functions {
		if matches(e.Name[len(e.Name)-1], function.Name) {
			return b.failf(e.Name, "unknown function %s; did you mean %s?", e.Name, function)
		}
		known = append(known, function.Name)
	}
	return b.failf(e.Name, "the function %s is unknown or not supported%s", e.Name, cmp.Or(diag.Suggest(name, known), "; keep its result in a column and read that"))
}

// overloadOf is one way to call a function of the database.
type overloadOf struct {
	function *schema.Function
	// arguments gives, for each input parameter, the index of its argument in the call, or -1 for its default.
	arguments []int
}

// overload picks among the database's functions and a built-in of the same name. It returns nil for the built-in.
func (b *binder) overload(e *syntax.Call, builtin *value.Builtin, functions []*schema.Function, types []value.Type) (chosen *overloadOf, ok bool) {
	var overloads []*overloadOf
	var candidates [][]value.Type
	if builtin != nil && e.Labels == nil {
		f, err := builtin.Resolve(types...)
		if functions == nil || err != nil && !slices.ContainsFunc(functions, func(f *schema.Function) bool { return takesExactly(f, types) }) {
			return nil, true // The built-in's own error says what is wrong.
		}
		if err == nil {
			overloads, candidates = append(overloads, nil), append(candidates, f.Parameters)
		}
	}
	for _, function := range functions {
		if function.Variadic {
			b.errorf(e.Name, "%s is VARIADIC, which is not supported; give it an array parameter", function)
			return nil, false
		}
		arguments, parameters := matchArguments(function, e)
		// Of two with the same parameters, the one that is earlier on the search path hides the other.
		hidden := slices.IndexFunc(candidates, func(other []value.Type) bool { return slices.EqualFunc(other, parameters, value.Type.Same) })
		if arguments != nil && (hidden < 0 || overloads[hidden] != nil && overloads[hidden].function.Schema == function.Schema) {
			overloads, candidates = append(overloads, &overloadOf{function, arguments}), append(candidates, parameters)
		}
	}
	switch best := value.BestOverloads(candidates, types); {
	case len(best) == 1:
		return overloads[best[0]], true
	case len(best) > 1:
		b.errorf(e.Name, "%s%s may mean more than one function; say which with a cast", e.Name, value.TypeList(types))
	case functions == nil:
		b.errorf(e.Name, "%s takes no named arguments here; give them in order", e.Name)
	default:
		b.errorf(e.Name, "no function %s takes %s with these names; there is %s", e.Name, value.TypeList(types), signature(functions[0]))
	}
	return nil, false
}

func inputs(function *schema.Function) []schema.Parameter {
	return slices.DeleteFunc(slices.Clone(function.Parameters), func(p schema.Parameter) bool { return !p.In })
}

func takesExactly(function *schema.Function, types []value.Type) bool {
	return slices.EqualFunc(inputs(function), types, func(p schema.Parameter, t value.Type) bool { return value.TypeOf(p.Type).Same(t) })
}

func signature(function *schema.Function) string {
	var types []value.Type
	for _, p := range inputs(function) {
		types = append(types, value.TypeOf(p.Type))
	}
	return function.String() + value.TypeList(types)
}

// matchArguments pairs a call's arguments with a function's inputs, and returns the type that each argument must have.
// It returns nil if they do not pair up.
func matchArguments(function *schema.Function, e *syntax.Call) (arguments []int, types []value.Type) {
	parameters := inputs(function)
	arguments = append([]int{}, slices.Repeat([]int{-1}, len(parameters))...)
	positional := len(e.Arguments) - len(e.Labels)
	for i := range e.Arguments {
		at := i
		if i >= positional {
			at = slices.IndexFunc(parameters, func(p schema.Parameter) bool { return matches(e.Labels[i-positional], p.Name) })
		}
		if at < 0 || at >= len(parameters) || arguments[at] >= 0 {
			return nil, nil
		}
		arguments[at], types = i, append(types, value.TypeOf(parameters[at].Type))
	}
	for i, p := range parameters {
		if arguments[i] < 0 && p.Default == "" {
			return nil, nil
		}
	}
	return arguments, types
}

func (b *binder) operator(at syntax.Node, symbol string, operands ...operand) operand {
	builtin := b.dialect().Lookup(symbol)
	if builtin == nil {
		return b.failf(at, "the operator %s is not supported; keep its result in a column and read that", symbol)
	}
	if symbol == "&&" {
		if o, ok := b.overlapsRows(at, operands[0], operands[1]); ok {
			return o
		}
	}
	return b.builtin(at, builtin, operands)
}

// builtin calls the overload that fits the arguments, and converts them to its parameters' types.
func (b *binder) builtin(at syntax.Node, builtin *value.Builtin, arguments []operand) operand {
	types, sound := callTypes(arguments)
	if !sound {
		return invalid()
	}
	for i := range types {
		types[i] = b.collated(types[i])
		// A policy may add days to the clock, if they are 24 hours long in the database's own time zone.
		if (builtin.Name == "+" || builtin.Name == "-") && types[i].Same(value.TimestamptzType) {
			types[i] = b.zoned(types[i])
		}
	}
	f, err := builtin.Resolve(types...)
	if !b.check(at, err) {
		return invalid()
	}
	converted, constants := make([]tree.Expr, len(arguments)), make([]value.Value, len(arguments))
	for i, argument := range arguments {
		converted[i] = b.convert(at, argument, f.Parameters[i])
		if fixed, isConst := converted[i].(*tree.Const); isConst {
			constants[i] = fixed.Value
		}
	}
	if f, err = f.Given(constants); !b.check(at, err) {
		return invalid()
	}
	return operand{expr: call(f, b.span(at), converted...)}
}

// collated gives the database's collation to a type that came from no column. In the database's own SQL it gives its time zone too.
func (b *binder) collated(t value.Type) value.Type {
	if collation := &b.model.catalog.Collation; collation.Default {
		t = t.WithDefaultCollation(collation)
	}
	if b.sql != nil {
		return b.zoned(t)
	}
	return t
}

// zoned lets a date or a time take part in what depends on the session's time zone, if all sessions start in UTC.
func (b *binder) zoned(t value.Type) value.Type {
	isTime := slices.ContainsFunc([]value.Type{value.TimestamptzType, value.TimestampType, value.DateType, value.UnknownType}, t.Same)
	if !isTime || b.model.catalog.Stamps[schema.ZoneStamp] != "UTC" {
		return t
	}
	b.dependOn(schema.ZoneStamp)
	return t.InUTC()
}

// callTypes returns the types by which an overload is chosen. A literal has none yet.
func callTypes(arguments []operand) (types []value.Type, sound bool) {
	for _, argument := range arguments {
		if argument.invalid {
			return nil, false
		}
		if argument.untyped != nil {
			types = append(types, value.UnknownType)
		} else {
			types = append(types, argument.typ())
		}
	}
	return types, true
}

// expand binds a set-returning call in a SELECT list, where it multiplies the block's rows as a lateral join would.
func (b *binder) expand(e *syntax.Call, rows *result) operand {
	s := b.scope
	switch {
	case rows.broken:
		return invalid()
	case s == nil || !s.inColumns:
		return b.failf(e, "%s returns a set, so it can stand only in FROM or in a SELECT list; write x IN (SELECT %[1]s(…))", e.Name)
	case s.expanded != nil:
		return b.failf(e, "a SELECT list can have only one function that returns a set; put the others in FROM")
	case len(rows.columns) != 1:
		return b.failf(e, "%s returns rows of %d columns; call it in FROM", e.Name, len(rows.columns))
	}
	s.expanded = &tree.Source{Alias: e.Name[len(e.Name)-1].Text, Query: rows.query, Names: rows.names}
	return rows.read(s.expanded, 0, b.span(e))
}

// functionSource binds a call in FROM. One that returns a value gives one row.
func (b *binder) functionSource(from *syntax.Function) tree.From {
	name := from.Call.Name[len(from.Call.Name)-1]
	o, rows := b.invoke(from.Call)
	if rows == nil {
		rows = single(o.plain())
		rows.names, rows.broken = []string{name.Text}, o.invalid
	}
	alias := from.Alias
	if alias.Text == "" {
		alias = name
	}
	// The column of a function that returns plain values goes by the source's name.
	if len(rows.names) == 1 && matches(name, rows.names[0]) {
		rows.names = []string{alias.Text}
	} else if len(rows.names) == 1 && from.Columns == nil {
		rows.synonyms = []string{alias.Text}
	}
	return b.subquerySource(rows, from, alias, from.Columns)
}
