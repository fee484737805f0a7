package dump

import "strings"

// Kind is a kind of metadata object.
type Kind struct {
	English, Russian string
	// folder holds the objects' files.
	folder string
	// Referable kinds have references to their objects' rows.
	Referable bool
}

// The kinds that have tables.
var (
	Catalog                    = &Kind{"Catalog", "Справочник", "Catalogs", true}
	Document                   = &Kind{"Document", "Документ", "Documents", true}
	Enum                       = &Kind{"Enum", "Перечисление", "Enums", true}
	ChartOfCharacteristicTypes = &Kind{"ChartOfCharacteristicTypes", "ПланВидовХарактеристик", "ChartsOfCharacteristicTypes", true}
	ChartOfAccounts            = &Kind{"ChartOfAccounts", "ПланСчетов", "ChartsOfAccounts", true}
	ChartOfCalculationTypes    = &Kind{"ChartOfCalculationTypes", "ПланВидовРасчета", "ChartsOfCalculationTypes", true}
	ExchangePlan               = &Kind{"ExchangePlan", "ПланОбмена", "ExchangePlans", true}
	BusinessProcess            = &Kind{"BusinessProcess", "БизнесПроцесс", "BusinessProcesses", true}
	Task                       = &Kind{"Task", "Задача", "Tasks", true}
	DocumentJournal            = &Kind{"DocumentJournal", "ЖурналДокументов", "DocumentJournals", false}
	InformationRegister        = &Kind{"InformationRegister", "РегистрСведений", "InformationRegisters", false}
	AccumulationRegister       = &Kind{"AccumulationRegister", "РегистрНакопления", "AccumulationRegisters", false}
	AccountingRegister         = &Kind{"AccountingRegister", "РегистрБухгалтерии", "AccountingRegisters", false}
	CalculationRegister        = &Kind{"CalculationRegister", "РегистрРасчета", "CalculationRegisters", false}
	Sequence                   = &Kind{"Sequence", "Последовательность", "Sequences", false}
	Constant                   = &Kind{"Constant", "Константа", "Constants", false}

	Kinds = []*Kind{
		Catalog, Document, Enum, ChartOfCharacteristicTypes, ChartOfAccounts, ChartOfCalculationTypes, ExchangePlan, BusinessProcess, Task,
		DocumentJournal, InformationRegister, AccumulationRegister, AccountingRegister, CalculationRegister, Sequence, Constant,
	}
)

// The other kinds that are read.
var (
	definedType      = &Kind{English: "DefinedType", folder: "DefinedTypes"}
	commonAttribute  = &Kind{English: "CommonAttribute", folder: "CommonAttributes"}
	sessionParameter = &Kind{English: "SessionParameter", folder: "SessionParameters"}
	functionalOption = &Kind{English: "FunctionalOption", folder: "FunctionalOptions"}
	role             = &Kind{English: "Role", folder: "Roles"}
)

// KindNamed finds one of Kinds by its name in either language, or returns nil.
func KindNamed(name string) *Kind {
	for _, kind := range Kinds {
		if strings.EqualFold(name, kind.English) || strings.EqualFold(name, kind.Russian) {
			return kind
		}
	}
	return nil
}

// Key returns the form under which two spellings of a dotted name are the same, whatever the language of its kind.
func Key(dotted string) string {
	first, rest, _ := strings.Cut(dotted, ".")
	if kind := KindNamed(first); kind != nil {
		dotted = kind.English + "." + rest
	}
	return Fold(dotted)
}
