package bind

import (
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/internal/core/schema"
)

// Object is a table with the names and references that the policy adds to it.
type Object struct {
	// Name is the policy's name for it, or else the table's.
	Name     string
	Table    *schema.Table
	Sections []Section

	aliases    []string
	fields     []field
	references map[int]*reference
	// dimensions is nil when a restriction may read every column.
	dimensions []int
	omitted    []diag.Text
	// owner is the object that this one is a tabular section of.
	owner      *Object
	separators []separator
	// numbered says that its tag is the number that a composite field has for it.
	numbered bool
	// resolved caches named. It is nil while the object is being declared, since its fields may still change.
	resolved *nameCache
}

// Section is a tabular section. The Owner column of its Lines holds the key of the row that they belong to.
type Section struct {
	Name  string
	Lines *Object
	Owner int
	// FollowsOwner says that the lines have the rights on their owner. Declared is the section's name in the file.
	FollowsOwner bool
	Declared     diag.Text
}

type field struct {
	name    string
	column  int
	reading policy.Reading
}

// reference says where a column points: at keys of target, or wherever its type column says.
type reference struct {
	target *Object
	keys   []int
	// columns is set for a foreign key of several columns, and lists them all.
	columns []int
	types   *typeColumn
	// rival is the target of a second foreign key on the same column.
	rival *Object
}

// Column finds a field or a column by a name from outside any restriction, where an exact spelling wins.
func (o *Object) Column(name string) (int, error) {
	for _, spelling := range [][]syntax.Name{{{Text: name, Exact: true}}, splitName(name), {{Text: name}}} {
		if len(spelling) > 1 {
			continue
		}
		if column, err := o.find(spelling[0]); column >= 0 || err != nil {
			return column, err
		}
	}
	return -1, o.unknown(name)
}

// Section returns nil when there is none of that name.
func (o *Object) Section(name string) *Section {
	for i, section := range o.Sections {
		if syntax.SameName(section.Name, name) {
			return &o.Sections[i]
		}
	}
	return nil
}

// Targets returns the tables that a column can point at.
func (o *Object) Targets(column int) []*Object {
	switch to := o.references[column]; {
	case to == nil:
		return nil
	case to.types != nil:
		return to.types.targets
	default:
		return []*Object{to.target}
	}
}

// Parent returns the column that leads up the object's hierarchy and the key that it holds, or false if there is none.
func (o *Object) Parent() (parent, key int, ok bool) {
	var candidates []int
	for column, to := range o.references {
		if to.target != nil && to.target.Table == o.Table && to.columns == nil && to.keys[0] != column {
			candidates = append(candidates, column)
		}
	}
	if named, _ := o.named(syntax.Name{Text: "Parent"}); slices.Contains(candidates, named) {
		candidates = []int{named}
	}
	if len(candidates) != 1 {
		return 0, 0, false
	}
	return candidates[0], o.references[candidates[0]].keys[0], true
}

// find returns -1 and no error when the name means no column.
func (o *Object) find(name syntax.Name) (int, error) {
	column, err := o.named(name)
	if column >= 0 || err != nil || name.Exact {
		return column, err
	}
	switch syntax.FoldField(name.Text) {
	case "ref":
		if o.owner == nil && len(o.Key()) == 1 && !syntax.IsRegister(o.Name) {
			return o.Key()[0], nil
		}
	case "parent":
		if parent, _, ok := o.Parent(); ok {
			return parent, nil
		}
	}
	means := func(omitted diag.Text) bool {
		return omitted.Value == "*" || syntax.FoldField(omitted.Value) == syntax.FoldField(name.Text)
	}
	if slices.ContainsFunc(o.omitted, means) {
		return -1, fmt.Errorf("%q may be a field of %s that its table omits; give it a column", name.Text, o.Name)
	}
	return -1, nil
}

// nameCache remembers what names mean in one object. A search folds the name of every field and column,
// and a large policy asks for the same few names many thousands of times.
type nameCache struct {
	mu      sync.Mutex
	columns map[syntax.Name]int
}

// mostCachedNames bounds a nameCache, since requests name fields too.
const mostCachedNames = 256

// named is find without the standard fields that need no declaring.
func (o *Object) named(name syntax.Name) (int, error) {
	if o.resolved == nil {
		return o.searchName(name)
	}
	// The text is copied, so that the cache does not keep a whole restriction in memory.
	key := syntax.Name{Text: strings.Clone(name.Text), Exact: name.Exact}
	o.resolved.mu.Lock()
	defer o.resolved.mu.Unlock()
	if column, known := o.resolved.columns[key]; known {
		return column, nil
	}
	column, err := o.searchName(name)
	if err == nil && len(o.resolved.columns) < mostCachedNames {
		o.resolved.columns[key] = column
	}
	return column, err
}

func (o *Object) searchName(name syntax.Name) (int, error) {
	if !name.Exact {
		if found := search(o.fields, func(actual string) bool { return matches(name, actual) }); found != nil {
			return found[0].column, nil
		}
	}
	columns := make([]field, len(o.Table.Columns), len(o.Table.Columns)+len(o.fields))
	for i, column := range o.Table.Columns {
		columns[i] = field{name: column.Name, column: i}
	}
	all := append(columns, o.fields...)
	standard := syntax.FoldField(name.Text)
	for _, means := range []func(string) bool{
		func(actual string) bool { return certain(name, actual) },
		func(actual string) bool { return matches(name, actual) },
		func(actual string) bool { return !name.Exact && syntax.FoldField(actual) == standard },
	} {
		found := search(all, means)
		if found == nil {
			continue
		}
		// A declared field comes last, and hides a column that only translates to the same name.
		if last := found[len(found)-1]; !name.Exact && slices.Contains(o.fields, last) {
			return last.column, nil
		}
		if len(found) > 1 && !name.Exact {
			return -1, fmt.Errorf("%q may mean %q or %q of %s; put the exact name in backticks", name.Text, found[0].name, found[1].name, o.Name)
		}
		return found[0].column, nil
	}
	return -1, nil
}

func search(fields []field, means func(string) bool) (found []field) {
	for _, f := range fields {
		if means(f.name) {
			found = append(found, f)
		}
	}
	return found
}

// has reports whether name is a field or a tabular section, if only ambiguously.
func (o *Object) has(name syntax.Name) bool {
	column, err := o.find(name)
	return column >= 0 || err != nil || o.Section(name.Text) != nil
}

func (o *Object) names() []string {
	var names []string
	for _, f := range o.fields {
		names = append(names, f.name)
	}
	for _, column := range o.Table.Columns {
		names = append(names, column.Name)
	}
	for _, section := range o.Sections {
		names = append(names, section.Name)
	}
	return names
}

func (o *Object) unknown(name string) error {
	return fmt.Errorf("%s has no field %q%s", o.Name, name, diag.Suggest(name, o.names()))
}

// fieldName returns the policy's name for a column's value as it is stored.
func (o *Object) fieldName(column int) string {
	for _, f := range o.fields {
		if f.column == column && f.reading == policy.AsStored {
			return f.name
		}
	}
	return o.Table.Columns[column].Name
}

// identifies reports whether at most one row can hold given values in these columns.
func (o *Object) identifies(columns []int) bool {
	return slices.ContainsFunc(o.Table.Unique, func(unique []int) bool {
		return !slices.ContainsFunc(unique, func(column int) bool { return !slices.Contains(columns, column) })
	})
}
