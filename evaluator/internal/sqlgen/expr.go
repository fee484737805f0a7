package sqlgen

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// conjuncts writes the terms of a condition, each fit to stand beside an AND. TRUE has none.
func (w *writer) conjuncts(condition tree.Expr) []string {
	switch e := condition.(type) {
	case *tree.Const:
		if e.Value.IsTrue() {
			return nil
		}
	case *tree.And:
		var all []string
		for _, term := range e.Terms {
			all = append(all, w.conjuncts(term)...)
		}
		return all
	default:
	}
	return []string{w.term(condition)}
}

// term writes e to stand beside an AND or an OR.
func (w *writer) term(e tree.Expr) string {
	if predicate, ok := w.predicate(e); ok {
		return predicate
	}
	return w.expr(e)
}

// predicate writes the operators that bind tighter than AND, but need parentheses as operands.
func (w *writer) predicate(e tree.Expr) (string, bool) {
	switch e := e.(type) {
	case *tree.Compare:
		return w.expr(e.Left) + " " + e.Op.String() + " " + w.expr(e.Right), true
	case *tree.Not:
		return "NOT " + w.expr(e.Operand), true
	case *tree.IsNull:
		if e.Operand.Info().Type.Equatable() != nil {
			// IS NULL would look inside a composite value.
			return w.expr(e.Operand) + " IS NOT DISTINCT FROM NULL", true
		}
		return w.expr(e.Operand) + " IS NULL", true
	case *tree.In:
		left := strings.Join(w.exprs(e.Left), ", ")
		if len(e.Left) > 1 {
			left = "(" + left + ")"
		}
		if e.Hierarchy != nil {
			return left + " IN " + nested(w.descendants(e.Query, e.Hierarchy)), true
		}
		return left + " IN " + nested(w.query(e.Query)), true
	default:
		return "", false
	}
}

// expr writes e to stand as any operand.
func (w *writer) expr(e tree.Expr) string {
	switch e := e.(type) {
	case *tree.Const:
		if e.Value.IsError() {
			// The subquery keeps PostgreSQL from raising the error while it plans.
			return "CASE WHEN (SELECT concat(" + value.Quote(e.Value.S) + ")::integer > 0) THEN " + e.Type.Literal(value.Value{}) + " END"
		}
		return e.Type.Literal(e.Value)
	case *tree.Column:
		return w.column(e)
	case *tree.Grouped:
		return field(w.groups[e.Groups], numbered("value", e.Index+1))
	case *tree.ParameterValue:
		return "(TABLE " + w.parameter(e.Parameter) + ")"
	case *tree.Lookup:
		return w.lookup(e.Table, e.Keys, w.exprs(e.Arguments), e.Column)
	case *tree.Call:
		if e.Func.Implicit && !e.Arguments[0].Info().Type.IsUnknown() {
			return w.expr(e.Arguments[0])
		}
		return e.Func.SQL(w.exprs(e.Arguments))
	case *tree.And:
		return w.connected("AND", e.Terms, "TRUE")
	case *tree.Or:
		return w.connected("OR", e.Terms, "FALSE")
	case *tree.Case:
		if len(e.Arms) == 0 {
			return w.expr(e.Else)
		}
		text := "CASE"
		for _, arm := range e.Arms {
			text += indent("\nWHEN " + w.term(arm.When) + " THEN " + w.term(arm.Then))
		}
		return text + indent("\nELSE "+w.term(e.Else)) + "\nEND"
	case *tree.Coalesce:
		return "coalesce(" + strings.Join(w.exprs(e.Operands), ", ") + ")"
	case *tree.Exists:
		return "EXISTS " + nested(w.query(e.Query))
	case *tree.Scalar:
		return nested(w.query(e.Query))
	case *tree.Reached:
		if e.Written == nil {
			return "(" + w.now + " >= " + w.expr(e.Instant) + ")"
		}
		return e.Written(w.now, w.exprs(e.Instant.(*tree.Call).Arguments))
	case *tree.Compare, *tree.Not, *tree.IsNull, *tree.In:
		return "(" + w.term(e) + ")"
	default:
		panic(fmt.Sprintf("sqlgen: unexpected expression %T", e))
	}
}

func (w *writer) exprs(list []tree.Expr) []string {
	written := make([]string, len(list))
	for i, e := range list {
		written[i] = w.expr(e)
	}
	return written
}

func (w *writer) connected(operator string, terms []tree.Expr, empty string) string {
	if len(terms) == 0 {
		return empty
	}
	written := make([]string, len(terms))
	for i, term := range terms {
		written[i] = w.term(term)
	}
	return nested(strings.Join(written, "\n"+operator+" "))
}

func (w *writer) column(c *tree.Column) string {
	w.reads = append(w.reads, c.Source)
	table := c.Source.Table
	switch {
	case c.Source == w.user:
		key := make([]string, len(table.Key))
		for i, column := range table.Key {
			key[i] = value.OfColumn(table, column).Literal(w.userKey[i])
		}
		// A literal would lose the column's own collation.
		ownCollation := c.Type.IsText() && !table.Columns[c.Index].Type.Collation.Default
		if at := slices.Index(table.Key, c.Index); at >= 0 && !ownCollation {
			return key[at]
		}
		return w.lookup(table, table.Key, key, c.Index)
	case table != nil:
		return field(w.aliases[c.Source], table.Columns[c.Index].Name)
	case c.Source.Elements != nil:
		return field(w.aliases[c.Source], "element")
	default:
		return field(w.aliases[c.Source], columnName(cmp.Or(c.Source.Query, c.Source.Previous), c.Index))
	}
}

func (w *writer) lookup(table *schema.Table, keys []int, arguments []string, column int) string {
	alias := w.name(table.Name)
	conditions := make([]string, len(keys))
	for i, key := range keys {
		conditions[i] = field(alias, table.Columns[key].Name) + " = " + arguments[i]
	}
	selected := "SELECT " + field(alias, table.Columns[column].Name) + "\nFROM "
	if table != w.user.Table || w.user.View == nil {
		return nested(selected + w.relation(table) + " AS " + alias + clause("WHERE", conditions))
	}
	// The users' view is spelled out like any other, so that it needs no privilege. Its rows with one key are all alike.
	names := make([]string, len(table.Columns))
	for i, c := range table.Columns {
		names[i] = identifier(c.Name)
	}
	return nested(selected + nested(w.query(w.user.View)) + " AS " + alias + " (" + strings.Join(names, ", ") + ")" + clause("WHERE", conditions) + "\nLIMIT 1")
}

// descendants writes the listed items and all that is below them. UNION drops what it has seen, so a cycle ends.
func (w *writer) descendants(items *tree.Query, h *tree.Hierarchy) string {
	listed, below, child := w.name("listed"), w.name("below"), w.name(h.Table.Name)
	children := "SELECT " + labelled(field(child, h.Table.Columns[h.Key].Name), "item") + "\nFROM " + w.relation(h.Table) + " AS " + child
	parent := field(child, h.Table.Columns[h.Parent].Name)
	return "WITH RECURSIVE " + listed + " AS " + nested(w.query(items)) + ", " + below + " AS " +
		nested(children+"\nWHERE "+parent+" IN (TABLE "+listed+")\nUNION\n"+children+"\nJOIN "+below+" ON "+parent+" = "+below+".item") +
		"\nTABLE " + listed + " UNION ALL TABLE " + below
}
