// Package explain says why a restriction holds of one row for one user, or does not.
//
// It is a tree-walking interpreter. It reads the restriction as it was written, a row at a time, and shares nothing with
// the planner. So its reasons are in the author's words, and its verdict is a second opinion on the engine's. For
//
//	WHERE owner = &CurrentUser AND amount <= &Limit
//
// and a row that the user owns, it keeps only the term that decided:
//
//	amount <= &Limit is false: 5 <= 3
package explain

import (
	"fmt"
	"math"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// Interpreter evaluates trees for one user, on one goroutine.
type Interpreter struct {
	// Names may be replaced before the first use. By default they are PostgreSQL's.
	Names Names

	tables *table.Tables
	bound  map[*tree.Source]binding
	groups map[*tree.Groups][]value.Value
	// outer and results spare running a query again for the same values.
	outer    map[*tree.Query][]tree.Expr
	results  map[asked]result
	rowsRead int
	// previous holds the rows of the last round of each recursion under way. round tells those rounds apart in results.
	previous      map[*tree.Query][][]value.Value
	round, rounds int
	// now is the time of the answer, and upcoming the first later instant that a condition was seen to wait for.
	now, upcoming value.Value

	// text and read belong to the restriction being explained. read lists the columns that it reads of each source.
	text string
	read map[*tree.Source][]int
}

// binding is a row of a table or of a subquery, or neither where an outer join found none.
type binding struct {
	row   uint32
	tuple []value.Value
	// absence says what the outer join looked for.
	absence string
}

// New starts with the user's source bound to a row of the users table.
func New(tables *table.Tables, userSource *tree.Source, user uint32) *Interpreter {
	return &Interpreter{
		Names:  storedNames{},
		tables: tables, bound: map[*tree.Source]binding{userSource: {row: user}},
		groups: map[*tree.Groups][]value.Value{}, outer: map[*tree.Query][]tree.Expr{}, results: map[asked]result{},
		previous: map[*tree.Query][][]value.Value{}, now: value.Error("the time of this answer is not known"),
	}
}

// At sets the clock, to a timestamptz. It forgets all that was computed for another time.
func (in *Interpreter) At(now value.Value) {
	in.now, in.upcoming = now, value.Value{}
	clear(in.results)
}

// Upcoming returns the first later instant at which something that was evaluated since At comes out otherwise, or NULL.
// No verdict changes by itself before then. To see whether one changes then, call At with it and ask again.
func (in *Interpreter) Upcoming() value.Value { return in.upcoming }

// Judge evaluates a restriction on a row that need not be in its table. The row has a value for each column that is read.
func (in *Interpreter) Judge(r *tree.Restriction, row []value.Value) value.Value {
	in.bound[r.Row] = binding{tuple: row}
	return in.value(r.Condition)
}

func (in *Interpreter) reached(instant value.Value) value.Value {
	verdict := comparing(value.Ge, in.now, instant)
	if verdict == no && instant.N != math.MaxInt64 && (in.upcoming.IsNull() || instant.N < in.upcoming.N) {
		in.upcoming = instant
	}
	return verdict
}

var (
	yes = value.Bool(true)
	no  = value.Bool(false)
)

func (in *Interpreter) cell(source *tree.Source, column int) value.Value {
	switch b := in.bound[source]; {
	case b.absence != "":
		return value.Value{}
	case b.tuple != nil:
		return b.tuple[column]
	default:
		return in.tables.Table(source.Table.OID).Column(column).Value(b.row)
	}
}

func (in *Interpreter) values(exprs []tree.Expr) []value.Value {
	values := make([]value.Value, len(exprs))
	for i, e := range exprs {
		values[i] = in.value(e)
	}
	return values
}

func (in *Interpreter) value(e tree.Expr) value.Value {
	switch e := e.(type) {
	case *tree.Const:
		return e.Value
	case *tree.Column:
		return in.cell(e.Source, e.Index)
	case *tree.Grouped:
		return in.groups[e.Groups][e.Index]
	case *tree.ParameterValue:
		rows := in.parameter(e.Parameter)
		if len(rows.tuples) == 0 {
			return value.Error(fmt.Sprintf("parameter &%s is unset", e.Parameter.Name))
		}
		return rows.only()
	case *tree.Lookup:
		return strictly(in.values(e.Arguments), func(key []value.Value) value.Value {
			target := in.tables.Table(e.Table.OID)
			if rows := target.Find(nil, e.Keys, key); len(rows) > 0 {
				return target.Column(e.Column).Value(rows[0])
			}
			return value.Value{}
		})
	case *tree.Call:
		return e.Func.Call(in.values(e.Arguments))
	case *tree.Compare:
		return comparing(e.Op, in.value(e.Left), in.value(e.Right))
	case *tree.And:
		return in.all(e.Terms)
	case *tree.Or:
		return junction(len(e.Terms), func(i int) value.Value { return in.value(e.Terms[i]) }, yes)
	case *tree.Not:
		return strictly([]value.Value{in.value(e.Operand)}, func(v []value.Value) value.Value { return value.Bool(!v[0].IsTrue()) })
	case *tree.IsNull:
		operand := in.value(e.Operand)
		if operand.IsError() {
			return operand
		}
		return value.Bool(operand.IsNull())
	case *tree.Case:
		return in.value(in.chosen(e))
	case *tree.Coalesce:
		for _, operand := range e.Operands {
			if v := in.value(operand); !v.IsNull() {
				return v
			}
		}
		return value.Value{}
	case *tree.Exists:
		return in.exists(e.Query)
	case *tree.In:
		left, rows := in.values(e.Left), in.query(e.Query)
		if rows.failure.IsError() {
			return rows.failure
		}
		return junction(len(rows.tuples), func(i int) value.Value { return in.matches(e, left, rows.tuples[i]) }, yes)
	case *tree.Scalar:
		return in.query(e.Query).only()
	case *tree.Reached:
		return in.reached(in.value(e.Instant))
	default:
		panic(fmt.Sprintf("explain: no value for %T", e))
	}
}

// chosen returns the arm that a Case takes, or the condition that fails.
func (in *Interpreter) chosen(e *tree.Case) tree.Expr {
	for _, arm := range e.Arms {
		if when := in.value(arm.When); when.IsTrue() {
			return arm.Then
		} else if when.IsError() {
			return arm.When
		}
	}
	return e.Else
}

func strictly(args []value.Value, apply func([]value.Value) value.Value) value.Value {
	if at := slices.IndexFunc(args, value.Value.IsError); at >= 0 {
		return args[at]
	}
	if slices.ContainsFunc(args, value.Value.IsNull) {
		return value.Value{}
	}
	return apply(args)
}

func comparing(op value.Op, left, right value.Value) value.Value {
	return strictly([]value.Value{left, right}, func([]value.Value) value.Value { return value.Bool(op.Holds(left, right)) })
}

// junction is SQL's AND or OR. The decisive value outweighs an error, and an error NULL.
func junction(n int, term func(i int) value.Value, decisive value.Value) value.Value {
	result := value.Bool(!decisive.IsTrue())
	for i := range n {
		if v := term(i); v == decisive {
			return v
		} else if v.IsError() || v.IsNull() && !result.IsError() {
			result = v
		}
	}
	return result
}

func (in *Interpreter) all(terms []tree.Expr) value.Value {
	return junction(len(terms), func(i int) value.Value { return in.value(terms[i]) }, no)
}

// matches compares the left side of an IN with one row of its query.
func (in *Interpreter) matches(e *tree.In, left, row []value.Value) value.Value {
	same := junction(len(left), func(i int) value.Value { return comparing(value.Eq, left[i], row[i]) }, no)
	if e.Hierarchy == nil || same != no {
		return same
	}
	return value.Bool(slices.ContainsFunc(in.ancestry(e.Hierarchy, left[0]), func(v value.Value) bool { return v.Key() == row[0].Key() }))
}

// ancestry lists an item and the folders above it.
func (in *Interpreter) ancestry(h *tree.Hierarchy, item value.Value) (path []value.Value) {
	folders, seen := in.tables.Table(h.Table.OID), map[value.Value]bool{}
	for !item.IsNull() && !seen[item] {
		path, seen[item] = append(path, item), true
		rows := folders.Find(nil, []int{h.Key}, []value.Value{item})
		if len(rows) == 0 {
			break
		}
		item = folders.Column(h.Parent).Value(rows[0])
	}
	return path
}
