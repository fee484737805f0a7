package bind

import (
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// commonTable is one entry of a WITH. Its query is bound afresh wherever it is read, as a subquery in FROM.
type commonTable struct {
	syntax.With
	// outer is the entry before it, and sees is the last entry that its own query can read.
	outer, sees *commonTable
	scope       *scope
	// busy is set while its query is being bound. If that is its recursive step, previous is the union being made.
	busy     bool
	previous *result
	reads    int
}

// declareWith brings a query's WITH entries into scope, and returns the function that takes them out again.
func (b *binder) declareWith(entries []syntax.With) func() {
	outer := b.commonTables
	for _, entry := range entries {
		b.commonTables = &commonTable{With: entry, outer: b.commonTables, sees: b.commonTables, scope: b.scope}
	}
	for entry := b.commonTables; entry != outer && entry.Recursive; entry = entry.outer {
		entry.sees = b.commonTables
	}
	return func() { b.commonTables = outer }
}

// commonTable binds the WITH entry that a table's name stands for. It returns nil if there is none.
func (b *binder) commonTable(table *syntax.Table) *result {
	entry := b.commonTables
	for entry != nil && (len(table.Name) > 1 || entry.Name.Text != table.Name[0].Text) {
		entry = entry.outer
	}
	switch {
	case entry == nil:
		return nil
	case entry.previous != nil:
		entry.reads++
		source := &tree.Source{Alias: entry.Name.Text, Previous: entry.previous.query}
		columns := make([]tree.Expr, len(entry.previous.columns))
		for i := range columns {
			columns[i] = column(source, i, tree.Span{})
		}
		return plainResult(selectFrom(source, columns...), entry.previous.names)
	case entry.busy:
		b.errorf(table, "%s can read itself only once, to the right of its last UNION", entry.Name.Text)
		return &result{broken: true}
	}
	scope, visible := b.scope, b.commonTables
	b.scope, b.commonTables, entry.busy = entry.scope, entry.sees, true
	defer func() { b.scope, b.commonTables, entry.busy = scope, visible, false }()
	if q := entry.Query; entry.Recursive && q.Select == nil && !q.Intersect && !q.Except {
		if r := b.recursion(entry); r != nil {
			return r
		}
	}
	return b.renamed(b.query(entry.Query, false), entry.Columns)
}

// recursion binds seed UNION step. It returns nil if the step does not read the entry after all.
func (b *binder) recursion(entry *commonTable) *result {
	q := entry.Query
	defer b.declareWith(q.With)()
	seed := b.renamed(b.query(q.Left, false), entry.Columns)
	if seed.broken {
		return seed
	}
	// As in PostgreSQL, the seed gives the columns their types.
	seeds, finishSeed := seed.view()
	columns := make([]tree.Expr, len(seeds))
	for i, o := range seeds {
		columns[i] = b.settle(q, o, value.TextType).expr
	}
	union := &tree.Query{Left: finishSeed(columns...), Recursive: true, Distinct: !q.All, Width: len(columns), Limit: -1}
	r := plainResult(union, seed.names)
	entry.previous, entry.reads = r, 0
	step := b.query(q.Right, false)
	switch entry.previous = nil; {
	case step.broken:
		return step
	case entry.reads == 0:
		return nil
	case entry.reads > 1 || len(step.columns) != len(columns) || q.Limit >= 0:
		b.errorf(q.Right, "a recursive step must read %s once and give as many columns as it has, with no LIMIT on the union", entry.Name.Text)
		return &result{broken: true}
	}
	steps, finishStep := step.view()
	converted := make([]tree.Expr, len(steps))
	for i, o := range steps {
		converted[i] = b.convert(q.Right, o, columns[i].Info().Type)
	}
	if union.Right = finishStep(converted...); union.Distinct {
		b.checkDistinct(q, r.columns)
	}
	return r
}

// renamed applies a list of column names, as in t(a, b).
func (b *binder) renamed(r *result, names syntax.Names) *result {
	if r.broken || names == nil {
		return r
	}
	if len(names) > len(r.names) {
		b.errorf(names, "there are %d names here for %d columns", len(names), len(r.names))
		return &result{broken: true}
	}
	r.names, r.synonyms = append([]string{}, r.names...), nil
	for i, name := range names {
		r.names[i] = name.Text
	}
	return r
}
