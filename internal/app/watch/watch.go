// Package watch turns the changes that workers publish into one stream of events for the watch command.
package watch

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

// Kind says what happened.
type Kind string

// The kinds of event. Only Everyone gives the last three.
const (
	Granted Kind = "granted"
	Revoked Kind = "revoked"
	// Inserted and Deleted rows are granted to and revoked from every unrestricted user, who is not named.
	Inserted Kind = "inserted"
	Deleted  Kind = "deleted"
	// Reset says that any set of the users, or of everyone if it names none, may have changed.
	Reset Kind = "reset"
)

// Event is one change, the same for each of its users.
type Event struct {
	Position wal.Position `json:"position"`
	Kind     Kind         `json:"event"`
	Users    []string     `json:"users,omitempty"`
	Table    string       `json:"table,omitempty"`
	Right    access.Right `json:"right,omitempty"`
	Keys     []string     `json:"keys,omitempty"`
}

// Sink takes what a watch sees. Its functions may be called from several goroutines.
type Sink struct {
	// Event's error ends the watch.
	Event func(Event) error
	// Notice says that the watch has begun, or that there are no answers for now.
	Notice func(string)
}

// Everyone follows one right of all users on all tables, until ctx ends.
func Everyone(ctx context.Context, conn *remote.Conn, right access.Right, sink Sink) error {
	sink.Notice("watching every user")
	for delta, err := range conn.Updates(ctx) {
		if err != nil {
			sink.Notice(err.Error())
			continue
		}
		for _, event := range eventsOf(delta, right) {
			if err := sink.Event(event); err != nil {
				return err
			}
		}
	}
	return nil
}

func eventsOf(delta access.Delta, right access.Right) (events []Event) {
	position := delta.Stamp.Position
	if delta.ResetAll {
		return []Event{{Position: position, Kind: Reset}}
	}
	if len(delta.Reset) > 0 {
		events = append(events, Event{Position: position, Kind: Reset, Users: delta.Reset})
	}
	for _, change := range delta.Changes {
		add := func(kind Kind, keys keyset.Set) {
			if !keys.IsEmpty() {
				events = append(events, Event{position, kind, change.Users, change.Table, right, slices.Collect(keys.All())})
			}
		}
		switch change.View {
		case string(right):
			add(Granted, change.Added)
			add(Revoked, change.Removed)
		case access.AllRows:
			add(Inserted, change.Added)
			add(Deleted, change.Removed)
		}
	}
	return events
}

// Sets follows the targets until ctx ends, and misses nothing across a gap or a new policy.
// A target that has no answer to begin with is an error; later on, that is a notice.
func Sets(ctx context.Context, client *query.Client, targets []query.Target, sink Sink) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, target := range targets {
		group.Go(func() error { return follow(ctx, client, target, sink) })
	}
	return group.Wait()
}

func follow(ctx context.Context, client *query.Client, target query.Target, sink Sink) error {
	begun := false
	for change, err := range client.Watch(ctx, target) {
		switch {
		case err != nil && !begun && query.CodeOf(err) != query.Evaluation:
			return err
		case err != nil:
			sink.Notice(target.Table + ": " + err.Error())
		case !begun:
			sink.Notice("watching " + target.Table + " from " + change.Allowed.Position().String())
		default:
			for i, keys := range []*query.Set{change.Granted, change.Revoked} {
				if keys.Len() == 0 {
					continue
				}
				kind := []Kind{Granted, Revoked}[i]
				if err := sink.Event(Event{keys.Position(), kind, []string{target.User}, target.Table, target.Right, slices.Collect(keys.All())}); err != nil {
					return err
				}
			}
		}
		begun = true
	}
	return nil
}
