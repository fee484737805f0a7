//go:build extras

package cdc_test

import (
	"encoding/json"
	"os/exec"
	"testing"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/release"
)

// releasedFollower makes a slot for some tables, and prints what a caller would store.
const releasedFollower = `package main

import (
	"context"
	"encoding/json"
	"os"
	"slices"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/schema"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func main() {
	ctx, source := context.Background(), must(cdc.New(cdc.Config{URL: os.Args[1], Publication: "pub", Slot: os.Args[2]}))
	var selections []schema.Selection
	for _, table := range must(source.Catalog(ctx)).Tables {
		if slices.Contains(os.Args[3:], table.Name) {
			selections = append(selections, schema.Selection{Table: table, Columns: []int{0, 1, 2, 3, 4}[:len(table.Columns)]})
		}
	}
	must(0, source.Publish(ctx, selections))
	snapshot := must(source.Snapshot(ctx, cdc.NewSlot, selections))
	must(0, json.NewEncoder(os.Stdout).Encode([]any{snapshot.Origin, snapshot.Mark, snapshot.Fingerprint}))
}
`

func TestResumesFromWhatTheReleaseStored(t *testing.T) {
	t.Parallel()
	program := release.Program(t, releasedFollower)
	db := pgtest.New(t)
	db.Exec(shop)
	m := newMirror(t, db, nil, "users", "docs", "tags")
	m.copy(cdc.NoSlot)
	stored, err := exec.Command(program, db.URL, db.Name, "users", "docs", "tags").Output()
	must(t, err)
	must(t, json.Unmarshal(stored, &[]any{&m.origin, &m.mark, &m.fingerprint}))

	// What the old fingerprint vouches for is kept, and a change since then is still seen.
	db.Exec(`UPDATE users SET level = 9; DELETE FROM low; ALTER TABLE tags ALTER n TYPE int USING n + 1`)
	must(t, m.resume())
	if stopped, copied := m.heal(); stopped != "tags" || copied != "tags" {
		t.Errorf("stopped %q and copied %q", stopped, copied)
	}
	if err := json.Unmarshal([]byte(`{"Version": 99}`), new(cdc.Fingerprint)); err == nil {
		t.Error("took a fingerprint of a later version")
	}
}
