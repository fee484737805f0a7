package onec

import (
	"fmt"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// chooseObjects marks the tables that the policy protects. With no names that is all of them.
// A name is an object's, or Kind.* for all of a kind. The other objects stay in the policy for restrictions to read.
func (l *layout) chooseObjects(names []string) error {
	for _, t := range l.tables {
		t.chosen = len(names) == 0
	}
	for _, name := range names {
		key, found := dump.Key(strings.TrimSpace(name)), false
		for _, t := range l.tables {
			if t.source != nil && (key == dump.Fold(t.source.FullName()) || key == dump.Fold(t.source.Kind.English+".*")) {
				t.chosen, found = true, true
			}
		}
		if !found {
			return fmt.Errorf("cannot protect %q: it is not an object that has a table; write Kind.Name or Kind.*, and sections come with their owner", name)
		}
	}
	return nil
}

// followOwners gives the lines of each tabular section the rights on their owner, if some role has any.
func (l *layout) followOwners(roles []*role) {
	protected := map[string]bool{}
	for _, r := range roles {
		for _, rights := range r.tables {
			for _, right := range rights.rights {
				protected[rights.table] = protected[rights.table] || right.withheld == ""
			}
		}
	}
	for _, owner := range l.tables {
		for _, lines := range owner.sections {
			// The user's own table may lack the key that a protected table needs, so the mapping has to ask for it.
			wanted := lines.mapped == nil || lines.mapped.FollowsOwner
			lines.followsOwner = wanted && protected[owner.object] && lines.cannotProtect() == ""
		}
	}
}
