package golden

import (
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/schema"
)

func files(t testing.TB) []string {
	paths, _ := filepath.Glob("testdata/*.txt") // The pattern is well formed.
	if len(paths) == 0 {
		t.Fatal("testdata has no .txt file")
	}
	return paths
}

var (
	defaultCollation = schema.Collation{Name: "C.UTF-8", Default: true, Bytewise: true, CType: "C.UTF-8"}
	tableLine        = regexp.MustCompile(`^(\w+)\((.*)\)(?: rows=(\d+))?$`)
)

// Catalog reads one table a line. A column is its name, its pg_type name, and any of the words key, required and ->table.
//
//	docs(id int4 key, owner int4 ->users, title text required, readers int4[]) rows=1000
func Catalog(t testing.TB, text string) *schema.Catalog {
	catalog := &schema.Catalog{SearchPath: []string{"public"}}
	var link []func()
	for line := range strings.Lines(text) {
		parts := tableLine.FindStringSubmatch(strings.TrimSpace(line))
		if parts == nil {
			t.Fatalf("this is no table: %q", line)
		}
		oid := schema.OID(20_000 + len(catalog.Tables))
		table := &schema.Table{OID: oid, Schema: "public", Name: parts[1], Members: []schema.OID{oid}}
		table.EstimatedRows, _ = strconv.ParseInt(parts[3], 10, 64) // With no count it is 0.
		for i, declaration := range strings.Split(parts[2], ",") {
			words := strings.Fields(declaration)
			isKey := slices.Contains(words[2:], "key")
			table.Columns = append(table.Columns, schema.Column{Name: words[0], Type: typeNamed(words[1]), NotNull: isKey || slices.Contains(words[2:], "required")})
			if isKey {
				table.Key = append(table.Key, i)
			}
			if name, refers := strings.CutPrefix(words[len(words)-1], "->"); refers {
				link = append(link, func() {
					target := catalog.Tables[slices.IndexFunc(catalog.Tables, func(other *schema.Table) bool { return other.Name == name })]
					table.ForeignKeys = append(table.ForeignKeys, schema.ForeignKey{Columns: []int{i}, Target: target.OID, TargetColumns: target.Key})
				})
			}
		}
		if table.Identity = table.Key; table.Key != nil {
			table.Unique = [][]int{table.Key}
		}
		catalog.Tables = append(catalog.Tables, table)
	}
	for _, addForeignKey := range link {
		addForeignKey()
	}
	return catalog
}

func typeNamed(name string) schema.Type {
	t := schema.Type{Name: name, SQL: name, Modifier: -1, Collation: defaultCollation}
	if element, isArray := strings.CutSuffix(name, "[]"); isArray {
		t.Name, t.Element = "_"+element, new(typeNamed(element))
	}
	return t
}
