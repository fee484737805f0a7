package macro_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/macro"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// arguments answers a directive from a case's command line, as in: expand On=true Kind=bill.
type arguments struct{ golden.Case }

func (a arguments) Parameter(name string) (value.Value, value.Type, error) {
	switch given := a.Argument(name, "unset"); given {
	case "unset":
		return value.Error("it is unset"), value.TextType, nil
	case "null":
		return value.Value{}, value.TextType, nil
	case "true", "false":
		return value.Bool(given == "true"), value.BoolType, nil
	default:
		return value.Text(given), value.TextType, nil
	}
}

func (arguments) Value(name string) (string, error) { return name, nil }

var scope = macro.Scope{Table: "Catalog.Items", Right: "update"}

func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		written, err := policy.Load("policy.yaml", []byte(c.Policy()))
		if err != nil {
			return err.Error()
		}
		library, _ := macro.NewLibrary(nil, written.Templates)
		program, err := library.Prepare(written.Roles[0].Tables[0].Rights[0].Entries[0].Where, scope)
		if err != nil {
			return err.Error()
		}
		show := func(expansion *macro.Expansion, err error) string {
			if err != nil {
				return err.Error() + "\n"
			}
			return fmt.Sprintf("[%s]\n", strings.Join(strings.Fields(expansion.Text), " "))
		}
		if c.Cmd == "expand" {
			return show(program.Expand(arguments{c}))
		}
		var all strings.Builder
		for expansion, err := range program.Variants(new(diag.List)) {
			all.WriteString(show(expansion, err))
		}
		return all.String()
	})
}

// Whatever a template and its call hold, each byte of each variant leads back to a place that can be printed.
func FuzzExpand(f *testing.F) {
	for _, input := range golden.Inputs(f) {
		f.Add(`#If &A = "#Field" #Then T.#Field = #Parameter(2) #Else Error: "##" #EndIf`, input)
	}
	f.Fuzz(func(t *testing.T, body, text string) {
		library, _ := macro.NewLibrary(nil, []policy.Template{{Name: diag.NewText("name", "Own"), Arguments: []string{"Field"}, Body: diag.NewText("body", body)}})
		program, err := library.Prepare(diag.NewText("text", text), scope)
		if err != nil {
			_ = err.Error()
			return
		}
		var passedOver diag.List
		for expansion, err := range program.Variants(&passedOver) {
			if err != nil {
				_ = err.Error()
				continue
			}
			for _, offset := range []int{0, len(expansion.Text) / 2, len(expansion.Text)} {
				if d := expansion.Errorf(offset, "here"); d.File == nil || d.Error() == "" {
					t.Errorf("byte %d of %q has no place", offset, expansion.Text)
				}
				expansion.Verbatim(0, offset)
				expansion.Deliberate(offset)
			}
		}
		_ = passedOver.Error()
	})
}
