package pgsql

import (
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

func (c *converter) exprs(list []node) []syntax.Expr {
	converted := make([]syntax.Expr, len(list))
	for i, n := range list {
		converted[i] = c.expr(n)
	}
	return converted
}

// optional returns nil for an absent node.
func (c *converter) optional(n node) syntax.Expr {
	if n.kind == "" {
		return nil
	}
	return c.expr(n)
}

func (c *converter) expr(n node) syntax.Expr {
	defer c.deepen()()
	switch n.kind {
	case "A_Const":
		return c.constant(n)
	case "ColumnRef":
		names := c.names(decode[columnRef](c, n).Fields)
		return &syntax.Path{Span: c.at, Names: names}
	case "ParamRef":
		number := decode[struct {
			located
			Number int
		}](c, n).Number
		return &syntax.Path{Span: c.at, Names: syntax.Names{c.name("$" + strconv.Itoa(number))}}
	case "A_Expr":
		return c.operator(n)
	case "BoolExpr":
		return c.logic(n)
	case "NullTest", "BooleanTest":
		return c.test(n)
	case "CaseExpr":
		return c.choice(n)
	case "CoalesceExpr":
		f := decode[operands](c, n)
		at := c.at
		return &syntax.Coalesce{Span: at, Operands: c.exprs(f.Args)}
	case "MinMaxExpr":
		return c.extreme(n)
	case "FuncCall":
		return c.call(n)
	case "SQLValueFunction":
		return c.keywordFunction(n)
	case "TypeCast":
		return c.cast(n)
	case "SubLink":
		return c.subquery(n)
	case "A_ArrayExpr":
		f := decode[struct {
			located
			Elements []node
		}](c, n)
		at := c.at
		return &syntax.Array{Span: at, Elements: c.exprs(f.Elements)}
	case "A_Indirection":
		return c.subscript(n)
	}
	c.unsupported(n.kind)
	return nil
}

type columnRef struct {
	located
	Fields []node
}

// operands are the fields of the nodes that have only a list of operands and perhaps an operator.
type operands struct {
	located
	Args       []node
	Op, Boolop string
}

func (c *converter) constant(n node) *syntax.Literal {
	f := decode[struct {
		located
		Isnull  bool
		Ival    *struct{ Ival int }
		Fval    *struct{ Fval string }
		Sval    *struct{ Sval string }
		Boolval *struct{ Boolval bool }
	}](c, n)
	switch {
	case f.Ival != nil:
		return &syntax.Literal{Span: c.at, Kind: syntax.Number, Text: strconv.Itoa(f.Ival.Ival)}
	case f.Fval != nil:
		return &syntax.Literal{Span: c.at, Kind: syntax.Number, Text: f.Fval.Fval}
	case f.Sval != nil:
		return &syntax.Literal{Span: c.at, Kind: syntax.String, Text: f.Sval.Sval}
	case f.Boolval != nil:
		return boolean(c.at, f.Boolval.Boolval)
	default:
		return null(c.at)
	}
}

func boolean(at syntax.Span, b bool) *syntax.Literal {
	return &syntax.Literal{Span: at, Kind: syntax.Bool, Text: strconv.FormatBool(b)}
}

func null(at syntax.Span) *syntax.Literal { return &syntax.Literal{Span: at, Kind: syntax.Null} }

func negatedIf(negated bool, e syntax.Expr) syntax.Expr {
	if negated {
		return &syntax.Not{Span: e.Range(), Operand: e}
	}
	return e
}

func when(at syntax.Span, condition, then, otherwise syntax.Expr) syntax.Expr {
	return &syntax.Case{Span: at, Arms: []syntax.Arm{{When: condition, Then: then}}, Else: otherwise}
}

func (c *converter) operator(n node) syntax.Expr {
	f := decode[struct {
		located
		Kind         string
		Name         []node
		Lexpr, Rexpr node
	}](c, n)
	at, names := c.at, c.names(f.Name)
	symbol, qualified := syntax.Operator(names[len(names)-1].Text), len(names) > 1 && names[0].Text != "pg_catalog"
	if f.Kind == "AEXPR_OP" && f.Lexpr.kind == "RowExpr" && f.Rexpr.kind == "RowExpr" && (symbol == syntax.Equal || symbol == syntax.NotEqual) {
		return negatedIf(symbol == syntax.NotEqual, c.equalRows(at, c.row(f.Lexpr), c.row(f.Rexpr)))
	}
	left := c.optional(f.Lexpr)
	binary := func(operator syntax.Operator) *syntax.Binary {
		return &syntax.Binary{Span: at, Operator: operator, Left: left, Right: c.expr(f.Rexpr), Qualified: qualified}
	}
	switch f.Kind {
	case "AEXPR_OP", "AEXPR_LIKE", "AEXPR_ILIKE", "AEXPR_SIMILAR":
		if left == nil && symbol == "-" {
			return &syntax.Negate{Span: at, Operand: c.expr(f.Rexpr)}
		} else if left == nil {
			c.refuse("the prefix operator %s is not supported", symbol)
		}
		// !~~ is NOT LIKE, and the other pattern operators are negated in the same way.
		negated := slices.Contains([]syntax.Operator{"!~~", "!~~*", "!~", "!~*"}, symbol)
		if negated {
			symbol = symbol[1:]
		}
		return negatedIf(negated, binary(symbol))
	case "AEXPR_DISTINCT", "AEXPR_NOT_DISTINCT":
		return negatedIf(f.Kind == "AEXPR_NOT_DISTINCT", binary(syntax.DistinctFrom))
	case "AEXPR_NULLIF":
		return when(at, binary(syntax.Equal), null(at), left)
	case "AEXPR_IN":
		return negatedIf(symbol == syntax.NotEqual, &syntax.In{Span: at, Left: []syntax.Expr{left}, List: c.exprs(c.items(f.Rexpr))})
	case "AEXPR_BETWEEN", "AEXPR_NOT_BETWEEN":
		bounds := c.exprs(c.items(f.Rexpr))
		return negatedIf(f.Kind == "AEXPR_NOT_BETWEEN", &syntax.Between{Span: at, Operand: left, Low: bounds[0], High: bounds[1]})
	case "AEXPR_OP_ANY", "AEXPR_OP_ALL":
		return c.quantified(binary(symbol), f.Kind == "AEXPR_OP_ALL")
	}
	c.unsupported(f.Kind)
	return nil
}

func (c *converter) equalRows(at syntax.Span, left, right []syntax.Expr) syntax.Expr {
	if len(left) != len(right) {
		c.refuse("these rows have %d and %d fields", len(left), len(right))
	}
	all := &syntax.Logic{Span: at}
	for i := range left {
		all.Terms = append(all.Terms, &syntax.Binary{Span: at, Operator: syntax.Equal, Left: left[i], Right: right[i]})
	}
	return all
}

// opposites give the comparison that holds exactly when another does not.
var opposites = map[syntax.Operator]syntax.Operator{"=": "<>", "<>": "=", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}

// quantified spells x op ANY(array) or x op ALL(array). Over ARRAY[a, b], as PostgreSQL prints IN lists, it is a plain OR or AND.
func (c *converter) quantified(e *syntax.Binary, all bool) syntax.Expr {
	if list, isList := e.Right.(*syntax.Array); isList && len(list.Elements) > 0 && !slices.ContainsFunc(list.Elements, isArray) {
		logic := &syntax.Logic{Span: e.Span, Or: !all}
		for _, element := range list.Elements {
			if literal, ok := element.(*syntax.Literal); ok && literal.Kind == syntax.String && !slices.ContainsFunc(list.Elements, isTyped) {
				element = &syntax.Cast{Span: e.Span, Operand: element, To: syntax.TypeName{Names: syntax.Names{c.name("text")}}}
			}
			logic.Terms = append(logic.Terms, &syntax.Binary{Span: e.Span, Operator: e.Operator, Left: e.Left, Right: element, Qualified: e.Qualified})
		}
		return logic
	}
	operator, compares := opposites[e.Operator]
	if !compares {
		c.refuse("%s with ANY or ALL needs an ARRAY[…] that is written out; otherwise use EXISTS over unnest(…)", e.Operator)
	}
	if !all {
		operator = e.Operator
	}
	return negatedIf(all, &syntax.Any{Span: e.Span, Operator: operator, Left: e.Left, Array: e.Right})
}

func isArray(e syntax.Expr) bool {
	_, is := e.(*syntax.Array)
	return is
}

func isTyped(e syntax.Expr) bool {
	literal, isLiteral := e.(*syntax.Literal)
	return !isLiteral || literal.Kind != syntax.String && literal.Kind != syntax.Null
}

func (c *converter) logic(n node) syntax.Expr {
	f := decode[operands](c, n)
	at, terms := c.at, []syntax.Expr(nil)
	if terms = c.exprs(f.Args); f.Boolop == "NOT_EXPR" {
		return &syntax.Not{Span: at, Operand: terms[0]}
	}
	return &syntax.Logic{Span: at, Or: f.Boolop == "OR_EXPR", Terms: terms}
}

// test reads IS [NOT] NULL, TRUE, FALSE or UNKNOWN.
func (c *converter) test(n node) syntax.Expr {
	f := decode[struct {
		located
		Arg                        node
		Nulltesttype, Booltesttype string
	}](c, n)
	at := c.at
	operand := c.expr(f.Arg)
	wanted, negated := strings.CutPrefix(strings.TrimPrefix(f.Nulltesttype+f.Booltesttype, "IS_"), "NOT_")
	if wanted == "NULL" || wanted == "UNKNOWN" {
		return negatedIf(negated, &syntax.IsNull{Span: at, Operand: operand})
	}
	return negatedIf(negated, when(at, negatedIf(wanted == "FALSE", operand), boolean(at, true), boolean(at, false)))
}

func (c *converter) choice(n node) syntax.Expr {
	f := decode[struct {
		located
		Arg, Defresult node
		Args           []node
	}](c, n)
	e := &syntax.Case{Span: c.at}
	e.Operand = c.optional(f.Arg)
	for _, n := range f.Args {
		arm := decode[struct {
			located
			Expr, Result node
		}](c, n)
		e.Arms = append(e.Arms, syntax.Arm{When: c.expr(arm.Expr), Then: c.expr(arm.Result)})
	}
	e.Else = c.optional(f.Defresult)
	return e
}

// extreme spells GREATEST or LEAST, which pass over NULLs.
func (c *converter) extreme(n node) syntax.Expr {
	f := decode[operands](c, n)
	at, beats := c.at, syntax.Less
	if f.Op == "IS_GREATEST" {
		beats = syntax.Greater
	}
	all := c.exprs(f.Args)
	best := all[0]
	for _, next := range all[1:] {
		wins := &syntax.Logic{Span: at, Or: true, Terms: []syntax.Expr{
			&syntax.IsNull{Span: at, Operand: best}, &syntax.Binary{Span: at, Operator: beats, Left: next, Right: best},
		}}
		best = when(at, wins, next, best)
	}
	return best
}

func (c *converter) call(n node) *syntax.Call {
	f := decode[struct {
		located
		Funcname, Args []node
		Funcformat     string
		Filter         node `json:"agg_filter"`
		Star           bool `json:"agg_star"`
		Distinct       bool `json:"agg_distinct"`
	}](c, n)
	call := &syntax.Call{Span: c.at, Name: c.names(f.Funcname), Star: f.Star, Distinct: f.Distinct}
	for _, argument := range f.Args {
		if argument.kind == "NamedArgExpr" {
			named := decode[struct {
				located
				Arg       node
				Name      string
				Argnumber int
			}](c, argument)
			argument, call.Labels = named.Arg, append(call.Labels, c.name(named.Name))
		}
		call.Arguments = append(call.Arguments, c.expr(argument))
	}
	call.Filter = c.optional(f.Filter)
	return call
}

// keywordFunction reads a function that is written with no parentheses, such as CURRENT_USER.
func (c *converter) keywordFunction(n node) syntax.Expr {
	f := decode[struct {
		located
		Op     string
		Typmod int
	}](c, n)
	name := strings.ToLower(strings.TrimPrefix(f.Op, "SVFOP_"))
	if strings.HasSuffix(name, "_n") {
		c.refuse("%s with a precision is not supported; leave the precision out", strings.TrimSuffix(name, "_n"))
	}
	return &syntax.Call{Span: c.at, Name: syntax.Names{c.name("pg_catalog"), c.name(name)}}
}

func (c *converter) cast(n node) syntax.Expr {
	f := decode[struct {
		located
		Arg      node
		TypeName struct {
			Names, Typmods, ArrayBounds []node
			Typemod, Location           int
		}
	}](c, n)
	at := c.moveTo(f.TypeName.Location + c.shift)
	to := syntax.TypeName{Names: c.names(f.TypeName.Names), Array: f.TypeName.ArrayBounds != nil}
	for _, modifier := range f.TypeName.Typmods {
		to.Modifiers = append(to.Modifiers, c.integer(modifier, "a type's length"))
	}
	if to.Modifiers != nil && to.Names[len(to.Names)-1].Text == "interval" {
		c.refuse("an interval with its unit outside the quotes is not supported; write it as interval '1 day'")
	}
	operand := c.expr(f.Arg)
	// As in PostgreSQL, a cast of ARRAY[…] is a cast of each element.
	if list, isList := operand.(*syntax.Array); isList && to.Array && !slices.ContainsFunc(list.Elements, isArray) {
		if len(list.Elements) == 0 {
			return &syntax.Cast{Span: at, Operand: &syntax.Literal{Span: at, Kind: syntax.String, Text: "{}"}, To: to}
		}
		to.Array = false
		for i, element := range list.Elements {
			list.Elements[i] = &syntax.Cast{Span: at, Operand: element, To: to}
		}
		return list
	}
	return &syntax.Cast{Span: at, Operand: operand, To: to}
}

func (c *converter) integer(n node, what string) int {
	e := c.expr(n)
	if cast, isCast := e.(*syntax.Cast); isCast {
		e = cast.Operand
	}
	if literal, isLiteral := e.(*syntax.Literal); isLiteral {
		if number, err := strconv.Atoi(literal.Text); err == nil && number >= 0 {
			return number
		}
	}
	c.refuse("%s must be a whole number that is written out", what)
	return 0
}

func (c *converter) subquery(n node) syntax.Expr {
	f := decode[struct {
		located
		SubLinkType         string
		Testexpr, Subselect node
		OperName            []node
	}](c, n)
	at := c.at
	q := c.query(f.Subselect)
	c.at = at
	switch operator := c.names(f.OperName).String(); {
	case f.SubLinkType == "EXISTS_SUBLINK":
		return &syntax.Exists{Span: at, Query: q}
	case f.SubLinkType == "EXPR_SUBLINK":
		return &syntax.Subquery{Span: at, Query: q}
	case f.SubLinkType == "ARRAY_SUBLINK":
		return &syntax.ArrayOf{Span: at, Query: q}
	case f.SubLinkType == "ANY_SUBLINK" && (operator == "" || operator == "="), f.SubLinkType == "ALL_SUBLINK" && operator == "<>":
		return negatedIf(f.SubLinkType == "ALL_SUBLINK", &syntax.In{Span: at, Left: c.row(f.Testexpr), Query: q})
	}
	c.refuse("a subquery after ANY or ALL takes only = ANY and <> ALL; use EXISTS")
	return nil
}

// row reads (a, b), or one expression.
func (c *converter) row(n node) []syntax.Expr {
	if n.kind != "RowExpr" {
		return []syntax.Expr{c.expr(n)}
	}
	fields := c.exprs(decode[struct {
		located
		Args   []node
		Format string `json:"row_format"`
	}](c, n).Args)
	if len(fields) == 0 {
		c.unsupported(n.kind)
	}
	return fields
}

func (c *converter) subscript(n node) syntax.Expr {
	f := decode[struct {
		Arg         node
		Indirection []node
	}](c, n)
	e := c.expr(f.Arg)
	for _, step := range f.Indirection {
		if step.kind != "A_Indices" {
			c.refuse("a field of a composite value is not supported; call the function in FROM, and read its column")
		}
		index := decode[struct {
			Slice      bool `json:"is_slice"`
			Lidx, Uidx node
		}](c, step)
		e = &syntax.Subscript{Span: e.Range(), Operand: e, Slice: index.Slice, Low: c.optional(index.Lidx), High: c.optional(index.Uidx), Chained: len(f.Indirection) > 1}
	}
	return e
}
