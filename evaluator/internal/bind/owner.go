package bind

import (
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/syntax"
	"github.com/allowset/allowset/evaluator/internal/tree"
	"github.com/allowset/allowset/evaluator/internal/value"
)

// OfLines turns a restriction on an owner into one on the lines of its tabular section. A line is permitted when its
// owner exists and is permitted. For example, WHERE Holder = &CurrentUser becomes
//
//	WHERE EXISTS (SELECT FROM owners AS O WHERE O.Ref = line.Ref AND O.Holder = &CurrentUser)
//
// The owner's tree is shared and not copied. A nil restriction permits every owner.
func (m *Model) OfLines(owner *Object, section Section, r *tree.Restriction) (*tree.Restriction, diag.List) {
	ofOwner := unrestricted(owner)
	if r != nil {
		*ofOwner = *r
	}
	b := m.binderOf(section.Declared)
	line := &tree.Source{Table: section.Lines.Table}
	b.check(syntax.Span{}, followableColumn(line.Table, section.Owner))
	ownerKey, reference := column(ofOwner.Row, owner.Key()[0], tree.Span{}), column(line, section.Owner, tree.Span{})
	condition := b.compareValues(syntax.Span{}, value.Eq, operand{expr: ownerKey}, operand{expr: reference})
	if r != nil {
		condition = and(tree.Span{}, condition, r.Condition)
	}
	ofLines := *ofOwner
	ofLines.Row, ofLines.Condition = line, exists(ofOwner.Row, condition, tree.Span{})
	confined, problems := m.Confine(section.Lines, &ofLines)
	return confined, append(b.problems, problems...)
}
