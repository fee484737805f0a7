package explain

import (
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Names says what to call tables, columns and values.
type Names interface {
	TableName(*schema.Table) string
	ColumnName(table *schema.Table, column int) string
	// ValueName is empty for a value that has no name.
	ValueName(value.Value) string
}

type storedNames struct{}

func (storedNames) TableName(table *schema.Table) string { return table.Name }
func (storedNames) ColumnName(table *schema.Table, column int) string {
	return table.Columns[column].Name
}
func (storedNames) ValueName(value.Value) string { return "" }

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

func (in *Interpreter) literal(e tree.Expr) string { return in.shown(e.Info().Type, in.value(e)) }

func (in *Interpreter) shown(of value.Type, v value.Value) string {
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
	if name := in.Names.ValueName(v); name != "" {
		return name
	}
	return strconv.Quote(shortened(of.Format(v)))
}

func (in *Interpreter) tuple(typed []tree.Expr, values []value.Value) string {
	literals := make([]string, len(values))
	for i, v := range values {
		literals[i] = in.shown(typed[i].Info().Type, v)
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
		row.Table, columns = in.Names.TableName(source.Table), append(columns, source.Table.Key...)
	}
	slices.Sort(columns)
	for _, column := range slices.Compact(columns) {
		var of value.Type
		name := "column " + strconv.Itoa(column+1)
		if source.Table != nil {
			name, of = in.Names.ColumnName(source.Table, column), in.tables.Table(source.Table.OID).Type(column)
		} else if of = source.ColumnType(column); column < len(source.Names) && source.Names[column] != "" {
			name = source.Names[column]
		}
		row.Cells = append(row.Cells, access.Cell{Column: name, Value: in.shown(of, in.cell(source, column))})
	}
	return row
}

// Parameter shows a parameter's first values.
func (in *Interpreter) Parameter(p *tree.Parameter) access.Parameter {
	const mostValues = 20
	rows := in.parameter(p)
	shown := access.Parameter{Name: p.Name, Values: []string{}, Rows: len(rows.tuples), Error: rows.failure.S}
	for _, row := range rows.tuples[:min(len(rows.tuples), mostValues)] {
		shown.Values = append(shown.Values, in.shown(p.Of, row[0]))
	}
	return shown
}
