// Package plan turns a restriction into a formula that can be evaluated from either end, a set at a time.
//
// Three rewrites do the work:
//
//   - SQL's three truth values become two. "e is true" and "e is false" are separate formulas, and NULL is neither.
//   - Joins and subqueries become nested quantifiers over one table each, with every condition moved out as far as
//     it can go. An outer join is "a match that fits, or no match and NULLs that fit". So the many ways to spell one
//     rule meet in the same formula.
//   - What follows from one row alone, such as a dotted path or a parameter, becomes a Derived column of its table.
//
// For each table that a formula reads, the plan also holds an Input: formulas for the rows and the users that a change
// to that table can reach.
//
// A formula is false, true, or an error, in that order: And is the least of its terms and Or the greatest.
// So a result never depends on the order of evaluation.
package plan
