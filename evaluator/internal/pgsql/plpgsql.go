package pgsql

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Routine parses the body of a PL/pgSQL function.
func (p *Parser) Routine(function *schema.Function) (*Routine, error) {
	return convert(p, function.Body, func(c *converter) *Routine {
		var parsed []struct {
			Function struct {
				Datums []node
				Action node
			} `json:"PLpgSQL_function"`
		}
		declaration := declarationOf(function)
		if err := json.Unmarshal(c.parse(plpgSQL, declaration, len(declaration)), &parsed); err != nil || len(parsed) != 1 {
			c.refuse("the parser's result cannot be read: %v", err)
		}
		r := &routineReader{converter: c, Routine: &Routine{Conflict: conflictOf(function.Body)}, parameters: len(function.Parameters)}
		for _, datum := range parsed[0].Function.Datums {
			r.variable(datum)
		}
		r.Body = r.statement(parsed[0].Function.Action)
		return r.Routine
	})
}

// declarationOf writes a CREATE FUNCTION for the parser, which needs the parameters' names but not their types.
func declarationOf(function *schema.Function) string {
	quoted := func(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }
	parameters := make([]string, len(function.Parameters))
	for i, p := range function.Parameters {
		if parameters[i] = "int"; p.Name != "" {
			parameters[i] = quoted(p.Name) + " int"
		}
		if p.Out {
			parameters[i] = "OUT " + parameters[i]
		}
	}
	returns := "int"
	if function.Set {
		returns = "SETOF int"
	}
	return fmt.Sprintf("CREATE FUNCTION %s(%s) RETURNS %s LANGUAGE plpgsql AS %s", quoted(function.Name), strings.Join(parameters, ", "), returns, value.Quote(function.Body))
}

type routineReader struct {
	*converter
	*Routine
	parameters int
	// lastDeclared is the line of the last declaration, and firstBegin that of the outermost BEGIN.
	lastDeclared, firstBegin int
}

// embedded is a piece of SQL inside a statement.
type embedded struct {
	Expr struct {
		Query     string
		ParseMode int
	} `json:"PLpgSQL_expr"`
}

// line moves to the first word on a line of the body.
func (r *routineReader) line(number int) syntax.Span {
	rest := r.text
	for range number - 1 {
		_, rest, _ = strings.Cut(rest, "\n")
	}
	return r.moveTo(len(r.text) - len(strings.TrimLeft(rest, " \t")))
}

// offsetOf finds a piece of SQL in the body. The parser blanks out INTO, so that is found at the statement's start.
func (r *routineReader) offsetOf(source string) int {
	return r.at.Start + max(0, strings.Index(r.text[r.at.Start:], source))
}

func (r *routineReader) value(e *embedded) syntax.Expr {
	if e == nil {
		return nil
	}
	return r.expression(e.Expr.Query, r.offsetOf(e.Expr.Query))
}

func (r *routineReader) rows(e *embedded) *syntax.Query {
	return r.converter.statement("", e.Expr.Query, r.offsetOf(e.Expr.Query))
}

var copiedType = regexp.MustCompile(`(?is)^(.*)%\s*(type|rowtype)\s*$`)

func (r *routineReader) variable(n node) {
	if n.kind != "PLpgSQL_var" && n.kind != "PLpgSQL_rec" {
		r.Variables = append(r.Variables, Variable{})
		return
	}
	f := decode[struct {
		Refname     string
		Lineno, Dno int
		Isconst     bool
		Default     *embedded `json:"default_val"`
		Datatype    struct {
			Type struct{ Typname string } `json:"PLpgSQL_type"`
		}
	}](r.converter, n)
	v := Variable{Span: r.line(f.Lineno), Name: f.Refname, Record: n.kind == "PLpgSQL_rec"}
	if slices.ContainsFunc(r.Variables, func(other Variable) bool { return other.Name == v.Name }) {
		r.refuse("the variable %s hides another of that name; rename it", v.Name)
	}
	declared := len(r.Variables) > r.parameters && !strings.HasPrefix(v.Name, "__Case__Variable_")
	if declared {
		r.lastDeclared = max(r.lastDeclared, f.Lineno)
	}
	typeName := f.Datatype.Type.Typname
	switch copied := copiedType.FindStringSubmatch(typeName); {
	case !declared || v.Record:
	case copied == nil:
		v.Type = new(r.typeIn(typeName, r.offsetOf(typeName)))
	default:
		path, isPath := r.expression(copied[1], r.offsetOf(typeName)).(*syntax.Path)
		if !isPath {
			r.refuse("%q is not the name of a type", typeName)
		}
		if v.Column = path.Names; strings.EqualFold(copied[2], "rowtype") {
			v.Column, v.RowOf, v.Record = nil, path.Names, true
		}
	}
	v.Default = r.value(f.Default)
	r.Variables = append(r.Variables, v)
}

func (r *routineReader) statements(list []node) (converted []Statement) {
	for _, n := range list {
		own, err := attempt(func() []Statement { return r.statement(n) })
		if err != nil {
			own = []Statement{&Refused{Span: err.Span, Reason: err.Message}}
		}
		converted = append(converted, own...)
	}
	return converted
}

// statementFields are the fields of all the statements that can be indexed.
type statementFields struct {
	Lineno, Varno                int
	Label, Message, Condname     string
	Expr, Cond, Sqlstmt, Query   *embedded
	Dynquery                     *embedded
	Body, Stmts, Params, Options []node
	Into, Strict                 bool
	Target, Exceptions           node
	Then                         []node    `json:"then_body"`
	Elsifs                       []node    `json:"elsif_list"`
	Else                         []node    `json:"else_body"`
	Subject                      *embedded `json:"t_expr"`
	SubjectVariable              int       `json:"t_varno"`
	Whens                        []node    `json:"case_when_list"`
	HasElse                      bool      `json:"have_else"`
	CaseElse                     []node    `json:"else_stmts"`
	Level                        int       `json:"elog_level"`
}

