package access

import (
	"time"

	"github.com/allowset/allowset/internal/core/wal"
)

// State says whether a worker answers, and if not, in a word, why.
type State string

// The states of a worker. Only Ready answers.
const (
	Starting   State = "starting"    // opening the stored index and reaching PostgreSQL
	Building   State = "building"    // copying and evaluating, with no index that is still right
	CatchingUp State = "catching_up" // applying what was committed while the worker was down or building
	Ready      State = "ready"       // answering
	Stale      State = "stale"       // cut off from PostgreSQL, or behind it, for longer than the staleness bound
	Failed     State = "failed"      // unable to go on for the stated reason; it tries again by itself
	Stopped    State = "stopped"     // shut down or torn down
)

// Status is a worker's account of itself.
type Status struct {
	State State `json:"state"`
	// Reason says why the state is not Ready.
	Reason string `json:"reason,omitempty"`
	Stamp  Stamp  `json:"stamp"`
	// Policy is the one in force, without its text.
	Policy PolicyVersion `json:"policy"`
	// Tables are the protected tables that the worker indexes.
	Tables []TableStatus `json:"tables"`
	Users  int           `json:"users"`

	// ServerPosition is where PostgreSQL's log ended at the last check, and LagBytes is how far the index is behind that.
	ServerPosition wal.Position `json:"server_position"`
	LagBytes       int64        `json:"lag_bytes"`
	// LagSeconds is the time since the index was last known to be level with PostgreSQL. Checks run
	// once a second, so a healthy worker stays near or below 1.
	LagSeconds float64 `json:"lag_seconds"`
	// RetainedWALBytes is the log that PostgreSQL keeps for the worker's slot.
	RetainedWALBytes int64 `json:"retained_wal_bytes"`

	Sizes    Sizes    `json:"sizes"`
	Counters Counters `json:"counters"`
	Warnings []string `json:"warnings,omitempty"`
	// Progress is set while a build, reindex, plan or verify runs.
	Progress *Progress `json:"progress,omitempty"`
	// LastVerify is when a verify last finished, and LastVerifyDifferences counts the sets that it found wrong.
	LastVerify            time.Time `json:"last_verify,omitzero"`
	LastVerifyDifferences int       `json:"last_verify_differences"`
	Started               time.Time `json:"started"`
}

// TableStatus is the state and size of one protected table.
type TableStatus struct {
	Name string `json:"name"`
	Rows int    `json:"rows"`
	// State is the worker's own, unless something has stopped this table alone. Then it is Building while the worker is
	// bringing the table back, or Failed if a person must act. It is empty from a worker of the first release.
	State State `json:"state,omitempty"`
	// Reason says why the state is not Ready.
	Reason string `json:"reason,omitempty"`
	// Answering says that a read which does not ask for a fresh answer gets one. A stopped table goes on answering from
	// its last right version until that is older than the staleness bound.
	Answering bool `json:"answering"`
	// LagSeconds is the time since the table was last known to have caught up with PostgreSQL.
	LagSeconds float64 `json:"lag_seconds"`
}

// Sizes says what the index takes up.
type Sizes struct {
	// Rows counts the rows of all the followed tables, protected or not.
	Rows            int64 `json:"rows"`
	DiskBytes       int64 `json:"disk_bytes"`
	CacheBytes      int64 `json:"cache_bytes"`
	CacheLimitBytes int64 `json:"cache_limit_bytes"`
}

// Counters only grow while a worker runs.
type Counters struct {
	// Transactions and RowChanges count what was applied, and Batches the steps in which it was.
	Transactions uint64 `json:"transactions"`
	RowChanges   uint64 `json:"row_changes"`
	Batches      uint64 `json:"batches"`
	Checkpoints  uint64 `json:"checkpoints"`
	// Errors counts the faults met: lost connections, failed builds, damage.
	Errors uint64 `json:"errors"`
	// Copies counts the copies taken of PostgreSQL's tables to build an index, the first included.
	Copies uint64 `json:"copies"`
	// Rebuilds counts the indexes that the worker replaced by itself, and Reindexes those replaced on request.
	Rebuilds          uint64 `json:"rebuilds"`
	Reindexes         uint64 `json:"reindexes"`
	Verifies          uint64 `json:"verifies"`
	VerifyDifferences uint64 `json:"verify_differences"`
	CacheHits         uint64 `json:"cache_hits"`
	CacheMisses       uint64 `json:"cache_misses"`
}

// Phase is one step of long work.
type Phase string

// The phases, in the order in which they come. Work skips those that it does not need.
const (
	Copying    Phase = "copying"    // counts rows; Total is PostgreSQL's estimate, and never below Done
	Evaluating Phase = "evaluating" // counts views
	Comparing  Phase = "comparing"  // counts sets
	Saving     Phase = "saving"     // has no count
	Finished   Phase = "finished"   // always the last report, after a failure too
)

// Progress says how far long work has come.
type Progress struct {
	// Task is "build", "rebuild", "reindex", "plan", "verify", "apply" or "fill".
	Task  string `json:"task"`
	Phase Phase  `json:"phase"`
	// Table is the one being worked on, where that is known.
	Table string `json:"table,omitempty"`
	Done  int64  `json:"done"`
	// Total is 0 when unknown.
	Total int64 `json:"total"`
}
