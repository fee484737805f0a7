package onec

import (
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

// field is one that a table has, standard or not.
type field struct {
	dump.Field
	// russian is a standard field's other name.
	russian string
	// listedAs is the name that a restriction's list of fields has for it, if that differs.
	listedAs string
	// side is "dt" or "ct" for the debit or credit value of an accounting register's field, as its columns spell it.
	side                  string
	key, nullable, common bool
}

// standardFields has each one's Russian name, and its type unless that depends on the object.
var standardFields = func() map[string]field {
	table := map[string]field{}
	for entry := range strings.FieldsSeq(`Ref:Ссылка Parent:Родитель Owner:Владелец IsFolder:ЭтоГруппа:Boolean Code:Код:String
		Description:Наименование:String DeletionMark:ПометкаУдаления:Boolean Predefined:Предопределенный:Boolean
		PredefinedDataName:ИмяПредопределенныхДанных:String DataVersion:ВерсияДанных:String Date:Дата:Date Number:Номер:String
		Posted:Проведен:Boolean LineNumber:НомерСтроки:Number Period:Период:Date Recorder:Регистратор Active:Активность:Boolean
		RecordType:ВидДвижения:String Value:Значение ValueType:ТипЗначения:String Type:Вид:String Order:Порядок:Number
		ThisNode:ЭтотУзел:Boolean SentNo:НомерОтправленного:Number ReceivedNo:НомерПринятого:Number Started:Стартован:Boolean
		Completed:Завершен:Boolean HeadTask:ВедущаяЗадача:TaskRef Executed:Выполнена:Boolean
		BusinessProcess:БизнесПроцесс:BusinessProcessRef RoutePoint:ТочкаМаршрута:UUID Account:Счет AccountDr:СчетДт AccountCr:СчетКт
		OffBalance:Забалансовый:Boolean CalculationType:ВидРасчета RegistrationPeriod:ПериодРегистрации:Date
		ReversingEntry:Сторно:Boolean ActionPeriod:ПериодДействия:Date BegOfActionPeriod:ПериодДействияНачало:Date
		EndOfActionPeriod:ПериодДействияКонец:Date BegOfBasePeriod:БазовыйПериодНачало:Date EndOfBasePeriod:БазовыйПериодКонец:Date
		ActionPeriodIsBasic:ПериодДействияБазовый:Boolean`) {
		parts := strings.Split(entry, ":")
		table[parts[0]] = field{Field: dump.Field{Name: parts[0], Type: parts[2:]}, russian: parts[1]}
	}
	return table
}()

const (
	itemFields   = "Ref DataVersion DeletionMark Predefined PredefinedDataName Code Description"
	recordFields = "Recorder LineNumber Active"
)

var fieldsOfKind = map[*dump.Kind]string{
	dump.Catalog:                    itemFields,
	dump.ChartOfCharacteristicTypes: itemFields + " ValueType",
	dump.ChartOfAccounts:            itemFields + " Parent Order Type OffBalance",
	dump.ChartOfCalculationTypes:    itemFields + " ActionPeriodIsBasic",
	dump.Enum:                       "Ref Order",
	dump.ExchangePlan:               "Ref DataVersion DeletionMark Code Description ThisNode SentNo ReceivedNo",
	dump.Document:                   "Ref DataVersion DeletionMark Date Number Posted",
	dump.BusinessProcess:            "Ref DataVersion DeletionMark Date Number Started Completed HeadTask",
	dump.Task:                       "Ref DataVersion DeletionMark Date Number Description Executed BusinessProcess RoutePoint",
	dump.DocumentJournal:            "Ref DeletionMark Date Number Posted",
	dump.AccumulationRegister:       recordFields + " Period RecordType",
	dump.AccountingRegister:         recordFields + " Period",
	dump.CalculationRegister: recordFields + " CalculationType RegistrationPeriod ReversingEntry" +
		" ActionPeriod BegOfActionPeriod EndOfActionPeriod BegOfBasePeriod EndOfBasePeriod",
	dump.Sequence: "Recorder Period",
	dump.Constant: "Value",
}

func standardNames(o *dump.Object) (names []string) {
	names = strings.Fields(fieldsOfKind[o.Kind])
	for _, optional := range []struct {
		has   bool
		names string
	}{
		{o.Hierarchical, "Parent"}, {o.Folders, "IsFolder"}, {o.Owners != nil, "Owner"}, {o.Periodic, "Period"}, {o.Recorded, recordFields},
		{o.Kind == dump.AccountingRegister && o.Correspondence, "AccountDr AccountCr"},
		{o.Kind == dump.AccountingRegister && !o.Correspondence, "Account"},
	} {
		if optional.has {
			names = append(names, strings.Fields(optional.names)...)
		}
	}
	return names
}

// referenceTo is the type of a reference to any of these objects.
func referenceTo(objects ...string) (t dump.Type) {
	for _, object := range objects {
		t = append(t, strings.Replace(object, ".", "Ref.", 1))
	}
	return t
}

func (l *layout) standardField(o *dump.Object, name string) field {
	f := standardFields[name]
	switch name {
	case "Ref":
		if f.Type, f.key = referenceTo(o.FullName()), true; o.Kind == dump.DocumentJournal {
			f.Type = referenceTo(o.Documents...)
		}
	case "Parent":
		f.Type = referenceTo(o.FullName())
	case "Owner":
		f.Type = referenceTo(o.Owners...)
	case "Recorder":
		f.Type = referenceTo(slices.Concat(o.Documents, l.recorders[dump.Fold(o.FullName())])...)
	case "Account", "AccountDr", "AccountCr", "CalculationType":
		f.Type = referenceTo(o.Chart)
	case "Value":
		f.Type = o.Type
	}
	if name == "Code" && o.NumericCode || name == "Number" && o.NumericNumber && o.Kind != dump.DocumentJournal {
		f.Type = dump.Type{"Number"}
	}
	return f
}

func (l *layout) fieldsOfTable(t *table) []field {
	if t.section != nil {
		return l.fieldsOfSection(t.source, *t.section)
	}
	return l.fieldsOf(t.source)
}

// fieldsOf lists an object's standard fields, its own and the common ones.
func (l *layout) fieldsOf(o *dump.Object) (fields []field) {
	for _, name := range standardNames(o) {
		fields = append(fields, l.standardField(o, name))
	}
	for _, own := range o.Fields {
		// A folder has NULL for the attributes of items, and a journal for a document that lacks the column.
		f := field{Field: own, nullable: o.Folders && !own.ForBoth || own.Sources != nil || own.Sided}
		for _, source := range own.Sources {
			f.Type = append(slices.Clip(f.Type), l.attributeType(source)...)
		}
		if !own.Sided {
			fields = append(fields, f)
			continue
		}
		for _, side := range [][3]string{{"Dr", "Дт", "dt"}, {"Cr", "Кт", "ct"}} {
			f.Name, f.listedAs, f.side = own.Name+l.inLanguage(side[0], side[1]), own.Name, side[2]
			fields = append(fields, f)
		}
	}
	for _, common := range l.source.CommonAttributes {
		if use, said := common.Use[dump.Fold(o.FullName())]; use || !said && common.Auto && o.Kind != dump.Enum {
			fields = append(fields, field{Field: common.Field, common: true})
		}
	}
	return fields
}

func (l *layout) fieldsOfSection(o *dump.Object, section dump.Section) []field {
	fields := []field{l.standardField(o, "Ref"), l.standardField(o, "LineNumber")}
	fields[1].key = true
	for _, own := range section.Fields {
		fields = append(fields, field{Field: own})
	}
	return fields
}

// attributeType returns the type of the attribute that a journal's column shows. path is Document.Name.Attribute.Name.
func (l *layout) attributeType(path string) dump.Type {
	parts := strings.Split(dump.Fold(path), ".")
	if len(parts) < 4 || l.objects[parts[0]+"."+parts[1]] == nil {
		return nil
	}
	for _, f := range l.objects[parts[0]+"."+parts[1]].Fields {
		if dump.Fold(f.Name) == parts[len(parts)-1] {
			return f.Type
		}
	}
	return nil
}
