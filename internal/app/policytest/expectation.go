package policytest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
)

func (e expectation) question() string {
	words := []string{map[bool]string{false: e.User, true: "the anonymous caller"}[e.Anonymous], string(cmp.Or(e.Right, access.Read)), e.Table, strings.Join(e.Fields, ","), e.Key, e.Row}
	return strings.Join(slices.DeleteFunc(words, func(word string) bool { return word == "" }), " ")
}

// answers spells what is expected. A valid expectation has one.
func (e expectation) answers() (answers []string) {
	if e.Keys != nil {
		answers = append(answers, spellKeys(e.Keys))
	}
	if e.Allowed != nil {
		answers = append(answers, spellVerdict(*e.Allowed))
	}
	if e.Error != "" {
		answers = append(answers, fmt.Sprintf("an error that holds %q", e.Error))
	}
	return answers
}

func spellKeys(keys []string) string { return fmt.Sprintf("%q", slices.Sorted(slices.Values(keys))) }

func spellVerdict(allowed bool) string {
	if allowed {
		return "allowed"
	}
	return "denied"
}

// ask spells the state's answer, which equals the expected one if it is right.
func (e expectation) ask(state *evaluator.State) string {
	answer, err := e.answer(state)
	switch {
	case err != nil && e.Error != "" && strings.Contains(err.Error(), e.Error):
		return e.answers()[0]
	case err != nil:
		return "the error: " + err.Error()
	}
	return answer
}

func (e expectation) answer(state *evaluator.State) (string, error) {
	target := access.Target{User: e.User, Table: e.Table, Right: e.Right, Fields: e.Fields}
	if e.Anonymous {
		target.User = access.Anonymous
	}
	switch {
	case e.Row != "":
		verdict, err := state.CheckRow(nil, target, access.Proposal{Key: e.Key, Row: []byte(e.Row)})
		return spellVerdict(verdict.Allowed), err
	case e.Key != "":
		permitted, err := state.Filter(nil, target, []string{e.Key})
		return spellVerdict(slices.Contains(permitted, true)), err
	case e.Allowed != nil:
		holds, err := state.Holds(target)
		return spellVerdict(holds), err
	}
	keys, err := state.Evaluate(target)
	return spellKeys(slices.Collect(keys.All())), err
}
