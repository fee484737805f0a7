// Package onec turns a 1C:Enterprise configuration into a policy.
//
// An import has four steps:
//
//  1. Package dump reads the configuration's metadata and roles.
//  2. Each object gets a table, and each field a column. That is the layout. It is found in an infobase, or else
//     generated, with the names that a Mapping gives.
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
	"github.com/allowset/allowset/internal/app/onec/infobase"
	"github.com/allowset/allowset/internal/core/access"
)

// Result is an imported configuration.
type Result struct {
	// Policy is the text of the policy file.
	Policy  string
	Summary Summary

	layout *layout
}

// Options say which tables the policy is written for, and what goes into it. The zero Options import all of a
// configuration, for tables with generated names.
type Options struct {
	Mapping Mapping
	// Infobase, if set, has the platform's own tables, and the policy is written for those.
	Infobase *infobase.Infobase
	// Objects are the objects to protect, as Kind.Name or Kind.*. With none, the mapping's are, or else all.
	Objects []string
	// TrustAlias takes a restriction's leading alias for the protected row even where its FROM declares it on another table.
	TrustAlias bool
}

// Import reads the configuration in or below a folder.
func Import(folder string, options Options) (*Result, error) {
	c, err := dump.Read(folder)
	if err != nil {
		return nil, err
	}
	return convert(c, options)
}

func convert(c *dump.Configuration, options Options) (*Result, error) {
	summary := &Summary{Configuration: c.Name, Root: c.Root, Format: c.Format, Damage: c.Damage, OtherRoots: c.OtherRoots}
	l, err := newLayout(c, options, summary)
	if err != nil {
		return nil, err
	}
	p := &policy{layout: l, trustAlias: options.TrustAlias || options.Mapping.TrustAlias}
	if err := p.convertRoles(options.Objects, summary); err != nil {
		return nil, err
	}
	p.templates = shareTemplates(p.roles, summary)
	if p.parameters, err = p.usedParameters(); err != nil {
		return nil, err
	}
	p.dropUnusedQueries()
	if err := p.withholdFailures(summary); err != nil {
		return nil, err
	}
	p.followOwners(p.roles)
	summary.count(p)
	return &Result{Policy: p.text(p.mapping), Summary: *summary, layout: l}, nil
}

func (p *policy) convertRoles(objects []string, summary *Summary) error {
	if len(objects) > 0 {
		if err := p.chooseObjects(objects); err != nil {
			return err
		}
	} else if err := p.chooseObjects(p.mapping.Protect); err != nil {
		return p.mapping.errorf("%w", err)
	}
	sources, err := replaceRestrictions(p.source.Roles, p.mapping, summary)
	if err != nil {
		return err
	}
	c := converter{layout: p.layout, summary: summary, partial: len(objects)+len(p.mapping.Protect) > 0}
	for _, source := range sources {
		p.roles = append(p.roles, c.role(source))
	}
	return nil
}

// withholdFailures compiles the policy against its own tables. One restriction that does not compile would have
// the whole policy refused, so its right is taken away and its text stays dormant.
func (p *policy) withholdFailures(summary *Summary) error {
	// Without an infobase, the mapping's queries may read tables that only the user's database has.
	var own Mapping
	if p.base != nil {
		own = p.mapping
	}
	failures, elsewhere, err := evaluator.Failures("the imported policy", []byte(p.text(own)), p.catalog())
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
