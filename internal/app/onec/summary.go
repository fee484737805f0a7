package onec

import (
	"fmt"
	"slices"
	"strings"
)

// Summary counts what was imported, and lists what was not.
type Summary struct {
	// Damage names each file that is missing or cannot be read, and what the policy lacks because of it.
	Damage []string `json:"damage,omitempty"`
	// Mismatches are the parts of the dump that the infobase lacks.
	Mismatches reasons `json:"mismatches,omitempty"`

	Configuration string `json:"configuration"`
	Root          string `json:"root"`
	Format        string `json:"format"`

	Roles           int `json:"roles"`
	Rights          int `json:"rights"`
	Templates       int `json:"templates"`
	StoredTemplates int `json:"stored_templates"`
	Tables          int `json:"tables"`
	Values          int `json:"values"`
	// Restrictions counts those of the dump. Each is InForce, or NotGranted by its role in 1C, or on a right that is Withheld.
	Restrictions int `json:"restrictions"`
	InForce      int `json:"in_force"`
	NotGranted   int `json:"not_granted"`
	// NotCompiling counts the restrictions, dormant ones too, whose text is not kept or has a branch that does not compile.
	NotCompiling int `json:"not_compiling"`

	// Unset lists the parameters to fill in.
	Unset []string `json:"unset,omitempty"`
	// Refusals are errors outside the restrictions, for which the worker will refuse the policy.
	Refusals []string `json:"refusals,omitempty"`
	// NobodyHasRoles says that neither the infobase nor the mapping tells who holds which role.
	NobodyHasRoles bool `json:"nobody_has_roles,omitempty"`
	// Replaced lists the restrictions and templates that the mapping replaces.
	Replaced []string `json:"replaced,omitempty"`
	// Extended lists the objects whose rows are in an extension's table.
	Extended []string `json:"extended,omitempty"`
	// Separators are the common attributes that divide the data into areas, where the policy does not keep those apart.
	Separators     []string `json:"separators,omitempty"`
	OtherRoots     []string `json:"other_roots,omitempty"`
	Withheld       reasons  `json:"withheld,omitempty"`
	FaultyBranches reasons  `json:"faulty_branches,omitempty"`
	LeftOut        reasons  `json:"left_out,omitempty"`
}

// reasons groups places by what is the matter with them.
type reasons []reason

type reason struct {
	Reason string   `json:"reason"`
	Places []string `json:"places"`
}

func (r *reasons) add(why, place string) {
	i := slices.IndexFunc(*r, func(known reason) bool { return known.Reason == why })
	if i < 0 {
		i, *r = len(*r), append(*r, reason{Reason: why})
	}
	(*r)[i].Places = append((*r)[i].Places, place)
}

func (s *Summary) count(p *policy) {
	s.Roles, s.StoredTemplates, s.Tables, s.Values = len(p.roles), len(p.templates), len(p.byName), len(p.values)
	for _, r := range p.roles {
		for _, t := range r.templates {
			if t.same == "" {
				s.StoredTemplates++
			}
		}
		for _, g := range r.tables {
			s.Rights += len(g.other)
			for _, right := range g.rights {
				if right.withheld == "" {
					s.Rights, s.InForce = s.Rights+1, s.InForce+len(right.restrictions)
				}
			}
		}
	}
	roles := p.mapping.Users.Roles
	s.NobodyHasRoles = p.userRoles == nil && roles.query == "" && roles.fixed == nil
	for _, common := range p.source.CommonAttributes {
		if common.Separates && p.base == nil {
			s.Separators = append(s.Separators, common.Name)
		}
	}
	for _, parameter := range p.parameters {
		if parameter.source == "" {
			s.Unset = append(s.Unset, parameter.name)
		}
	}
}

// String is the summary for people. It shows every withheld right and faulty branch, and examples of the rest.
func (s Summary) String() string {
	var lines []string
	if s.Damage != nil {
		lines = append(lines, "The dump is damaged, so the policy is incomplete. These files are missing or cannot be read:")
		for _, damage := range s.Damage {
			lines = append(lines, "  "+damage)
		}
		lines = append(lines, "")
	}
	lines = append(lines,
		fmt.Sprintf("Imported %s, the %s in %s:", s.Configuration, s.Format, s.Root),
		fmt.Sprintf("  %d roles with %d rights; %d tables and %d values; %d templates, stored as %d", s.Roles, s.Rights, s.Tables, s.Values, s.Templates, s.StoredTemplates),
		fmt.Sprintf("  %d restrictions: %d in force, %d dormant since their role does not have the right in 1C, %d withheld",
			s.Restrictions, s.InForce, s.NotGranted, s.Restrictions-s.InForce-s.NotGranted),
		fmt.Sprintf("  %d of them compile against the tables in every branch tried", s.Restrictions-s.NotCompiling),
	)
	section := func(title string, items []string) {
		if len(items) > 0 {
			lines = append(lines, "", title)
		}
		for _, item := range items {
			lines = append(lines, "  "+item)
		}
	}
	const examples = 2
	section("The dump differs from the infobase, so dump the configuration again if it has changed:", s.Mismatches.lines(examples))
	if s.NobodyHasRoles {
		lines = append(lines, "", "No user has a role yet. The platform keeps roles in v8users, which allowset never reads, so give users.roles in a mapping.")
	}
	section("Objects that an extension changes, whose own fields and roles are not imported:", s.Extended)
	section("Replaced by the mapping:", s.Replaced)
	section("Errors to mend by hand before the worker takes the policy:", s.Refusals)
	section("Data separators, which are plain fields here, so that each right covers all data areas:", s.Separators)
	section("Rights that are withheld, since their restriction cannot be carried over:", s.Withheld.lines(s.Restrictions))
	section("Restrictions in force with a branch that does not compile, which is an error for a user who gets there:", s.FaultyBranches.lines(s.Restrictions))
	section("Not imported (--json lists them all):", s.LeftOut.lines(examples))
	section("Also found, and not read; to import one, give its folder:", s.OtherRoots)
	section("Parameters to fill in, each an error until then:", s.Unset)
	return strings.Join(lines, "\n")
}

func (r reasons) lines(most int) (lines []string) {
	for _, group := range r {
		lines = append(lines, fmt.Sprintf("%s (%d)", group.Reason, len(group.Places)))
		for _, place := range group.Places[:min(len(group.Places), most)] {
			lines = append(lines, "    "+place)
		}
		if len(group.Places) > most {
			lines = append(lines, fmt.Sprintf("    and %d more", len(group.Places)-most))
		}
	}
	return lines
}
