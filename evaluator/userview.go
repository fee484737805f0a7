package evaluator

import (
	"context"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/evaluator/internal/work"
)

// userView is a materialized view of the users, for a policy whose `users` is a view. The rest of the engine sees its rows
// as one more table, which is never stored. It is immutable.
//
// The view is evaluated whole whenever a column that it reads changes, and the difference is applied to that table. So only
// the users whose rows differ are evaluated again.
type userView struct {
	// snapshot derives all, which has every row of the view.
	snapshot *exec.Snapshot
	all      *plan.Derived
	// rows lacks those with NULL in their key, and those that share their key with a different row. It is empty if the view fails.
	rows *table.Table
}

// packRow makes one value of a row. Unlike an array, it may hold arrays.
var packRow = &value.Func{Name: "packed row", CalledOnNull: true, Apply: func(columns []value.Value) value.Value {
	var packed []byte
	for _, v := range columns {
		packed = table.AppendValue(packed, v)
	}
	return value.Value{Kind: value.KindBytes, S: string(packed)}
}}

func unpackRow(packed value.Value) (columns []value.Value) {
	for rest := []byte(packed.S); len(rest) > 0; {
		var v value.Value
		v, rest, _ = table.CutValue(rest) // packRow wrote it.
		columns = append(columns, v)
	}
	return columns
}

// newUserView returns nil for a program whose users are in a table.
func (p *Program) newUserView(ctx context.Context, tables *table.Tables) (*userView, error) {
	if p.userRows == nil {
		return nil, nil
	}
	snapshot, err := exec.NewSnapshot(tables).Keeping(ctx, []*plan.Derived{p.userRows}, nil)
	if err != nil {
		return nil, err
	}
	v := &userView{snapshot: snapshot, all: p.userRows, rows: table.NewDerived(p.rules.User.Table)}
	v.refresh()
	return v, nil
}

// advance moves to a later version of the tables.
func (v *userView) advance(tables *table.Tables, meter *work.Meter) *userView {
	if v == nil {
		return nil
	}
	transition, next := v.snapshot.Advance(tables, meter, nil), *v
	if next.snapshot = transition.After; transition.ChangesGlobal(v.all) {
		next.refresh()
	}
	return &next
}

// refresh brings rows into agreement with the snapshot, in a view that is not shared yet.
func (v *userView) refresh() {
	var packed []value.Value
	if all := v.snapshot.Value(v.all, 0); !all.IsNull() && !all.IsError() {
		packed = all.Elements()
	}
	var (
		rows   = make([][]value.Value, len(packed))
		keys   = make([]string, len(packed))
		counts = map[string]int{}
	)
	for i := range packed {
		rows[i] = unpackRow(packed[i])
		var key []byte
		for _, column := range v.rows.Table.Key {
			key = table.AppendValue(key, rows[i][column].Key())
		}
		keys[i] = string(key)
		if !slices.ContainsFunc(v.rows.Table.Key, func(column int) bool { return rows[i][column].IsNull() }) {
			counts[keys[i]]++
		}
	}
	edit, stale := v.rows.Edit(), v.rows.Rows().Clone()
	var added [][]value.Value
	for i, row := range rows {
		if counts[keys[i]] != 1 {
			continue
		}
		if kept, found := v.rows.FindExactly(row); found {
			stale.Remove(kept)
		} else {
			added = append(added, row)
		}
	}
	for _, row := range stale.ToArray() {
		edit.Remove(row)
	}
	for _, row := range added {
		edit.Add(func(column int) value.Value { return row[column] })
	}
	v.rows = edit.Commit()
}

// beside returns the stored tables together with the view's rows, if there is a view.
func (v *userView) beside(stored *table.Tables) *table.Tables {
	if v == nil {
		return stored
	}
	return stored.Holding(append(slices.Clip(stored.All()), v.rows))
}

// failure is why the view has no rows, or is empty.
func (v *userView) failure() string {
	if v == nil || !v.snapshot.Fails(v.all) {
		return ""
	}
	return v.snapshot.Value(v.all, 0).S
}
