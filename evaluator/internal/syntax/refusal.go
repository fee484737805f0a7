package syntax

import (
	"slices"
	"strings"
)

// refusedClauses gives the reason and the alternative for keywords that the grammar leaves out.
var refusedClauses = map[string]string{
	"TOTALS":    "TOTALS is refused: it adds summary rows for reports, which decide nothing about access; use GROUP BY in a subquery",
	"INTO":      "INTO is refused: a restriction has no temporary tables; use a subquery as a source",
	"FOR":       "FOR UPDATE is refused: a restriction takes no locks; remove it",
	"FULL":      "FULL JOIN is not supported; use the UNION of two LEFT JOINs",
	"NATURAL":   "NATURAL JOIN is not supported: a new column would change its meaning; write JOIN … ON",
	"USING":     "USING is not supported; write ON a.x = b.x",
	"OFFSET":    "OFFSET is not supported; use TOP or LIMIT with ORDER BY",
	"INTERSECT": "INTERSECT is not supported; use IN or EXISTS",
	"EXCEPT":    "EXCEPT is not supported; use NOT EXISTS",
	"ILIKE":     "ILIKE is not supported in the policy file; write lower(a) LIKE lower(b)",
}

var (
	clockWords     = strings.Fields("current_date current_time current_timestamp localtime localtimestamp")
	clockFunctions = strings.Fields(`today getdate age clock_timestamp timeofday
		currentdate currentsessiondate currentuniversaldate текущаядата текущаядатасеанса текущаяуниверсальнаядата`)
	volatileFunctions = strings.Fields(`random gen_random_uuid uuid_generate_v4 nextval currval current_setting
		txid_current pg_backend_pid inet_client_addr`)
	sessionWords = strings.Fields("current_user session_user current_role")

	virtualTables = newDictionary(`SliceLast=СрезПоследних SliceFirst=СрезПервых Balance=Остатки Turnovers=Обороты
		BalanceAndTurnovers=ОстаткиИОбороты DrCrTurnovers=ОборотыДтКт RecordsWithExtDimensions=ДвиженияССубконто
		ActualActionPeriod=ФактическийПериодДействия ScheduleData=ДанныеГрафика TasksByPerformer=ЗадачиПоИсполнителю`)
)

// Unindexable says why a well-known function can never be part of a rule, and what to write instead. It is "" for any other name.
func Unindexable(function string) string {
	switch name := strings.ToLower(function); {
	case slices.Contains(clockWords, name), slices.Contains(clockFunctions, name):
		return "it depends on the session's time zone, or changes within a statement; the clock is now(), and a zone's local time is timezone('Europe/Berlin', now())"
	case slices.Contains(sessionWords, name):
		return "it names a database session's role; pass &CurrentUser as an argument"
	case slices.Contains(volatileFunctions, name):
		return "it changes with no row changing; keep the value in a table and read it through a parameter"
	default:
		return ""
	}
}

// refuseVirtual stops at a source that 1C would compute from a register, with or without arguments.
func (p *parser) refuseVirtual(names Names) {
	last := names[len(names)-1]
	virtual := virtualTables[Fold(last.Text)].english
	kind := objectKinds.fold(names[0].Text)
	ofRegister := len(names) == 3 && (strings.HasSuffix(kind, "register") || kind == "task")
	if !ofRegister && (virtual == "" || !p.at("(") || len(names) < 3) || virtual == "" && !p.at("(") {
		return
	}
	alternative := "read the register itself, with SUM and GROUP BY in a subquery"
	switch virtual {
	case "":
		p.fail(names.Range(), "%s is refused: a source is a table, a subquery or a function of the database, never a virtual table", names)
	case "SliceLast", "SliceFirst":
		alternative = "read the register itself: SELECT TOP 1 … ORDER BY Period"
	}
	p.fail(last.Span, "the virtual table %s is refused: it has no stored rows to follow; %s", last.Text, alternative)
}
