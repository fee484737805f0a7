package rules

import (
	"errors"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/macro"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Compile checks a policy against a catalog. Its error is a diag.List of every problem.
// A text with directives is not refused here: whether it must compile depends on who has it.
func Compile(p *policy.Policy, catalog *schema.Catalog) (*Rules, error) {
	r, report := inspect(p, catalog, false)
	if err := report.Problems.Err(); err != nil {
		return nil, err
	}
	return r, nil
}

// Report is what compiling finds out besides the rules.
type Report struct {
	// Problems are errors and warnings.
	Problems diag.List
	// Branches are the errors in those branches of directives that are not an author's deliberate message.
	Branches diag.List
	// PassedOver warns of the branches that were not compiled.
	PassedOver diag.List
	// Failures has the first error of each restriction that has one. Only here are those of dormant restrictions.
	Failures []Failure
	// ofEntries holds those of Problems that lie in a restriction.
	ofEntries diag.List
	// faulty has the first of those errors for each table.
	faulty map[*Table]*diag.Diagnostic
	// Texts are all the restrictions that compile.
	Texts           []Text
	UnusedTemplates []policy.Template
	UsedParameters  map[*tree.Parameter]bool
}

// Text is one expansion of an entry.
type Text struct {
	Table       *Table
	Right       access.Right
	Grant       *Grant
	Entry       *Entry
	Restriction *tree.Restriction
	// ErrorAt makes a diagnostic at a byte of the restriction's text.
	ErrorAt bind.ErrorAt
}

// Inspect is Compile for lint. If there are errors, the rules hold what is sound and must not be used for answers.
func Inspect(p *policy.Policy, catalog *schema.Catalog) (*Rules, *Report) {
	return inspect(p, catalog, true)
}

func inspect(p *policy.Policy, catalog *schema.Catalog, withDormant bool) (*Rules, *Report) {
	model, problems := bind.NewModel(p, catalog)
	c := &compiler{
		Rules:  &Rules{User: model.User, Parameters: slices.Clone(model.Parameters), model: model, roles: map[string]*Role{}},
		Report: &Report{Problems: problems, faulty: map[*Table]*diag.Diagnostic{}, UsedParameters: map[*tree.Parameter]bool{}},
		texts:  &texts{model: model, toleratesFaults: p.Tolerate.FaultyBranches, bound: map[textKey]*tree.Restriction{}},
		named:  map[string]access.Right{},
	}
	if withDormant {
		c.dormant = &compiler{
			Rules: &Rules{model: model}, Report: &Report{UsedParameters: c.UsedParameters},
			texts: &texts{model: model, bound: map[textKey]*tree.Restriction{}},
		}
	}
	shared, err := macro.NewLibrary(nil, p.Templates)
	c.Problems.Add(err)
	for _, role := range p.Roles {
		c.role(role, shared)
	}
	c.UnusedTemplates = append(c.UnusedTemplates, shared.Unused()...)
	c.followOwners()
	c.grantFullRoles(p.Roles)
	if p.Users.RoleQuery != nil {
		var used []*tree.Parameter
		c.RoleQuery, used = model.RoleQuery(*p.Users.RoleQuery, &c.Problems)
		c.roleParameters = used
		c.use(used)
	}
	for _, name := range p.Users.FixedRoles {
		if role := c.Role(name.Value); role != nil {
			c.FixedRoles = append(c.FixedRoles, role.Name)
		}
	}
	c.compiled, c.Rules.texts = c.Texts, c.texts
	c.rowSecurity(p, catalog)
	c.Accidents = slices.DeleteFunc(c.Problems.Sorted(), func(d *diag.Diagnostic) bool { return d.Topic != diag.Accident })
	return c.Rules, c.Report
}

type compiler struct {
	*Rules
	*Report
	texts *texts
	named map[string]access.Right
	// dormant, unless nil, compiles the dormant restrictions apart, so that they leave no trace in the rules.
	dormant *compiler
}

func (c *compiler) role(declared policy.Role, shared *macro.Library) {
	role := &Role{Name: declared.Name.Value, Full: declared.Full, Administration: declared.Administration}
	c.Roles, c.roles[syntax.Fold(role.Name)] = append(c.Roles, role), role
	library, err := macro.NewLibrary(shared, declared.Templates)
	c.Problems.Add(err)
	for _, listed := range declared.Tables {
		if c.dormant != nil {
			c.tryDormant(role, listed, library)
		}
		if listed.Dormant != nil && listed.Rights == nil && listed.Other == nil {
			continue
		}
		object := c.model.Keyed(listed.Name, "protected", &c.Problems)
		if object == nil {
			continue
		}
		table := c.protect(object.Table)
		for _, right := range listed.Rights {
			grant := c.grant(table, right.Name, role, right.Position)
			c.Failures = append(c.Failures, c.entries(Text{Table: table, Right: right.Name, Grant: grant}, object, listed.Name.Value, right, library)...)
			c.confineOtherFields(Text{Table: table, Right: right.Name, Grant: grant}, object, library)
		}
		for _, name := range listed.Other {
			folded := syntax.FoldRight(name.Value)
			if c.named[folded] == "" {
				c.named[folded] = access.Right(syntax.RightName(name.Value, false))
			}
			c.grant(table, c.named[folded], role, name.Position)
		}
	}
	c.UnusedTemplates = append(c.UnusedTemplates, library.Unused()...)
}

// confineOtherFields keeps the fields that no entry covers within the user's data area, by an entry with an empty text.
func (c *compiler) confineOtherFields(of Text, object *bind.Object, library *macro.Library) {
	if object.Separated() && !slices.ContainsFunc(of.Grant.Entries, func(e *Entry) bool { return e.Fields == nil }) {
		rest := policy.Right{Name: of.Right, Entries: []policy.Entry{{Where: diag.Text{Position: of.Grant.Position}}}}
		c.entries(of, object, object.Name, rest, library)
	}
}

func (c *compiler) protect(table *schema.Table) *Table {
	if i := slices.IndexFunc(c.Tables, func(t *Table) bool { return t.Table == table }); i >= 0 {
		return c.Tables[i]
	}
	t := &Table{
		Table: table, Aliases: slices.Clone(c.model.Aliases(table)), Object: c.model.View(table),
		Grants: map[access.Right][]*Grant{}, named: c.named,
	}
	if object, _ := c.model.Object(table.Name); object != nil && object.Table == table && !slices.Contains(t.Aliases, table.Name) {
		t.Aliases = append(t.Aliases, table.Name)
	}
	for _, section := range t.Object.Sections {
		t.Sections = append(t.Sections, Section{Name: section.Name, Table: section.Lines.Table, Owner: section.Owner, lines: section.Lines})
	}
	c.Tables = append(c.Tables, t)
	return t
}

func (c *compiler) grant(table *Table, right access.Right, role *Role, at diag.Position) *Grant {
	grants := table.Grants[right]
	if last := len(grants) - 1; last >= 0 && grants[last].Role == role {
		c.Problems.Errorf(at, "%s has %s on %s twice, under two names of the table; keep one", role.Name, right, table.Table).
			Notef(grants[last].Position, "this is the other")
	}
	grant := &Grant{Role: role, Position: at}
	table.Grants[right] = append(grants, grant)
	return grant
}

// grantFullRoles gives them every right, in place of any restriction that they list.
func (c *compiler) grantFullRoles(declared []policy.Role) {
	rights := append([]access.Right{Unlisted}, access.RowRights[:]...)
	for _, right := range c.named {
		rights = append(rights, right)
	}
	for i, role := range c.Roles {
		if !role.Full {
			continue
		}
		for _, table := range c.Tables {
			for _, right := range rights {
				others := slices.DeleteFunc(table.Grants[right], func(g *Grant) bool { return g.Role == role })
				table.Grants[right] = append(others, &Grant{Role: role, Position: declared[i].Name.Position})
			}
		}
	}
}

func (c *compiler) entry(object *bind.Object, written policy.Entry, library *macro.Library, scope macro.Scope) *Entry {
	entry := &Entry{Position: written.Where.Position, texts: c.texts, object: object}
	for _, name := range written.Fields {
		field, err := canonical(object, name.Value)
		if err != nil {
			c.Problems.Errorf(name.Position, "%v", err)
		}
		entry.Fields = append(entry.Fields, field)
	}
	program, err := library.Prepare(written.Where, scope)
	if err != nil {
		c.Problems.Add(err)
		return entry
	}
	entry.program = program
	for _, use := range program.Parameters() {
		p, err := c.model.Parameter(use.Name)
		if err != nil {
			c.Problems.Errorf(use.At(), "%v", err)
			entry.program = nil
			continue
		}
		if !slices.Contains(entry.Directives, p) {
			entry.Directives = append(entry.Directives, p)
		}
		if !slices.Contains(c.Parameters, p) {
			c.Parameters = append(c.Parameters, p)
		}
	}
	if entry.Directives != nil {
		entry.resolved, _ = lru.New[string, resolution](resolutionsKept) // It fails only for a size below one.
	}
	c.use(entry.Directives)
	return entry
}

// explore compiles an entry's one text, or a choice of those that its directives can give.
func (c *compiler) explore(place Text) {
	entry := place.Entry
	compile := func(expansion *macro.Expansion) diag.List {
		restriction, problems := c.texts.compile(entry.object, expansion)
		if place.Restriction, place.ErrorAt = restriction, expansion.Errorf; restriction != nil {
			c.Texts = append(c.Texts, place)
			c.use(slices.Concat(restriction.Parameters, restriction.Lists))
		}
		return problems
	}
	if entry.Directives == nil {
		expansion, err := entry.program.Expand(environment{Model: c.model})
		if c.Problems.Add(err); err == nil {
			c.Problems = append(c.Problems, compile(expansion)...)
			entry.fixed = place.Restriction
		}
		return
	}
	for expansion, err := range entry.program.Variants(&c.PassedOver) {
		if c.Branches.Add(err); err != nil {
			continue
		}
		if problems := compile(expansion); problems.Err() == nil {
			c.Problems = append(c.Problems, problems...)
		} else if !isAuthorsMessage(expansion) && !expansion.Unintended() {
			c.Branches = append(c.Branches, problems...)
		}
	}
}

// isAuthorsMessage reports whether a text fails to parse because its author put an error message into the branch.
func isAuthorsMessage(expansion *macro.Expansion) bool {
	_, err := syntax.ParseRestriction(expansion.Text)
	fault, ok := errors.AsType[*syntax.Error](err)
	return ok && expansion.Deliberate(fault.Start)
}

func (c *compiler) use(parameters []*tree.Parameter) {
	for _, p := range parameters {
		if !c.UsedParameters[p] {
			c.UsedParameters[p] = true
			c.use(c.model.Uses(p))
		}
	}
}
