package report

import (
	"cmp"
	"strings"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/internal/core/access"
)

// Rights prints what a user holds.
func Rights(out *output.Printer, r access.Rights) {
	out.Linef("user   %s", output.Name(r.User))
	out.Linef("roles  %s", cmp.Or(list(r.Roles), "none, so no access"))
	if r.Administration {
		out.Linef("       with administration")
	}
	if len(r.UnknownRoles) > 0 {
		out.Linef("warning: the policy has no role named %s", list(r.UnknownRoles))
	}
	parameters(out, "", r.Parameters)
	rows := [][]string{{"TABLE", "RIGHT", "ROLES", "ROWS"}}
	for _, table := range r.Tables {
		for _, held := range table.Rights {
			scope := "all"
			if held.Error != "" {
				scope = "error: " + held.Error
			} else if held.Restricted {
				scope = "restricted"
			}
			rows = append(rows, []string{table.Table, string(held.Right), list(held.Roles), scope})
		}
	}
	if len(rows) > 1 {
		out.Linef("")
		out.Table(rows)
	}
}

func parameters(out *output.Printer, indent string, all []access.Parameter) {
	for _, p := range all {
		switch {
		case p.Error != "":
			out.Linef("%s&%s: %s", indent, p.Name, p.Error)
		case p.Rows == 0:
			out.Linef("%s&%s is unset", indent, p.Name)
		default:
			out.Linef("%s&%s = %s", indent, p.Name, Sample(p.Values, p.Rows))
		}
	}
}

// Explanation prints a verdict, and under it the tree of its causes.
func Explanation(out *output.Printer, e access.Explanation) {
	out.Linef("%s", e.Summary)
	if e.Row != nil && len(e.Row.Cells) > 0 {
		out.Linef("row %s", row(*e.Row))
	}
	for _, role := range e.Roles {
		out.Linef("\nrole %s: %s", output.Name(role.Role), role.Outcome)
		if role.Note != "" {
			out.Linef("  %s", role.Note)
		}
		for _, restriction := range role.Restrictions {
			if len(restriction.Fields) > 0 {
				out.Linef("  for the fields %s:", list(restriction.Fields))
			}
			for line := range strings.Lines(restriction.Text) {
				if strings.TrimSpace(line) != "" {
					out.Linef("  > %s", strings.TrimRight(line, " \t\n"))
				}
			}
			parameters(out, "  ", restriction.Parameters)
			reason(out, "  ", "  ", restriction.Reason)
		}
	}
}

// reason prints a node after lead, and its causes after indent.
func reason(out *output.Printer, lead, indent string, r access.Reason) {
	var words []string
	if r.Outcome != "" {
		words = append(words, "["+string(r.Outcome)+"]")
	}
	if r.Condition != "" {
		words = append(words, output.Name(r.Condition))
	}
	for _, deciding := range r.Rows {
		words = append(words, row(deciding))
	}
	if r.Detail != "" {
		words = append(words, "-- "+output.Name(r.Detail))
	}
	out.Linef("%s%s", lead, strings.Join(words, " "))
	for i, cause := range r.Because {
		if i == len(r.Because)-1 && r.Omitted == 0 {
			reason(out, indent+"└─ ", indent+"   ", cause)
		} else {
			reason(out, indent+"├─ ", indent+"│  ", cause)
		}
	}
	if r.Omitted > 0 {
		out.Linef("%s└─ and %d more of the kind", indent, r.Omitted)
	}
}

func row(r access.Row) string {
	cells := make([]string, len(r.Cells))
	for i, cell := range r.Cells {
		cells[i] = output.Name(cell.Column) + " " + output.Name(cell.Value)
	}
	return output.Name(cmp.Or(r.Table, r.Alias, "subquery")) + "(" + strings.Join(cells, ", ") + ")"
}
