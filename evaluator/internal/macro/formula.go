package macro

import (
	"strings"

	"github.com/allowset/allowset/evaluator/internal/syntax"
)

// formula is a directive's condition in propositional logic, whose atoms are claims about parameters.
// With no claim and no terms it is a constant: the empty AND is true, and the empty OR is false.
type formula struct {
	claim   *claim
	terms   []*formula
	or      bool
	negated bool
}

// claim is an atom of a formula, such as &Kind = "bill". Its subject is one parameter, or else a whole expression.
type claim struct {
	subject string
	// constant is what the subject equals or, if contains is set, holds.
	constant string
	contains bool
	// isString tells the string "true" from TRUE.
	isString bool
}

func constant(b bool) *formula { return &formula{or: !b} }

func (f *formula) certainly(b bool) bool {
	return f.claim == nil && f.terms == nil && (f.or == f.negated) == b
}

func (f *formula) negatedIf(negate bool) *formula {
	result := *f
	result.negated = f.negated != negate
	return &result
}

// abstract turns a checked expression into a formula, folding all that is constant.
func (c *condition) abstract(e syntax.Expr) *formula {
	switch e := e.(type) {
	case *syntax.Not:
		return c.abstract(e.Operand).negatedIf(true)
	case *syntax.Logic:
		f := &formula{or: e.Or}
		settled := false
		for _, term := range e.Terms {
			t := c.abstract(term)
			settled = settled || t.certainly(e.Or)
			if !t.certainly(!e.Or) {
				f.terms = append(f.terms, t)
			}
		}
		if settled {
			return constant(e.Or)
		}
		return f
	default:
		return c.atom(e)
	}
}

// atom is abstract for what has no AND, OR or NOT at its top.
func (c *condition) atom(e syntax.Expr) *formula {
	if !dependsOnData(e) {
		b, err := holds(e, nil)
		if err != nil && c.err == nil {
			c.err = &syntax.Error{Span: e.Range(), Message: err.Error()}
		}
		return constant(b)
	}
	switch e := e.(type) {
	case *syntax.Call:
		if part, ok := constantString(e.Arguments[1]); ok {
			return &formula{claim: &claim{subject: c.spelling(e.Arguments[0]), constant: part, contains: true}}
		}
	case *syntax.Binary:
		if e.Operator == syntax.Equal || e.Operator == syntax.NotEqual {
			return c.equality(e.Left, e.Right).negatedIf(e.Operator == syntax.NotEqual)
		}
	default:
	}
	return c.isTrue(e)
}

func (c *condition) isTrue(e syntax.Expr) *formula {
	return &formula{claim: &claim{subject: c.spelling(e), constant: "true"}}
}

func (c *condition) equality(left, right syntax.Expr) *formula {
	if _, isValue := left.(*syntax.Value); isValue || !dependsOnData(left) {
		left, right = right, left
	}
	if text, ok := constantString(right); ok {
		return &formula{claim: &claim{subject: c.spelling(left), constant: text, isString: true}}
	}
	switch right := right.(type) {
	case *syntax.Literal:
		if right.Kind == syntax.Bool {
			return c.abstract(left).negatedIf(right.Text == "false")
		}
	case *syntax.Value:
	default:
		// Another parameter may equal any constant, so this claim excludes no other.
		return &formula{claim: &claim{subject: c.spelling(left) + "=" + c.spelling(right)}}
	}
	return &formula{claim: &claim{subject: c.spelling(left), constant: c.spelling(right)}}
}

func constantString(e syntax.Expr) (string, bool) {
	if dependsOnData(e) {
		return "", false
	}
	o, err := evaluate(e, nil)
	return o.S, err == nil && o.isString()
}

func (c *condition) spelling(e syntax.Expr) string {
	switch e := e.(type) {
	case *syntax.Parameter:
		return "&" + syntax.Fold(e.Name)
	case *syntax.Value:
		return syntax.FoldObject(e.Names.String())
	default:
		return c.text[e.Range().Start:e.Range().End]
	}
}

// assignment gives truth values to some claims, without contradiction. It is the state of a backtracking search.
type assignment struct {
	facts map[string][]fact
	// effort bounds the search, which is exponential at worst. It is spent across a whole Program.
	effort *int
}

type fact struct {
	claim
	holds bool
}

// implies reports whether a, being true, settles b, and how.
func (a claim) implies(b claim) (holds, settled bool) {
	switch {
	case !a.contains && !b.contains:
		return a == b, true
	case !a.contains:
		return strings.Contains(a.constant, b.constant), a.isString
	case b.contains:
		return true, strings.Contains(a.constant, b.constant)
	}
	return false, b.isString && !strings.Contains(b.constant, a.constant)
}

func (f fact) contradicts(other fact) bool {
	holds, settled := f.implies(other.claim)
	return f.holds && settled && holds != other.holds
}

// satisfy adds facts that give f the wanted value and let then succeed. If there are none it leaves the assignment as it was.
func (a *assignment) satisfy(f *formula, want bool, then func() bool) bool {
	if *a.effort--; *a.effort < 0 {
		return false
	}
	want = want != f.negated
	switch {
	case f.claim != nil:
		return a.assume(fact{*f.claim, want}, then)
	case f.or != want:
		return a.satisfyAll(f.terms, want, then)
	}
	for _, term := range f.terms {
		if a.satisfy(term, want, then) {
			return true
		}
	}
	return false
}

func (a *assignment) satisfyAll(terms []*formula, want bool, then func() bool) bool {
	if len(terms) == 0 {
		return then()
	}
	return a.satisfy(terms[0], want, func() bool { return a.satisfyAll(terms[1:], want, then) })
}

func (a *assignment) assume(f fact, then func() bool) bool {
	known := a.facts[f.subject]
	*a.effort -= len(known) / 16
	for _, other := range known {
		if other == f {
			return then()
		}
		if f.contradicts(other) || other.contradicts(f) {
			return false
		}
	}
	a.facts[f.subject] = append(known, f)
	if then() {
		return true
	}
	a.facts[f.subject] = known
	return false
}
