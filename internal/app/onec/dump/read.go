package dump

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/core/cores"
)

// format is a way to lay out and spell metadata. Paths are relative to the root.
type format interface {
	fmt.Stringer
	configurationFile() string
	file(kind *Kind, name string) string
	rightsFile(role string) string
	// predefinedFile is empty where the items are in the object's own file.
	predefinedFile(kind *Kind, name string) string
	// present lists what may be the names of objects that have files, and declared those that the configuration lists.
	present(files *fileFinder, kind *Kind) []string
	declared(configuration *element, kind *Kind) []string

	// definition returns nil for a file that defines something else. The rest read what it returns.
	definition(file *element, kind string) *element
	configuration(e *element, c *Configuration)
	object(e *element, o *Object)
	commonAttribute(e *element) CommonAttribute
	typeOf(e *element) Type
	location(option *element) string
}

type reader struct {
	*Configuration
	format format
	files  *fileFinder
	// listing is the configuration's own definition, or nil if that is damaged.
	listing *element
	// mu guards Damage.
	mu sync.Mutex
}

// Read finds a configuration in or below a folder, and reads it. It fails only if there is none.
func Read(folder string) (*Configuration, error) {
	r, err := chooseRoot(folder)
	if err != nil {
		return nil, err
	}
	var group errgroup.Group
	group.SetLimit(cores.Count())
	for _, name := range r.namesToRead(role) {
		read := &Role{Name: name}
		r.Roles = append(r.Roles, read)
		group.Go(func() error { r.role(read); return nil })
	}
	for _, kind := range Kinds {
		for _, name := range r.namesToRead(kind) {
			read := &Object{Kind: kind, Name: name}
			r.Objects = append(r.Objects, read)
			group.Go(func() error { r.object(read); return nil })
		}
	}
	r.readShared()
	err = group.Wait()
	r.complete()
	slices.Sort(r.Damage)
	return r.Configuration, err
}

// IsName reports whether text can be a name in 1C.
func IsName(text string) bool {
	for i, r := range text {
		if !unicode.IsLetter(r) && r != '_' && (i == 0 || !unicode.IsDigit(r) && !unicode.IsMark(r)) {
			return false
		}
	}
	return text != ""
}

// names returns the objects of a kind that the configuration lists. If it lists none, they are those that have files.
func (r *reader) names(kind *Kind) (names []string) {
	listed := r.format.declared(r.listing, kind)
	if listed == nil {
		listed = r.format.present(r.files, kind)
	}
	seen := map[string]bool{}
	for _, name := range listed {
		if IsName(name) && !seen[Fold(name)] {
			names, seen[Fold(name)] = append(names, name), true
		}
	}
	return names
}

// namesToRead returns the same as names. It also reports as damage each name that is invalid, and each file
// that the configuration does not list.
func (r *reader) namesToRead(kind *Kind) []string {
	names, known := r.names(kind), map[string]bool{}
	for _, name := range names {
		known[Fold(name)] = true
	}
	for _, name := range r.format.declared(r.listing, kind) {
		if !IsName(name) {
			r.damaged(r.format.configurationFile(), fmt.Errorf("%q cannot be the name of a %s", name, kind.English), "it is left out")
		}
	}
	for _, name := range r.format.present(r.files, kind) {
		if IsName(name) && !known[Fold(name)] {
			known[Fold(name)] = true
			r.damaged(r.format.file(kind, name), errors.New("the configuration does not list it"), "it is left out")
		}
	}
	return names
}

func (r *reader) damaged(file string, cause error, consequence string) {
	path := r.files.path(file)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.Damage = append(r.Damage, fmt.Sprintf("%s: %v; %s", path, cause, consequence))
}

func (r *reader) definition(file, kind string) (*element, error) {
	root, err := readXML(r.files.path(file))
	if err != nil {
		return nil, err
	}
	if e := r.format.definition(root, kind); e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("it does not define a %s", kind)
}

// read returns an object's definition. If its file is damaged, it reports that with the consequence and returns nil.
func (r *reader) read(kind *Kind, name, consequence string) *element {
	file := r.format.file(kind, name)
	e, err := r.definition(file, kind.English)
	if err != nil {
		r.damaged(file, err, consequence)
	}
	return e
}

