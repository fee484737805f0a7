package pgsql

import (
	"encoding/json"
	"slices"
	"strconv"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

type selectStmt struct {
	DistinctClause, TargetList, FromClause, GroupClause, ValuesLists, SortClause []node
	WhereClause, HavingClause, LimitCount, LimitOffset                           node
	LimitOption, Op                                                              string
	All                                                                          bool
	Larg, Rarg                                                                   json.RawMessage
	WithClause                                                                   struct {
		Ctes      []node
		Recursive bool
		Location  int
	}
}

func (c *converter) query(n node) *syntax.Query {
	defer c.deepen()()
	if n.kind != "SelectStmt" {
		c.unsupported(n.kind)
	}
	f := decode[selectStmt](c, n)
	q := &syntax.Query{Span: c.at, Limit: -1}
	switch {
	case f.Op != "SETOP_NONE":
		if q.Intersect, q.Except = f.Op == "SETOP_INTERSECT", f.Op == "SETOP_EXCEPT"; f.All && f.Op != "SETOP_UNION" {
			c.refuse("INTERSECT ALL and EXCEPT ALL are not supported; leave ALL out")
		}
		q.Left, q.Right, q.All = c.query(node{n.kind, f.Larg}), c.query(node{n.kind, f.Rarg}), f.All
	case f.ValuesLists != nil:
		q = c.values(f.ValuesLists)
	default:
		q.Select = c.block(f)
		q.Span = q.Select.Span
	}
	for _, order := range f.SortClause {
		c.order(q, order)
	}
	if f.LimitOption == "LIMIT_OPTION_WITH_TIES" {
		c.refuse("WITH TIES is not supported; compare with the max(…) or min(…) of a subquery")
	}
	if limit, _ := c.optional(f.LimitCount).(*syntax.Literal); f.LimitCount.kind != "" && (limit == nil || limit.Kind != syntax.Null) {
		q.Limit = int64(c.integer(f.LimitCount, "LIMIT"))
	}
	// OFFSET 0 changes no row. People write it to keep PostgreSQL from merging a subquery into its parent.
	if f.LimitOffset.kind != "" && c.integer(f.LimitOffset, "OFFSET") != 0 {
		c.refuse("OFFSET is not supported; use LIMIT with ORDER BY")
	}
	q = collected(q)
	for _, n := range f.WithClause.Ctes {
		cte := decode[struct {
			located
			Ctename, Ctematerialized string
			Aliascolnames            []node
			Ctequery                 node
		}](c, n)
		with := syntax.With{Name: c.name(cte.Ctename), Columns: c.names(cte.Aliascolnames), Recursive: f.WithClause.Recursive}
		with.Query = c.query(cte.Ctequery)
		q.With = append(q.With, with)
	}
	return q
}

func (c *converter) block(f selectStmt) *syntax.Select {
	s := &syntax.Select{Distinct: f.DistinctClause != nil}
	for _, target := range f.TargetList {
		s.Columns = append(s.Columns, c.column(target))
	}
	if s.Columns == nil {
		s.Columns = []syntax.Column{{Expr: boolean(c.at, true)}}
	}
	s.Span = s.Columns[0].Expr.Range()
	if s.Distinct && f.DistinctClause[0].kind != "" {
		c.refuse("DISTINCT ON is not supported; use a subquery with ORDER BY and LIMIT 1")
	}
	for _, n := range f.FromClause {
		if next := c.from(n); s.From == nil {
			s.From = next
		} else {
			s.From = &syntax.Join{Span: next.Range(), Left: s.From, Right: next}
		}
	}
	s.Where, s.Having = c.optional(f.WhereClause), c.optional(f.HavingClause)
	if f.GroupClause != nil {
		s.GroupBy = c.exprs(f.GroupClause)
	}
	return s
}

func (c *converter) column(n node) syntax.Column {
	f := decode[struct {
		located
		Name string
		Val  node
	}](c, n)
	if f.Val.kind == "ColumnRef" {
		if fields := decode[columnRef](c, f.Val).Fields; fields[len(fields)-1].kind == "A_Star" {
			return syntax.Column{Expr: &syntax.Star{Span: c.at, Of: c.names(fields[:len(fields)-1])}}
		}
	}
	column := syntax.Column{Alias: c.name(f.Name)}
	if column.Expr = c.expr(f.Val); f.Name == "" {
		column.Alias.Text = impliedName(column.Expr)
	}
	return column
}

// impliedName is the name that PostgreSQL gives a column that has no alias, where other text is likely to use it.
func impliedName(e syntax.Expr) string {
	switch e := e.(type) {
	case *syntax.Path:
		return e.Names[len(e.Names)-1].Text
	case *syntax.Call:
		return e.Name[len(e.Name)-1].Text
	case *syntax.Cast:
		return impliedName(e.Operand)
	case *syntax.Subscript:
		return impliedName(e.Operand)
	case *syntax.Coalesce:
		return "coalesce"
	default:
		return ""
	}
}

// values spells VALUES as a UNION ALL that is balanced, so that a long list does not nest deeply.
func (c *converter) values(rows []node) *syntax.Query {
	if half := len(rows) / 2; half > 0 {
		left := c.values(rows[:half])
		return &syntax.Query{Span: left.Span, Left: left, Right: c.values(rows[half:]), All: true, Limit: -1}
	}
	q := syntax.SelectOf(c.exprs(c.items(rows[0]))...)
	for i := range q.Select.Columns {
		q.Select.Columns[i].Alias = c.name("column" + strconv.Itoa(i+1))
	}
	return q
}

// order adds a key. NULLs sort last when ascending, so the other way round takes a key of its own before it.
func (c *converter) order(q *syntax.Query, n node) {
	f := decode[struct {
		located
		Node      node
		Direction string `json:"sortby_dir"`
		Nulls     string `json:"sortby_nulls"`
	}](c, n)
	key, descending := c.expr(f.Node), f.Direction == "SORTBY_DESC"
	if descending && f.Nulls == "SORTBY_NULLS_LAST" || !descending && f.Nulls == "SORTBY_NULLS_FIRST" {
		path, _ := key.(*syntax.Path)
		_, isNumber := key.(*syntax.Literal)
		if q.Select == nil || isNumber {
			c.refuse("NULLS FIRST and NULLS LAST need the expression itself, not a column's number or a UNION's column")
		}
		tested := key
		if at := slices.IndexFunc(q.Select.Columns, func(column syntax.Column) bool { return path != nil && path.Names.String() == column.Alias.Text }); at >= 0 {
			tested = q.Select.Columns[at].Expr
		}
		q.OrderBy = append(q.OrderBy, syntax.Order{Expr: &syntax.IsNull{Span: key.Range(), Operand: tested}, Descending: !descending})
	}
	q.OrderBy = append(q.OrderBy, syntax.Order{Expr: key, Descending: descending})
}

// collected respells SELECT array_agg(x) FROM rows, perhaps inside COALESCE, with ARRAY(SELECT x FROM rows).
// The two differ only when there are no rows, where array_agg gives NULL.
func collected(q *syntax.Query) *syntax.Query {
	s := q.Select
	if s == nil || len(s.Columns) != 1 || s.GroupBy != nil || s.Having != nil || q.OrderBy != nil || q.Limit == 0 {
		return q
	}
	e, otherwise := s.Columns[0].Expr, syntax.Expr(null(s.Span))
	if coalesce, is := e.(*syntax.Coalesce); is && len(coalesce.Operands) == 2 {
		e, otherwise = coalesce.Operands[0], coalesce.Operands[1]
	}
	call, isCall := e.(*syntax.Call)
	if !isCall || call.Name.String() != "array_agg" && call.Name.String() != "pg_catalog.array_agg" || len(call.Arguments) != 1 || call.Filter != nil {
		return q
	}
	rows := syntax.SelectOf(call.Arguments[0])
	rows.Select.From, rows.Select.Where = s.From, s.Where
	whole := syntax.SelectOf(when(s.Span, &syntax.Exists{Span: s.Span, Query: rows}, &syntax.ArrayOf{Span: call.Span, Query: rows}, otherwise))
	whole.Select.Columns[0].Alias = s.Columns[0].Alias
	return whole
}

type alias struct {
	Aliasname string
	Colnames  []node
}

func (c *converter) from(n node) syntax.From {
	defer c.deepen()()
	switch n.kind {
	case "RangeVar":
		return c.table(n)
	case "RangeSubselect":
		f := decode[struct {
			Lateral  bool
			Subquery node
			Alias    alias
		}](c, n)
		q := c.query(f.Subquery)
		return &syntax.Derived{Span: q.Span, Query: q, Lateral: f.Lateral, Alias: c.name(f.Alias.Aliasname), Columns: c.names(f.Alias.Colnames)}
	case "RangeFunction":
		f := decode[struct {
			Lateral   bool
			Functions []node
			Alias     alias
		}](c, n)
		function := c.items(f.Functions[0])[0]
		call, isCall := c.expr(function).(*syntax.Call)
		if !isCall {
			c.refuse("only a plain call of a function can stand in FROM; put anything else in a subquery")
		}
		return &syntax.Function{Span: call.Span, Call: call, Alias: c.name(f.Alias.Aliasname), Columns: c.names(f.Alias.Colnames)}
	case "JoinExpr":
		return c.join(n)
	}
	c.unsupported(n.kind)
	return nil
}

func (c *converter) table(n node) syntax.From {
	f := decode[struct {
		located
		Schemaname, Relname, Relpersistence string
		Inh                                 bool
		Alias                               alias
	}](c, n)
	table := &syntax.Table{Span: c.at, Name: syntax.Names{c.name(f.Relname)}, Alias: c.name(f.Alias.Aliasname)}
	if f.Schemaname != "" {
		table.Name = syntax.Names{c.name(f.Schemaname), table.Name[0]}
	}
	if !f.Inh {
		c.refuse("ONLY is not supported, since a table is followed together with its partitions and children; leave it out")
	}
	if f.Alias.Colnames == nil {
		return table
	}
	all := syntax.SelectOf(&syntax.Star{Span: c.at})
	all.Select.From = table
	return &syntax.Derived{Span: c.at, Query: all, Alias: table.Alias, Columns: c.names(f.Alias.Colnames)}
}

func (c *converter) join(n node) syntax.From {
	f := decode[struct {
		Jointype          string
		Larg, Rarg, Quals node
		UsingClause       []node
	}](c, n)
	join := &syntax.Join{Left: c.from(f.Larg), Right: c.from(f.Rarg), Outer: f.Jointype != "JOIN_INNER"}
	join.Span, join.Using, join.On = c.at, c.names(f.UsingClause), c.optional(f.Quals)
	switch f.Jointype {
	case "JOIN_FULL":
		c.refuse("FULL JOIN is not supported; use the UNION of two LEFT JOINs")
	case "JOIN_RIGHT":
		join.Left, join.Right, join.Swapped = join.Right, join.Left, true
	}
	return join
}
