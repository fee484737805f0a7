package plan

import (
	"errors"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// recursion returns "for some row of a recursive query, body".
//
// Most recursions are a transitive closure: each step follows one row of one table. Those become DescendsFrom, as
// IN HIERARCHY does. The closure is never stored. It is walked through the table's indexes, from whichever end is known,
// and a changed edge reaches only what lies before and after it. So "my groups, and the groups that hold those",
//
//	WITH RECURSIVE mine (g) AS (SELECT grp FROM members WHERE usr = user UNION SELECT n.outer FROM nesting n JOIN mine ON n.inner = mine.g)
//	… row.grp IN (SELECT g FROM mine)
//
// becomes
//
//	EXISTS m (m.usr = user AND (row.grp = m.grp OR EXISTS n (m.grp LEADS TO n.inner AND row.grp = n.outer)))
//
// Any other recursion is a Recurse, which is evaluated semi-naively whenever it is needed.
func (t *translator) recursion(q *tree.Query, counted bool, body each) *Node {
	if !isLinear(q.Right, q) {
		panic(refusal{errors.New("the step of a recursive query reads the rows so far under DISTINCT, GROUP BY or LIMIT: " +
			"apply those to the query's result instead")})
	}
	if t.previous[q] == nil {
		t.previous[q] = t.newSlot(nil)
		t.previous[q].previous = true
	}
	slot := t.newSlot(nil)
	columns := t.columns(slot, q.Width)
	wanted := body(columns)
	bodyOf := func(row []*Node) *Node { return fill(wanted, slot, func(column int) *Node { return row[column] }) }

	// A step's own DISTINCT changes only how often a row repeats.
	stepQuery := *q.Right
	stepQuery.Distinct = stepQuery.Distinct && counted && !q.Distinct
	if stepQuery.Distinct {
		panic(refusal{errors.New("the rows of a recursive query are counted, and its step has DISTINCT: write UNION in place of UNION ALL")})
	}
	step := t.rows(&stepQuery, true, emit)
	// With UNION ALL, a column that nothing reads, such as a depth or a path, cannot change which rows there are.
	matters := func(column int) bool { return q.Distinct || slices.Contains(wanted.Free, columns[column].Var) }
	w := t.asWalk(step, t.previous[q], matters)
	switch {
	case w == nil || counted && !q.Distinct:
		rounds := binding(Recurse, t.previous[q], &Detail{Distinct: q.Distinct}, t.rows(q.Left, true, emit), step)
		return quantify(slot, rounds, wanted)
	case counted:
		return overGroups(slot, &Detail{Width: q.Width}, t.rows(q.Left, true, w.rows(emit)), wanted)
	case q.Distinct:
		return t.rows(q.Left, false, w.rows(bodyOf))
	}
	// UNION ALL never ends on a cycle. The result is then an error, whatever the other rows give.
	cycles := t.rows(q.Left, false, func(seed []*Node) *Node { return strict(Endless, w.graph, never, seed[w.moving]) })
	fails := choose(cycles, constant(value.Error("a recursive query with UNION ALL meets a cycle, and would never end")), never)
	return or(fails, and(not(fails), t.rows(q.Left, false, w.rows(bodyOf))))
}

// isLinear reports whether each row that a recursion has so far leads through a query by itself, apart from the others.
func isLinear(q, recursion *tree.Query) bool {
	var reads func(q *tree.Query) bool
	linear := true
	reads = func(q *tree.Query) (found bool) {
		for _, block := range q.Blocks() {
			for _, source := range tree.Sources(block.From) {
				if source.Previous == recursion || reads(source.Query) {
					found = true
					linear = linear && block.Groups == nil && q.Limit < 0 && (!q.Distinct || q == recursion.Right)
				}
			}
		}
		return found
	}
	reads(q)
	return linear
}

// walk is a step that follows the edges of a graph.
type walk struct {
	graph *Detail
	// moving is the column of the row so far that the next edge starts from.
	moving int
	// edge is the slot of that edge, which must pass filter. from is where it starts.
	edge         *Slot
	filter, from *Node
	// next is the new row. Each of its columns reads the edge, or is nil if it is carried over unchanged.
	next []*Node
}

// asWalk returns nil unless a step joins one table by one equality, and reads nothing else that varies.
func (t *translator) asWalk(step *Node, previous *Slot, matters func(column int) bool) *walk {
	scans, tests := split(step, func(n *Node) bool { return n.Generates })
	if len(scans) != 1 || scans[0].Op != Exists || scans[0].Args[0].Op != Scan {
		return nil
	}
	conditions, w := scans[0].Conditions(), &walk{edge: scans[0].Slot}
	emitted := conditions[len(conditions)-1]
	filters, links := split(and(conditions[:len(conditions)-1]...), func(n *Node) bool { return n.readsOnly(w.edge) })
	if emitted.Op != Emit || len(links) != 1 || !links[0].IsEquality() {
		return nil
	}
	link := linkOf(links[0], w.edge)
	if link.Outer == nil || link.Outer.Op != Read || link.Outer.Var.Slot != previous || !link.Inner.readsOnly(w.edge) {
		return nil
	}
	w.moving, w.filter, w.from = link.Outer.Var.Column, and(filters...), link.Inner
	for _, test := range tests { // the join implies that the moving column IS NOT NULL
		if test.Op != Not || test.Args[0].Op != IsNull || test.Args[0].Args[0].Var != link.Outer.Var {
			return nil
		}
	}
	for column, n := range emitted.Args {
		switch {
		case n.readsOnly(w.edge):
		case column == w.moving:
			return nil
		case n.Op == Read && n.Var.Slot == previous && n.Var.Column == column, !matters(column):
			n = nil
		default:
			return nil
		}
		w.next = append(w.next, n)
	}
	to := choose(w.filter, w.next[w.moving], null)
	isStoredColumn := func(n *Node) bool { return n.Op == Read && n.Var.Derived == nil }
	if canFail(w.from) || canFail(to) || t.plain && (!isStoredColumn(w.from) || !isStoredColumn(to)) {
		return nil
	}
	field := func(n *Node) Field {
		if isStoredColumn(n) {
			return n.Var.Field
		}
		return Field{Derived: t.planner.newDeriver(t.scope).hoist(n, w.edge)}
	}
	w.graph = &Detail{Table: w.edge.Table, Edge: Edge{field(w.from), field(to)}}
	return w
}

// rows turns a body for the recursion's rows into one for its seeds: it holds of the seed, or of a row that the seed leads to.
func (w *walk) rows(body each) each {
	return func(seed []*Node) *Node {
		row := slices.Clone(w.next)
		for column := range row {
			if row[column] == nil {
				row[column] = seed[column]
			}
		}
		reached := strict(DescendsFrom, w.graph, never, seed[w.moving], w.from)
		return or(body(seed), quantify(w.edge, scanAll, and(w.filter, reached, body(row))))
	}
}
