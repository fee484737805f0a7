package rules

import (
	"cmp"
	"maps"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/schema"
)

// NeedsOf lists what must be kept to answer for some of the tables. It covers every branch of the directives that a
// bounded search reached and that compiles.
func (r *Rules) NeedsOf(tables []*Table) []schema.Selection {
	all := r.usersTables()
	for _, table := range tables {
		all.add(table.Table)
	}
	all.query(r.RoleQuery)
	for _, p := range r.Parameters {
		all.query(p.Query)
	}
	// The lines of a section that follows its owner need their owner column, and all that the owner's restrictions read.
	tables = slices.Clone(tables)
	for i := 0; i < len(tables); i++ {
		if owner := tables[i].owner; owner != nil {
			tree.Walk(tables[i].ownerExists.Condition, all.visit)
			tables = append(tables, owner)
		}
	}
	wanted := map[*Table]bool{}
	for _, table := range tables {
		wanted[table] = true
	}
	// A parameter's stamps go with the users table, which every answer depends on.
	stamps := map[*schema.Table]map[string]string{}
	for table := range r.usersTables() {
		stamps[table] = maps.Clone(r.model.Definitions)
	}
	seen := map[*tree.Restriction]bool{}
	for _, text := range r.compiled {
		if !seen[text.Restriction] && wanted[text.Table] {
			seen[text.Restriction] = true
			tree.Walk(text.Restriction.Condition, all.visit)
			if table := text.Table.Table; stamps[table] == nil {
				stamps[table] = maps.Clone(text.Restriction.Definitions)
			} else {
				maps.Copy(stamps[table], text.Restriction.Definitions)
			}
		}
	}
	if r.User.View != nil {
		delete(all, r.User.Table)
	}
	return stamped(all.selections(), stamps)
}

// usersTables has the users table, or else what the users' view reads.
func (r *Rules) usersTables() reads {
	read := reads{}
	if read.query(r.User.View); r.User.View == nil {
		read.add(r.User.Table)
	}
	return read
}

// Reads returns what a restriction reads, besides what its parameters do.
func Reads(restriction *tree.Restriction) []schema.Selection {
	r := reads{}
	r.add(restriction.Row.Table)
	tree.Walk(restriction.Condition, r.visit)
	return stamped(r.selections(), map[*schema.Table]map[string]string{restriction.Row.Table: restriction.Definitions})
}

// stamped adds the stamps of the views and functions that each table's rules use.
func stamped(selections []schema.Selection, stamps map[*schema.Table]map[string]string) []schema.Selection {
	for i, selection := range selections {
		if len(stamps[selection.Table]) > 0 {
			selections[i].Definitions = stamps[selection.Table]
		}
	}
	return selections
}

// reads collects the columns read from each table.
type reads map[*schema.Table]map[int]bool

func (r reads) add(table *schema.Table, columns ...int) {
	if r[table] == nil {
		r[table] = map[int]bool{}
		columns = slices.Concat(columns, table.Key, table.Identity)
	}
	for _, column := range columns {
		r[table][column] = true
	}
}

func (r reads) query(q *tree.Query) {
	if q != nil {
		tree.Walk(&tree.Exists{Query: q}, r.visit)
	}
}

func (r reads) visit(e tree.Expr) bool {
	switch e := e.(type) {
	case *tree.Column:
		if e.Source.Table != nil {
			r.add(e.Source.Table, e.Index)
		}
	case *tree.Lookup:
		r.add(e.Table, append([]int{e.Column}, e.Keys...)...)
	case *tree.In:
		if h := e.Hierarchy; h != nil {
			r.add(h.Table, h.Key, h.Parent)
		}
	default: // The other kinds read only through their operands.
	}
	if _, subquery := tree.Operands(e); subquery != nil {
		r.sources(subquery)
	}
	return true
}

// sources adds the tables of which only the rows' existence may matter.
func (r reads) sources(q *tree.Query) {
	for _, block := range q.Blocks() {
		for _, source := range tree.Sources(block.From) {
			if source.Table != nil {
				r.add(source.Table)
			} else {
				r.sources(source.Query)
			}
		}
	}
}

func (r reads) selections() []schema.Selection {
	var selections []schema.Selection
	for table, columns := range r {
		selections = append(selections, schema.Selection{Table: table, Columns: slices.Sorted(maps.Keys(columns))})
	}
	slices.SortFunc(selections, func(a, b schema.Selection) int {
		return cmp.Or(cmp.Compare(a.Table.Schema, b.Table.Schema), cmp.Compare(a.Table.Name, b.Table.Name))
	})
	return selections
}
