package onec

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/textfile"
)

// Mapping is the user's own part of a policy, in the policy's own words.
type Mapping struct {
	Version int `yaml:"version"`
	// Only leaves out the objects, fields and values that the mapping does not list.
	Only       bool                     `yaml:"only"`
	Users      mappedUsers              `yaml:"users"`
	Parameters map[string]code          `yaml:"parameters"`
	Objects    map[string]*mappedObject `yaml:"objects"`
	Values     map[string]string        `yaml:"values"`
	Roles      map[string]mappedRole    `yaml:"roles"`
	// Protect and TrustAlias are the same as Options.Objects and Options.TrustAlias.
	Protect    []string `yaml:"protect"`
	TrustAlias bool     `yaml:"trust_alias"`

	file string
}

// code is a text in the restriction language.
type code string

// UnmarshalYAML refuses a text that YAML may have cut short.
func (c *code) UnmarshalYAML(node *yaml.Node) error {
	text, err := readCode(node)
	*c = code(text)
	return err
}

type mappedUsers struct {
	Table string      `yaml:"table"`
	Roles mappedRoles `yaml:"roles"`
}

// mappedRoles is a query for a user's roles, or a list of the roles that all users hold.
type mappedRoles struct {
	query string
	fixed []string
}

// UnmarshalYAML reads either form.
func (r *mappedRoles) UnmarshalYAML(node *yaml.Node) (err error) {
	if node.Kind == yaml.SequenceNode {
		return node.Decode(&r.fixed)
	}
	r.query, err = readCode(node)
	return err
}

type mappedObject struct {
	Table      string                     `yaml:"table"`
	Fields     map[string]string          `yaml:"fields"`
	References map[string]mappedReference `yaml:"references"`
	// Types narrows a field of several types to the one that the user's column holds.
	Types map[string]string `yaml:"types"`
	// FollowsOwner gives a tabular section its owner's rights. Its table must then have a key.
	FollowsOwner bool `yaml:"follows_owner"`
}

type mappedReference struct {
	Type string `yaml:"type"`
	// Targets maps the type column's values to objects. Without it the values are the objects' names.
	Targets map[string]string `yaml:"targets"`
}

// ReadMapping reads a mapping file. Import checks its names against the configuration.
func ReadMapping(path string) (Mapping, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Mapping{}, err
	}
	return parseMapping(path, data)
}

func parseMapping(path string, data []byte) (Mapping, error) {
	m := Mapping{Version: 1, file: path}
	text, err := textfile.Decode(path, data)
	if err != nil {
		return m, err
	}
	if at := strings.IndexAny(text, "\u00a0“”„‘’"); at >= 0 {
		return m, m.errorf("line %d has a non-breaking space or a typographic quote, which YAML takes for part of a name; retype it",
			strings.Count(text[:at], "\n")+1)
	}
	decoder := yaml.NewDecoder(strings.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&m); errors.Is(err, io.EOF) {
		return m, m.errorf("the mapping is empty")
	} else if _, misshapen := errors.AsType[*yaml.TypeError](err); err != nil && !misshapen {
		return m, m.errorf("%w", err)
	} else if err != nil {
		return m, m.errorf("%s\nits keys are only, protect, trust_alias, users, parameters, values, roles (with tables and templates) "+
			"and objects (with table, fields, types, references and follows_owner)",
			goTypes.ReplaceAllString(err.Error(), ""))
	}
	var second yaml.Node
	if err := decoder.Decode(&second); !errors.Is(err, io.EOF) && (err != nil || second.Content[0].ShortTag() != "!!null") {
		return m, m.errorf("a mapping is one YAML document; remove the --- lines")
	}
	return m, m.check()
}

var goTypes = regexp.MustCompile(` (in type|into) \S*onec\.\w+`)

// errorf returns an error that starts with the mapping file's name.
func (m Mapping) errorf(format string, args ...any) error {
	return fmt.Errorf("%s: %w", m.file, fmt.Errorf(format, args...))
}

func (m Mapping) check() error {
	if m.Version != 1 {
		return m.errorf("this allowset reads mappings of version 1 only")
	}
	for _, name := range sortedKeys(m.Parameters) {
		if strings.TrimSpace(string(m.Parameters[name])) == "" {
			return m.errorf("the parameter %s is empty; quote a text that starts with & or #", name)
		}
	}
	for _, name := range sortedKeys(m.Objects) {
		object := m.Objects[name]
		if object == nil || object.Table == "" {
			return m.errorf("%s needs a table", name)
		}
		names := slices.AppendSeq(strings.SplitN(object.Table, ".", 2), maps.Values(object.Fields))
		for reference := range maps.Values(object.References) {
			names = append(names, reference.Type)
		}
		for _, own := range names {
			if own == "" || len(own) > maxName || strings.ContainsAny(own, "\"`\x00\n") {
				return m.errorf("%s has the name %q, but a table's or column's has 1 to %d bytes and no quotes", name, own, maxName)
			}
		}
	}
	return nil
}

// trackedMap finds the entries of one part of the mapping by dump.Key, and records which were found.
// An entry that the import never asks for is a misspelled name, which must not pass silently.
type trackedMap[V any] struct {
	written map[string]V
	names   map[string]string
	used    map[string]bool
}

func newTrackedMap[V any](written map[string]V) *trackedMap[V] {
	l := &trackedMap[V]{written, map[string]string{}, map[string]bool{}}
	for _, name := range sortedKeys(written) {
		l.names[dump.Key(name)] = name
	}
	return l
}

// find takes the first of several spellings that is there.
func (l *trackedMap[V]) find(spellings ...string) (value V, found bool) {
	for i := 0; i < len(spellings) && len(l.names) > 0; i++ {
		if name, ok := l.names[dump.Key(spellings[i])]; ok {
			l.used[name] = true
			return l.written[name], true
		}
	}
	return value, false
}

// unusedError returns an error for the names that were never found.
func (l *trackedMap[V]) unusedError(m Mapping, what string) error {
	unused := slices.DeleteFunc(sortedKeys(l.written), func(name string) bool { return l.used[name] })
	if len(unused) == 0 {
		return nil
	}
	return m.errorf("not %s, or listed twice: %s", what, strings.Join(unused, ", "))
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
