package syntax_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		var parsed syntax.Node
		var err error
		if c.Cmd == "expression" {
			parsed, err = syntax.ParseExpression(c.Input)
		} else {
			parsed, err = syntax.ParseRestriction(c.Input)
		}
		if fault, failed := errors.AsType[*syntax.Error](err); failed {
			return fmt.Sprintf("error at byte %d: %v", fault.Start, fault)
		}
		return golden.Dump(parsed)
	})
}

// Any text gives a tree, or an error with a place inside the text.
func FuzzParse(f *testing.F) {
	for _, input := range golden.Inputs(f) {
		f.Add(input)
	}
	f.Fuzz(func(t *testing.T, text string) {
		_, restrictionErr := syntax.ParseRestriction(text)
		_, valueErr := syntax.ParseValue(text)
		for _, err := range []error{restrictionErr, valueErr} {
			if fault, failed := errors.AsType[*syntax.Error](err); err != nil && (!failed || fault.Start < 0 || fault.Start > fault.End || fault.End > len(text)) {
				t.Errorf("the error has no place in the text: %#v", err)
			}
		}
	})
}
