package cdc_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/schema"
	"github.com/allowset/allowset/internal/core/wal"
	"github.com/allowset/allowset/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError requires an error of type E that holds all the words.
func wantError[E error](t *testing.T, err error, words ...string) {
	t.Helper()
	typed, ok := errors.AsType[E](err)
	if !ok {
		t.Fatalf("got %v, want a %T", err, typed)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			t.Errorf("%q is not in: %v", word, err)
		}
	}
}

// mirror is the simplest follower there can be: lists of rows, to compare with PostgreSQL's.
type mirror struct {
	t      *testing.T
	ctx    context.Context
	db     *pgtest.DB
	source *cdc.Source

	specs       []string
	selections  []schema.Selection
	rows        map[schema.OID][]mirroredRow
	origin      cdc.Origin
	mark        cdc.Mark
	fingerprint *cdc.Fingerprint
	stream      *cdc.Stream
	projection  *cdc.Projection
}

type mirroredRow struct {
	member schema.OID
	fields []string
}

// newMirror selects tables written as "name" or "name:column,column".
func newMirror(t *testing.T, db *pgtest.DB, adjust func(*cdc.Config), tables ...string) *mirror {
	t.Helper()
	config := cdc.Config{URL: db.URL, Publication: "pub", Slot: db.Name, SpoolDir: t.TempDir()}
	if adjust != nil {
		adjust(&config)
	}
	source, err := cdc.New(config)
	must(t, err)
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	m := &mirror{t: t, ctx: ctx, db: db, source: source, specs: tables}
	m.choose()
	return m
}

// choose selects the tables from the catalog as it is now.
func (m *mirror) choose() {
	m.t.Helper()
	catalog, err := m.source.Catalog(m.ctx)
	must(m.t, err)
	m.selections = nil
	for _, spec := range m.specs {
		name, columns, _ := strings.Cut(spec, ":")
		selection := schema.Selection{Table: tableNamed(m.t, catalog, name)}
		for i, column := range selection.Table.Columns {
			if columns == "" || slices.Contains(strings.Split(columns, ","), column.Name) {
				selection.Columns = append(selection.Columns, i)
			}
		}
		m.selections = append(m.selections, selection)
	}
	m.projection = cdc.NewProjection(m.selections)
}

func (m *mirror) selection(table schema.OID) schema.Selection {
	return m.selections[slices.IndexFunc(m.selections, func(s schema.Selection) bool { return s.Table.OID == table })]
}

func tableNamed(t *testing.T, catalog *schema.Catalog, name string) *schema.Table {
	t.Helper()
	i := slices.IndexFunc(catalog.Tables, func(table *schema.Table) bool { return table.Name == name })
	if i < 0 {
		t.Fatalf("the catalog lacks %s", name)
	}
	return catalog.Tables[i]
}

// follow publishes, copies and opens the stream.
func follow(t *testing.T, db *pgtest.DB, tables ...string) *mirror {
	t.Helper()
	return newMirror(t, db, nil, tables...).start()
}

func (m *mirror) start() *mirror {
	m.t.Helper()
	must(m.t, m.publish())
	m.copy(cdc.NewSlot)
	must(m.t, m.resume())
	return m
}

func (m *mirror) publish() error { return m.source.Publish(m.ctx, m.selections) }

func (m *mirror) snapshot(kind cdc.SnapshotKind) *cdc.Snapshot {
	m.t.Helper()
	snapshot, err := m.source.Snapshot(m.ctx, kind, m.selections)
	must(m.t, err)
	m.t.Cleanup(snapshot.Close)
	return snapshot
}

func (m *mirror) copy(kind cdc.SnapshotKind) {
	m.t.Helper()
	snapshot := m.snapshot(kind)
	defer snapshot.Close()
	m.rows = map[schema.OID][]mirroredRow{}
	must(m.t, snapshot.Copy(m.ctx, m.Insert))
	stored, err := json.Marshal([]any{snapshot.Origin, snapshot.Mark, snapshot.Fingerprint})
	must(m.t, err)
	must(m.t, json.Unmarshal(stored, &[]any{&m.origin, &m.mark, &m.fingerprint}))
}

