package pgquery

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheGuideShowsCompiledCode(t *testing.T) {
	words := func(code string) string { return strings.Join(strings.Fields(code), " ") }
	examples := words(string(must(os.ReadFile("example_test.go"))))
	blocks := regexp.MustCompile("(?s)```go\n(.*?)```").FindAllStringSubmatch(string(must(os.ReadFile("../../docs/readers.md"))), -1)
	if len(blocks) == 0 {
		t.Error("docs/readers.md has no Go code")
	}
	for _, block := range blocks {
		if !strings.Contains(examples, words(block[1])) {
			t.Errorf("docs/readers.md has code that example_test.go lacks:\n%s", block[1])
		}
	}
}
