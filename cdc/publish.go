package cdc

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// Publish makes sure that every change to the selections will be streamed. It checks the server, the role and the tables first,
// and refuses with all their problems at once. Then it makes, extends or repairs our publication, or checks the DBA's.
//
// Ours names each partition and child by itself. One that is added later is thus not published before we have seen its replica identity.
func (s *Source) Publish(ctx context.Context, selections []schema.Selection) error {
	return s.withPublication(ctx, len(selections), func(ctx context.Context, p *publication) error {
		plan, err := p.plan(ctx, selections)
		if err != nil {
			return err
		}
		if len(plan.changes) > 0 {
			return schemaChange(plan.changes[0])
		}
		if len(plan.busy) > 0 {
			return errors.Join(slices.Collect(maps.Values(plan.busy))...)
		}
		problems := plan.serverProblems
		for _, selection := range plan.selections {
			problems = append(problems, tableProblems(plan.state, selection)...)
		}
		if len(problems) > 0 {
			return refuseAll(problems)
		}
		return p.include(ctx, plan, plan.selections...)
	})
}

// PublishEach is Publish for a caller that can do without some tables. It publishes all that it can, and says for each of the others why not.
// Its own error is for what concerns them all.
func (s *Source) PublishEach(ctx context.Context, selections []schema.Selection) (refused map[schema.OID]error, err error) {
	refused = map[schema.OID]error{}
	err = s.withPublication(ctx, len(selections), func(ctx context.Context, p *publication) error {
		plan, err := p.plan(ctx, selections)
		if err != nil {
			return err
		}
		if len(plan.serverProblems) > 0 {
			return refuseAll(plan.serverProblems)
		}
		for _, change := range plan.changes {
			refused[change.Table] = schemaChange(change)
		}
		sound := slices.DeleteFunc(plan.selections, func(selection schema.Selection) bool {
			err := plan.busy[selection.Table.OID]
			if err == nil {
				err = refuseAll(tableProblems(plan.state, selection))
			}
			if err != nil {
				refused[selection.Table.OID] = err
			}
			return err != nil
		})
		// Usually one pass does it. Only a failure is worth tracing to its tables.
		if err := p.include(ctx, plan, sound...); !concernsTables(err) || p.Publication == nil || p.ours() && !p.AllActions {
			return err
		}
		for _, selection := range sound {
			if err := p.include(ctx, plan, selection); concernsTables(err) {
				refused[selection.Table.OID] = err
			} else if err != nil {
				return err
			}
		}
		return nil
	})
	return refused, err
}

func concernsTables(err error) bool {
	_, refusal := errors.AsType[*Refusal](err)
	_, changed := errors.AsType[*SchemaChange](err)
	_, locked := errors.AsType[*lockedError](err)
	return refusal || changed || locked
}

// publishPlan is what was found before anything is published.
type publishPlan struct {
	state *catalog.State
	// selections are those that the catalog still has as the caller knows them, and changes the rest.
	selections     []schema.Selection
	changes        []catalog.Change
	serverProblems []string
	// keyless is set while a lock keeps a table with no replica identity in our publication.
	keyless error
	// busy has the tables that a lock kept from getting a replica identity.
	busy map[schema.OID]error
}

func (p *publication) plan(ctx context.Context, selections []schema.Selection) (plan publishPlan, err error) {
	if plan.serverProblems, err = p.source.serverProblems(ctx, p.conn); err != nil {
		return plan, err
	}
	if len(plan.serverProblems) == 0 {
		_, plan.keyless = p.source.releaseKeyless(ctx, p.conn)
		if _, locked := errors.AsType[*lockedError](plan.keyless); plan.keyless != nil && !locked {
			return plan, plan.keyless
		}
		if err := p.awaitRestore(ctx); err != nil {
			return plan, err
		}
	}
	read := func() (err error) {
		if plan.state, err = catalog.Read(ctx, p.conn, tablesOf(selections)); err != nil {
			return err
		}
		plan.selections, plan.changes = plan.state.Reselect(selections)
		return p.load(ctx)
	}
	if err := inSnapshot(ctx, p.conn, read); err != nil {
		return plan, err
	}
	if p.Publication != nil && !p.ours() {
		if err := p.refusePasswords(ctx); err != nil {
			return plan, err
		}
	}
	if !p.source.config.SetIdentity || len(plan.serverProblems) > 0 {
		return plan, nil
	}
	var altered bool
	if altered, plan.busy, err = p.setIdentities(ctx, plan.state, plan.selections); err != nil || !altered {
		return plan, err
	}
	err = inSnapshot(ctx, p.conn, read)
	return plan, err
}

