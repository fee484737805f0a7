package plan

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strconv"

	"github.com/allowset/allowset/internal/core/schema"
)

// semantics is part of every Key. Raise it when a release corrects what some plan computes, or renumbers the kinds of
// node, so that parts stored by an earlier one are made again.
const semantics = 1

// identify digests all that decides a plan's value. kind tells apart the things that are made from equal plans.
func identify(p *Plan, kind string) Identity {
	var d description
	d.number(semantics)
	d.text(kind)
	for _, slot := range [...]*Slot{p.Row, p.User} {
		if slot != nil {
			d.table(slot.Table)
		}
	}
	d.node(p.Root)
	for _, derived := range p.Derived {
		d.tables = append(d.tables, derived.Tables...)
	}
	slices.Sort(d.tables)
	digest := sha256.Sum256(d.data)
	return Identity{Key: hex.EncodeToString(digest[:16]), Tables: slices.Compact(d.tables)}
}

// description is a text that no two different plans share, and the tables that it names.
type description struct {
	data   []byte
	tables []schema.OID
}

func (d *description) number(numbers ...int) {
	for _, number := range numbers {
		d.data = append(strconv.AppendInt(d.data, int64(number), 10), ' ')
	}
}

func (d *description) text(text string) {
	d.number(len(text))
	d.data = append(d.data, text...)
}

func (d *description) flag(set bool) { d.text(strconv.FormatBool(set)) }

func (d *description) table(of *schema.Table) {
	if d.number(int(of.OID)); isStored(of) {
		d.tables = append(d.tables, of.OID)
	}
}

func (d *description) field(of *schema.Table, field Field) {
	if d.number(field.Column); field.Derived != nil {
		d.text(field.Derived.Key)
	} else if of != nil {
		d.text(of.Columns[field.Column].Name)
	}
}

func (d *description) node(n *Node) {
	d.number(int(n.Op), len(n.Args))
	//exhaustive:enforce
	switch n.Op {
	case Const:
		d.number(int(n.Value.Kind), int(n.Value.Scale))
		d.text(strconv.FormatInt(n.Value.N, 10) + " " + n.Value.S)
	case Read:
		d.number(n.Var.Slot.ID)
		d.field(n.Var.Slot.Table, n.Var.Field)
	case Global:
		d.text(n.Shared.Key)
	case Call, Overlaps:
		d.text(n.Func.Name)
	case Clock:
		d.tables = append(d.tables, ClockOID)
	case DescendsFrom, Endless:
		d.table(n.Table)
		d.field(n.Table, n.Edge.From)
		d.field(n.Table, n.Edge.To)
	case Recurse:
		d.number(n.Slot.ID)
		d.flag(n.Distinct)
	case Lookup:
		d.table(n.Table)
		d.number(n.Column, len(n.Keys))
		d.number(n.Keys...)
	case Scalar:
		d.text(n.Parameter)
	case Compare:
		d.number(int(n.Comparison))
	case Exists:
		if d.number(n.Slot.ID); n.Slot.Table != nil {
			d.table(n.Slot.Table)
		}
	case Group:
		d.number(n.Width, len(n.Aggregates))
		for _, aggregate := range n.Aggregates {
			d.text(aggregate.Fold.Name)
			d.flag(aggregate.Distinct)
		}
	case Top:
		d.text(strconv.FormatInt(n.Limit, 10))
		d.number(n.Width, len(n.Order))
		for _, order := range n.Order {
			d.number(order.Column)
			d.flag(order.Descending)
		}
	case Case, Collect, And, Or, Not, IsNull, Part, Emit, Scan, Changed, Unnest:
	default:
		panic(unknownOp(n))
	}
	for _, arg := range n.Args {
		d.node(arg)
	}
}

// isStored reports whether a table is one of the database's, and not a computed relation or a Family's Keys.
func isStored(of *schema.Table) bool { return of != nil && of.OID != 0 }

// shapeOf hashes enough of a node to tell it from its siblings. It is the same in every process, as keys must be.
func shapeOf(n *Node) uint64 {
	const offset, prime = 14695981039346656037, 1099511628211 // those of FNV-1a
	shape := uint64(offset)
	mix := func(number uint64, text string) {
		shape = (shape ^ number) * prime
		for i := range len(text) {
			shape = (shape ^ uint64(text[i])) * prime
		}
	}
	mix(uint64(n.Op)<<8|uint64(n.Comparison), n.Value.S)
	mix(uint64(n.Value.N)+uint64(n.Column), "")
	slot := n.Slot
	switch {
	case n.Var != nil && n.Var.Derived != nil:
		mix(0, n.Var.Derived.Key)
	case n.Var != nil:
		slot = n.Var.Slot
		mix(uint64(n.Var.Column), "")
	case n.Shared != nil:
		mix(0, n.Shared.Key)
	case n.Func != nil:
		mix(0, n.Func.Name)
	}
	if slot != nil && slot.Table != nil {
		mix(uint64(slot.Table.OID), "")
	}
	for _, arg := range n.Args {
		mix(arg.shape>>32|arg.shape<<32, "")
	}
	return shape
}
