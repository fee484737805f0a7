package onec

import (
	"bytes"
	"compress/flate"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	texttemplate "text/template"

	"github.com/google/go-cmp/cmp"

	"github.com/allowset/allowset/internal/app/onec/infobase"
	"github.com/allowset/allowset/internal/app/worker"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/testkit/pgtest"
	"github.com/allowset/allowset/internal/testkit/workertest"
	"github.com/allowset/allowset/internal/transport/remote"
	"github.com/allowset/allowset/query"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

// testInfobase is a database in the platform's layout, built from testdata/infobase.txtar. Its exported fields fill the templates.
type testInfobase struct {
	Modern            bool
	Stores, Constants string
	Restructured      []string

	t      *testing.T
	db     *pgtest.DB
	files  tree
	worker *worker.Worker
}

func newInfobase(t *testing.T, modern bool) *testInfobase {
	b := &testInfobase{Modern: modern, Stores: "_reference2", Constants: "_consts", t: t, db: pgtest.New(t), files: fixture(t, "infobase.txtar", "")}
	names := b.files["DBNames"]
	if modern {
		b.Stores, b.Constants = "_reference2x1", "_const9"
		names = strings.Replace(names, "{25,", `{26,{00000099-aaaa-bbbb-cccc-dddddddddddd,"Fld",99},`, 1)
	}
	b.run("schema.sql")
	var stored bytes.Buffer
	w, err := flate.NewWriter(&stored, flate.BestSpeed)
	check(t, err)
	_, err = w.Write([]byte("\ufeff" + names))
	check(t, err)
	check(t, w.Close())
	first := stored.Next(100)
	b.db.Exec("INSERT INTO params VALUES ('DBNames', $1, 1), ('DBNames', $2, 0), ('DBNames-Ext-1', '', 0)", stored.Bytes(), first)
	return b
}

func (b *testInfobase) run(name string) {
	b.t.Helper()
	var sql strings.Builder
	check(b.t, texttemplate.Must(texttemplate.New(name).Parse(b.files[name])).Execute(&sql, b))
	b.db.Exec(sql.String())
}

// imported adds more to the fixture's mapping.
func (b *testInfobase) imported(options Options, more string) (*Result, error) {
	b.t.Helper()
	var err error
	if options.Mapping, err = parseMapping("mapping.yaml", []byte(b.files["mapping.yaml"]+more)); err != nil {
		return nil, err
	}
	if options.Infobase, err = infobase.Read(b.t.Context(), b.db.URL); err != nil {
		return nil, err
	}
	return Import(b.files.write(b.t), options)
}

func (b *testInfobase) serve(result *Result) *query.Client {
	config := workertest.Config(b.t, b.db, result.Policy)
	config.Index.SetIdentity = true
	b.worker = workertest.Start(b.t, config)
	return workertest.Client(b.t, b.worker)
}

func (b *testInfobase) users() []string {
	if b.Modern {
		return b.db.Strings("SELECT (_fld99, _idrref)::text FROM _reference1 ORDER BY _fld99, _idrref")
	}
	return b.db.Strings("SELECT _idrref::text FROM _reference1 ORDER BY _idrref")
}

// seller is a user with the role Продавец.
func (b *testInfobase) seller() string { return b.users()[0] }

// compare checks each user's sets against the fixture's oracle.
func (b *testInfobase) compare(client *query.Client, when string) {
	b.t.Helper()
	want := b.db.Strings(`SELECT concat_ws(' ', who, object, "right", key) FROM oracle()`)
	var targets []query.Target
	for _, permission := range b.db.Rows(`SELECT DISTINCT object, "right" FROM oracle()`) {
		for _, user := range b.users() {
			targets = append(targets, query.Target{User: user, Table: permission[0], Right: query.Right(permission[1])})
		}
	}
	if permissions := len(targets) / len(b.users()); permissions != 10 {
		b.t.Fatalf("%s, the data exercises only %d of the oracle's 10 rights", when, permissions)
	}
	sets, err := client.Sets(query.Fresh(b.t.Context()), targets...)
	if err != nil {
		b.t.Fatalf("%s: %v", when, err)
	}
	var got []string
	for i, set := range sets {
		for key := range set.All() {
			got = append(got, fmt.Sprint(targets[i].User, " ", targets[i].Table, " ", targets[i].Right, " ", key))
		}
	}
	slices.Sort(want)
	slices.Sort(got)
	if diff := cmp.Diff(want, got); diff != "" {
		b.t.Fatalf("%s (-SQL +allowset):\n%s", when, diff)
	}
}

func wantError(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want an error with %q", err, words)
	}
}

