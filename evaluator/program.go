package evaluator

import (
	"fmt"
	"slices"
	"sync"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/parts"
	"github.com/allowset/allowset/evaluator/internal/plan"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/schema"
)

// Program is a policy checked against a catalog.
type Program struct {
	rules   *rules.Rules
	planner *plan.Planner
	// tables are the protected tables of this shard.
	tables []*rules.Table
	failed []rules.FailedTable
	// sources gives, for each of tables, those that its answers are known to depend on. It is made on first use.
	sources   func() map[*rules.Table][]schema.Selection
	described map[*rules.Table]access.Table
	protected map[schema.OID]*rules.Table
	needs     []schema.Selection

	// userRows is nil unless the users are in a view.
	userRows *plan.Derived
	// roles is nil when every user holds the same ones.
	roles      *plan.Derived
	parameters []parameter
	valueOf    map[*tree.Parameter]*plan.Derived
	// userValues lists the roles and the parameters, which choose a user's cohort.
	userValues []*plan.Derived

	// Permission i has view 2i, and view 2i+1 for its faults.
	permissions []permission
	numbers     map[permission]int
	views       []View
	viewNumbers map[View]int
	given       map[*rules.Role][]given

	// upkeepLimit bounds the work on parts for a change of that many rows.
	upkeepLimit func(rows int) work.Units
	reads       *PartReads
}

// given is a role's entries for one permission.
type given struct {
	permission int
	entries    []*rules.Entry
}

// parameter is a session parameter with its value: a column of the users table, or a global.
type parameter struct {
	*tree.Parameter
	value *plan.Derived
	// directs says that a directive reads it, or that it names the database role, so that its value can choose a user's text.
	directs bool
}

// permission is what one kind of set answers: a right on all the fields of a table, or else one entry of one grant.
type permission struct {
	table *rules.Table
	right access.Right
	grant *rules.Grant
	entry *rules.Entry
}

// View is one kind of set that each user has. Its number is its place in [State.Views], which is the same for the same
// policy and catalog.
type View struct {
	Table schema.OID
	// Name is the right's name for all the fields, or names one role's field entry.
	Name string
	// Faults views hold the rows whose evaluation fails. They are nearly always empty.
	Faults bool
}

func rowsView(permission int) int   { return 2 * permission }
func faultsView(permission int) int { return 2*permission + 1 }
func permissionOf(view int) int     { return view / 2 }

// Diagnostics is the error of a policy that is refused: its problems, each with its place.
type Diagnostics = diag.List

// Compile checks a policy file's bytes against a catalog. Its error lists every problem.
// shard names the protected tables to index; nil is all of them.
func Compile(name string, source []byte, catalog *schema.Catalog, shard []string) (*Program, error) {
	return CompileWith(name, source, catalog, Options{Shard: shard})
}

// Options qualify a compilation.
type Options struct {
	// Shard names the protected tables to index. Nil means all of them.
	Shard []string
	// InForce says that the policy was accepted on an earlier catalog. A rule that no longer binds then fails only its own table.
	InForce bool
	// Unusable says why some tables cannot be followed. The protected tables that read them fail.
	Unusable map[schema.OID]error
}

// CompileWith is Compile for a program that may do without some of its tables; see [State.Failed].
func CompileWith(name string, source []byte, catalog *schema.Catalog, options Options) (*Program, error) {
	written, err := policy.Load(name, source)
	if err != nil {
		return nil, err
	}
	compiled, err := rules.Compile(written, catalog)
	if err != nil && options.InForce || err == nil && len(options.Unusable) > 0 {
		compiled, err = rules.CompileEach(written, catalog, options.Unusable)
	}
	if err != nil {
		return nil, err
	}
	p := &Program{
		rules: compiled, planner: plan.NewPlanner(compiled.User),
		described: map[*rules.Table]access.Table{}, numbers: map[permission]int{},
		protected: map[schema.OID]*rules.Table{}, valueOf: map[*tree.Parameter]*plan.Derived{},
		viewNumbers: map[View]int{}, given: map[*rules.Role][]given{}, upkeepLimit: parts.UpkeepLimit, reads: &PartReads{},
	}
	if err := p.chooseTables(options.Shard); err != nil {
		return nil, err
	}
	for _, table := range p.tables {
		p.protect(table)
	}
	p.needs, p.sources = compiled.NeedsOf(p.tables), sync.OnceValue(p.findSources)
	if err := p.planUserColumns(); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return p, nil
}

