package plan

import (
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// Reads collects stored columns by table. A table of which only the rows' existence matters has an empty entry.
type Reads map[schema.OID][]int

// AddRow adds what a plan reads of its own row.
func (r Reads) AddRow(p *Plan) { r.add(p.Row.Table, p.Row.Fields(), r.AddRow) }

// AddAll adds all that a plan reads, except through the user's own columns.
func (r Reads) AddAll(p *Plan) {
	r.add(p.Row.Table, p.Row.Fields(), r.AddAll)
	for _, input := range p.Inputs {
		r.add(input.Table, input.Fields, r.AddAll)
	}
}

func (r Reads) add(table *schema.Table, fields []Field, addDerived func(*Plan)) {
	if r[table.OID] == nil {
		r[table.OID] = []int{}
	}
	for _, field := range fields {
		if field.Derived != nil {
			addDerived(&field.Derived.Plan)
		} else if !slices.Contains(r[table.OID], field.Column) {
			r[table.OID] = append(r[table.OID], field.Column)
		}
	}
}
