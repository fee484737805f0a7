package service

import (
	"fmt"
	"slices"
	"time"

	"github.com/allowset/allowset/cdc"
	"github.com/allowset/allowset/internal/core/access"
	"github.com/allowset/allowset/internal/core/wal"
)

const (
	// leaseTerm is how long after sending a message that the stream took a leader may go on answering.
	leaseTerm = 4 * time.Second
	// takeoverAfter is how long a standby must see no sign of an answering leader. Each side times only itself.
	takeoverAfter = 5 * time.Second
)

// lease is a leader's claim to a shard. Each of its messages carries the lease, and so renews it.
type lease struct {
	// Process is random for each run. Home stands for the machine and the data directory.
	Process string `json:"process"`
	Home    string `json:"home"`
	Slot    string `json:"slot"`
	Epoch   uint64 `json:"epoch"`
	// Policy and Database are the last that the shard answered from. A leader that does not answer yet
	// keeps its predecessor's. The first release wrote no Database.
	Policy   access.PolicyVersion `json:"policy"`
	Database database             `json:"database,omitzero"`
	Serving  bool                 `json:"serving,omitempty"`
	Resigned bool                 `json:"resigned,omitempty"`
}

// follows reports whether the lease is a later one than other, or a later renewal of the same.
func (l lease) follows(other lease) bool {
	if l.Epoch != other.Epoch {
		return l.Epoch > other.Epoch
	}
	return l.Policy.Activated.After(other.Policy.Activated) || l.Database.Changed > other.Database.Changed
}

// objection is the reason for which a worker does not lead. The zero value lets it lead.
type objection struct {
	reason string
	// led says that another worker holds the lease and renews it.
	led bool
	// needsAdmin says that waiting will not lift the objection.
	needsAdmin bool
}

// candidate is what a worker knows when it weighs taking a lease. Its methods do no I/O but through its functions.
type candidate struct {
	// process, home and slot are as in a lease. ledAs is the Process under which this data directory last led, if any.
	process, home, slot, ledAs string
	// hasLed says that this process has led.
	hasLed bool

	// serving says that the index answers. Only then are the policy, origin, position and timelines known.
	serving   bool
	policy    access.PolicyVersion
	origin    cdc.Origin
	position  wal.Position
	timelines timelineHistory
	// timelinesErr is why timelines could not be read.
	timelinesErr error

	// policies lists those that the worker has had in force, and hasSlot looks for a slot in its database.
	policies func() []access.PolicyVersion
	hasSlot  func(name string) bool
	// vouched is the hash of a policy that an admin forced. moving says that an admin is moving the deployment to origin.
	vouched string
	moving  bool

	// silent is the time since the lease was last seen renewed, and unserved since that was by a leader that answered.
	silent, unserved time.Duration
}

// wrote reports whether a lease is this worker's own, from this run or an earlier one.
// The slot's name is not enough, since workers on two databases can use the same.
func (c candidate) wrote(held *lease) bool {
	return held.Process == c.process || held.Slot == c.slot && (held.Home == c.home || held.Process == c.ledAs)
}

// weigh says why the candidate may not take a lease. held is nil if there has been none.
func (c candidate) weigh(held *lease) objection {
	if held == nil || held.Process == c.process {
		return objection{}
	}
	gone := held.Resigned || c.silent >= takeoverAfter
	// The worker that led last follows its own URL and policy file, wherever they now lead.
	// In the same home it need not wait: the lock on the data directory shows that its earlier run is over.
	if c.wrote(held) && (gone || held.Home == c.home && !c.hasLed) {
		return objection{}
	}
	standingBy := objection{reason: "standing by for the worker of slot " + held.Slot, led: true}
	if !c.serving && gone {
		return objection{reason: fmt.Sprintf("the worker of slot %s is gone, and this one's index is not ready", held.Slot)}
	} else if !c.serving {
		return standingBy
	}
	if refusal := c.weighDatabase(held); refusal.reason != "" {
		refusal.led = !gone
		return refusal
	}

	// A database that passed and is not the lease's is its successor, so the leader answers from a former primary.
	displaces := held.Database.Origin != c.origin && (c.moving || held.Database != database{})
	// One database has one slot of a name, so this is the last leader on a new machine or disk.
	relocated := held.Slot == c.slot && !displaces && gone
	switch {
	case !gone && !displaces && c.unserved < takeoverAfter:
		if held.Serving && held.Policy.Hash != c.policy.Hash {
			standingBy.reason += fmt.Sprintf(", whose policy, %.12s, is not this one's: give both the same file and run `allowset reindex`", held.Policy.Hash)
		}
		return standingBy
	case !relocated && !c.policyIsCurrent(held.Policy):
		return objection{led: !gone, needsAdmin: true, reason: fmt.Sprintf(
			"the worker of slot %s answered under policy %.12s, and this one's, %.12s, is not known to be newer: "+
				"give it the right file and run `allowset reindex`, with --force if that file differs",
			held.Slot, held.Policy.Hash, c.policy.Hash)}
	case !displaces && !c.moving && c.position < held.Database.Changed:
		return objection{led: !gone, reason: fmt.Sprintf(
			"this worker has not reached %s, the last published change. If its database was restored to before that, run `allowset move %s`",
			held.Database.Changed, databaseID(c.origin))}
	default:
		return objection{}
	}
}

// weighDatabase objects unless the candidate's database carries on the history that the lease's answers came from.
func (c candidate) weighDatabase(held *lease) objection {
	var mismatch string
	switch {
	case c.moving:
	case held.Database != database{}:
		if mismatch = held.Database.mismatch(c.origin, c.timelines); mismatch != "" {
			mismatch = fmt.Sprintf("is not the deployment's, %s: %s", databaseID(held.Database.Origin), mismatch)
		}
	case held.Policy.Hash != "" && held.Slot != c.slot && !c.hasSlot(held.Slot):
		// The lease is of the first release. Only its slot shows which database it followed.
		mismatch = fmt.Sprintf("is not known to be the deployment's: the last leader's slot, %s, was not found there", held.Slot)
	}
	if mismatch == "" {
		return objection{}
	}
	if c.timelinesErr != nil {
		mismatch += fmt.Sprintf(" (%v)", c.timelinesErr)
	}
	return objection{needsAdmin: c.timelines != nil || c.timelinesErr != nil, reason: fmt.Sprintf(
		"this worker's database, %s, %s. Correct its --postgres, or if readers should be answered from this database, run `allowset move %[1]s`",
		databaseID(c.origin), mismatch)}
}

// policyIsCurrent reports whether the candidate has the leader's policy, or has itself moved on from it since.
// Times alone would not do: a new worker activates an old file now.
func (c candidate) policyIsCurrent(leaders access.PolicyVersion) bool {
	if leaders.Hash == "" || c.policy.Hash == leaders.Hash || c.policy.Hash == c.vouched {
		return true
	}
	return c.policy.Activated.After(leaders.Activated) &&
		slices.ContainsFunc(c.policies(), func(past access.PolicyVersion) bool { return past.Hash == leaders.Hash })
}