func TestInfobaseIsFollowedThroughWritesAndRestructuring(t *testing.T) {
	for name, modern := range map[string]bool{"8.2": false, "current": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b := newInfobase(t, modern)
			result, err := b.imported(Options{}, "")
			check(t, err)
			if s := result.Summary; s.Unset != nil || s.Refusals != nil || s.NobodyHasRoles {
				t.Fatalf("the import needs edits:\n%s", s)
			}
			client := b.serve(result)
			b.compare(client, "at the start")

			// The switch is on, so the seller is in the branch that does not compile. Only that right fails.
			_, err = client.Set(t.Context(), query.Target{User: b.seller(), Table: "Документ.Заказ", Right: query.Insert})
			wantError(t, err, "stands for the protected row")
			err = client.CheckUpdate(t.Context(), b.seller(), "Справочник.Склады", b.seller(), json.RawMessage(`{"ЭтоГруппа": true}`))
			wantError(t, err, "computed from the column _folder")

			order := b.db.Value("SELECT min(key) FROM oracle() WHERE object = 'Документ.Заказ'")
			why, err := client.Explain(t.Context(), query.Target{User: b.seller(), Table: "Документ.Заказ", Right: query.Update}, order)
			check(t, err)
			for _, name := range []string{"Table:Документ.Заказ", "Column:Состояние Value:Перечисление.Состояния."} {
				if row := fmt.Sprintf("%+v", *why.Row); !strings.Contains(row, name) {
					t.Errorf("no %q in the explained row %s", name, row)
				}
			}

			b.db.Exec("CALL write_some(0.4)")
			b.compare(client, "after writes")
			b.Restructured = []string{"_document5", "_document5_vt54", "_inforg7", "_accumrg8", b.Constants}
			b.run("restructure.sql")
			b.db.Exec("CALL write_some(0.4)")
			b.compare(client, "after a restructuring")
			b.db.Exec("CALL write_some(0.4); UPDATE " + b.Constants + " SET _fld91 = false WHERE _fld99 = 0")
			b.compare(client, "with the switch off")
			if modern {
				b.db.Exec(`CREATE OR REPLACE FUNCTION main_store(area numeric) RETURNS bytea RETURN ref(5 + area::int);
					UPDATE _reference2x1 SET _predefinedid = CASE _idrref WHEN main_store(_fld99) THEN metadata(22) ELSE ref(0) END`)
				b.compare(client, "with another row as the predefined item")
			}

			config, err := b.worker.Remote()
			check(t, err)
			admin, err := remote.Connect(config)
			check(t, err)
			defer admin.Close()
			report, err := admin.Verify(t.Context(), access.VerifyOptions{})
			if err != nil || report.Different != 0 || report.Keys == 0 {
				t.Errorf("verify: %+v, %v", report, err)
			}
			if published := b.db.Strings("SELECT tablename FROM pg_publication_tables WHERE tablename IN ('v8users', 'params')"); published != nil {
				t.Errorf("%s is published", published)
			}
		})
	}
}

func TestInfobaseSummary(t *testing.T) {
	b := newInfobase(t, false)
	b.db.Exec("DROP TABLE _documentjournal10; ALTER TABLE _accumrg8 ALTER _lineno DROP NOT NULL")
	result, err := b.imported(Options{}, "")
	check(t, err)
	for _, want := range []string{
		"no table for, with all rights on them (1)\n      ЖурналДокументов.Продажи",
		"for other types (1)\n      Справочник.Клиенты.НовыйРеквизит",
		"give it a column (1)\n      Продавец: update on Справочник.Клиенты",
		"no unique index to name its rows by (1)\n      Продавец: read on РегистрНакопления.Остатки",
		"all constants share one row in this infobase (1)\n      Директор: read on Константа.Ограничивать",
		"must be a row of Документ.Заказ (1)\n      Продавец: insert on Документ.Заказ",
	} {
		if summary := result.Summary.String(); !strings.Contains(summary, want) {
			t.Errorf("no %q in:\n%s", want, summary)
		}
	}
}

func TestChosenObjectsWithATrustedAlias(t *testing.T) {
	b := newInfobase(t, true)
	result, err := b.imported(Options{Objects: []string{"Document.*"}, TrustAlias: true}, "")
	check(t, err)
	if got := result.at(t, "values", "Справочник.Склады.Запасной"); got != "absent" || result.Summary.FaultyBranches != nil {
		t.Errorf("an item that nothing names is %s, and the summary:\n%s", got, result.Summary)
	}
	set, err := b.serve(result).Set(t.Context(), query.Target{User: b.seller(), Table: "Документ.Заказ", Right: query.Insert})
	check(t, err)
	want := b.db.Strings("SELECT (_fld99, _idrref)::text FROM _document5 WHERE _fld99 = 0 AND _posted ORDER BY _idrref")
	if diff := cmp.Diff(want, slices.Sorted(set.All())); diff != "" {
		t.Error(diff)
	}
	followed := b.db.Value("SELECT string_agg(tablename, ' ' ORDER BY tablename::text COLLATE \"C\") FROM pg_publication_tables")
	if want := "_const9 _document5 _document5_vt54 _inforg7 _reference1 _reference1_vt11 _reference2x1"; followed != want {
		t.Errorf("it follows %s, want %s", followed, want)
	}
	_, err = b.imported(Options{Objects: []string{"Документ.Заказ.Товары"}}, "")
	wantError(t, err, "sections come with their owner")
}

func TestInfobaseRefusals(t *testing.T) {
	b := newInfobase(t, false)
	result, err := b.imported(Options{}, "roles: {Продавец: {tables: {Catalog.Клиенты: {read: 'ГДЕ Ссылка В (ВЫБРАТЬ id ИЗ v8users)'}}}}")
	check(t, err)
	if summary := result.Summary.String(); !strings.Contains(summary, "password hashes") {
		t.Errorf("a restriction may read v8users:\n%s", summary)
	}
	_, err = b.imported(Options{}, "objects: {Catalog.Склады: {table: stores}}")
	wantError(t, err, "an infobase has its own tables")
	// Each step breaks something that is checked before what the earlier steps broke.
	for _, step := range [][2]string{
		{`DELETE FROM params; INSERT INTO params VALUES ('DBNames', '\xefbbbf' || '{0,{0}}'::bytea, 0)`, "a table for no object of the dump"},
		{"UPDATE params SET binarydata = 'x'", "DBNames in the table params is damaged"},
		{"DELETE FROM params", "has no file DBNames"},
		{"UPDATE _yearoffset SET ofset = 2000", "adds 2000 years"},
		{"UPDATE schemastorage SET status = 400", "being restructured"},
		{"DROP TABLE params", "not a 1C infobase"},
	} {
		b.db.Exec(step[0])
		_, err := b.imported(Options{}, "")
		wantError(t, err, step[1])
	}
}
