package indexer

import (
	"slices"

	"github.com/allowset/allowset/evaluator"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
)

const sampleKeys = 5

// rowQuestions lists, with no user, the questions that between them read every set of a protected table.
func (v *version) rowQuestions(name string) (questions []access.Target) {
	table := v.table(name)
	for _, right := range access.RowRights {
		questions = append(questions, access.Target{Table: name, Right: right})
	}
	restrictsByField := slices.ContainsFunc(v.Views, func(view evaluator.View) bool {
		return view.Table == table.OID && !slices.Contains(access.RowRights[:], access.Right(view.Name))
	})
	if restrictsByField {
		for _, column := range table.Columns {
			questions = append(questions, access.Target{Table: name, Right: access.Read, Fields: []string{column.Name}})
		}
	}
	return questions
}

// fieldOf is the one field of a row question, or empty for all.
func fieldOf(question access.Target) string {
	if question.Fields == nil {
		return ""
	}
	return question.Fields[0]
}

func keysOf(set access.Set) (keys keyset.Set) {
	for _, term := range set.Terms {
		held := set.Parts[term[0]].Keys
		for _, part := range term[1:] {
			held = held.Intersect(set.Parts[part].Keys)
		}
		keys = keys.Union(held)
	}
	return keys
}

// countAndSample describes a set for a report.
func countAndSample(keys keyset.Set) (count int64, sample []string) {
	for key := range keys.All() {
		if sample = append(sample, key); len(sample) == sampleKeys {
			break
		}
	}
	return int64(keys.Len()), sample
}
