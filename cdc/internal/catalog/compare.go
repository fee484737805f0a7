package catalog

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/allowset/allowset/cdc/internal/xid"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// ErrNoPublication says that the publication was dropped, or dropped and made again. The slot cannot be read past that moment.
var ErrNoPublication = errors.New("was dropped")

// Compare reads the catalog again, in a repeatable-read transaction. In the fingerprint that it returns, a table that has changed
// in a way that matters is stopped. It returns f itself if nothing differs. An empty publication name leaves the publication out.
func (f *Fingerprint) Compare(ctx context.Context, conn *pgx.Conn, publicationName string) (*Fingerprint, *Watch, error) {
	s, err := Read(ctx, conn, append([]schema.OID{}, f.Roots()...))
	if err != nil {
		return nil, nil, err
	}
	var publication *Publication
	if publicationName != "" {
		if publication, err = ReadPublication(ctx, conn, publicationName); err != nil {
			return nil, nil, err
		}
		if publication == nil || slices.ContainsFunc(f.Tables, func(t *tablePrint) bool { return t.Publication.OID != publication.oid }) {
			return nil, nil, fmt.Errorf("publication %s %w", publicationName, ErrNoPublication)
		}
	}
	var selections []schema.Selection
	changes := map[schema.OID]string{}
	for _, table := range f.Tables {
		if table.Stopped != "" {
			continue
		}
		selection, change := s.reselect(table.Shape)
		if change == "" && s.relations[table.Shape.OID].Hidden {
			change = fmt.Sprintf("row security now hides rows of %s", table.Shape)
		}
		if change == "" && publication != nil {
			change = s.StreamingChange(publicationName, publication, selection)
		}
		if changes[table.Shape.OID] = change; change == "" {
			selections = append(selections, selection)
		}
	}
	redefined, err := Redefined(ctx, conn, selections)
	if err != nil {
		return nil, nil, err
	}
	for _, change := range redefined {
		changes[change.Table] = change.What
	}
	now, err := Take(ctx, conn, s, publication, selections)
	if err != nil {
		return nil, nil, err
	}
	next := f.update(func(old *tablePrint) *tablePrint {
		if old.Stopped != "" {
			return old
		}
		if change := changes[old.Shape.OID]; change != "" {
			return old.stopped(change)
		}
		return old.advance(now.table(old.Shape.OID), s.Position)
	})
	watch, err := newWatch(ctx, conn, s, next, publication)
	return next, watch, err
}

// StreamingChange says why a selection that was once published in full no longer is, or is empty.
func (s *State) StreamingChange(name string, publication *Publication, selection schema.Selection) string {
	if faults := s.IdentityFaults(selection.Table.OID); len(faults) > 0 {
		return fmt.Sprintf("the replica identity of %s changed", faults[0].Member)
	}
	if lacking := publication.Shortfalls(name, s, []schema.Selection{selection}); len(lacking) > 0 {
		return fmt.Sprintf("publication %s %s", name, lacking[0].Problem)
	}
	return ""
}

func (t *tablePrint) stopped(why string) *tablePrint {
	c := *t
	c.Stopped = why
	return &c
}

// advance returns the print to go on with, given a later one of the same shape that was read at a position.
func (t *tablePrint) advance(now *tablePrint, position wal.Position) *tablePrint {
	if t.Meaning != now.Meaning {
		return t.stopped(fmt.Sprintf("the name %s no longer means what it did, by the search path", t.Shape.Name))
	}
	now.inherit(t, position)
	for _, member := range now.Members {
		if member.Spoiled != "" {
			return t.stopped(member.Spoiled)
		}
		// The rows are right, but what was derived from them may have relied on there being no duplicates.
		if t.member(member.OID).lapsed(member, false) {
			return t.stopped(fmt.Sprintf("a unique constraint of %s was dropped or made anew", t.Shape))
		}
	}
	same := *now
	if same.Oldest = t.Oldest; reflect.DeepEqual(&same, t) {
		return t
	}
	return now
}

// inherit marks as spoiled each member whose rows an earlier print does not vouch for, and takes over
// the field checks of the others. old is nil if there is no earlier print. t was read at position, and is not shared yet.
func (t *tablePrint) inherit(old *tablePrint, position wal.Position) {
	change := fmt.Sprintf("%s has not been copied", t.Shape)
	if old != nil {
		change = old.spoiledBy(t)
	}
	for i := range t.Members {
		member := &t.Members[i]
		if member.Spoiled = change; change == "" {
			member.Spoiled = old.memberSpoiledBy(t, member, position)
		}
	}
}

// spoiledBy looks for the changes that leave all of a table's rows in doubt.
func (t *tablePrint) spoiledBy(now *tablePrint) string {
	switch {
	case t.Publication != now.Publication:
		return "the publication was altered"
	case !slices.Equal(t.Shape.Key, now.Shape.Key), !slices.Equal(t.Shape.Identity, now.Shape.Identity):
		return fmt.Sprintf("the key of %s changed", now.Shape)
	}
	for i, column := range now.Shape.Columns {
		switch was := t.Shape.column(column.Name); {
		case was < 0:
			return fmt.Sprintf("column %s of %s has not been copied", column.Name, now.Shape)
		case !SameText(t.Shape.Columns[was].Type.OID, column.Type.OID):
			return fmt.Sprintf("column %s of %s changed its type", column.Name, now.Shape)
		case !includes(now.Labels[i], t.Labels[was]):
			return fmt.Sprintf("an enum's labels were renamed, in column %s of %s", column.Name, now.Shape)
		}
	}
	return ""
}

