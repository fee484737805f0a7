package bind_test

import (
	"cmp"
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/tree"
)

func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		_, restriction, err := c.Restriction()
		switch {
		case err != nil:
			return err.Error()
		case restriction == nil:
			return "unrestricted"
		}
		var p printer
		p.expr(restriction.Condition)
		return p.String()
	})
}

// Any restriction that parses is bound, or is refused with errors that can be printed.
func FuzzBind(f *testing.F) {
	for _, input := range golden.Inputs(f) {
		f.Add(input)
	}
	c := golden.Prelude(f, "testdata/policy-language.txt")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "#") {
			return // Directives have a fuzz test of their own.
		}
		c.T, c.Input = t, text
		if _, restriction, err := c.Restriction(); err != nil {
			_ = err.Error()
		} else if restriction != nil {
			new(printer).expr(restriction.Condition)
		}
	})
}

// printer writes a tree one node a line, with each node's operands indented below it.
type printer struct {
	strings.Builder
	depth int
}

func (p *printer) line(format string, args ...any) (done func()) {
	p.WriteString(strings.Repeat("  ", p.depth) + fmt.Sprintf(format, args...) + "\n")
	p.depth++
	return func() { p.depth-- }
}

func nameOf(source *tree.Source) string {
	if source.Table != nil {
		return cmp.Or(source.Alias, source.Table.Name)
	}
	return cmp.Or(source.Alias, "subquery")
}

func (p *printer) expr(e tree.Expr) {
	label := strings.TrimPrefix(fmt.Sprintf("%T", e), "*tree.")
	switch e := e.(type) {
	case *tree.Const:
		if label = "error: " + e.Value.S; !e.Value.IsError() {
			label = e.Type.Literal(e.Value)
		}
	case *tree.Column:
		if label = fmt.Sprintf("%s.%d", nameOf(e.Source), e.Index+1); e.Source.Table != nil {
			label = nameOf(e.Source) + "." + e.Source.Table.Columns[e.Index].Name
		}
	case *tree.Grouped:
		label = fmt.Sprintf("group.%d", e.Index+1)
	case *tree.ParameterValue:
		label = "&" + e.Parameter.Name
	case *tree.Lookup:
		label += " " + e.Table.Name + "." + e.Table.Columns[e.Column].Name
	case *tree.Call:
		label += " " + e.Func.Name
	case *tree.Compare:
		label = e.Op.String()
	case *tree.In:
		if e.Hierarchy != nil {
			label += " the hierarchy of " + e.Hierarchy.Table.Name
		}
	default:
	}
	defer p.line("%s", label)()
	operands, subquery := tree.Operands(e)
	for _, operand := range operands {
		p.expr(*operand)
	}
	if subquery != nil {
		p.query(subquery)
	}
}

func (p *printer) clause(name string, exprs ...tree.Expr) {
	if len(exprs) == 1 {
		if fixed, isConst := exprs[0].(*tree.Const); isConst && fixed.Value.IsTrue() {
			return
		}
	}
	defer p.line("%s", name)()
	for _, e := range exprs {
		p.expr(e)
	}
}

func flag(set bool, word string) string {
	if set {
		return " " + word
	}
	return ""
}

func (p *printer) query(q *tree.Query) {
	options := flag(q.Recursive, "recursive") + flag(q.Distinct, "distinct") + flag(q.Limit >= 0, fmt.Sprintf("first %d by %v", q.Limit, q.Order))
	if q.Select == nil {
		defer p.line("union%s", options)()
		p.query(q.Left)
		p.query(q.Right)
		return
	}
	defer p.line("select%s", options)()
	p.clause("columns", q.Select.Columns...)
	p.from(q.Select.From)
	p.clause("where", q.Select.Where)
	if groups := q.Select.Groups; groups != nil {
		p.clause("group by", groups.Keys...)
		for _, aggregate := range groups.Aggregates {
			done := p.line("aggregate %s%s", aggregate.Fold.Name, flag(aggregate.Distinct, "distinct"))
			p.expr(aggregate.Argument)
			done()
		}
		p.clause("having", groups.Having)
	}
}

func (p *printer) from(from tree.From) {
	switch from := from.(type) {
	case *tree.Join:
		defer p.line("join%s%s", flag(from.Outer, "outer"), flag(from.Lateral, "lateral"))()
		p.from(from.Left)
		p.from(from.Right)
		p.clause("on", from.On)
	case *tree.Source:
		defer p.line("from %s%s", nameOf(from), flag(from.Previous != nil, "of the round before"))()
		if from.Query != nil {
			p.query(from.Query)
		} else if from.Elements != nil {
			p.expr(from.Elements)
		}
	default:
	}
}
