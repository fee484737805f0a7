package macro

import "github.com/allowset/allowset/evaluator/internal/syntax"

// pieceKind says what a piece of scanned text stands for.
type pieceKind uint8

const (
	plainText pieceKind = iota
	fault               // a malformed form, which is an error only if it survives
	named               // #Name: a named argument or a template
	numbered            // #Parameter(n)
	currentTable
	currentTableName
	currentRight
	conditional // #If … #EndIf

	// The rest end a run of pieces, and are never stored.
	thenWord
	elseIfWord
	elseWord
	endIfWord
	endOfText
)

type builtin struct {
	name    string
	kind    pieceKind
	russian bool
}

var builtins = func() map[string]builtin {
	table := map[string]builtin{}
	for kind, names := range map[pieceKind][2]string{
		numbered:         {"Parameter", "Параметр"},
		currentTable:     {"CurrentTable", "ТекущаяТаблица"},
		currentTableName: {"CurrentTableName", "ИмяТекущейТаблицы"},
		currentRight:     {"CurrentAccessRightName", "ИмяТекущегоПраваДоступа"},
		conditional:      {"If", "Если"},
		thenWord:         {"Then", "Тогда"},
		elseIfWord:       {"ElseIf", "ИначеЕсли"},
		elseWord:         {"Else", "Иначе"},
		endIfWord:        {"EndIf", "КонецЕсли"},
	} {
		for i, name := range names {
			table[syntax.Fold(name)] = builtin{name, kind, i == 1}
		}
	}
	table["elsif"] = builtin{"ElsIf", elseIfWord, false} // as 1C's own English spells it
	return table
}()

type piece struct {
	kind    pieceKind
	quoting quoting
	// russian is set when a built-in form was written in Russian.
	russian bool
	offset  int
	// text is the plain text, the fault's message, or the name as it was written.
	text   string
	folded string
	number int
	// call is set when an argument list follows a name.
	call               *call
	touchesParenthesis bool
	branches           []branch
}

// quoting says what a piece stands inside.
type quoting uint8

const (
	inCode quoting = iota
	inString
	// inArgument text is scanned again where it is pasted, so only the caller's own arguments are replaced in it.
	inArgument
)

type call struct{ arguments [][]piece }

// branch is one #If, #ElseIf or #Else.
type branch struct {
	offset    int
	isElse    bool
	condition []piece
	body      []piece
}

// scanned is a text in pieces, with its comments gone. If its directives do not pair up, it is one fault.
type scanned []piece
