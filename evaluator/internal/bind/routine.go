package bind

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/allowset/allowset/evaluator/internal/pgsql"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file turns PL/pgSQL into one expression by symbolic execution. A variable stands for the expression that was last
// assigned to it, and an IF becomes a CASE whose arms each go on to the end of the function. So
//
//	SELECT kind INTO k FROM seats WHERE user_id = who;
//	IF NOT FOUND THEN RETURN false; END IF;
//	RETURN k = 'admin';
//
// is bound as
//
//	CASE WHEN NOT EXISTS (SELECT FROM seats WHERE user_id = who) THEN false
//	ELSE (SELECT DISTINCT kind FROM seats WHERE user_id = who) = 'admin' END
//
// A binder stands for one moment of the run: its variables never change, and an assignment makes a new binder.

// run is one call of a PL/pgSQL function.
type run struct {
	*pgsql.Routine
	function *schema.Function
	// types has the type of each variable that declares one, and rowTypes the table of each %ROWTYPE.
	types    map[int]value.Type
	rowTypes map[int]*schema.Table
	// refused has the error of each variable whose type is not supported. It counts only if the variable is read.
	refused map[int]error
}

func (b *binder) routine(function *schema.Function) outcome {
	key := fmt.Sprint(function.Name, function.Parameters, function.Set)
	routine, err := parseOnce(b.model, key, function.Body, func(string) (*pgsql.Routine, error) { return b.model.parser.Routine(function) })
	if !b.parsed(err) {
		return outcome{broken: true}
	}
	b.sql.qualifiers, b.sql.conflict = append(b.sql.qualifiers, routine.Label), routine.Conflict
	r := &run{Routine: routine, function: function, types: map[int]value.Type{}, rowTypes: map[int]*schema.Table{}, refused: map[int]error{}}
	for i, v := range routine.Variables {
		switch {
		case i < len(function.Parameters):
			if r.types[i] = value.TypeOf(function.Parameters[i].Type); !function.Parameters[i].In {
				b = r.set(b, v, i, nullOperand)
			}
		case i == len(function.Parameters):
			b = r.setFound(b, func() tree.Expr { return boolean(false) })
		case v.Name == "":
		case !r.declare(b, i):
			return outcome{broken: true}
		case v.Record:
			b = r.setRecord(b, i, nil)
		case v.Default == nil:
			b = r.set(b, v, i, nullOperand)
		default:
			before := b
			b = r.set(b, v, i, func() operand { return before.expr(v.Default) })
		}
	}
	return r.execute(b, routine.Body)
}

// declare finds a variable's type, and returns whether all is well.
func (r *run) declare(b *binder, index int) bool {
	switch v := r.Variables[index]; {
	case v.RowOf != nil:
		object := b.relation(v.RowOf)
		if object != nil {
			r.rowTypes[index] = object.Table
		}
		return object != nil
	case len(v.Column) == 1:
		t, known := r.types[slices.IndexFunc(r.Variables, func(other pgsql.Variable) bool { return other.Name == v.Column[0].Text })]
		if r.types[index] = t; !known {
			b.errorf(v, "%s%%TYPE names no variable", v.Column)
		}
		return known
	case v.Column != nil:
		last := len(v.Column) - 1
		object := b.relation(v.Column[:last])
		if object == nil {
			return false
		}
		column, err := object.Column(v.Column[last].Text)
		if err == nil {
			r.types[index] = value.OfColumn(object.Table, column)
		}
		return b.check(v, err)
	case v.Type != nil:
		t, err := b.sqlType(*v.Type)
		if table := b.findRelation(v.Type.Names); err != nil && table != nil && !v.Type.Array {
			r.rowTypes[index] = table
			return true
		}
		r.types[index], r.refused[index] = t, err
	}
	return true
}

func (r *run) isRecord(index int) bool { return r.Variables[index].Record || r.rowTypes[index] != nil }

// set returns the binder for the moment after an assignment.
func (r *run) set(b *binder, at syntax.Node, index int, bind func() operand) *binder {
	if r.isRecord(index) {
		return r.setRecord(b, index, nil)
	}
	v := variable{value: func() operand {
		if !b.check(r.Variables[index], r.refused[index]) {
			return invalid()
		}
		if t, declared := r.types[index]; declared {
			return b.assign(at, bind(), t)
		}
		return bind()
	}}
	changed := map[string]variable{r.Variables[index].Name: v}
	if index < len(r.function.Parameters) {
		changed["$"+strconv.Itoa(index+1)] = v
	}
	return b.with(changed)
}

func (r *run) setFound(b *binder, bind func() tree.Expr) *binder {
	return b.with(map[string]variable{"found": {value: func() operand { return operand{expr: bind()} }}})
}

// setRecord makes a record hold the first row of a query, which is bound by b. With no query the record is empty.
func (r *run) setRecord(b *binder, index int, q *syntax.Query) *binder {
	return b.with(map[string]variable{r.Variables[index].Name: r.record(b, index, q)})
}

