package catalog

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/core/schema"
)

// Fault is a reason why a member's updates and deletes cannot be followed.
type Fault struct {
	Member *Relation
	// Advice names the cause and the statement that removes it.
	Advice string
	// BreaksWrites says that PostgreSQL rejects the member's updates and deletes for as long as it is published.
	BreaksWrites bool
}

// IdentityFaults lists what is wrong with the replica identities of a table's members.
func (s *State) IdentityFaults(table schema.OID) []Fault {
	_, faults := s.identity(s.relations[table])
	return faults
}

// identity finds the columns of root that every member sends to name an old row. They are nil when only whole rows will do.
func (s *State) identity(root *Relation) (columns []int, faults []Fault) {
	members := s.Members(root.OID)
	var leader *Relation
	for _, m := range members {
		if m.identity == identityFull {
			if a := m.firstGenerated('v'); a != nil {
				faults = append(faults, Fault{m, fmt.Sprintf("%s has replica identity FULL and the virtual column %s, and PostgreSQL rejects "+
					"updates to such a table once it is published. Give it a primary key, then run: ALTER TABLE %[1]s REPLICA IDENTITY DEFAULT;", m, a.sql), true})
			}
			continue
		}
		index := m.identityIndex()
		if index == nil {
			faults = append(faults, Fault{m, missingIdentity(root, m), true})
			continue
		}
		own := root.sameColumns(m, index.columns)
		switch {
		case own == nil:
			faults = append(faults, Fault{Member: m, Advice: fmt.Sprintf(
				"the replica identity of %s has columns that its parent %s lacks. Run: ALTER TABLE %[1]s REPLICA IDENTITY FULL;", m, root)})
		case leader == nil:
			leader, columns = m, own
		case !sameSet(own)(columns):
			faults = append(faults, Fault{Member: m, Advice: fmt.Sprintf(
				"%s and %s, both parts of %s, have different replica identities. Run: ALTER TABLE %[1]s REPLICA IDENTITY FULL;", m, leader, root)})
		}
	}
	// Whole rows hold the key too, and it finds a row faster, so that FULL on a keyed table changes nothing for us.
	if key := root.primaryKey(); key != nil && key.immediate {
		own := root.positions(key.columns)
		if leader == nil && (root.kind == partitioned || len(members) == 1) || sameSet(own)(columns) {
			columns = own
		}
	}
	return columns, faults
}

func missingIdentity(root, m *Relation) string {
	subject := m.SQL
	if m != root {
		subject = fmt.Sprintf("%s, a part of %s,", m, root)
	}
	cause, cure := "", "REPLICA IDENTITY FULL;"
	switch key, rootKey := m.primaryKey(), root.primaryKey(); {
	case key != nil && key.immediate:
		cure = "REPLICA IDENTITY DEFAULT;"
	case key != nil:
		cause = " (a deferrable primary key is none)"
	case rootKey != nil && m.identity == identityDefault:
		var names []string
		for _, position := range root.positions(rootKey.columns) {
			names = append(names, root.attributes[position].sql)
		}
		cure = "ADD PRIMARY KEY (" + strings.Join(names, ", ") + ");"
	default:
		cause = " (no primary key)"
	}
	return fmt.Sprintf("%s has no replica identity%s, so publishing it would make the application's UPDATE and DELETE fail. Run: ALTER TABLE %s %s",
		subject, cause, m, cure)
}

func (r *Relation) primaryKey() *uniqueIndex {
	if len(r.indexes) > 0 && r.indexes[0].primary {
		return &r.indexes[0]
	}
	return nil
}

func (r *Relation) identityIndex() *uniqueIndex {
	for i, index := range r.indexes {
		if index.immediate && (r.identity == identityDefault && index.primary || r.identity == identityIndex && index.identity) {
			return &r.indexes[i]
		}
	}
	return nil
}

// sameColumns finds a member's columns in r, by name. It returns nil if r lacks one.
func (r *Relation) sameColumns(member *Relation, numbers []int16) []int {
	positions := member.positions(numbers)
	for i, position := range positions {
		name := member.attributes[position].name
		if positions[i] = slices.IndexFunc(r.attributes, func(a attribute) bool { return a.name == name }); positions[i] < 0 {
			return nil
		}
	}
	return positions
}

func (r *Relation) firstGenerated(kind byte) *attribute {
	for i, a := range r.attributes {
		if a.generated == kind {
			return &r.attributes[i]
		}
	}
	return nil
}
