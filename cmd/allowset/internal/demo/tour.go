package demo

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/allowset/allowset/cmd/allowset/internal/output"
	"github.com/allowset/allowset/cmd/allowset/internal/report"
	"github.com/allowset/allowset/query"
)

// The trading company's story: anna's group loses a warehouse.
const (
	revokeSQL  = "DELETE FROM warehouse_grants WHERE group_id = 1 AND warehouse = 12"
	restoreSQL = "INSERT INTO warehouse_grants VALUES (1, 12)"
)

var story = []query.Target{{User: "anna", Table: "invoices"}, {User: "boris", Table: "invoices"}}

// How much of any other example is shown.
const (
	shownUsers  = 4
	shownTables = 4
)

// Tour is what the demo saw.
type Tour struct {
	Example    string      `json:"example"`
	Sets       []Set       `json:"sets"`
	Revocation *Revocation `json:"revocation,omitempty"`
	Postgres   string      `json:"postgres"`
	NATS       string      `json:"nats"`
	Console    string      `json:"console,omitempty"`
	PolicyFile string      `json:"policy_file"`
}

// Set is what a user may read of a table, or why there is no answer.
type Set struct {
	User  string   `json:"user"`
	Table string   `json:"table"`
	Keys  []string `json:"keys"`
	Error string   `json:"error,omitempty"`
}

// Revocation is a change in SQL and its effect on a set.
type Revocation struct {
	SQL   string   `json:"sql"`
	Lost  []string `json:"lost"`
	After Set      `json:"after"`
	// Seconds runs from sending the SQL until a following client has the smaller set.
	Seconds float64 `json:"seconds"`
}

// Tour reads some sets, and in the trading company revokes a grant.
func (s *Stage) Tour(ctx context.Context) (Tour, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	tour := Tour{Example: s.example, Postgres: s.Postgres, NATS: s.Worker.NATSURL, Console: s.Worker.ConsoleURL, PolicyFile: s.PolicyFile}
	targets, err := s.targets()
	if err != nil {
		return tour, err
	}
	for _, target := range targets {
		set, err := s.client.Set(query.Fresh(ctx), target)
		switch {
		case err == nil:
			tour.Sets = append(tour.Sets, setOf(target, set))
		case query.CodeOf(err) == query.Evaluation:
			tour.Sets = append(tour.Sets, Set{User: target.User, Table: target.Table, Error: err.Error()})
		default:
			return tour, err
		}
	}
	if s.example == DefaultExample {
		tour.Revocation, err = s.revoke(ctx, story[0])
	}
	return tour, err
}

func (s *Stage) targets() (targets []query.Target, _ error) {
	if s.example == DefaultExample {
		return story, nil
	}
	snapshot, err := s.Worker.Index.Snapshot()
	if err != nil {
		return nil, err
	}
	users, tables := snapshot.Users(), snapshot.Tables()
	for _, table := range tables[:min(len(tables), shownTables)] {
		for _, user := range users[:min(len(users), shownUsers)] {
			targets = append(targets, query.Target{User: user, Table: table.Name})
		}
	}
	return targets, nil
}

func setOf(target query.Target, set *query.Set) Set {
	return Set{User: target.User, Table: target.Table, Keys: slices.AppendSeq([]string{}, set.All())}
}

func (s *Stage) revoke(ctx context.Context, target query.Target) (*Revocation, error) {
	var sent time.Time
	for change, err := range s.client.Watch(ctx, target) {
		switch {
		case err != nil:
			return nil, err
		case sent.IsZero():
			sent = time.Now()
			if _, err := s.database.Exec(ctx, revokeSQL); err != nil {
				return nil, err
			}
		case change.Revoked.Len() > 0:
			seconds := time.Since(sent).Seconds()
			return &Revocation{revokeSQL, slices.Collect(change.Revoked.All()), setOf(target, change.Allowed), seconds}, nil
		}
	}
	return nil, errors.Join(errors.New("the revocation did not arrive"), ctx.Err())
}

// Print tells what the tour saw.
func (t Tour) Print(out *output.Printer) {
	out.Linef("Each user may read a set of rows:\n")
	for _, set := range t.Sets {
		out.Linef("  %s", set)
	}
	if r := t.Revocation; r != nil {
		out.Linef("\nNow PostgreSQL takes a warehouse from %s's group:\n\n  %s;\n", r.After.User, r.SQL)
		out.Linef("%.1f ms after that was sent, a client that follows the set had lost %s:\n", r.Seconds*1000, strings.Join(r.Lost, ", "))
		out.Linef("  %s", r.After)
	}
}

func (s Set) String() string {
	lead := fmt.Sprintf("%-6s %s: ", s.User, s.Table)
	switch {
	case s.Error != "":
		return lead + s.Error
	case len(s.Keys) == 0:
		return lead + "none"
	}
	return lead + report.Sample(s.Keys[:min(len(s.Keys), 12)], len(s.Keys))
}

// PrintSuggestions gives commands to try while the demo is up. program is how to call allowset.
func (t Tour) PrintSuggestions(out *output.Printer, program string) {
	if t.Console != "" {
		out.Linef("\nThe console: %s", t.Console)
	}
	out.Linef("\nIn another terminal, try:\n\n  export ALLOWSET_NATS=%s", t.NATS)
	if i := slices.IndexFunc(t.Sets, func(set Set) bool { return len(set.Keys) > 0 }); i >= 0 {
		user, table, key := quoted(t.Sets[i].User), quoted(t.Sets[i].Table), quoted(t.Sets[i].Keys[0])
		if t.Revocation != nil {
			key = t.Revocation.Lost[0]
		}
		out.Linef("  %[1]s ids %[2]s %[3]s\n  %[1]s explain %[2]s %[3]s %[4]s\n  %[1]s who %[3]s %[4]s", program, user, table, key)
	}
	out.Linef("  %s watch", program)
	if t.Revocation != nil {
		out.Linef("  psql %s -c %s", quoted(t.Postgres), quoted(restoreSQL))
	} else {
		out.Linef("  psql %s", quoted(t.Postgres))
	}
	out.Linef("  %s policy plan %s    # after an edit to that file", program, quoted(t.PolicyFile))
	out.Linef("\nCtrl-C stops everything and deletes it.")
}

// quoted makes a word safe to paste into a shell.
func quoted(word string) string {
	if !strings.ContainsAny(word, " \"'()\\?&$*;") {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}
