package console

import (
	"encoding/json"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/wal"
)

// A person can read only so much. Past these the feed drops events and says so, and never holds the indexer up.
const (
	feedBacklog = 32
	// spellingLimit is the most time that one delta may take to work out for all users.
	spellingLimit  = 20 * time.Millisecond
	changesInBatch = 50
	usersInEvent   = 8
)

type event struct {
	// Kind is connected, granted, revoked, inserted, deleted, reset, large, generation or gap.
	Kind      string       `json:"kind"`
	Position  wal.Position `json:"position,omitzero"`
	Table     string       `json:"table,omitempty"`
	View      string       `json:"view,omitempty"`
	Users     []string     `json:"users,omitempty"`
	UserCount int          `json:"user_count"`
	Keys      []string     `json:"keys,omitempty"`
	KeyCount  int          `json:"key_count"`
}

// feed streams events, one line of JSON each.
func (c *console) feed(w http.ResponseWriter, r *http.Request) {
	updates := make(chan access.Delta, feedBacklog)
	var dropped atomic.Bool
	defer c.index.Follow(func(update access.Delta) {
		if update.Effects == nil && len(update.Changes) == 0 && len(update.Reset) == 0 && !update.ResetAll && update.Stamp.Sequence > 0 {
			return
		}
		select {
		case updates <- update:
		default:
			dropped.Store(true)
		}
	})()

	w.Header().Set("Content-Type", "application/x-ndjson")
	encoder := json.NewEncoder(w)
	for events := []event{{Kind: "connected"}}; ; {
		if dropped.Swap(false) {
			events = append(events, event{Kind: "gap"})
		}
		for _, e := range events {
			_ = encoder.Encode(e) // Flush reports a closed connection.
		}
		if http.NewResponseController(w).Flush() != nil {
			return
		}
		select {
		case update := <-updates:
			spelled, took, exact := update.Within(spellingLimit)
			if events = eventsOf(spelled); !exact {
				events = []event{{Kind: "large", Position: update.Stamp.Position}}
			}
			// An open tab takes at most a tenth of a core from the worker.
			time.Sleep(9 * took)
		case <-r.Context().Done():
			return
		}
	}
}

func eventsOf(update access.Delta) []event {
	var events []event
	add := func(kind string, change access.Change, keys keyset.Set) {
		events = append(events, event{
			Kind: kind, Position: update.Stamp.Position, Table: change.Table, View: change.View,
			Users: change.Users[:min(len(change.Users), usersInEvent)], UserCount: len(change.Users),
			Keys: firstKeys(keys), KeyCount: keys.Len(),
		})
	}
	switch {
	case update.Stamp.Sequence == 0:
		add("generation", access.Change{}, keyset.Set{})
	case update.ResetAll:
		add("reset", access.Change{}, keyset.Set{})
	case len(update.Reset) > 0:
		add("reset", access.Change{Users: update.Reset}, keyset.Set{})
	}
	for i, change := range update.Changes {
		if i == changesInBatch {
			return append(events, event{Kind: "gap"})
		}
		granted, revoked := "granted", "revoked"
		if change.View == access.AllRows {
			granted, revoked, change.View = "inserted", "deleted", ""
		}
		if !change.Added.IsEmpty() {
			add(granted, change, change.Added)
		}
		if !change.Removed.IsEmpty() {
			add(revoked, change, change.Removed)
		}
	}
	return events
}
