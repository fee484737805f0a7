package onec

import (
	"cmp"
	"errors"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/app/onec/infobase"
	"github.com/allowset/allowset/internal/core/schema"
)

// layout is a configuration's data as PostgreSQL tables.
type layout struct {
	tables []*table
	// byName finds a table by the dump.Key of its object.
	byName map[string]*table
	values []value
	// users has a row for each user, and userRoles says which roles each holds. An infobase has no userRoles.
	users, userRoles *table

	source  *dump.Configuration
	mapping Mapping
	// base is nil unless the tables are the platform's own.
	base *infobase.Infobase
	// objects are keyed by dump.Key, and recorders has the documents that write each of them.
	objects      map[string]*dump.Object
	recorders    map[string][]string
	kindsPresent map[*dump.Kind]bool
}

type table struct {
	// object is the policy's name for it. It is empty for a table that 1C keeps outside the configuration.
	object string
	// name may start with a schema.
	name    string
	columns []*column
	// source is the object, or the owner of the section.
	source   *dump.Object
	section  *dump.Section
	sections []*table
	mapped   *mappedObject
	// omitted names what the object has in 1C and the table lacks, or is "*" if that is unknown.
	omitted []string
	// chosen says that the policy carries the rights on it. followsOwner gives a section its owner's.
	chosen, followsOwner bool

	// The rest is set only for the platform's own tables.
	stored *schema.Table
	// number names the table in a field of several types.
	number uint32
	// ownerStem is what a section's owner column starts with.
	ownerStem  string
	separators []separator
}

// separator is a column that says which data area a row is in. The parameter holds the user's area.
type separator struct{ column, parameter string }

type column struct {
	// field has no Name for a column that the policy does not name.
	field
	name string
	sql  sqlType
	// targets are the objects that it points at. If there may be several, typeColumn says which, by its name or by one of labels.
	targets    []string
	typeColumn *column
	labels     map[string]string
	primitives bool

	// The rest is set only for the platform's own tables.
	// reading is the policy's word for how the field follows from the column, or empty if it is the column.
	reading string
	// members are the further columns of a field of several types. typeMember is its _type, even where members omits that.
	members    []member
	typeMember string
}

// member is one column of a field of several types, under the policy's word for what it holds.
type member struct{ role, column string }

func newLayout(c *dump.Configuration, options Options, summary *Summary) (*layout, error) {
	l := &layout{
		source: c, mapping: options.Mapping, base: options.Infobase, byName: map[string]*table{},
		objects: map[string]*dump.Object{}, recorders: map[string][]string{}, kindsPresent: map[*dump.Kind]bool{},
	}
	for _, o := range c.Objects {
		l.objects[dump.Fold(o.FullName())] = o
		for _, register := range o.Registers {
			if o.Kind == dump.Document {
				l.recorders[dump.Fold(register)] = append(l.recorders[dump.Fold(register)], o.FullName())
			}
		}
	}
	if l.base == nil {
		return l, errors.Join(l.generateTables(summary), l.addValues())
	}
	if l.mapping.Only || l.mapping.Objects != nil {
		return nil, l.mapping.errorf("an infobase has its own tables, so leave out `objects` and `only`; to choose objects, list them under `protect`")
	}
	if err := l.locateTables(summary); err != nil {
		return nil, err
	}
	if err := l.locateUsers(); err != nil {
		return nil, err
	}
	return l, l.addValues()
}

func (l *layout) inLanguage(english, russian string) string {
	if l.source.Russian {
		return russian
	}
	return english
}

// nameOf spells an object's name as the platform does for #CurrentTableName, which templates compare with their arguments.
func (l *layout) nameOf(kind *dump.Kind, name string) string {
	return l.inLanguage(kind.English, kind.Russian) + "." + name
}

// withoutShadowed keeps one field of each name. An object's own attribute replaces a standard field of the same name,
// unless that is the key.
func withoutShadowed(fields []field) (kept []field) {
	at := map[string]int{}
	for _, f := range fields {
		if i, taken := at[dump.Fold(f.Name)]; !taken {
			at[dump.Fold(f.Name)], kept = len(kept), append(kept, f)
		} else if kept[i].russian != "" && !kept[i].key {
			kept[i] = f
		}
	}
	return kept
}

func (l *layout) add(t *table) {
	l.tables, l.byName[dump.Key(t.object)] = append(l.tables, t), t
}

// usersCatalog returns the table that the session parameter CurrentUser points at, or nil, and the type of a user's key.
func (l *layout) usersCatalog() (users *table, key sqlType) {
	key = uuidType
	var candidates []string
	for _, p := range l.source.Parameters {
		if holds := l.resolveType(p.Type); isCurrentUser(p.Name) && p.Type != nil {
			key, candidates = holds.sqlType(), holds.targets
		}
	}
	if len(candidates) != 1 && key == uuidType {
		candidates = []string{"Catalog.Users", "Catalog.Пользователи"}
	}
	for _, name := range candidates {
		users = cmp.Or(users, l.byName[dump.Key(name)])
	}
	return users, key
}
