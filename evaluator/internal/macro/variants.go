package macro

import (
	"errors"
	"iter"
	"slices"

	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
)

const (
	// MaxVariants bounds the expansions that Variants yields.
	MaxVariants = 256
	// The search for parameter values gives up after so many steps: for one arm, and for one Program.
	armEffort     = 5_000
	programEffort = 5_000_000
)

// Variants yields a bounded choice of expansions that between them reach every branch that can be reached, with no
// parameter values. Each is one that some values could give. A variant that cannot be expanded, for an unknown
// template or a missing argument, yields its error.
//
// After the last variant it adds a warning to passedOver for each kind of branch that no variant let the caller check.
func (p *Program) Variants(passedOver *diag.List) iter.Seq2[*Expansion, error] {
	return func(yield func(*Expansion, error) bool) {
		s := &search{targets: map[*arm]*target{}}
		s.survey(&p.body, nil)
		yielded := 0
		// The first variant has no target, and is the only one of a text with no forks.
		for _, t := range slices.Concat([]*target{nil}, s.order) {
			if t != nil && t.covered {
				continue
			}
			s.assignment = &assignment{facts: map[string][]fact{}}
			if !s.require(t.path()) {
				if s.cover(t); t != nil {
					t.unreachable = *s.assignment.effort >= 0
				}
				continue
			}
			s.wanted = t
			e, err := p.expand(s.choose)
			s.record(e, err)
			if errors.Is(err, errGaveUp) {
				continue
			} else if err != nil {
				e = nil
			}
			if !yield(e, err) {
				return
			}
			if yielded++; yielded == MaxVariants {
				break
			}
		}
		s.report(p.start, passedOver)
	}
}

// report warns of the arms that some user could be led into, and that no variant checked.
func (s *search) report(start origin, warnings *diag.List) {
	warn := func(topic diag.Topic, at origin, format string, args ...any) *diag.Diagnostic {
		d := at.errorf(format, args...)
		d.Warning, d.Topic, *warnings = true, topic, append(*warnings, d)
		return d
	}
	var lacking, missed []*arm
	for _, t := range s.order {
		switch a := t.fork.arms[t.index]; {
		case t.parent != nil && t.parent.reported:
			t.reported = true
		case t.checked:
		case t.unreachable:
			t.reported = true
		case a.lacksField():
			t.reported, lacking = true, append(lacking, a)
		case a.isMessage():
			t.reported = true
			_ = warn(diag.AuthorsMessage, a.origin, "this branch was passed over, since it reads as an error message; a user whom the parameters lead into it gets an error")
		case !t.doomed:
			missed = append(missed, a)
		}
	}
	if lacking != nil {
		warn(diag.EmptyArgument, start, "a branch that names a field by an argument which this call leaves empty was passed over; a user whom the parameters lead into it gets an error").
			Notef(lacking[0].position(), "this is the first of %d such branches", len(lacking))
	}
	if missed != nil {
		warn(diag.SearchLimit, start, "some branches of this were not checked: the search for parameter values stops at %d combinations, at tangled conditions, and at error messages", MaxVariants).
			Notef(missed[0].position(), "this is the first of %d such branches", len(missed))
	}
}

var errGaveUp = errors.New("the directives' conditions are too tangled to search")

// target is an arm that some variant should take.
type target struct {
	parent *target
	fork   *fork
	index  int
	// A doomed arm ends in an error or an author's message, whatever else is chosen. A variant that takes it
	// does not parse, so its other arms go unchecked, and the search avoids it.
	doomed  bool
	covered bool
	// checked arms were in a variant that nothing kept from being read. No values lead into an unreachable one.
	checked, unreachable bool
	// reported says that a warning covers this arm and those within it, or that none is needed.
	reported bool
	// open counts the arms within this one, itself included, that are neither covered nor doomed.
	open int
}

type search struct {
	targets    map[*arm]*target
	order      []*target
	assignment *assignment
	wanted     *target
	spent      int
}

// survey lists a block's arms, and reports whether the block is doomed.
func (s *search) survey(b *block, parent *target) (doomed bool) {
	for _, f := range b.forks {
		allDoomed := true
		for i, a := range f.arms {
			t := &target{parent: parent, fork: f, index: i}
			s.targets[a], s.order = t, append(s.order, t)
			t.covered = a.lacksField()
			t.doomed = s.survey(&a.block, t) || t.covered || a.isMessage()
			allDoomed = allDoomed && t.doomed
			for outer := t; outer != nil && !t.doomed; outer = outer.parent {
				outer.open++
			}
		}
		doomed = doomed || allDoomed
	}
	return doomed || b.failure != nil
}

func (s *search) cover(t *target) {
	if t == nil || t.covered {
		return
	}
	t.covered = true
	for outer := t; outer != nil && !t.doomed; outer = outer.parent {
		outer.open--
	}
}

// record counts a variant's arms as covered, unless an error or a message kept anyone from reading them.
func (s *search) record(e *Expansion, err error) {
	s.cover(s.wanted)
	spoiled := err != nil || e.Unintended()
	if !spoiled && slices.ContainsFunc(e.taken, func(a takenArm) bool { return s.targets[a.arm].doomed }) {
		_, err := syntax.ParseRestriction(e.Text)
		failure, failed := errors.AsType[*syntax.Error](err)
		spoiled = failed && e.Deliberate(failure.Start)
	}
	for _, a := range e.taken {
		t := s.targets[a.arm]
		if t.checked = t.checked || !spoiled || err != nil && !errors.Is(err, errGaveUp); !spoiled || t.doomed && a.forks == nil {
			s.cover(t)
		}
	}
}

// goals are what must hold for the fork to take this arm.
func (t *target) goals() []*formula {
	var goals []*formula
	for i, a := range t.fork.arms[:t.index+1] {
		if a.test != nil {
			goals = append(goals, a.test.formula.negatedIf(i < t.index))
		}
	}
	return goals
}

// path is what must hold for a variant to reach this arm.
func (t *target) path() []*formula {
	if t == nil {
		return nil
	}
	return append(t.parent.path(), t.goals()...)
}

func (s *search) require(goals []*formula) bool {
	effort := min(armEffort, programEffort-s.spent)
	granted := effort
	s.assignment.effort = &effort
	ok := s.assignment.satisfyAll(goals, true, func() bool { return true })
	s.spent += granted - effort + len(goals)
	return ok
}

// choose picks an arm that the assignment still allows. It prefers the one on the way to the wanted arm,
// and then the one with the most unchecked arms inside it.
func (s *search) choose(f *fork) (*arm, error) {
	promise := func(a *arm) int {
		t := s.targets[a]
		for outer := s.wanted; outer != nil; outer = outer.parent {
			if outer == t {
				return len(s.order) + 1
			}
		}
		if t.doomed {
			return -1
		}
		return t.open
	}
	arms := slices.Clone(f.arms)
	slices.SortStableFunc(arms, func(a, b *arm) int { return promise(b) - promise(a) })
	for _, a := range arms {
		if s.require(s.targets[a].goals()) {
			return a, nil
		}
	}
	return nil, errGaveUp
}
