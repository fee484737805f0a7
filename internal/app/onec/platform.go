package onec

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/app/onec/infobase"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file fills in a layout from the tables that the platform itself keeps.

// storageKinds lists what DBNames calls the main table of each kind of object. Early platforms used the later names.
var storageKinds = map[*dump.Kind][]string{
	dump.Catalog: {"Reference"}, dump.Document: {"Document"}, dump.Enum: {"Enum"}, dump.ExchangePlan: {"Node"},
	dump.ChartOfCharacteristicTypes: {"Chrc"}, dump.ChartOfAccounts: {"Acc"}, dump.ChartOfCalculationTypes: {"CKinds", "CalcKind"},
	dump.BusinessProcess: {"BPr"}, dump.Task: {"Task"}, dump.DocumentJournal: {"DocumentJournal"},
	dump.InformationRegister: {"InfoRg", "InfoReg"}, dump.AccumulationRegister: {"AccumRg", "AccumReg"},
	dump.AccountingRegister: {"AccRg", "AccntReg"}, dump.CalculationRegister: {"CRg", "CalcReg"},
	dump.Sequence: {"Seq", "Sequence"}, dump.Constant: {"Const"},
}

// standardColumns lists what the columns of each standard field may start with.
var standardColumns = map[string][]string{
	"Ref": {"_id", "_document"}, "Parent": {"_parentid"}, "Owner": {"_ownerid"}, "Code": {"_code"},
	"Description": {"_description", "_name"}, "DeletionMark": {"_marked"}, "Predefined": {"_ismetadata"}, "DataVersion": {"_version"},
	"Date": {"_date_time"}, "Number": {"_number"}, "Posted": {"_posted"}, "LineNumber": {"_lineno"},
	"Period": {"_period"}, "Recorder": {"_recorder"}, "Active": {"_active"}, "RecordType": {"_recordkind"},
	"Type": {"_kind"}, "Order": {"_enumorder", "_orderfield"}, "SentNo": {"_sentno"}, "ReceivedNo": {"_receivedno"},
	"Started": {"_started"}, "Completed": {"_completed"}, "HeadTask": {"_headtask"}, "Executed": {"_executed"},
	"BusinessProcess": {"_businessprocess"}, "Account": {"_account"}, "AccountDr": {"_accountdt"}, "AccountCr": {"_accountct"},
	"OffBalance": {"_offbalance"}, "CalculationType": {"_calckind"}, "RegistrationPeriod": {"_period"},
}

// sharedConstants is the one table in which old infobases keep all constants.
const sharedConstants = "_consts"

const notInInfobase = "objects and sections that the infobase has no table for, with all rights on them"

// locateTables finds the table of each object and tabular section.
func (l *layout) locateTables(summary *Summary) error {
	for _, o := range l.source.Objects {
		owner := &table{source: o, object: l.nameOf(o.Kind, o.Name), omitted: slices.Clone(l.source.LostAttributes)}
		stem := l.locateObject(owner)
		if owner.stored == nil {
			summary.Mismatches.add(notInInfobase, owner.object)
			continue
		}
		l.add(owner)
		l.kindsPresent[o.Kind] = true
		if strings.HasSuffix(owner.stored.Name, extensionSuffix) {
			summary.Extended = append(summary.Extended, owner.object)
		}
		for i, section := range o.Sections {
			lines := &table{source: o, section: &o.Sections[i], object: owner.object + "." + section.Name, ownerStem: stem}
			if number, found := l.base.Names.Number(section.ID, "VT"); found {
				lines.stored = l.currentTable(fmt.Sprintf("%s_vt%d", stem, number))
			}
			if lines.stored == nil || l.byName[dump.Key(lines.object)] != nil {
				summary.Mismatches.add(notInInfobase, lines.object)
				owner.omitted = append(owner.omitted, section.Name)
				continue
			}
			l.add(lines)
			owner.sections = append(owner.sections, lines)
		}
	}
	if l.tables == nil {
		return errors.New("the infobase has a table for no object of the dump; dump the configuration from this very infobase")
	}
	for _, t := range l.tables {
		t.name = l.tableName(t.stored)
		l.locateColumns(t, summary)
	}
	return nil
}

// locateUsers prefers the mapping's users table, which need not be one of the configuration's.
func (l *layout) locateUsers() error {
	if own := l.mapping.Users.Table; own != "" {
		l.users = cmp.Or(l.byName[dump.Key(own)], &table{name: own})
	} else if l.users, _ = l.usersCatalog(); l.users == nil {
		return errors.New("the infobase has no catalog that the session parameter CurrentUser points at; name the users' catalog in a mapping, as users: {table: Catalog.Name}")
	}
	return nil
}

// tableName leaves out the schema where the search path makes that unambiguous.
func (l *layout) tableName(t *schema.Table) string {
	if path := l.base.Catalog.SearchPath; len(path) > 0 && path[0] == t.Schema {
		return t.Name
	}
	return t.String()
}

// locateObject sets the table's stored and number, if the infobase has the object. It returns the table's name without
// an extension's suffix, which is what the names of its sections and their owner columns start with.
func (l *layout) locateObject(t *table) (stem string) {
	for _, kind := range storageKinds[t.source.Kind] {
		if number, found := l.base.Names.Number(t.source.ID, kind); found {
			stem = fmt.Sprintf("_%s%d", strings.ToLower(kind), number)
			if t.stored = l.currentTable(stem); t.stored != nil {
				t.number = number
				return stem
			}
		}
	}
	if t.source.Kind == dump.Constant && l.fieldStem(t.source.ID) != "" {
		t.stored = l.currentTable(sharedConstants)
	}
	return ""
}

