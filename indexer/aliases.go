package indexer

import (
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

// These name the types that the package shares with the rest of the module. Package query names the rights and the
// classes of error, and package evaluator the parts of a Set.
type (
	// Position is a place in PostgreSQL's write-ahead log: an LSN.
	Position = wal.Position
	// Stamp names one version of the index.
	Stamp = access.Stamp
	// Target names one allowed set: a user, a table, a right and some fields.
	Target = access.Target
	// Table describes a protected table.
	Table = access.Table
	// Set is a user's allowed keys, as a union of intersections of parts.
	Set = access.Set
	// Proposal is a row that is not written yet.
	Proposal = access.Proposal
	// Verdict is the judgement of a Proposal.
	Verdict = access.Verdict
	// Rights lists a user's roles, parameters and rights.
	Rights = access.Rights
	// Explanation says why a user has a right on a row, or lacks it.
	Explanation = access.Explanation
	// Delta leads from one version to the next.
	Delta = access.Delta
	// Change adds and removes the same keys for some users.
	Change = access.Change
	// Status is a worker's account of itself.
	Status = access.Status
	// State says whether a worker or a table answers, and if not, why.
	State = access.State
	// TableStatus is the state and size of one protected table.
	TableStatus = access.TableStatus
	// Sizes says what the index takes up.
	Sizes = access.Sizes
	// Counters only grow while a worker runs.
	Counters = access.Counters
	// Progress says how far long work has come.
	Progress = access.Progress
	// Phase is one step of long work.
	Phase = access.Phase
	// PolicyVersion is a policy that is or was in force.
	PolicyVersion = access.PolicyVersion
	// ReindexOptions qualify a reindex.
	ReindexOptions = access.ReindexOptions
	// ReindexReport describes a finished reindex.
	ReindexReport = access.ReindexReport
	// PlanReport compares a candidate policy with the running one.
	PlanReport = access.PlanReport
	// PlanChange is what a candidate does to one right on one table.
	PlanChange = access.PlanChange
	// UserChange is one user's part of a PlanChange.
	UserChange = access.UserChange
	// VerifyOptions choose what a verify compares.
	VerifyOptions = access.VerifyOptions
	// VerifyReport compares the index with PostgreSQL's own answers.
	VerifyReport = access.VerifyReport
	// Difference is one set on which the index and PostgreSQL disagree.
	Difference = access.Difference
)

// The states of a worker or a table.
const (
	Starting   = access.Starting
	Building   = access.Building
	CatchingUp = access.CatchingUp
	Ready      = access.Ready
	Stale      = access.Stale
	Failed     = access.Failed
	Stopped    = access.Stopped
)

// The phases of long work.
const (
	Copying    = access.Copying
	Evaluating = access.Evaluating
	Comparing  = access.Comparing
	Saving     = access.Saving
	Finished   = access.Finished
)
