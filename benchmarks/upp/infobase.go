package main

import (
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/onecref"
)

// infobase lays a configuration out as the platform would. It shares no code with the importer, which has to find that layout again.
type infobase struct {
	*dump.Configuration
	objects map[string]*dump.Object
	// entries are those of DBNames. numbers and names are keyed by a full name, such as Catalog.Склады or Catalog.Склады.Адрес.
	entries []string
	numbers map[string]int
	names   map[string]string
}

func newInfobase(c *dump.Configuration) *infobase {
	b := &infobase{Configuration: c, objects: map[string]*dump.Object{}, numbers: map[string]int{}, names: map[string]string{}}
	for _, o := range c.Objects {
		b.objects[o.FullName()] = o
	}
	return b
}

// allot gives a table or a field the next number, and returns its name.
func (b *infobase) allot(fullName, uuid, kind string) string {
	number := len(b.entries) + 1
	b.entries = append(b.entries, fmt.Sprintf(`{%s,"%s",%d}`, uuid, kind, number))
	b.numbers[fullName], b.names[fullName] = number, fmt.Sprintf("_%s%d", strings.ToLower(kind), number)
	return b.names[fullName]
}

// name, tref and value serve seed.sql. They give a table's name or the start of a field's, a table's number, and an enum value's key.
func (b *infobase) name(fullName string) (string, error) {
	if b.names[fullName] == "" {
		return "", fmt.Errorf("the configuration has no %s", fullName)
	}
	return b.names[fullName], nil
}

func (b *infobase) tref(object string) (string, error) {
	_, err := b.name(object)
	return fmt.Sprintf("int4send(%d)", b.numbers[object]), err
}

func (b *infobase) value(enum, name string) (string, error) {
	if o := b.objects["Enum."+enum]; o != nil {
		if i := slices.IndexFunc(o.Items, func(item dump.Item) bool { return item.Name == name }); i >= 0 {
			return "'" + onecref.ToStored(o.Items[i].ID) + "'::bytea", nil
		}
	}
	return "", fmt.Errorf("the configuration has no Enum.%s.%s", enum, name)
}

// The platform's columns have no defaults. These do, so that seed.sql can name only the columns that matter.
var sqlTypes = map[string]string{
	"Boolean": "boolean NOT NULL DEFAULT false", "Number": "numeric NOT NULL DEFAULT 0", "Date": "timestamp NOT NULL DEFAULT '0001-01-01'",
	"String": "mvarchar NOT NULL DEFAULT ''", "ref": `bytea NOT NULL DEFAULT '\x` + strings.Repeat("00", 16) + "'",
	"tref": `bytea NOT NULL DEFAULT '\x00000000'`, "type": `bytea NOT NULL DEFAULT '\x01'`,
}

// columns takes "name:Type" entries, separated by spaces.
func columns(list string) (defined []string) {
	for entry := range strings.FieldsSeq(list) {
		name, of, _ := strings.Cut(entry, ":")
		defined = append(defined, name+" "+sqlTypes[of])
	}
	return defined
}

// fieldColumns returns one column for a field of one type, and otherwise a member for each kind of value.
func (b *infobase) fieldColumns(stem string, of dump.Type) []string {
	references, plain := map[string]bool{}, map[string]bool{}
	anyOfKind := false
	for queue := slices.Clone(of); len(queue) > 0; queue = queue[1:] {
		switch kind, object, _ := strings.Cut(queue[0], "."); {
		case kind == "Characteristic" || kind == "DefinedType":
			queue = append(queue, b.Types[dump.Fold(queue[0])]...)
		case strings.HasSuffix(kind, "Ref"):
			references[queue[0]], anyOfKind = true, anyOfKind || object == ""
		default:
			plain[kind] = true
		}
	}
	several := anyOfKind || len(references) > 1
	if !several && len(references) == 1 && len(plain) == 0 {
		return columns(stem + "rref:ref")
	}
	list := stem + "_type:type"
	for _, member := range [][2]string{{"Boolean", "_l"}, {"Number", "_n"}, {"Date", "_t"}, {"String", "_s"}} {
		if plain[member[0]] && len(plain)+len(references) == 1 {
			return columns(stem + ":" + member[0])
		} else if plain[member[0]] {
			list += " " + stem + member[1] + ":" + member[0]
		}
	}
	switch {
	case several:
		list += " " + stem + "_rtref:tref " + stem + "_rrref:ref"
	case len(references) == 1:
		list += " " + stem + "_rrref:ref"
	case len(plain) <= 1:
		list = stem + ":ref" // A UUID or a value storage.
	}
	return columns(list)
}

