package dump

import (
	"path/filepath"
	"strings"
)

// designer is the Designer's dump to XML files: in folders, or flat, with each file under its full dotted name.
type designer struct{ flat bool }

func (designer) String() string { return "Designer dump" }

func (designer) configurationFile() string { return "Configuration.xml" }

func (d designer) file(kind *Kind, name string) string {
	if d.flat {
		return kind.English + "." + name + ".xml"
	}
	return filepath.Join(kind.folder, name+".xml")
}

func (d designer) part(kind *Kind, name, part string) string {
	if d.flat {
		return kind.English + "." + name + "." + part + ".xml"
	}
	return filepath.Join(kind.folder, name, "Ext", part+".xml")
}

func (d designer) rightsFile(name string) string { return d.part(role, name, "Rights") }

func (d designer) predefinedFile(kind *Kind, name string) string {
	return d.part(kind, name, "Predefined")
}

func (d designer) present(files *fileFinder, kind *Kind) (names []string) {
	folder, prefix := kind.folder, ""
	if d.flat {
		folder, prefix = ".", kind.English+"."
	}
	for _, entry := range files.list(folder) {
		if name, ok := strings.CutPrefix(strings.TrimSuffix(entry, ".xml"), prefix); ok {
			names = append(names, name)
		}
	}
	return names
}

func (designer) definition(file *element, kind string) *element { return file.child(kind) }

func (designer) configuration(e *element, c *Configuration) {
	properties := e.child("Properties")
	c.Name, c.Russian = properties.text("Name"), properties.text("ScriptVariant") == "Russian"
	c.Extension = properties.text("ConfigurationExtensionPurpose") != "" || properties.text("ObjectBelonging") == "Adopted"
}

func (designer) declared(configuration *element, kind *Kind) []string {
	return configuration.child("ChildObjects").texts(kind.English)
}

var designerTypes = map[string]string{"boolean": "Boolean", "decimal": "Number", "string": "String", "dateTime": "Date"}

func (designer) typeOf(e *element) (t Type) {
	for _, name := range e.child("Properties", "Type").texts("Type", "TypeSet") {
		name = name[strings.IndexByte(name, ':')+1:]
		if primitive, ok := designerTypes[name]; ok {
			name = primitive
		}
		t = append(t, name)
	}
	return t
}

func (designer) location(option *element) string { return option.text("Properties", "Location") }

func (designer) commonAttribute(e *element) CommonAttribute {
	common := CommonAttribute{Use: map[string]bool{}, Auto: e.text("Properties", "AutoUse") == "Use"}
	common.Separates = e.text("Properties", "DataSeparation") == "Separate"
	common.AreaParameter = e.text("Properties", "DataSeparationValue")
	for _, item := range e.child("Properties", "Content").all() {
		common.setUse(item.text("Metadata"), item.text("Use"))
	}
	return common
}

func (d designer) object(e *element, o *Object) {
	properties, children := e.child("Properties"), e.child("ChildObjects")
	o.Adopted = properties.text("ObjectBelonging") == "Adopted"
	o.Hierarchical = properties.flag("Hierarchical")
	o.Folders = o.Hierarchical && properties.text("HierarchyType") != "HierarchyOfItems"
	o.NumericCode, o.NumericNumber = properties.text("CodeType") == "Number", properties.text("NumberType") == "Number"
	o.Periodic = isPeriodic(properties.text("InformationRegisterPeriodicity"))
	o.Recorded = properties.text("WriteMode") == "RecorderSubordinate"
	o.Correspondence = properties.flag("Correspondence")
	o.Owners, o.Registers = properties.child("Owners").texts(), properties.child("RegisterRecords").texts()
	o.Documents = append(properties.child("RegisteredDocuments").texts(), properties.child("Documents").texts()...)
	o.Chart = properties.text("ChartOfAccounts") + properties.text("ChartOfCalculationTypes")
	o.Fields = d.fields(children, o)
	for _, section := range children.all("TabularSection") {
		o.Sections = append(o.Sections, Section{section.text("Properties", "Name"), section.id, d.fields(section.child("ChildObjects"), o)})
	}
	for _, value := range children.all("EnumValue") {
		o.Items = append(o.Items, Item{Name: value.text("Properties", "Name"), ID: value.id})
	}
}

func (d designer) fields(children *element, of *Object) (fields []Field) {
	for _, e := range children.all("Dimension", "Resource", "Attribute", "AddressingAttribute", "AccountingFlag", "Column") {
		properties := e.child("Properties")
		fields = append(fields, Field{
			Name: properties.text("Name"), ID: e.id, Type: d.typeOf(e), Dimension: e.name == "Dimension",
			Sided:   of.Correspondence && e.name != "Attribute" && !properties.flag("Balance"),
			Sources: properties.child("References").texts(), ForBoth: properties.text("Use") == "ForFolderAndItem",
		})
	}
	return fields
}

func designerItems(list *element, parent string) (items []Item) {
	for _, e := range list.all("Item") {
		items = append(items, Item{Name: e.text("Name"), ID: e.id, Parent: parent, Folder: e.flag("IsFolder")})
		items = append(items, designerItems(e.child("ChildItems"), e.id)...)
	}
	return items
}
