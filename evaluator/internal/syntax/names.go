package syntax

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Fold returns the form under which two spellings of a name are the same: one case, one Unicode form.
func Fold(name string) string {
	// The usual names are in ASCII or Russian letters, which are in NFC already. Large configurations fold millions of them.
	if strings.ContainsFunc(name, isUnusual) {
		return strings.ToLower(norm.NFC.String(name))
	}
	return strings.Map(foldUsual, name)
}

// SameName reports whether two names fold alike. For the usual ones it makes no copy.
func SameName(a, b string) bool {
	for restA, restB := a, b; restA != "" || restB != ""; {
		x, xSize := utf8.DecodeRuneInString(restA)
		y, ySize := utf8.DecodeRuneInString(restB)
		if isUnusual(x) || isUnusual(y) || foldUsual(x) != foldUsual(y) {
			// A combining mark anywhere may still make them equal.
			return (strings.ContainsFunc(restA, isUnusual) || strings.ContainsFunc(restB, isUnusual)) && Fold(a) == Fold(b)
		}
		restA, restB = restA[xSize:], restB[ySize:]
	}
	return true
}

func isUnusual(r rune) bool { return r >= utf8.RuneSelf && (r < 'А' || r > 'я') }

func foldUsual(r rune) rune {
	if 'A' <= r && r <= 'Z' || 'А' <= r && r <= 'Я' {
		return r + 'a' - 'A'
	}
	return r
}

// FoldField is Fold, and also maps a standard field's Russian name to its English one: Ссылка and REF give "ref".
func FoldField(name string) string { return standardFields.fold(name) }

// FoldObject is Fold for a dotted name, and also maps the leading object kind and a trailing EmptyRef to
// English: Справочник.Товары and CATALOG.товары give "catalog.товары".
func FoldObject(dotted string) string {
	parts := strings.Split(Fold(dotted), ".")
	if last := len(parts) - 1; last > 0 {
		parts[0] = objectKinds.fold(parts[0])
		if IsEmptyRef(parts[last]) {
			parts[last] = "emptyref"
		} else if members, ok := systemEnums[parts[0]]; ok {
			parts[last] = members.fold(parts[last])
		}
	}
	return strings.Join(parts, ".")
}

// ObjectName spells a dotted name's object kind in one language. Any other name is returned as it is.
func ObjectName(dotted string, russian bool) string {
	kind, rest, ok := strings.Cut(dotted, ".")
	if !ok {
		return dotted
	}
	return objectKinds.spell(kind, russian) + "." + rest
}

// IsRegister reports whether a dotted name is that of a register, whose records have no Ref.
func IsRegister(dotted string) bool {
	kind, _, _ := strings.Cut(dotted, ".")
	return strings.HasSuffix(objectKinds[Fold(kind)].english, "Register")
}

// FoldRight is Fold, and also maps a right's Russian name to its English one: Чтение gives "read".
func FoldRight(name string) string { return rights.fold(name) }

// RightName spells a right as 1C does: "read" gives Read or Чтение. An unknown right is returned as it is.
func RightName(right string, russian bool) string { return rights.spell(right, russian) }

// IsEmptyRef reports whether name is EmptyRef, in either language.
func IsEmptyRef(name string) bool {
	name = Fold(name)
	return name == "emptyref" || name == "пустаяссылка"
}

// IsCurrentUser reports whether name is that of the built-in parameter, in either language.
func IsCurrentUser(name string) bool {
	name = Fold(name)
	return name == "currentuser" || name == "текущийпользователь"
}

// Primitive returns "boolean", "number", "string" or "date" for 1C's primitive types in either
// language, and "" for any other name.
func (t TypeName) Primitive() string {
	if len(t.Names) != 1 {
		return ""
	}
	return Fold(primitives[Fold(t.Names[0].Text)].english)
}

type translation struct{ english, russian string }

// dictionary finds a translation by the folded form of either of its names.
type dictionary map[string]translation

// newDictionary reads English=Russian pairs.
func newDictionary(pairs string) dictionary {
	d := dictionary{}
	for pair := range strings.FieldsSeq(pairs) {
		english, russian, _ := strings.Cut(pair, "=")
		d[Fold(russian)] = translation{english, russian}
		if _, ok := d[Fold(english)]; !ok {
			d[Fold(english)] = translation{english, russian}
		}
	}
	return d
}

