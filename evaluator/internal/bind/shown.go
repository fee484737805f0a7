package bind

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// This file gives explanations the policy's names for tables, columns and keys. A 1C user knows
// Документ.Заказ, Склад and Перечисление.Состояния.Черновик, and not _document34, _fld56rref and 16 bytes.

// TableName returns the name of the one object that stands for a table, or else the table's own.
func (m *Model) TableName(table *schema.Table) string {
	if aliases := m.view(table).aliases; len(aliases) == 1 {
		return aliases[0]
	}
	return table.Name
}

func (m *Model) view(table *schema.Table) *Object {
	if object := m.views[table.OID]; object != nil {
		return object
	}
	return &Object{Table: table}
}

// ColumnName returns the field that a column holds. A further column of a field of several types has the field's name and its own.
func (m *Model) ColumnName(table *schema.Table, column int) string {
	object := m.view(table)
	if own, found := object.memberOf(column); found {
		return object.fieldName(own) + " (" + table.Columns[column].Name + ")"
	}
	for _, f := range object.fields {
		if f.column == column && f.reading == policy.Negated {
			return "NOT " + f.name
		}
	}
	return object.fieldName(column)
}

// memberOf finds the composite field that a further column belongs to.
func (o *Object) memberOf(column int) (own int, found bool) {
	for own, to := range o.references {
		if to.types != nil && to.types.composite != nil && own != column && slices.Contains(to.types.columns(), column) {
			return own, true
		}
	}
	return 0, false
}

// ValueName returns the name under `values` of a 16-byte key, or of the object whose 4-byte number v is. It is empty for any other value.
func (m *Model) ValueName(v value.Value) string {
	if v.Kind != value.KindBytes {
		return ""
	}
	m.namesOnce.Do(func() {
		m.valueNames = map[string]string{}
		for _, pair := range m.values {
			digits := strings.ToLower(strings.ReplaceAll(strings.TrimPrefix(pair.Value.Value, `\x`), "-", ""))
			if _, ambiguous := m.valueNames[digits]; ambiguous {
				m.valueNames[digits] = ""
			} else if len(digits) == 32 {
				m.valueNames[digits] = pair.Name.Value
			}
		}
		for _, object := range m.declared {
			if object.numbered {
				m.valueNames[m.tag(object)] = object.Name
			}
		}
	})
	return m.valueNames[hex.EncodeToString([]byte(v.S))]
}