// Parsed returns what PostgreSQL's parser made of the texts that the program uses. A catalog that has it as its Parsed
// compiles again with no need to start that parser.
func (p *Program) Parsed() map[string]string { return p.rules.Names().Parsed() }

// Needs lists the tables and columns that the program reads.
func (p *Program) Needs() []schema.Selection { return slices.Clone(p.needs) }

func (p *Program) chooseTables(shard []string) error {
	if shard == nil {
		p.tables, p.failed = p.rules.Tables, p.rules.Failed
	}
	for _, name := range shard {
		if failed := p.rules.Failure(name); failed != nil {
			if !slices.ContainsFunc(p.failed, func(other rules.FailedTable) bool { return other.Name == failed.Name }) {
				p.failed = append(p.failed, *failed)
			}
			continue
		}
		table, err := p.rules.Table(name)
		if err != nil {
			return fmt.Errorf("in the shard's tables: %w", err)
		}
		if !slices.Contains(p.tables, table) {
			p.tables = append(p.tables, table)
		}
	}
	return nil
}

func (p *Program) protect(table *rules.Table) {
	described := access.Table{Name: table.Table.String(), Aliases: table.Aliases, Format: keyset.FormatOf(table.Table)}
	for _, column := range table.Table.Key {
		described.KeyColumns = append(described.KeyColumns, table.Table.Columns[column].Name)
		described.KeyTypes = append(described.KeyTypes, table.Table.Columns[column].Type.SQL)
	}
	p.described[table], p.protected[table.Table.OID] = described, table

	for _, right := range access.RowRights {
		grants := table.Grants[right]
		if len(grants) > 0 {
			whole := p.addPermission(permission{table: table, right: right}, string(right))
			for _, grant := range grants {
				p.given[grant.Role] = append(p.given[grant.Role], given{whole, grant.For(nil)})
			}
		}
		if !slices.ContainsFunc(grants, listsFields) {
			continue
		}
		for _, grant := range grants {
			for i, entry := range grant.For(nil) {
				number := p.addPermission(permission{table, right, grant, entry}, fmt.Sprintf("%s/%s/%d", right, grant.Role.Name, i))
				p.given[grant.Role] = append(p.given[grant.Role], given{number, []*rules.Entry{entry}})
			}
		}
	}
}

func listsFields(grant *rules.Grant) bool {
	return slices.ContainsFunc(grant.Entries, func(entry *rules.Entry) bool { return entry.Fields != nil })
}

func (p *Program) addPermission(added permission, name string) (number int) {
	p.numbers[added], p.permissions = len(p.permissions), append(p.permissions, added)
	for _, faults := range [...]bool{false, true} {
		view := View{Table: added.table.Table.OID, Name: name, Faults: faults}
		p.viewNumbers[view], p.views = len(p.views), append(p.views, view)
	}
	return p.numbers[added]
}

func (p *Program) planUserColumns() (err error) {
	if p.rules.User.View != nil {
		if p.userRows, err = p.planner.Rows(p.rules.User.View, packRow); err != nil {
			return fmt.Errorf("users.table: %w", err)
		}
	}
	if p.rules.RoleQuery != nil {
		if p.roles, err = p.planner.Roles(p.rules.RoleQuery); err != nil {
			return fmt.Errorf("users.roles: %w", err)
		}
		p.userValues = append(p.userValues, p.roles)
	}
	declared := slices.Clone(p.rules.Parameters)
	directs := map[*tree.Parameter]bool{p.rules.SessionRole: true}
	for _, s := range p.permissions {
		for _, grant := range s.table.Grants[s.right] {
			for _, entry := range grant.Entries {
				for _, read := range entry.Directives {
					if !directs[read] && !slices.Contains(declared, read) {
						declared = append(declared, read)
					}
					directs[read] = true
				}
			}
		}
	}
	for _, each := range declared {
		derived, err := p.planner.Parameter(each)
		if err != nil {
			return fmt.Errorf("parameter %s: %w", each.Name, err)
		}
		p.parameters = append(p.parameters, parameter{Parameter: each, value: derived, directs: directs[each]})
		p.valueOf[each], p.userValues = derived, append(p.userValues, derived)
	}
	return nil
}
