// Package onec turns a 1C:Enterprise configuration into a policy.
//
// An import has four steps:
//
//  1. Package dump reads the configuration's metadata and roles.
//  2. Each object gets a table, and each field a column. That is the layout.
//  3. Each role's rights and templates are converted to the policy's form.
//  4. The policy is compiled against the layout. A right whose restriction does not compile is withheld.
//
// For example, take a document Order with an attribute Store, and a role Seller that may read it under the
// restriction "WHERE Store = &OwnStore". The policy gets:
//
//	parameters:
//	  OwnStore: {unset: true}
//	roles:
//	  Seller:
//	    tables:
//	      Document.Order:
//	        read: WHERE Store = &OwnStore
//	objects:
//	  Document.Order:
//	    table: document_order
//	    fields: {Ref: ref, Store: store}
//	    references: {Store: Catalog.Stores}
//
// The import never grants what it could not read. The Summary lists each right that is withheld, and all else that is left out.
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
	return convert(c, mapping)
}

func convert(c *dump.Configuration, mapping Mapping) (*Result, error) {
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
