package rules

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
)

// lines is a tabular section with follows_owner. Its rights are derived from its owner's, so the engine sees
// a protected table like any other.
type lines struct {
	texts   *texts
	owner   *bind.Object
	section bind.Section
	// derived has the lines' restriction for each of the owner's, so that equal ones stay one pointer. texts.mu guards it.
	derived map[*tree.Restriction]*tree.Restriction
}

// restriction returns the lines' counterpart of a restriction on their owner, which may be nil.
func (l *lines) restriction(ofOwner *tree.Restriction) (*tree.Restriction, diag.List) {
	l.texts.mu.Lock()
	defer l.texts.mu.Unlock()
	if derived := l.derived[ofOwner]; derived != nil {
		return derived, nil
	}
	derived, problems := l.texts.model.OfLines(l.owner, l.section, ofOwner)
	if problems.Err() != nil {
		return nil, problems
	}
	l.derived[ofOwner] = derived
	return derived, nil
}

// followOwners protects each section with follows_owner whose owner is protected.
func (c *compiler) followOwners() {
	// The list grows, since a section may have sections of its own.
	for i := 0; i < len(c.Tables); i++ {
		owner := c.Tables[i]
		for _, section := range owner.Object.Sections {
			if !section.FollowsOwner || c.model.Keyed(section.Declared, "protected, as follows_owner asks", &c.Problems) == nil {
				continue
			}
			table := c.protect(section.Lines.Table)
			if len(table.Grants) > 0 || table.owner != nil {
				c.Problems.Errorf(section.Declared.Position, "%s follows its owner, so no role may list its table, and no other section may use it", section.Lines.Name)
				continue
			}
			l := &lines{texts: c.texts, owner: owner.Object, section: section, derived: map[*tree.Restriction]*tree.Restriction{}}
			ownerExists, problems := l.restriction(nil)
			if c.Problems = append(c.Problems, problems...); ownerExists == nil {
				continue
			}
			table.owner, table.ownerExists = owner, ownerExists
			for _, right := range access.RowRights {
				for _, grant := range owner.Grants[right] {
					table.Grants[right] = append(table.Grants[right], c.grantOnLines(l, grant))
				}
			}
		}
	}
}

// grantOnLines keeps the entries of the owner's grant that bear on the section. An entry for the whole section, or else
// the one for the owner's other fields, covers the lines' other fields.
func (c *compiler) grantOnLines(l *lines, ofOwner *Grant) *Grant {
	grant := &Grant{Role: ofOwner.Role, Position: ofOwner.Position}
	add := func(from *Entry, fields []string) {
		entry := &Entry{Fields: fields, Directives: from.Directives, Position: from.Position, lines: l, ofOwner: from}
		if entry.Directives == nil {
			var problems diag.List
			entry.fixed, problems = l.restriction(from.fixed)
			c.Problems = append(c.Problems, problems...)
		}
		grant.Entries = append(grant.Entries, entry)
	}
	listsWhole := func(e *Entry) bool { return slices.Contains(e.Fields, l.section.Name) }
	isListed, coversRest := slices.ContainsFunc(ofOwner.Entries, listsWhole), false
	for _, entry := range ofOwner.Entries {
		var fields []string
		for _, field := range entry.Fields {
			if own, ok := strings.CutPrefix(field, l.section.Name+"."); ok {
				fields = append(fields, own)
			}
		}
		switch {
		case listsWhole(entry):
			add(entry, l.allFields())
			coversRest = true
		case fields != nil:
			add(entry, fields)
		case entry.Fields == nil && !isListed:
			add(entry, nil)
			coversRest = true
		}
	}
	// Even a field that no entry restricts needs the line's owner to exist.
	if !coversRest {
		add(&Entry{Position: ofOwner.Position}, nil)
	}
	return grant
}

func (l *lines) allFields() (names []string) {
	for _, column := range l.section.Lines.Table.Columns {
		names = append(names, column.Name)
	}
	for _, section := range l.section.Lines.Sections {
		names = append(names, section.Name)
	}
	return names
}
