package policy

import (
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// This file reads the keys that describe the 1C platform's own tables, and texts that are taken from it unchanged.

// Tolerated lists the faults for which a policy asks not to be refused.
type Tolerated struct {
	// FaultyBranches makes a branch of a directive that does not compile an error only for the users who reach it.
	// An author's deliberate error message is not covered.
	FaultyBranches bool
	// AliasOnOtherTable takes a restriction's leading alias for the protected row, whatever table its FROM declares it on.
	AliasOnOtherTable bool
}

// Field names a column.
type Field struct {
	Name, Column diag.Text
	Reading      Reading
}

// Reading says how a field's value follows from its column's.
type Reading uint8

const (
	// AsStored is the column's value.
	AsStored Reading = iota
	// Negated is the opposite of a boolean column.
	Negated
	// Filled is true where the column holds anything but the empty reference.
	Filled
)

// Composite names the columns in which the platform keeps a field of several types, besides the field's own,
// which holds a reference's key. A column that the field does not have is empty.
type Composite struct {
	// Type is one byte that says which of the others holds the value. Without it, the value is a reference or UNDEFINED.
	Type diag.Text
	// Table is four bytes, the Number of the object that a reference points at. Without it, there is one target.
	Table                         diag.Text
	Boolean, Number, Date, String diag.Text
}

func (r *reader) tolerated(node *yaml.Node) (t Tolerated) {
	for _, name := range r.names(node, "tolerate") {
		switch name.Value {
		case "faulty_branches":
			t.FaultyBranches = true
		case "alias_on_other_table":
			t.AliasOnOtherTable = true
		default:
			r.problems.Errorf(name.Position, "%q cannot be tolerated; the choices are faulty_branches and alias_on_other_table", name.Value)
		}
	}
	return t
}

func (r *reader) field(name diag.Text, node *yaml.Node) Field {
	f := Field{Name: name}
	if node.Kind != yaml.MappingNode {
		f.Column = r.name(node)
		return f
	}
	if len(node.Content) != 2 {
		r.errorf(node, "the field %s must be a column's name, {not: COLUMN} or {filled: COLUMN}", name.Value)
	}
	r.record(node, "the field "+name.Value, keys{
		"not":    func(n *yaml.Node) { f.Column, f.Reading = r.name(n), Negated },
		"filled": func(n *yaml.Node) { f.Column, f.Reading = r.name(n), Filled },
	})
	return f
}

func (r *reader) objectNumber(node *yaml.Node) uint32 {
	number, err := strconv.ParseUint(node.Value, 10, 32)
	if err != nil || number == 0 {
		r.errorf(node, "number must be a whole number above zero, such as the 12 of _reference12")
	}
	return uint32(number)
}

func (r *reader) composite(node *yaml.Node) *Composite {
	c := &Composite{}
	column := func(into *diag.Text) func(*yaml.Node) { return func(n *yaml.Node) { *into = r.name(n) } }
	r.record(node, "composite", keys{
		"type": column(&c.Type), "table": column(&c.Table),
		"boolean": column(&c.Boolean), "number": column(&c.Number), "date": column(&c.Date), "string": column(&c.String),
	})
	if c.Type.Value == "" && (c.Table.Value == "" || c.HasPrimitives()) {
		r.errorf(node, "composite needs the key type, unless table is its only key")
	}
	return c
}

// HasPrimitives reports whether the field can hold anything but a reference or UNDEFINED.
func (c *Composite) HasPrimitives() bool {
	return c.Boolean.Value != "" || c.Number.Value != "" || c.Date.Value != "" || c.String.Value != ""
}

// values reads what VALUE(…) stands for: a text, or {query: …} for a key that must be looked up.
func (r *reader) values(node *yaml.Node, p *Policy) {
	r.each(node, "values", syntax.FoldObject, func(name diag.Text, value *yaml.Node) {
		if value.Kind != yaml.MappingNode {
			p.Values = append(p.Values, Pair{Name: name, Value: r.scalar(value)})
			return
		}
		what := "the value " + name.Value
		r.record(value, what, keys{"query": func(n *yaml.Node) {
			p.QueriedValues = append(p.QueriedValues, Pair{Name: name, Value: r.filledCode(n, what)})
		}}, "query")
	})
}
