package plan

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// String prints a rule for people: its plans, what is kept for it, and what a change to each table costs.
func (r *Rule) String() string {
	p := &printer{}
	p.collect(r.Needs)
	for _, family := range r.Families {
		p.collect(family.Needs)
	}
	p.families = r.Families
	p.section("a user's set", p.formula(r.Allowed))
	p.section("a row's audience", p.formula(r.Audience))
	var kept, indexes []string
	for _, derived := range p.derived {
		switch derived.Kind {
		case DerivedColumn:
			kept = append(kept, fmt.Sprintf("%s.%s = %s", derived.Row.Table.Name, p.nameOf(derived), p.formula(derived.Plan)))
		case GlobalValue:
			kept = append(kept, fmt.Sprintf("%s = %s", p.nameOf(derived), p.formula(derived.Plan)))
		case OrderedIndex:
			indexes = append(indexes, "in order: "+p.column(derived.Row.Table, derived.Root.Var.Field))
		case ElementIndex:
			indexes = append(indexes, "by element: "+p.column(derived.Row.Table, derived.Root.Var.Field))
		}
	}
	for i, family := range r.Families {
		var key []string
		for _, field := range family.Fields {
			key = append(key, p.column(family.Owner, field))
		}
		kept = append(kept, fmt.Sprintf("part%d: a bitmap for each %s", i+1, strings.Join(key, ", ")))
	}
	p.section("derived columns, globals and parts", kept...)
	p.section("indexes", append(p.valueIndexes(r), indexes...)...)
	p.section("a change to", p.changes(r)...)
	if scanned := r.FullScan(); scanned != nil {
		p.section("warning", "each user's set reads all of "+scanned.Name)
	}
	return p.out.String()
}

type printer struct {
	out strings.Builder
	// derived lists each after those that it needs.
	derived  []*Derived
	families []*Family
	// plan is the one being printed.
	plan *Plan
}

func (p *printer) collect(needs []*Derived) {
	for _, derived := range needs {
		if !slices.Contains(p.derived, derived) {
			p.collect(derived.Needs)
			p.derived = append(p.derived, derived)
		}
	}
}

func (p *printer) section(title string, items ...string) {
	if len(items) > 0 {
		p.out.WriteString(title + ":\n" + indent(strings.Join(items, "\n")) + "\n")
	}
}

func indent(text string) string { return "  " + strings.ReplaceAll(text, "\n", "\n  ") }

// nameOf numbers the derived columns and globals from $1.
func (p *printer) nameOf(derived *Derived) string {
	named := slices.DeleteFunc(slices.Clone(p.derived), func(d *Derived) bool { return d.Kind != DerivedColumn && d.Kind != GlobalValue })
	return fmt.Sprint("$", slices.Index(named, derived)+1)
}

func (p *printer) field(of *schema.Table, field Field) string {
	switch {
	case field.Derived != nil:
		return p.nameOf(field.Derived)
	case of == nil:
		return fmt.Sprint(field.Column + 1)
	}
	return of.Columns[field.Column].Name
}

func (p *printer) column(of *schema.Table, field Field) string {
	return of.Name + "." + p.field(of, field)
}

func (p *printer) slot(slot *Slot) string {
	switch slot {
	case p.plan.Row:
		return "row"
	case p.plan.User:
		return "user"
	}
	return fmt.Sprint("t", slot.ID)
}

func (p *printer) formula(plan *Plan) string {
	p.plan = plan
	return p.node(plan.Root)
}

// list puts items on one line if they fit, and otherwise each on its own.
func list(open string, items []string, separator, end string) string {
	const width = 90
	if line := strings.Join(items, separator+" "); len(open)+len(line) <= width && !strings.Contains(line, "\n") {
		return open + line + end
	}
	return strings.TrimSuffix(open, " ") + "\n" + indent(strings.Join(items, separator+"\n")) + end
}

