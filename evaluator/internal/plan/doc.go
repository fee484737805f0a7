// Package plan turns a restriction into formulas that can be evaluated a set at a time, from either end.
//
// Take "a document is visible if it is public, or shared with one of my groups":
//
//	d WHERE d.is_public OR d.id IN (SELECT s.doc FROM shares s JOIN members m ON m.grp = s.grp WHERE m.usr = &CurrentUser)
//
// It goes through these passes:
//
//  1. Translation (translate_*.go). SQL's three truth values become two: "e is true" and "e is false" are separate
//     formulas, and NULL is neither. Joins and subqueries become nested quantifiers over one table each. An outer join
//     is "a match that fits, or no match and NULLs that fit".
//  2. Join ordering (nest.go). Chains of quantifiers are taken apart and nested again, starting from the user or from
//     the row. So JOIN, IN and EXISTS, in any order, meet in the same formula.
//  3. Common subexpression hoisting (derive.go). Whatever follows from one row alone becomes a Derived column of its
//     table, and whatever follows from no row becomes a Global.
//  4. Factoring (share.go). The branches that are worth keeping become Parts, each keyed by the values that it reads.
//
// The result is a Rule. Its plan for a user's set is
//
//	d.is_public OR EXISTS m IN members (m.usr = user.id AND PART[m.grp] (EXISTS s IN shares (s.grp = m.grp AND s.doc = d.id)))
//
// so the public rows are one index entry, and each group's documents are kept once for all its members.
//
// For each place where a formula reads a table, its plan also has an Input (input.go): formulas that lead from a change
// of that table to the rows and the users that it can concern. This is the delta query of incremental view maintenance.
//
// A formula is false, an error or true, in that order: And is the least of its terms and Or the greatest.
// So a result never depends on the order of evaluation.
package plan
