package syntax

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// keyword is a word with a meaning of its own, under its English spelling.
type keyword struct {
	name string
	use  keywordUse
}

// keywordUse says where a keyword may still be a name. After a dot, every word is one.
type keywordUse uint8

const (
	free     keywordUse = iota // a name wherever the grammar does not look for it
	soft                       // a name, but an alias only after AS
	reserved                   // never a name
)

var keywords = func() map[string]keyword {
	table := map[string]keyword{}
	for use, words := range [...]string{
		reserved: `SELECT=ВЫБРАТЬ DISTINCT=РАЗЛИЧНЫЕ FROM=ИЗ AS=КАК WHERE=ГДЕ HAVING=ИМЕЮЩИЕ UNION=ОБЪЕДИНИТЬ
			JOIN=СОЕДИНЕНИЕ ON=ПО AND=И OR=ИЛИ NOT=НЕ IN=В BETWEEN=МЕЖДУ LIKE=ПОДОБНО IS=ЕСТЬ NULL
			TRUE=ИСТИНА FALSE=ЛОЖЬ UNDEFINED=НЕОПРЕДЕЛЕНО CASE=ВЫБОР WHEN=КОГДА THEN=ТОГДА ELSE=ИНАЧЕ END=КОНЕЦ`,
		soft: `GROUP=СГРУППИРОВАТЬ ORDER=УПОРЯДОЧИТЬ INNER=ВНУТРЕННЕЕ LEFT=ЛЕВОЕ RIGHT=ПРАВОЕ FULL=ПОЛНОЕ CROSS
			LIMIT TOTALS=ИТОГИ INTO=ПОМЕСТИТЬ FOR=ДЛЯ OFFSET INTERSECT EXCEPT USING NATURAL ILIKE`,
		free: `TOP=ПЕРВЫЕ BY ASC=ВОЗР DESC=УБЫВ ALL=ВСЕ OUTER=ВНЕШНЕЕ HIERARCHY=ИЕРАРХИИ REFS=ССЫЛКА
			ESCAPE=СПЕЦСИМВОЛ ALLOWED=РАЗРЕШЕННЫЕ ANY EXISTS VALUE=ЗНАЧЕНИЕ DATETIME=ДАТАВРЕМЯ TYPE=ТИП CAST=ВЫРАЗИТЬ
			ISNULL=ЕСТЬNULL COALESCE VALUETYPE=ТИПЗНАЧЕНИЯ`,
	} {
		for spellings := range strings.FieldsSeq(words) {
			english, _, _ := strings.Cut(spellings, "=")
			for spelling := range strings.SplitSeq(spellings, "=") {
				table[spelling] = keyword{english, keywordUse(use)}
			}
		}
	}
	return table
}()

func lookUpKeyword(word string) keyword {
	var buffer [40]byte
	if len(word) > len(buffer) {
		return keyword{}
	}
	upper := buffer[:0]
	for _, r := range word {
		upper = utf8.AppendRune(upper, unicode.ToUpper(r))
	}
	return keywords[string(upper)]
}

// Keyword returns the English spelling of a word that shapes a query, such as WHERE for где, or "" for any other word.
func Keyword(word string) string {
	if found := lookUpKeyword(word); found.use != free {
		return found.name
	}
	return ""
}

// WordLength returns the length in bytes of the name that text starts with, which may be 0.
func WordLength(text string) int {
	for i, r := range text {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !unicode.IsDigit(r) && !unicode.IsMark(r)) {
			return i
		}
	}
	return len(text)
}
