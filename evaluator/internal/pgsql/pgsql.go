// Package pgsql reads the SQL of the database's views, functions and policies.
//
// PostgreSQL's own parser does the parsing: it is linked as WebAssembly, and is compiled the first time that it is used.
// This package spells its result in the nodes of package syntax, so that one binder serves both languages. Shorthands
// are spelled out on the way. For example,
//
//	SELECT nullif(a, 0) FROM t WHERE b IS NOT TRUE
//
// becomes the tree of
//
//	SELECT CASE WHEN a = 0 THEN NULL ELSE a END FROM t WHERE NOT CASE WHEN b THEN TRUE ELSE FALSE END
//
// Every error is a *syntax.Error. A node or a clause that this package does not know is refused, never dropped.
package pgsql

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/wasilibs/go-pgquery/parser"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Query parses one SELECT: a view's definition, or the body of an SQL function.
func (p *Parser) Query(text string) (*syntax.Query, error) {
	return convert(p, text, func(c *converter) *syntax.Query { return c.statement("", text, 0) })
}

// Expression parses one expression, such as a policy's condition.
func (p *Parser) Expression(text string) (syntax.Expr, error) {
	return convert(p, text, func(c *converter) syntax.Expr { return c.expression(text, 0) })
}

// StandardBody parses the body of a function that is written as RETURN … or BEGIN ATOMIC … END.
func (p *Parser) StandardBody(text string) (*syntax.Query, error) {
	return convert(p, text, func(c *converter) *syntax.Query { return c.statement("CREATE FUNCTION f() RETURNS int ", text, 0) })
}

// converter turns the parser's JSON into syntax nodes. It leaves at the first error by panicking with a *syntax.Error.
type converter struct {
	parser *Parser
	// text is the whole text that spans point into.
	text string
	// shift turns a location in what the parser was given into an offset in text.
	shift int
	// at is the place of the last node that had one.
	at    syntax.Span
	depth int
}

func convert[T any](p *Parser, text string, rule func(*converter) T) (T, error) {
	result, refusal := attempt(func() T { return rule(&converter{parser: p, text: text}) })
	if refusal != nil {
		return result, refusal
	}
	return result, nil
}

// attempt catches a refusal.
func attempt[T any](work func() T) (result T, refusal *syntax.Error) {
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case *syntax.Error:
			refusal = failure
		default:
			panic(failure)
		}
	}()
	return work(), nil
}

func (c *converter) refuse(format string, args ...any) {
	panic(&syntax.Error{Span: c.at, Message: fmt.Sprintf(format, args...)})
}

// moveTo makes an offset in the text the place of what follows. The parser gives only where a node starts.
func (c *converter) moveTo(offset int) syntax.Span {
	offset = max(0, min(offset, len(c.text)))
	c.at = syntax.Span{Start: offset, End: offset}
	return c.at
}

// mostBytes keeps the parser, which recurses, within its stack.
const mostBytes = 256 << 10

// parse runs the parser, and reports its error at the right place. before is the length of what was put before the text.
func (c *converter) parse(in language, source string, before int) []byte {
	if len(source) > mostBytes || strings.ContainsRune(source, 0) {
		c.refuse("the text is longer than %d KiB, or holds a zero byte", mostBytes>>10)
	}
	defer func() {
		// The library panics when the parser traps, as it does when its stack overflows.
		if failure := recover(); failure != nil {
			if _, isOurs := failure.(*syntax.Error); isOurs {
				panic(failure)
			}
			c.refuse("PostgreSQL's parser failed on this text, which may nest too deeply: %.200v", failure)
		}
	}()
	parsed, err := c.parser.run(in, source)
	if fault, ok := errors.AsType[*parser.Error](err); ok && fault.Cursorpos > 0 {
		c.moveTo(c.at.Start + len(fmt.Sprintf("%.*s", fault.Cursorpos-1, source)) - before)
	}
	if err != nil {
		c.refuse("%v", err)
	}
	return []byte(parsed)
}

// statement parses prefix+source, where source stands at offset in the text.
func (c *converter) statement(prefix, source string, offset int) *syntax.Query {
	c.moveTo(offset)
	c.shift = offset - len(prefix)
	var parsed struct{ Stmts []struct{ Stmt node } }
	if err := json.Unmarshal(c.parse(plainSQL, prefix+source, len(prefix)), &parsed); err != nil {
		c.refuse("the parser's result cannot be read: %v", err)
	}
	statements := make([]node, len(parsed.Stmts))
	for i, s := range parsed.Stmts {
		statements[i] = s.Stmt
	}
	return c.only(statements)
}

