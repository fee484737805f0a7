// Package policytest holds a policy against an admin's own fixtures and expected answers.
package policytest

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/textfile"
)

// file is a test file. Its paths are relative to it.
type file struct {
	Version  int      `yaml:"version"`
	Policy   string   `yaml:"policy"`
	Fixtures []string `yaml:"fixtures"`
	Steps    []step   `yaml:"steps"`
}

// step runs SQL, if it has any, and then asks its questions.
type step struct {
	Name   string        `yaml:"name"`
	SQL    string        `yaml:"sql"`
	Expect []expectation `yaml:"expect"`
}

// expectation is a question, and exactly one of Keys, Allowed and Error.
type expectation struct {
	User string `yaml:"user"`
	// Anonymous stands in place of User.
	Anonymous bool         `yaml:"anonymous"`
	Table     string       `yaml:"table"`
	Right     access.Right `yaml:"right"`
	Fields    []string     `yaml:"fields"`
	Key       string       `yaml:"key"`
	Row       string       `yaml:"row"`

	Keys    []string `yaml:"keys"`
	Allowed *bool    `yaml:"allowed"`
	Error   string   `yaml:"error"`
}

func readText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	return textfile.Decode(path, data)
}

func load(path string) (f file, err error) {
	text, err := readText(path)
	if err != nil {
		return f, err
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&f); err != nil {
		return f, fmt.Errorf("%s is not a file of policy tests: %w", path, err)
	}
	if f.Version > 1 || f.Policy == "" || len(f.Steps) == 0 {
		return f, fmt.Errorf("%s needs a policy and steps, and a version of 1 if any", path)
	}
	for i, s := range f.Steps {
		if s.Name == "" {
			f.Steps[i].Name = fmt.Sprint("step ", i+1)
		}
		if len(s.Expect) == 0 {
			return f, fmt.Errorf("%s: %s expects nothing", path, f.Steps[i].Name)
		}
		for _, e := range s.Expect {
			if answers := len(e.answers()); answers != 1 || e.Keys != nil && e.Key+e.Row != "" {
				return f, fmt.Errorf("%s: in %s, %s needs one of keys, allowed and error; with a key or a row, allowed or error", path, f.Steps[i].Name, e.question())
			}
		}
	}
	f.Policy = beside(path, f.Policy)
	for i, fixture := range f.Fixtures {
		f.Fixtures[i] = beside(path, fixture)
	}
	return f, nil
}

func beside(path, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(filepath.Dir(path), name)
}
