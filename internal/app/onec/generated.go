package onec

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// This file fills in a layout with generated names, or with the mapping's own, for data that is copied out of 1C.

func (l *layout) generateTables(summary *Summary) error {
	taken, err := l.nameTables(summary)
	problems := []error{err}
	for _, t := range l.tables {
		problems = append(problems, l.addColumns(t))
	}
	l.addUsers(taken)
	return errors.Join(problems...)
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
		l.add(t)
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
	fields := l.fieldsOfTable(t)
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

// allColumns lists the columns, each type column after its key.
func (t *table) allColumns() (all []*column) {
	for _, c := range t.columns {
		if all = append(all, c); c.typeColumn != nil {
			all = append(all, c.typeColumn)
		}
	}
	return all
}

// addUsers adds a table that says who holds which role, since a configuration does not.
// If the configuration has no catalog of users, it adds one too.
func (l *layout) addUsers(taken namespace) {
	var key sqlType
	if l.users, key = l.usersCatalog(); l.users == nil {
		l.users = &table{name: taken.claim("Users"), columns: []*column{{field: field{key: true}, name: "id", sql: key}}}
		l.tables = append(l.tables, l.users)
	}
	l.userRoles = &table{name: taken.claim("UserRoles"), columns: []*column{
		{field: field{key: true}, name: "user_id", sql: key}, {field: field{key: true}, name: "role", sql: textType},
	}}
	l.tables = append(l.tables, l.userRoles)
}
