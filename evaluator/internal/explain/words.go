package explain

import (
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// mostRunes bounds a condition or a value as it is shown.
const mostRunes = 100

func shortened(text string) string {
	if runes := []rune(text); len(runes) > mostRunes {
		return string(runes[:mostRunes-1]) + "…"
	}
	return text
}

// words returns an expression as its author wrote it, on one line.
func (in *Interpreter) words(e tree.Expr) string {
	span := e.Info().Span
	if span == (tree.Span{}) || span.End > len(in.text) {
		return e.Info().Label
	}
	return shortened(strings.Join(strings.Fields(in.text[span.Start:span.End]), " "))
}

func (in *Interpreter) literal(e tree.Expr) string { return literal(e.Info().Type, in.value(e)) }

func literal(of value.Type, v value.Value) string {
	switch {
	case v.IsNull():
		return "NULL"
	case v.IsError():
		return "an error"
	case of.IsBool():
		return strings.ToUpper(strconv.FormatBool(v.IsTrue()))
	case of.IsNumber():
		return of.Format(v)
	}
	return strconv.Quote(shortened(of.Format(v)))
}

func tuple(typed []tree.Expr, values []value.Value) string {
	literals := make([]string, len(values))
	for i, v := range values {
		literals[i] = literal(typed[i].Info().Type, v)
	}
	if len(literals) == 1 {
		return literals[0]
	}
	return "(" + strings.Join(literals, ", ") + ")"
}

// row shows the key of a source's row, and the columns that the restriction reads.
func (in *Interpreter) row(source *tree.Source) access.Row {
	row := access.Row{Alias: source.Alias, Cells: []access.Cell{}}
	columns := slices.Clone(in.read[source])
	if source.Table != nil {
		row.Table, columns = source.Table.Name, append(columns, source.Table.Key...)
	}
	slices.Sort(columns)
	for _, column := range slices.Compact(columns) {
		var of value.Type
		name := "column " + strconv.Itoa(column+1)
		if source.Table != nil {
			name, of = source.Table.Columns[column].Name, in.tables.Table(source.Table.OID).Type(column)
		} else if of = source.ColumnType(column); column < len(source.Names) && source.Names[column] != "" {
			name = source.Names[column]
		}
		row.Cells = append(row.Cells, access.Cell{Column: name, Value: literal(of, in.cell(source, column))})
	}
	return row
}

// Parameter shows a parameter's first values.
func (in *Interpreter) Parameter(p *tree.Parameter) access.Parameter {
	const mostValues = 20
	rows := in.parameter(p)
	shown := access.Parameter{Name: p.Name, Values: []string{}, Rows: len(rows.tuples), Error: rows.failure.S}
	for _, row := range rows.tuples[:min(len(rows.tuples), mostValues)] {
		shown.Values = append(shown.Values, literal(p.Of, row[0]))
	}
	return shown
}
