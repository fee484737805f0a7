package cdc

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/cdc/internal/catalog"
	"github.com/allowset/allowset/internal/core/schema"
)

// Publish makes sure that every change to the selections will be streamed. It checks the server, the role and the tables first,
// and refuses with all their problems at once. Then it makes, extends or repairs our publication, or checks the DBA's.
//
// Ours names each partition and child by itself. One that is added later is thus not published before we have seen its replica identity.
func (s *Source) Publish(ctx context.Context, selections []schema.Selection) error {
	return s.withPublication(ctx, func(ctx context.Context, p *publication) error {
		problems, err := s.serverProblems(ctx, p.conn)
		if err != nil {
			return err
		}
		var state *catalog.State
		if err := atOneMoment(ctx, p.conn, func() (err error) {
			state, selections, err = readSelected(ctx, p.conn, selections)
			return err
		}); err != nil {
			return err
		}
		unstreamed, harmed := streamProblems(state, selections)
		problems = slices.Concat(problems, readProblems(state, selections), unstreamed)
		// A table that lost its identity after we published it cannot be updated until we let go of it.
		for _, member := range harmed {
			if p.ours() && p.Entries[member.OID].SQL != "" {
				if err := p.drop(ctx, member.OID); err != nil {
					return err
				}
			}
		}
		switch {
		case len(problems) > 0:
			return refuseAll(problems)
		case p.Publication != nil && !p.ours():
			return p.requireSufficient(state, selections)
		}
		return p.extend(ctx, state, selections)
	})
}

// Trim removes from our publication the tables that neither these selections nor another slot's need. It leaves the DBA's alone.
func (s *Source) Trim(ctx context.Context, selections []schema.Selection) error {
	return s.withPublication(ctx, func(ctx context.Context, p *publication) error {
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
	err = s.withPublication(ctx, func(ctx context.Context, p *publication) (err error) {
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
		return err
	})
	return report, err
}

func membersOf(selections []schema.Selection) []schema.OID {
	var members []schema.OID
	for _, selection := range selections {
		members = append(members, selection.Table.Members...)
	}
	slices.Sort(members)
	return slices.Compact(members)
}

func (p *publication) requireSufficient(state *catalog.State, selections []schema.Selection) error {
	var problems []string
	for _, lack := range p.Shortfalls(p.sql, state, selections) {
		problems = append(problems, fmt.Sprintf("publication %s %s. Have its owner run: %s", p.name, lack.Problem, lack.Remedy))
	}
	return refuseAll(problems)
}

func (p *publication) extend(ctx context.Context, state *catalog.State, selections []schema.Selection) error {
	members := membersOf(selections)
	var missing []*catalog.Relation
	for _, oid := range members {
		if p.Publication == nil || p.Entries[oid].SQL == "" || !p.Entries[oid].Whole() {
			missing = append(missing, state.Relation(oid))
		}
	}
	err := errNotOwner
	if !slices.ContainsFunc(missing, func(r *catalog.Relation) bool { return !r.Owned }) {
		err = p.add(ctx, state, members, missing)
	}
	if !errors.Is(err, errNotOwner) && sqlState(err) != codeInsufficientPrivilege {
		return err
	}
	if p.Publication != nil {
		return p.requireSufficient(state, selections)
	}
	var tables []string
	for _, selection := range selections {
		tables = append(tables, state.Relation(selection.Table.OID).SQL)
	}
	return refuse("role %s lacks the privilege to make the publication, which takes CREATE on the database and owning the tables. "+
		"Have their owner run: CREATE PUBLICATION %s FOR TABLE %s%s;", state.Role, p.name, strings.Join(tables, ", "), generatedOption(state))
}

var errNotOwner = errors.New("not the owner of a table")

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
		if err := p.alter(ctx, "ADD", member.SQL); err != nil {
			return err
		}
	}
	return nil
}
