package cdc_test

import (
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestCatalog(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(`
		CREATE SCHEMA sales; ALTER DATABASE ` + db.Name + ` SET search_path = sales, absent, public;
		CREATE TYPE mood AS ENUM ('sad', 'ok'); ALTER TYPE mood ADD VALUE 'meh' BEFORE 'ok';
		CREATE DOMAIN code AS char(3) COLLATE "C"; CREATE DOMAIN inner_code AS code;
		CREATE TABLE parts (a int, b int, PRIMARY KEY (b, a)) PARTITION BY LIST (a); CREATE TABLE part PARTITION OF parts DEFAULT;
		CREATE TABLE sales.t (gone int, id int PRIMARY KEY, c inner_code UNIQUE, ms mood[], x int UNIQUE DEFERRABLE, y int,
			FOREIGN KEY (y, x) REFERENCES parts (b, a));
		ALTER TABLE sales.t DROP gone;
		CREATE UNIQUE INDEX ON sales.t (y) WHERE y > 0; CREATE UNIQUE INDEX ON sales.t ((y + 1)); CREATE UNIQUE INDEX ON sales.t (x, y) INCLUDE (c);
		CREATE TABLE parent (id int PRIMARY KEY); CREATE TABLE child (PRIMARY KEY (id)) INHERITS (parent)`)
	m := newMirror(t, db, nil)
	catalog, err := m.source.Catalog(m.ctx)
	must(t, err)
	table, parts, parent := tableNamed(t, catalog, "t"), tableNamed(t, catalog, "parts"), tableNamed(t, catalog, "parent")
	standard := schema.Collation{Default: true, Bytewise: true}
	integer := schema.Type{Name: "int4", SQL: "integer", Modifier: -1, Collation: standard}
	want := &schema.Table{
		Schema: "sales", Name: "t", Visible: true,
		Columns: []schema.Column{
			{Name: "id", Type: integer, NotNull: true},
			{Name: "c", Type: schema.Type{Name: "bpchar", SQL: "bpchar", Modifier: 3 + 4, Collation: schema.Collation{Bytewise: true}}},
			{Name: "ms", Type: schema.Type{Name: "_mood", SQL: "public.mood[]", Modifier: -1, Collation: standard,
				Element: &schema.Type{Name: "mood", SQL: "public.mood", Modifier: -1, Labels: []string{"sad", "meh", "ok"}, Collation: standard}}},
			{Name: "x", Type: integer},
			{Name: "y", Type: integer},
		},
		Key: []int{0}, Identity: []int{0}, Unique: [][]int{{0}, {1}, {3, 4}},
		ForeignKeys: []schema.ForeignKey{{Columns: []int{4, 3}, Target: parts.OID, TargetColumns: []int{1, 0}}},
		Members:     []schema.OID{table.OID},
	}
	if diff := cmp.Diff(want, table, cmpopts.IgnoreFields(schema.Table{}, "OID"), cmpopts.IgnoreFields(schema.Type{}, "OID"),
		cmpopts.IgnoreFields(schema.Collation{}, "Name", "CType")); diff != "" {
		t.Error(diff)
	}
	if diff := cmp.Diff([]string{"sales", "public"}, catalog.SearchPath); diff != "" || len(catalog.Tables) != 5 {
		t.Errorf("%d tables; %s", len(catalog.Tables), diff)
	}
	if !cmp.Equal(parts.Identity, []int{1, 0}) || !cmp.Equal(parts.Members, []schema.OID{tableNamed(t, catalog, "part").OID}) {
		t.Errorf("partitioned: %+v", parts)
	}
	if parent.Unique != nil || len(parent.Members) != 2 {
		t.Errorf("a key does not span children: %+v", parent)
	}
}
