// Package version holds the index as a series of immutable values, as multi-version concurrency control does.
//
// A [Version] is the whole index at one position of PostgreSQL's log: the local tables, and the evaluator's state on
// them with the parts of the users' sets. A change makes a new Version that shares what it left alone, so readers take no lock.
//
// For example, version A is at 0/100. A transaction that ends at 0/180 gives document 4 to user 2. [Changes.Apply]
// returns tables with that row, and [Version.Advance] returns version B at 0/180, with the delta "user 2 gains 4".
// A reader that still holds A goes on seeing the sets of 0/100.
package version

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/indexer/internal/work"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/schema"
)

// Generation is what all versions have in common from one start, rebuild or reindex to the next.
// Deltas lead from version to version only within a generation. Generations are compared by pointer.
type Generation struct {
	// ID names the generation to readers. A repair of some tables keeps it, so that readers keep their other sets.
	ID      string
	Storage *Storage
	Definition
}

// NewGeneration returns a generation with a new ID.
func NewGeneration(storage *Storage, definition Definition) *Generation {
	return &Generation{ID: rand.Text(), Storage: storage, Definition: definition}
}

// Definition is all that it takes to compile the same program and load the same tables again. It is stored as JSON.
type Definition struct {
	Policy  access.PolicyVersion `json:"policy"`
	Shard   []string             `json:"shard"`
	Catalog *schema.Catalog      `json:"catalog"`
	// Selections describes the local tables. They may come from an earlier catalog, and hold more than the policy reads.
	Selections []schema.Selection `json:"selections"`
	// Unusable says why some tables that the policy reads cannot be followed.
	Unusable map[schema.OID]string `json:"unusable,omitempty"`
	Origin   cdc.Origin            `json:"origin"`
	Slot     string                `json:"slot"`
}

// Compile compiles the policy on the catalog. inForce lets a rule that no longer binds fail its own table alone.
func (g *Generation) Compile(policyName string, inForce bool) (*evaluator.Program, error) {
	options := evaluator.Options{Shard: g.Shard, InForce: inForce, Unusable: map[schema.OID]error{}}
	for table, reason := range g.Unusable {
		options.Unusable[table] = errors.New(reason)
	}
	// The catalog is stored with what was parsed of it, so that neither a restart nor a later repair need start the parser.
	catalog := *g.Catalog
	if last := g.Storage.parsed.Load(); catalog.Parsed == nil && last != nil {
		catalog.Parsed = *last
	}
	program, err := evaluator.CompileWith(policyName, g.Policy.Source, &catalog, options)
	if err != nil {
		return nil, access.Errorf(access.BadPolicy, "%w", err)
	}
	parsed := program.Parsed()
	g.Catalog, catalog.Parsed = &catalog, parsed
	g.Storage.parsed.Store(&parsed)
	program.CountReads(g.Storage.PartReads)
	return program, nil
}

// Version is the whole index at one position. It never changes once another goroutine can see it.
type Version struct {
	*Generation
	State *evaluator.State
	// Mark is the position. The version holds every transaction that ends at or before it, and no other.
	Mark cdc.Mark
}

// At returns the same index at a later position. No followed table may have changed in between.
func (v Version) At(mark cdc.Mark) *Version {
	v.Mark = mark
	return &v
}

// Advance returns the version for later tables. The delta is nil when the tables are the same. progress may be nil.
func (v *Version) Advance(ctx context.Context, tables *evaluator.Tables, mark cdc.Mark, progress evaluator.Progress) (next *Version, delta *evaluator.Delta, err error) {
	defer work.Recover(&err)
	if next = v.At(mark); tables == v.State.Tables() {
		return next, nil, nil
	}
	if next.State, delta, err = v.State.Step(ctx, tables, progress); err != nil {
		return nil, nil, err
	}
	return next, delta, nil
}

// Fill returns the version with more of the parts that it lacks, after about the given time. progress may be nil.
func (v Version) Fill(ctx context.Context, about time.Duration, progress evaluator.Progress) (_ *Version, err error) {
	defer work.Recover(&err)
	if v.State, err = v.State.Fill(ctx, about, v.Storage.PartsBytes, progress); err != nil {
		return nil, err
	}
	return &v, nil
}

// Table finds a protected table by the name that the state gives it.
func (v *Version) Table(name string) *schema.Table {
	// The suffix is tested first, since status asks for each of what may be thousands of tables.
	named := func(t *schema.Table) bool { return strings.HasSuffix(name, t.Name) && t.String() == name }
	return v.Catalog.Tables[slices.IndexFunc(v.Catalog.Tables, named)]
}

// Rows counts the rows of all the local tables.
func (v *Version) Rows() (count int64) {
	for _, selection := range v.Selections {
		count += int64(v.State.Tables().Rows(selection.Table.OID))
	}
	return count
}

// Protected describes the protected tables of this worker. Those that have failed have only their names.
func (v *Version) Protected() []access.Table {
	tables := v.State.Protected()
	for _, failed := range v.State.Failed() {
		tables = append(tables, access.Table{Name: failed.Name, Aliases: failed.Aliases})
	}
	return tables
}

// Warnings lists what an admin should know of the policy and of how it meets the data.
func (v *Version) Warnings() []string {
	warnings := slices.Concat(v.State.Warnings(), v.State.PolicyWarnings())
	for _, failed := range v.State.Failed() {
		warnings = append(warnings, failed.Err().Error())
	}
	return warnings
}

// PolicyWithoutText is the policy as reports name it.
func (v *Version) PolicyWithoutText() access.PolicyVersion {
	policy := v.Policy
	policy.Source = nil
	return policy
}
