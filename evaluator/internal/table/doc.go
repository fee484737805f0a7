// Package table keeps the columns that a policy reads: dictionary-coded, indexed by value, and persistent.
//
// A committed version never changes, and shares all that an edit did not touch with the version before.
// So readers need no lock, the state before a change stays at hand, and two versions are compared
// by skipping what they share.
package table
