package explain

import (
	"fmt"
	"slices"
	"strings"

	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// mostCauses bounds the rows shown under one subquery.
const mostCauses = 5

// Restriction judges a row of the protected table, and returns the cells of it that were read.
func (in *Interpreter) Restriction(r *tree.Restriction, row uint32) (access.RestrictionExplanation, access.Row) {
	in.text, in.read = r.Text, map[*tree.Source][]int{}
	tree.Walk(r.Condition, func(e tree.Expr) bool {
		if column, isColumn := e.(*tree.Column); isColumn && !slices.Contains(in.read[column.Source], column.Index) {
			in.read[column.Source] = append(in.read[column.Source], column.Index)
		}
		return true
	})
	in.bound[r.Row] = binding{row: row}
	explanation := access.RestrictionExplanation{Text: r.Text, Reason: in.why(r.Condition)}
	for _, parameter := range slices.Concat(r.Parameters, r.Lists) {
		explanation.Parameters = append(explanation.Parameters, in.Parameter(parameter))
	}
	return explanation, in.row(r.Row)
}

func outcomeOf(v value.Value) access.Outcome {
	switch {
	case v.IsError():
		return access.Erred
	case v.IsNull():
		return access.Unknown
	case v.IsTrue():
		return access.True
	}
	return access.False
}

func (in *Interpreter) why(e tree.Expr) access.Reason {
	verdict := in.value(e)
	reason := access.Reason{Condition: in.words(e), Outcome: outcomeOf(verdict)}
	switch e := e.(type) {
	case *tree.And:
		reason.Because = in.deciding(e.Terms, verdict, yes)
	case *tree.Or:
		reason.Because = in.deciding(e.Terms, verdict, no)
	case *tree.Not:
		operand := in.why(e.Operand)
		reason.Detail, reason.Because, reason.Omitted = operand.Detail, operand.Because, operand.Omitted
		if _, isJunction := e.Operand.(*tree.And); isJunction || reason.Detail == "" && reason.Because == nil {
			reason.Detail, reason.Because, reason.Omitted = "", []access.Reason{operand}, 0
		}
	case *tree.Case:
		reason.Because = []access.Reason{in.why(in.chosen(e))}
	case *tree.Exists:
		in.whyRows(&reason, e.Query, func(*tree.Select) value.Value { return yes })
	case *tree.In:
		in.whyIn(&reason, e)
	case *tree.Compare:
		reason.Detail = fmt.Sprintf("%s %s %s", in.literal(e.Left), e.Op, in.literal(e.Right))
		reason.Because = slices.Concat(in.whyOperand(e.Left), in.whyOperand(e.Right))
	case *tree.IsNull:
		reason.Detail = "it is " + in.literal(e.Operand)
		if column, isColumn := e.Operand.(*tree.Column); isColumn && in.bound[column.Source].absence != "" {
			reason.Detail = in.bound[column.Source].absence
		}
	case *tree.Call:
		var arguments []string
		for _, argument := range e.Arguments {
			arguments = append(arguments, in.literal(argument))
		}
		reason.Detail = "of " + strings.Join(arguments, " and ")
	case *tree.Reached:
		reason.Detail = "it turns at " + in.literal(e.Instant)
	case *tree.Const, *tree.Column, *tree.Grouped, *tree.ParameterValue, *tree.Lookup, *tree.Coalesce, *tree.Scalar:
	default:
		panic(fmt.Sprintf("explain: no reason for %T", e))
	}
	if verdict.IsError() && reason.Because == nil {
		reason.Detail = verdict.S
	}
	return reason
}

// deciding explains every term of an AND or an OR if it took them all, and else those that settled it.
func (in *Interpreter) deciding(terms []tree.Expr, verdict, ofAll value.Value) (reasons []access.Reason) {
	for _, term := range terms {
		if verdict == ofAll || outcomeOf(in.value(term)) == outcomeOf(verdict) || verdict.IsNull() && ofAll == no {
			reasons = append(reasons, in.why(term))
		}
	}
	return reasons
}

// whyOperand explains a compared value that is itself a condition or a subquery.
func (in *Interpreter) whyOperand(e tree.Expr) []access.Reason {
	switch e := e.(type) {
	case *tree.Scalar:
		reason := access.Reason{Condition: in.words(e), Detail: "it is " + in.literal(e)}
		if s := e.Query.Select; s != nil && len(in.query(e.Query).tuples) == 0 {
			reason.Detail = in.absence(s.From, conditionsOf(s))
		}
		return []access.Reason{reason}
	case *tree.Const, *tree.Column, *tree.Lookup, *tree.ParameterValue:
	default:
		if e.Info().Type.IsBool() {
			return []access.Reason{in.why(e)}
		}
	}
	return nil
}

func (in *Interpreter) whyIn(reason *access.Reason, e *tree.In) {
	left := in.values(e.Left)
	isConstant := func(e tree.Expr) bool { _, is := e.(*tree.Const); return is }
	if reason.Outcome == access.True || !slices.ContainsFunc(e.Left, func(e tree.Expr) bool { return !isConstant(e) }) {
		in.whyRows(reason, e.Query, func(s *tree.Select) value.Value { return in.matches(e, left, in.values(s.Columns)) })
		return
	}
	types := e.Query.Columns()
	var listed []string
	rows := in.query(e.Query).tuples
	for _, row := range rows[:min(len(rows), 2*mostCauses)] {
		listed = append(listed, in.tuple(types, row))
	}
	subject := in.tuple(e.Left, left)
	if e.Hierarchy != nil && !left[0].IsError() {
		for i, folder := range in.ancestry(e.Hierarchy, left[0]) {
			if i > 0 && i <= 2*mostCauses {
				subject += " under " + in.shown(e.Left[0].Info().Type, folder)
			}
		}
	}
	reason.Detail = fmt.Sprintf("%s is not among the %d listed", subject, len(rows))
	if len(rows) > 0 {
		reason.Detail += ": " + strings.Join(listed, ", ")
	}
	if len(rows) > len(listed) {
		reason.Detail += ", …"
	}
}

// whyRows shows the row of a subquery that made it true, or else the nearest ones and what each failed.
func (in *Interpreter) whyRows(reason *access.Reason, q *tree.Query, wanted func(*tree.Select) value.Value) {
	var details []string
	for _, s := range q.Blocks() {
		if s.Groups != nil || q.Recursive {
			details = append(details, fmt.Sprintf("the subquery gives %d rows", len(in.query(q).tuples)))
			continue
		}
		conditions, seen := conditionsOf(s), 0
		in.candidates(s.From, conditions, new(value.Value), func() bool {
			verdict := in.all(conditions)
			witness := verdict.IsTrue() && wanted(s).IsTrue()
			switch seen++; {
			case reason.Outcome == access.True && witness:
				reason.Because = []access.Reason{in.whyRow(s, conditions, verdict)}
			case reason.Outcome == access.True:
			case len(reason.Because) < mostCauses:
				reason.Because = append(reason.Because, in.whyRow(s, conditions, verdict))
			default:
				reason.Omitted++
			}
			return !witness
		})
		if seen == 0 && reason.Outcome != access.True {
			details = append(details, in.absence(s.From, conditions))
		}
	}
	reason.Detail = strings.Join(details, "; ")
}

func (in *Interpreter) whyRow(s *tree.Select, conditions []tree.Expr, verdict value.Value) (reason access.Reason) {
	var absences []string
	for _, source := range tree.Sources(s.From) {
		if absence := in.bound[source].absence; absence == "" {
			reason.Rows = append(reason.Rows, in.row(source))
		} else if !slices.Contains(absences, absence) {
			absences = append(absences, absence)
		}
	}
	for _, cause := range in.deciding(conditions, verdict, yes) {
		// A plain comparison that holds says no more than the row does.
		if cause.Outcome != access.True || cause.Because != nil || isAbsence(cause.Detail) {
			reason.Because = append(reason.Because, cause)
			absences = slices.DeleteFunc(absences, func(absence string) bool { return absence == cause.Detail })
		}
	}
	reason.Detail = strings.Join(absences, "; ")
	return reason
}

func isAbsence(detail string) bool { return strings.Contains(detail, " has no row with ") }

// Cause returns, in a line, the conditions at the ends of a reason's branches.
func Cause(reason access.Reason) string {
	const mostNamed = 3
	var causes []string
	var visit func(access.Reason)
	visit = func(r access.Reason) {
		for _, cause := range r.Because {
			visit(cause)
		}
		words := r.Detail
		if r.Outcome == "" && r.Condition != "" && !isAbsence(words) {
			words = r.Condition + ": " + words
		} else if r.Condition != "" && !isAbsence(words) {
			words = strings.TrimSuffix(fmt.Sprintf("%s is %s: %s", r.Condition, r.Outcome, r.Detail), ": ")
		}
		if r.Because == nil && words != "" && !slices.Contains(causes, words) {
			causes = append(causes, words)
		}
	}
	visit(reason)
	if len(causes) > mostNamed {
		causes = append(causes[:mostNamed], "…")
	}
	return strings.Join(causes, "; ")
}