// errorLevel is the lowest level of RAISE that ends the function.
const errorLevel = 21

func (r *routineReader) statement(n node) []Statement {
	defer r.deepen()()
	var place struct{ Lineno int }
	_ = json.Unmarshal(n.body, &place) // The RETURN that the parser adds at the end has no line.
	at := r.line(place.Lineno)
	kind := strings.TrimPrefix(n.kind, "PLpgSQL_stmt_")
	switch kind {
	case "loop", "while", "fori", "fors", "forc", "foreach_a", "exit":
		r.refuse("loops are not supported; say the same with one query, using EXISTS, unnest(…) or WITH RECURSIVE")
	case "dynexecute", "dynfors":
		r.refuse(dynamicSQL)
	}
	f := decode[statementFields](r.converter, n)
	switch kind {
	case "block":
		return r.block(f)
	case "assign":
		return []Statement{r.assignment(at, f)}
	case "if":
		return r.branches(slices.Concat([]statementFields{f}, r.arms(f.Elsifs)), r.statements(f.Else))
	case "case":
		otherwise := []Statement{&Raise{Span: at, Message: "case not found"}}
		if f.HasElse {
			otherwise = r.statements(f.CaseElse)
		}
		branches := r.branches(r.arms(f.Whens), otherwise)
		if r.at = at; f.Subject == nil {
			return branches
		}
		return append([]Statement{&Assign{Span: at, Variable: f.SubjectVariable, Value: r.value(f.Subject)}}, branches...)
	case "execsql":
		s := &SelectInto{Span: at, Query: r.rows(f.Sqlstmt), Strict: f.Strict}
		if !f.Into {
			r.refuse("this query has no destination for its rows; write PERFORM, or add INTO")
		}
		s.Variables = r.targets(f.Target)
		return []Statement{s}
	case "perform":
		return []Statement{&SelectInto{Span: at, Query: r.rows(f.Expr)}}
	case "return":
		return []Statement{&Return{Span: at, Value: r.value(f.Expr)}}
	case "return_next":
		if f.Expr == nil {
			return []Statement{&Yield{Span: at}}
		}
		return []Statement{&Yield{Span: at, Query: syntax.SelectOf(r.value(f.Expr))}}
	case "return_query":
		if f.Dynquery != nil {
			r.refuse(dynamicSQL)
		}
		return []Statement{&Yield{Span: at, Query: r.rows(f.Query), SetsFound: true}}
	case "raise":
		if f.Level < errorLevel {
			return nil
		}
		return []Statement{&Raise{Span: at, Message: cmp.Or(f.Message, f.Condname, "RAISE EXCEPTION")}}
	}
	r.refuse("the PL/pgSQL statement %s is not supported; a rule's function may only read", strings.ToUpper(kind))
	return nil
}

const dynamicSQL = "EXECUTE is refused, since the tables that it reads cannot be known; write the query out"

func (r *routineReader) block(f statementFields) []Statement {
	switch {
	case f.Exceptions.kind != "":
		r.refuse("EXCEPTION blocks are not supported; test for the case with IF")
	case r.firstBegin == 0:
		r.firstBegin, r.Label = f.Lineno, f.Label
	case r.lastDeclared >= r.firstBegin:
		r.refuse("DECLARE in an inner block is not supported; declare the variables at the top of the function")
	}
	return r.statements(f.Body)
}

var assignedName = regexp.MustCompile(`^(?:[^\["=]|"[^"]*")*=`)

func (r *routineReader) assignment(at syntax.Span, f statementFields) Statement {
	source := f.Expr.Expr.Query
	target := assignedName.FindString(source)
	if v := r.Variables[f.Varno]; target == "" || v.Name == "" || v.Record {
		r.refuse("an assignment to an element, a field or a whole row is not supported; assign to a plain variable")
	}
	return &Assign{Span: at, Variable: f.Varno, Value: r.expression(source[len(target):], r.offsetOf(source)+len(target))}
}

func (r *routineReader) arms(list []node) (arms []statementFields) {
	for _, n := range list {
		arms = append(arms, decode[statementFields](r.converter, n))
	}
	return arms
}

// branches nests the arms of an IF or a CASE.
func (r *routineReader) branches(arms []statementFields, otherwise []Statement) []Statement {
	for _, arm := range slices.Backward(arms) {
		s := &If{Span: r.line(arm.Lineno), Else: otherwise}
		s.Condition = r.value(cmp.Or(arm.Cond, arm.Expr))
		s.Then = r.statements(slices.Concat(arm.Then, arm.Stmts))
		otherwise = []Statement{s}
	}
	return otherwise
}

// targets lists the variables after INTO.
func (r *routineReader) targets(n node) (variables []int) {
	f := decode[struct {
		Refname     string
		Lineno, Dno int
		Fields      []struct {
			Name  string
			Varno int
		}
	}](r.converter, n)
	if n.kind == "PLpgSQL_rec" {
		return []int{f.Dno}
	}
	for _, field := range f.Fields {
		if r.Variables[field.Varno].Name == "" {
			r.refuse("INTO a field of a record is not supported; select into a plain variable")
		}
		variables = append(variables, field.Varno)
	}
	return variables
}
