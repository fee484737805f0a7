package onec

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// layout is a configuration's data as PostgreSQL tables.
type layout struct {
	tables []*table
	// byName finds a table by the dump.Key of its object.
	byName map[string]*table
	values []value
	// users has a row for each user, and userRoles says which roles each holds. Both are among tables.
	users, userRoles *table

	source  *dump.Configuration
	mapping Mapping
	// objects are keyed by dump.Key, and recorders has the documents that write each of them.
	objects      map[string]*dump.Object
	recorders    map[string][]string
	kindsPresent map[*dump.Kind]bool
}

type table struct {
	// object is the policy's name for it. It is empty for a table that 1C keeps outside the configuration.
	object string
	// name may start with a schema.
	name    string
	columns []*column
	// source is the object, or the owner of the section.
	source   *dump.Object
	section  *dump.Section
	sections []*table
	mapped   *mappedObject
	// omitted names what the object has in 1C and the table lacks, or is "*" if that is unknown.
	omitted []string
}

type column struct {
	// field has no Name for a column that the policy does not name.
	field
	name string
	sql  sqlType
	// targets are the objects that it points at. If there may be several, typeColumn says which, by its name or by one of labels.
	targets    []string
	typeColumn *column
	labels     map[string]string
	primitives bool
}

func newLayout(c *dump.Configuration, mapping Mapping, summary *Summary) (*layout, error) {
	l := &layout{
		source: c, mapping: mapping, byName: map[string]*table{},
		objects: map[string]*dump.Object{}, recorders: map[string][]string{}, kindsPresent: map[*dump.Kind]bool{},
	}
	for _, o := range c.Objects {
		l.objects[dump.Fold(o.FullName())] = o
		for _, register := range o.Registers {
			if o.Kind == dump.Document {
				l.recorders[dump.Fold(register)] = append(l.recorders[dump.Fold(register)], o.FullName())
			}
		}
	}
	taken, err := l.nameTables(summary)
	problems := []error{err}
	for _, t := range l.tables {
		problems = append(problems, l.addColumns(t))
	}
	l.addUsers(taken)
	return l, errors.Join(append(problems, l.addValues())...)
}

func (l *layout) inLanguage(english, russian string) string {
	if l.source.Russian {
		return russian
	}
	return english
}

// nameOf spells an object's name as the platform does for #CurrentTableName, which templates compare with their arguments.
func (l *layout) nameOf(kind *dump.Kind, name string) string {
	return l.inLanguage(kind.English, kind.Russian) + "." + name
}

func (l *layout) nameTables(summary *Summary) (namespace, error) {
	taken, mapped := namespace{}, newTrackedMap(l.mapping.Objects)
	for _, name := range sortedKeys(l.mapping.Objects) {
		own := strings.TrimPrefix(l.mapping.Objects[name].Table, "public.")
		if taken[own] {
			return taken, l.mapping.errorf("the table %s is given to %s and to another object", own, name)
		}
		taken[own] = true
	}
	add := func(t *table, suffix string) bool {
		t.object = l.nameOf(t.source.Kind, t.source.Name) + suffix
		if t.mapped, _ = mapped.find(t.object); t.mapped != nil {
			t.name = t.mapped.Table
		} else if l.mapping.Only || l.byName[dump.Key(t.object)] != nil {
			return false
		} else {
			t.name = taken.claim(t.source.FullName() + suffix)
		}
		l.tables, l.byName[dump.Key(t.object)] = append(l.tables, t), t
		return true
	}
	for _, o := range l.source.Objects {
		owner := &table{source: o}
		if !add(owner, "") {
			summary.LeftOut.add("objects that the mapping does not list, with all rights on them", owner.object)
			continue
		}
		l.kindsPresent[o.Kind] = true
		if owner.omitted = slices.Clone(l.source.LostAttributes); o.Stub {
			owner.omitted = []string{"*"}
		}
		for i, section := range o.Sections {
			if lines := (&table{source: o, section: &o.Sections[i]}); add(lines, "."+section.Name) {
				owner.sections = append(owner.sections, lines)
			} else if l.mapping.Only {
				owner.omitted = append(owner.omitted, section.Name)
			}
		}
	}
	return taken, mapped.unusedError(l.mapping, "an object of the configuration, or a tabular section of one that is kept")
}