const (
	itemColumns   = "_idrref:ref _marked:Boolean _ismetadata:Boolean _code:String _description:String"
	eventColumns  = "_idrref:ref _marked:Boolean _date_time:Date _number:String"
	recordColumns = "_period:Date _lineno:Number _active:Boolean"
)

var kinds = map[*dump.Kind]struct{ name, columns string }{
	dump.Catalog: {"Reference", itemColumns}, dump.ChartOfCharacteristicTypes: {"Chrc", itemColumns}, dump.ChartOfCalculationTypes: {"CKinds", itemColumns},
	dump.ChartOfAccounts: {"Acc", itemColumns + " _parentidrref:ref _kind:Number _offbalance:Boolean"}, dump.ExchangePlan: {"Node", itemColumns},
	dump.Enum: {"Enum", "_idrref:ref _enumorder:Number"}, dump.Document: {"Document", eventColumns + " _posted:Boolean"},
	dump.BusinessProcess: {"BPr", eventColumns + " _started:Boolean _completed:Boolean"}, dump.Task: {"Task", eventColumns + " _name:String _executed:Boolean _businessprocess_type:type _businessprocess_rtref:tref _businessprocess_rrref:ref"},
	dump.DocumentJournal: {"DocumentJournal", "_marked:Boolean _date_time:Date _number:String _posted:Boolean"}, dump.Sequence: {"Seq", "_period:Date"},
	dump.InformationRegister: {"InfoRg", ""}, dump.AccumulationRegister: {"AccumRg", recordColumns + " _recordkind:Number"},
	dump.AccountingRegister: {"AccRg", recordColumns}, dump.CalculationRegister: {"CRg", recordColumns + " _calckindrref:ref"},
}

// documentColumns returns the columns of a recorder or of a journal's document.
func (b *infobase) documentColumns(stem string, o *dump.Object) []string {
	count := len(o.Documents)
	for _, other := range b.Objects {
		if other.Kind == dump.Document && slices.Contains(other.Registers, o.FullName()) {
			count++
		}
	}
	if count == 1 {
		return columns(stem + "rref:ref")
	}
	return columns(stem + "tref:tref " + stem + "rref:ref")
}

func (b *infobase) ownColumns(owner string, o *dump.Object, fields []dump.Field) (all, dimensions []string) {
	for _, f := range fields {
		stem := b.allot(owner+"."+f.Name, f.ID, "Fld")
		for _, source := range f.Sources {
			if parts := strings.Split(source, "."); len(parts) == 4 && b.objects[parts[0]+"."+parts[1]] != nil {
				for _, shown := range b.objects[parts[0]+"."+parts[1]].Fields {
					if shown.Name == parts[3] {
						f.Type = slices.Concat(f.Type, shown.Type)
					}
				}
			}
		}
		own := b.fieldColumns(stem, f.Type)
		if f.Sided {
			own = slices.Concat(b.fieldColumns(stem+"dt", f.Type), b.fieldColumns(stem+"ct", f.Type))
		}
		for i := 0; i < len(own) && owner == o.FullName() && (o.Folders && !f.ForBoth || f.Sources != nil || f.Sided); i++ {
			own[i] = strings.Replace(own[i], " NOT NULL", "", 1)
		}
		if all = append(all, own...); f.Dimension {
			dimensions = append(dimensions, own...)
		}
	}
	return all, dimensions
}

