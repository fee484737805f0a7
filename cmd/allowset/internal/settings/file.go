package settings

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/core/textfile"
)

// pasted holds what word processors and web pages put in place of spaces and quotes.
const pasted = "\u00a0\u2007\u202f\u200b\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb"

// readFile returns the settings of a YAML file, or all that is wrong with it. No message shows a secret.
func readFile(path string, known map[string]*pflag.Flag) (map[string]offer, error) {
	text, err := readText(path)
	if err != nil {
		return nil, fmt.Errorf("--%s: %w", ConfigFlag, err)
	}
	pairs, err := parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	offers := map[string]offer{}
	var problems []error
	for pair := range slices.Chunk(pairs, 2) {
		key, value := pair[0], pair[1]
		place := fmt.Sprintf("%s:%d:%d", path, key.Line, key.Column)
		values, err := valuesOf(known, key.Value, value)
		if earlier, repeated := offers[key.Value]; repeated {
			err = fmt.Errorf("%q is already set at %s", key.Value, earlier.place)
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", place, err))
			continue
		}
		if annotated(known[key.Value], cobra.BashCompFilenameExt) && values[0] != "" && !filepath.IsAbs(values[0]) {
			values[0] = filepath.Join(filepath.Dir(path), values[0])
		}
		offers[key.Value] = offer{source: fromFile, place: place, values: values}
	}
	return offers, errors.Join(problems...)
}

func readText(path string) (string, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return "", err
	}
	return textfile.Decode(path, data)
}

// parse returns keys and values in turn.
func parse(text string) ([]*yaml.Node, error) {
	decoder := yaml.NewDecoder(strings.NewReader(text))
	var document yaml.Node
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, nil
	} else if err != nil {
		return nil, errors.Join(err, pastedLine(text))
	}
	if err := decoder.Decode(new(yaml.Node)); !errors.Is(err, io.EOF) {
		return nil, errors.New("the file goes on after its first YAML document: remove the --- line")
	}
	switch top := document.Content[0]; {
	case top.Tag == "!!null":
		return nil, nil
	case top.Kind != yaml.MappingNode:
		return nil, errors.Join(errors.New(`the file must hold "name: value" lines, named as the flags are`), pastedLine(text))
	default:
		return top.Content, nil
	}
}

func pastedLine(text string) error {
	for i, line := range strings.Split(text, "\n") {
		if err := checkPasted(line); err != nil {
			return fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	return nil
}

func checkPasted(text string) error {
	for _, r := range text {
		if strings.ContainsRune(pasted, r) {
			return fmt.Errorf("%U is a typographic quote or space: type a plain one, or put the value in plain quotes to keep it", r)
		}
	}
	return nil
}

func valuesOf(known map[string]*pflag.Flag, name string, node *yaml.Node) ([]string, error) {
	flag := known[name]
	if flag == nil {
		return nil, unknownKey(known, name)
	}
	items := []*yaml.Node{node}
	if _, list := flag.Value.(pflag.SliceValue); list && node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	if len(items) == 0 {
		return nil, fmt.Errorf("%q is an empty list: fill it or remove the line", name)
	}
	values := make([]string, len(items))
	for i, item := range items {
		switch {
		case item.Kind != yaml.ScalarNode:
			return nil, fmt.Errorf("%q takes a plain value: quote it if it starts with [, { or *", name)
		case item.Tag == "!!null":
			return nil, fmt.Errorf("%q has no value: give one, quoted if it starts with # or &, or remove the line", name)
		case item.Style == 0:
			if err := checkPasted(item.Value); err != nil {
				return nil, fmt.Errorf("%q: %w", name, err)
			}
		}
		values[i] = item.Value
	}
	return values, nil
}

func unknownKey(known map[string]*pflag.Flag, name string) error {
	if err := checkPasted(name); err != nil {
		return err
	}
	// A line that lacks the space after its colon can end up here whole, secret and all.
	name, _, _ = strings.Cut(name, ":")
	nearest := slices.MinFunc(slices.Sorted(maps.Keys(known)), func(a, b string) int {
		return levenshtein.ComputeDistance(a, strings.ToLower(name)) - levenshtein.ComputeDistance(b, strings.ToLower(name))
	})
	return fmt.Errorf("unknown setting %q; the nearest is %q", name, nearest)
}
