package lint

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// slow reads the plan, and so warns of what the engine will really do.
func (l *linter) slow(text rules.Text) {
	planned, err := plan.NewPlanner(l.User).Restriction(text.Restriction)
	if err != nil {
		l.findings.Errorf(text.Entry.Position, "%v", err)
		return
	}
	for _, input := range planned.Inputs {
		// A table of one row is a switch, and is expected to concern everyone.
		if !input.Rows.Root.Reads(input.Rows.Row) && !input.Users.Root.Reads(input.Users.Row) && input.Table.EstimatedRows != 1 {
			l.findings.Warnf(text.Entry.Position, "this will be slow if %s changes often: no condition links it to the row or to the user, "+
				"so each change re-evaluates every row for every user", input.Table)
		}
	}
	if comparesPairwise(planned.Root, planned) {
		l.findings.Warnf(text.Entry.Position, "this will be slow with many users: it compares a value of the row with one of the user by something "+
			"other than an equality, which no index serves, so the table is read through once for each value that users have")
	}
}

func comparesPairwise(n *plan.Node, p *plan.Plan) bool {
	if n.Op != plan.Compare || !n.Reads(p.Row) || !n.Reads(p.User) {
		return slices.ContainsFunc(n.Args, func(arg *plan.Node) bool { return comparesPairwise(arg, p) })
	}
	personal := slices.ContainsFunc(n.Free, func(v *plan.Var) bool {
		return v.Slot == p.User && (v.Derived == nil || len(v.Derived.Row.Vars) > 0)
	})
	mixesBoth := func(side *plan.Node) bool { return side.Op == plan.Call && side.Reads(p.Row) && side.Reads(p.User) }
	return personal && (n.Comparison != value.Eq || slices.ContainsFunc(n.Args, mixesBoth))
}
