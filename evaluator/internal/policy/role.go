package policy

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/internal/core/access"
)

func (r *reader) role(name diag.Text, node *yaml.Node) Role {
	role := Role{Name: name}
	r.record(node, "the role "+name.Value, keys{
		"full":           func(n *yaml.Node) { role.Full = r.flag(n, "full") },
		"administration": func(n *yaml.Node) { role.Administration = r.flag(n, "administration") },
		"templates":      func(n *yaml.Node) { role.Templates = r.templates(n, true) },
		"tables":         func(n *yaml.Node) { role.Tables = named(r, n, "tables", foldTable, r.table) },
	})
	return role
}

func (r *reader) table(name diag.Text, node *yaml.Node) Table {
	table := Table{Name: name}
	rights := keys{"other": func(n *yaml.Node) {
		table.Other = r.names(n, "other")
		for _, other := range table.Other {
			if right := access.Right(syntax.FoldRight(other.Value)); slices.Contains(access.RowRights[:], right) {
				r.problems.Errorf(other.Position, "%s is a right on rows; grant it with the key %s", other.Value, right)
			}
		}
	}}
	dormant := keys{}
	rights["dormant"] = func(n *yaml.Node) { r.record(n, "dormant", dormant) }
	for _, right := range access.RowRights {
		dormant[string(right)] = func(n *yaml.Node) {
			table.Dormant = append(table.Dormant, Right{Name: right, Position: r.position(n), Entries: r.dormantEntries(n)})
		}
		rights[string(right)] = func(n *yaml.Node) {
			if entries := r.entries(right, n); entries != nil {
				table.Rights = append(table.Rights, Right{Name: right, Position: r.position(n), Entries: entries})
			}
		}
	}
	r.record(node, "the table "+name.Value, rights)
	return table
}

// entries returns nil for a right that is not granted.
func (r *reader) entries(right access.Right, node *yaml.Node) []Entry {
	if node.Kind != yaml.SequenceNode {
		where, granted := r.restriction(node, "the right "+string(right))
		if !granted {
			return nil
		}
		return []Entry{{Where: where}}
	}
	switch {
	case right != access.Read:
		r.errorf(node, "only read takes a list; %s takes one restriction, true or false", right)
	case len(node.Content) == 0:
		r.errorf(node, "the list of restrictions is empty; write true to allow every row, or false to allow none")
	}
	r.refuseAnchor(node, "the right "+string(right))
	var entries []Entry
	coversRest := false
	for _, item := range node.Content {
		entry := r.entry(r.resolve(item))
		if entry.Fields == nil && coversRest {
			r.errorf(item, "an earlier entry already covers all the other fields; join the two conditions with AND")
		}
		coversRest = coversRest || entry.Fields == nil
		entries = append(entries, entry)
	}
	return entries
}

// dormantEntries takes any list, since what grants nothing need not make sense yet.
func (r *reader) dormantEntries(node *yaml.Node) (entries []Entry) {
	if node.Kind != yaml.SequenceNode {
		where, _ := r.restriction(node, "a dormant restriction")
		return []Entry{{Where: where}}
	}
	for _, item := range node.Content {
		entries = append(entries, r.entry(r.resolve(item)))
	}
	return entries
}

func (r *reader) entry(node *yaml.Node) (entry Entry) {
	r.record(node, "an entry of read", keys{
		"fields": func(n *yaml.Node) {
			if entry.Fields = r.names(n, "fields"); n.Kind == yaml.SequenceNode && len(n.Content) == 0 {
				r.errorf(n, "fields is empty; leave it out to cover all the other fields")
			}
		},
		"where": func(n *yaml.Node) {
			var granted bool
			if entry.Where, granted = r.restriction(n, "where"); !granted {
				entry.Where.Value = "WHERE FALSE"
			}
		},
	}, "where")
	return entry
}

// restriction reads a text, true or false.
func (r *reader) restriction(node *yaml.Node, what string) (where diag.Text, granted bool) {
	where = r.code(node, what)
	if isBool(node) {
		where.Value = ""
		return where, r.flag(node, what)
	}
	return where, true
}
