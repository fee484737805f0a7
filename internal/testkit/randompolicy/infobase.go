package randompolicy

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
)

// Infobase is a schema in the 1C platform's layout: data areas, references as bytes, fields of several types, the
// inverted folder flag, and a section that follows its owner. Every area uses the same few references, so a rule that
// looks into another area gives wrong rows.
type Infobase struct{ dice }

// NewInfobase returns the same Infobase for the same seed.
func NewInfobase(seed uint64) *Infobase { return &Infobase{dice{rand.New(rand.NewPCG(seed, 2))}} }

const (
	severalTypes   = "v_type bytea NOT NULL, v_l boolean NOT NULL, v_n numeric NOT NULL, v_s text NOT NULL, v_rtref bytea NOT NULL, v_rrref bytea NOT NULL"
	compositeField = "{composite: {type: v_type, boolean: v_l, number: v_n, string: v_s, table: v_rtref}, targets: [Catalog.Stores, Catalog.People]}"

	infobaseSchema = `
CREATE TABLE users (id int PRIMARY KEY, area int NOT NULL);
CREATE TABLE stores (area int, id bytea, is_item boolean NOT NULL, keeper int NOT NULL, PRIMARY KEY (area, id));
CREATE TABLE people (area int, id bytea, store bytea NOT NULL, PRIMARY KEY (area, id));
CREATE TABLE docs (area int, id bytea, store bytea NOT NULL, ` + severalTypes + `, PRIMARY KEY (area, id));
CREATE TABLE lines (area int, doc bytea, n int, store bytea NOT NULL, PRIMARY KEY (area, doc, n));
CREATE TABLE grants (area int, n int, usr int NOT NULL, ` + severalTypes + `, PRIMARY KEY (area, n));
INSERT INTO users VALUES (1, 1), (2, 1), (3, 2), (4, 2);`

	infobasePolicy = `users: {table: users, roles: [A, B]}
parameters: {Area: '&CurrentUser.area'}
objects:
  Catalog.Stores: {table: stores, number: 1, separators: {area: Area}, fields: {Ref: id, IsFolder: {not: is_item}}}
  Catalog.People: {table: people, number: 2, separators: {area: Area}, fields: {Ref: id, Store: store}, references: {Store: Catalog.Stores}}
  Document.Docs:
    table: docs
    separators: {area: Area}
    fields: {Ref: id, Store: store, Party: v_rrref}
    references: {Store: Catalog.Stores, Party: ` + compositeField + `}
  Document.Docs.Lines: {table: lines, follows_owner: true, separators: {area: Area}, fields: {Ref: doc, Store: store}, references: {Store: Catalog.Stores}}
  InformationRegister.Grants: {table: grants, separators: {area: Area}, fields: {Party: v_rrref}, references: {Party: ` + compositeField + `}}
roles:
  A: {tables: {Document.Docs: {read: %s}}}
  B: {tables: {Document.Docs: {read: %s}}}
`
)

// Schema returns the tables, with rows.
func (b *Infobase) Schema() string {
	sql := infobaseSchema
	for range 25 {
		sql += b.Transaction()
	}
	return sql
}

// Transaction replaces or deletes some rows, and sometimes moves a user to the other area.
func (b *Infobase) Transaction() string {
	var sql strings.Builder
	for range 5 {
		table, key, values := b.row()
		fmt.Fprintf(&sql, "DELETE FROM %s WHERE (%s) = (%s);", table, keyColumns[table], key)
		if b.chance(85) {
			fmt.Fprintf(&sql, "INSERT INTO %s VALUES (%s, %s);", table, key, values)
		}
	}
	if b.chance(20) {
		fmt.Fprintf(&sql, "UPDATE users SET area = 3 - area WHERE id = %d;", 1+b.IntN(4))
	}
	return sql.String()
}

var keyColumns = map[string]string{"stores": "area, id", "people": "area, id", "docs": "area, id", "lines": "area, doc, n", "grants": "area, n"}

func (b *Infobase) row() (table, key, values string) {
	area, user, store := 1+b.IntN(2), 1+b.IntN(4), stored(16, b.IntN(4))
	keyed := func(rows int) string { return fmt.Sprintf("%d, %s", area, stored(16, 1+b.IntN(rows))) }
	switch b.weighted(3, 2, 6, 5, 4) {
	case 0:
		return "stores", keyed(3), fmt.Sprintf("%t, %d", b.chance(50), user)
	case 1:
		return "people", keyed(3), store
	case 2:
		return "docs", keyed(9), store + ", " + b.party()
	case 3:
		return "lines", fmt.Sprintf("%s, %d", keyed(9), b.IntN(2)), store
	default:
		return "grants", fmt.Sprintf("%d, %d", area, b.IntN(10)), fmt.Sprintf("%d, %s", user, b.party())
	}
}

// stored spells a number as a bytea of some width.
func stored(width, n int) string { return fmt.Sprintf(`'\x%0*x'::bytea`, 2*width, n) }

// party returns the columns of a value of several types. Those of the other types hold their defaults, as the platform leaves them.
func (b *Infobase) party() string {
	kind, truth, number, text, table, reference := pick(b.dice, 1, 2, 3, 5, 8, 8, 8, 8), false, "0", "", 0, 0
	switch kind {
	case 2:
		truth = b.chance(50)
	case 3:
		number = pick(b.dice, "0", "2", "2.00")
	case 5:
		text = pick(b.dice, "", "2")
	case 8:
		table, reference = 1+b.IntN(2), b.IntN(4)
	}
	return fmt.Sprintf("%s, %t, %s, '%s', %s, %s", stored(1, kind), truth, number, text, stored(4, table), stored(16, reference))
}

