package explain

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/table"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// A rows command loads every table. Each line is a table's name and a row's values, with - for NULL.
// Any other case explains the row with the given key for user 1, at the start of 2025.
func TestGolden(t *testing.T) {
	var tables *table.Tables
	golden.Run(t, func(c golden.Case) string {
		if c.Cmd == "rows" {
			tables = load(c)
			return ""
		}
		compiled, restriction, err := c.Restriction()
		if err != nil {
			return err.Error()
		}
		find := func(of *schema.Table, key string) uint32 {
			v, _ := value.IntType.Input(key)
			return tables.Table(of.OID).Find(nil, of.Key, []value.Value{v})[0]
		}
		in := New(tables, compiled.User, find(compiled.User.Table, "1"))
		now, _ := value.TimestamptzType.Input("2025-01-01 00:00:00+00")
		in.At(now)
		explanation, _ := in.Restriction(restriction, find(restriction.Row.Table, c.Argument("key", "1")))
		out := show(explanation.Reason, "") + "cause: " + Cause(explanation.Reason) + "\n"
		if upcoming := in.Upcoming(); !upcoming.IsNull() {
			out += "may change at " + value.TimestamptzType.Format(upcoming)
		}
		return out
	})
}

func show(reason access.Reason, indent string) string {
	out := strings.TrimRight(fmt.Sprintf("%s[%s] %s: %s", indent, reason.Outcome, reason.Condition, reason.Detail), ": ")
	for _, row := range reason.Rows {
		out += fmt.Sprintf(" %s%v", row.Table, row.Cells)
	}
	out += "\n"
	for _, cause := range reason.Because {
		out += show(cause, indent+"  ")
	}
	return out
}

func load(c golden.Case) *table.Tables {
	var selections []schema.Selection
	oids := map[string]schema.OID{}
	for _, t := range c.Catalog.Tables {
		selection := schema.Selection{Table: t}
		for i := range t.Columns {
			selection.Columns = append(selection.Columns, i)
		}
		selections, oids[t.Name] = append(selections, selection), t.OID
	}
	all := table.NewLoad(selections)
	for line := range strings.Lines(c.Input) {
		words := strings.Fields(line)
		row := make([][]byte, len(words)-1)
		for i, word := range words[1:] {
			if word != "-" {
				row[i] = []byte(word)
			}
		}
		rows, err := all.Table(oids[words[0]])
		if err == nil {
			err = rows.Add(oids[words[0]], row)
		}
		if err != nil {
			c.T.Fatal(err)
		}
	}
	tables, err := all.Finish()
	if err != nil {
		c.T.Fatal(err)
	}
	return tables
}
