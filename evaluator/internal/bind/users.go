package bind

import (
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// declareUsers finds the table or the view that has a row for each user, and binds the query of a view. It returns nil after reporting.
func (m *Model) declareUsers(declared policy.Users, problems *diag.List) (_ *Object, view *tree.Query) {
	object := m.reported(declared.Table, problems)
	if object == nil {
		return nil, nil
	}
	definition, isView := m.catalog.Views[object.Table.OID]
	switch {
	case !isView && declared.Key == nil:
		return m.Keyed(declared.Table, "the users table", problems), nil
	case !isView:
		problems.Errorf(declared.Key[0].Position, "key is only for a view, and %s is none; remove it, or make a view of the table", object.Table)
		return nil, nil
	case declared.Key == nil:
		problems.Errorf(declared.Table.Position, "%s is a view, so say which of its columns name a user, as in key: [user_id, tenant_id]", object.Table)
		return nil, nil
	}
	// The engine keeps the view's rows as a table of its own, which has the key that the view lacks.
	users, table := *object, *object.Table
	users.Table, table.Columns, table.Unfollowable = &table, slices.Clone(table.Columns), ""
	for _, name := range declared.Key {
		column, err := object.Column(name.Value)
		if err == nil {
			err = value.OfColumn(&table, column).Equatable()
		}
		if err != nil {
			problems.Errorf(name.Position, "%v", err)
			return nil, nil
		}
		table.Key, table.Columns[column].NotNull = including(table.Key, column), true
	}
	table.Identity, table.Unique = table.Key, [][]int{table.Key}

	b := m.binderOf(declared.Table)
	rows := b.view(syntax.Span{}, object, definition)
	if b.finish(syntax.Span{}, &tree.Exists{Query: rows.query}) && !readsTable(rows.query) {
		b.errorf(syntax.Span{}, "the view %s reads no table; put its rows in one", object.Table)
	}
	if *problems = append(*problems, b.problems...); b.problems.Err() != nil {
		return nil, nil
	}
	maps.Copy(m.Definitions, b.definitions)
	return &users, rows.query
}

func readsTable(q *tree.Query) bool {
	return slices.ContainsFunc(q.Blocks(), func(block *tree.Select) bool {
		return slices.ContainsFunc(tree.Sources(block.From), func(source *tree.Source) bool { return source.Table != nil || readsTable(source.Query) })
	})
}
