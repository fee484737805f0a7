package value

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

// The first column of each table in docs/functions.md names functions and operators, in backquotes.
func TestDocsListTheRegistry(t *testing.T) {
	page, err := os.ReadFile("../../../docs/functions.md")
	if err != nil {
		t.Fatal(err)
	}
	accepted, refused, _ := strings.Cut(string(page), "\n## Refused\n")
	listed := map[string]bool{}
	for _, name := range namesInTables(accepted) {
		if listed[strings.ToLower(name)] = true; Policy.Lookup(name) == nil {
			t.Errorf("%s is listed, but is not in the registry", name)
		}
	}
	for _, name := range Policy.Names() {
		if !listed[strings.ToLower(name)] {
			t.Errorf("%s is in the registry, but is not listed", name)
		}
	}
	for _, name := range namesInTables(refused) {
		if Policy.Lookup(name) != nil {
			t.Errorf("%s is listed as refused, but is in the registry", name)
		}
	}
}

func namesInTables(markdown string) (names []string) {
	firstCell, name := regexp.MustCompile(`(?m)^\| (.*?) \| `), regexp.MustCompile("`([^`(]+)[^`]*`")
	for _, cell := range firstCell.FindAllStringSubmatch(markdown, -1) {
		for _, quoted := range name.FindAllStringSubmatch(cell[1], -1) {
			names = append(names, strings.ReplaceAll(quoted[1], `\|`, "|"))
		}
	}
	return names
}
