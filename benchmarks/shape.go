package main

import (
	"cmp"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/rogpeppe/go-internal/txtar"
)

//go:embed shapes
var shapeFiles embed.FS

const shapeSuffix = ".txtar"

// shape is a database, a policy, and the peers and writes that go with them. README.md describes the file.
type shape struct {
	name     string
	sections []entry
}

// entry is a named piece of a shape: a section, or a line of the form "name: text".
type entry struct{ name, text string }

func shapeNames() []string {
	names, _ := fs.Glob(shapeFiles, "shapes/*"+shapeSuffix) // the pattern is valid
	for i, name := range names {
		names[i] = strings.TrimSuffix(filepath.Base(name), shapeSuffix)
	}
	return names
}

// readShape takes the name of a built-in shape, or the path of a file.
func readShape(name string) (*shape, error) {
	data, err := shapeFiles.ReadFile("shapes/" + name + shapeSuffix)
	if strings.HasSuffix(name, shapeSuffix) {
		data, err = os.ReadFile(name)
	} else if err != nil {
		err = fmt.Errorf("unknown shape %q: give the path of a %s file, or one of %s", name, shapeSuffix, strings.Join(shapeNames(), ", "))
	}
	if err != nil {
		return nil, err
	}
	archive := txtar.Parse([]byte(strings.NewReplacer("\r\n", "\n", "\ufeff", "").Replace(string(data))))
	s := &shape{name: strings.TrimSuffix(filepath.Base(name), shapeSuffix)}
	for _, file := range archive.Files {
		s.sections = append(s.sections, entry{file.Name, string(file.Data)})
	}
	if base := strings.TrimSpace(s.section("base")); base != "" {
		if err := s.inherit(base); err != nil {
			return nil, err
		}
	}
	for _, required := range []string{"sizes", "schema", "policy", "reads", "tuned", "condition", "row security", "changes", "mix", "probe"} {
		if s.all(required) == nil && s.section(required+byQuery) == "" {
			return nil, fmt.Errorf("the shape %s has no section %q: see benchmarks/README.md", name, required)
		}
	}
	return s, nil
}

// inherit adds the kinds of section that the shape lacks, from a built-in one.
func (s *shape) inherit(name string) error {
	if !slices.Contains(shapeNames(), name) {
		return fmt.Errorf("the base of %s must be one of %s", s.name, strings.Join(shapeNames(), ", "))
	}
	base, err := readShape(name)
	if err != nil {
		return err
	}
	s.sections = append(s.sections, slices.DeleteFunc(base.sections, func(e entry) bool {
		kind, _, _ := strings.Cut(e.name, ": ")
		return s.all(kind) != nil
	})...)
	return nil
}

// byQuery ends the name of a section that holds a query for its text.
const byQuery = ", by query"

// section returns the text of a section, or nothing.
func (s *shape) section(name string) string {
	if i := slices.IndexFunc(s.sections, func(e entry) bool { return e.name == name }); i >= 0 {
		return s.sections[i].text
	}
	return ""
}

// all returns the sections called "kind" or "kind: name", by those names.
func (s *shape) all(kind string) (found []entry) {
	for _, section := range s.sections {
		if before, name, _ := strings.Cut(section.name, ": "); before == kind {
			found = append(found, entry{name, section.text})
		}
	}
	return found
}

// entries splits each line of a text at its first separator.
func entries(text, separator string) (found []entry) {
	for _, line := range lines(text) {
		name, rest, _ := strings.Cut(line, separator)
		found = append(found, entry{name, rest})
	}
	return found
}

func lines(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == '\n' })
}

// variables hold the SQL that stands for each :name.
type variables map[string]string

var variableUse = regexp.MustCompile(`:+\w+`)

// expand leaves casts and unknown names alone.
func (v variables) expand(sql string) string {
	return variableUse.ReplaceAllStringFunc(sql, func(use string) string { return cmp.Or(v[use[1:]], use) })
}