// Trim removes from our publication the tables that neither these selections nor another slot's need. It leaves the DBA's alone.
func (s *Source) Trim(ctx context.Context, selections []schema.Selection) error {
	return s.withPublication(ctx, len(selections), func(ctx context.Context, p *publication) error {
		if !p.ours() {
			return nil
		}
		p.claims[s.config.Slot] = membersOf(selections)
		return p.trim(ctx)
	})
}

// TeardownReport says what Teardown found to drop.
type TeardownReport struct{ SlotDropped, PublicationDropped bool }

// Teardown drops the slot, and the publication if it is ours and no other slot uses it. No stream may be open.
func (s *Source) Teardown(ctx context.Context) (report TeardownReport, err error) {
	err = s.withPublication(ctx, 0, func(ctx context.Context, p *publication) (err error) {
		if report.SlotDropped, err = s.dropSlot(ctx, p.conn); err != nil || !p.ours() {
			return err
		}
		delete(p.claims, s.config.Slot)
		if err := p.forgetDroppedSlots(ctx); err != nil {
			return err
		}
		if len(p.claims) > 0 {
			return p.trim(ctx)
		}
		_, err = p.conn.Exec(ctx, "DROP PUBLICATION "+p.sql)
		report.PublicationDropped = err == nil
		s.published.Store(false)
		return err
	})
	return report, err
}

func (p *publication) requireSufficient(state *catalog.State, selections []schema.Selection) error {
	var problems []string
	for _, lack := range p.Shortfalls(p.sql, state, selections) {
		problems = append(problems, fmt.Sprintf("publication %s %s. Have its owner run: %s", p.name, lack.Problem, lack.Remedy))
	}
	return refuseAll(problems)
}

// include has the publication carry selections that have no problems of their own.
func (p *publication) include(ctx context.Context, plan publishPlan, selections ...schema.Selection) (err error) {
	defer func() {
		if err == nil {
			p.source.published.Store(true)
		}
	}()
	state := plan.state
	switch {
	case p.Publication != nil && !p.ours():
		return p.requireSufficient(state, selections)
	case plan.keyless != nil && p.Publication != nil && !p.AllActions:
		return plan.keyless
	}
	members := membersOf(selections)
	var missing []*catalog.Relation
	for _, oid := range members {
		if p.Publication == nil || p.Entries[oid].SQL == "" || !p.Entries[oid].Whole() {
			missing = append(missing, state.Relation(oid))
		}
	}
	if !slices.ContainsFunc(missing, func(r *catalog.Relation) bool { return !r.Owned }) {
		if err = p.add(ctx, state, members, missing); err == nil {
			return p.load(ctx)
		}
		if loadErr := p.load(ctx); loadErr != nil || sqlState(err) != codeInsufficientPrivilege {
			return err
		}
	}
	if p.Publication != nil {
		return p.requireSufficient(state, selections)
	}
	return refuseFor(err, "role %s lacks the privilege to make the publication, which takes CREATE on the database and owning the tables. "+
		"Have their owner run: %s", state.Role, createPublication(state, p.name, selections))
}

// generatedOption is needed even where the policy reads no generated column: without it, PostgreSQL 18
// rejects updates to a published table that has one and replica identity FULL.
func generatedOption(state *catalog.State) string {
	if state.StreamsGenerated() {
		return " WITH (publish_generated_columns = stored)"
	}
	return ""
}

// add locks one table at a time, so that it cannot deadlock with the application's migrations.
func (p *publication) add(ctx context.Context, state *catalog.State, members []schema.OID, missing []*catalog.Relation) error {
	claimed := slices.Concat(p.claims[p.slot], members)
	slices.Sort(claimed)
	p.claims[p.slot] = slices.Compact(claimed)
	var first string
	switch {
	case p.Publication == nil:
		first = "CREATE PUBLICATION " + p.sql + generatedOption(state) + ";"
	case !p.AllActions || p.ViaRoot || p.Generated != state.StreamsGenerated():
		first = "ALTER PUBLICATION " + p.sql + " SET (publish = 'insert, update, delete, truncate', publish_via_partition_root = false"
		if state.StreamsGenerated() {
			first += ", publish_generated_columns = stored"
		}
		first += ");"
	}
	if err := p.saveClaims(ctx, first); err != nil {
		return err
	}
	for _, member := range missing {
		if p.Publication != nil && p.Entries[member.OID].SQL != "" {
			if err := p.drop(ctx, member.OID); err != nil {
				return err
			}
		}
		if err := p.source.alterPublication(ctx, p.conn, "ADD", member.OID, member.SQL, alterTimeout); err != nil {
			return err
		}
	}
	return nil
}
