package catalog

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/core/schema"
)

// Fault is a reason why a member's updates and deletes cannot be followed.
type Fault struct {
	Member *Relation
	Cause  string
	// Remedy is the statement that removes it. If Manual is set, it works only after a step that Cause names.
	Remedy string
	Manual bool
	// SetIdentity is set if the member has no replica identity, and one can be given to it without changing anything else.
	// It is the statement that does so.
	SetIdentity string
}

func (f Fault) String() string { return f.Cause + " Run: " + f.Remedy }

func fullIdentity(m *Relation) string { return fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY FULL;", m) }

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
				faults = append(faults, Fault{Member: m, Manual: true, Remedy: fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY DEFAULT;", m),
					Cause: fmt.Sprintf("%s has replica identity FULL and the virtual column %s, and PostgreSQL rejects "+
						"updates to such a table once it is published. Give it a primary key first.", m, a.sql)})
			}
			continue
		}
		index := m.identityIndex()
		if index == nil {
			faults = append(faults, missingIdentity(root, m))
			continue
		}
		own := root.sameColumns(m, index.columns)
		switch {
		case own == nil:
			faults = append(faults, Fault{Member: m, Remedy: fullIdentity(m),
				Cause: fmt.Sprintf("the replica identity of %s has columns that its parent %s lacks.", m, root)})
		case leader == nil:
			leader, columns = m, own
		case !sameSet(own)(columns):
			faults = append(faults, Fault{Member: m, Remedy: fullIdentity(m),
				Cause: fmt.Sprintf("%s and %s, both parts of %s, have different replica identities.", m, leader, root)})
		}
	}
	// Whole rows hold the key too, and it finds a row faster, so that FULL on a keyed table changes nothing for us.
	if key := root.key(); key != nil && key.immediate {
		own := root.positions(key.columns)
		if leader == nil && (root.kind == partitioned || len(members) == 1) || sameSet(own)(columns) {
			columns = own
		}
	}
	return columns, faults
}

func missingIdentity(root, m *Relation) Fault {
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
	case m.key() != nil && root.key() != nil && sameSet(root.positions(root.key().columns))(root.sameColumns(m, m.key().columns)):
		cause, cure = " (no primary key)", "REPLICA IDENTITY USING INDEX "+m.key().sql+";"
	default:
		cause = " (no primary key)"
	}
	fault := Fault{Member: m, Remedy: fmt.Sprintf("ALTER TABLE %s %s", m, cure),
		Cause: fmt.Sprintf("%s has no replica identity%s, so publishing it would make the application's UPDATE and DELETE fail.", subject, cause)}
	if fault.Remedy == fullIdentity(m) && m.firstGenerated('v') != nil {
		fault.Manual, fault.Remedy = true, fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY DEFAULT;", m)
		fault.Cause += " It has a virtual column, which rules out FULL, so give it a primary key first."
	}
	switch {
	case m.firstGenerated('v') != nil && (fault.Manual || !strings.HasPrefix(cure, "REPLICA")):
	case strings.HasPrefix(cure, "REPLICA"):
		fault.SetIdentity = fault.Remedy
	default:
		fault.SetIdentity = fullIdentity(m)
	}
	return fault
}

// key returns the index that names the relation's rows, or nil. That is the primary key, or else the replica identity's
// index, or else the narrowest index that could be the replica identity. So giving it that identity changes no key.
func (r *Relation) key() *uniqueIndex {
	if key := cmp.Or(r.primaryKey(), r.identityIndex()); key != nil {
		return key
	}
	var narrowest *uniqueIndex
	for i, index := range r.indexes {
		nullable := slices.ContainsFunc(r.positions(index.columns), func(position int) bool {
			return !r.attributes[position].notNull || r.attributes[position].generated != 0
		})
		// Ties go by the columns, since the names and the order of indexes change when a table is built again.
		if index.immediate && index.ordinary && !nullable &&
			(narrowest == nil || cmp.Or(len(index.columns)-len(narrowest.columns), slices.Compare(index.columns, narrowest.columns)) < 0) {
			narrowest = &r.indexes[i]
		}
	}
	return narrowest
}

// KeysNewPartitions reports whether every partition that is added to the relation will have a replica identity.
func (r *Relation) KeysNewPartitions() bool {
	key := r.primaryKey()
	return r.kind == partitioned && key != nil && key.immediate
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
