package lint

import (
	"errors"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/macro"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// Syntax is the outcome of expanding and parsing a policy with no catalog.
type Syntax struct {
	// Restrictions counts each once for each role, table, right and field entry where it stands.
	// Dormant is how many of them grant nothing.
	Restrictions, Dormant int
	// Failures has one error for each restriction that fails, and Problems the errors elsewhere and the branches that were passed over.
	Failures []rules.Failure
	Problems diag.List
}

// Offline tries every restriction under a bounded choice of parameter values.
func Offline(written *policy.Policy) Syntax { return OfflineExcept(written, nil) }

// OfflineExcept is Offline that only counts the restrictions which are known to be sound.
func OfflineExcept(written *policy.Policy, sound map[diag.Position]bool) (s Syntax) {
	shared, err := macro.NewLibrary(nil, written.Templates)
	s.Problems.Add(err)
	for _, parameter := range written.Parameters {
		if !parameter.Unset {
			s.parseValue(parameter.Source)
		}
	}
	if written.Users.RoleQuery != nil {
		s.parseValue(*written.Users.RoleQuery)
	}
	parsed := map[string]error{}
	for _, role := range written.Roles {
		library, err := macro.NewLibrary(shared, role.Templates)
		s.Problems.Add(err)
		for _, table := range role.Tables {
			for r, right := range slices.Concat(table.Rights, table.Dormant) {
				for i, entry := range right.Entries {
					if entry.Where.Value != "" {
						place := policy.Place{Role: role.Name.Value, Table: table.Name.Value, Right: right.Name, Entry: i, Dormant: r >= len(table.Rights)}
						var passedOver diag.List
						var err error
						if !sound[entry.Where.Position] {
							err = firstFault(written, library, entry.Where, macro.Scope{Table: place.Table, Right: string(place.Right)}, parsed, &passedOver)
						}
						if s.count(place, err); err == nil && !place.Dormant {
							s.Problems = append(s.Problems, passedOver...)
						}
					}
				}
			}
		}
	}
	s.Problems = s.Problems.Sorted()
	return s
}

func (s *Syntax) count(place policy.Place, err error) {
	if s.Restrictions++; place.Dormant {
		s.Dormant++
	}
	var found diag.List
	if found.Add(err); err != nil {
		s.Failures = append(s.Failures, rules.Failure{Place: place, Diagnostic: found[0]})
	}
}

func (s *Syntax) parseValue(text diag.Text) {
	_, err := syntax.ParseValue(text.Value)
	if fault, failed := errors.AsType[*syntax.Error](err); failed {
		s.Problems.Errorf(text.At(fault.Start), "%s", fault.Message)
	}
}

// firstFault passes over an author's deliberate error text, unless no branch has anything else.
func firstFault(written *policy.Policy, library *macro.Library, where diag.Text, scope macro.Scope, parsed map[string]error, passedOver *diag.List) error {
	program, err := library.Prepare(where, scope)
	if err != nil {
		return err
	}
	var deliberate error
	works := false
	inBranch := func(err error) error {
		if fault, ok := errors.AsType[*diag.Diagnostic](err); ok && program.Parameters() != nil {
			tolerate(written, fault)
		}
		return err
	}
	for expansion, err := range program.Variants(passedOver) {
		if err != nil {
			return inBranch(err)
		}
		if _, known := parsed[expansion.Text]; !known {
			_, parsed[expansion.Text] = syntax.ParseRestriction(expansion.Text)
		}
		fault, failed := errors.AsType[*syntax.Error](parsed[expansion.Text])
		if works = works || !failed; !failed {
			continue
		}
		if deliberate = expansion.Errorf(fault.Start, "%s", fault.Message); !expansion.Deliberate(fault.Start) && !expansion.Unintended() {
			return inBranch(deliberate)
		}
	}
	if works {
		return nil
	}
	return deliberate
}
