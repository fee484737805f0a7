package catalog

import (
	"fmt"
	"slices"
	"sync"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// fieldCheck is a test that the stream must still pass for one column.
//
// The stream names columns and does not number them. When a column's catalog row has been written, it may have been
// renamed and back, while another column had its name. The catalog cannot tell that from a DROP NOT NULL, but the stream can.
// If docs is (id, owner), then after RENAME owner TO x, ADD owner, its rows are described as (id, x, owner): the name has left its place.
type fieldCheck struct {
	// Field is where the column must be.
	Field int
	// The check covers the transactions from Since on that end at or before Until.
	Since xid.ID
	Until wal.Position
}

// Descriptions remembers each list of columns with which the stream has described a relation. It is safe for concurrent use.
type Descriptions struct {
	mu   sync.Mutex
	seen map[schema.OID][]description
}

type description struct {
	columns []string
	// first is where the first transaction that was so described ended, and last is the last such transaction.
	first wal.Position
	last  xid.ID
}

// Add records a relation message of a committed transaction.
func (d *Descriptions) Add(relation schema.OID, columns []string, transaction xid.ID, end wal.Position) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.seen == nil {
		d.seen = map[schema.OID][]description{}
	}
	known := d.seen[relation]
	if i := slices.IndexFunc(known, func(k description) bool { return slices.Equal(k.columns, columns) }); i >= 0 {
		known[i].last = transaction
	} else {
		d.seen[relation] = append(known, description{columns, end, transaction})
	}
}

// Clear forgets everything.
func (d *Descriptions) Clear() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.seen = nil
}

// misplaced reports whether a description that a check covers has the column's name elsewhere, or not at all.
func (d *Descriptions) misplaced(relation schema.OID, name string, check *fieldCheck) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.ContainsFunc(d.seen[relation], func(k description) bool {
		covered := k.first <= check.Until && !xid.Precedes(k.last, check.Since)
		return covered && slices.Index(k.columns, name)+1 != check.Field
	})
}

// CheckFields stops the tables that fail a pending field check, and drops the checks that are complete. The descriptions
// must hold those of every transaction up to received. It returns f itself if nothing comes of that.
func (f *Fingerprint) CheckFields(descriptions *Descriptions, received wal.Position) *Fingerprint {
	return f.update(func(t *tablePrint) *tablePrint {
		next := t
		edit := func(member int) *memberPrint {
			if next == t {
				next = t.clone()
			}
			return &next.Members[member]
		}
		for i, member := range t.Members {
			for j, column := range member.Columns {
				switch name := t.Shape.Columns[j].Name; {
				case column.Pending == nil || t.Stopped != "":
				case descriptions.misplaced(member.OID, name, column.Pending):
					why := fmt.Sprintf("column %s of %s was replaced for a while, and rows were written meanwhile", name, t.Shape)
					edit(i).Spoiled = why
					next.Stopped = why
				case received >= column.Pending.Until:
					edit(i).Columns[j].Pending = nil
				}
			}
		}
		return next
	})
}