// objectColumns returns the columns of an object's main table, and those of them that are unique together.
func (b *infobase) objectColumns(o *dump.Object) (all, key []string) {
	own, dimensions := b.ownColumns(o.FullName(), o, o.Fields)
	all = append(columns(kinds[o.Kind].columns), own...)
	add := func(when bool, list string) {
		if when {
			all = append(all, columns(list)...)
		}
	}
	add(o.Hierarchical, "_parentidrref:ref")
	add(o.Folders, "_folder:Boolean")
	add(o.Kind == dump.AccountingRegister && o.Correspondence, "_accountdtrref:ref _accountctrref:ref")
	add(o.Kind == dump.AccountingRegister && !o.Correspondence, "_accountrref:ref")
	add(o.Periodic, "_period:Date")
	add(o.Recorded, "_lineno:Number _active:Boolean")
	add(len(o.Owners) == 1, "_owneridrref:ref")
	add(len(o.Owners) > 1, "_ownerid_type:type _ownerid_rtref:tref _ownerid_rrref:ref")
	switch {
	case o.Kind.Referable:
		return all, nil
	case o.Kind == dump.DocumentJournal:
		key = b.documentColumns("_document", o)
		return append(all, key...), key
	case o.Kind == dump.Sequence:
		key = b.documentColumns("_recorder", o)
		return append(all, key...), append(key, dimensions...)
	case o.Kind != dump.InformationRegister || o.Recorded:
		key = b.documentColumns("_recorder", o)
		return append(all, key...), append(key, "_lineno")
	}
	if key = dimensions; o.Periodic {
		key = append(key, "_period")
	}
	// The stand-in for mvarchar cannot be indexed, so those registers get a surrogate key too.
	if len(key) == 0 || len(key) > 16 || strings.Contains(strings.Join(key, " "), "mvarchar") {
		return append(all, "_simplekey bytea NOT NULL DEFAULT uuid_send(gen_random_uuid())"), []string{"_simplekey"}
	}
	return all, key
}

// writeTable gives the table a unique index on key, or with no key a primary key on _idrref.
func writeTable(out io.Writer, name string, all, key []string) {
	if key == nil {
		all = append(all, "PRIMARY KEY (_idrref)")
	}
	fmt.Fprintf(out, "CREATE TABLE %s (%s);\n", name, strings.Join(all, ", "))
	var names []string
	for _, definition := range key {
		names = append(names, strings.Fields(definition)[0])
	}
	if key != nil {
		fmt.Fprintf(out, "CREATE UNIQUE INDEX ON %s (%s);\n", name, strings.Join(names, ", "))
	}
}

// standIn has the extension's name and text output. No restriction of UPP compares a string.
const standIn = `SET client_min_messages = warning;
CREATE TYPE mvarchar;
CREATE FUNCTION mvarchar_in(cstring) RETURNS mvarchar LANGUAGE internal IMMUTABLE STRICT AS 'textin';
CREATE FUNCTION mvarchar_out(mvarchar) RETURNS cstring LANGUAGE internal IMMUTABLE STRICT AS 'textout';
CREATE TYPE mvarchar (INPUT = mvarchar_in, OUTPUT = mvarchar_out, LIKE = text);
`

func (b *infobase) writeSchema(out io.Writer) error {
	fmt.Fprint(out, standIn)
	var constants []string
	for _, o := range b.Objects {
		if o.Kind == dump.Constant {
			constants = append(constants, b.fieldColumns(b.allot(o.FullName(), o.ID, "Fld"), o.Type)...)
			continue
		}
		name := b.allot(o.FullName(), o.ID, kinds[o.Kind].name)
		all, key := b.objectColumns(o)
		writeTable(out, name, all, key)
		for _, section := range o.Sections {
			fullName := o.FullName() + "." + section.Name
			lineNumber := b.allot(fullName+".LineNumber", section.ID, "LineNo")
			b.names[fullName] = name + b.allot(fullName, section.ID, "VT")
			own, _ := b.ownColumns(fullName, o, section.Fields)
			key := columns(name + "_idrref:ref _keyfield:tref")
			writeTable(out, b.names[fullName], slices.Concat(key, columns(lineNumber+":Number"), own), key)
		}
		for i := 0; i < len(o.Items) && o.Kind == dump.Enum; i++ {
			fmt.Fprintf(out, "INSERT INTO %s VALUES ('%s', %d);\n", name, onecref.ToStored(o.Items[i].ID), i)
		}
	}
	fmt.Fprintf(out, "CREATE TABLE _consts (%s);\nINSERT INTO _consts DEFAULT VALUES;\n", strings.Join(constants, ", "))

	var stored bytes.Buffer
	w, err := flate.NewWriter(&stored, flate.DefaultCompression)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(w, "\ufeff{%d,\r\n{%[1]d,\r\n%s\r\n}\r\n}", len(b.entries), strings.Join(b.entries, ",\r\n"))
	if err := errors.Join(err, w.Close()); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "CREATE TABLE params (filename mvarchar, binarydata bytea);\nINSERT INTO params VALUES ('DBNames', '\\x%x');\n", stored.Bytes())
	return err
}
