package onec

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/access"
)

// policy is all that the file will hold.
type policy struct {
	*layout
	parameters []parameter
	templates  []template
	roles      []*role
	trustAlias bool
}

// text writes the policy file. With the zero Mapping it leaves out the user's own queries and values,
// which may need tables that only the user's database has.
func (p *policy) text(own Mapping) string {
	w := &writer{anchors: map[string]string{}}
	w.comment(0, "Imported from the 1C configuration "+p.source.Name+".")
	w.line(0, "version: 1")
	w.comment(0, "A branch that fails by accident is an error for the users who reach it, and does not stop the worker.")
	if p.trustAlias {
		w.line(0, "tolerate: [faulty_branches, alias_on_other_table]")
	} else {
		w.line(0, "tolerate: [faulty_branches]")
	}
	w.line(0, "users:")
	w.text(1, "table", cmp.Or(own.Users.Table, p.users.object, p.users.name))
	w.comment(1, "A configuration does not say who holds which role.")
	switch roles := own.Users.Roles; {
	case roles.query != "":
		w.text(1, "roles", roles.query)
	case roles.fixed != nil || p.userRoles == nil:
		w.line(1, "roles: "+list(roles.fixed))
	default:
		w.text(1, "roles", fmt.Sprintf("SELECT r.role FROM %s AS r WHERE r.user_id = &CurrentUser", p.userRoles.name))
	}

	w.heading("parameters", len(p.parameters))
	for _, parameter := range p.parameters {
		if parameter.source != "" && (own.Parameters != nil || p.base != nil) {
			w.text(1, parameter.name, parameter.source)
		} else {
			w.comment(1, parameter.advice)
			w.line(1, scalar(parameter.name)+": {unset: true}")
		}
	}
	w.heading("roles", len(p.roles))
	for _, r := range p.roles {
		w.role(r)
	}
	w.heading("templates", len(p.templates))
	w.templates(1, p.templates)
	w.heading("objects", len(p.byName))
	for _, t := range p.tables {
		if t.object != "" {
			w.object(t)
		}
	}
	w.heading("values", len(p.values))
	for _, v := range p.values {
		if v.query != "" && v.own == nil {
			w.line(1, scalar(v.name)+": {query: "+scalar(v.query)+"}")
		} else {
			w.text(1, v.name, v.text(own.Values != nil))
		}
	}
	return w.String()
}

func (w *writer) role(r *role) {
	if !r.administration && r.templates == nil && r.tables == nil {
		w.line(1, scalar(r.name)+": {}")
		return
	}
	if w.line(1, scalar(r.name)+":"); r.administration {
		w.line(2, "administration: true")
	}
	if r.templates != nil {
		w.line(2, "templates:")
		w.templates(3, r.templates)
	}
	if r.tables != nil {
		w.line(2, "tables:")
	}
	for _, g := range r.tables {
		w.line(3, scalar(g.table)+":")
		var dormant []access.Right
		for _, name := range access.RowRights {
			if right := g.rights[name]; right != nil && right.withheld != "" {
				dormant = append(dormant, name)
			} else if right != nil {
				w.right(4, name, right.restrictions)
			}
		}
		if g.other != nil {
			w.line(4, "other: "+list(g.other))
		}
		if dormant != nil {
			w.line(4, "dormant:")
		}
		for _, name := range dormant {
			w.comment(5, "Not granted: "+g.rights[name].withheld)
			w.right(5, name, g.rights[name].restrictions)
		}
	}
}

func (w *writer) right(depth int, name access.Right, restrictions []dump.Restriction) {
	// An empty condition is written out, so that lint counts as many restrictions as the dump has.
	where := func(r dump.Restriction) string { return cmp.Or(r.Condition, "WHERE TRUE") }
	switch {
	case restrictions == nil:
		w.line(depth, string(name)+": true")
	case len(restrictions) == 1 && restrictions[0].Fields == nil:
		w.text(depth, string(name), where(restrictions[0]))
	default:
		w.line(depth, string(name)+":")
		for _, r := range restrictions {
			if r.Fields == nil {
				w.line(depth+1, "- # the other fields")
			} else {
				w.line(depth+1, "- fields: "+list(r.Fields))
			}
			w.text(depth+2, "where", where(r))
		}
	}
}

