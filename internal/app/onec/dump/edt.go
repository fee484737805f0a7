package dump

import (
	"path/filepath"
	"strings"
)

// edt is the src folder of a 1C:EDT project. Its files leave out each setting that has its default value.
type edt struct{}

func (edt) String() string { return "EDT project" }

func (edt) configurationFile() string { return filepath.Join("Configuration", "Configuration.mdo") }

func (edt) file(kind *Kind, name string) string { return filepath.Join(kind.folder, name, name+".mdo") }

func (edt) rightsFile(name string) string { return filepath.Join(role.folder, name, "Rights.rights") }

func (edt) predefinedFile(*Kind, string) string { return "" }

func (edt) present(files *fileFinder, kind *Kind) []string { return files.list(kind.folder) }

func (edt) definition(file *element, kind string) *element {
	if file.name != kind {
		return nil
	}
	return file
}

func (edt) configuration(e *element, c *Configuration) {
	c.Name, c.Russian = e.text("name"), e.text("scriptVariant") == "Russian"
	c.Extension = e.text("configurationExtensionPurpose") != "" || e.text("objectBelonging") == "Adopted"
}

func (edt) declared(configuration *element, kind *Kind) (names []string) {
	for _, full := range configuration.texts(strings.ToLower(kind.folder[:1]) + kind.folder[1:]) {
		names = append(names, strings.TrimPrefix(full, kind.English+"."))
	}
	return names
}

func (edt) typeOf(e *element) Type { return e.child("type").texts("types") }

func (edt) location(option *element) string { return option.text("location") }

func (edt) commonAttribute(e *element) CommonAttribute {
	common := CommonAttribute{Use: map[string]bool{}, Auto: e.text("autoUse") != "DontUse"}
	common.Separates = e.text("dataSeparation") != "DontUse" // Separate is the default, which the file leaves out
	common.AreaParameter = e.text("dataSeparationValue")
	for _, item := range e.all("content") {
		common.setUse(item.text("metadata"), item.text("use"))
	}
	return common
}

func (f edt) object(e *element, o *Object) {
	o.Adopted = e.text("objectBelonging") == "Adopted"
	o.Hierarchical = e.flag("hierarchical")
	o.Folders = o.Hierarchical && e.text("hierarchyType") != "HierarchyOfItems"
	o.NumericCode, o.NumericNumber = o.Kind == Catalog && e.text("codeType") != "String", e.text("numberType") != "String"
	o.Periodic = isPeriodic(e.text("informationRegisterPeriodicity"))
	o.Recorded = e.text("writeMode") == "RecorderSubordinate"
	o.Correspondence = e.flag("correspondence")
	o.Owners, o.Registers, o.Documents = e.texts("owners"), e.texts("registerRecords"), e.texts("registeredDocuments", "documents")
	o.Chart = e.text("chartOfAccounts") + e.text("chartOfCalculationTypes")
	o.Fields = f.fields(e, o)
	for _, section := range e.all("tabularSections") {
		o.Sections = append(o.Sections, Section{section.text("name"), section.id, f.fields(section, o)})
	}
	for _, value := range e.all("enumValues") {
		o.Items = append(o.Items, Item{Name: value.text("name"), ID: value.id})
	}
	o.Items = append(o.Items, edtItems(e.child("predefined"), "")...)
}

func (f edt) fields(owner *element, of *Object) (fields []Field) {
	for _, e := range owner.all("dimensions", "resources", "attributes", "addressingAttributes", "accountingFlags", "columns") {
		fields = append(fields, Field{
			Name: e.text("name"), ID: e.id, Type: f.typeOf(e), Dimension: e.name == "dimensions",
			Sided:   of.Correspondence && e.name != "attributes" && !e.flag("balance"),
			Sources: e.texts("references"), ForBoth: e.text("use") == "ForFolderAndItem",
		})
	}
	return fields
}

func edtItems(list *element, parent string) (items []Item) {
	for _, e := range list.all("items", "content", "childItems") {
		items = append(items, Item{Name: e.text("name"), ID: e.id, Parent: parent, Folder: e.flag("isFolder")})
		items = append(items, edtItems(e, e.id)...)
	}
	return items
}
