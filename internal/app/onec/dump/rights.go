package dump

import (
	"fmt"
	"slices"
	"strings"
)

// The elements that a rights file may have, by their parent. Anything else is damage, since a restriction that is
// passed over would leave its right unrestricted.
var rightsGrammar = map[string][]string{
	"Rights":                 {"setForNewObjects", "setForAttributesByDefault", "independentRightsOfChildObjects", "object", "restrictionTemplate"},
	"object":                 {"name", "right"},
	"right":                  {"name", "value", "restrictionByCondition"},
	"restrictionByCondition": {"field", "condition"},
	"restrictionTemplate":    {"name", "condition"},
}

// checkRights checks an element and all below it against rightsGrammar.
// omitsEmpty is true for EDT, which writes no <condition> for a field that is not restricted.
func checkRights(e *element, omitsEmpty bool) error {
	for _, child := range e.children {
		if !slices.Contains(rightsGrammar[e.name], child.name) {
			return fmt.Errorf("it has an unknown element <%s> in <%s>", child.name, e.name)
		}
		if err := checkRights(child, omitsEmpty); err != nil {
			return err
		}
	}
	conditions := len(e.all("condition"))
	switch {
	case rightsGrammar[e.name] != nil && e.text() != "":
		return fmt.Errorf("it has the text %.20q directly in <%s>", e.text(), e.name)
	case conditions > 1, len(e.all("name")) > 1, len(e.all("value")) > 1:
		return fmt.Errorf("a <%s> repeats one of its elements", e.name)
	case conditions == 0 && (e.name == "restrictionTemplate" || e.name == "restrictionByCondition" && (e.children == nil || !omitsEmpty)):
		return fmt.Errorf("a <%s> has no <condition>", e.name)
	case (e.name == "object" || e.name == "right") && e.text("name") == "", e.name == "field" && e.text() == "":
		return fmt.Errorf("a <%s> has no name", e.name)
	}
	return nil
}

// readRights fills in a role from its rights file, which is the same in both formats.
func readRights(file *element, r *Role, omitsEmpty bool) error {
	if file.name != "Rights" {
		return fmt.Errorf("it holds <%s>, and not <Rights>", file.name)
	}
	if err := checkRights(file, omitsEmpty); err != nil {
		return err
	}
	r.ByDefault = file.flag("setForNewObjects")
	for _, object := range file.all("object") {
		rights := Rights{Object: object.text("name")}
		for _, e := range object.all("right") {
			right := Right{Name: e.text("name"), Granted: e.flag("value")}
			for _, restriction := range e.all("restrictionByCondition") {
				right.Restrictions = append(right.Restrictions, Restriction{restriction.texts("field"), conditionOf(restriction)})
			}
			rights.Rights = append(rights.Rights, right)
		}
		r.Objects = append(r.Objects, rights)
	}
	for _, template := range file.all("restrictionTemplate") {
		r.Templates = append(r.Templates, Template{template.text("name"), conditionOf(template)})
	}
	return nil
}

// conditionOf leaves the text's Unicode form alone, since its strings are compared with data.
func conditionOf(e *element) string {
	if e = e.child("condition"); e == nil {
		return ""
	}
	return strings.TrimSpace(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(e.content))
}
