package onec

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/app/onec/dump"
)

// FuzzDump replaces one file of a dump, in either format. Whatever the file holds, the import must give a policy
// that loads, and in which each right that stays in force compiles.
func FuzzDump(f *testing.F) {
	designer, edt := shop(f), fixture(f, "shop.txtar", "edt/Лавка/src/")
	for path, text := range designer {
		if role, ok := strings.CutSuffix(path, "Ext/Rights.xml"); ok {
			edt[role+"Rights.rights"] = text
		}
	}
	type file struct{ root, path, text string }
	var files []file
	for _, format := range []tree{designer, edt} {
		root := format.write(f)
		for _, path := range slices.Sorted(maps.Keys(format)) {
			f.Add(uint8(len(files)), format[path])
			files = append(files, file{root, filepath.Join(root, path), format[path]})
		}
	}
	f.Fuzz(func(t *testing.T, index uint8, text string) {
		replaced := files[int(index)%len(files)]
		check(t, os.WriteFile(replaced.path, []byte(text), 0o600))
		defer func() { check(t, os.WriteFile(replaced.path, []byte(replaced.text), 0o600)) }()
		result, err := Import(replaced.root, Options{})
		check(t, err)
		_, err = result.DDL()
		check(t, err)
		failures, _, err := evaluator.Failures("policy.yaml", []byte(result.Policy), result.layout.catalog())
		check(t, err)
		for _, failure := range failures {
			if !failure.Dormant && !failure.Branch {
				t.Errorf("a right stays in force with %v", failure)
			}
		}
	})
}

// FuzzMapping checks that a mapping gives a policy that loads, or an error that names the mapping's file.
func FuzzMapping(f *testing.F) {
	configuration, err := dump.Read(shop(f).write(f))
	check(f, err)
	f.Add(ownTablesMapping)
	f.Add(sellersOrders + "read: [{fields: [Ref], where: true}, {where: '#ПоДоступу(\"Автор\")'}]\n  templates: {ПоДоступу(П): WHERE TRUE}\nprotect: [Document.*]")
	f.Add("version: 1\nparameters:\n  Ограничивать: TRUE\n  СвойСклад: '&CurrentUser.Склад'\n")
	f.Fuzz(func(t *testing.T, text string) {
		mapping, err := parseMapping("mapping.yaml", []byte(text))
		var result *Result
		if err == nil {
			result, err = convert(configuration, Options{Mapping: mapping})
		}
		if err != nil {
			if !strings.Contains(err.Error(), "mapping.yaml") {
				t.Errorf("the error does not name the file: %v", err)
			}
			return
		}
		_, err = evaluator.Lint("policy.yaml", []byte(result.Policy), nil)
		check(t, err)
	})
}
