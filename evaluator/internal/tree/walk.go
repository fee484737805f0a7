package tree

import (
	"fmt"
)

// Operands returns the places of e's own operands, and its subquery if it has one.
// The query of a ParameterValue is not e's own.
func Operands(e Expr) (operands []*Expr, subquery *Query) {
	switch e := e.(type) {
	case *Lookup:
		return places(e.Arguments), nil
	case *Call:
		return places(e.Arguments), nil
	case *Compare:
		return []*Expr{&e.Left, &e.Right}, nil
	case *And:
		return places(e.Terms), nil
	case *Or:
		return places(e.Terms), nil
	case *Not:
		return []*Expr{&e.Operand}, nil
	case *IsNull:
		return []*Expr{&e.Operand}, nil
	case *Case:
		for i := range e.Arms {
			operands = append(operands, &e.Arms[i].When, &e.Arms[i].Then)
		}
		return append(operands, &e.Else), nil
	case *Coalesce:
		return places(e.Operands), nil
	case *Exists:
		return nil, e.Query
	case *In:
		return places(e.Left), e.Query
	case *Scalar:
		return nil, e.Query
	case *Reached:
		return []*Expr{&e.Instant}, nil
	case *Const, *Column, *Grouped, *ParameterValue, nil:
		return nil, nil
	default:
		panic(fmt.Sprintf("tree: unexpected expression %T", e))
	}
}

func places(list []Expr) []*Expr {
	result := make([]*Expr, len(list))
	for i := range list {
		result[i] = &list[i]
	}
	return result
}

// Blocks returns the query's Selects, left to right. A nil query, such as a table's Source has, has none.
func (q *Query) Blocks() []*Select {
	if q == nil {
		return nil
	}
	if q.Select != nil {
		return []*Select{q.Select}
	}
	return append(q.Left.Blocks(), q.Right.Blocks()...)
}

// Sources returns the sources of a FROM clause, left to right.
func Sources(from From) []*Source {
	switch from := from.(type) {
	case *Source:
		return []*Source{from}
	case *Join:
		return append(Sources(from.Left), Sources(from.Right)...)
	case Unit, nil:
		return nil
	default:
		panic(fmt.Sprintf("tree: unexpected source %T", from))
	}
}

// Roots returns the places of the query's outermost expressions, those of the subqueries in its FROM included.
func (q *Query) Roots() []*Expr {
	var roots []*Expr
	var from func(From)
	from = func(f From) {
		switch f := f.(type) {
		case *Source:
			if f.Query != nil {
				roots = append(roots, f.Query.Roots()...)
			} else if f.Elements != nil {
				roots = append(roots, &f.Elements)
			}
		case *Join:
			from(f.Left)
			from(f.Right)
			roots = append(roots, &f.On)
		case Unit:
		default:
			panic(fmt.Sprintf("tree: unexpected source %T", f))
		}
	}
	for _, block := range q.Blocks() {
		from(block.From)
		roots = append(roots, &block.Where)
		if groups := block.Groups; groups != nil {
			roots = append(roots, places(groups.Keys)...)
			for i := range groups.Aggregates {
				roots = append(roots, &groups.Aggregates[i].Argument)
			}
			roots = append(roots, &groups.Having)
		}
		roots = append(roots, places(block.Columns)...)
	}
	return roots
}

// Walk calls visit for e and, wherever visit returns true, for what is inside it, subqueries included.
func Walk(e Expr, visit func(Expr) bool) {
	if !visit(e) {
		return
	}
	operands, subquery := Operands(e)
	if subquery != nil {
		operands = append(operands, subquery.Roots()...)
	}
	for _, operand := range operands {
		Walk(*operand, visit)
	}
}
