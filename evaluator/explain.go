package evaluator

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/RoaringBitmap/roaring/v2"

	"github.com/allowset/allowset/evaluator/internal/explain"
	"github.com/allowset/allowset/evaluator/internal/rules"
	"github.com/allowset/allowset/internal/core/access"
)

// Explain says why a user has a right on a row, lacks it, or gets an error.
func (s *State) Explain(target access.Target, key string) (access.Explanation, error) {
	in, blocked := s.inquire(target)
	if blocked != nil && (in.cohort == nil || access.CodeOf(blocked) != access.Evaluation) {
		return access.Explanation{}, blocked
	}
	rows, err := in.find(key)
	if err != nil {
		return access.Explanation{}, err
	}
	e := access.Explanation{
		User: s.userName(in.user), Table: in.protected.Table.String(), Key: key, Right: in.right,
		Outcome: access.False, Roles: []access.RoleExplanation{},
	}
	if len(rows) == 0 {
		e.Summary = fmt.Sprintf("denied: %s has no row with the key %q", e.Table, key)
		return e, nil
	}
	row := rows[0]
	if blocked == nil {
		row, e.Outcome = s.verdict(in, rows)
	}
	e.Key, e.Row = printKey(in.rows, row), &access.Row{Table: s.program.rules.Names().TableName(in.protected.Table), Cells: []access.Cell{}}
	interpreter := s.interpreter(in.user)
	for _, role := range in.cohort.roles {
		e.Roles = append(e.Roles, s.explainRole(interpreter, in, role, row, e.Row))
	}
	switch {
	case interpreter.Exhausted():
		return access.Explanation{}, access.Errorf(access.Busy, "explaining this reads too many rows: try `allowset policy sql` instead")
	case blocked != nil:
		e.Outcome, e.Summary = access.Erred, blocked.Error()
	case in.privileged:
		e.Summary = "allowed: privileged mode skips every check"
	default:
		if err := summarize(&e); err != nil {
			return e, err
		}
		if e.NextChange = s.nextChange(interpreter, in, row); !e.NextChange.IsZero() {
			e.Summary += "; with no write, this changes at " + e.NextChange.Format(time.RFC3339Nano)
		}
	}
	return e, nil
}

// nextChange moves an interpreter's clock from one instant that matters to the next, until a row's outcome differs.
// It returns the zero time if none does, as far as the interpreter can tell within its limit.
func (s *State) nextChange(interpreter *explain.Interpreter, in inquiry, row uint32) time.Time {
	allowed := func() bool {
		return slices.ContainsFunc(in.cohort.roles, func(role *rules.Role) bool {
			return s.explainRole(interpreter, in, role, row, &access.Row{}).Outcome == access.True
		})
	}
	if interpreter.Upcoming().IsNull() {
		return time.Time{}
	}
	for now := allowed(); ; {
		next := interpreter.Upcoming()
		if next.IsNull() || next.N == math.MaxInt64 { // that is infinity
			return time.Time{}
		}
		interpreter.At(next)
		if then := allowed(); interpreter.Exhausted() {
			return time.Time{}
		} else if then != now {
			return timeOf(next)
		}
	}
}

// verdict is the engine's. Of several rows with one key, it takes one that is permitted.
func (s *State) verdict(in inquiry, rows []uint32) (uint32, access.Outcome) {
	c, asked, failed := s.evaluating(nil), roaring.BitmapOf(rows...), false
	held := in.combine(asked, func(permission int) *roaring.Bitmap {
		result := c.allowed(in.cohort.formula(permission).terms, in.user, asked)
		failed = failed || !result.Failed.IsEmpty()
		return result.Held
	})
	switch {
	case failed:
		return rows[0], access.Erred
	case held.IsEmpty():
		return rows[0], access.False
	}
	return held.Minimum(), access.True
}

// explainRole adds the cells that the role reads to protected.
func (s *State) explainRole(interpreter *explain.Interpreter, in inquiry, role *rules.Role, row uint32, protected *access.Row) access.RoleExplanation {
	grants := in.protected.Grants[in.right]
	at := slices.IndexFunc(grants, func(grant *rules.Grant) bool { return grant.Role == role })
	if at < 0 {
		return access.RoleExplanation{Role: role.Name, Outcome: access.False, Note: fmt.Sprintf("it does not give %s on this table", in.right)}
	}
	e := access.RoleExplanation{Role: role.Name, Outcome: access.True}
	valueOf := s.parameterValues(in.user)
	for _, entry := range grants[at].For(in.fields) {
		alone := s.terms.term([]*rules.Entry{entry}, valueOf, s.snapshot.Tables)
		if alone.err != nil {
			e.Outcome, e.Note = access.Erred, alone.err.cause.Error()
		}
		if len(alone.restrictions) == 0 {
			continue
		}
		restriction, read := interpreter.Restriction(alone.restrictions[0], row)
		restriction.Fields = entry.Fields
		for _, directive := range entry.Directives {
			if !slices.ContainsFunc(restriction.Parameters, func(p access.Parameter) bool { return p.Name == directive.Name }) {
				restriction.Parameters = append(restriction.Parameters, interpreter.Parameter(directive))
			}
		}
		if outcome := restriction.Reason.Outcome; outcome != access.True && e.Outcome != access.Erred {
			e.Outcome = outcome
		}
		e.Restrictions = append(e.Restrictions, restriction)
		for _, cell := range read.Cells {
			if !slices.Contains(protected.Cells, cell) {
				protected.Cells = append(protected.Cells, cell)
			}
		}
	}
	if e.Restrictions == nil && e.Note == "" {
		e.Note = fmt.Sprintf("it gives %s on every row", in.right)
	}
	return e
}

// summarize also holds the explanation against the engine's outcome.
func summarize(e *access.Explanation) error {
	role := func(outcome access.Outcome) *access.RoleExplanation {
		for i, role := range e.Roles {
			if role.Outcome == outcome && (outcome == access.True || role.Restrictions != nil) {
				return &e.Roles[i]
			}
		}
		return nil
	}
	cause := func(role *access.RoleExplanation) string {
		at := slices.IndexFunc(role.Restrictions, func(r access.RestrictionExplanation) bool { return r.Reason.Outcome == role.Outcome })
		if at < 0 {
			return role.Note
		}
		return fmt.Sprintf("in role %s, %s", role.Role, explain.Cause(role.Restrictions[at].Reason))
	}
	allowing, erring := role(access.True), role(access.Erred)
	switch {
	case e.Outcome == access.Erred && erring != nil:
		e.Summary = "error: " + cause(erring)
	case e.Outcome == access.Erred:
		e.Summary = "error: a restriction cannot be evaluated on this row"
	case (e.Outcome == access.True) != (allowing != nil) && erring == nil:
		return access.Errorf(access.Internal, "the engine says %s and its explanation does not: please report this, and run `allowset verify`", e.Outcome)
	case allowing != nil:
		e.Summary = "allowed by role " + allowing.Role
	case e.Outcome == access.True:
		e.Summary = "allowed by role " + erring.Role
	default:
		var causes []string
		for i, role := range e.Roles {
			if role.Restrictions != nil {
				causes = append(causes, cause(&e.Roles[i]))
			}
		}
		e.Summary = "denied: " + cmp.Or(strings.Join(causes, "; and "), fmt.Sprintf("none of the user's roles gives %s on %s", e.Right, e.Table))
	}
	return nil
}
