// Package configs holds the example policies, each with the schema and rows that it runs on.
package configs

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
)

//go:embed */schema.sql */policy.yaml
var files embed.FS

// PolicySchema is the JSON Schema of the policy file, for editors.
//
//go:embed policy.schema.json
var PolicySchema string

// Example is a policy and a database to try it on.
type Example struct {
	// Schema is SQL that makes the tables and fills them.
	Schema string
	// Policy is the policy file.
	Policy []byte
}

// Names lists the examples.
func Names() []string {
	names, _ := fs.Glob(files, "*/policy.yaml") // It fails only for a malformed pattern.
	for i, name := range names {
		names[i] = path.Dir(name)
	}
	return names
}

// Load returns the example of a name.
func Load(name string) (Example, error) {
	if !slices.Contains(Names(), name) {
		return Example{}, fmt.Errorf("there is no example %q: choose one of %s", name, strings.Join(Names(), ", "))
	}
	schema, err := files.ReadFile(name + "/schema.sql")
	if err != nil {
		return Example{}, err
	}
	policy, err := files.ReadFile(name + "/policy.yaml")
	return Example{Schema: string(schema), Policy: policy}, err
}