const extensionSuffix = "x1"

// currentTable returns the table that holds the rows, or nil. When an extension changes an object, the platform moves
// the rows to a second table and leaves the first one empty.
func (l *layout) currentTable(stem string) *schema.Table {
	if extended := l.base.Table(stem + extensionSuffix); extended != nil {
		return extended
	}
	return l.base.Table(stem)
}

// fieldStem returns what the columns of an attribute start with, or "" if DBNames does not list it.
func (l *layout) fieldStem(uuid string) string {
	if number, found := l.base.Names.Number(uuid, "Fld"); found {
		return fmt.Sprintf("_fld%d", number)
	}
	return ""
}

// locateColumns finds the columns of each field. A field that has none is listed as omitted,
// so that a restriction which reads it fails to compile.
func (l *layout) locateColumns(t *table, summary *Summary) {
	for _, f := range withoutShadowed(l.fieldsOfTable(t)) {
		c := l.locateField(t, f)
		if c != nil {
			t.columns = append(t.columns, c)
			continue
		}
		t.omitted = append(t.omitted, f.Name)
		// Many standard fields have a column only under some settings, and a common attribute only in some objects.
		if f.russian == "" && !f.common {
			summary.Mismatches.add("fields that the infobase has no columns for, or has them for other types", t.object+"."+f.Name)
		}
	}
	for _, common := range l.source.CommonAttributes {
		if name := l.fieldStem(common.ID); common.Separates && name != "" {
			for _, column := range []string{name, name + "rref"} {
				if infobase.HasColumn(t.stored, column) {
					t.separators = append(t.separators, separator{column, common.Area()})
				}
			}
		}
	}
}

// locateField returns nil if the table has no columns that fit the field.
func (l *layout) locateField(t *table, f field) *column {
	has := func(name string) bool { return infobase.HasColumn(t.stored, name) }
	stems := standardColumns[f.Name]
	switch isStandard := f.russian != ""; {
	case !isStandard && l.fieldStem(f.ID) == "":
		return nil
	case !isStandard:
		stems = []string{l.fieldStem(f.ID) + f.side}
	case f.Name == "IsFolder" && has("_folder"):
		// The platform stores false for a folder and true for an item.
		return &column{field: f, name: "_folder", reading: "not"}
	case f.Name == "Predefined" && has(predefinedID):
		return &column{field: f, name: predefinedID, reading: "filled"}
	case f.Name == "Value":
		stems = []string{l.fieldStem(t.source.ID)}
	case f.Name == "Ref" && t.section != nil:
		stems = []string{t.ownerStem + "_id", t.ownerStem + extensionSuffix + "_id"}
	case f.Name == "LineNumber" && t.section != nil:
		number, _ := l.base.Names.Number(t.section.ID, "LineNo")
		stems = []string{fmt.Sprintf("_lineno%d", number)}
	}
	holds := l.resolveType(f.Type)
	for _, stem := range stems {
		if c := columnsAt(stem, has, holds); c != nil {
			c.field = f
			return c
		}
	}
	return nil
}

// columnsAt recognizes the four ways in which the platform stores a field whose columns start with stem.
// It returns nil if there are none, or if they cannot hold the types that the dump declares.
func columnsAt(stem string, has func(string) bool, holds resolvedType) *column {
	c := &column{targets: holds.targets}
	oneTarget := holds.references == 1 && !slices.ContainsFunc(holds.targets, isWholeKind)
	switch {
	case has(stem+"tref") && has(stem+"rref"):
		// A recorder, or a journal's document, is never empty and so has no _type.
		c.name, c.members = stem+"rref", []member{{"table", stem + "tref"}}
	case has(stem + "rref"):
		c.name = stem + "rref"
		if holds.references > 1 && holds.targets != nil {
			return nil
		}
		if !oneTarget {
			c.targets = nil
		}
	case has(stem + "_type"):
		// A binary member holds a UUID, which has no key to be compared by.
		if has(stem+"_b") || has(stem+"_rrref") && !has(stem+"_rtref") && !oneTarget {
			return nil
		}
		for _, m := range []member{{"boolean", "_l"}, {"number", "_n"}, {"date", "_t"}, {"string", "_s"}, {"table", "_rtref"}} {
			if has(stem + m.column) {
				c.members = append(c.members, member{m.role, stem + m.column})
			}
		}
		// Where only references are possible, the table's number says all that _type does.
		if len(c.members) != 1 || c.members[0].role != "table" {
			c.members = slices.Insert(c.members, 0, member{"type", stem + "_type"})
		}
		if c.name, c.typeMember = stem+"_rrref", stem+"_type"; !has(c.name) {
			c.name, c.targets = c.typeMember, nil
		}
	case has(stem) && holds.targets == nil:
		c.name = stem
	default:
		return nil
	}
	return c
}

// cannotProtect says why no right can be granted on the table, or returns "".
func (t *table) cannotProtect() string {
	switch {
	case t.stored == nil:
		return ""
	case strings.HasPrefix(t.stored.Name, sharedConstants):
		return "all constants share one row in this infobase"
	case t.stored.Key == nil:
		return "the table has no unique index to name its rows by"
	}
	return ""
}
