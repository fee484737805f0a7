package policy_test

import (
	"errors"
	"testing"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/golden"
	"github.com/allowset/allowset/evaluator/internal/policy"
)

func TestGolden(t *testing.T) {
	golden.Run(t, func(c golden.Case) string {
		written, err := policy.Load("policy.yaml", []byte(c.Input))
		if err != nil {
			return err.Error()
		}
		return golden.Dump(written)
	})
}

// Any file gives a policy whose places can be printed, or diagnostics that can be.
func FuzzLoad(f *testing.F) {
	for _, input := range golden.Inputs(f) {
		f.Add([]byte(input))
	}
	f.Fuzz(func(t *testing.T, source []byte) {
		written, err := policy.Load("policy.yaml", source)
		if problems, refused := errors.AsType[diag.List](err); err != nil {
			if !refused || problems.Error() == "" {
				t.Errorf("the error is no list of diagnostics: %#v", err)
			}
			return
		}
		texts := []diag.Text{written.Users.Table}
		for _, template := range written.Templates {
			texts = append(texts, template.Name, template.Body)
		}
		for _, parameter := range written.Parameters {
			texts = append(texts, parameter.Name, parameter.Source)
		}
		for _, text := range texts {
			_ = diag.Errorf(text.At(len(text.Value)/2), "inside").Notef(text.At(len(text.Value)), "at the end").Error()
		}
	})
}
