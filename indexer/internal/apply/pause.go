package apply

import (
	"maps"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
)

// A table is the unit of failure. When the loop cannot apply a local table's changes, it pauses that table:
//
//  1. The table's rows stay as they are, and the feed keeps its transactions. The other tables go on.
//  2. The protected tables that depend on it stop. Readers get their last right version, until the staleness bound.
//  3. In the background, a repair compiles the policy on the new catalog, copies the rows that are in doubt, if any,
//     and replays the kept transactions. A table that was only slow needs just the replay.
//  4. The loop takes the result over. A protected table whose rules no longer bind has failed in it, and is tried again
//     on a timer.

// holdDurable is how long nothing is stored while a table is paused. A restart in that time meets the same change again,
// and may need no copy. Afterwards PostgreSQL's log matters more: the head is stored, and a restart copies the table.
const holdDurable = 10 * time.Second

// pauseCause says why a table is paused.
type pauseCause struct {
	reason string
	// slow says that nothing is wrong with the table's rows or its description.
	slow bool
}

// pausedTables has the local tables whose rows lag behind the head's position. The zero value has none.
type pausedTables struct {
	// positions gives the position that each one's rows stand at. Other goroutines see it, so it is replaced, never changed.
	positions map[schema.OID]wal.Position
	causes    map[schema.OID]pauseCause
	// since is when the first was paused.
	since time.Time
	// release ends the hold on the feed's transactions.
	release func()
	// stored says that the persister's fingerprint calls for a whole copy of each.
	stored bool
}

func (p *pausedTables) has(table schema.OID) bool {
	_, paused := p.positions[table]
	return paused
}

func (p *pausedTables) any() bool { return len(p.positions) > 0 }

// onlySlow is also true if none is paused.
func (p *pausedTables) onlySlow() bool {
	for _, cause := range p.causes {
		if !cause.slow {
			return false
		}
	}
	return true
}

// spoiled returns the fingerprint to store with a head whose paused tables lack transactions that a restart will not get.
func (p *pausedTables) spoiled(fingerprint *cdc.Fingerprint, except func(schema.OID) bool) *cdc.Fingerprint {
	for table, cause := range p.causes {
		if !except(table) {
			fingerprint = fingerprint.Spoil(table, cause.reason)
		}
	}
	return fingerprint
}

// adopt takes the result of a look at the catalog. It reports whether that has paused a table.
func (l *Loop) adopt(fingerprint *cdc.Fingerprint) (paused bool) {
	changed := fingerprint != l.fingerprint
	l.fingerprint = fingerprint
	for _, change := range fingerprint.Changes() {
		if cause, known := l.paused.causes[change.Table]; !known || cause.slow {
			l.pause(change.Table, pauseCause{reason: change.Error()})
			paused = true
		}
	}
	if changed {
		l.setHead(l.head, nil)
	}
	return paused
}

// spoil pauses a table, and has all of it copied again.
func (l *Loop) spoil(table schema.OID, cause error) {
	l.fingerprint = l.fingerprint.Spoil(table, cause.Error())
	l.pause(table, pauseCause{reason: cause.Error()})
}

// pause stops applying a table's changes at the head's position, or gives a paused table another cause.
func (l *Loop) pause(table schema.OID, cause pauseCause) {
	p := &l.paused
	if !p.any() {
		*p = pausedTables{causes: map[schema.OID]pauseCause{}, since: time.Now(), release: l.config.Feed.Hold()}
	}
	if !p.has(table) {
		positions := map[schema.OID]wal.Position{table: l.head.Mark.Position}
		maps.Copy(positions, p.positions)
		p.positions, p.stored = positions, false
		l.background.reset()
	}
	if p.causes[table] != cause {
		l.config.Log.Info("paused a table", "table", l.nameOf(table), "cause", cause.reason)
	}
	p.causes[table] = cause
	l.pausesChanged()
}

// resumeTables ends the pauses of the tables that are accepted.
func (l *Loop) resumeTables(accept func(schema.OID) bool) {
	p := &l.paused
	if !p.any() {
		return
	}
	p.positions = maps.Clone(p.positions)
	maps.DeleteFunc(p.positions, func(table schema.OID, _ wal.Position) bool { return accept(table) })
	maps.DeleteFunc(p.causes, func(table schema.OID, _ pauseCause) bool { return accept(table) })
	if !p.any() {
		p.release()
		*p = pausedTables{}
	}
}

// pausesChanged brings all that follows from the head's tables and their pauses up to date.
func (l *Loop) pausesChanged() {
	followed := slices.DeleteFunc(slices.Clone(l.head.Selections), func(s schema.Selection) bool { return l.paused.has(s.Table.OID) })
	l.projection, l.stops = cdc.NewProjection(followed), stopCache{}
	l.setHead(l.head, nil)
}

// loseKeptTransactions has the paused tables copied whole, since the feed could not keep their transactions.
func (l *Loop) loseKeptTransactions(cause error) {
	if !l.paused.any() {
		return
	}
	for table := range l.paused.positions {
		l.spoil(table, cause)
	}
	l.paused.release()
	l.paused.release = l.config.Feed.Hold()
}

// storable reports whether the head may be stored now, and gives the persister the fingerprint that goes with it.
func (l *Loop) storable() (bool, error) {
	switch p := &l.paused; {
	case !p.any():
		l.persister.SetFingerprint(l.fingerprint)
	case p.stored:
	case time.Since(p.since) < holdDurable:
		return false, nil
	default:
		p.stored = true
		l.persister.SetFingerprint(p.spoiled(l.fingerprint, func(schema.OID) bool { return false }))
		return true, l.persister.Diverge(nil)
	}
	return true, nil
}

func (l *Loop) nameOf(table schema.OID) string {
	for _, selection := range l.head.Selections {
		if selection.Table.OID == table {
			return selection.Table.String()
		}
	}
	return "a table"
}
