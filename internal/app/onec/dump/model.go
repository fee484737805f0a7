// Package dump reads the metadata and the roles of a 1C:Enterprise configuration, from a Designer dump or an EDT project,
// into one model. It reads what it can, and lists each file that it could not.
//
// For example, the Designer keeps the catalog Stores in Catalogs/Stores.xml, and EDT keeps it in Catalogs/Stores/Stores.mdo.
// Either file becomes
//
//	&Object{Kind: Catalog, Name: "Stores", Fields: []Field{{Name: "Keeper", Type: Type{"CatalogRef.Users"}}}}
//
// If that file is cut short, the object has Stub set and no fields, and Configuration.Damage names the file.
package dump

import (
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Configuration is what a dump says about data and access. Names of kinds, types and rights are English, as in the files.
type Configuration struct {
	Name string
	// Root is the folder that was read, and Format says what it holds.
	Root, Format string
	// Russian is the script variant, in which the platform spells names for templates.
	Russian   bool
	Extension bool

	Objects    []*Object
	Roles      []*Role
	Parameters []Parameter
	// Types has what DefinedType.Name and Characteristic.Name stand for, by Fold.
	Types            map[string]Type
	CommonAttributes []CommonAttribute
	// LostAttributes names the common attributes whose files could not be read.
	LostAttributes []string

	// Damage names each file that is missing or cannot be read, and what follows from that.
	Damage []string
	// OtherRoots describes the configurations and extensions that were found and not read.
	OtherRoots []string
}

// Type lists what a field may hold: Boolean, Number, String, Date, UUID, CatalogRef.Name, CatalogRef, AnyRef,
// DefinedType.Name, Characteristic.Name, or some other name of the platform's.
type Type []string

// Object is a metadata object that has a table.
type Object struct {
	Kind *Kind
	Name string
	// ID is its UUID in the metadata, by which an infobase numbers its table. Fields and sections have one too.
	ID string
	// Stub marks one whose file could not be read.
	Stub bool
	// Adopted marks one that an extension takes from the configuration that it extends.
	Adopted bool

	Fields   []Field
	Sections []Section
	// Items are an enumeration's values, or the predefined items.
	Items []Item
	// Type is that of a constant, or of a chart's characteristics.
	Type Type

	Hierarchical, Folders      bool
	NumericCode, NumericNumber bool
	Periodic, Recorded         bool
	Correspondence             bool
	// These hold full names. Documents are those of a journal or a sequence, and Registers those that a document writes.
	Owners, Documents, Registers []string
	// Chart is the chart of accounts or of calculation types of a register.
	Chart string
}

// FullName is Kind.Name.
func (o *Object) FullName() string { return o.Kind.English + "." + o.Name }

// Field is an attribute, a dimension, a resource, a flag or a journal's column.
type Field struct {
	Name, ID  string
	Type      Type
	Dimension bool
	// Sided marks a dimension or resource of an accounting register that has a debit and a credit value.
	Sided bool
	// Sources are the attributes that a journal's column shows, as Document.Name.Attribute.Name.
	Sources []string
	// ForBoth is false for an attribute that only items, or only folders, have.
	ForBoth bool
}

// Section is a tabular section.
type Section struct {
	Name, ID string
	Fields   []Field
}

// Item is a value that VALUE(…) can name. ID and Parent are UUIDs.
type Item struct {
	Name, ID, Parent string
	Folder           bool
}

// CommonAttribute is a field of many objects.
type CommonAttribute struct {
	Field
	// Use says, by the Fold of an object's full name, whether it has the field. Auto says so for the rest.
	Use  map[string]bool
	Auto bool
	// Separates says that a session in 1C sees only the rows with its own value.
	Separates bool
	// AreaParameter is the full name of the session parameter that holds that value. It may be empty.
	AreaParameter string
}

// Area returns a name for the session's value of a separator. Separators that share a session parameter share the name.
func (c CommonAttribute) Area() string {
	if _, name, _ := strings.Cut(c.AreaParameter, "."); IsName(name) {
		return name
	}
	return c.Name
}

// Parameter is a session parameter or a functional option.
type Parameter struct {
	Name   string
	Option bool
	// Type is a session parameter's, and Location is where an option is stored.
	Type     Type
	Location string
}

// Role is a rights file.
type Role struct {
	Name string
	// ByDefault is "set rights for new objects". The file lists only the rights that differ from it.
	ByDefault bool
	Objects   []Rights
	Templates []Template
}

// Rights are what a role's file says about one object, which may be any part of the configuration.
type Rights struct {
	Object string
	Rights []Right
}

// Right may have restrictions even where it is not granted.
type Right struct {
	Name         string
	Granted      bool
	Restrictions []Restriction
}

// Restriction with no Fields is for all the other fields. An empty Condition restricts nothing.
type Restriction struct {
	Fields    []string
	Condition string
}

// Template is named Name or Name(First, Second).
type Template struct{ Signature, Body string }

// Fold returns the form under which two spellings of a name are the same.
func Fold(name string) string { return strings.ToLower(norm.NFC.String(name)) }
