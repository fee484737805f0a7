package catalog

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/allowset/allowset/internal/core/schema"
)

// shape is all that a compiled policy may assume about one selection.
type shape struct {
	OID           schema.OID
	Schema, Name  string
	Columns       []schema.Column
	Key, Identity []string
	Members       []schema.OID
	Unfollowable  string `json:",omitempty"`
	// Constraints are the unique sets and foreign keys over selected columns. Gaining one is harmless.
	Constraints []constraint
	// Definitions is as in schema.Selection. Redefined checks it.
	Definitions map[string]string `json:",omitempty"`
}

type constraint struct {
	Columns []string
	// Target is zero for a unique set.
	Target        schema.OID `json:",omitempty"`
	TargetColumns []string   `json:",omitempty"`
}

func (s shape) String() string { return s.Schema + "." + s.Name }

func names(t *schema.Table, columns []int) (list []string) {
	for _, column := range columns {
		list = append(list, t.Columns[column].Name)
	}
	return list
}

// column returns the place of a column in the shape, or -1.
func (s shape) column(name string) int {
	return slices.IndexFunc(s.Columns, func(c schema.Column) bool { return c.Name == name })
}

// shapesOf leaves out the foreign keys to tables for which find returns nil.
func shapesOf(selections []schema.Selection, find func(schema.OID) *schema.Table) []shape {
	shapes := make([]shape, len(selections))
	for i, selection := range selections {
		t := selection.Table
		s := shape{OID: t.OID, Schema: t.Schema, Name: t.Name, Key: names(t, t.Key), Identity: names(t, t.Identity),
			Members: t.Members, Unfollowable: t.Unfollowable, Definitions: selection.Definitions}
		for _, column := range selection.Columns {
			s.Columns = append(s.Columns, t.Columns[column])
		}
		selected := func(columns []int) bool {
			return !slices.ContainsFunc(columns, func(c int) bool { return !slices.Contains(selection.Columns, c) })
		}
		for _, unique := range t.Unique {
			if selected(unique) {
				s.Constraints = append(s.Constraints, constraint{Columns: slices.Sorted(slices.Values(names(t, unique)))})
			}
		}
		for _, key := range t.ForeignKeys {
			if target := find(key.Target); target != nil && selected(key.Columns) {
				s.Constraints = append(s.Constraints, constraint{names(t, key.Columns), key.Target, names(target, key.TargetColumns)})
			}
		}
		shapes[i] = s
	}
	return shapes
}

// Reselect finds the selections in this state. It leaves out, and lists, those that have changed in a way that matters.
func (s *State) Reselect(selections []schema.Selection) (current []schema.Selection, changes []Change) {
	tables := make(map[schema.OID]*schema.Table, len(selections))
	for _, selection := range selections {
		tables[selection.Table.OID] = selection.Table
	}
	for _, old := range shapesOf(selections, func(oid schema.OID) *schema.Table { return tables[oid] }) {
		selection, change := s.reselect(old)
		if change == "" && tables[old.OID].Visible && !selection.Table.Visible {
			change = fmt.Sprintf("the name %s no longer means %s", old.Name, old)
		}
		if change == "" {
			current = append(current, selection)
		} else {
			changes = append(changes, Change{old.OID, change})
		}
	}
	return current, changes
}

func (s *State) reselect(old shape) (selection schema.Selection, change string) {
	if selection.Table, selection.Definitions = s.table(old.OID), old.Definitions; selection.Table == nil {
		return selection, fmt.Sprintf("table %s was dropped", old)
	}
	for _, column := range old.Columns {
		position := slices.IndexFunc(selection.Table.Columns, func(c schema.Column) bool { return c.Name == column.Name })
		if position < 0 {
			return selection, fmt.Sprintf("column %s of %s was dropped or renamed", column.Name, old)
		}
		selection.Columns = append(selection.Columns, position)
	}
	// A foreign key to a table that was not read is no longer relied on.
	old.Constraints = slices.DeleteFunc(slices.Clone(old.Constraints), func(c constraint) bool { return c.Target != 0 && s.relations[c.Target] == nil })
	return selection, old.change(shapesOf([]schema.Selection{selection}, s.table)[0])
}

// change says what a compiled policy may no longer assume, or is empty.
func (s shape) change(now shape) string {
	switch {
	case s.Schema != now.Schema || s.Name != now.Name:
		return fmt.Sprintf("table %s was renamed to %s", s, now)
	case !slices.Equal(s.Members, now.Members):
		return fmt.Sprintf("a partition or child of %s was added or removed", s)
	case s.Unfollowable == "" && now.Unfollowable != "":
		return fmt.Sprintf("%s can no longer be followed: %s", s, now.Unfollowable)
	case !slices.Equal(s.Key, now.Key):
		return fmt.Sprintf("the primary key of %s changed", s)
	case !slices.Equal(s.Identity, now.Identity):
		return fmt.Sprintf("the replica identity of %s changed", s)
	}
	for i, old := range s.Columns {
		if change := columnChange(old, now.Columns[i]); change != "" {
			return fmt.Sprintf("column %s of %s %s", old.Name, s, change)
		}
	}
	for _, old := range s.Constraints {
		if !slices.ContainsFunc(now.Constraints, func(c constraint) bool { return reflect.DeepEqual(c, old) }) {
			kind := "foreign key"
			if old.Target == 0 {
				kind = "unique constraint"
			}
			return fmt.Sprintf("the %s on (%s) of %s was dropped or changed", kind, strings.Join(old.Columns, ", "), s)
		}
	}
	return ""
}

func columnChange(old, now schema.Column) string {
	switch {
	case old.Type.OID == now.Type.OID && !slices.Equal(scalar(old.Type).Labels, scalar(now.Type).Labels):
		return "has other enum labels"
	case old.Type.Collation != now.Type.Collation:
		return "changed its type or collation"
	case !reflect.DeepEqual(old.Type, now.Type):
		return "changed its type"
	case old.NotNull && !now.NotNull:
		return "is no longer NOT NULL"
	case old.Unfollowable == "" && now.Unfollowable != "":
		return "can no longer be followed: " + now.Unfollowable
	}
	return ""
}

// SameText reports whether ALTER COLUMN can turn one type into the other and leave the text of every value as it is.
func SameText(a, b schema.OID) bool {
	textual := func(oid schema.OID) bool { return oid == pgtype.TextOID || oid == pgtype.VarcharOID }
	return a == b || textual(a) && textual(b)
}

// scalar peels arrays off a type.
func scalar(t schema.Type) schema.Type {
	for t.Element != nil {
		t = *t.Element
	}
	return t
}
