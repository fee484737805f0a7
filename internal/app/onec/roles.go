package onec

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/access"
)

type role struct {
	name           string
	administration bool
	tables         []*tableRights
	source         *dump.Role
	// calledTemplates are those that its restrictions need, and keptTemplates those that the policy gets.
	calledTemplates, keptTemplates []dump.Template
	// templates are those that it does not share under their own name.
	templates []template
}

// tableRights is what a role has on one table.
type tableRights struct {
	table  string
	rights map[access.Right]*right
	other  []string
}

type right struct {
	restrictions []dump.Restriction
	// withheld says why the role does not get the right, whose restrictions are then dormant.
	withheld string
}

type rightLocation struct{ role, table, right string }

func (p rightLocation) String() string { return p.role + ": " + p.right + " on " + p.table }

const notGranted = "the role does not have this right in 1C"

const (
	editRights    = "View Edit InteractiveInsert InteractiveDelete InteractiveSetDeletionMark InteractiveClearDeletionMark InteractiveDeleteMarked InputByString"
	objectRights  = "Read Insert Update Delete " + editRights
	chartRights   = objectRights + " InteractiveDeletePredefinedData InteractiveSetDeletionMarkPredefinedData InteractiveClearDeletionMarkPredefinedData InteractiveDeleteMarkedPredefinedData"
	recordsRights = "Read Update View Edit"
)

// rightsOfKind is what "set rights for new objects" gives. Rights that only some versions of the platform have are left out.
var rightsOfKind = map[*dump.Kind]string{
	dump.Catalog: chartRights, dump.ChartOfCharacteristicTypes: chartRights, dump.ChartOfAccounts: chartRights, dump.ChartOfCalculationTypes: chartRights,
	dump.Document:        objectRights + " Posting UndoPosting InteractivePosting InteractivePostingRegular InteractiveUndoPosting InteractiveChangeOfPosted",
	dump.ExchangePlan:    objectRights,
	dump.BusinessProcess: objectRights + " InteractiveActivate Start InteractiveStart",
	dump.Task:            objectRights + " InteractiveActivate Execute InteractiveExecute",
	dump.DocumentJournal: "Read View", dump.Sequence: "Read Update", dump.Constant: recordsRights, dump.CalculationRegister: recordsRights,
	dump.InformationRegister: recordsRights + " TotalsControl", dump.AccumulationRegister: recordsRights + " TotalsControl",
	dump.AccountingRegister: recordsRights + " TotalsControl",
}

type converter struct {
	*layout
	summary *Summary
	// partial says that only some objects are chosen.
	partial bool
}

func (c converter) role(source *dump.Role) *role {
	r := &role{name: source.Name, source: source, administration: source.ByDefault && !c.source.Extension}
	listed := map[string][]dump.Right{}
	var elsewhere []string
	for _, rights := range source.Objects {
		key := dump.Key(rights.Object)
		if t := c.byName[key]; listed[key] == nil && (t == nil || t.section != nil) {
			elsewhere = append(elsewhere, rights.Object)
		}
		listed[key] = append(listed[key], rights.Rights...)
	}
	for _, t := range c.tables {
		if t.source == nil || t.section != nil || !t.chosen {
			continue
		}
		rights := listed[dump.Fold(t.source.FullName())]
		if source.ByDefault && !t.source.Adopted {
			rights = withDefaults(t.source.Kind, rights)
		}
		r.add(c.tableRights(r, t.object, t, rights))
	}
	for _, object := range elsewhere {
		rights := mergeRepeated(listed[dump.Key(object)])
		if i := slices.IndexFunc(rights, isAdministration); i >= 0 && strings.HasPrefix(dump.Fold(object), "configuration.") {
			r.administration = rights[i].Granted && rights[i].Restrictions == nil
			rights = slices.Delete(rights, i, i+1)
		}
		if !c.partial {
			r.add(c.tableRights(r, object, nil, rights))
		}
	}
	r.calledTemplates = r.findCalledTemplates()
	if r.keptTemplates = source.Templates; c.partial {
		r.keptTemplates = r.calledTemplates
	}
	return r
}

func isAdministration(r dump.Right) bool { return strings.EqualFold(r.Name, "Administration") }

func (r *role) add(g *tableRights) {
	if len(g.rights) > 0 || g.other != nil {
		r.tables = append(r.tables, g)
	}
}

func withDefaults(kind *dump.Kind, listed []dump.Right) []dump.Right {
	rights := slices.Clone(listed)
	for name := range strings.FieldsSeq(rightsOfKind[kind]) {
		if !slices.ContainsFunc(listed, func(r dump.Right) bool { return strings.EqualFold(r.Name, name) }) {
			rights = append(rights, dump.Right{Name: name, Granted: true})
		}
	}
	return rights
}

