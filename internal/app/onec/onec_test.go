package onec

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/rogpeppe/go-internal/txtar"
	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"

	"github.com/allowset/allowset/evaluator"
)

// tree is a dump's files by their paths.
type tree map[string]string

const sellerFile = "Roles/Продавец/Ext/Rights.xml"

// shop is the Designer dump that most tests start from.
func shop(t testing.TB) tree { return fixture(t, "shop.txtar", "designer/cf/") }

// fixture returns the files below one folder of an archive in testdata.
func fixture(t testing.TB, archiveName, folder string) tree {
	t.Helper()
	archive, err := txtar.ParseFile(filepath.Join("testdata", archiveName))
	check(t, err)
	files := tree{}
	for _, file := range archive.Files {
		if name, ok := strings.CutPrefix(file.Name, folder); ok {
			files[name] = string(file.Data)
		}
	}
	return files
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (files tree) write(t testing.TB) string {
	t.Helper()
	folder := t.TempDir()
	for name, text := range files {
		path := filepath.Join(folder, name)
		check(t, os.MkdirAll(filepath.Dir(path), 0o700))
		check(t, os.WriteFile(path, []byte(text), 0o600))
	}
	return folder
}

func (files tree) imported(t *testing.T) *Result {
	t.Helper()
	result, err := Import(files.write(t), Options{})
	check(t, err)
	return result
}

// at returns a part of the policy, in flow style.
func (r *Result) at(t *testing.T, path ...string) string {
	t.Helper()
	var part map[string]yaml.Node
	check(t, yaml.Unmarshal([]byte(r.Policy), &part))
	for _, key := range path[:len(path)-1] {
		node := part[key]
		part = nil
		check(t, node.Decode(&part))
	}
	node, found := part[path[len(path)-1]]
	if !found {
		return "absent"
	}
	var plain any
	check(t, node.Decode(&plain))
	return fmt.Sprint(plain)
}

func rightsXML(parts ...string) string { return "<Rights>" + strings.Join(parts, "") + "</Rights>" }

// rightXML takes restrictions as "Field,Field:text".
func rightXML(object, name, value string, restrictions ...string) string {
	text := "<object><name>" + object + "</name><right><name>" + name + "</name><value>" + value + "</value>"
	for _, restriction := range restrictions {
		fields, condition, _ := strings.Cut(restriction, ":")
		text += "<restrictionByCondition>"
		for field := range strings.FieldsFuncSeq(fields, func(r rune) bool { return r == ',' }) {
			text += "<field>" + field + "</field>"
		}
		text += "<condition>" + condition + "</condition></restrictionByCondition>"
	}
	return text + "</right></object>"
}

func templateXML(name, body string) string {
	return "<restrictionTemplate><name>" + name + "</name><condition>" + body + "</condition></restrictionTemplate>"
}

func TestMetadata(t *testing.T) {
	result := shop(t).imported(t)
	for path, want := range map[string]string{
		"users table": "Справочник.Пользователи",
		"parameters":  "map[Ограничивать:map[unset:true] СвойСклад:map[unset:true]]",
		"objects Справочник.Клиенты references":           "map[Owner:Справочник.Склады]",
		"objects Справочник.Склады references":            "map[Parent:Справочник.Склады]",
		"objects Документ.Заказ.Товары fields":            "map[LineNumber:line_number Ref:ref Склад:sklad]",
		"objects Документ.Заказ references Автор":         "Справочник.Пользователи",
		"objects РегистрНакопления.Остатки dimensions":    "[Склад]",
		"objects РегистрНакопления.Остатки references":    "map[Recorder:Документ.Заказ Склад:Справочник.Склады]",
		"values Справочник.Склады.Главный":                "00000000-0000-0000-0000-000000000021",
		"roles ПолныеПрава administration":                "true",
		"roles Продавец administration":                   "absent",
		"roles ПолныеПрава tables Константа.Ограничивать": "map[other:[View Edit] read:true update:true]",
	} {
		if got := result.at(t, strings.Fields(path)...); got != want {
			t.Errorf("%s is %s, want %s", path, got, want)
		}
	}
}

func TestRights(t *testing.T) {
	const order = "Document.Заказ"
	read := func(restrictions ...string) string { return rightXML(order, "Read", "true", restrictions...) }
	for name, c := range map[string]struct{ rights, want string }{
		"not granted":        {rightXML(order, "Read", "false", ":WHERE Posted"), "map[dormant:map[read:WHERE Posted]]"},
		"an unclear value":   {rightXML(order, "Read", "maybe"), "absent"},
		"does not parse":     {read(":WHERE ("), "map[dormant:map[read:WHERE (]]"},
		"YAML's true":        {read(":true"), "map[dormant:map[read:true]]"},
		"unknown field":      {read(":WHERE Gone"), "map[dormant:map[read:WHERE Gone]]"},
		"one bad entry":      {read("Ref:", ":WHERE Gone"), "map[dormant:map[read:[map[fields:[Ref] where:WHERE TRUE] map[where:WHERE Gone]]]]"},
		"lists a lost one":   {read("Gone:WHERE Posted"), "map[dormant:map[read:[map[fields:[Gone] where:WHERE Posted]]]]"},
		"opens a lost one":   {read("Gone:", ":WHERE Posted"), "map[read:WHERE Posted]"},
		"listed twice":       {read(":WHERE Posted") + read(), "map[read:WHERE Posted]"},
		"two for the rest":   {read(":WHERE Posted", ":WHERE FALSE"), "map[dormant:map[read:[map[where:WHERE Posted] map[where:WHERE FALSE]]]]"},
		"a write by field":   {rightXML(order, "Update", "true", "Ref:WHERE Posted"), "map[dormant:map[update:[map[fields:[Ref] where:WHERE Posted]]]]"},
		"a named right":      {rightXML(order, "Posting", "true", ":WHERE Posted"), "absent"},
		"another's template": {read(`:#ПоДоступу("Автор")`), `map[dormant:map[read:#ПоДоступу("Автор")]]`},
		"types and sections": {read("Получатель,Товары,Товары.LineNumber:WHERE Posted"),
			"map[read:[map[fields:[Получатель poluchatel_type Товары Товары.LineNumber] where:WHERE Posted]]]"},
		"a misspelled element":     {strings.ReplaceAll(read(":WHERE Posted"), "ByCondition", "ByConditon"), "absent"},
		"a lost condition":         {strings.Replace(read(":"), "<condition></condition>", "", 1), "absent"},
		"a field's lost condition": {strings.Replace(read("Ref:"), "<condition></condition>", "", 1), "absent"},
		"an emptied template":      {read(":#T") + "<restrictionTemplate><name>T</name></restrictionTemplate>", "absent"},
		"a field with no name":     {read(" :WHERE Posted"), "absent"},
		"a merge conflict":         {"=======" + read(), "absent"},
	} {
		files := shop(t)
		files[sellerFile] = rightsXML(c.rights)
		if got := files.imported(t).at(t, "roles", "Продавец", "tables", "Документ.Заказ"); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestRightsForNewObjects(t *testing.T) {
	files := shop(t)
	files[sellerFile] = rightsXML("<setForNewObjects>true</setForNewObjects>", rightXML("Configuration.Лавка", "Administration", "false"),
		rightXML("Constant.Ограничивать", "Read", "true", ":WHERE Gone"), rightXML("Constant.Ограничивать", "Edit", "false"))
	result := files.imported(t)
	got := result.at(t, "roles", "Продавец", "administration") + " " + result.at(t, "roles", "Продавец", "tables", "Константа.Ограничивать")
	if want := "absent map[dormant:map[read:WHERE Gone] other:[View] update:true]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestEachTemplateIsStoredOnce(t *testing.T) {
	files := shop(t)
	delete(files, "Configuration.xml")
	for i, body := range []string{"WHERE Posted", "WHERE Posted", "WHERE Posted", "WHERE NOT Posted", "WHERE NOT Posted", "WHERE FALSE"} {
		files[fmt.Sprintf("Roles/R%d/Ext/Rights.xml", i)] = rightsXML(rightXML("Document.Заказ", "Read", "true", ":#T"), templateXML("T", body))
	}
	result := files.imported(t)
	got := []string{result.at(t, "templates", "T"), result.at(t, "templates", "T_2")}
	for _, role := range []string{"R0", "R4", "R5"} {
		got = append(got, result.at(t, "roles", role, "templates"), result.at(t, "roles", role, "tables", "Документ.Заказ", "read"))
	}
	want := []string{"WHERE Posted", "WHERE NOT Posted", "absent", "#T", "map[T:map[same:T_2]]", "#T", "map[T:WHERE FALSE]", "#T"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestTextsReadBackExactly(t *testing.T) {
	for _, text := range []string{"", "a: b # c", "it's", "null", "0x10", "a \n\t\tb\t\n\n  \n# c\n---\nd", " a\nb\n", "a\u2028b\x1b\n\u0085\ufeff", "&a\u00a0*b"} {
		var w writer
		w.text(0, "key", text)
		var read map[string]string
		if err := yaml.Unmarshal([]byte(w.String()), &read); err != nil || read["key"] != text {
			t.Errorf("%q reads back as %q, %v", text, read["key"], err)
		}
	}
}

func TestHowFilesAreSavedChangesNothing(t *testing.T) {
	want := shop(t).imported(t).Policy
	flatten := strings.NewReplacer("ies/", "y.", "s/", ".", "/Ext/", ".")
	for name, save := range map[string]func(path, text string) (string, string){
		"BOM and CRLF": func(path, text string) (string, string) {
			return path, "\ufeff" + strings.ReplaceAll(text, "\n", "\r\n")
		},
		"decomposed names": func(path, text string) (string, string) { return norm.NFD.String(path), text },
		"deep in a folder": func(path, text string) (string, string) { return "a/src/cf/" + path, text },
		"flat":             func(path, text string) (string, string) { return flatten.Replace(path), text },
		"Windows-1251": func(path, text string) (string, string) {
			encoded, err := charmap.Windows1251.NewEncoder().String(text)
			check(t, err)
			return path, `<?xml version="1.0" encoding="windows-1251"?>` + encoded
		},
	} {
		files := tree{}
		for path, text := range shop(t) {
			path, text = save(path, text)
			files[path] = text
		}
		result := files.imported(t)
		if diff := cmp.Diff(want, result.Policy); diff != "" || result.Summary.Damage != nil {
			t.Errorf("%s: %v\n%s", name, result.Summary.Damage, diff)
		}
	}
}

func TestADamagedFileIsNamedAndTheRestImports(t *testing.T) {
	for path, text := range shop(t) {
		for _, damage := range []string{text[:len(text)/2], "", "<Other/>"} {
			files := shop(t)
			files[path] = damage
			result := files.imported(t)
			if !strings.Contains(strings.Join(result.Summary.Damage, "\n"), filepath.FromSlash(path)) {
				t.Errorf("%s as %.10q is not named in %q", path, damage, result.Summary.Damage)
			}
			report, err := evaluator.Lint("policy.yaml", []byte(result.Policy), result.layout.catalog())
			check(t, err)
			// Only a fault behind a directive may stay in force, since it does not have the policy refused.
			for _, failure := range report.Failures {
				if !failure.Dormant && !failure.Branch {
					t.Errorf("with %s damaged: %v", path, failure)
				}
			}
			if result.Summary.InForce == 0 || regexp.MustCompile(`(?s)Продавец:.*: true\n.*\ntemplates`).MatchString(result.Policy) {
				t.Errorf("with %s damaged:\n%s", path, result.Policy)
			}
		}
	}
}

// Without its field, the first text would read the order's own, and the second would take it for NULL.
func TestALostFieldWithholdsWhatReadsIt(t *testing.T) {
	const clients = "Catalogs/Клиенты.xml"
	for _, text := range []string{"WHERE Автор IN (SELECT Автор FROM Catalog.Клиенты)", "WHERE ISNULL(Получатель.Автор, Автор) = Автор"} {
		files := shop(t)
		files[sellerFile] = rightsXML(rightXML("Document.Заказ", "Read", "true", ":"+text))
		for _, catalog := range []string{clients, "Catalogs/Склады.xml"} {
			files[catalog] = `<MetaDataObject><Catalog><ChildObjects><Attribute><Properties><Name>Автор</Name>
				<Type><Type>cfg:CatalogRef.Пользователи</Type></Type></Properties></Attribute></ChildObjects></Catalog></MetaDataObject>`
		}
		read := func(r *Result) string {
			return r.at(t, "roles", "Продавец", "tables", "Документ.Заказ", "read")
		}
		whole := read(files.imported(t))
		only, err := importMapped(t, files, `{only: true, objects: {Catalog.Клиенты: {table: a}, Catalog.Пользователи: {table: b},
			Catalog.Склады: {table: c, fields: {Автор: x}}, Document.Заказ: {table: d, fields: {Автор: x, Получатель: y}}}}`)
		check(t, err)
		files[clients] = "<"
		if damaged := read(files.imported(t)); whole != text || damaged != "absent" || read(only) != "absent" {
			t.Errorf("whole: %s; with a damaged file: %s; with the field left out: %s", whole, damaged, read(only))
		}
	}
}

func TestWhatIsNotCarriedOverIsTold(t *testing.T) {
	files := shop(t)
	files["CommonAttributes/Область.xml"] = "<MetaDataObject><CommonAttribute><Properties><DataSeparation>Separate</DataSeparation></Properties></CommonAttribute></MetaDataObject>"
	files[sellerFile] = rightsXML(rightXML("Catalog.Склады.Attribute.Вес", "View", "false"), templateXML("Параметр", "x"),
		rightXML("Configuration.Лавка", "Administration", "true"), rightXML("Configuration.Лавка", "Administration", "false"))
	result := files.imported(t)
	summary := result.Summary.String()
	for _, want := range []string{"all data areas:\n  Область", "Продавец: view on Catalog.Склады.Attribute.Вес", "takes the policy:\n"} {
		if !strings.Contains(summary, want) {
			t.Errorf("no %q in:\n%s", want, summary)
		}
	}
	if got := result.at(t, "roles", "Продавец", "administration"); got != "absent" {
		t.Errorf("administration, given and denied, is %s", got)
	}
}

func TestTheRootIsTheLargestConfiguration(t *testing.T) {
	files := tree{
		"Configuration.xml":      "<settings/>",
		"demo/Configuration.xml": "<MetaDataObject><Configuration><Properties><Name>Demo</Name></Properties></Configuration></MetaDataObject>",
	}
	for path, text := range shop(t) {
		files["src/cf/"+path] = text
	}
	folder, top := files.write(t), t.TempDir()
	check(t, os.Symlink(folder, filepath.Join(top, "checkout")))
	check(t, os.Symlink(top, filepath.Join(folder, "loop")))
	result, err := Import(top, Options{})
	check(t, err)
	if s := result.Summary; s.Configuration != "Лавка" || len(s.OtherRoots) != 1 || !strings.Contains(s.OtherRoots[0], "Demo") {
		t.Errorf("got %s", s)
	}
}

func TestNames(t *testing.T) {
	long := strings.Repeat("Щука", 20)
	taken, seen := columnNamespace(), map[string]bool{"xmin": true}
	for _, c := range [][2]string{
		{"Catalog.ТоварыИУслуги", "^catalog_tovary_i_uslugi$"}, {"HTTPAddress2Line", "^http_address2_line$"},
		{"Мел", "^mel$"}, {"Мель", "^mel_[0-9a-f]{6}$"}, {"Xmin", "^xmin_"}, {"Ъ", "^_[0-9a-f]{6}$"},
		{long + "А", "^shchuka_"}, {long + "Б", "^shchuka_"}, {"a" + strings.Repeat("語", 30), "^a語+_[0-9a-f]{6}$"},
	} {
		name := taken.claim(c[0])
		if !regexp.MustCompile(c[1]).MatchString(name) || len(name) > maxName || seen[name] {
			t.Errorf("%s gives %s, want a new name like %s", c[0], name, c[1])
		}
		seen[name] = true
	}
}

func importMapped(t *testing.T, files tree, text string) (*Result, error) {
	t.Helper()
	mapping, err := ReadMapping(filepath.Join(tree{"mapping.yaml": text}.write(t), "mapping.yaml"))
	if err != nil {
		return nil, err
	}
	return Import(files.write(t), Options{Mapping: mapping})
}

const ownTablesMapping = `
only: true
users: {table: staff, roles: SELECT s.role FROM staff AS s WHERE s.id = &CurrentUser}
objects:
  Catalog.Склады: {table: stores, fields: {Ссылка: id, Parent: parent_id}}
  Документ.Заказ:
    table: sales.Orders
    fields: {Ref: id, Получатель: party, Состояние: state, Автор: author}
    types: {Состояние: String}
    references: {Получатель: {type: kind, targets: {1: Catalog.Склады}}}
values: {Enum.Состояния.Черновик: draft}`

func TestMapping(t *testing.T) {
	result, err := importMapped(t, shop(t), ownTablesMapping)
	check(t, err)
	got := []string{result.at(t, "users", "table"), result.at(t, "values"), result.at(t, "objects", "Документ.Заказ"),
		result.at(t, "objects", "Справочник.Клиенты"), result.at(t, "roles", "Кладовщик", "tables", "Справочник.Склады", "read")}
	want := []string{"staff", "map[Перечисление.Состояния.Черновик:draft]",
		"map[fields:map[Ref:id Автор:author Получатель:party Состояние:state] omitted:[Товары DataVersion DeletionMark Date Number Posted] " +
			"references:map[Получатель:map[targets:map[1:Справочник.Склады] type:kind]] table:sales.Orders]", "absent", "absent"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
	if ddl, err := result.DDL(); !strings.Contains(ddl, `CREATE TABLE "sales"."Orders"`) || !strings.Contains(ddl, `"state" text`) {
		t.Errorf("got %v:\n%s", err, ddl)
	}
}

func TestMappingReplacesRestrictions(t *testing.T) {
	result, err := importMapped(t, shop(t), `
roles:
  Кладовщик:
    tables:
      Справочник.Склады: {update: ГДЕ ЭтоГруппа, read: [{fields: [Ref], where: true}, {where: false}]}
      AccumulationRegister.Остатки: {read: false}
    templates: {ПоДоступу(Поле): 'ГДЕ #Поле = &СвойСклад'}`)
	check(t, err)
	got := []string{result.at(t, "roles", "Кладовщик", "tables", "Справочник.Склады"), result.at(t, "roles", "Кладовщик", "tables", "РегистрНакопления.Остатки"),
		result.at(t, "templates", "ПоДоступу(Поле)"), fmt.Sprint(len(result.Summary.Replaced), len(result.Summary.Withheld))}
	want := []string{"map[read:[map[fields:[Ref] where:WHERE TRUE] map[where:WHERE FALSE]] update:ГДЕ ЭтоГруппа]", "absent", "ГДЕ #Поле = &СвойСклад", "4 0"}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

const sellersOrders = "roles:\n Продавец:\n  tables:\n   Document.Заказ:\n    "

func TestMappingErrors(t *testing.T) {
	for text, want := range map[string]string{
		"": "is empty",
		"parameters: {СвойСклад: &A + 1}":                                      "anchor",
		sellersOrders + "delete: true":                                         "does not grant this right",
		sellersOrders + "insert: true":                                         "does not grant this right",
		sellersOrders + "Posting: true":                                        "only read, insert",
		sellersOrders + "read: #Own()":                                         "not empty",
		sellersOrders + "read: WHERE Posted #More()":                           "start of a comment",
		sellersOrders + "read: [{field: [Ref], where: true}]":                  "an entry is",
		"roles: {Продавец: {templates: {T: x}}}":                               "no such template",
		"roles: {Кассир: {}}":                                                  "not a role",
		"protect: [Catalog.Нет]":                                               "cannot protect",
		"tables: {}":                                                           "line 1: field tables not found",
		"objects: {Catalog.Склад: {table: a}}":                                 "not an object of the configuration",
		"objects: {Catalog.Склады: }":                                          "needs a table",
		"objects: {Catalog.Склады: {table: a, fields: {Вес: b}}}":              "not a field of Справочник.Склады, or listed twice: Вес",
		"objects: {Catalog.Склады: {table: a, fields: {Ref: b, Code: b}}}":     "the column b twice",
		"objects: {Catalog.Склады: {table: a, types: {Code: Text}}}":           "must be Boolean",
		"objects: {Catalog.Склады: {table: a}, Catalog.Клиенты: {table: a}}":   "the table a is given to",
		"objects: {Catalog.Склады: {table: a}, Справочник.Склады: {table: b}}": "listed twice",
		"objects: {Catalog.Склады: {table: " + strings.Repeat("я", 32) + "}}":  "1 to 63 bytes",
		"parameters: {СвойСклад: &CurrentUser }":                               "quote",
		"parameters:\n  Ограничивать: TRUE\n  Ненужный: 1":                     "no restriction reads it",
		"values: {Enum.Состояния.Отменен: x}":                                  "Отменен",
	} {
		if _, err := importMapped(t, shop(t), text); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "mapping.yaml") {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}
