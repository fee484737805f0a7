package value

import (
	"cmp"
	"errors"
	"fmt"
)

// Fold is an aggregate function.
type Fold struct {
	// Name is the same for two Folds only if they behave alike.
	Name   string
	Result Type
	// Empty is the result for no rows, and the first accumulator.
	Empty Value
	// Picks says that the result is one of the arguments, so a reference stays a reference.
	Picks bool
	// Step takes a v that is neither NULL nor an error. The order of the rows does not matter.
	Step func(acc, v Value) Value
	// SQL takes and returns expressions that can stand as any operand.
	SQL func(argument string, distinct bool) string
}

func aggregateSQL(function string) func(string, bool) string {
	return func(argument string, distinct bool) string {
		if distinct {
			argument = "DISTINCT " + argument
		}
		return function + "(" + argument + ")"
	}
}

func init() {
	declareAggregates(
		aggregate{"count", []string{"КОЛИЧЕСТВО"}, count},
		aggregate{"sum", []string{"СУММА"}, sum},
		// Unlike PostgreSQL's, these two take every type that has an order.
		aggregate{"min", []string{"МИНИМУМ"}, func(t Type) (*Fold, error) { return extreme(t, -1, "min", "bool_and", "ASC") }},
		aggregate{"max", []string{"МАКСИМУМ"}, func(t Type) (*Fold, error) { return extreme(t, 1, "max", "bool_or", "DESC") }},
		aggregate{"bool_and", nil, booleanFold("min")},
		aggregate{"every", nil, booleanFold("min")},
		aggregate{"bool_or", nil, booleanFold("max")},
	)
}

// booleanFold is min or max, for booleans alone.
func booleanFold(name string) func(Type) (*Fold, error) {
	return func(t Type) (*Fold, error) {
		if !t.orElse(BoolType).IsBool() {
			return nil, fmt.Errorf("bool_and and bool_or take a boolean, not %s", t)
		}
		return PostgreSQL.Lookup(name).Fold(t.as(boolean))
	}
}

func count(Type) (*Fold, error) {
	return &Fold{
		Name: "COUNT", Result: BigintType, Empty: Int(0), SQL: aggregateSQL("count"),
		Step: func(acc, _ Value) Value { return Int(acc.N + 1) },
	}, nil
}

// sum is wider than its argument.
func sum(t Type) (*Fold, error) {
	result := t.as(numeric)
	switch {
	case t.isFloat():
		return nil, errors.New("a SUM of floats depends on the order of the rows; sum CAST(… AS NUMERIC)")
	case !t.IsNumber():
		return nil, fmt.Errorf("SUM takes a number, not %s", t)
	case t.class < integer8:
		result = t.as(integer8)
	}
	return &Fold{
		Name: "SUM " + result.SQL(), Result: result, SQL: aggregateSQL("sum"),
		Step: func(acc, v Value) Value {
			if acc.IsNull() {
				return v
			}
			return result.arithmetic('+', acc, v)
		},
	}, nil
}

func extreme(t Type, wanted int, function, booleanFunction, direction string) (*Fold, error) {
	if t.class == unknown || t.class == varchar || t.class == identifier {
		t = t.as(text)
	}
	if err := t.Orderable(); err != nil {
		return nil, err
	}
	fold := &Fold{
		Name: function, Result: t.bare(), Picks: true, SQL: aggregateSQL(function),
		Step: func(acc, v Value) Value {
			// Equal values can print differently, and which one is kept must not depend on their order.
			if acc.IsNull() || cmp.Or(Compare(v, acc), cmp.Compare(v.Scale, acc.Scale), cmp.Compare(v.S, acc.S), cmp.Compare(v.N, acc.N)) == wanted {
				return v
			}
			return acc
		},
	}
	switch t.class {
	case boolean:
		fold.SQL = aggregateSQL(booleanFunction)
	case uuid, bytea, jsonb:
		fold.SQL = func(argument string, _ bool) string {
			return fmt.Sprintf("(array_agg(%[1]s ORDER BY %[1]s %[2]s NULLS LAST))[1]", argument, direction)
		}
	}
	return fold, nil
}
