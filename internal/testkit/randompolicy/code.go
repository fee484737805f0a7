package randompolicy

import (
	"fmt"
	"regexp"
	"strings"
)

// code is one piece of a restriction, in both languages. In the SQL, "me" is the user's row.
type code struct {
	text, sql string
	// fails are SQL conditions on the user, any of which makes the answer an error.
	fails []string
}

func same(s string) code { return code{text: s, sql: s} }

// spell fills a format for each language with parts.
func spell(text, sql string, parts ...code) code {
	var texts, sqls []any
	var fails []string
	for _, part := range parts {
		texts, sqls, fails = append(texts, part.text), append(sqls, part.sql), append(fails, part.fails...)
	}
	return code{fmt.Sprintf(text, texts...), fmt.Sprintf(sql, sqls...), fails}
}

// both is spell for what the languages write alike.
func both(format string, parts ...code) code { return spell(format, format, parts...) }

func join(separator string, parts ...code) code {
	return both(strings.TrimSuffix(strings.Repeat("%s"+separator, len(parts)), separator), parts...)
}

func anyOf(conditions []string) string {
	if len(conditions) == 0 {
		return "FALSE"
	}
	return "(" + strings.Join(conditions, " OR ") + ")"
}

func doubleQuoted(s string) string { return `"` + strings.ReplaceAll(s, `"`, `""`) + `"` }

var (
	// keyword also matches strings, so that they are passed over.
	keyword = regexp.MustCompile(`"(?:[^"]|"")*"|'[^']*'|IS (?:NOT )?DISTINCT FROM|GROUP BY|ORDER BY|IN HIERARCHY|&CurrentUser|#(?:If|Then|ElseIf|Else|EndIf|Parameter|CurrentTable)\b|\b[A-Z]{2,}\b`)
	russian = map[string]string{
		"SELECT": "ВЫБРАТЬ", "DISTINCT": "РАЗЛИЧНЫЕ", "TOP": "ПЕРВЫЕ", "FROM": "ИЗ", "AS": "КАК", "WHERE": "ГДЕ",
		"GROUP BY": "СГРУППИРОВАТЬ ПО", "HAVING": "ИМЕЮЩИЕ", "ORDER BY": "УПОРЯДОЧИТЬ ПО", "ASC": "ВОЗР", "DESC": "УБЫВ",
		"UNION": "ОБЪЕДИНИТЬ", "ALL": "ВСЕ", "INNER": "ВНУТРЕННЕЕ", "JOIN": "СОЕДИНЕНИЕ", "LEFT": "ЛЕВОЕ", "OUTER": "ВНЕШНЕЕ", "ON": "ПО",
		"AND": "И", "OR": "ИЛИ", "NOT": "НЕ", "IN": "В", "IN HIERARCHY": "В ИЕРАРХИИ", "BETWEEN": "МЕЖДУ", "LIKE": "ПОДОБНО", "IS": "ЕСТЬ",
		"TRUE": "ИСТИНА", "FALSE": "ЛОЖЬ", "CASE": "ВЫБОР", "WHEN": "КОГДА", "THEN": "ТОГДА", "ELSE": "ИНАЧЕ", "END": "КОНЕЦ",
		"ISNULL": "ЕСТЬNULL", "VALUE": "ЗНАЧЕНИЕ", "DATETIME": "ДАТАВРЕМЯ", "REFS": "ССЫЛКА", "VALUETYPE": "ТИПЗНАЧЕНИЯ", "TYPE": "ТИП",
		"CAST": "ВЫРАЗИТЬ", "MIN": "МИНИМУМ", "MAX": "МАКСИМУМ", "COUNT": "КОЛИЧЕСТВО", "SUM": "СУММА", "&CurrentUser": "&ТекущийПользователь",
		"#If": "#Если", "#Then": "#Тогда", "#ElseIf": "#ИначеЕсли", "#Else": "#Иначе", "#EndIf": "#КонецЕсли",
		"#Parameter": "#Параметр", "#CurrentTable": "#ТекущаяТаблица",
	}
)

// respell leaves most texts alone, and in the others turns keywords to Russian or to lower case at random.
func (d dice) respell(text string) string {
	share := pick(d, 0, 0, 0, 50, 100)
	return keyword.ReplaceAllStringFunc(text, func(word string) string {
		translated, known := russian[word]
		if !known || !d.chance(share) {
			return word
		}
		return pick(d, translated, translated, strings.ToLower(translated), strings.ToLower(word))
	})
}
