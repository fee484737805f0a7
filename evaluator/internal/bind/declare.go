package bind

import (
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// declareObjects works in passes, since an object may refer to one that the file declares later.
func (m *Model) declareObjects(declarations []policy.Object, problems *diag.List) {
	var sound []policy.Object
	byTable := map[*schema.Table][]*Object{}
	for _, d := range declarations {
		object := m.declareFields(d, problems)
		m.objects[syntax.FoldObject(d.Name.Value)] = object
		if object != nil {
			sound, m.declared = append(sound, d), append(m.declared, object)
			byTable[object.Table] = append(byTable[object.Table], object)
			object.declareSeparators(d.Separators, problems)
			m.declareNumber(object, d, problems)
		}
	}
	var sums []*Object
	for _, table := range m.catalog.Tables {
		if objects := byTable[table]; len(objects) == 1 {
			m.views[table.OID] = objects[0]
		} else {
			m.views[table.OID] = &Object{Name: table.String(), Table: table, references: map[int]*reference{}}
			sums = append(sums, m.views[table.OID])
		}
	}
	for _, object := range slices.Concat(m.declared, sums) {
		m.followForeignKeys(object)
	}
	for i, object := range m.declared {
		m.declareSection(object, sound[i], problems)
		if sound[i].FollowsOwner && object.owner == nil {
			problems.Errorf(sound[i].Name.Position, "%s has follows_owner, but no owner: a tabular section's name is its owner's, a dot and its own", object.Name)
		}
	}
	for i, object := range m.declared {
		for _, d := range sound[i].References {
			m.declareReference(object, d, problems)
		}
		declareDimensions(object, sound[i].Dimensions, problems)
		object.assumeParent()
		object.omitted = sound[i].Omitted
	}
	for _, sum := range sums {
		sum.absorb(byTable[sum.Table])
		sum.assumeParent()
	}
	for _, object := range m.declared {
		object.resolved = &nameCache{columns: map[syntax.Name]int{}}
	}
}

func (m *Model) declareFields(d policy.Object, problems *diag.List) *Object {
	table, err := m.tableNamed(d.Table.Value)
	if err != nil {
		problems.Errorf(d.Table.Position, "%v", err)
		return nil
	}
	object := &Object{Name: d.Name.Value, Table: table, aliases: []string{d.Name.Value}, references: map[int]*reference{}}
	bare := &Object{Name: table.String(), Table: table}
	for _, f := range d.Fields {
		column, err := bare.Column(f.Column.Value)
		if err == nil {
			err = checkReading(f.Reading, value.OfColumn(table, column))
		}
		if err != nil {
			problems.Errorf(f.Column.Position, "%v", err)
		} else {
			object.fields = append(object.fields, field{f.Name.Value, column, f.Reading})
		}
	}
	return object
}

// followForeignKeys prefers a column's own foreign key to one that it shares with other columns.
func (m *Model) followForeignKeys(object *Object) {
	for _, key := range object.Table.ForeignKeys {
		target := m.views[key.Target]
		if target == nil {
			continue
		}
		for _, column := range key.Columns {
			to := &reference{target: target, keys: key.TargetColumns}
			if len(key.Columns) > 1 {
				to.columns = key.Columns
			}
			switch old := object.references[column]; {
			case old == nil, old.columns != nil && to.columns == nil:
				object.references[column] = to
			case (old.columns == nil) == (to.columns == nil) && old.target != target:
				old.rival = target
			}
		}
	}
}

// declareSection makes Kind.Name.Section a tabular section of Kind.Name.
func (m *Model) declareSection(lines *Object, d policy.Object, problems *diag.List) {
	name := d.Name
	cut := strings.LastIndexByte(name.Value, '.')
	if cut < 0 {
		return
	}
	written := splitName(name.Value[:cut])
	owner := m.known(exactly(written), written)
	if owner == nil {
		return
	}
	lines.owner = owner
	column, _ := lines.named(syntax.Name{Text: "Ref"})
	if column < 0 {
		var pointing []int
		for candidate, to := range lines.references {
			if to.target.Table == owner.Table && to.columns == nil {
				pointing = append(pointing, candidate)
			}
		}
		if len(pointing) != 1 {
			problems.Errorf(name.Position, "%s is a tabular section, so it needs a field Ref that points at %s: fields: {Ref: COLUMN}", lines.Name, owner.Name)
			return
		}
		column = pointing[0]
		lines.fields = append(lines.fields, field{name: "Ref", column: column})
	}
	if pointable(lines, column, owner, name.Position, problems) {
		lines.references[column] = &reference{target: owner, keys: owner.Key()}
		owner.Sections = append(owner.Sections, Section{Name: name.Value[cut+1:], Lines: lines, Owner: column, FollowsOwner: d.FollowsOwner, Declared: name})
	}
}

func (m *Model) declareReference(object *Object, d policy.Reference, problems *diag.List) {
	column, err := object.Column(d.Field.Value)
	if err != nil {
		problems.Errorf(d.Field.Position, "%v", err)
		return
	}
	if d.Target.Value != "" {
		if target := m.reported(d.Target, problems); target != nil && pointable(object, column, target, d.Target.Position, problems) {
			object.references[column] = &reference{target: target, keys: target.Key()}
		}
		return
	}
	if d.Composite != nil {
		m.declareComposite(object, column, d, problems)
		return
	}
	types := &typeColumn{primitives: d.Primitives}
	if d.Primitives && value.OfColumn(object.Table, column).SQL() != "uuid" {
		problems.Errorf(d.Field.Position, "a field with `primitives` keeps its values as keys, so its column must be a uuid")
		return
	}
	if types.column, err = object.Column(d.TypeColumn.Value); err != nil {
		problems.Errorf(d.TypeColumn.Position, "%v", err)
		return
	}
	labelType := value.OfColumn(object.Table, types.column)
	var labels []value.Value
	for _, pair := range d.Targets {
		label, err := labelType.Input(pair.Name.Value)
		if err != nil {
			problems.Errorf(pair.Name.Position, "column %q cannot hold this: %v", d.TypeColumn.Value, err)
		}
		if target := m.reported(pair.Value, problems); err == nil && target != nil && pointable(object, column, target, pair.Value.Position, problems) {
			labels, types.targets = append(labels, label), append(types.targets, target)
		}
	}
	if types.toTag, err = m.tagLabels(labelType, labels, types); err != nil {
		problems.Errorf(d.TypeColumn.Position, "%v", err)
		return
	}
	object.references[column] = &reference{types: types}
}

// pointable reports whether a column can hold the key of target, and says why not.
func pointable(from *Object, column int, target *Object, at diag.Position, problems *diag.List) bool {
	if len(target.Key()) != 1 {
		problems.Errorf(at, "a reference needs a primary key of one column, which %s lacks; write a JOIN instead", target.Table)
		return false
	}
	if _, _, err := value.Coerce(value.Eq, value.OfColumn(from.Table, column), value.OfColumn(target.Table, target.Key()[0])); err != nil {
		problems.Errorf(at, "%s of %s cannot point at %s: %v", from.fieldName(column), from.Name, target.Name, err)
		return false
	}
	return true
}

func declareDimensions(object *Object, names []diag.Text, problems *diag.List) {
	if names != nil {
		object.dimensions = []int{}
	}
	for _, name := range names {
		column, err := object.Column(name.Value)
		if err != nil {
			problems.Errorf(name.Position, "%v", err)
			continue
		}
		object.dimensions = append(object.dimensions, column)
		if to := object.references[column]; to != nil && to.types != nil {
			object.dimensions = append(object.dimensions, to.types.columns()...)
		}
	}
}

// assumeParent makes the standard field Parent point at its own table, where nothing says otherwise.
func (o *Object) assumeParent() {
	parent, _ := o.named(syntax.Name{Text: "Parent"})
	if parent >= 0 && o.references[parent] == nil && o.owner == nil && pointable(o, parent, o, diag.Position{}, new(diag.List)) {
		o.references[parent] = &reference{target: o, keys: o.Key()}
	}
}

// absorb gives a table that several objects stand for whatever they do not disagree on.
func (o *Object) absorb(objects []*Object) {
	for _, object := range objects {
		o.aliases = append(o.aliases, object.Name)
		o.fields = append(o.fields, object.fields...)
		o.Sections, o.omitted = append(o.Sections, object.Sections...), append(o.omitted, object.omitted...)
		for _, s := range object.separators {
			if !slices.ContainsFunc(o.separators, func(other separator) bool { return other.column == s.column }) {
				o.separators = append(o.separators, s)
			}
		}
		maps.Copy(o.references, object.references)
	}
	all := slices.Clone(o.fields)
	o.fields = slices.DeleteFunc(o.fields, func(f field) bool {
		return slices.ContainsFunc(all, func(other field) bool {
			return (other.column != f.column || other.reading != f.reading) && syntax.FoldField(other.name) == syntax.FoldField(f.name)
		})
	})
	for _, object := range objects {
		for column, to := range object.references {
			if kept := o.references[column]; kept.target != nil && to.target != nil && kept.target.Table != to.target.Table {
				o.references[column] = &reference{target: kept.target, keys: kept.keys, columns: kept.columns, rival: to.target}
			}
		}
	}
}
