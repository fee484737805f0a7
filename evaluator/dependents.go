package evaluator

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/schema"
)

// FailedTable is a protected table that has no answers, while the others do.
type FailedTable = rules.FailedTable

// Failed lists the tables of this shard that the program has no rules for. [State.Protected] leaves them out.
func (p *Program) Failed() []FailedTable { return p.failed }

// Failed is [Program.Failed] of the state's program.
func (s *State) Failed() []FailedTable { return s.program.failed }

// PolicyWarnings is [Program.Warnings] of the state's program.
func (s *State) PolicyWarnings() []string { return s.program.Warnings() }

// Dispensable lists the needed tables that a new policy is accepted without. Those that read them then fail.
func (p *Program) Dispensable() (tables []schema.OID) {
	required := p.rules.NeedsOf(slices.DeleteFunc(slices.Clone(p.tables), func(t *rules.Table) bool { return t.Optional }))
	for _, need := range p.needs {
		if !readsTable(required, need.Table.OID) {
			tables = append(tables, need.Table.OID)
		}
	}
	return tables
}

// NameOf returns the name under which a table is listed, failed or not. It is empty if the policy protects no such table.
func (s *State) NameOf(table string) string {
	if failed := s.program.rules.Failure(table); failed != nil {
		return failed.Name
	}
	if protected, err := s.program.rules.Table(table); err == nil {
		return protected.Table.String()
	}
	return ""
}

func (p *Program) findSources() map[*rules.Table][]schema.Selection {
	sources := map[*rules.Table][]schema.Selection{}
	for _, table := range p.tables {
		sources[table] = p.rules.ReadsOf(table)
	}
	return sources
}

func readsTable(reads []schema.Selection, table schema.OID) bool {
	return slices.ContainsFunc(reads, func(read schema.Selection) bool { return read.Table.OID == table })
}

// Dependents names the protected tables whose answers depend on a kept table. users says that [State.Rights] does.
func (s *State) Dependents(source schema.OID) (tables []string, users bool) {
	p := s.program
	depends := map[*rules.Table]bool{}
	for table, sources := range p.sources() {
		depends[table] = readsTable(sources, source)
	}
	// The users may be in branches of directives that the search for sources did not reach.
	reads := map[*tree.Restriction]bool{}
	for _, expansion := range s.cohorts.expansions {
		for number, term := range expansion.terms {
			table := p.permissions[number].table
			for _, restriction := range term.restrictions {
				if _, known := reads[restriction]; !known && !depends[table] {
					reads[restriction] = readsTable(p.rules.ReadsOfText(restriction), source)
				}
				depends[table] = depends[table] || reads[restriction]
			}
		}
	}
	for _, table := range p.tables {
		if depends[table] {
			tables = append(tables, p.described[table].Name)
		}
	}
	return tables, readsTable(p.rules.NeedsOf(nil), source)
}

// SameDependents reports that Dependents gives the same in a later state of the same program, with no need to ask.
func (s *State) SameDependents(later *State) bool { return s.cohorts.usage == later.cohorts.usage }
