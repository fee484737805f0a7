// Package golden runs the tests that are kept as text files, and makes their inputs without PostgreSQL.
//
// A file under testdata holds cases: a command, its input, a line of four dashes, and the expected output.
//
//	bind table=docs
//	WHERE owner = &CurrentUser
//	----
//	(docs.owner = CurrentUser.id)
//
// `go test ./evaluator/internal/PACKAGE -rewrite` writes the outputs anew, for review in the diff.
package golden

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/cockroachdb/datadriven"

	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Case is one command of a file.
type Case struct {
	*datadriven.TestData
	T *testing.T
	// Catalog is what the file's last `catalog` command declared.
	Catalog *schema.Catalog
	// Head is the input of the file's last `head` command: the part of a policy before its roles.
	Head string
}

// Run calls output for each case of each file in testdata. It handles the commands `catalog` and `head` itself.
// Files with an extension are the cases, which leaves testdata/fuzz to the fuzzer.
func Run(t *testing.T, output func(c Case) string) {
	for _, path := range files(t) {
		t.Run(strings.TrimPrefix(path, "testdata/"), func(t *testing.T) {
			c := Case{Head: "users: {table: users, roles: [R]}"}
			datadriven.RunTest(t, path, func(t *testing.T, data *datadriven.TestData) string {
				switch c.T, c.TestData = t, data; data.Cmd {
				case "catalog":
					c.Catalog = Catalog(t, data.Input)
					return ""
				case "head":
					c.Head = data.Input
					return ""
				default:
					return output(c)
				}
			})
		})
	}
}

// cases returns the command and the input of each case in a file.
func cases(t testing.TB, path string) (all [][2]string) {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, match := range casePattern.FindAllStringSubmatch(string(text), -1) {
		all = append(all, [2]string{match[1], match[2]})
	}
	return all
}

var casePattern = regexp.MustCompile(`(?:^|\n\n)([a-z]+).*\n((?s:.*?))\n----\n`)

// Inputs lists the inputs of all the package's cases, to seed a fuzz test.
func Inputs(t testing.TB) (inputs []string) {
	for _, path := range files(t) {
		for _, c := range cases(t, path) {
			inputs = append(inputs, c[1])
		}
	}
	return inputs
}

// Prelude returns a case with no input, under the `catalog` and the `head` with which a file begins.
func Prelude(t testing.TB, path string) Case {
	first := cases(t, path)
	return Case{TestData: &datadriven.TestData{}, Catalog: Catalog(t, first[0][1]), Head: first[1][1]}
}

// Argument returns the value of name=value on the case's command line, or fallback.
func (c Case) Argument(name, fallback string) string {
	c.MaybeScanArgs(c.T, name, &fallback)
	return fallback
}

// Policy returns a file in which the role R reads the case's table, by default docs, under the case's input.
func (c Case) Policy() string {
	const indent = "\n          "
	return c.Head + "\nroles:\n  R:\n    tables:\n      " + c.Argument("table", "docs") + ":\n        read: |" + indent + strings.ReplaceAll(c.Input, "\n", indent) + "\n"
}

// Restriction compiles the case's Policy. The restriction is nil if it permits every row.
func (c Case) Restriction() (*rules.Rules, *tree.Restriction, error) {
	written, err := policy.Load("policy.yaml", []byte(c.Policy()))
	if err != nil {
		return nil, nil, err
	}
	compiled, err := rules.Compile(written, c.Catalog)
	if err != nil {
		return nil, nil, err
	}
	entry := compiled.Tables[0].Grants[access.Read][0].Entries[0]
	if entry.Directives != nil {
		c.Fatalf(c.T, "a directive reads a parameter, so the restriction depends on the user")
	}
	restriction, err := entry.Resolve(nil)
	return compiled, restriction, err
}
