package onec

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/allowset/allowset/internal/app/onec/dump"
)

type template struct {
	name string
	// arguments are in their parentheses, if there are any.
	arguments, body string
	// same is the shared template that a role's stands for.
	same string
}

// templateVariant is one of the texts that roles have under a template's name.
type templateVariant struct {
	template
	holders []*role
}

// shareTemplates stores each template's text once, since 1C repeats it in every role that uses it.
// The commonest text of a template Own is shared as Own. Another text that several roles have is shared as Own_2,
// and those roles get "Own: {same: Own_2}". A text that only one role has stays in that role.
func shareTemplates(roles []*role, summary *Summary) (shared []template) {
	variants := map[string][]*templateVariant{}
	// A role that calls a template which it lacks fails in 1C, and must not get another role's here.
	undefinedCalls := map[string]bool{}
	for _, r := range roles {
		own := templatesOf(r, summary)
		for _, name := range sortedKeys(own) {
			i := slices.IndexFunc(variants[name], func(v *templateVariant) bool { return v.arguments == own[name].arguments && v.body == own[name].body })
			if i < 0 {
				i, variants[name] = len(variants[name]), append(variants[name], &templateVariant{template: own[name]})
			}
			variants[name][i].holders = append(variants[name][i].holders, r)
		}
		for _, text := range allTexts(r.source) {
			for _, name := range namesAfter(text, '#') {
				if _, has := own[dump.Fold(name)]; !has {
					undefinedCalls[dump.Fold(name)] = true
				}
			}
		}
	}
	for _, name := range sortedKeys(variants) {
		slices.SortStableFunc(variants[name], func(a, b *templateVariant) int { return len(b.holders) - len(a.holders) })
		number := 1
		for i, v := range variants[name] {
			own := v.template
			if i == 0 && !undefinedCalls[name] {
				shared = append(shared, own)
				continue
			}
			if len(v.holders) > 1 {
				for taken := true; taken; {
					number++
					v.name = fmt.Sprintf("%s_%d", own.name, number)
					taken = variants[dump.Fold(v.name)] != nil || undefinedCalls[dump.Fold(v.name)]
				}
				shared, own = append(shared, v.template), template{name: own.name, same: v.name}
			}
			for _, r := range v.holders {
				r.templates = append(r.templates, own)
			}
		}
	}
	return shared
}

// templatesOf keys a role's templates by their folded names. A restriction that calls one which is left out fails.
func templatesOf(r *role, summary *Summary) map[string]template {
	own, ambiguous := map[string]template{}, map[string]bool{}
	for _, source := range r.keptTemplates {
		summary.Templates++
		t, ok := parseTemplate(source)
		name := dump.Fold(t.name)
		if other, repeated := own[name]; ambiguous[name] || repeated && other != t {
			ambiguous[name] = true
			delete(own, name)
			summary.LeftOut.add("templates that a role has twice, with different texts", r.name+": "+t.name)
		} else if ok {
			own[name] = t
		} else {
			summary.LeftOut.add("templates whose name is not Name or Name(First, Second)", r.name+": "+source.Signature)
		}
	}
	return own
}

func parseTemplate(source dump.Template) (template, bool) {
	name, rest, open := strings.Cut(source.Signature, "(")
	rest, closed := strings.CutSuffix(rest, ")")
	t := template{name: strings.TrimSpace(name), body: source.Body}
	ok := dump.IsName(t.name) && open == closed
	if strings.TrimSpace(rest) != "" {
		arguments, seen := strings.Split(rest, ","), map[string]bool{}
		for i := range arguments {
			arguments[i] = strings.TrimSpace(arguments[i])
			ok = ok && dump.IsName(arguments[i]) && !seen[dump.Fold(arguments[i])]
			seen[dump.Fold(arguments[i])] = true
		}
		t.arguments = "(" + strings.Join(arguments, ", ") + ")"
	}
	return t, ok
}

// allTexts lists the texts of a role's file.
func allTexts(r *dump.Role) (texts []string) {
	for _, t := range r.Templates {
		texts = append(texts, t.Body)
	}
	for _, object := range r.Objects {
		for _, right := range object.Rights {
			for _, restriction := range right.Restrictions {
				texts = append(texts, restriction.Condition)
			}
		}
	}
	return texts
}

// reachedTexts lists the restrictions that the policy keeps for the role, and the templates that they can call.
func (r *role) reachedTexts() []string {
	texts := r.restrictionTexts()
	for _, t := range r.calledTemplates {
		texts = append(texts, t.Body)
	}
	return texts
}

func (r *role) restrictionTexts() (texts []string) {
	for _, rights := range r.tables {
		for _, right := range rights.rights {
			for _, restriction := range right.restrictions {
				texts = append(texts, restriction.Condition)
			}
		}
	}
	return texts
}

// findCalledTemplates returns the templates that the role's restrictions call, directly or through other templates.
func (r *role) findCalledTemplates() (called []dump.Template) {
	uncalled := map[string][]dump.Template{}
	for _, source := range r.source.Templates {
		t, _ := parseTemplate(source)
		uncalled[dump.Fold(t.name)] = append(uncalled[dump.Fold(t.name)], source)
	}
	for queue := r.restrictionTexts(); len(queue) > 0 && len(uncalled) > 0; queue = queue[1:] {
		for _, name := range namesAfter(queue[0], '#') {
			for _, t := range uncalled[dump.Fold(name)] {
				called, queue = append(called, t), append(queue, t.Body)
			}
			delete(uncalled, dump.Fold(name))
		}
	}
	return called
}

var word = regexp.MustCompile(`^[\pL_][\pL\pN\pM_]*`)

// namesAfter returns the names that follow mark, which is # or &, outside comments.
// A template's argument can complete a parameter's name, as in &Use#Parameter(1). That gives "Use#".
func namesAfter(text string, mark byte) (names []string) {
	seen := map[string]bool{}
	for line := range strings.Lines(text) {
		quoted := false
		for i := 0; i < len(line) && (quoted || !strings.HasPrefix(line[i:], "//")); i++ {
			switch line[i] {
			case '"':
				quoted = !quoted
			case mark:
				name := word.FindString(line[i+1:])
				if mark == '&' && strings.HasPrefix(line[i+1+len(name):], "#") {
					name += "#"
				}
				if name != "" && !seen[name] {
					names, seen[name] = append(names, name), true
				}
			}
		}
	}
	return names
}
