package cdc

import (
	"slices"
	"strings"
	"testing"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

const keylessSchema = `
CREATE TABLE moves (period date NOT NULL, recorder int NOT NULL, line int NOT NULL, note int UNIQUE,
  CONSTRAINT by_period UNIQUE (period, recorder, line), CONSTRAINT by_recorder UNIQUE (recorder, line));
CREATE TABLE notes (id int UNIQUE);
CREATE TABLE v8users (id int PRIMARY KEY);
INSERT INTO moves VALUES ('2024-01-01', 1, 1)`

// keylessSource returns a source and a selection of the tables moves and notes.
func keylessSource(t *testing.T, db *pgtest.DB, setIdentity bool) (*Source, []schema.Selection) {
	t.Helper()
	source, err := New(Config{URL: db.URL, Publication: db.Name, Slot: db.Name, SetIdentity: setIdentity})
	if err != nil {
		t.Fatal(err)
	}
	all, err := source.Catalog(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	moves, notes := all.Tables[0], all.Tables[1]
	if !slices.Equal(moves.Key, []int{1, 2}) || notes.Key != nil {
		t.Fatalf("the keys are %v and %v, want the narrowest index without NULLs, and none", moves.Key, notes.Key)
	}
	return source, []schema.Selection{{Table: moves, Columns: moves.Key}, {Table: notes, Columns: []int{0}}}
}

func TestIdentitiesAreSetOnlyOnRequest(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(keylessSchema)
	const identities = "SELECT string_agg(relreplident::text, '' ORDER BY relname) FROM pg_class WHERE relname IN ('moves', 'notes')"
	source, selections := keylessSource(t, db, false)
	err := source.Publish(t.Context(), selections)
	if err == nil || !strings.Contains(err.Error(), "REPLICA IDENTITY USING INDEX by_recorder;") || db.Value(identities) != "dd" {
		t.Fatalf("without SetIdentity: %v, and the identities are %s", err, db.Value(identities))
	}

	// A transaction of the application's keeps its table from being altered, and is not harmed.
	source, selections = keylessSource(t, db, true)
	application := db.Connect()
	if _, err := application.Exec(t.Context(), "BEGIN; UPDATE moves SET note = 1"); err != nil {
		t.Fatal(err)
	}
	refused, err := source.PublishEach(t.Context(), selections)
	if err != nil || len(refused) != 1 || refused[selections[0].Table.OID] == nil || db.Value(identities) != "df" {
		t.Fatalf("under a lock: %v, %v, and the identities are %s", refused, err, db.Value(identities))
	}
	if _, err := application.Exec(t.Context(), "UPDATE moves SET note = 2; COMMIT"); err != nil {
		t.Fatal(err)
	}
	if err := source.Publish(t.Context(), selections); err != nil || db.Value(identities) != "if" {
		t.Fatalf("after the lock: %v, and the identities are %s", err, db.Value(identities))
	}
	db.Exec("DELETE FROM moves; DELETE FROM notes")
}

func TestAPublicationOfPasswordsIsRefused(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(keylessSchema + "; CREATE PUBLICATION " + db.Name + " FOR ALL TABLES")
	source, selections := keylessSource(t, db, true)
	if err := source.Publish(t.Context(), selections); err == nil || !strings.Contains(err.Error(), "password hashes") {
		t.Errorf("got %v", err)
	}
}
