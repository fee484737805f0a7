package onec

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/access"
)

// mappedRole replaces some of a role's restrictions and templates. It is written as in a policy.
// Its values stay YAML nodes, since the decoder would pass over a null one in silence.
type mappedRole struct {
	Tables    map[string]map[string]yaml.Node `yaml:"tables"`
	Templates map[string]yaml.Node            `yaml:"templates"`
}

// replaceRestrictions returns the configuration's roles with the mapping's texts in place of their own.
// A mapping can narrow, widen or remove a right that a role has. It cannot add one, so that it never undoes a revocation in 1C.
func replaceRestrictions(roles []*dump.Role, m Mapping, summary *Summary) ([]*dump.Role, error) {
	roles, mapped := slices.Clone(roles), newTrackedMap(m.Roles)
	for i, original := range roles {
		own, found := mapped.find(original.Name)
		if !found {
			continue
		}
		r := *original
		r.Objects, r.Templates, roles[i] = slices.Clone(r.Objects), slices.Clone(r.Templates), &r
		for _, object := range sortedKeys(own.Tables) {
			for _, name := range sortedKeys(own.Tables[object]) {
				at := rightLocation{r.Name, object, name}
				if err := replaceRight(&r, at, own.Tables[object][name]); err != nil {
					return nil, m.errorf("%s: %w", at, err)
				}
				summary.Replaced = append(summary.Replaced, at.String())
			}
		}
		for _, signature := range sortedKeys(own.Templates) {
			if err := replaceTemplate(&r, signature, own.Templates[signature]); err != nil {
				return nil, m.errorf("%s: the template %s: %w", r.Name, signature, err)
			}
			summary.Replaced = append(summary.Replaced, r.Name+": the template "+signature)
		}
	}
	return roles, mapped.unusedError(m, "a role of the configuration")
}

func replaceRight(r *dump.Role, at rightLocation, node yaml.Node) error {
	if !slices.Contains(access.RowRights[:], access.Right(at.right)) {
		return fmt.Errorf("line %d: only read, insert, update and delete have restrictions", node.Line)
	}
	replacement, err := readRight(at.right, &node)
	if err != nil {
		return err
	}
	listed, granted := false, true
	for i, object := range r.Objects {
		if dump.Key(object.Object) != dump.Key(at.table) {
			continue
		}
		r.Objects[i].Rights = slices.Clone(object.Rights)
		for j, right := range object.Rights {
			if strings.EqualFold(right.Name, at.right) {
				r.Objects[i].Rights[j] = replacement
				// Further entries for the same right must not repeat the restrictions.
				listed, granted, replacement.Restrictions = true, granted && right.Granted, nil
			}
		}
	}
	if !listed || !granted {
		return fmt.Errorf("line %d: the role's file does not grant this right, so there is no restriction to replace", node.Line)
	}
	return nil
}

// readRight reads true, false, a restriction, or a list of entries with fields and where.
func readRight(name string, node *yaml.Node) (dump.Right, error) {
	right := dump.Right{Name: name, Granted: true}
	if node.ShortTag() == "!!bool" {
		err := node.Decode(&right.Granted)
		return right, err
	}
	if node.Kind != yaml.SequenceNode || len(node.Content) == 0 {
		text, err := readCode(node)
		right.Restrictions = []dump.Restriction{{Condition: text}}
		return right, err
	}
	for _, item := range node.Content {
		var entry map[string]yaml.Node
		var restriction dump.Restriction
		err := item.Decode(&entry)
		if fields, listed := entry["fields"]; listed && err == nil {
			if err = fields.Decode(&restriction.Fields); len(restriction.Fields) > 0 {
				delete(entry, "fields")
			}
		}
		where, hasWhere := entry["where"]
		if err != nil || !hasWhere || len(entry) > 1 {
			return right, fmt.Errorf("line %d: an entry is {fields: [Name, …], where: text}, or only {where: text} for the other fields", item.Line)
		}
		switch isBool := where.ShortTag() == "!!bool"; {
		case !isBool:
			if restriction.Condition, err = readCode(&where); err != nil {
				return right, err
			}
		case !strings.EqualFold(where.Value, "true"):
			restriction.Condition = "WHERE FALSE"
		}
		right.Restrictions = append(right.Restrictions, restriction)
	}
	return right, nil
}

func replaceTemplate(r *dump.Role, signature string, node yaml.Node) error {
	body, err := readCode(&node)
	if err != nil {
		return err
	}
	nameOf := func(signature string) string {
		name, _, _ := strings.Cut(signature, "(")
		return dump.Fold(strings.TrimSpace(name))
	}
	count := len(r.Templates)
	r.Templates = slices.DeleteFunc(r.Templates, func(t dump.Template) bool { return nameOf(t.Signature) == nameOf(signature) })
	if len(r.Templates) == count {
		return fmt.Errorf("line %d: the role has no such template to replace", node.Line)
	}
	r.Templates = append(r.Templates, dump.Template{Signature: signature, Body: body})
	return nil
}

// callInComment matches a YAML comment that was probably meant as a template call or a directive.
var callInComment = regexp.MustCompile(`^#[\pL_]`)

// readCode reads a text in the restriction language. It refuses one that YAML may have cut short, which could widen access.
func readCode(node *yaml.Node) (string, error) {
	switch {
	case node.Anchor != "":
		return "", fmt.Errorf("line %d: YAML takes &%s for an anchor; quote the text", node.Line, node.Anchor)
	case node.Style&yaml.TaggedStyle != 0:
		return "", fmt.Errorf("line %d: YAML takes a leading ! for a tag; quote the text", node.Line)
	case callInComment.MatchString(node.LineComment), callInComment.MatchString(node.FootComment):
		return "", fmt.Errorf("line %d: YAML takes an unquoted # for the start of a comment; quote the text", node.Line)
	case node.Kind != yaml.ScalarNode || node.ShortTag() == "!!null" || strings.TrimSpace(node.Value) == "":
		return "", fmt.Errorf("line %d: this must be a text that is not empty; quote one that starts with & or #", node.Line)
	}
	return node.Value, nil
}
