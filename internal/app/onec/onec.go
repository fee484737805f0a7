// Package onec turns a 1C:Enterprise configuration into a policy, and into PostgreSQL tables that match it.
//
// A right whose restriction cannot be carried over is withheld. That, and all else that is left out, is listed in the Summary.
package onec

import (
	"fmt"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/app/onec/dump"
	"github.com/allowset/allowset/internal/core/access"
)

// Result is an imported configuration.
type Result struct {
	// Policy is the text of the policy file.
	Policy  string
	Summary Summary

	layout *layout
}

// Import reads the configuration in or below a folder. The zero Mapping keeps all the generated names.
func Import(folder string, mapping Mapping) (*Result, error) {
	c, err := dump.Read(folder)
	if err != nil {
		return nil, err
	}
	summary := &Summary{Configuration: c.Name, Root: c.Root, Format: c.Format, Damage: c.Damage, OtherRoots: c.OtherRoots}
	for _, common := range c.CommonAttributes {
		if common.Separates {
			summary.Separators = append(summary.Separators, common.Name)
		}
	}
	l, err := newLayout(c, mapping, summary)
	if err != nil {
		return nil, err
	}
	p := &policy{layout: l, roles: convertRoles(c, l, summary)}
	p.templates = shareTemplates(p.roles, summary)
	if p.parameters, err = usedParameters(c, p.roles, mapping); err != nil {
		return nil, err
	}
	if err := p.withholdFailures(summary); err != nil {
		return nil, err
	}
	summary.count(p)
	return &Result{Policy: p.text(mapping), Summary: *summary, layout: l}, nil
}

// withholdFailures compiles the policy against its own tables. One restriction that does not compile would have
// the whole policy refused, so its right is taken away and its text stays dormant.
func (p *policy) withholdFailures(summary *Summary) error {
	// What the user wrote may read tables that only their database has.
	failures, elsewhere, err := evaluator.Failures("the imported policy", []byte(p.text(Mapping{})), p.catalog())
	if err != nil {
		return fmt.Errorf("the configuration does not make a policy: %w", err)
	}
	rights := map[rightLocation]*right{}
	for _, role := range p.roles {
		for _, grants := range role.tables {
			for _, name := range access.RowRights {
				rights[rightLocation{role.name, grants.table, string(name)}] = grants.rights[name]
			}
		}
	}
	for _, failure := range failures {
		at := rightLocation{failure.Role, failure.Table, string(failure.Right)}
		switch r := rights[at]; {
		case failure.Dormant:
		case failure.Branch:
			summary.FaultyBranches.add(failure.Message, at.String())
		case r.withheld == "":
			r.withheld = failure.Message
			summary.Withheld.add(failure.Message, at.String())
		}
	}
	summary.NotCompiling += len(failures)
	for _, problem := range elsewhere {
		summary.Refusals = append(summary.Refusals, problem.Message)
	}
	return nil
}