// Policy returns another random policy, with the documents and their lines as its targets.
func (b *Infobase) Policy() *Policy {
	first, second := b.condition(2), b.condition(1)
	readable := "users me JOIN docs d ON d.area = me.area AND " + anyOf([]string{first.sql, second.sql})
	return &Policy{
		Text: fmt.Sprintf(infobasePolicy, strconv.Quote("D WHERE "+first.text), strconv.Quote("D WHERE "+second.text)),
		Targets: []Target{
			{Table: "docs", Right: "read", Allowed: "SELECT me.id::text, ROW(d.area, d.id)::text FROM " + readable},
			{Table: "lines", Right: "read", Allowed: "SELECT me.id::text, ROW(l.area, l.doc, l.n)::text FROM " + readable + " JOIN lines l ON (l.area, l.doc) = (d.area, d.id)"},
		},
	}
}

func (b *Infobase) condition(depth int) code {
	switch {
	case depth > 0 && b.chance(70):
		return both("(%s"+pick(b.dice, " AND ", " AND ", " OR ")+"%s)", b.condition(depth-1), b.condition(depth-1))
	case b.chance(25):
		return both("NOT (%s)", b.condition(0))
	}
	is := func(alias string, kind, table int) string {
		return fmt.Sprintf("(%[1]s.v_type, %[1]s.v_rtref) = (%[2]s, %[3]s)", alias, stored(1, kind), stored(4, table))
	}
	const (
		granted    = "SELECT 1 FROM InformationRegister.Grants AS G WHERE G.usr = &CurrentUser"
		grantedSQL = "SELECT FROM grants g WHERE g.area = me.area AND g.usr = me.id"
		sameParty  = "(g.v_type, g.v_l, g.v_n, g.v_s, g.v_rtref, g.v_rrref) = (d.v_type, d.v_l, d.v_n, d.v_s, d.v_rtref, d.v_rrref)"
	)
	ofStore := func(column, store string) string {
		return "(SELECT " + column + " FROM stores s WHERE s.area = me.area AND s.id = " + store + ")"
	}
	// extreme compares the least or greatest party of the user's grants with UNDEFINED, FALSE or TRUE, which rank in that order.
	extreme := func() code {
		const rank = "CASE g.v_type WHEN '\\x01' THEN 0 WHEN '\\x02' THEN 1 + g.v_l::int ELSE 3 END"
		fold, wanted := pick(b.dice, "MIN", "MAX"), b.IntN(3)
		return code{
			text: "(" + strings.Replace(granted, "1", fold+"(G.Party)", 1) + ") = " + []string{"UNDEFINED", "FALSE", "TRUE"}[wanted],
			sql:  fmt.Sprintf("(%s) = %d", strings.Replace(grantedSQL, "SELECT", "SELECT "+fold+"("+rank+")", 1), wanted),
		}
	}
	storeOfPerson := "(SELECT p.store FROM people p WHERE p.area = me.area AND p.id = d.v_rrref AND " + is("d", 8, 2) + ")"
	return pick(b.dice,
		code{text: "D.Party = UNDEFINED", sql: is("d", 1, 0)},
		code{text: "D.Party = TRUE", sql: "(" + is("d", 2, 0) + " AND d.v_l)"},
		code{text: "D.Party <> 2", sql: "NOT (" + is("d", 3, 0) + " AND d.v_n = 2)"},
		code{text: `D.Party = "2"`, sql: "(" + is("d", 5, 0) + " AND d.v_s = '2')"},
		code{text: "D.Party", sql: "(CASE WHEN " + is("d", 2, 0) + " THEN d.v_l END)"},
		code{text: "D.Party IN (FALSE, 0)", sql: "(" + is("d", 2, 0) + " AND NOT d.v_l OR " + is("d", 3, 0) + " AND d.v_n = 0)"},
		code{text: "D.Party IN (SELECT U.id FROM users AS U)", sql: "(" + is("d", 3, 0) + " AND d.v_n IN (SELECT id FROM users))"},
		extreme(), extreme(),
		code{text: "D.Party REFS Catalog.People", sql: is("d", 8, 2)},
		code{text: "D.Party = D.Store", sql: "(" + is("d", 8, 1) + " AND d.v_rrref = d.store)"},
		code{text: "D.Party = VALUE(Catalog.Stores.EmptyRef)", sql: "(" + is("d", 8, 1) + " AND d.v_rrref = " + stored(16, 0) + ")"},
		code{text: "D.Store.IsFolder", sql: ofStore("NOT s.is_item", "d.store")},
		code{text: "D.Store.keeper = &CurrentUser", sql: ofStore("s.keeper", "d.store") + " = me.id"},
		code{text: "CAST(D.Party AS Catalog.People).Store.keeper <> &CurrentUser", sql: ofStore("s.keeper", storeOfPerson) + " <> me.id"},
		code{text: "EXISTS (" + granted + " AND G.Party = D.Party)", sql: "EXISTS (" + grantedSQL + " AND " + sameParty + ")"},
		code{text: "D.Party IN (" + strings.Replace(granted, "1", "G.Party", 1) + ")", sql: "EXISTS (" + grantedSQL + " AND " + sameParty + ")"},
		code{text: "EXISTS (" + granted + " AND G.Party = D.Store)", sql: "EXISTS (" + grantedSQL + " AND " + is("g", 8, 1) + " AND g.v_rrref = d.store)"},
		code{
			text: "EXISTS (SELECT 1 FROM Document.Docs.Lines AS L WHERE L.Ref = D.Ref AND L.Store.keeper = &CurrentUser)",
			sql:  "EXISTS (SELECT FROM lines own WHERE own.area = me.area AND own.doc = d.id AND " + ofStore("s.keeper", "own.store") + " = me.id)",
		},
	)
}
