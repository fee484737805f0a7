package version

import (
	"slices"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

// SampleKeys is the most keys that a report names for one set.
const SampleKeys = 5

// RowQuestions lists, with no user, the questions that between them read every set of a protected table.
func (v *Version) RowQuestions(name string) (questions []access.Target) {
	table := v.Table(name)
	for _, right := range access.RowRights {
		questions = append(questions, access.Target{Table: name, Right: right})
	}
	restrictsByField := slices.ContainsFunc(v.State.Views(), func(view evaluator.View) bool {
		return view.Table == table.OID && !slices.Contains(access.RowRights[:], access.Right(view.Name))
	})
	if restrictsByField {
		for _, column := range table.Columns {
			questions = append(questions, access.Target{Table: name, Right: access.Read, Fields: []string{column.Name}})
		}
	}
	return questions
}

// FieldOf is the one field of a row question, or empty for all.
func FieldOf(question access.Target) string {
	if question.Fields == nil {
		return ""
	}
	return question.Fields[0]
}

// KeysOf multiplies an answer out into its keys.
func KeysOf(set access.Set) (keys keyset.Set) {
	for _, term := range set.Terms {
		held := set.Parts[term[0]].Keys
		for _, part := range term[1:] {
			held = held.Intersect(set.Parts[part].Keys)
		}
		keys = keys.Union(held)
	}
	return keys
}

// CountAndSample returns the size of a set and its first few keys, for a report.
func CountAndSample(keys keyset.Set) (count int64, sample []string) {
	for key := range keys.All() {
		if sample = append(sample, key); len(sample) == SampleKeys {
			break
		}
	}
	return int64(keys.Len()), sample
}