func (r *reader) role(read *Role) {
	path := r.format.rightsFile(read.Name)
	file, err := readXML(r.files.path(path))
	if err == nil {
		err = readRights(file, read, r.format == edt{})
	}
	if err != nil {
		r.damaged(path, err, "the role "+read.Name+" has no rights")
	}
}

const stubbed = "has only the standard fields"

func (r *reader) object(o *Object) {
	e := r.read(o.Kind, o.Name, o.FullName()+" "+stubbed)
	if o.Stub = e == nil; o.Stub {
		return
	}
	o.ID, o.Type = e.id, r.format.typeOf(e)
	r.format.object(e, o)
	if path := r.format.predefinedFile(o.Kind, o.Name); path != "" && o.Kind.Referable {
		items, err := readXML(r.files.path(path))
		if err == nil && items.name != "PredefinedData" {
			items, err = nil, errors.New("it does not list predefined items")
		}
		if o.Items = append(o.Items, designerItems(items, "")...); err != nil && !errors.Is(err, errMissing) {
			r.damaged(path, err, o.FullName()+" has no predefined items")
		}
	}
	check := func(name string) bool {
		if !IsName(name) {
			r.damaged(r.format.file(o.Kind, o.Name), fmt.Errorf("%q cannot be a name", name), "that part is left out")
		}
		return !IsName(name)
	}
	unnamed := func(f Field) bool { return check(f.Name) }
	o.Fields = slices.DeleteFunc(o.Fields, unnamed)
	o.Items = slices.DeleteFunc(o.Items, func(item Item) bool { return check(item.Name) })
	o.Sections = slices.DeleteFunc(o.Sections, func(s Section) bool { return check(s.Name) })
	for i, section := range o.Sections {
		o.Sections[i].Fields = slices.DeleteFunc(section.Fields, unnamed)
	}
}

// readShared reads what objects and restrictions refer to.
func (r *reader) readShared() {
	const untyped = "its type is unknown"
	for _, name := range r.namesToRead(definedType) {
		r.Types[Fold("DefinedType."+name)] = r.format.typeOf(r.read(definedType, name, untyped))
	}
	for _, name := range r.namesToRead(commonAttribute) {
		if e := r.read(commonAttribute, name, "no object has this field"); e != nil {
			common := r.format.commonAttribute(e)
			common.Field = Field{Name: name, ID: e.id, Type: r.format.typeOf(e), ForBoth: true}
			r.CommonAttributes = append(r.CommonAttributes, common)
		} else {
			r.LostAttributes = append(r.LostAttributes, name)
		}
	}
	for _, name := range r.namesToRead(sessionParameter) {
		r.Parameters = append(r.Parameters, Parameter{Name: name, Type: r.format.typeOf(r.read(sessionParameter, name, untyped))})
	}
	for _, name := range r.namesToRead(functionalOption) {
		r.Parameters = append(r.Parameters, Parameter{Name: name, Option: true, Location: r.format.location(r.read(functionalOption, name, untyped))})
	}
}

// complete adds what takes several files to know: the types of characteristics, a stub for each object that
// only a role names, and the script variant if the configuration's own file is damaged.
func (r *reader) complete() {
	known := map[string]bool{}
	for _, o := range r.Objects {
		if known[Fold(o.FullName())] = true; o.Kind == ChartOfCharacteristicTypes {
			r.Types[Fold("Characteristic."+o.Name)] = o.Type
		}
	}
	for _, role := range r.Roles {
		for _, rights := range role.Objects {
			first, name, _ := strings.Cut(rights.Object, ".")
			if kind := KindNamed(first); kind != nil && IsName(name) && !known[Key(rights.Object)] {
				known[Key(rights.Object)] = true
				r.Objects = append(r.Objects, &Object{Kind: kind, Name: name, Stub: true})
				r.damaged(r.format.file(kind, name), fmt.Errorf("the role %s names it, and the configuration does not", role.Name), rights.Object+" "+stubbed)
			}
		}
	}
	if r.listing == nil {
		isCyrillic := func(c rune) bool { return unicode.Is(unicode.Cyrillic, c) }
		r.Russian = slices.ContainsFunc(r.Objects, func(o *Object) bool { return strings.ContainsFunc(o.Name, isCyrillic) })
	}
}

func isPeriodic(periodicity string) bool { return periodicity != "" && periodicity != "Nonperiodical" }

func (c CommonAttribute) setUse(object, use string) {
	if use == "Use" || use == "DontUse" {
		c.Use[Fold(object)] = use == "Use"
	}
}
