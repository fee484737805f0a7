package randompolicy

import (
	"fmt"
	"slices"
	"strings"
)

// Rows returns the statements that fill the tables.
func (w *World) Rows() string {
	var statements []string
	for _, t := range w.tables {
		statements = append(statements, w.fill(t)...)
	}
	return strings.Join(statements, ";\n")
}

// Transaction returns the statements of one transaction. Alone it never fails, though
// it may change nothing. Beside other writers it may deadlock or break a constraint.
func (w *World) Transaction() string {
	var statements []string
	for range pick(w.dice, 1, 1, 1, 2, 3, 6) {
		statements = append(statements, w.change(pick(w.dice, w.tables...))...)
	}
	return strings.Join(statements, ";\n")
}

func (w *World) change(t *table) []string {
	c := t.columns[w.IntN(len(t.columns))]
	others := t.columns[t.key:]
	switch choice := w.weighted(28, 28, 8, 10, 14, 2, 6, 2); {
	case choice == 1 && len(others) > 0:
		return []string{w.update(t, others, w.oneRow(t))}
	case choice == 2 && len(others) > 0:
		return []string{w.update(t, others, c.name+" = "+w.any(c.kind))}
	case choice == 3 && t.key > 0:
		return []string{w.changeKey(t)}
	case choice == 4:
		return []string{"DELETE FROM " + t.name + " WHERE " + w.oneRow(t)}
	case choice == 5:
		return []string{"DELETE FROM " + t.name + " WHERE " + c.name + " = " + w.any(c.kind)}
	case choice == 6:
		return []string{"DELETE FROM " + t.name + " WHERE " + w.oneRow(t), w.insert(t, 3)}
	case choice == 7:
		statements := []string{"TRUNCATE " + t.name + " CASCADE"}
		for _, emptied := range w.tables {
			if w.cascades(t, emptied) && w.chance(85) {
				statements = append(statements, w.fill(emptied)...)
			}
		}
		return statements
	default:
		return []string{w.insert(t, 1+w.IntN(3))}
	}
}

func (w *World) cascades(from, to *table) bool {
	return from == to || slices.ContainsFunc(to.columns, func(c column) bool {
		return c.enforced && c.target != to.name && w.cascades(from, w.table(c.target))
	})
}

func (w *World) fill(t *table) []string {
	statements := []string{w.insert(t, t.rows)}
	// One statement cannot refer to the rows that it inserts.
	if t.name == "folders" {
		for range t.rows / 2 {
			statements = append(statements, w.update(t, t.columns[1:2], w.oneRow(t)))
		}
	}
	return statements
}

func (w *World) any(k *kind) string { return k.typed(w.IntN(k.size)) }

// cell returns a value for a column. For a foreign key it is NULL unless the row referred to exists.
func (w *World) cell(t *table, c column) string {
	inKey := slices.Contains(names(t.columns[:t.key]), c.name)
	switch {
	case !inKey && !c.notNull && w.chance(15):
		return "NULL::" + c.kind.sqlType
	case c.enforced:
		return fmt.Sprintf("(SELECT id FROM %s WHERE id = %s)", c.target, w.any(c.kind))
	default:
		return w.any(c.kind)
	}
}

func (w *World) cells(t *table, columns []column) string {
	cells := make([]string, len(columns))
	for i, c := range columns {
		cells[i] = w.cell(t, c)
	}
	return "(" + strings.Join(cells, ", ") + ")"
}

func (w *World) insert(t *table, count int) string {
	rows := make([]string, count)
	for i := range rows {
		rows[i] = w.cells(t, t.columns)
	}
	values := "VALUES " + strings.Join(rows, ", ")
	if t.columns[0].enforced {
		values = "SELECT * FROM (" + values + ") AS v WHERE column1 IS NOT NULL"
	}
	return "INSERT INTO " + t.name + " " + values + " ON CONFLICT DO NOTHING"
}

func (w *World) update(t *table, columns []column, where string) string {
	var assignments []string
	for _, i := range w.Perm(len(columns))[:1+w.IntN(len(columns))] {
		assignments = append(assignments, columns[i].name+" = "+w.cell(t, columns[i]))
	}
	return fmt.Sprintf("UPDATE %s SET %s WHERE %s", t.name, strings.Join(assignments, ", "), where)
}

func (w *World) changeKey(t *table) string {
	key := w.cells(t, t.columns[:t.key])
	return fmt.Sprintf("UPDATE %[1]s SET (%[2]s) = ROW%[3]s WHERE %[4]s AND ROW%[3]s IS NOT NULL AND NOT EXISTS (SELECT FROM %[1]s AS taken WHERE %[5]s = %[3]s)",
		t.name, strings.Join(names(t.columns[:t.key]), ", "), key, w.oneRow(t), t.keyOf("taken"))
}

// oneRow returns a condition that picks one of the rows that there are, even among duplicates.
func (w *World) oneRow(t *table) string {
	return fmt.Sprintf("ctid = (SELECT ctid FROM %s AS r ORDER BY md5(r::text || '%d') LIMIT 1)", t.name, w.IntN(1000))
}