func (c *converter) only(statements []node) *syntax.Query {
	if len(statements) != 1 {
		c.refuse("this has %d statements, and only a single SELECT can be indexed", len(statements))
	}
	switch n := statements[0]; n.kind {
	case "CreateFunctionStmt":
		var function struct {
			Body node `json:"sql_body"`
		}
		if err := json.Unmarshal(n.body, &function); err != nil {
			c.refuse("the parser's result cannot be read: %v", err)
		}
		return c.only([]node{function.Body})
	case "List":
		return c.only(c.items(n))
	case "ReturnStmt":
		return syntax.SelectOf(c.expr(decode[struct{ Returnval node }](c, n).Returnval))
	default:
		return c.query(n)
	}
}

// expression parses what may follow SELECT. In PL/pgSQL that can have a FROM, and is then a subquery.
func (c *converter) expression(source string, offset int) syntax.Expr {
	q := c.statement("SELECT ", source, offset)
	if e := q.Lone(); e != nil {
		return e
	}
	return &syntax.Subquery{Span: q.Span, Query: q}
}

func (c *converter) typeIn(source string, offset int) syntax.TypeName {
	cast, isCast := c.statement("SELECT NULL::", source, offset).Lone().(*syntax.Cast)
	if !isCast {
		c.refuse("%q is not the name of a type", source)
	}
	return cast.To
}

// node is one node of the parser's JSON, {"Kind": {fields}}. The zero node is an absent one.
type node struct {
	kind string
	body json.RawMessage
}

func (n *node) UnmarshalJSON(data []byte) error {
	var wrapper map[string]json.RawMessage
	err := json.Unmarshal(data, &wrapper)
	for kind, body := range wrapper {
		n.kind, n.body = kind, body
	}
	return err
}

// located is part of every node that has a place.
type located struct{ Location int }

func (l located) location() int { return l.Location }

// decode reads a node's fields. A field that T lacks is refused, since it may change what the node means.
func decode[T any](c *converter, n node) (fields T) {
	decoder := json.NewDecoder(bytes.NewReader(n.body))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(&fields)
	if placed, ok := any(fields).(interface{ location() int }); ok && placed.location() >= 0 {
		c.moveTo(placed.location() + c.shift)
	}
	if err != nil {
		field := strings.Trim(strings.TrimPrefix(err.Error(), "json: unknown field "), `"`)
		c.unsupported(field)
	}
	return fields
}

func (c *converter) unsupported(name string) {
	if reason, known := refusals[name]; known {
		c.refuse("%s", reason)
	}
	c.refuse("this construct (%s) is not supported; keep its result in a column and read that", name)
}

const changesData = "a statement that changes data cannot be part of a rule"

// refusals gives the reason and the alternative for the parser's names of nodes and fields.
var refusals = map[string]string{
	"InsertStmt": changesData, "UpdateStmt": changesData, "DeleteStmt": changesData, "MergeStmt": changesData, "intoClause": changesData,
	"over":             "window functions are not supported; use ORDER BY with LIMIT in a subquery",
	"windowClause":     "window functions are not supported; use ORDER BY with LIMIT in a subquery",
	"agg_order":        "ORDER BY inside an aggregate is not supported; use ORDER BY with LIMIT in a subquery",
	"func_variadic":    "VARIADIC in a call is not supported; list the arguments",
	"lockingClause":    "FOR UPDATE and FOR SHARE are refused, since a rule takes no locks; remove the clause",
	"isNatural":        "NATURAL JOIN is not supported: a new column would change its meaning; write JOIN … ON",
	"ordinality":       "WITH ORDINALITY is not supported; read the array with a subscript",
	"coldeflist":       "a column definition list is not supported; declare the function RETURNS TABLE",
	"search_clause":    "SEARCH is not supported; remove it, since the order of rows decides nothing here",
	"cycle_clause":     "CYCLE is not supported; write UNION in place of UNION ALL, which ends at a cycle by itself",
	"GroupingSet":      "GROUPING SETS, ROLLUP and CUBE are not supported; use a UNION of plain groups",
	"RangeTableSample": "TABLESAMPLE is refused: it changes with no row changing",
	"CollateClause":    "COLLATE in an expression is not supported; give the column that collation",
	"RowExpr":          "a row value can stand only beside = or <>, or before IN (SELECT …); compare its fields one by one",
}

func (c *converter) items(list node) []node { return decode[struct{ Items []node }](c, list).Items }

func (c *converter) name(text string) syntax.Name {
	return syntax.Name{Span: c.at, Text: text, Exact: true}
}

func (c *converter) names(list []node) (names syntax.Names) {
	for _, n := range list {
		if n.kind != "String" {
			c.refuse("a whole row cannot be used as a value here; name its fields")
		}
		names = append(names, c.name(decode[struct{ Sval string }](c, n).Sval))
	}
	return names
}

// deepen counts one level of nesting, and returns the function that undoes it.
func (c *converter) deepen() func() {
	if c.depth++; c.depth > syntax.MaxDepth {
		c.refuse("the text nests more than %d levels deep, which is the limit", syntax.MaxDepth)
	}
	return func() { c.depth-- }
}