func (l *layout) addColumns(t *table) error {
	var fields []field
	if t.section != nil {
		fields = l.fieldsOfSection(t.source, *t.section)
	} else {
		fields = l.fieldsOf(t.source)
	}
	own := cmp.Or(t.mapped, &mappedObject{})
	names, types, references, taken := newTrackedMap(own.Fields), newTrackedMap(own.Types), newTrackedMap(own.References), columnNamespace()
	ownNames := slices.Collect(maps.Values(own.Fields))
	for _, reference := range own.References {
		ownNames = append(ownNames, reference.Type)
	}
	for _, name := range ownNames {
		if taken[name] {
			return l.mapping.errorf("%s uses the column %s twice, or PostgreSQL does", t.object, name)
		}
		taken[name] = true
	}
	if !slices.ContainsFunc(fields, func(f field) bool { return f.key }) {
		t.columns = append(t.columns, &column{field: field{key: true}, name: taken.claim("RowID"), sql: serialType})
	}
	var typeColumns, problems = []*column{}, []error{}
	for _, f := range withoutShadowed(fields) {
		if narrowed, ok := types.find(f.Name, f.russian); ok {
			if f.Type = (dump.Type{narrowed}); l.byName[dump.Key(narrowed)] != nil {
				f.Type = referenceTo(l.byName[dump.Key(narrowed)].source.FullName())
			} else if primitives[narrowed].name == "" {
				return l.mapping.errorf("the type of %s.%s must be Boolean, Number, String, Date, UUID or an object that is kept", t.object, f.Name)
			}
		}
		holds := l.resolveType(f.Type)
		c := &column{field: f, sql: holds.sqlType(), targets: holds.targets}
		var listed bool
		if c.name, listed = names.find(f.Name, f.russian); !listed && l.mapping.Only {
			t.omitted = append(t.omitted, f.Name)
		}
		if !listed && l.mapping.Only && !f.key {
			continue
		} else if !listed {
			c.name = taken.claim(f.Name)
		}
		if t.columns = append(t.columns, c); !listed && l.mapping.Only {
			c.Name, c.targets = "", nil
		} else if holds.composite() {
			reference, _ := references.find(f.Name, f.russian)
			c.primitives = holds.plain != nil
			c.typeColumn = &column{field: field{nullable: f.nullable}, name: reference.Type, sql: textType}
			typeColumns, problems = append(typeColumns, c), append(problems, l.label(c, reference.Targets))
		}
	}
	// These are named last, so that a field called OwnerType has the better claim.
	for _, c := range typeColumns {
		if c.typeColumn.name == "" {
			c.typeColumn.name = taken.claim(c.Name + ".Type")
		}
	}
	return errors.Join(append(problems, names.unusedError(l.mapping, "a field of "+t.object), types.unusedError(l.mapping, "a field of "+t.object),
		references.unusedError(l.mapping, "a field of several types that "+t.object+" keeps"))...)
}

// withoutShadowed keeps one field of each name. An object's own attribute replaces a standard field of the same name,
// unless that is the key.
func withoutShadowed(fields []field) (kept []field) {
	at := map[string]int{}
	for _, f := range fields {
		if i, taken := at[dump.Fold(f.Name)]; !taken {
			at[dump.Fold(f.Name)], kept = len(kept), append(kept, f)
		} else if kept[i].russian != "" && !kept[i].key {
			kept[i] = f
		}
	}
	return kept
}

// label records which object each value of the user's own type column stands for.
func (l *layout) label(c *column, labels map[string]string) error {
	if len(labels) == 0 {
		return nil
	}
	c.labels = map[string]string{}
	for _, label := range sortedKeys(labels) {
		target := l.byName[dump.Key(labels[label])]
		if target == nil {
			return l.mapping.errorf("the target %s of %s is not an object that is kept", labels[label], c.Name)
		}
		c.labels[label] = target.object
	}
	return nil
}

// stored lists the columns, each type column after its key.
func (t *table) stored() (all []*column) {
	for _, c := range t.columns {
		if all = append(all, c); c.typeColumn != nil {
			all = append(all, c.typeColumn)
		}
	}
	return all
}

// addUsers picks the users table, which is the catalog that the session parameter CurrentUser points at.
// A configuration does not say who holds which role, so it adds a table for that.
func (l *layout) addUsers(taken namespace) {
	key := uuidType
	var candidates []string
	for _, p := range l.source.Parameters {
		if holds := l.resolveType(p.Type); isCurrentUser(p.Name) && p.Type != nil {
			key, candidates = holds.sqlType(), holds.targets
		}
	}
	if len(candidates) != 1 && key == uuidType {
		candidates = []string{"Catalog.Users", "Catalog.Пользователи"}
	}
	for _, name := range candidates {
		l.users = cmp.Or(l.users, l.byName[dump.Key(name)])
	}
	if l.users == nil {
		l.users = &table{name: taken.claim("Users"), columns: []*column{{field: field{key: true}, name: "id", sql: key}}}
		l.tables = append(l.tables, l.users)
	}
	l.userRoles = &table{name: taken.claim("UserRoles"), columns: []*column{
		{field: field{key: true}, name: "user_id", sql: key}, {field: field{key: true}, name: "role", sql: textType},
	}}
	l.tables = append(l.tables, l.userRoles)
}
