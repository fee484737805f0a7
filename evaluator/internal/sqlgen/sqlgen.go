// Package sqlgen translates restrictions to plain SQL, so that PostgreSQL can give its own answer.
//
// It is the naive implementation that the engine is checked against. It shares nothing with the planner, rewrites nothing,
// and leaves implicit conversions for PostgreSQL to choose. For user 7, WHERE owner = &CurrentUser on docs becomes
//
//	SELECT format('%s', docs_1.id) AS key FROM public.docs AS docs_1 WHERE docs_1.owner = 7
package sqlgen

import (
	"slices"
	"strconv"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// Keys returns a query for the printed keys of the rows that pass every restriction of some term.
// No terms permit nothing, and an empty term permits every row. A restriction permits nothing
// while one of its parameters is unset.
func Keys(table *schema.Table, user *tree.Source, userKey []value.Value, terms [][]*tree.Restriction) string {
	return KeysAt(value.Value{}, Sample{}, table, user, userKey, terms)
}

// KeysAt is Keys among a sample, with the clock stopped at now, a timestamptz. With NULL it reads PostgreSQL's own clock.
func KeysAt(now value.Value, sample Sample, table *schema.Table, user *tree.Source, userKey []value.Value, terms [][]*tree.Restriction) string {
	w := newWriter(user, userKey)
	w.sample = sample
	if !now.IsNull() {
		w.now, w.frozen = value.TimestamptzType.Literal(now), true
	}
	row := w.name(table.Name)
	return w.permitted(printedKey(table, row)+" AS key", table, row, terms, "")
}

// KeyColumns is Keys with the key's own columns, which an index can give in order. With a limit above zero, each
// term gives only that many of its lowest keys.
func KeyColumns(table *schema.Table, user *tree.Source, userKey []value.Value, terms [][]*tree.Restriction, limit int) string {
	w := newWriter(user, userKey)
	row := w.name(table.Name)
	columns, page := strings.Join(keyFields(table, row), ", "), ""
	if limit > 0 {
		page = "\nORDER BY " + columns + " LIMIT " + strconv.Itoa(limit)
	}
	return w.permitted(columns, table, row, terms, page)
}

// permitted selects columns of the rows that some term permits. page, if not empty, ends each term's block.
func (w *writer) permitted(columns string, table *schema.Table, row string, terms [][]*tree.Restriction, page string) string {
	all := "SELECT " + columns + "\nFROM " + w.relation(table) + " AS " + row + w.sample.clause()
	if len(terms) == 0 {
		return all + "\nWHERE FALSE"
	}
	if slices.ContainsFunc(terms, func(term []*tree.Restriction) bool { return len(term) == 0 }) {
		return all + page
	}
	// A UNION, unlike an OR, lets PostgreSQL plan each term's subqueries as joins.
	var blocks []string
	for _, term := range terms {
		var conditions []string
		// A page is found by walking an index, which a pass over the whole table would defeat.
		judged, deciding := row, decidingColumns(table, term)
		if deciding != nil && page == "" && w.sample == (Sample{}) {
			judged = w.name("judged")
		}
		for _, restriction := range term {
			w.aliases[restriction.Row] = judged
			for _, parameter := range restriction.Parameters {
				conditions = append(conditions, "EXISTS (TABLE "+w.parameter(parameter)+")")
			}
			conditions = append(conditions, w.conjuncts(restriction.Condition)...)
		}
		if judged != row {
			conditions = []string{w.amongJudged(table, deciding, row, judged, conditions)}
		}
		block := all + clause("WHERE", conditions)
		if page != "" {
			block = nested(block + page)
		}
		blocks = append(blocks, block)
	}
	return w.with(strings.Join(blocks, "\nUNION\n"))
}

// Rows returns a query of the policy, such as the one for roles or a parameter's, for one user.
func Rows(query *tree.Query, user *tree.Source, userKey []value.Value) string {
	w := newWriter(user, userKey)
	return w.with(w.query(query))
}

func keyFields(table *schema.Table, alias string) []string {
	columns := make([]string, len(table.Key))
	for i, column := range table.Key {
		columns[i] = field(alias, table.Columns[column].Name)
	}
	return columns
}

func printedKey(table *schema.Table, alias string) string {
	columns := keyFields(table, alias)
	if len(columns) > 1 {
		return "ROW(" + strings.Join(columns, ", ") + ")::text"
	}
	// A cast to text would drop the padding of a char(n), and spell a boolean out.
	return "format('%s', " + columns[0] + ")"
}

// writer holds the names given out in one statement.
type writer struct {
	user    *tree.Source
	userKey []value.Value
	// now is SQL for the clock. frozen says that it is stopped, and that the query is for that moment alone.
	now    string
	frozen bool
	sample Sample

	names      int
	aliases    map[*tree.Source]string
	groups     map[*tree.Groups]string
	parameters map[*tree.Parameter]string
	recursions map[*tree.Query]string
	// lateral is set to the right of a lateral join.
	lateral bool
	// definitions are the parameters' WITH entries, each after those that it reads.
	definitions []string
	// reads lists the source of each column written so far.
	reads []*tree.Source
}

func newWriter(user *tree.Source, userKey []value.Value) *writer {
	return &writer{
		user: user, userKey: userKey, now: "now()", recursions: map[*tree.Query]string{},
		aliases: map[*tree.Source]string{}, groups: map[*tree.Groups]string{}, parameters: map[*tree.Parameter]string{},
	}
}

// parameter returns the name of the WITH entry that holds p's rows.
func (w *writer) parameter(p *tree.Parameter) string {
	if name, defined := w.parameters[p]; defined {
		return name
	}
	rows := "SELECT " + p.Of.Literal(value.Value{}) + " WHERE FALSE"
	if p.Query != nil {
		rows = w.query(p.Query)
	}
	name := w.name(p.Name)
	w.parameters[p] = name
	w.definitions = append(w.definitions, name+" AS "+nested(rows))
	return name
}

func (w *writer) with(body string) string {
	if len(w.definitions) == 0 {
		return body
	}
	return "WITH " + strings.Join(w.definitions, ", ") + "\n" + body
}
