package catalog

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/allowset/allowset/internal/core/schema"
)

// StreamsGenerated reports whether this server can stream stored generated columns.
func (s *State) StreamsGenerated() bool { return s.Version >= 180000 }

// Catalog describes every relation that was read.
func (s *State) Catalog() *schema.Catalog {
	c := &schema.Catalog{SearchPath: s.SearchPath}
	for _, r := range s.ordered {
		c.Tables = append(c.Tables, s.table(r.OID))
	}
	return c
}

// table returns nil for a relation that does not exist.
func (s *State) table(oid schema.OID) *schema.Table {
	r := s.relations[oid]
	if t := s.tables[oid]; t != nil || r == nil {
		return t
	}
	members := s.Members(oid)
	t := &schema.Table{OID: oid, Schema: r.Schema, Name: r.Name, Visible: r.meaning == oid}
	s.tables[oid] = t
	for _, m := range members {
		t.Members = append(t.Members, m.OID)
		t.EstimatedRows += m.rows
		if why := m.unfollowable(); why != "" && m == r {
			t.Unfollowable = "it is " + why
		} else if why != "" {
			t.Unfollowable = fmt.Sprintf("its part %s is %s", m, why)
		}
	}
	t.Columns = slices.Grow(t.Columns, len(r.attributes))
	for _, a := range r.attributes {
		t.Columns = append(t.Columns, s.column(a, members))
	}
	inherited := r.kind != partitioned && len(members) > 1
	for _, index := range r.indexes {
		columns := r.positions(index.columns)
		if index.immediate && index.ordinary && !inherited && !slices.ContainsFunc(t.Unique, sameSet(columns)) {
			t.Unique = append(t.Unique, columns)
		}
	}
	if key := r.key(); key != nil {
		t.Key = r.positions(key.columns)
	}
	t.Identity, _ = s.identity(r)
	for _, key := range r.foreignKeys {
		if target := s.relations[key.target]; target != nil {
			t.ForeignKeys = append(t.ForeignKeys, schema.ForeignKey{
				Columns: r.positions(key.columns), Target: key.target, TargetColumns: target.positions(key.targetColumns)})
		}
	}
	return t
}

func (s *State) column(a attribute, members []*Relation) schema.Column {
	c := schema.Column{Name: a.name, Type: a.typ, NotNull: a.notNull}
	for _, m := range members {
		own := m.attribute(a.name)
		c.NotNull = c.NotNull && own.notNull
		switch {
		case own.generated == 'v':
			c.Unfollowable = "it is a virtual generated column, which PostgreSQL does not stream"
		case own.generated != 0 && !s.StreamsGenerated():
			c.Unfollowable = "it is a generated column, which PostgreSQL streams only from version 18"
		}
	}
	return c
}

// PasswordTable is where a 1C infobase keeps its users with their password hashes.
const PasswordTable = "v8users"

func (r *Relation) unfollowable() string {
	switch {
	case r.Name == PasswordTable:
		return "the table of 1C's users and their password hashes, which allowset never reads"
	case r.kind == view:
		return "a view, and PostgreSQL streams only the tables behind it"
	case r.kind == materialized:
		return "a materialized view, whose changes PostgreSQL does not stream"
	case r.kind == foreign:
		return "a foreign table, whose changes PostgreSQL does not stream"
	case r.persistence == unlogged:
		return fmt.Sprintf("unlogged, so PostgreSQL does not stream its changes (ALTER TABLE %s SET LOGGED)", r)
	}
	return ""
}

// positions turns attribute numbers, which skip dropped columns, into indexes of the table's columns.
func (r *Relation) positions(numbers []int16) []int {
	positions := make([]int, len(numbers))
	for i, number := range numbers {
		positions[i] = slices.IndexFunc(r.attributes, func(a attribute) bool { return a.number == number })
	}
	return positions
}

func sameSet[T cmp.Ordered](a []T) func([]T) bool {
	return func(b []T) bool {
		return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
	}
}