// memberSpoiledBy looks for the changes that leave one member's rows in doubt, and sets its field checks.
func (t *tablePrint) memberSpoiledBy(table *tablePrint, now *memberPrint, position wal.Position) string {
	old := t.member(now.OID)
	switch {
	case old == nil:
		return fmt.Sprintf("a partition or child of %s was added", table.Shape)
	case old.Spoiled != "":
		return old.Spoiled
	case !includes(old.Links, now.Links):
		return fmt.Sprintf("a partition or child of %s was detached or attached", table.Shape)
	}
	// TRUNCATE, VACUUM FULL and CLUSTER give a new file too, but only ALTER TABLE also gives a new TOAST table.
	mayBeRewritten := old.File != now.File && (old.Toast == 0 || old.Toast != now.Toast)
	for i := range now.Columns {
		name := table.Shape.Columns[i].Name
		if change := now.Columns[i].inherit(old.Columns[t.Shape.column(name)], mayBeRewritten, t.Oldest.Near(table.Oldest), position); change != "" {
			return fmt.Sprintf("column %s of %s %s", name, table.Shape, change)
		}
	}
	if old.lapsed(*now, true) {
		return fmt.Sprintf("the key of %s was dropped and made anew", table.Shape)
	}
	if len(old.Routes) == 0 {
		return ""
	}
	lasting := slices.DeleteFunc(slices.Clone(now.Routes), func(r route) bool { return !slices.ContainsFunc(old.Routes, r.continues) })
	switch {
	case len(lasting) == 0:
		return fmt.Sprintf("%s was taken out of the publication and put back", table.Shape)
	case mayBeRewritten && !slices.ContainsFunc(lasting, func(r route) bool { return r.Named }):
		// PostgreSQL refuses SET UNLOGGED only for a table that some publication names.
		return fmt.Sprintf("%s has a new file, and the publication does not name it, so it may have been unlogged meanwhile", table.Shape)
	}
	return ""
}

// lapsed reports whether a key, or another unique set, may have gone unenforced for a while.
func (m *memberPrint) lapsed(now memberPrint, key bool) bool {
	return slices.ContainsFunc(m.Uniques, func(old uniquePrint) bool {
		return old.Key == key && !slices.ContainsFunc(now.Uniques, func(u uniquePrint) bool {
			return slices.Equal(u.Columns, old.Columns) && slices.ContainsFunc(u.Enforcers, func(id schema.OID) bool { return slices.Contains(old.Enforcers, id) })
		})
	})
}

// inherit says why the column's values are in doubt since an earlier print, or else sets the field check that must prove them.
func (c *columnPrint) inherit(old columnPrint, mayBeRewritten bool, since xid.ID, until wal.Position) string {
	altered := old.Xmin != c.Xmin
	// ALTER TYPE … USING makes the default anew. That tells it from a VACUUM FULL, which also
	// writes the column's row when it clears the stored default of a column that was added later.
	sameDefault := old.Default != 0 && old.Default == c.Default
	switch {
	case old.Number != c.Number:
		return "was replaced by another of that name"
	case altered && mayBeRewritten && !sameDefault:
		return "was rewritten"
	case !altered:
		c.Pending = old.Pending
		return ""
	case old.Field != c.Field, old.Dropped != c.Dropped, old.Pending != nil && old.Pending.Field != c.Field:
		return "was altered while it moved among the others, so another may have had its name"
	}
	if old.Pending != nil {
		since = old.Pending.Since
	}
	if c.Field != 0 {
		c.Pending = &fieldCheck{Field: c.Field, Since: since, Until: until}
	}
	return ""
}

// includes reports whether all holds each of some, as often as some does.
func includes(all, some []xid.ID) bool {
	left := map[xid.ID]int{}
	for _, id := range all {
		left[id]++
	}
	return !slices.ContainsFunc(some, func(id xid.ID) bool { left[id]--; return left[id] < 0 })
}

// Part is one member of a selected table.
type Part struct{ Table, Member schema.OID }

// Succeed makes f, which was just taken from s, the successor of old, which may be nil. It returns the parts whose rows old does not vouch for.
func (f *Fingerprint) Succeed(old *Fingerprint, s *State) (parts []Part) {
	for _, table := range f.Tables {
		table.inherit(old.table(table.Shape.OID), s.Position)
		for i := range table.Members {
			member := &table.Members[i]
			if member.Spoiled == "" {
				continue
			}
			parts, member.Spoiled = append(parts, Part{table.Shape.OID, member.OID}), ""
			for j := range member.Columns {
				member.Columns[j].Pending = nil
			}
		}
	}
	return parts
}

// Continues reports whether an earlier fingerprint of the same selections vouches for all of f's rows.
func (f *Fingerprint) Continues(earlier *Fingerprint) bool {
	return !slices.ContainsFunc(f.Tables, func(t *tablePrint) bool {
		t = t.clone()
		t.inherit(earlier.table(t.Shape.OID), 0)
		return slices.ContainsFunc(t.Members, func(m memberPrint) bool { return m.Spoiled != "" })
	})
}

// Rewritten names a table of which one of the parts has another file in a later fingerprint, or is empty. No table may be stopped there.
func (f *Fingerprint) Rewritten(now *Fingerprint, parts []Part) string {
	for _, part := range parts {
		if table := f.table(part.Table); table.member(part.Member).File != now.table(part.Table).member(part.Member).File {
			return table.Shape.String()
		}
	}
	return ""
}