func (r *run) record(b *binder, index int, q *syntax.Query) variable {
	table := r.rowTypes[index]
	return variable{field: func(name syntax.Name) operand {
		column := -1
		if table != nil {
			column = slices.IndexFunc(table.Columns, func(c schema.Column) bool { return c.Name == name.Text })
		}
		switch {
		case column >= 0 && q == nil:
			return operand{expr: null(value.OfColumn(table, column))}
		case column >= 0:
			return b.assign(name, b.firstRow(q, columnAt(column)), value.OfColumn(table, column))
		case table != nil || q == nil:
			return b.failf(name, "the record has no field %q here", name.Text)
		}
		return b.firstRow(q, func(rows *result) int { return slices.Index(rows.names, name.Text) })
	}}
}

// execute returns what the function gives from here on, if it runs these statements and no more.
func (r *run) execute(b *binder, statements []pgsql.Statement) outcome {
	if len(statements) == 0 {
		return r.finish(b, &pgsql.Return{})
	}
	if b.exhausted(statements[0]) {
		return outcome{broken: true}
	}
	switch s, rest := statements[0], statements[1:]; s := s.(type) {
	case *pgsql.Assign:
		return r.execute(r.set(b, s, s.Variable, func() operand { return b.expr(s.Value) }), rest)
	case *pgsql.SelectInto:
		return r.selectInto(b, s, rest)
	case *pgsql.If:
		return r.conditional(b, s, rest)
	case *pgsql.Refused:
		b.errorf(s, "%s", s.Reason)
		return outcome{broken: true}
	case *pgsql.Yield:
		q, next := s.Query, b
		if q == nil {
			if q = r.outputs(s); q == nil {
				b.errorf(s, "RETURN NEXT with a bare variable is not supported; write RETURN QUERY SELECT variable")
				return outcome{broken: true}
			}
		} else if s.SetsFound {
			next = r.setFound(b, func() tree.Expr { return b.exists(&syntax.Exists{Span: s.Span, Query: q}) })
		}
		now, later := b.yield(q, r.function), r.execute(next, rest)
		return outcome{rows: append(now.rows, later.rows...), broken: now.broken || later.broken}
	case *pgsql.Return:
		return r.finish(b, s)
	case *pgsql.Raise:
		return r.failure(b, s.Message)
	default:
		panic(fmt.Sprintf("bind: unexpected statement %T", s))
	}
}

// conditional follows only one way if the condition is a constant in this call, as it often is for an argument that is left
// out or a setting that is not made. The other way may then hold what cannot be indexed.
func (r *run) conditional(b *binder, s *pgsql.If, rest []pgsql.Statement) outcome {
	then := func() outcome { return r.execute(b, slices.Concat(s.Then, rest)) }
	otherwise := func() outcome { return r.execute(b, slices.Concat(s.Else, rest)) }
	condition := func() tree.Expr { return b.condition(s.Condition, "IF") }
	first := condition()
	switch v, isConstant := folded(first); {
	case !isConstant:
		return branch(spareThen(first, condition), then(), otherwise())
	case v.IsTrue():
		return then()
	default:
		return otherwise()
	}
}

// spareThen gives a value that is at hand, and from then on makes others.
func spareThen[T any](spare T, another func() T) func() T {
	used := false
	return func() T {
		if used {
			return another()
		}
		used = true
		return spare
	}
}

func (r *run) selectInto(b *binder, s *pgsql.SelectInto, rest []pgsql.Statement) outcome {
	// The query is bound once here, so that one which cannot be indexed is refused even if nothing reads its result.
	found := func() tree.Expr { return b.exists(&syntax.Exists{Span: s.Span, Query: s.Query}) }
	found()
	next := r.setFound(b, found)
	for column, index := range s.Variables {
		if r.isRecord(index) {
			next = next.with(map[string]variable{r.Variables[index].Name: r.record(b, index, s.Query)})
		} else {
			next = r.set(next, s, index, func() operand { return b.firstRow(s.Query, columnAt(column)) })
		}
	}
	if !s.Strict {
		return r.execute(next, rest)
	}
	return branch(func() tree.Expr { return b.hasOneRow(s.Query) }, r.execute(next, rest), r.failure(b, "SELECT INTO STRICT did not give exactly one row"))
}

// outputs returns SELECT of the OUT parameters, or nil if there are none.
func (r *run) outputs(at syntax.Node) *syntax.Query {
	var columns []syntax.Expr
	for i, p := range r.function.Parameters {
		if p.Out {
			columns = append(columns, &syntax.Path{Span: at.Range(), Names: syntax.Names{{Span: at.Range(), Text: "$" + strconv.Itoa(i+1), Exact: true}}})
		}
	}
	if columns == nil {
		return nil
	}
	return syntax.SelectOf(columns...)
}

func (r *run) finish(b *binder, s *pgsql.Return) outcome {
	returned := s.Value
	if outputs := r.outputs(s); outputs != nil {
		returned = outputs.Select.Columns[0].Expr
	}
	switch {
	case r.function.Set:
		return outcome{}
	case returned == nil:
		return r.failure(b, "control reached the end of the function without RETURN")
	}
	return b.returned(s, r.function, func() operand { return b.expr(returned) })
}

// failure is the outcome of a function that raises an error.
func (r *run) failure(b *binder, message string) outcome {
	raise := func(t value.Type) tree.Expr {
		return constant(value.Error(fmt.Sprintf("%s raised an error: %s", r.function, message)), t, tree.Span{})
	}
	if r.function.Set {
		return outcome{rows: []*tree.Query{b.nullRow(r.function, raise(value.BoolType))}}
	}
	return nothing(r.function, raise)
}
