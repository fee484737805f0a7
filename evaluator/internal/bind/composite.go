package bind

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// The 1C platform keeps a field of several types in up to seven columns. This file reduces them to the same two
// expressions, a key and a tag, as any other such field has. For example:
//
//	_type  _l    _rtref      _rrref        key           tag
//	\x01   false \x00000000  zeros         zeros         ""           UNDEFINED
//	\x02   true  \x00000000  zeros         \x00…02       "boolean"    TRUE
//	\x08   false \x0000000c  \xa6c3…       \xa6c3…       "0000000c"   a row of the object with number 12

// The values of the _type column.
const (
	storedUndefined = "\x01"
	storedBoolean   = "\x02"
	storedNumber    = "\x03"
	storedDate      = "\x04"
	storedString    = "\x05"
	storedReference = "\x08"
)

// composite has the numbers of such a field's further columns, and -1 for each that it lacks.
type composite struct {
	storedType, table             int
	boolean, number, date, string int
}

func (c *composite) columns() (present []int) {
	for _, column := range []int{c.storedType, c.table, c.boolean, c.number, c.date, c.string} {
		if column >= 0 {
			present = append(present, column)
		}
	}
	return present
}

func bytesValue(raw string) value.Value { return value.Value{Kind: value.KindBytes, S: raw} }

// declareNumber makes an object's number its tag, so that a column of numbers needs no table of labels.
func (m *Model) declareNumber(object *Object, d policy.Object, problems *diag.List) {
	if d.Number == 0 {
		return
	}
	tag := fmt.Sprintf("%08x", d.Number)
	if known, tagged := m.tags[object.Table]; known != tag && (tagged || m.tagsTaken[tag]) {
		problems.Errorf(d.Name.Position, "the number %d is another table's, or %s has two numbers", d.Number, object.Table)
	}
	object.numbered, m.tags[object.Table], m.tagsTaken[tag] = true, tag, true
}

func (m *Model) declareComposite(object *Object, column int, d policy.Reference, problems *diag.List) {
	sound := true
	member := func(name diag.Text, fits func(value.Type) bool, wanted string) int {
		if name.Value == "" {
			return -1
		}
		column, err := object.Column(name.Value)
		if err == nil && !fits(value.OfColumn(object.Table, column)) {
			err = fmt.Errorf("the column %s must be %s, and it is %s", name.Value, wanted, value.OfColumn(object.Table, column))
		}
		if err != nil {
			sound = false
			problems.Errorf(name.Position, "%v", err)
		}
		return column
	}
	member(d.Field, isBytea, "bytea")
	c := &composite{
		storedType: member(d.Composite.Type, isBytea, "bytea"),
		table:      member(d.Composite.Table, isBytea, "bytea"),
		boolean:    member(d.Composite.Boolean, value.Type.IsBool, "boolean"),
		number:     member(d.Composite.Number, value.NumericType.Same, "numeric"),
		date:       member(d.Composite.Date, value.TimestampType.Same, "timestamp"),
		string:     member(d.Composite.String, isString, "a string"),
	}
	if !sound {
		return
	}
	if c.table < 0 && len(d.Targets) > 1 {
		problems.Errorf(d.Field.Position, "%s has several targets, so composite needs the key table", d.Field.Value)
	}
	types := &typeColumn{composite: c, primitives: d.Composite.HasPrimitives()}
	for _, pair := range d.Targets {
		switch target := m.reported(pair.Value, problems); {
		case target == nil:
		case c.table >= 0 && !target.numbered:
			problems.Errorf(pair.Value.Position, "%s is a target of a composite field, so it needs a number", target.Name)
		case pointable(object, column, target, pair.Value.Position, problems):
			types.targets = append(types.targets, target)
		}
	}
	object.references[column] = &reference{types: types}
}

func isBytea(t value.Type) bool { return t.SQL() == "bytea" }

func isString(t value.Type) bool { return t.IsText() || t.IsMChar() }