func (d dictionary) fold(name string) string { return Fold(d.spell(name, false)) }

func (d dictionary) spell(name string, russian bool) string {
	found, ok := d[Fold(name)]
	switch {
	case !ok:
		return name
	case russian:
		return found.russian
	}
	return found.english
}

var (
	objectKinds = newDictionary(`Catalog=Справочник Document=Документ DocumentJournal=ЖурналДокументов
		Enum=Перечисление Constant=Константа Sequence=Последовательность ExchangePlan=ПланОбмена
		InformationRegister=РегистрСведений AccumulationRegister=РегистрНакопления
		AccountingRegister=РегистрБухгалтерии CalculationRegister=РегистрРасчета
		ChartOfCharacteristicTypes=ПланВидовХарактеристик ChartOfAccounts=ПланСчетов
		ChartOfCalculationTypes=ПланВидовРасчета BusinessProcess=БизнесПроцесс Task=Задача
		FilterCriterion=КритерийОтбора ExternalDataSource=ВнешнийИсточникДанных
		AccumulationRecordType=ВидДвиженияНакопления AccountingRecordType=ВидДвиженияБухгалтерии AccountType=ВидСчета`)

	systemEnums = map[string]dictionary{
		"accumulationrecordtype": newDictionary(`Receipt=Приход Expense=Расход`),
		"accountingrecordtype":   newDictionary(`Debit=Дебет Credit=Кредит`),
		"accounttype":            newDictionary(`Active=Активный Passive=Пассивный ActivePassive=АктивноПассивный`),
	}

	standardFields = newDictionary(`Ref=Ссылка Parent=Родитель Owner=Владелец IsFolder=ЭтоГруппа Code=Код
		Description=Наименование DeletionMark=ПометкаУдаления Predefined=Предопределенный
		PredefinedDataName=ИмяПредопределенныхДанных DataVersion=ВерсияДанных Date=Дата Number=Номер Posted=Проведен
		LineNumber=НомерСтроки Period=Период Recorder=Регистратор Active=Активность RecordType=ВидДвижения
		Value=Значение ValueType=ТипЗначения Type=Тип Order=Порядок ThisNode=ЭтотУзел SentNo=НомерОтправленного
		ReceivedNo=НомерПринятого Started=Стартован Completed=Завершен HeadTask=ВедущаяЗадача Executed=Выполнена
		BusinessProcess=БизнесПроцесс RoutePoint=ТочкаМаршрута Account=Счет AccountDr=СчетДт AccountCr=СчетКт
		OffBalance=Забалансовый CalculationType=ВидРасчета RegistrationPeriod=ПериодРегистрации
		ReversingEntry=Сторно ActionPeriod=ПериодДействия BegOfActionPeriod=ПериодДействияНачало
		EndOfActionPeriod=ПериодДействияКонец BegOfBasePeriod=БазовыйПериодНачало EndOfBasePeriod=БазовыйПериодКонец
		ActionPeriodIsBasic=ПериодДействияБазовый`)

	rights = newDictionary(`Read=Чтение Insert=Добавление Update=Изменение Delete=Удаление View=Просмотр
		Edit=Редактирование Use=Использование Posting=Проведение UndoPosting=ОтменаПроведения
		InputByString=ВводПоСтроке InteractiveInsert=ИнтерактивноеДобавление InteractiveDelete=ИнтерактивноеУдаление
		InteractiveSetDeletionMark=ИнтерактивнаяПометкаУдаления
		InteractiveClearDeletionMark=ИнтерактивноеСнятиеПометкиУдаления
		InteractiveDeleteMarked=ИнтерактивноеУдалениеПомеченных InteractivePosting=ИнтерактивноеПроведение
		InteractivePostingRegular=ИнтерактивноеПроведениеНеОперативное
		InteractiveUndoPosting=ИнтерактивнаяОтменаПроведения
		InteractiveChangeOfPosted=ИнтерактивноеИзменениеПроведенных TotalsControl=УправлениеИтогами`)

	primitives = newDictionary(`Boolean=Булево Number=Число String=Строка Date=Дата`)
)