func (m *mirror) resume() (err error) {
	m.stop()
	if m.stream, err = m.source.Stream(m.ctx, m.origin, m.mark); err == nil {
		m.t.Cleanup(m.stream.Close)
		m.origin = m.stream.Origin()
	}
	return err
}

// stop returns once the stream is closed.
func (m *mirror) stop() {
	if m.stream != nil {
		m.stream.Close()
	}
}

// reach applies batches up to a position, and confirms nothing.
func (m *mirror) reach(position wal.Position) error {
	for m.mark.Position < position {
		batch, err := m.stream.Next(m.ctx)
		if err != nil {
			return err
		}
		defer batch.Release()
		for _, transaction := range batch.Transactions {
			if transaction.Mark.Position <= m.mark.Position {
				return fmt.Errorf("%s came again after %s", transaction.Mark.Position, m.mark.Position)
			}
			if err := transaction.Apply(m.projection, m); err != nil {
				return err
			}
			m.mark = transaction.Mark
		}
		m.mark = batch.Mark
	}
	return nil
}

func (m *mirror) catchUp() error {
	report, err := m.stream.Check(m.ctx, m.fingerprint)
	if err != nil {
		return err
	}
	m.fingerprint = report.Fingerprint
	return m.reach(report.Position)
}

// agree catches up and compares.
func (m *mirror) agree() {
	m.t.Helper()
	must(m.t, m.catchUp())
	m.compare()
}

func (m *mirror) compare() {
	m.t.Helper()
	for _, selection := range m.selections {
		columns := "tableoid"
		for _, i := range selection.Columns {
			columns += fmt.Sprintf(", %q", selection.Table.Columns[i].Name)
		}
		var got, want []string
		for _, row := range m.db.Rows(fmt.Sprintf("SELECT %s FROM %q.%q", columns, selection.Table.Schema, selection.Table.Name)) {
			want = append(want, strings.Join(row, "|"))
		}
		for _, row := range m.rows[selection.Table.OID] {
			got = append(got, fmt.Sprint(row.member, "|", strings.Join(row.fields, "|")))
		}
		slices.Sort(got)
		slices.Sort(want)
		if !slices.Equal(got, want) {
			m.t.Fatalf("%s (-PostgreSQL +mirror):\n%s", selection.Table, cmp.Diff(want, got, cmpopts.EquateEmpty()))
		}
	}
}

func texts(row [][]byte) []string {
	fields := make([]string, len(row))
	for i, field := range row {
		if fields[i] = string(field); field == nil {
			fields[i] = "NULL"
		}
	}
	return fields
}

func (m *mirror) find(table, member schema.OID, old [][]byte) (int, error) {
	selection, wanted := m.selection(table), texts(old)
	found := slices.IndexFunc(m.rows[table], func(row mirroredRow) bool {
		for i, column := range selection.Columns {
			if identity := selection.Table.Identity; (identity == nil || slices.Contains(identity, column)) && row.fields[i] != wanted[i] {
				return false
			}
		}
		return row.member == member
	})
	if found < 0 {
		return 0, fmt.Errorf("%s has no row %q", selection.Table, wanted)
	}
	return found, nil
}

func (m *mirror) Insert(table, member schema.OID, row [][]byte) error {
	m.rows[table] = append(m.rows[table], mirroredRow{member, texts(row)})
	return nil
}

func (m *mirror) Update(table, member schema.OID, old, row [][]byte, unchanged []bool) error {
	if old == nil {
		old = row
	}
	found, err := m.find(table, member, old)
	for i, field := range texts(row) {
		if err == nil && (unchanged == nil || !unchanged[i]) {
			m.rows[table][found].fields[i] = field
		}
	}
	return err
}

func (m *mirror) Delete(table, member schema.OID, old [][]byte) error {
	found, err := m.find(table, member, old)
	if err == nil {
		m.rows[table] = slices.Delete(m.rows[table], found, found+1)
	}
	return err
}

func (m *mirror) Truncate(table, member schema.OID) error {
	m.rows[table] = slices.DeleteFunc(m.rows[table], func(row mirroredRow) bool { return row.member == member })
	return nil
}
