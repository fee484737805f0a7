package golden

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/exec"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/schema"
)

// Engine is a case's restriction, planned, on some rows.
type Engine struct {
	Rule *plan.Rule
	// Transition leads from the rows to the rows after the case's changes.
	Transition *exec.Transition
	Meter      *work.Meter
}

// Engine plans the case's input, apart from its lines that are changes. A row is its table, a colon, and its fields
// with "|" between them; an empty field is NULL. A change is a row after "+" to insert, "~" to update or "-" to delete.
func (c Case) Engine(rows string) Engine {
	var restriction, changes []string
	for _, line := range strings.Split(c.Input, "\n") {
		if strings.IndexAny(line, "+~-") == 0 {
			changes = append(changes, line)
		} else {
			restriction = append(restriction, line)
		}
	}
	data := *c.TestData
	data.Input, c.TestData = strings.Join(restriction, "\n"), &data
	compiled, bound, err := c.Restriction()
	c.check(err)
	e := Engine{Meter: work.NewMeter(c.T.Context(), work.Unlimited)}
	e.Rule, err = plan.NewPlanner(compiled.User).Restriction(bound)
	c.check(err)

	var selections []schema.Selection
	for _, of := range c.Catalog.Tables {
		selections = append(selections, schema.Selection{Table: of})
		for column := range of.Columns {
			selections[len(selections)-1].Columns = append(selections[len(selections)-1].Columns, column)
		}
	}
	empty, err := table.NewLoad(selections).Finish()
	c.check(err)
	before := c.edited(empty, strings.Split("+"+strings.ReplaceAll(rows, "\n", "\n+"), "\n"))
	needs := slices.Clone(e.Rule.Needs)
	for _, family := range e.Rule.Families {
		needs = append(needs, family.Needs...)
	}
	snapshot, err := exec.NewSnapshot(before).Keeping(c.T.Context(), needs, nil)
	c.check(err)
	e.Transition = snapshot.Advance(c.edited(before, changes), e.Meter, nil)
	return e
}

func (c Case) edited(tables *table.Tables, changes []string) *table.Tables {
	edit := tables.Edit()
	for _, change := range changes {
		name, text, _ := strings.Cut(change[1:], ": ")
		oid := c.Catalog.Tables[slices.IndexFunc(c.Catalog.Tables, func(of *schema.Table) bool { return of.Name == name })].OID
		var row [][]byte
		for field := range strings.SplitSeq(text, "|") {
			if row = append(row, nil); field != "" {
				row[len(row)-1] = []byte(field)
			}
		}
		rows, err := edit.Table(oid)
		c.check(err)
		switch change[0] {
		case '+':
			c.check(rows.Insert(oid, row))
		case '~':
			c.check(rows.Update(oid, nil, row, nil))
		default:
			c.check(rows.Delete(oid, row))
		}
	}
	return edit.Commit()
}

func (c Case) check(err error) {
	if err != nil {
		c.Fatalf(c.T, "%v", err)
	}
}

// Rows prints a result.
func Rows(rows exec.Rows) string {
	if rows.Failed.IsEmpty() {
		return rows.Held.String()
	}
	return fmt.Sprintf("%v, and fails on %v", rows.Held, rows.Failed)
}