// tableRights converts a role's rights on one object. t is nil if the object has no table, and then nothing is granted.
func (c converter) tableRights(r *role, object string, t *table, rights []dump.Right) *tableRights {
	g := &tableRights{table: object, rights: map[access.Right]*right{}}
	for _, source := range mergeRepeated(rights) {
		name := access.Right(strings.ToLower(source.Name))
		at, onRows := rightLocation{r.name, object, string(name)}, slices.Contains(access.RowRights[:], name)
		c.summary.Restrictions += len(source.Restrictions)
		switch {
		case source.Restrictions == nil && t == nil:
			c.leaveOut(at)
		case source.Restrictions == nil && !source.Granted:
		case source.Restrictions == nil && t.cannotProtect() != "":
			c.summary.LeftOut.add("rights that cannot be granted, since "+t.cannotProtect(), at.String())
		case source.Restrictions == nil && !onRows:
			g.other = append(g.other, source.Name)
		case !onRows:
			c.summary.NotCompiling += len(source.Restrictions)
			c.summary.Withheld.add("a named right cannot be restricted, and its text is not kept", at.String())
		case !source.Granted:
			g.rights[name] = &right{source.Restrictions, notGranted}
			c.summary.NotGranted += len(source.Restrictions)
		default:
			if g.rights[name] = convertRight(t, name, source.Restrictions); g.rights[name].withheld != "" {
				c.summary.Withheld.add(g.rights[name].withheld, at.String())
			}
		}
	}
	return g
}

// mergeRepeated merges the entries of a right that a file lists several times. It takes the narrowest reading:
// every entry must grant the right, and all of their restrictions apply.
func mergeRepeated(rights []dump.Right) (distinct []dump.Right) {
	for _, r := range rights {
		if i := slices.IndexFunc(distinct, func(other dump.Right) bool { return strings.EqualFold(other.Name, r.Name) }); i < 0 {
			distinct = append(distinct, r)
		} else {
			distinct[i].Granted = distinct[i].Granted && r.Granted
			distinct[i].Restrictions = slices.Concat(distinct[i].Restrictions, r.Restrictions)
		}
	}
	return distinct
}

func (c converter) leaveOut(at rightLocation) {
	parts := strings.Split(at.table, ".")
	reason := "rights and denials on what has no rows, such as reports, commands and the configuration itself"
	if kind := dump.KindNamed(parts[0]); kind != nil && len(parts) == 2 {
		return // The object has no table, which is told once.
	} else if kind != nil && len(parts) > 2 && parts[2] != "Command" {
		reason = "rights and denials on parts of objects, such as View and Edit of an attribute, which in 1C only shape forms"
	}
	c.summary.LeftOut.add(reason, at.String())
}

// convertRight converts a granted right's restrictions, and gives their fields the policy's names.
// It withholds the right if the policy cannot say what the restrictions say.
func convertRight(t *table, name access.Right, restrictions []dump.Restriction) *right {
	withhold := func(format string, args ...any) *right { return &right{restrictions, fmt.Sprintf(format, args...)} }
	if t == nil {
		return withhold("the policy has no table for this object")
	}
	if why := t.cannotProtect(); why != "" {
		return withhold("%s", why)
	}
	if name != access.Read && (len(restrictions) > 1 || len(restrictions) == 1 && restrictions[0].Fields != nil) {
		return withhold("only Read can be restricted by field, or several times")
	}
	r, coversRest := &right{}, false
	for _, source := range restrictions {
		converted := dump.Restriction{Condition: source.Condition}
		for _, listed := range source.Fields {
			names := t.namesOf(listed)
			// An open field that is unknown falls under the other fields, which can only narrow access. A restricted one could widen it.
			if names == nil && source.Condition != "" {
				return withhold("it restricts the field %s, which the table does not have", listed)
			}
			converted.Fields = append(converted.Fields, names...)
		}
		if source.Fields != nil && converted.Fields == nil {
			continue
		}
		if source.Fields == nil && coversRest {
			return withhold("it has two restrictions for the other fields")
		}
		r.restrictions, coversRest = append(r.restrictions, converted), coversRest || source.Fields == nil
	}
	return r
}

// namesOf returns the policy's names for a field in a restriction's list, and for its further columns if it has several types.
func (t *table) namesOf(listed string) (names []string) {
	head, rest, dotted := strings.Cut(dump.Fold(listed), ".")
	for _, lines := range t.sections {
		if dump.Fold(lines.section.Name) != head {
			continue
		}
		if !dotted {
			return []string{lines.section.Name}
		}
		for _, name := range lines.namesOf(rest) {
			names = append(names, lines.section.Name+"."+name)
		}
	}
	for _, c := range t.columns {
		if !dotted && head != "" && (strings.EqualFold(c.Name, head) || strings.EqualFold(cmp.Or(c.listedAs, c.russian), head)) {
			names = append(append(names, cmp.Or(c.Name, c.name)), c.furtherColumns()...)
		}
	}
	return names
}

// furtherColumns lists the columns that a field of several types has besides its own.
func (c *column) furtherColumns() (names []string) {
	if c.typeColumn != nil {
		names = append(names, c.typeColumn.name)
	}
	if c.typeMember != "" && c.typeMember != c.name {
		names = append(names, c.typeMember)
	}
	for _, m := range c.members {
		if m.column != c.typeMember {
			names = append(names, m.column)
		}
	}
	return names
}