// readComposite returns the key and the tag of a field whose own column is keyColumn.
func (b *binder) readComposite(at syntax.Node, r row, keyColumn int, types *typeColumn) (key, tag tree.Expr) {
	c, bytea := types.composite, value.OfColumn(r.object.Table, keyColumn)
	for _, column := range c.columns() {
		b.check(at, followableColumn(r.object.Table, column))
	}
	cell := func(column int) tree.Expr { return r.cell(column, tree.Span{}) }
	// A reference to an object that the policy lacks gets a tag that no table has.
	tag = text("?")
	if c.table >= 0 {
		tag = apply(tagOfNumber, cell(c.table))
	} else if types.targets != nil {
		tag = text(b.model.tag(types.targets[0]))
	}
	if c.storedType < 0 {
		return r.cell(keyColumn, b.span(at)), tag
	}
	keys := &tree.Case{Node: tree.Node{Type: bytea, Span: b.span(at)}, Else: null(bytea)}
	tags := &tree.Case{Node: tree.Node{Type: value.TextType}, Else: null(value.TextType)}
	arm := func(stored string, key, tag tree.Expr) {
		holds := func() tree.Expr { return equal(cell(c.storedType), constant(bytesValue(stored), bytea, tree.Span{})) }
		keys.Arms, tags.Arms = append(keys.Arms, tree.Arm{When: holds(), Then: key}), append(tags.Arms, tree.Arm{When: holds(), Then: tag})
	}
	zero, _ := bytea.Zero()
	arm(storedUndefined, constant(zero, bytea, tree.Span{}), text(undefinedTag))
	if keyColumn != c.storedType {
		arm(storedReference, cell(keyColumn), tag)
	}
	if c.boolean >= 0 {
		arm(storedBoolean, when(cell(c.boolean), booleanKey(true, bytea), booleanKey(false, bytea)), text("boolean"))
	}
	for _, member := range []struct {
		stored string
		column int
	}{{storedNumber, c.number}, {storedDate, c.date}, {storedString, c.string}} {
		if member.column >= 0 {
			keyOf, tag := primitiveKey(value.OfColumn(r.object.Table, member.column), bytea)
			arm(member.stored, apply(keyOf, cell(member.column)), text(tag))
		}
	}
	return keys, tags
}

// tagOfNumber turns a table's number into its tag. Zero stands for UNDEFINED.
var tagOfNumber = &value.Func{
	Name: "tag of a table's number", Result: value.TextType,
	Apply: func(args []value.Value) value.Value {
		if args[0].S == "\x00\x00\x00\x00" {
			return value.Text(undefinedTag)
		}
		return value.Text(hex.EncodeToString([]byte(args[0].S)))
	},
	SQL: func(args []string) string {
		return "(CASE " + args[0] + " WHEN decode('00000000', 'hex') THEN '' ELSE encode(" + args[0] + ", 'hex') END)"
	},
}

// primitiveKey returns the function that gives a number, a date or a string a key, which is the same only for equal
// values, and the tag that goes with it. The function is nil for any other type.
func primitiveKey(of, bytea value.Type) (keyOf *value.Func, tag string) {
	keyOf = &value.Func{Result: bytea}
	var sql string
	switch {
	case of.IsInteger(), of.Same(value.NumericType):
		tag, sql = "number", "convert_to(trim_scale(CAST(@ AS numeric))::text, 'UTF8')"
		keyOf.Apply = func(args []value.Value) value.Value { return bytesValue(value.NumericType.Format(args[0].Key())) }
	case of.Same(value.TimestampType):
		tag, sql = "date", "timestamp_send(@)"
		keyOf.Apply = func(args []value.Value) value.Value {
			return bytesValue(string(binary.BigEndian.AppendUint64(nil, uint64(args[0].N))))
		}
	case isString(of):
		// SQL has no function for mvarchar's key. This one gives other bytes, which are equal for the same ordinary strings.
		tag, sql, keyOf.Fallible = "string", "convert_to(lower(rtrim((@)::text)), 'UTF8')", true
		keyOf.Apply = func(args []value.Value) value.Value {
			key, err := value.MCharKey(args[0].S)
			if err != nil {
				return value.Error(err.Error())
			}
			return bytesValue(key)
		}
	default:
		return nil, ""
	}
	keyOf.Name = "key of a " + tag
	keyOf.SQL = func(args []string) string { return strings.Replace(sql, "@", args[0], 1) }
	return keyOf, tag
}

// asComposite spells a number, a date or a string as a composite field holds it. It leaves any other operand as it is.
func asComposite(o operand, bytea value.Type) operand {
	keyOf, tag := primitiveKey(o.typ(), bytea)
	if keyOf == nil || o.invalid || o.isType || o.mixed.is() || o.untyped != nil && !o.untyped.quoted {
		return o
	}
	// A constant is not converted here, since the SQL translation must make its key as it makes the column's.
	keyed := operand{expr: call(keyOf, o.expr.Info().Span, o.expr), mixed: mixed{tag: text(tag), declared: true, primitives: true}}
	if _, fixed := o.expr.(*tree.Const); !fixed {
		keyed.mixed.tag = when(notNull(o.expr), keyed.mixed.tag, null(value.TextType))
	}
	return keyed
}
