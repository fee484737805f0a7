package bind

import (
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/schema"
)

// A placeholder is a call that can never be evaluated: the clock, or an array that is collected from rows. The constructs
// that know what to do with one replace it. One that is still in the tree at the end is an error.

// placeholderAdvice says how each placeholder can be used, by its Func's Name.
var placeholderAdvice = map[string]string{clockName: clockAdvice, arrayOfRows: arrayOfRowsAdvice}

func (b *binder) placeholder(at syntax.Node, f *value.Func, arguments ...tree.Expr) operand {
	e, text := call(f, b.span(at), arguments...), b.text
	b.placeholders[e] = func(message string) *diag.Diagnostic { return text.Errorf(at.Range().Start, "%s", message) }
	return operand{expr: e}
}

// finish makes the last changes and checks on a whole tree, and returns whether it is sound.
func (b *binder) finish(at syntax.Node, root tree.Expr) bool {
	if b.problems.Err() != nil || b.tooLarge(at, root) {
		return false
	}
	b.dropUnreadColumns(root)
	tree.Walk(root, func(e tree.Expr) bool {
		call, isCall := e.(*tree.Call)
		if !isCall || placeholderAdvice[call.Func.Name] == "" {
			return true
		}
		if errorAt := b.placeholders[e]; errorAt != nil {
			b.problems = append(b.problems, errorAt(placeholderAdvice[call.Func.Name]))
		} else {
			b.errorf(at, "%s", placeholderAdvice[call.Func.Name])
		}
		return false
	})
	return b.problems.Err() == nil
}

// dropUnreadColumns puts NULL in place of the columns of views and functions that nothing reads.
// Otherwise a SELECT * would have every column of its table copied and followed.
func (b *binder) dropUnreadColumns(root tree.Expr) {
	type columnOf struct {
		query *tree.Query
		index int
	}
	for dropped := len(b.inlined) > 0; dropped; {
		read := map[columnOf]bool{}
		tree.Walk(root, func(e tree.Expr) bool {
			if c, isColumn := e.(*tree.Column); isColumn {
				read[columnOf{c.Source.Query, c.Index}] = true
			}
			return true
		})
		dropped = false
		for _, q := range b.inlined {
			if q.Select == nil || q.Distinct || q.Limit >= 0 {
				continue
			}
			for i, e := range q.Select.Columns {
				if _, fixed := e.(*tree.Const); !fixed && !read[columnOf{q, i}] {
					q.Select.Columns[i], dropped = null(e.Info().Type), true
				}
			}
		}
	}
}

// mostSteps bounds the work of binding one text. Each use of a variable binds its value again, so it can grow exponentially.
const mostSteps = 200_000

// exhausted counts one step, and reports whether there have been too many.
// Under row security only the first error is shown, so that ends the work too.
func (b *binder) exhausted(at syntax.Node) bool {
	if b.sql != nil && b.sql.session != nil && slices.ContainsFunc(b.problems, isError) {
		return true
	}
	if b.steps++; b.steps == mostSteps {
		b.errorf(at, "this takes more than %d steps to spell out; make its functions use their arguments and variables fewer times", mostSteps)
	}
	return b.steps >= mostSteps
}

// watchSteps remembers a function that takes most of the steps of a rule which runs out of them. Under row security
// hundreds of rules may call it, and each would take as long to fail. It reports false for such a function.
// Otherwise the caller must call done after inlining.
func (b *binder) watchSteps(at syntax.Node, function *schema.Function) (done func(), ok bool) {
	if b.sql == nil || b.sql.session == nil {
		return func() {}, true
	}
	oversized, before := b.sql.session.oversized, b.steps
	if oversized[function] {
		b.errorf(at, "%s takes more than %d steps to spell out; make it use its arguments and variables fewer times", function, mostSteps/2)
		return nil, false
	}
	return func() {
		oversized[function] = oversized[function] || b.steps >= mostSteps && b.steps-before > mostSteps/2
	}, true
}

func isError(d *diag.Diagnostic) bool { return !d.Warning }

// maxNodes bounds a tree with its shared operands counted at each use: BETWEEN inside BETWEEN doubles it.
const maxNodes = 1_000_000

func (b *binder) tooLarge(at syntax.Node, root tree.Expr) bool {
	nodes := 0
	tree.Walk(root, func(tree.Expr) bool { nodes++; return nodes <= maxNodes })
	if nodes > maxNodes {
		b.errorf(at, "this has more than %d operations once it is spelled out; nest fewer BETWEENs, IN lists and CASEs in one another's operands", maxNodes)
	}
	return nodes > maxNodes
}
