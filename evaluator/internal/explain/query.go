package explain

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// result is a query's rows, and any error that leaves them in doubt.
type result struct {
	tuples  [][]value.Value
	failure value.Value
}

func (r result) only() value.Value {
	switch {
	case r.failure.IsError():
		return r.failure
	case len(r.tuples) > 1:
		return value.Error("a query that is used as one value gives several rows")
	case len(r.tuples) == 1:
		return r.tuples[0][0]
	}
	return value.Value{}
}

func (in *Interpreter) parameter(p *tree.Parameter) result {
	if p.Query == nil {
		return result{}
	}
	return in.query(p.Query)
}

func (in *Interpreter) exists(q *tree.Query) value.Value {
	var rows result
	if q.Select != nil && q.Select.Groups == nil && q.Limit != 0 {
		rows.failure = in.eachRow(q.Select, func() bool { rows.tuples = make([][]value.Value, 1); return false })
	} else {
		rows = in.query(q)
	}
	if len(rows.tuples) == 0 && rows.failure.IsError() {
		return rows.failure
	}
	return value.Bool(len(rows.tuples) > 0)
}

// eachRow binds a block's sources to each row that passes its conditions, until visit returns false.
func (in *Interpreter) eachRow(s *tree.Select, visit func() bool) (failure value.Value) {
	conditions := conditionsOf(s)
	in.candidates(s.From, conditions, &failure, func() bool {
		verdict := in.all(conditions)
		if verdict.IsError() {
			failure = verdict
		}
		return !verdict.IsTrue() || visit()
	})
	return failure
}

// asked is a query with the values that it reads from outside.
type asked struct {
	query  *tree.Query
	values string
	round  int
}

func (in *Interpreter) query(q *tree.Query) result {
	if _, known := in.outer[q]; !known {
		in.outer[q] = tree.Outer(&tree.Exists{Query: q})
	}
	var values []byte
	for _, v := range in.values(in.outer[q]) {
		values = table.AppendValue(values, v)
	}
	key := asked{q, string(values), in.round}
	if _, known := in.results[key]; !known {
		in.results[key] = in.run(q)
	}
	return in.results[key]
}

func (in *Interpreter) run(q *tree.Query) (rows result) {
	switch {
	case q.Recursive:
		rows = in.recursion(q)
	case q.Select == nil:
		left, right := in.query(q.Left), in.query(q.Right)
		rows = result{slices.Concat(left.tuples, right.tuples), cmp.Or(left.failure, right.failure)}
	case q.Select.Groups != nil:
		rows = in.grouped(q.Select)
	default:
		rows.failure = in.eachRow(q.Select, func() bool { rows.tuples = append(rows.tuples, in.values(q.Select.Columns)); return true })
	}
	if q.Distinct {
		rows.tuples = distinct(rows.tuples)
	}
	if q.Limit >= 0 {
		rows = first(q, rows)
	}
	for i, tuple := range rows.tuples {
		rows.tuples[i] = tuple[:q.Width]
	}
	return rows
}

// recursion repeats the step on the rows that the round before added, as PostgreSQL does.
func (in *Interpreter) recursion(q *tree.Query) (all result) {
	defer func(round int) { in.round = round }(in.round)
	seen := map[string]bool{}
	for round, next := 0, in.query(q.Left); ; round, next = round+1, in.query(q.Right) {
		added := slices.DeleteFunc(slices.Clone(next.tuples), func(tuple []value.Value) bool {
			repeated := seen[identity(tuple)]
			seen[identity(tuple)] = true
			return repeated && q.Distinct
		})
		all.tuples, all.failure = append(all.tuples, added...), cmp.Or(all.failure, next.failure)
		if len(added) == 0 || in.Exhausted() {
			return all
		}
		if round == tree.MostRounds {
			return result{failure: value.Error(fmt.Sprintf("a recursive query did not end within %d rounds", tree.MostRounds))}
		}
		in.rounds++
		in.previous[q], in.round = added, in.rounds
	}
}

// rowsOfSource gives the rows of a source that is not a table.
func (in *Interpreter) rowsOfSource(source *tree.Source) (rows result) {
	switch {
	case source.Query != nil:
		return in.query(source.Query)
	case source.Previous != nil:
		return result{tuples: in.previous[source.Previous]}
	}
	list := in.value(source.Elements)
	if list.IsError() {
		return result{failure: list}
	} else if list.IsNull() {
		return result{}
	}
	for _, element := range list.Elements() {
		rows.tuples = append(rows.tuples, []value.Value{element})
	}
	return rows
}

func identity(tuple []value.Value) string {
	var key []byte
	for _, v := range tuple {
		key = table.AppendValue(key, v.Key())
	}
	return string(key)
}

func distinct(tuples [][]value.Value) [][]value.Value {
	seen := map[string]bool{}
	return slices.DeleteFunc(tuples, func(tuple []value.Value) bool {
		repeated := seen[identity(tuple)]
		seen[identity(tuple)] = true
		return repeated
	})
}

func first(q *tree.Query, rows result) result {
	for _, tuple := range rows.tuples {
		if at := slices.IndexFunc(tuple, value.Value.IsError); at >= 0 {
			return result{failure: tuple[at]}
		}
	}
	slices.SortStableFunc(rows.tuples, tree.Ranking(q.Order, q.Width))
	rows.tuples = rows.tuples[:min(int64(len(rows.tuples)), q.Limit)]
	return rows
}

func (in *Interpreter) grouped(s *tree.Select) (rows result) {
	var (
		keys    [][]value.Value
		members = map[string][][]value.Value{}
	)
	if len(s.Groups.Keys) == 0 {
		keys = append(keys, nil)
	}
	rows.failure = in.eachRow(s, func() bool {
		key := in.values(s.Groups.Keys)
		if members[identity(key)] == nil && len(key) > 0 {
			keys = append(keys, key)
		}
		var arguments []value.Value
		for _, aggregate := range s.Groups.Aggregates {
			arguments = append(arguments, in.value(aggregate.Argument))
		}
		members[identity(key)] = append(members[identity(key)], arguments)
		return true
	})
	for _, key := range keys {
		if at := slices.IndexFunc(key, value.Value.IsError); at >= 0 {
			return result{failure: key[at]}
		}
		group := slices.Clone(key)
		for i, aggregate := range s.Groups.Aggregates {
			group = append(group, fold(aggregate, members[identity(key)], i))
		}
		in.groups[s.Groups] = group
		if having := in.value(s.Groups.Having); having.IsTrue() {
			rows.tuples = append(rows.tuples, in.values(s.Columns))
		} else if having.IsError() {
			rows.failure = having
		}
	}
	return rows
}

func fold(aggregate tree.Aggregate, members [][]value.Value, column int) value.Value {
	arguments := make([][]value.Value, len(members))
	for i, member := range members {
		arguments[i] = member[column : column+1]
	}
	if aggregate.Distinct {
		arguments = distinct(arguments)
	}
	total := aggregate.Fold.Empty
	for _, argument := range arguments {
		if argument[0].IsError() {
			return argument[0]
		} else if !argument[0].IsNull() && !total.IsError() {
			total = aggregate.Fold.Step(total, argument[0])
		}
	}
	return total
}
