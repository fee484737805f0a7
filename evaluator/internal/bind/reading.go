package bind

import (
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// checkReading says why a column of type t cannot be read so, or returns nil.
func checkReading(reading policy.Reading, t value.Type) error {
	if reading == policy.Negated && !t.IsBool() {
		return fmt.Errorf("`not` needs a boolean column, and this is %s", t)
	}
	if _, hasZero := t.Zero(); reading == policy.Filled && (!hasZero || t.Equatable() != nil) {
		return fmt.Errorf("`filled` needs a column that has an empty value, and this is %s", t)
	}
	return nil
}

// reading returns how a name, which means this column, reads it. The column's own name reads it as it is stored.
func (o *Object) reading(name syntax.Name, column int) policy.Reading {
	if name.Exact && name.Text == o.Table.Columns[column].Name {
		return policy.AsStored
	}
	for _, f := range o.fields {
		if f.reading != policy.AsStored && f.column == column && syntax.FoldField(f.name) == syntax.FoldField(name.Text) {
			return f.reading
		}
	}
	return policy.AsStored
}

// StoredColumn is Column for a value that is to be stored. It refuses a field whose value differs from its column's.
func (o *Object) StoredColumn(name string) (int, error) {
	column, err := o.Column(name)
	if err != nil {
		return column, err
	}
	if stored := o.Table.Columns[column].Name; name != stored && o.reading(splitName(name)[0], column) != policy.AsStored {
		return -1, fmt.Errorf("%s of %s is computed from the column %s; give that column's value", name, o.Name, stored)
	}
	return column, nil
}

// applyReading turns a column's value into its field's.
func applyReading(reading policy.Reading, stored operand) operand {
	if stored.invalid {
		return stored
	}
	span := stored.expr.Info().Span
	switch reading {
	case policy.AsStored:
	case policy.Negated:
		return operand{expr: not(span, placed(stored.expr, tree.Span{})), nullable: stored.nullable}
	case policy.Filled:
		zero, _ := stored.typ().Zero()
		empty := equal(placed(stored.expr, tree.Span{}), constant(zero, stored.typ(), tree.Span{}))
		return operand{expr: not(span, empty), nullable: stored.nullable}
	}
	return stored
}
