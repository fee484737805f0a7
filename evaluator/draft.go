package evaluator

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// draft is a proposed row, with the lines of the tabular sections that were given.
type draft struct {
	cells    cells
	sections map[*rules.Section][]cells
}

// cells holds the given columns of one row.
type cells map[int]value.Value

func parseDraft(protected *rules.Table, row json.RawMessage) (*draft, error) {
	d := &draft{cells: cells{}, sections: map[*rules.Section][]cells{}}
	return d, eachMember(row, func(name string, raw json.RawMessage) (err error) {
		section := protected.Section(name)
		if section == nil {
			return d.cells.set(protected.Table, protected.Column, name, raw)
		}
		if _, repeated := d.sections[section]; repeated {
			return fmt.Errorf("%s is given twice", section.Name)
		}
		d.sections[section], err = parseLines(section, raw)
		return err
	})
}

func parseLines(section *rules.Section, raw json.RawMessage) ([]cells, error) {
	var objects []json.RawMessage
	if err := json.Unmarshal(raw, &objects); err != nil || objects == nil {
		return nil, fmt.Errorf("%s is a tabular section: give a list of its lines", section.Name)
	}
	lines := make([]cells, len(objects))
	for i, object := range objects {
		lines[i] = cells{}
		err := eachMember(object, func(name string, raw json.RawMessage) error {
			return lines[i].set(section.Table, section.Column, name, raw)
		})
		if err != nil {
			return nil, fmt.Errorf("line %d of %s: %w", i+1, section.Name, err)
		}
	}
	return lines, nil
}

func (c cells) set(of *schema.Table, find func(name string) (int, error), name string, raw json.RawMessage) error {
	number, err := find(name)
	if err != nil {
		return err
	}
	column := of.Columns[number]
	if _, repeated := c[number]; repeated {
		return fmt.Errorf("%s is given twice", column.Name)
	}
	v, err := value.TypeOf(column.Type).FromJSON(raw)
	switch {
	case err != nil:
		return fmt.Errorf("%s: %w", column.Name, err)
	case v.IsNull() && column.NotNull:
		return fmt.Errorf("%s cannot be null: give a value, or leave it out", column.Name)
	}
	c[number] = v
	return nil
}

// eachMember visits a JSON object's members in order. Unlike decoding to a map, it shows a repeated name.
func eachMember(object json.RawMessage, visit func(name string, raw json.RawMessage) error) error {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if opening, err := decoder.Token(); err != nil || opening != json.Delim('{') || !json.Valid(object) {
		return errors.New(`it must be one JSON object, like {"column": 1}`)
	}
	for decoder.More() {
		name, err := decoder.Token()
		if err != nil {
			return err
		}
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return err
		}
		if err := visit(fmt.Sprint(name), raw); err != nil {
			return err
		}
	}
	return nil
}
