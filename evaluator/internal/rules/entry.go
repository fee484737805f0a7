package rules

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/allowset/allowset/evaluator/internal/bind"
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/macro"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
	"github.com/allowset/allowset/internal/core/access"
)

// Entry is the restriction on some of a table's fields.
type Entry struct {
	// Fields are canonical. nil stands for all the fields that no other entry lists.
	Fields []string
	// Directives are all the parameters that its #If conditions can read, &CurrentUser among them.
	Directives []*tree.Parameter
	diag.Position

	texts   *texts
	object  *bind.Object
	program *macro.Program
	// fixed is the restriction of an entry with no Directives.
	fixed *tree.Restriction
	// unindexed stands in its place for policies of the database that cannot be indexed.
	unindexed error
	// resolved is keyed by the values of Directives.
	resolved *lru.Cache[string, resolution]
	// An entry on the lines of a section that follows its owner has no text. It is derived from ofOwner.
	lines   *lines
	ofOwner *Entry
}

type resolution struct {
	restriction *tree.Restriction
	err         error
}

// resolutionsKept bounds an entry's cache, since a directive may read a value that differs for every user.
const resolutionsKept = 4096

// Resolve returns the restriction for a user, or nil if there is none. valueOf gives an Error value for an unset parameter.
// The same table and expanded text always give the same pointer. The error is an *access.Error for a directive that
// reads an unset or NULL parameter, and for a faulty branch that the policy tolerates. It is a diag.List when the surviving
// text does not compile otherwise, and a new policy is then refused.
func (e *Entry) Resolve(valueOf func(*tree.Parameter) value.Value) (*tree.Restriction, error) {
	if e.Directives == nil {
		return e.fixed, e.unindexed
	}
	if e.lines != nil {
		ofOwner, err := e.ofOwner.Resolve(valueOf)
		if err != nil {
			return nil, err
		}
		restriction, problems := e.lines.restriction(ofOwner)
		return restriction, problems.Err()
	}
	values := make(map[*tree.Parameter]value.Value, len(e.Directives))
	var key strings.Builder
	for _, p := range e.Directives {
		v := valueOf(p)
		values[p] = v
		fmt.Fprintf(&key, "%d %d %d %d %s", v.Kind, v.Scale, v.N, len(v.S), v.S)
	}
	found, ok := e.resolved.Get(key.String())
	if !ok {
		found.restriction, found.err = e.expand(values)
		e.resolved.Add(key.String(), found)
	}
	return found.restriction, found.err
}

func (e *Entry) expand(values map[*tree.Parameter]value.Value) (*tree.Restriction, error) {
	expansion, err := e.program.Expand(environment{e.texts.model, values})
	if unset, ok := errors.AsType[*macro.ParameterError](err); ok {
		return nil, access.Errorf(access.Evaluation, "%v", unset)
	}
	var problems diag.List
	var restriction *tree.Restriction
	if problems.Add(err); err == nil {
		restriction, problems = e.texts.compile(e.object, expansion)
	}
	if problems.Err() != nil && e.texts.toleratesFaults && (err != nil || !isAuthorsMessage(expansion)) {
		return nil, access.Errorf(access.Evaluation, "the restriction does not compile for this user:\n%v", problems.Err())
	}
	if restriction != nil && len(e.texts.faults) > 0 {
		if cause := e.texts.faults.in(Reads(restriction)); cause != nil {
			return nil, access.Errorf(access.Evaluation, "%w", cause)
		}
	}
	return restriction, problems.Err()
}

// environment answers a directive's questions for one user.
type environment struct {
	*bind.Model
	values map[*tree.Parameter]value.Value
}

func (env environment) Parameter(name string) (value.Value, value.Type, error) {
	p, err := env.Model.Parameter(name)
	if err != nil {
		return value.Value{}, value.Type{}, err
	}
	return env.values[p], p.Of, nil
}

// texts binds each expanded text of a table once, so that all who have it share one plan.
type texts struct {
	model *bind.Model
	// toleratesFaults is the policy's `tolerate: [faulty_branches]`.
	toleratesFaults bool
	mu              sync.Mutex
	bound           map[textKey]*tree.Restriction
	// faults has what no restriction may read. It is empty unless CompileEach made the rules.
	faults faults
}

type textKey struct {
	object *bind.Object
	text   string
}

// compile gives warnings only the first time that it meets a text. It keeps no failure, so that each is reported at its own place.
func (t *texts) compile(object *bind.Object, expansion *macro.Expansion) (*tree.Restriction, diag.List) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := textKey{object, expansion.Text}
	if restriction, ok := t.bound[key]; ok {
		return restriction, nil
	}
	restriction, problems := t.model.Restriction(object, expansion.Text, expansion)
	if problems.Err() != nil {
		return nil, problems
	}
	if restriction != nil && restriction.Parameters == nil {
		if fixed, ok := restriction.Condition.(*tree.Const); ok && fixed.Value.IsTrue() {
			restriction = nil
		}
	}
	restriction, confining := t.model.Confine(object, restriction)
	if confining.Err() != nil {
		return nil, confining
	}
	t.bound[key] = restriction
	return restriction, problems
}
