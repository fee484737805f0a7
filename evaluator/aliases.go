package evaluator

import (
	"github.com/allowset/allowset/evaluator/internal/diag"
	"github.com/allowset/allowset/evaluator/internal/policy"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/keyset"
	"github.com/allowset/allowset/internal/core/schema"
)

// These name the types that the package shares with the rest of the module. Package cdc names the parts of a Catalog,
// and package query those of Rights and Explanation.
type (
	// OID identifies a PostgreSQL object.
	OID = schema.OID
	// Catalog is every user table and view of a database at one moment.
	Catalog = schema.Catalog
	// Selection is the columns of a table that are kept.
	Selection = schema.Selection
	// Target names one allowed set: a user, a table, a right and some fields.
	Target = access.Target
	// Table describes a protected table.
	Table = access.Table
	// Set is a user's allowed keys, as a union of intersections of parts.
	Set = access.Set
	// Part is one piece of a Set.
	Part = access.Part
	// Keys is an immutable set of row keys.
	Keys = keyset.Set
	// KeyFormat says how a table's keys are spelled.
	KeyFormat = keyset.Format
	// KeyKind is the class of one column of a key.
	KeyKind = keyset.Kind
	// Proposal is a row that is not written yet.
	Proposal = access.Proposal
	// Verdict is the judgement of a Proposal.
	Verdict = access.Verdict
	// Rights lists a user's roles, parameters and rights.
	Rights = access.Rights
	// Explanation says why a user has a right on a row, or lacks it.
	Explanation = access.Explanation
	// Update is a Delta as readers get it, in keys.
	Update = access.Delta
	// Effects works the changes of an Update out when they are asked for.
	Effects = access.Effects
	// Diagnostic is one error or warning about a policy.
	Diagnostic = diag.Diagnostic
	// Topic sorts out the warnings that some callers treat apart.
	Topic = diag.Topic
	// Note is a further place that a Diagnostic points at.
	Note = diag.Note
	// SourceFile is a policy file's name and text.
	SourceFile = diag.File
	// SourcePosition is a place in a SourceFile.
	SourcePosition = diag.Position
	// Place names a restriction by its role, table, right and entry.
	Place = policy.Place
)