func (p *printer) node(n *Node) string {
	args := make([]string, len(n.Args))
	for i, arg := range n.Args {
		args[i] = p.node(arg)
	}
	//exhaustive:enforce
	switch n.Op {
	case Const:
		return literal(n.Value)
	case Read:
		return p.slot(n.Var.Slot) + "." + p.field(n.Var.Slot.Table, n.Var.Field)
	case Global:
		return p.nameOf(n.Shared)
	case Call:
		return list(fmt.Sprintf("%q(", n.Func.Name), args, ",", ")")
	case Case:
		return list("IF(", args, ",", ")")
	case Lookup:
		found := "EXISTS"
		if n.Column != Present {
			found = n.Table.Columns[n.Column].Name
		}
		return list(n.Table.Name+"[", args, ",", "]."+found)
	case Collect:
		return list("SET OF(", args, ",", ")")
	case Scalar:
		return list("ONLY(", args, ",", ")")
	case And:
		return list("(", args, " AND", ")")
	case Or:
		return list("(", args, " OR", ")")
	case Not:
		return "NOT " + args[0]
	case IsNull:
		return args[0] + " IS NULL"
	case Compare:
		return args[0] + " " + n.Comparison.String() + " " + args[1]
	case Overlaps:
		return args[0] + " OVERLAPS " + args[1]
	case DescendsFrom:
		return args[0] + " LEADS TO " + args[1] + p.along(n)
	case Endless:
		return args[0] + " LEADS INTO A CYCLE" + p.along(n)
	case Clock:
		return "now()"
	case Unnest:
		return list("UNNEST(", args, ",", ")")
	case Recurse:
		return list(map[bool]string{false: "RECURSE ALL ", true: "RECURSE "}[n.Distinct]+p.slot(n.Slot)+" (", args, ",", ")")
	case Part:
		return list(fmt.Sprintf("part%d[%s] (", slices.Index(p.families, n.Family)+1, strings.Join(args[1:], ", ")), args[:1], "", ")")
	case Exists:
		if n.Slot.Table != nil {
			args[0] += n.Slot.Table.Name
		}
		return list("EXISTS "+p.slot(n.Slot)+" IN "+args[0]+" (", args[1:], " AND", ")")
	case Emit:
		return list("EMIT(", args, ",", ")")
	case Scan:
		return ""
	case Changed:
		return "changed "
	case Group:
		for _, aggregate := range n.Aggregates {
			args = append(args, aggregate.Fold.Name)
		}
		return list(fmt.Sprintf("GROUP BY FIRST %d (", n.Width), args, ",", ")")
	case Top:
		return list(fmt.Sprintf("TOP %d (", n.Limit), args, ",", ")")
	}
	panic(unknownOp(n))
}

func (p *printer) along(n *Node) string {
	return fmt.Sprintf(" ALONG %s(%s, %s)", n.Table.Name, p.field(n.Table, n.Edge.From), p.field(n.Table, n.Edge.To))
}

// literal prints a constant, whose type a plan no longer knows.
func literal(v value.Value) string {
	switch {
	case v.IsNull():
		return "NULL"
	case v.IsError():
		return fmt.Sprintf("ERROR(%q)", v.S)
	case v.Kind == value.KindBool:
		return strings.ToUpper(fmt.Sprint(v.IsTrue()))
	case v.Kind == value.KindInt:
		return fmt.Sprint(v.N)
	case v.Kind == value.KindDecimal:
		return fmt.Sprintf("%de-%d", v.N, v.Scale)
	case v.S == "" && v.Kind != value.KindText:
		return fmt.Sprint("#", v.N)
	}
	return fmt.Sprintf("%q", v.S)
}

// valueIndexes lists the columns that the rule looks up by value. Every kept column has such an index.
func (p *printer) valueIndexes(r *Rule) (indexes []string) {
	r.Allowed.Root.walk(func(n *Node) {
		for _, arg := range n.Args {
			if arg.Op == Read && isStored(arg.Var.Slot.Table) && (n.IsEquality() || n.Op == And || n.Op == Or || n.Op == DescendsFrom) {
				indexes = append(indexes, p.column(arg.Var.Slot.Table, arg.Var.Field))
			}
		}
	})
	if slices.Sort(indexes); len(indexes) == 0 {
		return nil
	}
	return []string{list("by value: ", slices.Compact(indexes), ",", "")}
}

// changes says, for each table, what a change to one of its rows leads the engine to evaluate again.
func (p *printer) changes(r *Rule) (lines []string) {
	add := func(of *schema.Table, words ...string) {
		if line := of.Name + ": " + strings.Join(words, " "); !slices.Contains(lines, line) {
			lines = append(lines, line)
		}
	}
	add(r.Audience.Row.Table, "that row, for its audience")
	for _, input := range r.Audience.Inputs() {
		add(input.Table, extent(input.Rows, "row"), "for", extent(input.Users, "user"))
	}
	for i, family := range r.Families {
		for _, input := range family.Audience.Inputs() {
			add(input.Table, extent(input.Rows, "row"), "of", extent(input.Users, fmt.Sprint("part", i+1, " bitmap")))
		}
	}
	for _, derived := range p.derived {
		for _, input := range derived.Inputs() {
			if derived.Kind == GlobalValue {
				add(input.Table, p.nameOf(derived)+", and if that changes, all that reads it")
			} else {
				add(input.Table, p.nameOf(derived), "in", extent(input.Rows, "row"), "of", derived.Row.Table.Name)
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func extent(reach *Plan, noun string) string {
	if reach.Root.Reads(reach.Row) {
		return "the linked " + noun + "s"
	}
	return "every " + noun
}