func (w *writer) templates(depth int, templates []template) {
	for _, t := range templates {
		if t.same != "" {
			w.line(depth, scalar(t.name)+": {same: "+scalar(t.same)+"}")
		} else {
			w.text(depth, t.name+t.arguments, t.body)
		}
	}
}

func (w *writer) object(t *table) {
	w.line(1, scalar(t.object)+":")
	w.text(2, "table", t.name)
	if t.number != 0 && t.section == nil && t.source.Kind.Referable {
		w.line(2, fmt.Sprintf("number: %d", t.number))
	}
	if t.followsOwner {
		w.line(2, "follows_owner: true")
	}
	var separators, fields, references, dimensions []string
	for _, s := range t.separators {
		separators = append(separators, scalar(s.column)+": "+scalar(s.parameter))
	}
	for _, c := range t.columns {
		if c.Name == "" {
			continue
		}
		if c.reading != "" {
			fields = append(fields, fmt.Sprintf("%s: {%s: %s}", scalar(c.Name), c.reading, scalar(c.name)))
		} else {
			fields = append(fields, scalar(c.Name)+": "+scalar(c.name))
		}
		if c.Dimension {
			dimensions = append(dimensions, c.Name)
		}
		if to := w.reference(c); to != "" {
			references = append(references, scalar(c.Name)+": "+to)
		}
	}
	w.block(2, "separators", separators)
	w.block(2, "fields", fields)
	w.block(2, "references", references)
	if t.omitted != nil {
		w.line(2, "omitted: "+list(t.omitted))
	}
	// These are the two kinds whose restrictions 1C confines to dimensions.
	if kind := t.source.Kind; kind == dump.AccumulationRegister || kind == dump.AccountingRegister {
		w.line(2, "dimensions: "+list(dimensions))
	}
}

// reference returns what the column points at, or "" if the policy need not say.
func (w *writer) reference(c *column) string {
	if c.members != nil {
		var members []string
		for _, m := range c.members {
			members = append(members, m.role+": "+scalar(m.column))
		}
		text := "{composite: {" + strings.Join(members, ", ") + "}"
		if len(c.targets) > shortList {
			text += ", targets: " + w.anchored(list(c.targets))
		} else if c.targets != nil {
			text += ", targets: " + list(c.targets)
		}
		return text + "}"
	}
	var holds string
	if c.typeColumn != nil && (c.targets != nil || c.labels != nil) {
		holds = ", targets: " + w.targets(c)
	}
	if c.primitives {
		holds = ", primitives: true" + holds
	}
	switch {
	case holds != "":
		return "{type: " + scalar(c.typeColumn.name) + holds + "}"
	case c.targets != nil && c.russian != standardFields["Ref"].russian:
		return scalar(c.targets[0])
	}
	return ""
}

// shortList is the most targets that are written out each time.
const shortList = 8

// targets spells out a long set of targets only the first time.
func (w *writer) targets(c *column) string {
	if c.labels == nil && slices.ContainsFunc(c.targets, isWholeKind) {
		return list(c.targets)
	}
	var pairs []string
	for _, label := range sortedKeys(c.labels) {
		pairs = append(pairs, scalar(label)+": "+scalar(c.labels[label]))
	}
	for i := 0; i < len(c.targets) && c.labels == nil; i++ {
		pairs = append(pairs, scalar(c.targets[i])+": "+scalar(c.targets[i]))
	}
	text := "{" + strings.Join(pairs, ", ") + "}"
	if len(pairs) <= shortList {
		return text
	}
	return w.anchored(text)
}
