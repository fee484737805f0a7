package plan

import (
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// Reads collects the columns that plain plans read, by table. A table of which only the rows' existence matters has an empty entry.
type Reads map[schema.OID][]int

// AddRow adds what a plan reads of its own row.
func (r Reads) AddRow(p *Plan) { r.add(p.Row.Table, p.Row.Fields()) }

// AddAll adds all that a plan reads, except the user's own columns and the parameters.
func (r Reads) AddAll(p *Plan) {
	r.AddRow(p)
	for _, input := range p.Inputs() {
		r.add(input.Table, input.Fields)
	}
}

func (r Reads) add(table *schema.Table, fields []Field) {
	if r[table.OID] == nil {
		r[table.OID] = []int{}
	}
	for _, field := range fields {
		if !slices.Contains(r[table.OID], field.Column) {
			r[table.OID] = append(r[table.OID], field.Column)
		}
	}
}
